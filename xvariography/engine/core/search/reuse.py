"""Kriging weights straight from a ranking's factorisation, for every slice that shares the ranking.

With C = L Lᵀ over the ranked cells and W = L⁻¹, leaving cell m out is the same as projecting column m
of W out of every whitened vector. A slice that lacks a few cells then costs a few dot products in
place of a factorisation.
"""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, integer
from xvariography._jit.primitives import LANES, add_product, load, spread, store, total
from xvariography.engine.core.search.state import Ranking

_LEAST_PIVOT = 1e-7  # of the sill: a system nearer to singular is left to the general solver


class Reuse(NamedTuple):
    """The inverse factor of the current ranking, and work space. Rows are padded with zeros."""

    size: np.ndarray  # (1,) rows of W so far
    inverse: np.ndarray  # (picks, width) W
    vectors: np.ndarray  # (picks + 3, width) the whitened missing cells, target, ones; weights, then values
    ones: np.ndarray  # (width,) W · 1
    missing: np.ndarray  # (picks,) the steps that a slice lacks
    values: np.ndarray  # (width,) a slice's value at each step
    picked: np.ndarray  # (picks,) the same without the steps that it lacks


class Weights(NamedTuple):
    """Per target of a bundle: weights of its picks and variance, which is NaN where none was found.

    Unless `values` (slices, sites) is empty, `squares` gets rᵀ C⁻¹ r for the residuals r of the picks.
    """

    weights: np.ndarray
    variances: np.ndarray
    squares: np.ndarray
    values: np.ndarray


def new_reuse(picks: int) -> Reuse:
    """Room for rankings of up to `picks` cells."""
    width = -(-picks // LANES) * LANES
    arrays = np.zeros((picks, width)), np.zeros((picks + 3, width)), np.zeros(width)
    return Reuse(
        np.zeros(1, dtype=np.int64),
        *arrays,
        np.zeros(picks, dtype=np.int64),
        np.zeros(width),
        np.zeros(picks),
    )


def new_weights(targets: int, neighbors: int, values: np.ndarray | None = None) -> Weights:
    """No weights yet."""
    values = np.empty((0, 0)) if values is None else values
    return Weights(np.empty((targets, neighbors)), np.full(targets, np.nan), np.zeros(targets), values)


@compiled_inner
def weigh(
    ranking: Ranking, reuse: Reuse, steps: int, gaps: int, mean_variance: float, out: np.ndarray
) -> float:
    """Weights of the first `steps` picks but the `gaps` missing ones, and the kriging variance or NaN."""
    if not _extend(ranking, reuse, steps):
        return np.nan
    vectors, width, span = reuse.vectors, reuse.inverse.shape[1], -(-steps // LANES) * LANES
    for i in range(span):
        vectors[gaps, i] = ranking.gains[i] if i < steps else 0.0
        vectors[gaps + 1, i] = reuse.ones[i] if i < steps else 0.0
        for gap in range(gaps):
            vectors[gap, i] = reuse.inverse[i, np.uint64(reuse.missing[gap])] if i < steps else 0.0
    start = reuse.missing[0] // LANES * LANES  # W is lower triangular
    for gap in range(gaps):  # modified Gram-Schmidt
        scale = -1 / _dot(vectors, gap * width, gap * width, start, span)
        for later in range(gap + 1, gaps + 2):
            share = scale * _dot(vectors, gap * width, later * width, start, span)
            _add(vectors, later * width, share, vectors, gap * width, start, span)
    target, ones, zero = gaps * width, (gaps + 1) * width, integer(0)
    variance = 1.0 + mean_variance - _dot(vectors, target, target, zero, span)
    if mean_variance > 0:  # ordinary kriging, whose weights the constant in the covariance does not change
        short, norm = 1.0 - _dot(vectors, target, ones, zero, span), _dot(vectors, ones, ones, zero, span)
        variance += short * short / norm
        _add(vectors, target, short / norm, vectors, ones, zero, span)
    for start in range(0, span, LANES):
        weights = spread(0.0)
        for i in range(start, steps):
            weights = add_product(weights, spread(vectors[gaps, i]), load(reuse.inverse, i * width + start))
        store(vectors, ones + width + start, weights)
    gap = 0
    for i in range(steps):
        if gap < gaps and reuse.missing[gap] == i:
            gap += 1
        else:
            out[i - gap] = vectors[gaps + 2, i]
    return max(variance, 0.0)


@compiled_inner
def residual_squares(reuse: Reuse, steps: int, gaps: int, mean_variance: float) -> float:
    """rᵀ C⁻¹ r for `reuse.picked`. It follows `weigh`, which leaves the missing cells' vectors orthogonal."""
    vectors, width, span = reuse.vectors, reuse.inverse.shape[1], -(-steps // LANES) * LANES
    ones, own, zero, picked = (gaps + 1) * width, (gaps + 2) * width, integer(0), reuse.picked
    for i in range(span):
        reuse.values[i] = 0.0
    gap = 0
    for i in range(steps):
        if gap < gaps and reuse.missing[gap] == i:
            gap += 1
        else:  # Large numbers would lose digits, so an unknown mean is taken out roughly first.
            reuse.values[i] = picked[i - gap] - (picked[0] if mean_variance > 0 else 0.0)
    for i in range(span):
        sums = spread(0.0)
        for offset in range(0, i + 1 if i < steps else 0, LANES):
            sums = add_product(sums, load(reuse.inverse, i * width + offset), load(reuse.values, offset))
        vectors[gaps + 2, i] = total(sums)
    for row in range(gaps + (mean_variance > 0)):
        at = row * width if row < gaps else ones
        share = -_dot(vectors, at, own, zero, span) / _dot(vectors, at, at, zero, span)
        _add(vectors, own, share, vectors, at, zero, span)
    return _dot(vectors, own, own, zero, span)


@compiled_inner
def _extend(ranking: Ranking, reuse: Reuse, steps: int) -> bool:
    """Invert the factor as far as `steps`. False if a pivot on the way is too small."""
    inverse, width = reuse.inverse, reuse.inverse.shape[1]
    for i in range(reuse.size[0], steps):
        scale = ranking.scales[i]
        if scale * scale * _LEAST_PIVOT > 1:
            return False
        for j in range(i):
            inverse[i, j] = 0.0
        for j in range(i):
            weight = -scale * ranking.factor[j, ranking.order[i]]
            _add(inverse, i * width, weight, inverse, j * width, integer(0), j + 1)
        inverse[i, i], reuse.ones[i] = scale, 0.0
        for j in range(i + 1):
            reuse.ones[i] += inverse[i, j]
        reuse.size[0] = i + 1
    return True


@compiled_inner
def _dot(array: np.ndarray, first: int, second: int, start: int, stop: int) -> float:
    sums = spread(0.0)
    for offset in range(start, stop, LANES):
        sums = add_product(sums, load(array, first + offset), load(array, second + offset))
    return total(sums)


@compiled_inner
def _add(
    out: np.ndarray, at: int, weight: float, source: np.ndarray, origin: int, start: int, stop: int
) -> None:
    for offset in range(start, stop, LANES):
        store(
            out,
            at + offset,
            add_product(load(out, at + offset), spread(weight), load(source, origin + offset)),
        )
