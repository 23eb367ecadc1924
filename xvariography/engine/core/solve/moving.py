"""Kriging from a moving neighbourhood: one small system per target."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from xvariography._jit.decorators import compiled_loop
from xvariography._jit.primitives import reference
from xvariography.engine.core.method import Flag
from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.search.picks import Picks, gather, present, some_picks, trimmed
from xvariography.engine.core.search.reuse import Weights
from xvariography.engine.core.search.secondary import Neighbors, placed
from xvariography.engine.core.separable import tabulate
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.joint import Stacked, between, stacked
from xvariography.engine.core.solve.lockstep import Covariances, quadratic_forms
from xvariography.engine.core.solve.support import Support
from xvariography.engine.core.solve.sweep import (
    LEAST_PIVOT,
    RIDGE,
    Solution,
    centers,
    right_hand_sides,
    roughness,
    sweep,
)
from xvariography.models.evaluator import Program, evaluate, squared_chords, work_space

_MOST_TABULATED = 1_024  # sites, or slices, whose pairs are all evaluated in advance
_NO_TABLE = np.empty((0, 0, 0))


class MovingSolver:
    """Solves the systems of one task."""

    def __init__(self, setup: Setup, nearby: Nearby) -> None:
        self.setup, self.nearby = setup, nearby
        self._used, self._slice_table = np.zeros(len(nearby.slice_points), dtype=np.bool_), np.empty(0)

    @cached_property
    def _site_table(self) -> np.ndarray | None:
        model = self.setup.separable
        if self.nearby.lines and model.size and self.setup.arrangement.site_count <= _MOST_TABULATED:
            return tabulate(model.sites, model.size, self.nearby.sites.points)
        return None

    def solve(
        self, member: int, picks: Picks, support: Support, secondary: Sequence[Neighbors] = ()
    ) -> Solution:
        """Krige a bundle of targets from their neighbourhoods."""
        setup, nearby, trend = self.setup, self.nearby, self.setup.method.trend
        picks = trimmed(picks)
        fields, drift = (self._picked(arrays, member, picks) for arrays in (nearby.fields, nearby.drift))
        center = centers(support.drift)
        sides, levels = right_hand_sides(fields, drift, center)
        if not trend:
            positions = (nearby.sites.points, nearby.slice_points)
            _cross_covariances(setup.target_program, positions, picks, support, sides)
        noise = np.zeros((len(sides), 1))
        if nearby.noise is not None:
            noise = gather(nearby.member(nearby.noise, member), picks) / setup.sill
        own, at_target = 0.0 if trend else support.variance, support.drift - center
        forms, singular = _regularized(self._forms, picks, sides, noise)
        solution = sweep(forms, at_target, own, picks.counts, setup.sill)
        if secondary:  # The roughness stays that of the primary by itself.
            values = np.where(present(picks), fields[0], np.nan)
            primary = Neighbors(placed(setup, setup, nearby, picks.sites, picks.slices), values)
            forms, singular = _joint_forms(
                setup, stacked(setup, primary, sides, noise, secondary, len(fields)), support
            )
            at_target = np.pad(at_target, ((0, 0), (0, len(secondary))))
            solution = sweep(forms, at_target, own, picks.counts, setup.sill)._replace(
                roughness=solution.roughness
            )
        estimates, variance, flag = solution[:3]
        flag[singular] = Flag.REGULARIZED
        estimates += levels
        if setup.interpolates:
            exact = self._at_observation(picks, support, noise)
            estimates[exact] = np.transpose([field[exact, 0] for field in fields])
            variance[exact], flag[exact] = 0.0, Flag.KRIGED
        return solution

    def complete(self, member: int, picks: Picks, support: Support, solved: Weights) -> Solution:
        """The same for point targets of which some have their weights already."""
        rest, count = np.flatnonzero(np.isnan(solved.variances)), len(picks.counts)
        solved.weights[rest] = 0.0
        estimates = np.empty((count, len(self.nearby.fields)))
        for out, values in zip(estimates.T, self._picked(self.nearby.fields, member, picks), strict=True):
            level = values[:, :1] * bool(self.nearby.drift)  # as in `right_hand_sides`
            out[:] = level[:, 0] + np.einsum(
                "ij,ij->i", np.subtract(values, level, out=values), solved.weights
            )
        squares = np.broadcast_to(solved.squares[:, None], estimates.shape)  # only those of the values count
        rough = roughness(squares, picks.counts - len(self.nearby.drift), self.setup.sill)
        solution = Solution(
            estimates, solved.variances, np.full(count, Flag.KRIGED, np.int8), np.zeros(count), rough
        )
        if len(rest):
            others = self.solve(member, some_picks(picks, rest), support.select(rest))
            for whole, part in zip(solution, others, strict=True):
                whole[rest] = part
        return solution

    def _picked(self, arrays: tuple[np.ndarray, ...], member: int, picks: Picks) -> list[np.ndarray]:
        return [gather(self.nearby.member(array, member), picks) for array in arrays]

    def _at_observation(self, picks: Picks, support: Support, noise: np.ndarray) -> np.ndarray:
        """Which targets lie at an error-free observation, which is then their first pick."""
        nearby = self.nearby
        first = np.hstack([nearby.sites.points[picks.sites[:, 0]], nearby.slice_points[picks.slices[:, 0]]])
        return np.all(first == support.points[:, 0], axis=1) & (noise[:, 0] == 0)

    def _forms(self, picks: Picks, sides: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quadratic forms and least pivots.

        With few sites, covariances are looked up in a table of site pairs and one of slice pairs. The second
        holds only the slices in use. If those are too many, the targets are solved in two halves.
        """
        nearby, model = self.nearby, self.setup.separable
        if self._site_table is None:
            positions = (nearby.sites.points, nearby.slice_points)
            source = Covariances(self.setup.program, *positions, _NO_TABLE, _NO_TABLE)
            return quadratic_forms(source, picks, sides, noise)
        used = np.zeros_like(self._used)
        used[picks.slices] = True
        if used.sum() > _MOST_TABULATED and len(sides) > 1:
            halves = np.array_split(np.argsort(picks.slices[:, 0], kind="stable"), 2)
            parts = [self._forms(some_picks(picks, rows), sides[rows], noise[rows]) for rows in halves]
            back = np.argsort(np.concatenate(halves))
            return np.concatenate([p[0] for p in parts])[back], np.concatenate([p[1] for p in parts])[back]
        if np.any(used & ~self._used):
            self._used = used | self._used if (used | self._used).sum() <= _MOST_TABULATED else used
            self._slice_table = tabulate(model.slices, model.size, nearby.slice_points[self._used])
        if not self._used.all():
            renumbered = (np.cumsum(self._used, dtype=np.int32) - 1).take(picks.slices)
            picks = Picks(picks.sites, renumbered, picks.counts)
        points = (nearby.sites.points, nearby.slice_points[self._used])
        return quadratic_forms(
            Covariances(model.joint, *points, self._site_table, self._slice_table),
            picks,
            sides,
            noise + model.nugget,
        )


