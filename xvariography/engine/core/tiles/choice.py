"""The neighbours that the targets of a tile share.

Each site has an *importance*, which falls with its distance from the targets. Its value in the tile's own
slice has that importance, and each further value of its record has a share of that of the one before.
The most important values are picked. So near sites give many slices, and far ones give one.
"""

import numpy as np

from xvariography._jit.decorators import compiled_inner, integer
from xvariography._jit.primitives import LANES, add_product, load, spread, store
from xvariography.engine.core.search.bridges import bridge_cells
from xvariography.engine.core.tiles.state import Choice, SiteGrid, TilePlaces

WINDOW = 3 * LANES  # cells each way: a tile, and a margin around it
GRADES = 256  # Importance is sorted in grades, eight to each factor of two.
_LEAST_WEIGHT = 2.5  # Gaps that count for less in their tile get neighbours as if they counted this much.
_LONGEST_RAY = 150  # cells
_RAY = 0.15  # A cell that a ray meets has this importance per gap of the tile, divided by its distance.
BEHIND = (0.08, 0.4)  # The ray then goes on by these shares of its length, to one more cell each time.
_BEHIND_SHARE = 0.3  # of the importance of the one before
_STATION, _NEAREST_RANK = 1e5, 6.0  # A station's importance is the first / (its rank + the second)⁴.
_FAR_EVERY = 10  # One station in so many is taken even from afar. Then adjacent tiles agree on broad trends.
_BRIDGE_GRADE = GRADES - 17  # four times the least importance
_IDLE_RANK = 0.3  # what a station without a value adds to the rank of the next
_PER_MISSING = 0.88  # the share of its importance that a site keeps past a slice in which it has no value


@compiled_inner
def list_around_gaps(
    valid: np.ndarray, raster: SiteGrid, places: TilePlaces, place: int, choice: Choice
) -> None:
    """List the sites of a grid that lie near a tile's gaps. `valid` is that of the tile's slice.

    Rays from the gaps' centre find the far edges of a wide gap. The cells behind an edge show its slope.
    """
    window, middle = choice.window, places.middles[place]
    top, left = int(middle[0]) - WINDOW // 2 + 1, int(middle[1]) - WINDOW // 2 + 1
    gaps, center_row, center_column = _weigh_window(
        valid, raster, middle[0] - top, middle[1] - left, top, left, choice
    )
    boost = max(_LEAST_WEIGHT / gaps, 1.0)
    for ray in range(len(choice.rays) if gaps > 0 else 0):
        distance, importance, hits = 1.0, 0.0, 0
        while distance < _LONGEST_RAY:
            i = int(np.floor(center_row + distance * choice.rays[ray, 0] + 0.5))
            j = int(np.floor(center_column + distance * choice.rays[ray, 1] + 0.5))
            site = _site_at(raster, top + i, left + j)
            if site < 0 or not (valid[site] and _in_reach(raster, places, place, site)):
                distance += 1.0
                continue
            importance = (
                importance * _BEHIND_SHARE if hits else max(_RAY * gaps / (distance + 2), choice.least)
            )
            if 0 <= i < WINDOW and 0 <= j < WINDOW:
                window[i, j] = max(window[i, j], importance)
            else:
                _list(site, boost * importance, choice)
            distance += max(1.0, BEHIND[hits] * distance) if hits < len(BEHIND) else np.inf
            hits += 1
    for i in range(WINDOW):
        for j in range(WINDOW):
            site = _site_at(raster, top + i, left + j) if boost * window[i, j] >= choice.least else -1
            if site >= 0 and _in_reach(raster, places, place, site):
                _list(site, boost * window[i, j], choice)


@compiled_inner
def _weigh_window(
    valid: np.ndarray, raster: SiteGrid, row: float, column: float, top: int, left: int, choice: Choice
) -> tuple[float, float, float]:
    """Let each gap of the tile whose middle is at this row and column of the window add to the importance.

    Returns the sum of the gaps' weights in the tile, and the row and the column of their centre.
    """
    window, shape, total, rows, columns = choice.window, raster.shape, 0.0, 0.0, 0.0
    for at in range(0, WINDOW * WINDOW, LANES):
        store(window, at, spread(0.0))
    for i in range(WINDOW):
        along = min((shape[0, 0] - abs(i - row)) / shape[0, 1], 1.0)
        for j in range(WINDOW if along > 0 else 0):
            weight = along * min((shape[1, 0] - abs(j - column)) / shape[1, 1], 1.0)
            site = _site_at(raster, top + i, left + j) if weight > 0 else -1
            if site < 0 or valid[site]:
                continue
            total, rows, columns = total + weight, rows + weight * i, columns + weight * j
            for other in range(WINDOW):
                start = (WINDOW + other - i) * 2 * WINDOW + WINDOW - j
                for offset in range(0, WINDOW, LANES):
                    at, falloff = other * WINDOW + offset, load(choice.falloff, start + offset)
                    store(window, at, add_product(load(window, at), spread(weight), falloff))
    return total, rows / total, columns / total


