"""The keyword `barrier`: a boolean grid or polygons, laid on a source's horizontal axis."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import Axis
from xvariography.geometry.lattice import distinct_values
from xvariography.geometry.units import conversion
from xvariography.geometry.water.barrier import Barrier, Grid
from xvariography.io.cf.coordinates import collapsed, listed, on_globe
from xvariography.io.cf.crs import DEGREES
from xvariography.io.cf.grid_mappings import positions
from xvariography.io.cf.masking import masked
from xvariography.io.read.containers import UNNAMED, as_dataset
from xvariography.io.read.detection import choose_variable
from xvariography.io.read.placement import Placement, axis_placement, placed_like, placements
from xvariography.io.read.shapes import Shapes, as_shapes
from xvariography.io.read.source import Source
from xvariography.runtime.extras import geo_package

_REACH_CELLS = 2.0  # diagonals of a cell
_REACH_SHARE = 0.01  # of the size of the data, with polygons
_POLYGON_CELLS = 600  # along the longer side of the grid that polygons are drawn on
_MOST_CELLS = 2_000_000  # of the grid that a curvilinear one is redrawn on
_prepared: dict[
    tuple[Any, ...], Barrier
] = {}  # the last few, since a script passes the same one to many calls
_KEPT = 2


@dataclass(frozen=True, eq=False)
class _Land:
    """Land on a grid of the source's coordinates, before the costly part."""

    name: str
    grid: Grid
    cells: np.ndarray
    reach: float
    outline: Callable[..., np.ndarray] | None = None


def read_barrier(given: Any, source: Source, axis: Axis) -> Barrier:
    """The barrier for one axis of a source."""
    placement = axis_placement(source.dataset, source.name, axis)
    if (shapes := as_shapes(given)) is not None:
        land = _near_the_data(shapes, source, axis, placement)
    else:
        land = _gridded(_mask_dataset(given, source), axis, placement)
    if land.cells.all():
        raise XVariographyError(
            "The barrier is true everywhere, so there is no water. It must be true on land only."
        )
    key = (land.name, axis, _digest(land.grid.rows, land.grid.columns, land.cells), land.reach)
    barrier = _prepared.pop(key, None) or Barrier.of(
        land.name, land.grid, land.cells, land.reach, land.outline
    )
    _prepared[key] = barrier
    for old in list(_prepared)[:-_KEPT]:
        _prepared.pop(old, None)
    return barrier


def _mask_dataset(given: Any, source: Source) -> xr.Dataset:
    """The mask as the only variable of a dataset, with its coordinates and grid mapping."""
    if isinstance(given, str):
        dataset, name = source.dataset, choose_variable(source.dataset, given)
    elif isinstance(given, xr.DataArray | xr.Dataset):
        dataset = as_dataset(given.rename(UNNAMED) if isinstance(given, xr.DataArray) else given)
        name = UNNAMED if isinstance(given, xr.DataArray) else choose_variable(dataset, None)
    else:
        raise XVariographyError(
            f"barrier must be a boolean DataArray, a variable's name or polygons, but is a "
            f"{type(given).__name__}. An array needs its coordinates: make it a DataArray."
        )
    dataset = dataset.assign({UNNAMED: masked(name, dataset.variables[name].compute())})
    offered = placements(dataset, UNNAMED)
    if not offered:
        raise XVariographyError(
            f"The barrier needs latitude and longitude, or x and y, but has only {listed(dataset.coords)}."
        )
    dims = {
        dim for each in offered for key in (each.x, each.y) for dim in collapsed(dataset.variables[key]).dims
    }
    for dim in [dim for dim in dataset[UNNAMED].dims if dim not in dims]:
        if not dataset[UNNAMED].variable.broadcast_equals(dataset[UNNAMED].variable.isel({dim: 0})):
            raise XVariographyError(
                f"The barrier is a map, but changes along {dim!r}. Select one slice, or use all({dim!r})."
            )
        dataset = dataset.isel({dim: 0}, drop=True)
    mask = dataset.variables[UNNAMED]
    if mask.ndim != 2 or min(mask.shape) < 2:
        raise XVariographyError(
            f"The barrier must be a grid of at least 2 × 2 cells, but has {dict(mask.sizes)}."
        )
    if (odd := mask.values[(mask.values != 0) & (mask.values != 1)]).size:
        raise XVariographyError(
            f"The barrier must be true or false in each cell, but holds {odd[0]:g}. Give a condition, "
            "such as elevation > 0 or sst.isnull().all('time')."
        )
    return dataset


