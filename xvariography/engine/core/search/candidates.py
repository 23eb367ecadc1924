"""Candidates for one target, spread over sites, slices, directions and scales."""

import numpy as np

from xvariography._jit.decorators import compiled_inner, integer
from xvariography.engine.core.search.bridges import BRIDGED, bridge_cells
from xvariography.engine.core.search.state import Cells, Pool, Queries, Roster, Rules
from xvariography.engine.core.search.tree import nearest

ANY_SLICE = -1
PROBE_RINGS = (1.0, 2.5, 6.0)  # multiples of the radius that holds the nearest sites
PER_PROBE = 2
CLOSEST = 5  # The closest sites are tried in other slices, even if they have no value in the target's.


@compiled_inner
def clear(pool: Pool) -> None:
    """Empty the pool."""
    for i in range(pool.size[0]):
        pool.taken[pool.slice_slots[i], pool.site_slots[i]] = False
    pool.size[0], pool.probed_beyond[0] = 0, np.inf
    for roster in (pool.sites, pool.slices):
        for slot in range(roster.size[0]):
            roster.slots[roster.indices[slot]] = -1
        roster.size[0] = 0


@compiled_inner
def enlist(roster: Roster, index: int, points: np.ndarray) -> int:
    """The slot of a site or slice, new if need be; -1 if there is no room."""
    slot = roster.slots[index]
    if slot < 0 and roster.size[0] < len(roster.indices):
        slot = roster.slots[index] = roster.size[0]
        roster.indices[slot] = index
        roster.size[0] += 1
        for column in range(points.shape[1]):
            roster.points[column, slot] = points[index, column]
    return slot


@compiled_inner
def propose(pool: Pool, site_slot: int, slice_slot: int) -> None:
    """Make a cell a candidate, if it is not one and there is room."""
    count = pool.size[0]
    if (
        site_slot >= 0
        and slice_slot >= 0
        and count < len(pool.site_slots)
        and not pool.taken[slice_slot, site_slot]
    ):
        pool.taken[slice_slot, site_slot] = True
        pool.site_slots[count], pool.slice_slots[count] = site_slot, slice_slot
        pool.size[0] += 1


@compiled_inner
def find(
    cells: Cells, pool: Pool, slice_: int, query: np.ndarray, origin: np.ndarray, radius: float, wanted: int
) -> int:
    """The nearest sites that are valid in a slice, or all sites for `ANY_SLICE`, into `pool.found`."""
    valid = cells.everywhere if slice_ < 0 else cells.valid[slice_]
    occupied = cells.everywhere if slice_ < 0 else cells.occupied[slice_]
    return nearest(cells.tree, valid, occupied, query, origin, radius, wanted, pool.found)


@compiled_inner
def enlist_closest(cells: Cells, rules: Rules, pool: Pool, origin: np.ndarray) -> float:
    """Start a pool with the closest sites. Returns the distance to the first, or infinity."""
    clear(pool)
    count = find(cells, pool, integer(ANY_SLICE), origin, origin, np.inf, integer(CLOSEST))
    if count == 0:
        return np.inf
    closest = np.sqrt(pool.found.squared[0])
    for i in range(count):
        if np.sqrt(pool.found.squared[i]) <= rules.reach + closest:
            enlist(pool.sites, integer(pool.found.sites[i]), cells.site_points)
    return closest


@compiled_inner
def enlist_around(
    cells: Cells,
    rules: Rules,
    pool: Pool,
    queries: Queries,
    site: int,
    slice_: int,
    reach: float,
    wanted: int,
) -> int:
    """Enlist the nearest valid sites and, if they lie to one side, others in every direction."""
    origin, found = queries.search_points[site], pool.found
    count = find(cells, pool, slice_, origin, origin, reach, wanted)
    probed = 0
    if count == wanted and (
        rules.per_sector > 0 or (rules.informative and _lopsided(cells, pool, origin, count))
    ):
        pool.probed_beyond[0] = found.squared[count - 1]
        probed = _probe(
            cells, pool, slice_, origin, queries.directions[site], np.sqrt(found.squared[count - 1]), reach
        )
        find(cells, pool, slice_, origin, origin, reach, wanted)
    for i in range(max(count, probed)):
        if i < count:
            enlist(pool.sites, integer(found.sites[i]), cells.site_points)
        if i < probed:
            enlist(pool.sites, pool.probed[i], cells.site_points)
    return count


@compiled_inner
def _lopsided(cells: Cells, pool: Pool, origin: np.ndarray, count: int) -> bool:
    """Whether the sites found lie mostly to one side of the target, or leave a hole around it."""
    offset = 0.0
    for column in range(len(origin)):
        total = 0.0
        for i in range(count):
            total += cells.tree.points[pool.found.sites[i], column] - origin[column]
        offset += (total / count) ** 2
    outer = pool.found.squared[count - 1]
    return offset > 0.09 * outer or pool.found.squared[0] > 0.2 * outer


