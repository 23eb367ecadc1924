"""Cokriging errors of held-out values, and their derivatives by the entries of a model's matrices."""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled, compiled_loop, compiled_sum
from xvariography._jit.primitives import reference
from xvariography.automatic.joint.sets import JointSets
from xvariography.engine.core.solve.joint import ABSENT
from xvariography.fitting.likelihood.residuals import krige_set, set_space
from xvariography.models.evaluator import Program, evaluate_groups, work_space

_JITTER = 1e-11  # of the largest sill, on the diagonal: it keeps smooth models solvable


class Pairs(NamedTuple):
    """The lower triangle of a set's matrix, sorted by the two variables of each entry."""

    rows: np.ndarray
    columns: np.ndarray
    starts: np.ndarray  # where the entries of each two variables start, in the order of `packed`


class Errors:
    """The errors of some sets. The terms of `program` add up to the parts that `parts` numbers."""

    def __init__(self, sets: JointSets, program: Program, parts: np.ndarray) -> None:
        blocks = (*sets.neighbors, sets.held)
        widths, count = [block.values.shape[1] for block in blocks], len(sets.neighbors)
        variables = np.repeat([*range(count), sets.variable], widths)
        values = np.hstack([block.values for block in blocks])
        present = ~np.isnan(values)
        constants = (variables == np.arange(count)[:, None]) * present[:, None]
        drift = np.zeros((len(values), sets.drift.shape[1], len(variables)))
        drift[:, :, np.r_[: widths[0], -1]] = sets.drift
        levels = np.nan_to_num(np.stack([block.values[:, 0] for block in sets.neighbors], axis=1))
        centered = np.nan_to_num(values - levels[:, variables])
        self._sides = np.concatenate([centered[:, None], constants, drift], axis=1)
        self._points = np.ascontiguousarray(np.hstack([block.points for block in blocks]).transpose(0, 2, 1))
        self._present, self._program, self._parts = present, program, parts
        rows, columns = np.tril_indices(len(variables))
        high, low = (extreme(variables[rows], variables[columns]) for extreme in (np.maximum, np.minimum))
        kinds = high * (high + 1) // 2 + low
        order, edges = np.argsort(kinds, kind="stable"), np.arange(count * (count + 1) // 2 + 1)
        first, second = (index[order].astype(np.uint32) for index in (rows, columns))
        self._pairs = Pairs(first, second, np.searchsorted(kinds[order], edges))

    def __call__(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Errors and variances (sets, 1 + entries): each, and then its derivatives by the packed entries."""
        sets, members = self._present.shape
        weights, size = entries.reshape(-1, len(self._pairs.starts) - 1), len(self._pairs.rows)
        diagonal = np.where(self._present, _JITTER, ABSENT) * entries.max()
        errors, variances = np.empty((2, sets, 1 + len(entries)))
        buffers = (
            np.empty((len(self._program.columns) - 1, size)),
            np.empty((len(weights), size)),
            np.empty((2, size)),
            set_space(members, self._sides.shape[1]),
            work_space(self._program),
        )
        inputs = (self._program, self._parts, self._pairs, weights, self._points, diagonal, self._sides)
        _cokrige_sets(*inputs, *buffers, errors, variances)
        return errors, variances


@compiled_loop
def _cokrige_sets(
    program: Program,
    parts: np.ndarray,
    pairs: Pairs,
    weights: np.ndarray,
    points: np.ndarray,
    diagonal: np.ndarray,
    sides: np.ndarray,
    squared: np.ndarray,
    correlations: np.ndarray,
    products: np.ndarray,
    matrix: np.ndarray,
    work: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
) -> None:
    """As in `krige_sets`, the variance changes by aᵀ dC a and the error by −aᵀ dC b."""
    program = reference(program)
    rows, columns, starts = pairs
    last, kinds = sides.shape[2] - 1, weights.shape[1]
    for one in range(len(sides)):
        for distance in range(len(squared)):
            out = squared[distance]
            out[:] = 0.0
            for column in range(program.columns[distance], program.columns[distance + 1]):
                along = points[one, column]
                for i in range(len(rows)):
                    out[i] += (along[rows[i]] - along[columns[i]]) ** 2
        evaluate_groups(program, parts, squared, len(rows), correlations, work)
        _combine(weights, starts, correlations, products[0])
        for i in range(len(rows)):
            matrix[rows[i], columns[i]] = products[0, i]
        for member in range(last + 1):
            matrix[member, member] += diagonal[one, member]
        errors[one, 0], variances[one, 0] = krige_set(matrix, sides[one], last, diagonal[one, last])
        a, b = matrix[last], matrix[last + 1]
        for i in range(len(rows)):
            p, q = rows[i], columns[i]
            share = 0.5 if p == q else 1.0
            products[0, i], products[1, i] = -share * (a[p] * b[q] + a[q] * b[p]), 2 * share * a[p] * a[q]
        for part in range(len(weights)):
            for kind in range(kinds):
                start, stop, at = starts[kind], starts[kind + 1], 1 + part * kinds + kind
                errors[one, at] = _dot(correlations[part, start:stop], products[0, start:stop])
                variances[one, at] = _dot(correlations[part, start:stop], products[1, start:stop])


@compiled
def _combine(weights: np.ndarray, starts: np.ndarray, correlations: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0.0
    for kind in range(weights.shape[1]):
        total = out[starts[kind] : starts[kind + 1]]
        for part in range(len(weights)):
            weight, own = weights[part, kind], correlations[part, starts[kind] :]
            for i in range(len(total)):
                total[i] += weight * own[i]


@compiled_sum
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
