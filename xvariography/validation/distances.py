"""Hold values out as far from the rest as a map's cells lie from the data, so that their score is the map's.

Some cells of the map are drawn at random. For each, the nearest value that is still free is held out, with
all others that would be nearer to it than the data are to the cell. This follows the nearest neighbour
distance matching of Milà et al. (2022).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.core.arrangement import Arrangement
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.nearby import numbered_nearby
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.holdout.cells import held_out_setup
from xvariography.models.base import Model

_HELD_OUT = 500  # values, which give an RMSE to within about 5%
_DRAWN = 20_000  # cells of the map, among which to find so many that have no value
_APART = 4.0  # Values that lie so many times their distances apart are held out together.


class _Gap(NamedTuple):
    """How far a cell lies from the nearest value in its slice, at any time, and along each line."""

    in_slice: float
    ever: float
    lags: tuple[float, ...]


class _Held(NamedTuple):
    row: int  # of the members and slices
    site: int
    gap: _Gap


class Matcher:
    """The observations as rows by sites, with distances as the model measures them."""

    def __init__(self, known: Known, model: Model) -> None:
        setup = held_out_setup(known.layout, model)
        nearby = numbered_nearby(setup, known)
        self._arrangement, self._shape = setup.arrangement, known.layout.shape
        self._points, self._positions = nearby.sites.search.points, nearby.slice_positions
        self._valid, self._cells = (
            array.reshape(-1, len(self._points)) for array in (nearby.valid, nearby.fields[1])
        )
        self._tree = cache(self._tree_of)

    def groups(
        self, target: Layout, mask: np.ndarray | None, generator: np.random.Generator
    ) -> list[list[_Held]]:
        """The values to hold out for a map's cells where `mask` is true, in groups to hide together."""
        groups: list[list[_Held]] = []
        for held in self._matched(target, mask, generator):
            group = next((own for own in groups if not any(self._clash(held, other) for other in own)), None)
            if group is None:
                groups.append(group := [])
            group.append(held)
        return groups

    def cells(self, group: list[_Held]) -> tuple[np.ndarray, np.ndarray]:
        """Which cells of the source to hide for a group, and which of those to score."""
        hidden, scored = np.zeros((2, *self._shape), dtype=np.bool_)
        for held in group:
            hidden.flat[self._hidden(held)] = scored.flat[int(self._cells[held.row, held.site])] = True
        return hidden | scored, scored

    def _matched(
        self, target: Layout, mask: np.ndarray | None, generator: np.random.Generator
    ) -> list[_Held]:
        """The most isolated values get the widest gaps, since hiding can only widen one."""
        cells: list[tuple[int, int]] = []
        gaps, free = [], self._valid.copy()
        rows, most = np.flatnonzero(free.any(axis=1)), min(_HELD_OUT, np.count_nonzero(free))
        for point, position in zip(*_drawn(self._arrangement, target, mask, generator), strict=True):
            row, gap = self._gap(point, position, generator.choice(rows) // len(self._positions))
            if gap.in_slice > 0 or any(gap.lags):
                row = row if free[row].any() else generator.choice(np.flatnonzero(free.any(axis=1)))
                sites, tree = self._tree(row)
                nearest = sites[tree.query(point, np.arange(min(len(sites), len(cells) + 1)) + 1)[1]]
                site = nearest[free[row, nearest].argmax()]
                free[row, site] = False
                cells.append((row, site))
                gaps.append(gap)
            if len(cells) == most:
                break
        if not cells:
            raise XVariographyError("like= has no cell without a value, so there is no gap to imitate.")
        cells.sort(key=lambda cell: self._tree(cell[0])[1].query(self._points[cell[1]], [2])[0][0])
        return [_Held(*cell, gap) for cell, gap in zip(cells, sorted(gaps), strict=True)]

    def _gap(self, point: np.ndarray, position: np.ndarray, member: int) -> tuple[int, _Gap]:
        """The row that is nearest to a cell of the map, and the cell's gap."""
        offsets = np.abs(self._positions - position)
        row = int(member * len(offsets) + np.argmin(offsets.sum(axis=1)))
        in_slice, ever = (float(self._tree(own)[1].query(point)[0]) for own in (row, None))
        return row, _Gap(in_slice, ever, tuple(offsets[row % len(offsets)]))

    def _tree_of(self, row: int | None) -> tuple[np.ndarray, cKDTree]:
        """The sites that have a value in a row, or in any, and their tree."""
        sites = np.flatnonzero(self._valid.any(axis=0) if row is None else self._valid[row])
        return sites, cKDTree(self._points[sites], balanced_tree=False)

    def _clash(self, one: _Held, other: _Held) -> bool:
        """Whether hiding the surroundings of one value would be felt by the other."""
        if one.row // len(self._positions) != other.row // len(self._positions):
            return False
        if any(np.isinf(held.gap.in_slice) or any(held.gap.lags) for held in (one, other)):
            return (
                one.row != other.row
                or one.gap.lags != other.gap.lags
                or max(one.gap.ever, other.gap.ever) > 0
            )
        distance = np.linalg.norm(self._points[one.site] - self._points[other.site])
        return bool(distance < _APART * max(one.gap.in_slice, other.gap.in_slice))

    def _hidden(self, held: _Held) -> np.ndarray:
        """The flat indices of the cells that make its gap."""
        slices = len(self._positions)
        rows, home = held.row // slices * slices + np.arange(slices), held.row % slices
        offsets = np.abs(self._positions - self._positions[home])
        # Between or beyond the slices, the nearest one that is left lies about as far off.
        near = [
            offsets[:, n] < _radius(np.unique(offsets[:, n]), lag)
            for n, lag in enumerate(held.gap.lags)
            if lag
        ]
        parts = [
            self._cells[held.row, self._ball(held.row, held.site, held.gap.in_slice)],
            self._cells[np.ix_(rows, self._ball(None, held.site, held.gap.ever))],
            *(self._cells[rows[own]] for own in near),
        ]
        cells = np.concatenate(parts, axis=None)
        return cells[~np.isnan(cells)].astype(np.int64)

    def _ball(self, row: int | None, site: int, distance: float) -> np.ndarray:
        """The sites to hide around one, so that the nearest that is left lies at about this distance."""
        sites, tree = self._tree(row)
        if distance == 0 or np.isinf(distance):
            return sites if distance else sites[:0]
        count = min(len(tree.query_ball_point(self._points[site], distance)) + 1, len(sites))
        distances, nearest = tree.query(self._points[site], np.arange(count) + 1)
        return np.asarray(sites[nearest[distances < _radius(distances, distance)]])


def _radius(distances: np.ndarray, wanted: float) -> float:
    """Just short of the positive distance that is nearest to the one wanted."""
    others = distances[distances > 0]
    return float(others[np.argmin(np.abs(others - wanted))]) * (1 - 1e-9) if len(others) else np.inf


def _drawn(
    arrangement: Arrangement, target: Layout, mask: np.ndarray | None, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Random cells of a map: their sites in the search space, and their positions along the lines."""
    if mask is None:
        index = tuple(generator.integers(size, size=_DRAWN) for size in target.shape)
    else:
        cells = np.flatnonzero(np.broadcast_to(mask, target.shape))
        index = np.unravel_index(generator.choice(cells, _DRAWN if len(cells) else 0), target.shape)
    columns = {name: np.broadcast_to(own, target.shape)[index] for name, own in target.coordinates.items()}
    listed = Layout(("cell",), (len(index[0]),), target.axes, columns)
    points = arrangement.search_points(arrangement.site_columns(listed, ("cell",)))
    along = [columns[line.axis.coordinates[0]] for line in arrangement.lines]
    positions = np.reshape(along, (len(along), len(points))).T
    placed = np.isfinite(np.hstack([points, positions])).all(axis=1)
    return points[placed], positions[placed]