@compiled_inner
def _site_at(raster: SiteGrid, row: int, column: int) -> int:
    if raster.wraps and not 0 <= column < len(raster.columns):
        column %= len(raster.columns)
    if 0 <= row < len(raster.rows) and 0 <= column < len(raster.columns):
        return integer(raster.sites[raster.rows[row], raster.columns[column]])
    return -1


@compiled_inner
def _in_reach(raster: SiteGrid, places: TilePlaces, place: int, site: int) -> bool:
    """Whether every chunk that holds a part of the tile is sure to have a site."""
    squared = 0.0
    for column in range(raster.points.shape[1]):
        squared += (raster.points[site, column] - places.centers[place, column]) ** 2
    return squared <= places.reaches[place] * places.reaches[place]


@compiled_inner
def _list(site: int, importance: float, choice: Choice) -> None:
    if not choice.marks[site]:
        choice.listed[choice.size[0]], choice.importance[choice.size[0]] = site, importance
        choice.marks[site] = True
        choice.size[0] += 1


@compiled_inner
def list_stations(valid: np.ndarray, stations: np.ndarray, choice: Choice) -> None:
    """List the stations near a tile. One without a value in its slice counts as if it had given that."""
    rank = _NEAREST_RANK
    for i in range(len(stations)):
        choice.listed[i] = stations[i]
        choice.importance[i] = (
            _STATION / (rank * rank * rank * rank) * (1.0 if valid[stations[i]] else choice.share)
        )
        if stations[i] % _FAR_EVERY == 0:
            choice.importance[i] = max(choice.importance[i], choice.least)
        rank += 1.0 if valid[stations[i]] else _IDLE_RANK
    choice.size[0] = len(stations)


@compiled_inner
def _logarithm(number: float) -> int:
    """Roughly eight times the binary logarithm, plus a constant: a positive float's leading bits."""
    return int(np.float64(number).view(np.int64)) >> 49


@compiled_inner
def _propose_bridges(valid: np.ndarray, home: int, count: int, choice: Choice) -> int:
    """Add the nearest stations' values in each bridge to the `count` proposed cells, and count them all."""
    proposed, cells, before = choice.proposed, choice.bridges.cells, count
    for i in range(
        bridge_cells(valid, choice.listed, choice.size[0], home, choice.bridge_reach, choice.bridges)
    ):
        fresh = count < len(proposed)
        for other in range(before):
            fresh = fresh and not (proposed[other, 1] == cells[i, 1] and proposed[other, 0] == cells[i, 0])
        if fresh:
            proposed[count, 0], proposed[count, 1], proposed[count, 2] = (
                cells[i, 0],
                cells[i, 1],
                _BRIDGE_GRADE,
            )
            choice.grades[_BRIDGE_GRADE + 1] += 1
            count += 1
    return count


@compiled_inner
def pick(valid: np.ndarray, around: np.ndarray, choice: Choice) -> int:
    """Pick among the values of the listed sites in the slices `around` a job, and empty the list."""
    proposed, grades, count = choice.proposed, choice.grades, 0
    lowest = _logarithm(choice.least)
    for grade in range(len(grades)):
        grades[grade] = 0
    for i in range(choice.size[0]):
        site, importance = choice.listed[i], choice.importance[i]
        choice.marks[site] = False
        for row in range(len(around)):
            if importance < choice.least or count == len(proposed):
                break
            if around[row] >= 0 and valid[around[row], site]:
                grade = max(GRADES - 1 - (_logarithm(importance) - lowest), 0)
                proposed[count, 0], proposed[count, 1], proposed[count, 2] = site, around[row], grade
                grades[grade + 1] += 1
                count += 1
                importance *= choice.share
            else:
                importance *= _PER_MISSING
    if choice.bridge_reach:
        count = _propose_bridges(valid, around[0], count, choice)
    for grade in range(GRADES):  # a counting sort
        grades[grade + 1] += grades[grade]
    for i in range(count):
        rank = grades[proposed[i, 2]]
        grades[proposed[i, 2]] += 1
        if rank < len(choice.picks):
            choice.picks[rank, 0], choice.picks[rank, 1] = proposed[i, 0], proposed[i, 1]
    choice.size[0] = 0
    return min(count, len(choice.picks))
