"""The source cells within reach of a chunk of targets, from coordinates alone."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.core.arrangement import Arrangement, Line, dims_of
from xvariography.engine.core.arrays import take
from xvariography.geometry.observations import Layout

Runs = tuple[tuple[int, int], ...]  # ranges of indices along one dimension
Region = tuple[tuple[str, Runs], ...]

_TILES = 4_096


class Reach:
    """Finds regions of a source, and remembers them, since many chunks share their sites or slices."""

    def __init__(
        self,
        arrangement: Arrangement,
        source: Layout,
        target: Layout,
        margin: float = 0.0,
        periods: Any = None,
    ) -> None:
        """A target extends by `margin` in the search space, and over `periods`: its bounds by coordinate."""
        self._margin, self._periods = margin, periods or {}
        self._arrangement, self._source, self._target = arrangement, source, target
        self._site_dims = dims_of(target, arrangement.site_axes)
        self._line_dims = [target.dims_of(line.axis) for line in arrangement.lines]
        self._positions = [source.coordinates[line.axis.coordinates[0]].ravel() for line in arrangement.lines]
        self._distinct = [np.unique(positions) for positions in self._positions]
        self._seen: dict[tuple[int, Region], Region] = {}
        if np.isfinite(arrangement.reach):
            self._tile_sites()

    def sites(self, chunk: Region) -> Region:
        """The region along the site dimensions."""
        part = tuple(item for item in chunk if item[0] in self._site_dims)
        if (-1, part) not in self._seen:
            self._seen[-1, part] = self._sites_near(part) if np.isfinite(self._arrangement.reach) else ()
        return self._seen[-1, part]

    def slices(self, chunk: Region) -> Region:
        """The region along the lines and the batch dimensions."""
        region = tuple(item for item in chunk if item[0] in self._arrangement.batch_dims)
        for number, line in enumerate(self._arrangement.lines):
            part = tuple(item for item in chunk if item[0] in self._line_dims[number])
            if (number, part) not in self._seen:
                self._seen[number, part] = ((line.dim, self._steps_near(number, line, part)),)
            region += self._seen[number, part]
        return region

    def _steps_near(self, number: int, line: Line, part: Region) -> Runs:
        wanted = self._target.select(as_index(part)).coordinates[line.axis.coordinates[0]]
        if bounds := self._periods.get(line.axis.coordinates[0]):
            wanted = np.append(*(take(bound, self._target.dims, as_index(part)) for bound in bounds))
        distinct = self._distinct[number]
        first, last = np.searchsorted(distinct, [wanted.min(), wanted.max()])
        low, high = distinct[np.clip([first - line.reach - 1, last + line.reach + 1], 0, len(distinct) - 1)]
        return as_runs((self._positions[number] >= low) & (self._positions[number] <= high))

    def _tile_sites(self) -> None:
        """Bound the sites by boxes, one for each tile of indices."""
        arrangement, source = self._arrangement, self._source
        shape = [source.shape[source.dims.index(dim)] for dim in arrangement.site_dims]
        points = arrangement.search_points(arrangement.site_columns(source, arrangement.site_dims))
        self._side = int(np.ceil((len(points) / _TILES) ** (1 / max(len(shape), 1))))
        low = high = corner = points.reshape(*shape, -1)
        for axis, size in enumerate(shape):
            starts = np.arange(0, size, self._side)
            low, high = np.minimum.reduceat(low, starts, axis), np.maximum.reduceat(high, starts, axis)
            corner = corner.take(starts, axis)
        self._shape, self._low, self._high = shape, low, high
        self._corners = cKDTree(corner.reshape(-1, points.shape[1]))

    def _sites_near(self, part: Region) -> Region:
        arrangement = self._arrangement
        columns = arrangement.site_columns(self._target.select(as_index(part)), self._site_dims)
        points, radius = arrangement.search_points(columns), arrangement.reach + 2 * self._margin
        if not arrangement.bounded and self._target is not self._source:
            radius += self._corners.query(points)[0].max()  # no less than the way to the closest site
        gaps = np.maximum(np.maximum(self._low - points.max(axis=0), points.min(axis=0) - self._high), 0)
        near = np.einsum("...i,...i", gaps, gaps) <= radius**2 * (1 + 1e-6)
        region = []
        for axis, (dim, size) in enumerate(zip(arrangement.site_dims, self._shape, strict=True)):
            tiles = as_runs(near.any(axis=tuple(other for other in range(near.ndim) if other != axis)))
            region.append((dim, tuple((a * self._side, min(b * self._side, size)) for a, b in tiles)))
        return tuple(region)


def compact_order(arrangement: Arrangement, layout: Layout) -> dict[str, np.ndarray]:
    """An order of scattered sites in which near ones are together, so that a region is a few runs."""
    if len(arrangement.site_dims) != 1 or arrangement.site_count <= _TILES or np.isinf(arrangement.reach):
        return {}
    points = arrangement.search_points(arrangement.site_columns(layout, arrangement.site_dims))
    if points.shape[1] == 1 and np.all(np.diff(points[:, 0]) > 0):
        return {}
    tree = cKDTree(points, leafsize=max(len(points) // _TILES, 16), balanced_tree=False, compact_nodes=False)
    return {arrangement.site_dims[0]: tree.indices}


def as_runs(selected: np.ndarray) -> Runs:
    """The ranges in which a boolean vector is true."""
    edges = np.flatnonzero(np.diff(selected, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def as_index(region: Region) -> dict[str, slice | np.ndarray]:
    """A region as an index per dimension."""
    return {
        dim: slice(*runs[0]) if len(runs) == 1 else np.concatenate([np.arange(*run) for run in runs])
        for dim, runs in region
    }
