"""Moments of a normal variable between two ends, after a scale is undone."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from xvariography.distribution.tails import normal_density
from xvariography.transforms.scales import Identity, Logarithm, Scale, SquareRoot

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SPAN = 6.0  # standard deviations, over which a scale without a formula is integrated


def moments_between(
    scale: Scale, center: np.ndarray, spread: np.ndarray, ends: np.ndarray, about: np.ndarray, rows: Any
) -> tuple[np.ndarray, np.ndarray]:
    """∫ dᵏ φ(z) dz between finite `ends` (2, n), for k = 1, 2 and d = g(center + spread z) − about."""
    if isinstance(scale, Identity):
        return _of_polynomial([center - about, spread], ends)
    if isinstance(scale, SquareRoot):
        return _of_polynomial([center**2 - about, 2 * center * spread, spread**2], ends)
    if isinstance(scale, Logarithm):
        share, first, second = (
            np.subtract(*np.exp(k * center + (k * spread) ** 2 / 2 + log_ndtr(ends[::-1] - k * spread)))
            for k in range(3)
        )
        return first - about * share, second - 2 * about * first + about**2 * share
    start, stop = np.clip(ends, -_SPAN, _SPAN)
    z = start + (stop - start) * (_NODES[:, None] + 1) / 2
    chances = _WEIGHTS[:, None] * (stop - start) / 2 * normal_density(z)
    change = scale.backward(center + spread * z, rows) - about
    return np.sum(chances * change, axis=0), np.sum(chances * change**2, axis=0)


def _of_polynomial(coefficients: list[np.ndarray], ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For d = Σ cₖ zᵏ. Integrating by parts, Mₖ = ∫ zᵏ φ dz is (k − 1) Mₖ₋₂ − [zᵏ⁻¹ φ]."""
    edge = normal_density(ends)
    powers = [ndtr(ends[1]) - ndtr(ends[0]), edge[0] - edge[1]]
    for k in range(2, 2 * len(coefficients) - 1):
        edge = edge * ends
        powers.append((k - 1) * powers[k - 2] + edge[0] - edge[1])
    terms = list(enumerate(coefficients))
    first = sum(own * powers[k] for k, own in terms)
    second = sum(own * other * powers[k + j] for k, own in terms for j, other in terms)
    return np.asarray(first), np.asarray(second)