def _gridded(dataset: xr.Dataset, axis: Axis, placement: Placement) -> _Land:
    own = placements(dataset, UNNAMED)[0]
    dims, (x, y) = positions(dataset, own.x, own.y)
    cells = dataset.variables[UNNAMED].transpose(*dims).values == 1
    name = _digest(np.array([cells.sum(), cells.size]), *_summary(x[cells], y[cells], own))
    dataset, names = placed_like(dataset, placement, "barrier")
    if not names:
        alike = [each for each in placements(dataset, UNNAMED) if each.in_degrees == (axis.kind == "sphere")]
        if not alike and {own.x, own.y} != set(axis.coordinates):
            raise XVariographyError(
                f"The data are placed by {listed(axis.coordinates)}, but the barrier by {own.x}, {own.y}. "
                "Give the projected one its system with assign_crs."
            )
        own = alike[0] if alike else own
        names = {placement.x: own.x, placement.y: own.y}
    dims, columns = positions(dataset, *(names[key] for key in axis.coordinates[::-1]))
    cells, columns = dataset.variables[UNNAMED].transpose(*dims).values == 1, columns[::-1]
    for number, (key, role) in enumerate(zip(axis.coordinates, axis.roles, strict=True)):
        units = None if axis.kind == "sphere" else dataset.variables[names[key]].attrs.get("units")
        columns[number] = on_globe(names[key], columns[number] * conversion(units, axis.units), role)
    points = axis.embed(columns)
    diagonal = float(np.nanmedian(np.linalg.norm(points[1:, 1:] - points[:-1, :-1], axis=-1)))
    for first, second, land in ((*columns, cells), (columns[0].T, columns[1].T, cells.T)):
        if np.all(first == first[:, :1]) and np.all(second == second[:1]):
            return _Land(name, *_sorted(axis, first[:, 0], second[0], land), _REACH_CELLS * diagonal)
    return _Land(name, *_redrawn(axis, columns, points, cells), _REACH_CELLS * diagonal)


def _sorted(axis: Axis, first: np.ndarray, second: np.ndarray, land: np.ndarray) -> tuple[Grid, np.ndarray]:
    """A rectilinear grid in increasing order, without a repeated meridian."""
    if axis.kind == "sphere":
        second = _from_west(second)
    (rows, row_order), (columns, column_order) = (np.unique(c, return_index=True) for c in (first, second))
    return Grid(axis, rows, columns), land[np.ix_(row_order, column_order)]


