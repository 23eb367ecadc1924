"""The three searches, from the quickest to the most thorough. Each may leave targets undecided."""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop, integer
from xvariography._jit.primitives import reference
from xvariography.engine.core.search.bridges import find_bridges
from xvariography.engine.core.search.candidates import (
    ANY_SLICE,
    enlist,
    enlist_around,
    enlist_closest,
    propose,
    propose_all,
    slice_at,
    walk_lines,
)
from xvariography.engine.core.search.picks import UNDECIDED, Picks
from xvariography.engine.core.search.ranking import NOISE, pick_next, start_ranking
from xvariography.engine.core.search.reuse import Reuse, Weights, residual_squares, weigh
from xvariography.engine.core.search.state import Cells, Pool, Queries, Ranking, Rules
from xvariography.engine.core.search.tree import Found, Tree, nearest
from xvariography.engine.core.separable import Separable

_GUESS = 1.12  # of the last radius
_RELATED = 0.05  # the correlation at which a practical range ends


class Patterns(NamedTuple):
    """How the source's slices lie around each target slice, by row of the template."""

    kinds: np.ndarray  # (target slices,) equal where the slices around lie alike
    points: np.ndarray  # (kinds, rows, columns) embedded offsets; NaN where there is no slice
    slices: np.ndarray  # (target slices, rows) or -1
    exact: np.ndarray  # (target slices,) whether the offsets are the true ones


@compiled_loop
def search_nearest(
    tree: Tree,
    valid: np.ndarray,
    occupied: np.ndarray,
    points: np.ndarray,
    reach: float,
    skip_own: bool,
    gap: float,
    found: Found,
    picks: Picks,
) -> None:
    """With a single axis, take the nearest sites.

    A target in a gap is left undecided, because its nearest sites may all lie on one edge. It is in a gap
    if its squared distance to the nearest site is more than `gap` times that to the last neighbour.
    """
    tree, found = reference(tree), reference(found)
    neighbors, usual = picks.sites.shape[1], reach
    for target in range(len(points)):
        # The last target's radius is a good guess, and spares sorting sites that turn out to be too far.
        for radius in (usual, reach):
            count = nearest(
                tree, valid, occupied, points[target], points[target], radius, neighbors + skip_own, found
            )
            if count == neighbors + skip_own and found.squared[count - 1] < 0.999 * radius * radius:
                break
        usual = min(_GUESS * np.sqrt(found.squared[count - 1]), reach) if count else reach
        first = int(skip_own and count > 0 and found.squared[0] == 0)
        if count - first >= neighbors and found.squared[first] <= gap * found.squared[first + neighbors - 1]:
            picks.counts[target] = neighbors
            for i in range(neighbors):
                picks.sites[target, i] = found.sites[first + i]


@compiled_loop
def search_shared(
    model: Separable,
    cells: Cells,
    rules: Rules,
    queries: Queries,
    patterns: Patterns,
    pool: Pool,
    ranking: Ranking,
    reuse: Reuse,
    picks: Picks,
    solved: Weights,
) -> None:
    """Search for targets at sites that have no record of their own.

    The best neighbours of such a site are nearly the same every day. So they are ranked once, as if
    none were missing, and each day uses the best ones that have a value.

    The ranking has factorised their covariances already. So unless `solved` is empty, it gets the kriging
    weights too, wherever the lags that were ranked are the true ones.
    """
    model, cells, rules, queries = reference(model), reference(cells), reference(rules), reference(queries)
    pool, ranking, reuse = reference(pool), reference(ranking), reference(reuse)
    site, kind, usable = -1, -1, False
    seeds = min(rules.seeds, 3)  # on a day when the closest site is missing, its other days stand in
    for target in range(len(queries.sites)):
        slice_ = queries.slices[target]
        if queries.sites[target] != site or patterns.kinds[slice_] != kind:
            site, kind, reuse.size[0] = queries.sites[target], patterns.kinds[slice_], 0
            usable = _start_shared(model, cells, rules, queries, site, patterns.points[kind], pool, ranking)
        count, step, slices = 0, 0, patterns.slices[slice_]
        if (
            usable
            and slices[0] >= 0
            and find_bridges(
                cells.valid,
                pool.sites.indices,
                pool.sites.size[0],
                slices[0],
                rules.bridge_reach,
                pool.bridges.slices,
            )
        ):
            continue
        while usable and count < rules.neighbors:
            if step == ranking.size[0] and not pick_next(model, rules, pool, ranking, seeds):
                break
            candidate = np.uint64(ranking.order[step])
            source_site = pool.sites.indices[pool.site_slots[candidate]]
            source_slice = slices[np.uint64(pool.slices.indices[pool.slice_slots[candidate]])]
            if source_slice >= 0 and cells.valid[source_slice, np.uint64(source_site)]:
                picks.sites[target, count], picks.slices[target, count] = source_site, source_slice
                if len(solved.values):
                    reuse.picked[count] = solved.values[source_slice, np.uint64(source_site)]
                count += 1
            else:
                reuse.missing[step - count] = step
            step += 1
        picks.counts[target] = count if count == rules.neighbors else UNDECIDED
        if count == rules.neighbors and len(solved.variances) and patterns.exact[slice_]:
            weights = solved.weights[target]
            solved.variances[target] = weigh(ranking, reuse, step, step - count, rules.mean_variance, weights)
            if len(solved.values) and not np.isnan(solved.variances[target]):
                solved.squares[target] = residual_squares(reuse, step, step - count, rules.mean_variance)


