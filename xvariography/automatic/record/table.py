"""A source seen as a table of times by fixed stations, and the cells of a target in that table."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from xvariography.geometry.axes import HORIZONTAL_ROLES, Axis
from xvariography.geometry.embedding import embed_axes
from xvariography.geometry.observations import Layout

_SAME_TIME = 1e-7  # of the time axis's unit
_SAME_PLACE = 2e-7  # of the size of the coordinates, which is what single precision loses


@dataclass(frozen=True, eq=False)
class Table:
    """The rows are the source's times in increasing order, and the columns its stations as they come.

    `order` is each row's index in the source.
    """

    layout: Layout
    time: Axis
    site_axes: tuple[Axis, ...]
    order: np.ndarray

    @classmethod
    def of(cls, layout: Layout) -> "Table | None":
        """None unless the source has one dimension of stations, one of distinct times, and no other."""
        factors = [factor for factor in layout.factors if factor.dims]
        times = [
            f
            for f in factors
            if len(f.axes) == 1 and (f.axes[0].roles == ("time",) or f.axes[0].name == "time")
        ]
        if len(times) != 1 or len(factors) != 2 or sum(size > 1 for size in layout.shape) != 2:
            return None
        time = times[0].axes[0]
        steps = layout.coordinates[time.coordinates[0]].ravel()
        if len(np.unique(steps)) < len(steps):
            return None
        return cls(layout, time, next(f.axes for f in factors if f is not times[0]), np.argsort(steps))

    def on(self, part: Layout) -> "Table":
        """The table of some of the source's times."""
        return replace(
            self, layout=part, order=np.argsort(part.coordinates[self.time.coordinates[0]].ravel())
        )

    @property
    def time_dim(self) -> str:
        """The name of the dimension of times."""
        return self.layout.dims_of(self.time)[0]

    @property
    def times(self) -> np.ndarray:
        """Of the rows."""
        return self.layout.coordinates[self.time.coordinates[0]].ravel()[self.order]

    @property
    def places(self) -> np.ndarray:
        """What tells the stations apart, shaped (stations, any)."""
        places = embed_axes(self.site_axes, self.layout.coordinates)
        return places.reshape(-1, places.shape[-1])

    @property
    def points(self) -> np.ndarray:
        """The stations' positions for measuring distances. Their heights play no part in that."""
        horizontal = tuple(axis for axis in self.site_axes if HORIZONTAL_ROLES.intersection(axis.roles))
        points = embed_axes(horizontal or self.site_axes[:1], self.layout.coordinates)
        return points.reshape(-1, points.shape[-1])

    def arranged(self, array: np.ndarray) -> np.ndarray:
        """An array with the source's dimensions and any number of its times, as (times, stations)."""
        moved = np.moveaxis(array, self.layout.dims.index(self.time_dim), 0)
        return moved.reshape(len(moved), -1)

    def in_layout(self, cells: np.ndarray) -> np.ndarray:
        """An array shaped (rows, columns), with the dimensions and order of the source."""
        position, shape = self.layout.dims.index(self.time_dim), list(self.layout.shape)
        shape.insert(0, shape.pop(position))
        return np.moveaxis(cells[np.argsort(self.order)].reshape(shape), 0, position)

    def rows_of(self, target: Layout) -> np.ndarray:
        """The row of each target cell, or -1, in an array that broadcasts to the target."""
        times, wanted = self.times, target.coordinates[self.time.coordinates[0]]
        rows = np.minimum(np.searchsorted(times, wanted - _SAME_TIME), len(times) - 1)
        return np.where(np.abs(times[rows] - wanted) <= _SAME_TIME, rows, -1)

    def stations_of(self, target: Layout, places: np.ndarray) -> np.ndarray:
        """Which of `places` each target cell lies at, or -1, in an array that broadcasts to the target."""
        wanted = embed_axes(self.site_axes, target.coordinates)
        if wanted.shape[-1] != places.shape[1]:
            return np.full(wanted.shape[:-1], -1)
        tolerance = _SAME_PLACE * np.abs(places).max()
        distances, nearest = KDTree(places).query(wanted, distance_upper_bound=2 * tolerance + 1e-100)
        return np.where(distances <= tolerance, nearest, -1)
