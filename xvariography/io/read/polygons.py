"""Points and weights with which to average over polygons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import wrap_longitude
from xvariography.io.cf.crs import DEGREES
from xvariography.io.read.placement import Placement, with_converted
from xvariography.io.read.shapes import Shapes, geometry_dims
from xvariography.runtime.extras import geo_package

_CELLS_PER_NODE = (
    50  # A thin polygon fills little of its bounds, and gets wider cells than its area asks for.
)


@dataclass(frozen=True, eq=False)
class Polygons:
    """The polygons of a target, along the dimension `dim`, and the placement of the source."""

    shapes: Shapes
    dim: str
    placement: Placement

    def __post_init__(self) -> None:
        shapely = geo_package("shapely", "Using polygons")
        self.shapes.check_comparable(self.placement, "the polygons")
        geometries = self.shapes.geometries
        flat = ~(shapely.is_missing(geometries) | shapely.is_empty(geometries)) & (
            shapely.get_dimensions(geometries) < 2
        )
        if flat.any():
            raise XVariographyError(
                f"A target holds either points or polygons, but row {flat.argmax()} is a "
                f"{geometries[flat.argmax()].geom_type}. Give it an area with buffer()."
            )

    def nodes(self, number: int, count: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """About `count` points of one polygon by the source's coordinate names, and weights that add up to 1.

        The polygon is cut by a lattice. Each piece gives its centroid, weighted by its area on the Earth.
        A polygon without an area, or outside the source's projection, has no points.
        """
        shapes, placement = self.shapes, self.placement
        in_degrees = shapes.in_degrees(placement)
        x, y, areas = _pieces(shapes.drawn(placement)[number], count, in_degrees)
        if in_degrees:
            areas = areas * np.cos(np.radians(y))
        elif shapes.crs is not None and not shapes.crs.local and len(x):
            areas = areas * _true_area(shapes, x, y, np.sqrt(areas.max()) / 100)
        x, y = shapes.other_positions(x, y, placement)
        if placement.in_degrees and np.any(np.abs(y) > 90):
            raise XVariographyError(
                "The polygons are not in degrees, as the data are, and name no system. Use set_crs."
            )
        whole = slice(None if np.isfinite(x + y + areas).all() else 0)
        x = wrap_longitude(x) if placement.in_degrees else x
        return {placement.x: x[whole], placement.y: y[whole]}, areas[whole] / areas[whole].sum()


def at_centroids(
    dataset: xr.Dataset, shapes: Shapes, placement: Placement
) -> tuple[xr.Dataset, dict[str, str], Polygons]:
    """The table with the centroids in the source's system, its names for those, and the polygons."""
    dims = geometry_dims(dataset)
    if len(dims) != 1:
        raise XVariographyError(
            "Polygons must lie along a dimension. Select them with a list, as in isel(polygon=[0])."
        )
    polygons = Polygons(shapes, dims[0], placement)
    columns = shapes.other_positions(*shapes.centroids(placement), placement)
    return *with_converted(dataset, dims, columns, placement), polygons


def _pieces(polygon: Any, count: int, in_degrees: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centroids and the areas of the pieces into which a lattice cuts a polygon."""
    shapely = geo_package("shapely", "Using polygons")
    polygon = shapely.make_valid(polygon)
    if polygon is None or not polygon.area > 0:
        return np.empty(0), np.empty(0), np.empty(0)
    shrink = max(np.cos(np.radians(polygon.centroid.y)), 0.05) if in_degrees else 1.0
    boxes = shapely.bounds(shapely.get_parts(polygon))
    spanned = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1).sum()
    side = np.sqrt(shrink * max(polygon.area, spanned / _CELLS_PER_NODE) / count)
    origin, sizes = boxes[:, :2].min(axis=0), np.ptp(boxes.reshape(-1, 2), axis=0)
    steps = sizes / np.clip(np.round(sizes / [side / shrink, side]), 1, _CELLS_PER_NODE * count)
    ranges = np.floor((boxes.reshape(-1, 2, 2) - origin) / steps).astype(np.int64)
    cells = np.unique(
        np.hstack([np.mgrid[a : c + 1, b : d + 1].reshape(2, -1) for (a, b), (c, d) in ranges]), axis=1
    ).T
    pieces = shapely.box(*(origin + cells * steps).T, *(origin + (cells + 1) * steps).T)
    polygon = shapely.simplify(polygon, min(steps) / 200)  # Cutting costs as many steps as there are corners.
    shapely.prepare(polygon)
    pieces = pieces[shapely.intersects(polygon, pieces)]
    cut = ~shapely.contains(polygon, pieces)
    pieces[cut] = shapely.intersection(pieces[cut], polygon)
    pieces = pieces[shapely.area(pieces) > 1e-9 * shapely.area(pieces).max()]
    centers = shapely.centroid(pieces)
    astray = ~shapely.intersects(pieces, centers)  # as the centroid of a bent piece can be
    centers[astray] = shapely.point_on_surface(pieces[astray])
    return shapely.get_x(centers), shapely.get_y(centers), shapely.area(pieces)


def _true_area(shapes: Shapes, x: np.ndarray, y: np.ndarray, step: float) -> np.ndarray:
    """In proportion to the area on the Earth of a small square of the map. Mercator's vary widely."""
    assert shapes.crs is not None
    east, north = np.radians(shapes.crs.convert([x, x + step, x], [y, y, y + step], DEGREES))
    corners = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    return np.linalg.norm(np.cross(corners[1] - corners[0], corners[2] - corners[0]), axis=1)
