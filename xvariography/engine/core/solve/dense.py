"""Kriging from all observations: one factorisation serves every target."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from xvariography.engine.core.method import Flag
from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.search.secondary import Neighbors, neighbors_of, placed
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.joint import between, joint_matrix, stacked
from xvariography.engine.core.solve.support import Support
from xvariography.engine.core.solve.sweep import (
    LEAST_PIVOT,
    RIDGE,
    Solution,
    centers,
    right_hand_sides,
    sweep,
)
from xvariography.models.evaluator import covariance_matrix


class DenseSystem:
    """The factorised covariance of one batch member's observations: `count` of the primary, `size` in all."""

    def __init__(self, setup: Setup, nearby: Nearby, member: int, secondary: Sequence[Any] = ()) -> None:
        self.setup = setup
        valid = nearby.valid[member]
        slices, sites = np.nonzero(valid)
        self.count = self.size = len(sites)
        if not self.count:
            return

        def observed(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(nearby.member(array, member), valid.shape)[None, valid].astype(np.float64)

        points = np.hstack([nearby.sites.points[sites], nearby.slice_points[slices]])
        others = [_all_of(setup, *pair, member) for pair in zip(setup.secondary, secondary, strict=True)]
        blocks = [points, *(other.points[0] for other in others)]
        self._points = [np.ascontiguousarray(block.T) for block in blocks]
        starts = np.cumsum([0, *map(len, blocks)])
        self._rows = [
            {point.tobytes(): row for row, point in enumerate(block + 0.0, start)}
            for block, start in zip(blocks, starts, strict=False)
        ]
        fields, drift = ([observed(array) for array in arrays] for arrays in (nearby.fields, nearby.drift))
        self._values = np.vstack(fields).T
        self._noise = np.zeros(self.count) if nearby.noise is None else observed(nearby.noise)[0] / setup.sill
        self._center = centers(np.array([[column.mean() for column in drift]]))
        sides, self._levels = right_hand_sides(fields, drift, self._center)
        self._alone = None  # Roughness is that of the primary by itself.
        if others and setup.method.roughness:
            self._alone = DenseSystem(replace(setup, secondary=()), nearby, member)
        if others:
            joint = stacked(
                setup, Neighbors(points[None], fields[0]), sides, self._noise, others, len(fields)
            )
            sides, self._noise, self.size = joint.sides, joint.noise[0], int(starts[-1])
        self._factor, self._singular = self._factorize()
        self._whitened = self._whiten(sides[0, 1:].T)

    def solve(self, support: Support) -> Solution:
        """Krige a bundle of targets."""
        method, keys = self.setup.method, [point.tobytes() for point in support.points[:, 0] + 0.0]
        cross = np.zeros((len(keys), self.size))
        for node in range(0 if method.trend else support.points.shape[1]):
            cross += support.weights[:, node, None] * self._covariances(support.points[:, node].T)
        rows, *others = (np.array([own.get(key, -1) for key in keys]) for own in self._rows)
        whitened = self._whiten(cross.T)
        size = 1 + self._whitened.shape[1]
        forms = np.empty((len(cross), size, size))
        forms[:, 0, 0] = np.einsum("ij,ij->j", whitened, whitened)
        forms[:, 0, 1:] = forms[:, 1:, 0] = whitened.T @ self._whitened
        forms[:, 1:, 1:] = self._whitened.T @ self._whitened
        if method.skip_own:
            self._remove_own(forms, whitened, [rows, *(others if method.skip_secondary else ())])
        own = 0.0 if method.trend else support.variance
        at_target = np.pad(support.drift - self._center, ((0, 0), (0, len(others))))
        solution = sweep(forms, at_target, own, self.count - method.skip_own, self.setup.sill)
        if self._alone:
            solution = solution._replace(roughness=self._alone.solve(support).roughness)
        estimates, variance, flag = solution[:3]
        estimates += self._levels
        if self._singular:
            flag[:] = Flag.REGULARIZED
        if self.setup.interpolates and not method.skip_own:
            exact = (rows >= 0) & (self._noise[rows] == 0)
            estimates[exact], variance[exact], flag[exact] = self._values[rows[exact]], 0.0, Flag.KRIGED
        return solution

    def _covariances(self, points: np.ndarray) -> np.ndarray:
        """Of the primary at embedded points (columns, n) with every observation."""
        setup, program = self.setup, self.setup.target_program
        if not setup.secondary:
            return covariance_matrix(program, points, self._points[0])
        pairs = enumerate(self._points)
        return np.hstack([covariance_matrix(between(setup, program, 0, n), points, own) for n, own in pairs])

    def _remove_own(self, forms: np.ndarray, whitened: np.ndarray, left_out: list[np.ndarray]) -> None:
        """Leaving out observation i takes the projection on L⁻¹eᵢ out of every whitened vector.

        `left_out` has a row, or -1, per target for each variable. Their directions are made orthogonal.
        """
        earlier: list[np.ndarray] = []
        for rows in left_out:
            units = self._whiten(1.0 * (np.arange(self.size)[:, None] == rows))
            for other in earlier:
                units -= other * np.einsum("ij,ij->j", other, units)
            units /= np.where(rows >= 0, np.linalg.norm(units, axis=0), 1.0)
            parts = np.column_stack([np.einsum("ij,ij->j", units, whitened), units.T @ self._whitened])
            forms -= parts[:, :, None] * parts[:, None, :]
            earlier.append(units)

    def _whiten(self, sides: np.ndarray) -> np.ndarray:
        """L⁻¹ b for each column b, where C = L Lᵀ."""
        return linalg.solve_triangular(self._factor, sides, lower=True, check_finite=False)

    def _factorize(self) -> tuple[np.ndarray, bool]:
        for ridge in (0.0, RIDGE):
            matrix = joint_matrix(self.setup, self._points)
            matrix[np.diag_indices(self.size)] += self._noise + ridge
            factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed and np.diag(factor).min() ** 2 >= LEAST_PIVOT:
                break
            del matrix
        return factor, ridge > 0


def _all_of(setup: Setup, own: Setup, nearby: Nearby, member: int) -> Neighbors:
    """Every value of a secondary variable, or one empty place if it has none."""
    valid = nearby.valid[member]
    slices, sites = np.nonzero(valid) if valid.any() else np.zeros((2, 1), dtype=np.int64)
    fields = [
        np.broadcast_to(nearby.member(f, member), valid.shape)[None, slices, sites] for f in nearby.fields
    ]
    return neighbors_of(
        placed(setup, own, nearby, sites, slices)[None], [f.astype(np.float64) for f in fields]
    )
