"""Cholesky factorisation of eight small systems at once, one in each vector lane.

A matrix is a packed lower triangle with the lane as the fastest index. The right-hand sides are
further rows of it, so one sweep leaves the products bᵢᵀ C⁻¹ bⱼ, negated, in the trailing block.
"""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop, integer
from xvariography._jit.primitives import (
    LANES,
    add_product,
    load,
    multiply,
    reference,
    spread,
    store,
    subtract,
    subtract_product,
)
from xvariography.engine.core.search.picks import Picks
from xvariography.models.evaluator import Program, evaluate, work_space


class Covariances(NamedTuple):
    """Where the entries of a matrix come from: a program, plus products of two tables."""

    program: Program
    site_points: np.ndarray  # (sites, columns) embedded
    slice_points: np.ndarray  # (slices, columns)
    site_table: np.ndarray  # (sites, groups, sites); without groups if there are no tables
    slice_table: np.ndarray  # (slices, groups, slices)
    # With several variables: where the neighbours of each start, and the program's weights between each two.
    starts: np.ndarray = np.zeros(0, dtype=np.int64)
    weights: np.ndarray = np.zeros((0, 0, 0))


def quadratic_forms(
    covariances: Covariances, picks: Picks, sides: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The products bᵢᵀ C⁻¹ bⱼ (n, q, q) of `sides` (n, q, k), and each system's least pivot.

    `noise`, shaped (n, k) or (n, 1), is added to the diagonal of C.
    """
    systems, size, neighbors = sides.shape
    rows = -(-(neighbors + size) // 4) * 4
    forms, pivots = np.empty((systems, size, size)), np.empty(systems)
    program = covariances.program
    buffers = (
        aligned((rows + 1) * (rows + 2) // 2 * LANES),
        aligned((neighbors + 1) * LANES),
        aligned(program.columns[-1] * neighbors * LANES),
        np.empty((len(program.columns) - 1, neighbors * (neighbors + 1) // 2 * LANES)),
        work_space(program),
    )
    _solve_all(covariances, picks, sides, noise, rows, *buffers, forms, pivots)
    return forms, pivots


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    buffer = np.zeros(size + LANES)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size]


@compiled_loop
def _solve_all(
    covariances: Covariances,
    picks: Picks,
    sides: np.ndarray,
    noise: np.ndarray,
    rows: int,
    matrix: np.ndarray,
    inverses: np.ndarray,
    points: np.ndarray,
    squared: np.ndarray,
    work: np.ndarray,
    forms: np.ndarray,
    pivots: np.ndarray,
) -> None:
    covariances = reference(covariances)
    picks = reference(picks)
    systems, size, neighbors = sides.shape
    entries = _start(neighbors)
    for first in range(0, systems, LANES):
        evaluated = len(covariances.program.weights) > 0
        if evaluated:
            _gather_points(covariances, picks, first, points)
        if len(covariances.starts):
            _evaluate_by_variable(covariances, points, squared, matrix, work)
        elif evaluated:
            _pair_chords(
                covariances.program.columns, points, integer(0), neighbors, integer(0), neighbors, squared
            )
            evaluate(covariances.program, squared, entries, matrix, work)
        for offset in range(entries if evaluated else 0, _start(rows), LANES):
            store(matrix, offset, spread(0.0))
        for lane in range(LANES):
            system = min(first + lane, systems - 1)
            _add_tables(covariances, picks.sites[system], picks.slices[system], matrix[lane:])
            _add_border(picks.counts[system], noise[system], sides[system], matrix[lane:])
        _factorize(matrix, inverses, neighbors, rows)
        for lane in range(min(LANES, systems - first)):
            pivots[first + lane] = inverses[neighbors * LANES + lane]
            for i in range(size):
                for j in range(i + 1):
                    value = -matrix[_start(neighbors + i) + (neighbors + j) * LANES + lane]
                    forms[first + lane, i, j] = forms[first + lane, j, i] = value


@compiled_inner
def _start(row: int) -> int:
    return (row * (row + 1) >> 1) * LANES


@compiled_inner
def _gather_points(covariances: Covariances, picks: Picks, first: int, points: np.ndarray) -> None:
    """Lay the positions of eight neighbourhoods out as (neighbors, columns, lanes)."""
    on_sites, on_slices = covariances.site_points.shape[1], covariances.slice_points.shape[1]
    for lane in range(LANES):
        system, offset = min(first + lane, len(picks.counts) - 1), np.uint64(lane)
        sites, slices = picks.sites[system], picks.slices[system]
        for i in range(len(sites)):
            site = covariances.site_points[np.uint32(sites[i])]
            slice_ = covariances.slice_points[np.uint32(slices[i])]
            for column in range(on_sites):
                points[offset] = site[column]
                offset += np.uint64(LANES)
            for column in range(on_slices):
                points[offset] = slice_[column]
                offset += np.uint64(LANES)


@compiled_inner
def _evaluate_by_variable(
    covariances: Covariances, points: np.ndarray, squared: np.ndarray, matrix: np.ndarray, work: np.ndarray
) -> None:
    """Fill each row in one run per variable, for which the program gets the weights of the two variables."""
    program, starts = covariances.program, covariances.starts
    for first in range(len(starts) - 1):
        for second in range(first + 1):
            for term in range(len(program.weights)):
                program.weights[term] = covariances.weights[first, second, term]
            for row in range(starts[first], starts[first + 1]):
                left, right = starts[second], min(starts[second + 1], row + 1)
                _pair_chords(program.columns, points, row, row + 1, left, right, squared)
                evaluate(program, squared, (right - left) * LANES, matrix[_start(row) + left * LANES :], work)


@compiled_inner
def _pair_chords(
    columns: np.ndarray, points: np.ndarray, top: int, bottom: int, left: int, right: int, squared: np.ndarray
) -> None:
    """The squared chords of some rows and columns of the lower triangle, row after row."""
    stride = columns[-1] * LANES
    for distance in range(len(columns) - 1):
        out = squared[distance]
        for column in range(columns[distance], columns[distance + 1]):
            fresh, offset = column == columns[distance], 0
            for i in range(top, bottom):
                own = load(points, i * stride + column * LANES)
                for j in range(left, min(right, i + 1)):
                    step = subtract(own, load(points, j * stride + column * LANES))
                    store(out, offset, add_product(spread(0.0) if fresh else load(out, offset), step, step))
                    offset += LANES


@compiled_inner
def _add_tables(covariances: Covariances, sites: np.ndarray, slices: np.ndarray, lane: np.ndarray) -> None:
    groups, step = covariances.site_table.shape[1], np.uint64(LANES)
    for group in range(0, groups, 2):
        other, offset = min(group + 1, groups - 1), np.uint64(0)
        share = 1.0 if other > group else 0.0  # two groups in a pass halve the stores
        for i in range(len(sites)):
            site_row, slice_row = covariances.site_table[sites[i]], covariances.slice_table[slices[i]]
            first = site_row[group]
            second = slice_row[group]
            third = site_row[other]
            fourth = slice_row[other]
            for j in range(i + 1):
                site, slice_ = np.uint32(sites[j]), np.uint32(slices[j])
                lane[offset] += first[site] * second[slice_] + share * third[site] * fourth[slice_]
                offset += step


@compiled_inner
def _add_border(count: int, noise: np.ndarray, sides: np.ndarray, lane: np.ndarray) -> None:
    """Add the noise and the right-hand sides, and turn unused rows into those of an identity."""
    size, neighbors = sides.shape
    for i in range(count):
        lane[_start(i) + i * LANES] += noise[min(i, len(noise) - 1)]
    for i in range(count, neighbors):
        for j in range(i + 1):
            lane[_start(i) + j * LANES] = 1.0 if i == j else 0.0
    for side in range(size):
        for j in range(count):
            lane[_start(neighbors + side) + j * LANES] = sides[side, j]


@compiled_inner
def _factorize(matrix: np.ndarray, inverses: np.ndarray, neighbors: int, rows: int) -> None:
    """Four rows at a time, so that each row above is loaded once for four sums.

    `inverses` receives the reciprocal diagonal, followed by the least pivot.
    """
    store(inverses, neighbors * LANES, spread(np.inf))
    for top in range(0, rows, 4):
        a, b, c, d = _start(top), _start(top + 1), _start(top + 2), _start(top + 3)
        for j in range(top + 4):
            above, at = _start(j), j * LANES
            first, second = load(matrix, a + at), load(matrix, b + at)
            third, fourth = load(matrix, c + at), load(matrix, d + at)
            for offset in range(0, min(j, neighbors) * LANES, LANES):
                factor = load(matrix, above + offset)
                first = subtract_product(first, factor, load(matrix, a + offset))
                second = subtract_product(second, factor, load(matrix, b + offset))
                third = subtract_product(third, factor, load(matrix, c + offset))
                fourth = subtract_product(fourth, factor, load(matrix, d + offset))
            if top <= j < neighbors:
                store(
                    inverses,
                    at,
                    first if j == top else second if j == top + 1 else third if j == top + 2 else fourth,
                )
                _invert_pivots(inverses[at:], inverses[neighbors * LANES :])
            scale = load(inverses, at) if j < neighbors else spread(1.0)
            if j <= top:
                store(matrix, a + at, multiply(first, scale))
            if j <= top + 1:
                store(matrix, b + at, multiply(second, scale))
            if j <= top + 2:
                store(matrix, c + at, multiply(third, scale))
            store(matrix, d + at, multiply(fourth, scale))


@compiled_inner
def _invert_pivots(pivots: np.ndarray, least: np.ndarray) -> None:
    for lane in range(LANES):
        pivot = pivots[lane]
        least[lane] = min(least[lane], pivot)
        pivots[lane] = 1 / np.sqrt(pivot) if pivot > 1e-14 else 0.0
