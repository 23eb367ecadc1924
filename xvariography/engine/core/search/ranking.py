"""Rank candidates by what each adds to those before it.

The next pick is the candidate that most lowers the kriging variance: the one with the greatest
cov(target, candidate | picks)² / var(candidate | picks). Near-copies of earlier picks add little,
so the picks spread over sites, times and directions as far as the model says that it pays.
"""

import numpy as np

from xvariography._jit.decorators import compiled_inner, integer
from xvariography._jit.primitives import LANES, load, spread, store, subtract_product
from xvariography.engine.core.search.state import Pool, Ranking, Roster, Rules
from xvariography.engine.core.separable import Separable, Side, side_row
from xvariography.models.evaluator import evaluate, squared_chords

STRIP = 4 * LANES  # candidates updated together; rows are padded to a multiple of it
NOISE = 1e-9  # of the sill: keeps conditional variances above their rounding error
_TIE = 1 - 1e-6  # scores this close are equal, and the earlier candidate wins


@compiled_inner
def start_ranking(
    model: Separable,
    rules: Rules,
    pool: Pool,
    ranking: Ranking,
    site_point: np.ndarray,
    slice_point: np.ndarray,
    noise: float,
) -> None:
    """Begin with no picks. A candidate at the target itself must be the first."""
    count, on_sites = pool.size[0], len(site_point)
    ranking.size[0] = 0
    for roster, side, point in (
        (pool.sites, model.sites, site_point),
        (pool.slices, model.slices, slice_point),
    ):
        for slot in range(roster.size[0]):
            roster.row_of[slot] = -1
        roster.row_of[-1] = 1
        side_row(side, point, roster.points, roster.size[0], ranking.squared, roster.rows[0], ranking.work)
    for column in range(len(ranking.point) if len(model.joint.weights) else 0):
        roster, slots = (
            (pool.sites, pool.site_slots) if column < on_sites else (pool.slices, pool.slice_slots)
        )
        own = column if column < on_sites else column - on_sites
        ranking.point[column] = site_point[own] if column < on_sites else slice_point[own]
        for i in range(count):
            ranking.points[column, i] = roster.points[own, slots[i]]
    _covariances(model, rules, pool, ranking, pool.sites.rows[0], pool.slices.rows[0], ranking.covariance)
    for i in range(count):
        ranking.variance[i] = 1.0 + rules.mean_variance + noise
    coincident = count > 0
    for roster, slots, point in (
        (pool.sites, pool.site_slots, site_point),
        (pool.slices, pool.slice_slots, slice_point),
    ):
        for column in range(len(point)):
            coincident = coincident and roster.points[column, slots[0]] == point[column]
    ranking.covariance[0] += model.nugget * coincident


@compiled_inner
def pick_next(model: Separable, rules: Rules, pool: Pool, ranking: Ranking, seeds: int) -> bool:
    """Append the best remaining candidate to `ranking.order`. False if there is none.

    The first `seeds` picks are the closest site in the nearest slices. Alone, such a value may tell
    little; but with it picked, its neighbours show how the site differs from its surroundings.
    """
    count, step = pool.size[0], ranking.size[0]
    covariance, variance = ranking.covariance, ranking.variance
    best = _own_cell(pool, ranking) if step < seeds else -1
    if best < 0:
        best = _best(rules, ranking, count)
    if best < 0 or step == len(ranking.order):
        return False
    ranking.order[step] = best
    ranking.size[0] += 1
    if rules.informative:
        row = ranking.factor[step]
        site_row = pool.sites.rows[_row(model.sites, pool.sites, integer(pool.site_slots[best]), ranking)]
        slice_row = pool.slices.rows[
            _row(model.slices, pool.slices, integer(pool.slice_slots[best]), ranking)
        ]
        for column in range(len(ranking.point)):
            ranking.point[column] = ranking.points[column, best]
        _covariances(model, rules, pool, ranking, site_row, slice_row, row)
        _eliminate(ranking.factor, step, best, count)
        scale = 1 / np.sqrt(max(variance[best], NOISE))
        gain = covariance[best] * scale
        ranking.scales[step], ranking.gains[step] = scale, gain
        for i in range(count):
            row[i] *= scale
            variance[i] -= row[i] * row[i]
            covariance[i] -= gain * row[i]
    variance[best] = np.inf
    if rules.per_sector > 0:
        _close_sector(rules, ranking, count)
    return True