def _from_west(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes that increase across the date line. Those that go all round start at it."""
    distinct = distinct_values(longitudes, True)
    whole = len(distinct) > 1 and distinct[0] + 360 - distinct[-1] < 1.5 * np.diff(distinct).max()
    west = -180.0 if whole else (distinct[0] + distinct[-1]) / 2 - 180
    return longitudes - 360 * np.floor((longitudes - west) / 360)


def _covering(
    axis: Axis, columns: list[np.ndarray], margin: float, step: Callable[[np.ndarray], float]
) -> Grid:
    """A grid over some positions and a margin, which is a share of their size. `step` takes the two sizes."""
    first, second = columns[0], _from_west(columns[1]) if axis.kind == "sphere" else columns[1]
    per_unit = np.ones(2)
    if axis.kind == "sphere":
        per_unit = np.radians(axis.radius) * np.array([1, max(np.cos(np.radians(first)).mean(), 0.2)])
    low, high = np.array([first.min(), second.min()]), np.array([first.max(), second.max()])
    beyond = margin * max((high - low) * per_unit) / per_unit
    low, high = low - beyond, high + beyond
    if axis.kind == "sphere":
        low[0], high[0] = max(low[0], -90), min(high[0], 90)
        if high[1] - low[1] > 350:
            low[1], high[1] = -180, 180
    counts = np.maximum(np.ceil((high - low) * per_unit / step((high - low) * per_unit)), 2).astype(int)
    return Grid(
        axis, *(a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, counts, strict=True))
    )


def _redrawn(
    axis: Axis, columns: list[np.ndarray], points: np.ndarray, land: np.ndarray
) -> tuple[Grid, np.ndarray]:
    """A curvilinear mask on a rectilinear grid, twice as fine so that its walls and channels stay whole."""
    side = min(np.nanmedian(np.linalg.norm(np.diff(points, axis=a), axis=-1)) for a in (0, 1))
    known = np.isfinite(points).all(axis=-1)
    placed = [column[known] for column in columns]
    grid = _covering(axis, placed, 0.0, lambda sizes: max(side / 2, np.sqrt(sizes.prod() / _MOST_CELLS)))
    # Land cells that meet at a corner are a wall, so that corner counts as land too.
    walls = (
        (land[1:, 1:] == land[:-1, :-1]) & (land[1:, :-1] == land[:-1, 1:]) & (land[1:, 1:] != land[1:, :-1])
    )
    corners = ((points[1:, 1:] + points[:-1, :-1]) / 2)[walls & known[1:, 1:] & known[:-1, :-1]]
    nearest = cKDTree(np.vstack([points[known], corners])).query(grid.centers())[1]
    cells = np.append(land[known], np.ones(len(corners), dtype=bool))[nearest]
    cells[_cells_at(grid, *(column[~land[known]] for column in placed))] = False
    return grid, cells


def _near_the_data(shapes: Shapes, source: Source, axis: Axis, placement: Placement) -> _Land:
    """The shapes as land. If they miss the data's map and name no system, they may be in degrees."""
    land = _drawn(shapes, source, axis, placement)
    if land.cells.any():
        return land
    corners = geo_package("shapely", "Using polygons").get_coordinates(shapes.geometries)
    if shapes.crs is None and placement.convertible and (np.abs(corners) <= (360, 90)).all():
        in_degrees = _drawn(replace(shapes, crs=DEGREES), source, axis, placement)
        if in_degrees.cells.any():
            warn(
                "The barrier names no reference system, and is taken as longitude and latitude. Use set_crs."
            )
            return in_degrees
    warn(
        "The barrier lies nowhere near the data, so it has no effect. Check its extent and reference system."
    )
    return land


def _drawn(shapes: Shapes, source: Source, axis: Axis, placement: Placement) -> _Land:
    """Shapes on a grid around the data. Any cell that they touch is land, so no wall is too thin."""
    shapely = geo_package("shapely", "Using polygons")
    shapes.check_comparable(placement, "the barrier")
    shapes = replace(shapes, geometries=shapes.geometries[~shapely.is_missing(shapes.geometries)])
    if np.any(shapely.get_dimensions(shapes.geometries) == 0):
        raise XVariographyError(
            "The barrier holds points, which stand in nobody's way. Give polygons or lines."
        )
    sites = source.layout.columns(axis, source.layout.dims_of(axis))
    size = float(np.linalg.norm(np.ptp(axis.embed(sites), axis=0)))
    if not size:
        raise XVariographyError("Polygons are drawn around the data, which lie at one place. Give a grid.")
    grid = _covering(axis, sites, 0.5, lambda sizes: sizes.max() / _POLYGON_CELLS)
    outline = partial(_covered, shapes, placement, axis.coordinates[0] == placement.x)
    mesh = np.broadcast_arrays(grid.rows[:, None], grid.columns)
    cells, order = outline(*mesh).copy(), 1 if axis.coordinates[0] == placement.x else -1
    x, y = shapes.own_positions(mesh[::order][0], mesh[::order][1], placement)
    step = min(np.nanmedian(np.hypot(np.diff(x, axis=a), np.diff(y, axis=a))) for a in (0, 1))
    parts = shapely.get_parts(shapes.drawn(placement))
    lines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    for turn in (-360, 0, 360) if shapes.in_degrees(placement) else (0,):
        near = shapely.clip_by_rect(
            lines, np.nanmin(x) + turn, np.nanmin(y), np.nanmax(x) + turn, np.nanmax(y)
        )
        along = shapely.get_coordinates(shapely.segmentize(near[~shapely.is_empty(near)], step / 4)).T
        first, second = shapes.other_positions(along[0], along[1], placement)[::order]
        inside = grid.covers(first, second)
        cells[_cells_at(grid, first[inside], second[inside])] = True
    diagonal = np.linalg.norm(np.diff(axis.embed([grid.rows[:2], grid.columns[:2]]), axis=0))
    name = _digest(shapely.get_coordinates(shapes.geometries).astype(np.float32))
    return _Land(name, grid, cells, max(_REACH_CELLS * float(diagonal), _REACH_SHARE * size), outline)


def _covered(shapes: Shapes, placement: Placement, x_first: bool, first: Any, second: Any) -> np.ndarray:
    return shapes.cover(*((first, second) if x_first else (second, first)), placement)


def _cells_at(grid: Grid, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    row, column = np.rint(grid.indices(first, second)).astype(np.intp)
    return row, column % len(grid.columns)


def _summary(x: np.ndarray, y: np.ndarray, placement: Placement) -> list[np.ndarray]:
    """The places of the land cells, whatever their order and the convention of their longitudes."""
    x = on_globe(placement.x, x, "longitude") if placement.in_degrees else x
    x, y = x.astype(np.float32) + 0.0, y.astype(np.float32) + 0.0
    order = np.lexsort((x, y))
    return [x[order], y[order]]


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()[
        :16
    ]
