"""Confine a wild value to its own surroundings.

It may be a faulty reading or a real event, and the model describes neither. So it is taken as the field plus
a further term, which is large, and gone by the next slice. Its covariance is exponential, with the spacing of
the sites as its range. The field is then kriged without the value, and the term from its own slice. The error
grows by as much as the term moves the estimate.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.search.picks import Picks, gather, present, some_picks
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.engine.core.solve.moving import MovingSolver
from xvariography.engine.core.solve.support import Support
from xvariography.engine.core.solve.sweep import Solution

_MOST_WILD = 0.25  # of a target's neighbours. More than that are the field itself.


def confine_wild(
    solver: MovingSolver,
    member: int,
    picks: Picks,
    support: Support,
    solution: Solution,
    secondary: Sequence[Neighbors],
) -> None:
    """Solve again, in place, for the targets that have neighbours outside `Method.tame`."""
    setup, nearby = solver.setup, solver.nearby
    if setup.method.tame is None:
        return
    (low, high), values = setup.method.tame, gather(nearby.member(nearby.values, member), picks)
    wild = ((values < low) | (values > high)) & present(picks)
    few = wild.any(axis=1) & (wild.sum(axis=1) <= _MOST_WILD * picks.counts)
    if not len(rows := np.flatnonzero(few & (solution.variance > 0))):
        return
    picks, support, wild = some_picks(picks, rows), support.select(rows), wild[rows]
    secondary = [each.take(rows) for each in secondary]
    tame = solver.solve(member, _without(picks, wild), support, secondary)
    if not setup.method.trend:
        excess = np.where(wild, values[rows] - tame.estimates[:, :1], 0.0)
        moved = np.sum(_shares(nearby, picks, support) * excess, axis=1)
        tame.estimates[:, 0] += moved
        tame.variance[:] += moved**2 / setup.sill
    for whole, part in zip(solution, tame, strict=True):
        whole[rows] = part


def _shares(nearby: Nearby, picks: Picks, support: Support) -> np.ndarray:
    """The term's kriging weights for the picks in the target's own slice, and zero for the others."""
    columns, used = nearby.sites.points.shape[1], present(picks)
    used &= np.all(nearby.slice_points[picks.slices] == support.points[:, :1, columns:], axis=-1)
    points, shares = nearby.sites.points[picks.sites], np.zeros(used.shape)
    for target in np.flatnonzero(used.sum(axis=1) > 1):
        own = points[target, used[target]]
        lags, to_target = cdist(own, own), cdist(own, support.points[target, :, :columns])
        spacing = np.median(np.partition(lags, 1)[:, 1])
        side = np.exp(-to_target / spacing) @ support.weights[target]
        shares[target, used[target]] = np.linalg.solve(np.exp(-lags / spacing), side)
    return shares


def _without(picks: Picks, dropped: np.ndarray) -> Picks:
    order = np.argsort(dropped, axis=1, kind="stable")
    sites, slices = (np.take_along_axis(np.where(dropped, 0, array), order, axis=1) for array in picks[:2])
    return Picks(sites, slices, picks.counts - dropped.sum(axis=1))
