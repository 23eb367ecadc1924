"""The observations within reach of some targets, in one canonical order.

Sites and slices are sorted by their coordinates, and every later tie goes to the lower index.
That is why neither the input order nor the chunking changes a result.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xvariography.engine.core.arrangement import by_axis
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.search.tree import Tree, build_tree, occupancy
from xvariography.engine.core.setup import Setup
from xvariography.geometry.observations import Layout
from xvariography.runtime.memory import recall


@dataclass(frozen=True, eq=False)
class Order:
    """A sort that also merges repeats."""

    indices: np.ndarray
    starts: np.ndarray  # where each distinct position starts among the sorted ones

    @property
    def distinct(self) -> np.ndarray:
        """One original index per distinct position."""
        return self.indices[self.starts]

    def apply(self, array: np.ndarray, axis: int) -> np.ndarray:
        """Sort an array. Of repeats, at most one is not NaN."""
        if array.shape[axis] == 1:
            return array
        if np.any(np.diff(self.indices) != 1):
            array = np.take(array, self.indices, axis)
        return array if len(self.starts) == len(self.indices) else np.fmax.reduceat(array, self.starts, axis)


@dataclass(eq=False)
class SearchSpace:
    """Sites in the space in which they are searched. Tiles need no tree, so it is built on demand."""

    points: np.ndarray
    limits: np.ndarray
    unmap: np.ndarray
    built: Tree | None = None

    def tree(self) -> Tree:
        """Their tree."""
        if self.built is None:
            self.built = build_tree(self.points, self.limits, self.unmap)
        return self.built


@dataclass(frozen=True, eq=False)
class Sites:
    """The sites within reach, which chunks at other times share."""

    order: Order
    coordinates: np.ndarray  # (sites, coordinates)
    points: np.ndarray  # (sites, columns) embedded for the model
    search: SearchSpace

    @property
    def tree(self) -> Tree:
        """The tree of the sites."""
        return self.search.tree()


@dataclass(frozen=True, eq=False)
class Nearby:
    """Arrays that broadcast to (members of the batch, slices, sites)."""

    sites: Sites
    lines: tuple[np.ndarray, ...]  # positions along each line
    slice_points: np.ndarray  # (slices, columns) embedded for the model
    fields: tuple[np.ndarray, ...]  # the values, and then the draws
    noise: np.ndarray | None
    drift: tuple[np.ndarray, ...]
    valid: np.ndarray
    occupied: np.ndarray | None  # (members, slices, tree nodes); None while the tree may not be needed
    companions: tuple[tuple[np.ndarray, ...], ...]  # as in `Known`

    @property
    def values(self) -> np.ndarray:
        """The observed values."""
        return self.fields[0]

    @property
    def slice_positions(self) -> np.ndarray:
        """The coordinates (slices, lines) of every slice."""
        mesh = [column.ravel() for column in np.meshgrid(*self.lines, indexing="ij")]
        return np.stack(mesh, axis=1) if mesh else np.empty((1, 0))

    def member(self, array: np.ndarray, index: int) -> np.ndarray:
        """One batch member of one of the arrays."""
        return array[min(index, len(array) - 1)]


def index_sites(setup: Setup, layout: Layout) -> Sites:
    """Sort and embed the sites of a layout."""
    arrangement = setup.arrangement

    def in_order() -> tuple[Order, dict[str, list[np.ndarray]], np.ndarray]:
        columns = arrangement.site_columns(layout, arrangement.site_dims)
        order = sort_positions([column for group in columns.values() for column in group])
        distinct = order.distinct
        columns = {name: [column[distinct] for column in group] for name, group in columns.items()}
        return order, columns, np.stack([column for group in columns.values() for column in group], axis=1)

    def searched() -> SearchSpace:
        return SearchSpace(arrangement.search_points(columns), arrangement.limits, arrangement.unmap)

    def embedded() -> np.ndarray:
        return np.ascontiguousarray(setup.model.embed(columns).T)

    order, columns, coordinates = recall(layout, "order", arrangement.site_axes, in_order)
    key = tuple(array.tobytes() for array in (*arrangement.maps, arrangement.limits))
    search = recall(order, "search", key, searched)
    return Sites(order, coordinates, recall(order, "points", setup.model.distances, embedded), search)


def occupied_nodes(sites: Sites, valid: np.ndarray) -> np.ndarray:
    """`Nearby.occupied`."""
    return occupancy(sites.tree, valid.reshape(-1, valid.shape[-1])).reshape(*valid.shape[:2], -1)


def order_nearby(setup: Setup, known: Known, sites: Sites, searched: bool = True) -> Nearby:
    """Put observations that are in memory in order. They are `searched` unless their picks are known."""
    lines, layout = setup.arrangement.lines, known.layout
    positions = [layout.coordinates[line.axis.coordinates[0]].ravel() for line in lines]
    orders = [*(sort_positions([column]) for column in positions), sites.order]
    positions = [column[order.distinct] for column, order in zip(positions, orders, strict=False)]
    repeats = any(len(order.starts) < len(order.indices) for order in orders)

    def lay_out(array: np.ndarray) -> np.ndarray:
        if repeats and array.size > 1:  # of repeated cells, only the one with a value may count
            array = np.where(np.isnan(known.values), np.nan, array)
        return _lay_out(setup, layout, np.asarray(array, dtype=np.float64), orders)

    fields = (_lay_out(setup, layout, known.values, orders), *map(lay_out, known.draws))
    valid, drift = ~np.isnan(fields[0]), tuple(map(lay_out, known.drift))
    noise = None if known.noise is None else lay_out(known.noise)
    # Tasks share these, and should not each work them out. But tiles hardly need them.
    occupied = occupied_nodes(sites, valid) if searched and setup.tiling is None else None
    mesh = [column.ravel() for column in np.meshgrid(*positions, indexing="ij")]
    companions = tuple(tuple(map(lay_out, arrays)) for arrays in known.companions)
    points = embed_slices(setup, mesh)
    return Nearby(sites, tuple(positions), points, fields, noise, drift, valid, occupied, companions)


def numbered_nearby(setup: Setup, known: Known) -> Nearby:
    """The observations in order, with the flat index that each cell had as a second field."""
    numbered = replace(known, draws=(np.arange(known.values.size).reshape(known.values.shape),))
    return order_nearby(setup, numbered, index_sites(setup, known.layout), searched=False)


def by_basin(setup: Setup, nearby: Nearby) -> Iterator[tuple[int, Nearby]]:
    """For each basin that has sites: its number, and the observations with only its own as valid."""
    basins = setup.arrangement.basins(by_axis(setup.arrangement.site_axes, nearby.sites.coordinates.T))
    return (
        (int(basin), replace(nearby, valid=nearby.valid & (basins == basin))) for basin in np.unique(basins)
    )


def embed_slices(setup: Setup, columns: list[np.ndarray]) -> np.ndarray:
    """Slices (n, columns) embedded for the model, from one coordinate per line; one slice without lines."""
    if not columns:
        return np.empty((1, 0))
    named = {line.axis.name: [c] for line, c in zip(setup.arrangement.lines, columns, strict=True)}
    return np.ascontiguousarray(setup.model.embed(named).T)


def sort_positions(columns: list[np.ndarray]) -> Order:
    """The lexicographic order of points."""
    indices = np.argsort(columns[0], kind="stable")
    tied = np.diff(columns[0][indices]) == 0
    if (
        len(columns) > 1
        and tied.any()
        and (len(columns) > 2 or np.any(tied & (np.diff(columns[1][indices]) < 0)))
    ):
        indices = np.lexsort(columns[::-1])
    fresh = np.any([np.diff(column[indices]) != 0 for column in columns], axis=0)
    return Order(indices, np.flatnonzero(np.concatenate([[True], fresh])))


def _lay_out(setup: Setup, layout: Layout, array: np.ndarray, orders: list[Order]) -> np.ndarray:
    arrangement = setup.arrangement
    groups = [arrangement.batch_dims, tuple(line.dim for line in arrangement.lines), arrangement.site_dims]
    shape = list(array.shape)
    for group in groups:  # a group is either broadcast as a whole or not at all
        positions = [layout.dims.index(dim) for dim in group]
        if any(shape[position] > 1 for position in positions):
            for position in positions:
                shape[position] = layout.shape[position]
    if tuple(shape) != array.shape:
        array = np.broadcast_to(array, shape)
    batch, lines, sites = ([layout.dims.index(dim) for dim in group] for group in groups)
    single = [position for position in range(len(shape)) if position not in batch + lines + sites]
    members = int(np.prod([shape[position] for position in batch]))
    array = array.transpose(batch + lines + sites + single).reshape(members, *(shape[p] for p in lines), -1)
    for axis, order in enumerate(orders, start=1):
        array = order.apply(array, axis)
    return np.require(array.reshape(members, -1, array.shape[-1]), requirements=["C", "W"])