@compiled_inner
def _probe(
    cells: Cells,
    pool: Pool,
    slice_: int,
    origin: np.ndarray,
    directions: np.ndarray,
    radius: float,
    reach: float,
) -> int:
    """The valid sites nearest to points on rings around the target: in a gap, its far edges."""
    total = 0
    for ring in PROBE_RINGS:
        distance = min(ring * radius, 0.75 * reach)
        within = min(reach - distance, distance)  # inside the reach, so that the chunking cannot matter
        for direction in range(len(directions)):
            for column in range(len(origin)):
                pool.probe[column] = origin[column] + distance * directions[direction, column]
            count = find(cells, pool, slice_, pool.probe, origin, within, integer(PER_PROBE))
            for i in range(count):
                pool.probed[total + i] = pool.found.sites[i]
            total += count
    return total


@compiled_inner
def walk_lines(cells: Cells, rules: Rules, pool: Pool, positions: np.ndarray) -> None:
    """List the indices along each line: the nearest, then on either side in turn, and -1 out of reach."""
    for line in range(len(positions)):
        known, at, walk, length = cells.lines[line], positions[line], pool.walks[line], cells.lengths[line]
        home, above = 0, length
        while above - home > 1:
            middle = (above + home) // 2
            home, above = (middle, above) if known[middle] <= at else (home, middle)
        if above < length and (known[above] - at) * (1 + 1e-9) < at - known[home]:
            home = above
        side = 1 if at > known[home] else -1
        for rank in range(len(walk)):
            steps = (rank + 1) // 2
            index = home + (side if rank % 2 else -side) * steps
            near = steps <= rules.line_reach[line] and 0 <= index < length
            walk[rank] = index if near and abs(known[index] - at) < rules.line_radius[line] else -1


@compiled_inner
def slice_at(cells: Cells, rules: Rules, pool: Pool, row: int) -> int:
    """The slice in a row of the template, or -1 if it is out of reach."""
    slice_ = 0
    for line in range(len(cells.lengths)):
        index = pool.walks[line, rules.template[row, line]]
        if index < 0:
            return -1
        slice_ = slice_ * cells.lengths[line] + index
    return slice_


@compiled_inner
def propose_all(cells: Cells, rules: Rules, pool: Pool, queries: Queries, site: int, reach: float) -> None:
    """Fill the pool with valid cells, once the closest sites are in it and the lines are walked."""
    origin, lined = queries.search_points[site], len(cells.lengths) > 0
    home = slice_at(cells, rules, pool, integer(0))
    wanted = rules.neighbors + CLOSEST if lined else rules.candidates // 2
    if 2 * enlist_around(cells, rules, pool, queries, site, home, reach, wanted) < wanted and lined:
        enlist_around(cells, rules, pool, queries, site, integer(ANY_SLICE), reach, wanted)
    for entry in range(len(rules.cross)):
        if pool.size[0] >= rules.candidates:
            break
        if rules.cross[entry, 0] < pool.sites.size[0]:
            _propose_valid(
                cells, pool, rules.cross[entry, 0], slice_at(cells, rules, pool, rules.cross[entry, 1])
            )
    _propose_own_record(cells, rules, pool, home)
    if rules.bridge_reach:
        _propose_bridges(cells, rules, pool, origin, home, reach)
    for row in range(len(rules.template)):  # slices that hold other sites, as the swaths of a satellite do
        slice_, short = slice_at(cells, rules, pool, row), pool.size[0] < 2 * rules.neighbors
        if row > 2 * len(cells.lengths) and not short:
            break
        if slice_ >= 0 and (short or not cells.valid[slice_, pool.sites.indices[0]]):
            for i in range(find(cells, pool, slice_, origin, origin, reach, rules.neighbors if short else 8)):
                _propose_valid(
                    cells, pool, enlist(pool.sites, integer(pool.found.sites[i]), cells.site_points), slice_
                )


@compiled_inner
def _propose_valid(cells: Cells, pool: Pool, slot: int, slice_: int) -> None:
    if slot >= 0 and slice_ >= 0 and cells.valid[slice_, pool.sites.indices[slot]]:
        propose(pool, slot, enlist(pool.slices, slice_, cells.slice_points))


@compiled_inner
def _propose_bridges(
    cells: Cells, rules: Rules, pool: Pool, origin: np.ndarray, home: int, reach: float
) -> None:
    count, bridges = (
        find(cells, pool, integer(ANY_SLICE), origin, origin, reach, integer(BRIDGED)),
        pool.bridges,
    )
    for i in range(bridge_cells(cells.valid, pool.found.sites, count, home, rules.bridge_reach, bridges)):
        _propose_valid(
            cells, pool, enlist(pool.sites, bridges.cells[i, 0], cells.site_points), bridges.cells[i, 1]
        )


@compiled_inner
def _propose_own_record(cells: Cells, rules: Rules, pool: Pool, home: int) -> None:
    """The slices on either side in which the closest site has a value, with its neighbours in them."""
    stride, closest = 1, pool.sites.indices[0]
    for line in range(len(cells.lengths) - 1, -1, -1):
        walk, before, after = pool.walks[line], 0, 0
        for rank in range(1, len(walk)):
            if before + after == 4:
                break
            slice_, earlier = home + (walk[rank] - walk[0]) * stride, walk[rank] < walk[0]
            seen = before if earlier else after
            if walk[rank] >= 0 and seen < 2 and cells.valid[slice_, closest]:
                before, after = before + earlier, after + (not earlier)
                for slot in range(min(pool.sites.size[0], 1 + rules.neighbors // (3 + 5 * seen))):
                    _propose_valid(cells, pool, slot, slice_)
        stride *= cells.lengths[line]
