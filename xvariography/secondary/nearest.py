"""The cells of one array that lie nearest to some positions, found from coordinates alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xvariography.engine.core.nearby import sort_positions
from xvariography.geometry.axes import Axis
from xvariography.geometry.embedding import embed_axes
from xvariography.geometry.observations import Layout

Positions = Mapping[str, np.ndarray]  # by coordinate name. They have equally many dimensions, and broadcast.
Index = dict[str, np.ndarray]  # by dimension, in the same form


@dataclass(frozen=True, eq=False)
class _Group:
    """Dimensions that are searched together, such as stations, or one side of a grid."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    cells: np.ndarray  # per point of the tree, its flat index over `dims`
    scales: np.ndarray  # of the embedded columns
    tree: cKDTree

    def nearest(self, positions: Positions, ranks: np.ndarray) -> Index:
        """The cells of the given ranks, along a new last dimension. Rank 0 is the nearest."""
        points = embed_axes(self.axes, positions) / self.scales
        ranks = np.minimum(ranks, self.tree.n - 1)
        found = self.tree.query(points, list(range(1, ranks.max() + 2)))[1][..., ranks]
        return dict(zip(self.dims, np.unravel_index(self.cells[found], self.shape), strict=True))


class NearestCells:
    """Searches a layout. Batch dimensions take no part."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._groups = [_group(layout, dims, axes) for dims, axes in _independent(layout)]

    def index(self, positions: Positions) -> Index:
        """The nearest cell to each position."""
        found = (group.nearest(positions, np.zeros(1, dtype=np.int64)) for group in self._groups)
        return {dim: picks[..., 0] for index in found for dim, picks in index.items()}

    def patch(self, positions: Positions, count: int) -> Index:
        """Up to `count` cells around each position, along a new last dimension, and nearest first."""
        steps = [(1.0 + np.arange(min(count, group.tree.n))) ** _power(group) for group in self._groups]
        costs = np.prod(np.meshgrid(*steps, indexing="ij"), axis=0)
        best = np.unravel_index(np.argsort(costs, axis=None, kind="stable")[:count], costs.shape or 1)
        found = (group.nearest(positions, ranks) for group, ranks in zip(self._groups, best, strict=False))
        return {dim: picks for index in found for dim, picks in index.items()}


def cells_at(array: Any, dims: tuple[str, ...], index: Index, onto: tuple[str, ...]) -> Any:
    """Cells of an array, NumPy or dask, that broadcasts along `dims`. The result broadcasts along `onto`.

    Dimensions whose indices vary together are picked point by point, and the others one after another.
    """
    variable = xr.Variable(tuple(f"from {dim}" for dim in dims), array).squeeze()
    groups: dict[frozenset[Any], dict[str, xr.Variable]] = {}
    for dim, picks in index.items():
        if f"from {dim}" in variable.dims:
            picker = xr.Variable(onto, picks).squeeze()
            linked = [key for key in groups if key & set(picker.dims)]
            together = {name: each for key in linked for name, each in groups.pop(key).items()}
            key = frozenset(picker.dims).union(*linked)
            groups[key] = groups.get(key, {}) | together | {f"from {dim}": picker}
    for pickers in sorted(groups.values(), key=len, reverse=True):
        dim, picker = next(iter(pickers.items()))
        if len(pickers) == 1 and np.array_equal(picker, np.arange(variable.sizes[dim])):  # needs no copy
            variable = xr.Variable([picker.dims[0] if d == dim else d for d in variable.dims], variable.data)
        else:
            variable = variable.isel(pickers)
    variable = variable.transpose(*(dim for dim in onto if dim in variable.dims))
    return variable.data[tuple(slice(None) if dim in variable.dims else None for dim in onto)]


def _independent(layout: Layout) -> Iterator[tuple[tuple[str, ...], tuple[Axis, ...]]]:
    """The factors, except that each side of a rectangular grid stands alone."""
    for factor in layout.factors:
        axis = factor.axes[0]
        sides = [
            Axis(
                name,
                (name,),
                "circle" if axis.kind != "euclidean" and name == axis.coordinates[-1] else "euclidean",
            )
            for name in axis.coordinates
        ]
        along = [layout.dims_of(side) for side in sides]
        if len(factor.axes) == 1 and sorted(along) == sorted((dim,) for dim in factor.dims):
            yield from zip(along, ((side,) for side in sides), strict=True)
        elif factor.dims:
            yield factor.dims, factor.axes


def _group(layout: Layout, dims: tuple[str, ...], axes: tuple[Axis, ...]) -> _Group:
    columns = {
        n: c for axis in axes for n, c in zip(axis.coordinates, layout.columns(axis, dims), strict=True)
    }
    cells = sort_positions(list(columns.values())).distinct  # so that the input order settles no tie
    columns = {name: column[cells] for name, column in columns.items()}
    extents = [
        float(np.linalg.norm(np.ptp(embed_axes((axis.plain,), columns), axis=0))) or 1.0 for axis in axes
    ]
    scales = np.repeat(extents, [axis.dimension for axis in axes])
    shape = tuple(layout.shape[layout.dims.index(dim)] for dim in dims)
    return _Group(dims, shape, axes, cells, scales, cKDTree(embed_axes(axes, columns) / scales))


def _power(group: _Group) -> float:
    """Among points that fill d dimensions, the distance to the n-th nearest grows as n^(1/d)."""
    return 1 / sum(len(axis.coordinates) for axis in group.axes)
