"""How much of each cell of a grid lies in each of some polygons."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.io.read.matching import target_dataset
from xvariography.io.read.placement import Placement, placements
from xvariography.io.read.shapes import Shapes, geometry_dims
from xvariography.runtime.extras import geo_package

_COVERED = 0.99  # the share of a polygon that must lie on the grid for nothing to be said


def polygon_labels(polygons: Any) -> tuple[str, dict[Any, xr.Variable]]:
    """The dimension and the coordinates that `krige` gives the same polygons."""
    table = target_dataset(polygons)
    dim = geometry_dims(table)[0]
    placed = {name for placement in placements(table) for name in (placement.x, placement.y)}
    return dim, {
        name: c.variable for name, c in table.coords.items() if c.dims == (dim,) and name not in placed
    }


def coverages(shapes: Shapes, field: xr.DataArray) -> Iterator[tuple[dict[Any, np.ndarray], xr.DataArray]]:
    """For each polygon: the indices of the cells around it, and the share of each that it covers.

    A cell reaches halfway to the next. Points that make no grid are inside or outside.
    """
    shapely, found = geo_package("shapely", "Using polygons"), placements(field.coords.to_dataset())
    if not found:
        raise XVariographyError("Polygons need realisations with latitude and longitude, or with x and y.")
    placement = next((each for each in found if each.convertible), found[0]) if shapes.crs else found[0]
    shapes.check_comparable(placement, "where")
    x, y = (c.variable for c in xr.broadcast(field[placement.x], field[placement.y]))
    corners = _corners(x.values, y.values, shapes, placement) if x.ndim == 2 and min(x.shape) > 1 else None
    partly = 0
    for geometry in shapely.make_valid(shapes.drawn(placement)):
        if corners is None or geometry is None or geometry.is_empty:
            shares = 1.0 * Shapes(np.array([geometry], dtype=object), shapes.crs).cover(
                x.values, y.values, placement
            )
        else:
            shares, covered = _shares(geometry, *corners, shapes.in_degrees(placement))
            partly += covered < _COVERED
        cells = np.nonzero(shares) if shares.any() else np.zeros((x.ndim, 1), dtype=np.int64)
        index = [np.unique(along) for along in cells]
        yield dict(zip(x.dims, index, strict=True)), xr.DataArray(shares[np.ix_(*index)], dims=x.dims)
    if partly:
        warn(f"{partly} polygons lie partly or wholly off the grid. Their means are over what is on it.")


def _corners(
    x: np.ndarray, y: np.ndarray, shapes: Shapes, placement: Placement
) -> tuple[np.ndarray, np.ndarray]:
    """The corners (rows, columns, 4) of each cell, in the polygons' system."""
    if placement.in_degrees:
        x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)

    def around(grid: np.ndarray) -> np.ndarray:
        return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1)

    x, y = (
        around(np.pad(c.astype(np.float64), 1, "reflect", reflect_type="odd")).mean(axis=-1) for c in (x, y)
    )
    x, y = map(around, shapes.own_positions(x, np.clip(y, -90, 90) if placement.in_degrees else y, placement))
    return np.unwrap(x, period=360) if shapes.in_degrees(placement) else x, y


def _shares(geometry: Any, x: np.ndarray, y: np.ndarray, in_degrees: bool) -> tuple[np.ndarray, float]:
    """The covered share of each cell, and the share of the polygon that lies in any cell."""
    shapely, (west, south, east, north) = geo_package("shapely", "Using polygons"), geometry.bounds
    shapely.prepare(geometry)
    shares, total = np.zeros(x.shape[:-1]), 0.0
    between = (y.max(axis=-1) > south) & (y.min(axis=-1) < north)
    for turn in (-720, -360, 0, 360, 720) if in_degrees else (0,):
        near = between.copy()
        near[between] = (x[between].max(axis=-1) + turn > west) & (x[between].min(axis=-1) + turn < east)
        cells = shapely.polygons(np.stack([x[near] + turn, y[near]], axis=-1))
        sizes = shapely.area(cells)
        inside = sizes * shapely.contains(geometry, cells)
        cut = (inside == 0) & shapely.intersects(geometry, cells)
        inside[cut] = shapely.area(shapely.intersection(shapely.make_valid(cells[cut]), geometry))
        shares[near] += inside / np.maximum(sizes, 1e-300)
        total += inside.sum()
    return shares, total / max(geometry.area, 1e-300)