@compiled_inner
def _start_shared(
    model: Separable,
    cells: Cells,
    rules: Rules,
    queries: Queries,
    site: int,
    offsets: np.ndarray,
    pool: Pool,
    ranking: Ranking,
) -> bool:
    closest = enlist_closest(cells, rules, pool, queries.search_points[site])
    if not 0 < closest < np.inf:
        return False
    wanted = rules.neighbors + rules.neighbors // 2
    enlist_around(cells, rules, pool, queries, site, integer(ANY_SLICE), rules.reach + closest, wanted)
    for entry in range(len(rules.cross)):
        slot, row = rules.cross[entry, 0], rules.cross[entry, 1]
        if pool.size[0] >= rules.candidates:
            break
        if slot < pool.sites.size[0] and row < len(offsets) - 1 and not np.isnan(offsets[row, 0]):
            propose(pool, slot, enlist(pool.slices, row, offsets))
    start_ranking(model, rules, pool, ranking, queries.site_points[site], offsets[-1], 0.0)
    _drop_unrelated(cells, rules, queries.search_points[site], pool, ranking)
    return True


@compiled_loop
def search_each(
    model: Separable, cells: Cells, rules: Rules, queries: Queries, pool: Pool, ranking: Ranking, picks: Picks
) -> None:
    """Rank the valid cells around each undecided target."""
    model, cells, rules, queries = reference(model), reference(cells), reference(rules), reference(queries)
    pool, ranking = reference(pool), reference(ranking)
    for target in range(len(queries.sites)):
        if picks.counts[target] != UNDECIDED:
            continue
        site, slice_, count = queries.sites[target], queries.slices[target], 0
        closest = _gather_candidates(cells, rules, queries, site, slice_, pool)
        if closest < np.inf:
            seeds = rules.seeds if closest == 0 else 0
            _assign_sectors(cells, rules, queries.coordinates[site], pool, ranking)
            start_ranking(
                model, rules, pool, ranking, queries.site_points[site], queries.slice_points[slice_], NOISE
            )
            if rules.informative:
                _drop_unrelated(cells, rules, queries.search_points[site], pool, ranking)
            while count < rules.neighbors and pick_next(model, rules, pool, ranking, seeds):
                picks.sites[target, count] = pool.sites.indices[pool.site_slots[ranking.order[count]]]
                picks.slices[target, count] = pool.slices.indices[pool.slice_slots[ranking.order[count]]]
                count += 1
        picks.counts[target] = count


@compiled_inner
def _gather_candidates(
    cells: Cells, rules: Rules, queries: Queries, site: int, slice_: int, pool: Pool
) -> float:
    """Fill the pool. Returns the distance to the closest site: infinite if nothing is in reach."""
    closest = enlist_closest(cells, rules, pool, queries.search_points[site])
    walk_lines(cells, rules, pool, queries.positions[slice_])
    home = slice_at(cells, rules, pool, integer(0))
    if closest == np.inf or home < 0:
        return np.inf
    hidden = rules.skip_own and closest == 0 and cells.valid[home, pool.sites.indices[0]]
    for line in range(len(cells.lengths)):
        hidden = hidden and cells.lines[line, pool.walks[line, 0]] == queries.positions[slice_, line]
    if hidden:
        cells.valid[home, pool.sites.indices[0]] = False
    propose_all(cells, rules, pool, queries, site, rules.reach + closest)
    if hidden:
        cells.valid[home, pool.sites.indices[0]] = True
    return closest


@compiled_inner
def _drop_unrelated(cells: Cells, rules: Rules, origin: np.ndarray, pool: Pool, ranking: Ranking) -> None:
    """Rule out the candidates beyond the nearest sites that the model does not relate to the target.

    They would be picked to estimate the mean, which is the same only near a target.
    """
    if pool.probed_beyond[0] == np.inf:
        return
    for i in range(pool.size[0]):
        point, squared = cells.tree.points[pool.sites.indices[pool.site_slots[i]]], 0.0
        for column in range(len(origin)):
            squared += (point[column] - origin[column]) ** 2
        if (
            squared > pool.probed_beyond[0] * (1 + 1e-6)
            and abs(ranking.covariance[i] - rules.mean_variance) < _RELATED
        ):
            ranking.variance[i] = np.inf


@compiled_inner
def _assign_sectors(cells: Cells, rules: Rules, origin: np.ndarray, pool: Pool, ranking: Ranking) -> None:
    for i in range(pool.size[0] if rules.per_sector > 0 else 0):
        site, sector = pool.sites.indices[pool.site_slots[i]], 0
        for column in range(len(rules.periods)):
            offset = cells.coordinates[site, column] - origin[column]
            sector = 2 * sector + ((offset >= 0) != (abs(offset) > rules.periods[column] / 2))
        ranking.sectors[i] = sector