def _joint_forms(setup: Setup, systems: Stacked, support: Support) -> tuple[np.ndarray, np.ndarray]:
    """As `_regularized`, once the secondary neighbours have their covariances with the targets."""
    positions, sides = (systems.points, np.empty((1, 0))), systems.sides
    for number, (start, stop) in enumerate(pairwise(systems.starts)):
        if number and not setup.method.trend:
            sites, slices = (indices[:, start:stop].copy() for indices in systems.picks[:2])
            picks = Picks(sites, slices, np.full(len(sides), stop - start))
            cross = sides[:, :1, start:stop].copy()
            _cross_covariances(
                between(setup, setup.target_program, 0, number), positions, picks, support, cross
            )
            sides[:, :1, start:stop] = cross
    program = setup.program._replace(weights=setup.program.weights.copy())  # it is written to
    source = Covariances(program, *positions, _NO_TABLE, _NO_TABLE, systems.starts, setup.weights)
    return _regularized(partial(quadratic_forms, source), systems.picks, sides, systems.noise)


def _regularized(
    forms_of: Callable[..., tuple[np.ndarray, np.ndarray]], picks: Picks, sides: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic forms, and the systems that needed a ridge."""
    forms, pivots = forms_of(picks, sides, noise)
    if len(singular := np.flatnonzero(~(pivots >= LEAST_PIVOT))):
        forms[singular] = forms_of(some_picks(picks, singular), sides[singular], noise[singular] + RIDGE)[0]
    return forms, singular


def _cross_covariances(
    program: Program,
    positions: tuple[np.ndarray, np.ndarray],
    picks: Picks,
    support: Support,
    sides: np.ndarray,
) -> None:
    width = sides.shape[2]
    buffers = (np.empty((program.columns[-1], width)), np.empty((len(program.columns) - 1, width)))
    targets = (np.ascontiguousarray(support.points), support.weights)
    _cross(program, *positions, picks, *targets, *buffers, np.empty(width), work_space(program), sides)


@compiled_loop
def _cross(
    program: Program,
    site_points: np.ndarray,
    slice_points: np.ndarray,
    picks: Picks,
    targets: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    squared: np.ndarray,
    covariances: np.ndarray,
    work: np.ndarray,
    sides: np.ndarray,
) -> None:
    """The covariance of each target with its neighbours, into the first right-hand side."""
    program = reference(program)
    on_sites = site_points.shape[1]
    for target in range(len(targets)):
        count, out = picks.counts[target], sides[target, 0]
        for column in range(on_sites):
            for i in range(count):
                points[column, i] = site_points[np.uint32(picks.sites[target, i]), column]
        for column in range(slice_points.shape[1]):
            for i in range(count):
                points[on_sites + column, i] = slice_points[np.uint32(picks.slices[target, i]), column]
        for node in range(targets.shape[1]):
            squared_chords(program.columns, targets[target, node], points, count, squared)
            evaluate(program, squared, count, covariances, work)
            for i in range(count):
                out[i] += weights[target, node] * covariances[i]
