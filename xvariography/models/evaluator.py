"""The compiled evaluator of flat models, shared by kriging, likelihood and simulation."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop
from xvariography._jit.primitives import reference
from xvariography.models.flat import Distance, FlatModel, Leaf, Norm, Shape
from xvariography.models.shapes import TABLE_NODES, TABLE_START, TABLE_STEP, correlate, correlate_gneiting

BLOCK = 256  # lags evaluated at a time, so that the scratch rows stay in the first-level cache


class Program(NamedTuple):
    """A flat model as arrays that compiled code can read."""

    columns: np.ndarray  # (distances + 1,) where each distance's rows start in an embedding
    leaves: np.ndarray  # (leaves, 6) mixture, shape, norm, first distance, second distance, table
    numbers: np.ndarray  # (leaves, 5) weight and four parameters
    scales: np.ndarray  # (leaves, distances) 1 / range², or 0 for an unused distance
    tables: np.ndarray  # (tables, TABLE_NODES)
    weights: np.ndarray  # (terms,)
    products: np.ndarray  # (terms, most factors) indices of mixtures, padded with -1
    mixtures: int


def assemble(model: FlatModel, distances: tuple[Distance, ...] | None = None) -> Program:
    """Lay a flat model out for `evaluate`, on its own distances or on those of a model that it is part of."""
    distances, mixtures = model.distances if distances is None else distances, model.mixtures
    members = [(index, weight, leaf) for index, mixture in enumerate(mixtures) for weight, leaf in mixture]
    leaves = np.zeros((len(members), 6), dtype=np.int64)
    numbers = np.zeros((len(members), 5))
    scales = np.zeros((len(members), len(distances)))
    tables: list[np.ndarray] = []
    for row, (index, weight, leaf) in enumerate(members):
        used = [distances.index(distance) for distance in leaf.distances]
        leaves[row] = index, leaf.shape, leaf.norm, used[0], used[-1], len(tables)
        numbers[row, : 1 + len(leaf.parameters)] = weight, *leaf.parameters
        scales[row, used] = _inverse_squared_ranges(leaf)
        if leaf.function is not None:
            tables.append(tabulated(leaf.function, leaf.parameters))
    products = np.full((len(model.terms), max((len(m) for _, m in model.terms), default=0) + 1), -1)
    for row, (_, factors) in enumerate(model.terms):
        products[row, : len(factors)] = [mixtures.index(mixture) for mixture in factors]
    widths = [d.axis.dimension if d.matrix is None else len(d.matrix) for d in distances]
    return Program(
        np.cumsum([0, *widths]),
        leaves,
        numbers,
        scales,
        np.array(tables, dtype=np.float64).reshape(-1, TABLE_NODES),
        np.array([weight for weight, _ in model.terms], dtype=np.float64),
        products,
        len(mixtures),
    )


def covariance_of_chords(program: Program, squared: np.ndarray) -> np.ndarray:
    """Covariances (n,) from squared chords shaped (distances, n)."""
    out = np.empty((1, squared.shape[1]))
    squared = np.array(squared, dtype=np.float64, order="C")
    _fill_rows(program, np.empty((0, 0)), np.empty((0, 0)), squared, out, work_space(program))
    return out[0]


def covariance_matrix(program: Program, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Covariances (n, m) between embedded points shaped (columns, n) and (columns, m)."""
    out = np.empty((first.shape[1], second.shape[1]))
    first, second = (np.require(side, np.float64, ["C", "W"]) for side in (first.T, second))
    squared = np.empty((len(program.columns) - 1, second.shape[1]))
    _fill_rows(program, first, second, squared, out, work_space(program))
    return out


def work_space(*programs: Program) -> np.ndarray:
    """A work array large enough to evaluate any of the programs."""
    return np.zeros((max(program.mixtures for program in programs) + 2, BLOCK))


@compiled_inner
def squared_chords(
    columns: np.ndarray, point: np.ndarray, points: np.ndarray, count: int, squared: np.ndarray
) -> None:
    """Squared chords per distance from one embedded point to the first `count` of `points`."""
    for distance in range(len(columns) - 1):
        row = squared[distance]
        for i in range(count):
            row[i] = 0.0
        for column in range(columns[distance], columns[distance + 1]):
            origin, others = point[column], points[column]
            for i in range(count):
                row[i] += (others[i] - origin) ** 2