@compiled_inner
def _own_cell(pool: Pool, ranking: Ranking) -> int:
    for i in range(pool.size[0]):
        if pool.site_slots[i] == 0 and ranking.variance[i] < np.inf:
            return i
    return -1


@compiled_inner
def _best(rules: Rules, ranking: Ranking, count: int) -> int:
    covariance, variance, scores = ranking.covariance, ranking.variance, ranking.scores
    if rules.informative:
        for i in range(count):
            scores[i] = (covariance[i] * covariance[i] + 1e-40) / (
                variance[i] if variance[i] > NOISE else NOISE
            )
    else:
        for i in range(count):
            scores[i] = (covariance[i] + 1.0) ** 64 / variance[i]  # the power narrows what counts as a tie
    bits, top = (
        scores.view(np.int64),
        0,
    )  # positive floats order as their bits do, and that loop is vectorised
    for i in range(count):
        top = max(top, bits[i])
    if top == 0:
        return -1
    threshold = np.int64(top).view(np.float64) * _TIE
    for i in range(count):
        if scores[i] >= threshold:
            return i
    return -1


@compiled_inner
def _row(side: Side, roster: Roster, slot: int, ranking: Ranking) -> int:
    """Which of `roster.rows` holds the covariances from a slot."""
    if roster.row_of[slot] < 0:
        roster.row_of[slot] = roster.row_of[-1]
        roster.row_of[-1] += 1
        for column in range(len(roster.points)):
            ranking.point[column] = roster.points[column, slot]
        out = roster.rows[roster.row_of[slot]]
        side_row(side, ranking.point, roster.points, roster.size[0], ranking.squared, out, ranking.work)
    return roster.row_of[slot]


@compiled_inner
def _covariances(
    model: Separable,
    rules: Rules,
    pool: Pool,
    ranking: Ranking,
    site_row: np.ndarray,
    slice_row: np.ndarray,
    out: np.ndarray,
) -> None:
    """From one cell, given by its rows and by `ranking.point`, to every candidate."""
    count, site_slots, slice_slots = pool.size[0], pool.site_slots, pool.slice_slots
    joint = len(model.joint.weights) > 0
    if joint:
        squared_chords(model.joint.columns, ranking.point, ranking.points, count, ranking.squared)
        evaluate(model.joint, ranking.squared, count, out, ranking.work)
    for i in range(count):
        out[i] = rules.mean_variance + (out[i] if joint else 0.0)
    for i in range(count, -(-count // STRIP) * STRIP):
        out[i] = 0.0
    for group in range(model.size % 2, model.size, 2):  # two groups in a pass halve the stores
        first = site_row[group]
        second = slice_row[group]
        third = site_row[group + 1]
        fourth = slice_row[group + 1]
        for i in range(count):
            site, slice_ = site_slots[i], slice_slots[i]
            out[i] += first[site] * second[slice_] + third[site] * fourth[slice_]
    for i in range(count if model.size % 2 else 0):
        out[i] += site_row[0, site_slots[i]] * slice_row[0, slice_slots[i]]


@compiled_inner
def _eliminate(factor: np.ndarray, step: int, pivot: int, count: int) -> None:
    """Take what the earlier picks explain out of row `step`."""
    width = factor.shape[1]
    for start in range(0, count, STRIP):
        at = step * width + start
        first, second = load(factor, at), load(factor, at + LANES)
        third, fourth = load(factor, at + 2 * LANES), load(factor, at + 3 * LANES)
        for earlier in range(step):
            weight, source = spread(factor[earlier, np.uint64(pivot)]), earlier * width + start
            first = subtract_product(first, weight, load(factor, source))
            second = subtract_product(second, weight, load(factor, source + LANES))
            third = subtract_product(third, weight, load(factor, source + 2 * LANES))
            fourth = subtract_product(fourth, weight, load(factor, source + 3 * LANES))
        store(factor, at, first)
        store(factor, at + LANES, second)
        store(factor, at + 2 * LANES, third)
        store(factor, at + 3 * LANES, fourth)


@compiled_inner
def _close_sector(rules: Rules, ranking: Ranking, count: int) -> None:
    """If the last pick filled its sector, rule out the sector's other candidates."""
    sector, filled = ranking.sectors[ranking.order[ranking.size[0] - 1]], 0
    for step in range(ranking.size[0]):
        filled += ranking.sectors[ranking.order[step]] == sector
    for i in range(count if filled >= rules.per_sector else 0):
        if ranking.sectors[i] == sector:
            ranking.variance[i] = np.inf
