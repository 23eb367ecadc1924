"""A source seen as sites by slices, and how far a neighbourhood may reach along each.

Sites are searched with a tree: stations, the cells of a map, scattered points. A slice is one
combination of the remaining axes (times, levels), each of which is a sorted line. The reach
depends on coordinates and the model alone, so that it is known before any value is read and is
the same for any chunking.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from xvariography.engine.core.method import Neighborhood
from xvariography.geometry.axes import HORIZONTAL_ROLES, Axis, wrap_longitude
from xvariography.geometry.cycles import LONGEST_CYCLE, usual_step
from xvariography.geometry.observations import Factor, Layout
from xvariography.models.evaluator import assemble, covariance_of_chords
from xvariography.models.flat import FlatModel, Shape
from xvariography.runtime.memory import recall

# The default reach, by the number of lines: the steps each way along a line, and the number of sites.
_REACH = {0: (0, 65_536), 1: (12, 16_384), 2: (6, 4_096)}
NETWORK_SITES, _NETWORK_STEPS = 4_096, 512  # a station's own record matters across a long gap

Columns = Mapping[str, Sequence[np.ndarray]]  # coordinates per axis name


@dataclass(frozen=True)
class Line:
    """An axis along which slices lie."""

    axis: Axis
    dim: str
    reach: int  # steps from the nearest slice
    radius: float
    step: float | None  # as `usual_step` gives it
    cycle: int  # the steps in the model's period, or 0


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Sites, lines and batch dimensions, and the space in which sites are searched."""

    site_axes: tuple[Axis, ...]
    site_dims: tuple[str, ...]
    site_count: int
    lines: tuple[Line, ...]
    batch_dims: tuple[str, ...]
    maps: tuple[np.ndarray, ...]  # per site axis, from its embedding to the search space
    limits: np.ndarray  # as in `Tree`
    reach: float  # in the search space, beyond the nearest site
    bounded: bool  # every site axis has a radius, and the reach is the farthest that those allow

    @property
    def unmap(self) -> np.ndarray:
        """The way back from the search space to true distances, in which a radius is measured."""
        return np.ascontiguousarray(block_diag(*map(np.linalg.inv, self.maps)))

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Site axes, then those of the lines."""
        return self.site_axes + tuple(line.axis for line in self.lines)

    @property
    def divided(self) -> Axis | None:
        """The axis on which a barrier makes separate basins, if any."""
        return next((axis for axis in self.site_axes if axis.barrier and axis.barrier.separation), None)

    def basins(self, columns: Columns) -> np.ndarray:
        """The number of each site's basin; 0 where nothing divides them."""
        if (axis := self.divided) is None or axis.barrier is None:
            return np.zeros(len(columns[self.site_axes[0].name][0]), dtype=np.int64)
        return axis.barrier.basin(*columns[axis.name]).astype(np.int64)

    def site_columns(self, layout: Layout, dims: tuple[str, ...]) -> dict[str, list[np.ndarray]]:
        """Site coordinates flattened over `dims`, with one spelling for each place."""
        return {axis.name: _canonical(axis, layout.columns(axis, dims)) for axis in self.site_axes}

    def search_points(self, columns: Columns) -> np.ndarray:
        """Positions (n, columns) in the search space."""
        rows = []
        for axis, matrix in zip(self.site_axes, self.maps, strict=True):
            embedded = axis.embed(columns[axis.name])
            rows += [sum(w * embedded[:, i] for i, w in enumerate(row) if w) for row in matrix]
        return np.stack(rows, axis=1)


def by_axis(axes: Sequence[Axis], columns: Iterable[np.ndarray]) -> dict[str, list[np.ndarray]]:
    """Columns that follow the order of the axes' coordinates, as `Columns`."""
    entries = iter(columns)
    return {axis.name: [next(entries) for _ in axis.coordinates] for axis in axes}


def dims_of(layout: Layout, axes: Sequence[Axis]) -> tuple[str, ...]:
    """The dimensions along which any of the axes varies."""
    used = {dim for axis in axes for dim in layout.dims_of(axis)}
    return tuple(dim for dim in layout.dims if dim in used)