@compiled_inner
def evaluate(program: Program, squared: np.ndarray, count: int, out: np.ndarray, work: np.ndarray) -> None:
    """Write the covariances of the first `count` columns of `squared` (distances, n) to `out`.

    Here and below, `program` is a `reference` to one.
    """
    for start in range(0, count, BLOCK):
        size, result = min(BLOCK, count - start), out[start:]
        _evaluate_mixtures(program, squared, start, size, work)
        for i in range(size):
            result[i] = 0.0
        for term in range(len(program.weights)):
            _add_product(program.weights[term], program.products[term], work, size, work[-1], result)


@compiled_inner
def evaluate_groups(
    program: Program, groups: np.ndarray, squared: np.ndarray, count: int, out: np.ndarray, work: np.ndarray
) -> None:
    """Like `evaluate`, with each term added to the row of `out` that `groups` names."""
    for start in range(0, count, BLOCK):
        size = min(BLOCK, count - start)
        _evaluate_mixtures(program, squared, start, size, work)
        for group in range(len(out)):
            result = out[group, start:]
            for i in range(size):
                result[i] = 0.0
        for term in range(len(groups)):
            result = out[groups[term], start:]
            _add_product(program.weights[term], program.products[term], work, size, work[-1], result)


@compiled_inner
def _evaluate_mixtures(
    program: Program, squared: np.ndarray, start: int, size: int, work: np.ndarray
) -> None:
    leaves, numbers, scales, radius = program.leaves, program.numbers, program.scales, work[-2]
    for mixture in range(program.mixtures):
        row = work[mixture]
        for i in range(size):
            row[i] = 0.0
    for leaf in range(len(leaves)):
        row, first, second = work[leaves[leaf, 0]], leaves[leaf, 3], leaves[leaf, 4]
        if leaves[leaf, 1] == Shape.GNEITING.value:
            space, time = squared[first, start:], squared[second, start:]
            correlate_gneiting(
                space, scales[leaf, first], time, scales[leaf, second], numbers[leaf], size, row
            )
        else:
            _combine(squared, start, size, scales[leaf], leaves[leaf, 2], radius)
            correlate(leaves[leaf, 1], radius, numbers[leaf], program.tables, leaves[leaf, 5], size, row)


@compiled_inner
def _combine(
    squared: np.ndarray, start: int, size: int, scales: np.ndarray, norm: int, out: np.ndarray
) -> None:
    """The square of one leaf's scaled distance."""
    fresh = True
    for distance in range(len(scales)):
        scale, row = scales[distance], squared[distance, start:]
        if scale == 0:
            continue
        if norm == Norm.MANHATTAN.value:
            for i in range(size):
                out[i] = (0.0 if fresh else out[i]) + np.sqrt(scale * row[i])
        else:
            for i in range(size):
                out[i] = (0.0 if fresh else out[i]) + scale * row[i]
        fresh = False
    for i in range(size if fresh or norm != Norm.EUCLIDEAN.value else 0):
        out[i] = 0.0 if fresh else out[i] * out[i]


@compiled_inner
def _add_product(
    weight: float, factors: np.ndarray, work: np.ndarray, size: int, term: np.ndarray, result: np.ndarray
) -> None:
    if factors[0] < 0:
        for i in range(size):
            result[i] += weight
        return
    product, position = work[factors[0]], 1
    while factors[position] >= 0 and factors[position + 1] >= 0:
        row = work[factors[position]]
        if position == 1:
            for i in range(size):
                term[i] = product[i] * row[i]
        else:
            for i in range(size):
                term[i] *= row[i]
        product, position = term, position + 1
    if factors[position] < 0:
        for i in range(size):
            result[i] += weight * product[i]
    else:
        row = work[factors[position]]
        for i in range(size):
            result[i] += weight * product[i] * row[i]


@compiled_loop
def _fill_rows(
    program: Program,
    first: np.ndarray,
    second: np.ndarray,
    squared: np.ndarray,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    """A row of covariances per point of `first`; without points, the one row of the chords in `squared`."""
    program = reference(program)
    for i in range(len(out)):
        if len(first):
            squared_chords(program.columns, first[i], second, out.shape[1], squared)
        evaluate(program, squared, out.shape[1], out[i], work)


def _inverse_squared_ranges(leaf: Leaf) -> list[float]:
    if leaf.shape == Shape.NUGGET:
        return [1.0] * len(leaf.distances)
    return [length**-2.0 for length in leaf.ranges]


@lru_cache(maxsize=64)
def tabulated(function: Callable[..., np.ndarray], parameters: tuple[float, ...]) -> np.ndarray:
    """The table of a `Shape.TABULATED` correlation."""
    return function(np.exp(TABLE_START + TABLE_STEP * np.arange(TABLE_NODES)), *parameters)
