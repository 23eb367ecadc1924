"""Which targets tiles can serve, and what the compiled code needs to know of each tile's place."""

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.targets import Targets
from xvariography.engine.core.tiles.state import SiteGrid, TilePlaces
from xvariography.engine.core.tiles.tiling import Tiling

_STATIONS = 192  # that are listed for a tile
_CROWDED = 140  # stations inside a tile. They would not all be among its neighbours.
_NO_RASTER = SiteGrid(
    np.empty((0, 0), np.int32), np.empty(0, int), np.empty(0, int), False, np.empty((0, 0)), np.empty((0, 0))
)


class GridPlaces:
    """Tiles serve the gaps of a grid."""

    def __init__(self, setup: Setup, tiling: Tiling, nearby: Nearby) -> None:
        self._arrangement, self._tiling, self._nearby = setup.arrangement, tiling, nearby
        cells = [
            ruler.cells(own) for ruler, own in zip(tiling.rulers, nearby.sites.coordinates.T, strict=True)
        ]
        numbers = np.flatnonzero((cells[0] >= 0) & (cells[1] >= 0))  # A pole may lie in no column.
        local = []
        for ruler, own in zip(tiling.rulers, cells, strict=True):
            used = np.bincount(own[numbers], minlength=len(ruler.positions)) > 0
            local.append(np.where(used, np.cumsum(used) - 1, -1))
        sites = np.full([own.max() + 2 for own in local], -1, dtype=np.int32)
        sites[local[0][cells[0][numbers]], local[1][cells[1][numbers]]] = numbers
        shape = np.array([(ruler.half_width, ruler.ramp) for ruler in tiling.rulers])
        self.raster = SiteGrid(
            sites, local[0], local[1], tiling.rulers[1].turn > 0, nearby.sites.search.points, shape
        )

    def served(
        self, targets: Targets, columns: list[np.ndarray], sites: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Which targets lie in a gap, and the places of their sites along the rulers."""
        raster, nearby = self.raster, self._nearby
        cells = [ruler.cells(own) for ruler, own in zip(self._tiling.rulers, columns, strict=True)]
        site = np.where(
            (cells[0] < 0) | (cells[1] < 0), -1, raster.sites[raster.rows[cells[0]], raster.columns[cells[1]]]
        )
        slice_ = np.zeros(len(targets.positions), np.int64)
        on_lines = np.ones(len(targets.positions), np.bool_)
        for line, positions in zip(nearby.lines, targets.positions.T, strict=True):
            index = np.minimum(np.searchsorted(line, positions), len(line) - 1)
            slice_, on_lines = slice_ * len(line) + index, on_lines & (line[index] == positions)
        valid = nearby.valid[targets.members, slice_[targets.slices], site[sites]]
        return (site[sites] >= 0) & on_lines[targets.slices] & ~valid, cells

    def places(self, middles: list[np.ndarray]) -> TilePlaces:
        """A chunk has all sites within reach of its targets. So a tile reaches less far, by its radius."""

        def points(*sides: int) -> np.ndarray:
            along = zip(self._tiling.rulers, middles, sides, strict=True)
            columns = [ruler.coordinates(middle + side * ruler.half_width) for ruler, middle, side in along]
            return self._arrangement.search_points({self._tiling.axis.name: columns})

        centers, reach = points(0, 0), self._arrangement.reach
        corners = (points(row, column) for row in (-1, 1) for column in (-1, 1))
        radii = 1.2 * np.max([np.linalg.norm(corner - centers, axis=1) for corner in corners], axis=0)
        reaches = np.where(3 * radii < reach, reach - radii, -1.0)
        return TilePlaces(np.column_stack(middles), centers, reaches, np.empty((0, 0), dtype=np.int64))


class NetworkPlaces:
    """Tiles serve the places between the stations of a network."""

    raster = _NO_RASTER

    def __init__(self, setup: Setup, tiling: Tiling, nearby: Nearby) -> None:
        self._tiling, self._stations = tiling, nearby.sites.coordinates[:, :2]
        self._tree = cKDTree(tiling.axis.embed(list(self._stations.T)))

    def served(
        self, targets: Targets, columns: list[np.ndarray], sites: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Which targets lie at no station, and the places of their sites along the rulers."""
        at_station = np.isin(columns[0] + 1j * columns[1], self._stations[:, 0] + 1j * self._stations[:, 1])
        return ~at_station[sites], columns

    def places(self, middles: list[np.ndarray]) -> TilePlaces:
        """The stations around each tile."""
        centers = self._tiling.axis.embed(middles)
        stations = self._tree.query(centers, np.arange(min(_STATIONS, self._tree.n)) + 1)[1]
        inside = np.ones(stations.shape, dtype=np.bool_)
        for ruler, middle, own in zip(self._tiling.rulers, middles, self._stations.T, strict=True):
            offsets = own[stations] - middle[:, None]
            inside &= np.abs((offsets + 180) % 360 - 180 if ruler.turn else offsets) < ruler.half_width
        reaches = np.where(inside.sum(axis=1) < _CROWDED, np.inf, -1.0)
        return TilePlaces(
            np.empty((0, 2)), np.empty((0, 0)), reaches, np.ascontiguousarray(stations, dtype=np.int64)
        )