def arrange(layout: Layout, model: FlatModel, neighborhood: Neighborhood) -> Arrangement:
    """Arrange a source for kriging."""
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    straight = [factor for factor in layout.factors if _is_line(factor)]
    if straight and not any(factor.dims for factor in layout.factors if factor not in straight):
        straight.remove(max(straight, key=lambda factor: sizes[factor.dims[0]]))
    site_axes = tuple(a for a in layout.axes if all(a not in factor.axes for factor in straight))
    site_dims = dims_of(layout, site_axes)
    count = int(np.prod([sizes[dim] for dim in site_dims]))
    steps, sites = _REACH[min(len(straight), 2)]
    if len(site_dims) == len(straight) == 1 and count <= NETWORK_SITES:
        steps = _NETWORK_STEPS
    steps = max(steps, -(-4 * neighborhood.most // count)) if neighborhood.most else max(layout.shape)
    lines = tuple(_line(layout, factor, steps, model, neighborhood) for factor in straight)
    maps = _search_maps(site_axes, model)
    limits = _limits(site_axes, maps, neighborhood)
    bounded = len(limits) == len(site_axes)
    reach = float(np.sqrt(limits[:, 2].sum())) if bounded else np.inf
    limits = np.vstack([limits, *_basin_limits(site_axes, maps)])
    batch = tuple(dim for dim in layout.batch_dims if sizes[dim] > 1)
    found = Arrangement(site_axes, site_dims, count, lines, batch, maps, limits, reach, bounded)
    if bounded or neighborhood.most is None or count <= 2 * sites:
        return found
    key = (sites, *(matrix.tobytes() for matrix in maps))
    return replace(found, reach=recall(layout, "reach", key, lambda: _radius_holding(found, layout, sites)))


def _is_line(factor: Factor) -> bool:
    axis = factor.axes[0]
    simple = len(factor.dims) == len(factor.axes) == len(axis.coordinates) == 1
    return simple and axis.kind == "euclidean" and not set(axis.roles).intersection(HORIZONTAL_ROLES)


def _line(layout: Layout, factor: Factor, reach: int, model: FlatModel, neighborhood: Neighborhood) -> Line:
    axis = factor.axes[0]
    positions = np.unique(layout.coordinates[axis.coordinates[0]])
    step = usual_step(positions)
    cycles = [round(period / step) for period in model.ranges(axis, Shape.PERIODIC)] if step else []
    cycle = next((steps for steps in cycles if 2 <= steps <= LONGEST_CYCLE), 0)
    reach = max(reach, min(2 * cycle, LONGEST_CYCLE))
    radius = neighborhood.radius.get(axis.name, np.inf) * (1 + 1e-9) + 1e-300
    if np.isfinite(radius):
        ends = np.searchsorted(positions, positions + radius, "right")
        reach = int(np.max(ends - np.arange(len(positions))))
    return Line(axis, factor.dims[0], min(reach, len(positions)), radius, step, cycle)


def _canonical(axis: Axis, columns: list[np.ndarray]) -> list[np.ndarray]:
    if axis.kind == "circle":
        return [wrap_longitude(columns[0])]
    if axis.kind == "sphere":
        return [columns[0], np.where(np.abs(columns[0]) == 90, 0.0, wrap_longitude(columns[1]))]
    return columns


def _search_maps(axes: tuple[Axis, ...], model: FlatModel) -> tuple[np.ndarray, ...]:
    """Follow the model's anisotropy, and scale the axes so that a unit step costs the same variance."""
    maps = []
    for axis, scale in zip(axes, _scales(axes, model), strict=True):
        given = [d.matrix for d in model.distances if d.axis == axis and d.matrix is not None]
        square = [matrix for matrix in given if len(matrix) == axis.dimension]
        maps.append((np.array(square[0]) if square else np.eye(axis.dimension)) / scale)
    return tuple(maps)


def _scales(axes: tuple[Axis, ...], model: FlatModel) -> list[float]:
    """Per axis, the lag at which its variogram, less nuggets, reaches one common level."""
    if len(axes) == 1:
        return [1.0]
    curves = [_marginal(axis, model) for axis in axes]
    sills = np.array([rise[-1] for _, rise in curves])
    if not sills.any():
        return [1.0] * len(axes)
    level = sills[sills >= 0.05 * sills.max()].min() / 4
    scales = []
    for (lags, rise), sill in zip(curves, sills, strict=True):
        reached = min(level, sill / 2)
        scales.append(float(np.interp(reached, rise, lags) * level / reached) if sill > 0 else 1e9)
    return scales


def _marginal(axis: Axis, model: FlatModel) -> tuple[np.ndarray, np.ndarray]:
    ranges = model.ranges(axis) or [1.0]
    lags = np.geomspace(min(ranges) * 1e-6, max(ranges) * 5, 200)
    squared = np.array([lags**2 * (distance.axis == axis) for distance in model.distances])
    covariance = covariance_of_chords(assemble(model), squared)
    return lags, np.maximum.accumulate(covariance[0] - covariance)


def _limits(axes: tuple[Axis, ...], maps: tuple[np.ndarray, ...], neighborhood: Neighborhood) -> np.ndarray:
    rows = []
    for axis, matrix, end in zip(axes, maps, np.cumsum([axis.dimension for axis in axes]), strict=True):
        if axis.name in neighborhood.radius:
            squared = axis.chord(neighborhood.radius[axis.name]) ** 2 * (1 + 2e-9)
            rows.append((end - axis.dimension, end, squared * np.linalg.norm(matrix, 2) ** 2, squared))
    return np.array(rows, dtype=np.float64).reshape(-1, 4)


def _basin_limits(axes: tuple[Axis, ...], maps: tuple[np.ndarray, ...]) -> list[tuple[float, ...]]:
    """Neighbours come from the target's own basin, so that not even the mean is shared."""
    return [
        (end - 1, end, (axis.barrier.separation * matrix[-1, -1]) ** 2 / 4, axis.barrier.separation**2 / 4)
        for axis, matrix, end in zip(axes, maps, np.cumsum([axis.dimension for axis in axes]), strict=True)
        if axis.barrier and axis.barrier.separation
    ]


def _radius_holding(arrangement: Arrangement, layout: Layout, count: int) -> float:
    """The radius that holds `count` sites, at the sparsest of three central places."""
    columns = arrangement.site_columns(layout, arrangement.site_dims)

    def middle() -> Columns:
        return {name: [np.quantile(c, [0.35, 0.5, 0.65]) for c in group] for name, group in columns.items()}

    central = recall(layout, "central", arrangement.site_axes, middle)
    points = arrangement.search_points(columns)
    squared = [
        np.partition(sum((points[:, i] - x) ** 2 for i, x in enumerate(center)), count)[count]
        for center in arrangement.search_points(central)
    ]
    return float(np.sqrt(max(squared)))
