"""GeoDataFrames and vector files: points as sites, and polygons as regions."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.io.cf.crs import Crs
from xvariography.io.cf.grid_mappings import LATITUDE, LONGITUDE, MAPPING, is_mapping
from xvariography.io.read.date_line import unwrapped
from xvariography.io.read.detection import candidates
from xvariography.io.read.placement import Placement, find_placement, placements
from xvariography.io.tables.frames import frame_dataset
from xvariography.runtime.extras import geo_package

VECTOR_SUFFIXES = (".gpkg", ".geojson", ".shp", ".fgb")
POLYGON = "polygon"  # the dimension of a table of polygons
# Attribute of the variable that holds them as well-known binary: 1 if the table has position columns too.
_GEOMETRY = "xvariography_geometry"


@dataclass(frozen=True, eq=False)
class Shapes:
    """Shapely geometries, and their system if it is known."""

    geometries: np.ndarray
    crs: Crs | None

    @cached_property
    def _unwrapped(self) -> np.ndarray:
        return unwrapped(self.geometries)

    def drawn(self, other: Placement) -> np.ndarray:
        """The geometries to compute with. Those in degrees go on beyond the date line."""
        return self._unwrapped if self.in_degrees(other) else self.geometries

    def centroids(self, other: Placement) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of each, and NaN for one that is missing or empty."""
        shapely = geo_package("shapely", "Using geometries")
        corners = shapely.bounds(shapely.centroid(self.drawn(other)))
        return corners[:, 0], corners[:, 1]

    def in_degrees(self, other: Placement) -> bool:
        """Whether they are in longitude and latitude. Shapes without a system are in that of `other`."""
        return other.in_degrees if self.crs is None else self.crs.is_degrees

    def check_comparable(self, other: Placement, what: str) -> None:
        """Refuse shapes that cannot be laid over the data."""
        if self.crs is None or (other.convertible and not self.crs.local):
            return
        if other.crs and (conflict := other.crs.conflict(self.crs)):
            raise XVariographyError(
                f"The projection of {what} differs from the data's ({conflict}), which is not described "
                "fully enough to convert. Give it with assign_crs."
            )

    def own_positions(self, x: Any, y: Any, other: Placement) -> tuple[np.ndarray, np.ndarray]:
        """Positions of another placement in the shapes' system."""
        if self.crs is None or other.crs is None or not other.convertible:
            x, y = np.broadcast_arrays(x, y)
            return x, y
        return other.crs.convert(x, y, self.crs)

    def other_positions(
        self, x: np.ndarray, y: np.ndarray, other: Placement
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `own_positions`."""
        known = self.crs is not None and other.crs is not None and other.convertible
        return self.crs.convert(x, y, other.crs) if known and self.crs and other.crs else (x, y)

    def cover(self, x: Any, y: Any, other: Placement) -> np.ndarray:
        """Which positions of another placement lie in one of the shapes, or on its edge."""
        shapely = geo_package("shapely", "Using polygons")
        x, y = self.own_positions(x, y, other)
        covered = np.zeros(x.shape, dtype=bool)
        for geometry in self.drawn(other):
            if geometry is None or geometry.is_empty:
                continue
            shapely.prepare(geometry)
            west, south, east, north = geometry.bounds
            near = np.flatnonzero((y >= south) & (y <= north))
            along = (x.flat[near] - west) % 360 + west if self.in_degrees(other) else x.flat[near]
            near, along = near[along <= east], along[along <= east]
            covered.flat[near[shapely.intersects_xy(geometry, along, y.flat[near])]] = True
        return covered


def is_geo_table(data: Any) -> bool:
    """Whether it is a GeoDataFrame or a GeoSeries. If GeoPandas has not been imported, it cannot be."""
    geopandas = sys.modules.get("geopandas")
    if geopandas is None or not isinstance(data, geopandas.GeoDataFrame | geopandas.GeoSeries):
        return False
    return isinstance(data, geopandas.GeoSeries) or data.active_geometry_name in data.columns


def as_shapes(item: Any) -> Shapes | None:
    """The shapes of a GeoDataFrame, a GeoSeries, shapely geometries or an opened file; else None."""
    if is_geo_table(item):
        return Shapes(np.asarray(item.geometry.values, dtype=object), item.crs and Crs.given(item.crs))
    if isinstance(item, xr.Dataset):
        held = next((v for v in item.variables.values() if _GEOMETRY in v.attrs), None)
        if held is None:
            return None
        mapping = next((v.attrs for v in item.variables.values() if is_mapping(v)), None)
        crs = Crs.given(held.attrs["crs"]) if "crs" in held.attrs else mapping and Crs.of_mapping(mapping)
        geometries = geo_package("shapely", "Using polygons").from_wkb(
            [text or None for text in held.values.flat]
        )
        return Shapes(geometries, crs or None)
    shapely = sys.modules.get("shapely")
    items = item if isinstance(item, Sequence | np.ndarray) and not isinstance(item, str) else [item]
    if shapely is None or not len(items) or not all(isinstance(each, shapely.Geometry) for each in items):
        return None
    return Shapes(np.array(list(items), dtype=object), None)


def open_vector(path: Path, layer: str | None) -> xr.Dataset:
    """A GeoPackage, GeoJSON, FlatGeobuf or shapefile."""
    geopandas = geo_package("geopandas", f"Reading {path.suffix} files")
    if layer is None and len(layers := geopandas.list_layers(path).name) > 1:
        raise XVariographyError(f"It has the layers {', '.join(layers)}. Choose one with group (--group).")
    table = geopandas.read_file(path, layer=layer)
    return shapes_dataset(table) if is_geo_table(table) else frame_dataset(table)


def shapes_dataset(table: Any) -> xr.Dataset:
    """A table with geometries, or bare geometries, as a Dataset. Polygons are placed at their centroids."""
    shapely, shapes = geo_package("shapely", "Using geometries"), as_shapes(table)
    assert shapes is not None
    if isinstance(table, pd.DataFrame):
        frame = pd.DataFrame(table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]])
    else:
        frame = pd.DataFrame(
            index=table.index if isinstance(table, pd.Series) else range(len(shapes.geometries))
        )
    dataset = frame_dataset(frame)
    present = ~(shapely.is_missing(shapes.geometries) | shapely.is_empty(shapes.geometries))
    given = shapes.geometries[present]
    are_points = np.all((shapely.get_dimensions(given) == 0) & (shapely.get_num_coordinates(given) == 1))
    has_columns = bool(placements(dataset))
    if are_points or not has_columns:
        dataset = _placed(dataset, *shapes.centroids(Placement("x", "y", None)), shapes.crs)
    if are_points:
        heights = np.full(present.shape, np.nan)
        heights[present] = shapely.get_coordinates(given, include_z=True)[:, 2]
        return _with_heights(dataset, heights, shapes.crs)
    attrs = {_GEOMETRY: int(has_columns)} | (
        {} if shapes.crs is None else {"crs": (shapes.crs.projection or shapes.crs.local).to_wkt()}
    )
    labels = [name for name, variable in dataset.variables.items() if variable.dtype.kind in "OU"]
    dataset = dataset.set_coords(labels).assign(
        geometry=("point", np.where(present, shapely.to_wkb(shapes.geometries, hex=True), ""), attrs)
    )
    index = frame.index.name if frame.index.name in dataset.variables and frame.index.is_unique else None
    if index is not None and dataset.variables[index].dtype.kind != "M":
        return dataset.swap_dims(point=index)
    dataset = dataset.swap_dims(point=POLYGON)
    numbered = POLYGON not in dataset.variables and frame.index.nlevels == 1 and frame.index.name is None
    return dataset.assign_coords({POLYGON: frame.index.to_numpy()}) if numbered else dataset


def geometry_dims(dataset: xr.Dataset) -> tuple[str, ...]:
    """The dimensions along which a dataset holds shapes."""
    return next(tuple(map(str, v.dims)) for v in dataset.variables.values() if _GEOMETRY in v.attrs)


def check_points(dataset: xr.Dataset) -> None:
    """Refuse polygons or lines as observations, unless the table has positions of its own."""
    if any(variable.attrs.get(_GEOMETRY) == 0 for variable in dataset.variables.values()):
        raise XVariographyError(
            "The observations are polygons or lines or groups of points, but must be points. If a point can "
            "stand for each, pass table.set_geometry(table.representative_point()). Split groups of points "
            "with table.explode()."
        )


def _with_heights(dataset: xr.Dataset, heights: np.ndarray, crs: Crs | None) -> xr.Dataset:
    """The dataset with the Z of its points. A column of heights or depths stays the vertical coordinate."""
    if np.isnan(heights).all():
        return dataset
    in_metres = crs is not None and (crs.is_degrees or crs.own_units == "m")
    variable = xr.Variable("point", heights, {"units": "m"} if in_metres else {})
    if "z" in dataset.variables or any(each.role == "vertical" for each in candidates(dataset)):
        return dataset.assign_coords(geometry_z=variable)
    variable.attrs["positive"] = "up"
    return dataset.assign(z=variable)


def _placed(dataset: xr.Dataset, x: np.ndarray, y: np.ndarray, crs: Crs | None) -> xr.Dataset:
    """The dataset with the geometries' positions, which replace any columns that say otherwise."""
    if crs is None and placements(dataset):
        return dataset
    degrees = crs is not None and crs.is_degrees
    old = find_placement(dataset, ("longitude", "latitude") if degrees else ("x", "y"))
    names = (old.x, old.y) if old else ("lon", "lat") if degrees else ("x", "y")
    if old and not all(
        np.allclose(dataset[n], v, rtol=1e-6, equal_nan=True) for n, v in zip(names, (x, y), strict=True)
    ):
        warn(f"The columns {old.x!r} and {old.y!r} differ from the geometry, which is used in their place.")
    attrs: Any = (LONGITUDE, LATITUDE) if degrees else ({}, {})
    if crs is not None and crs.calls_northing_x:  # A geometry has the easting first in any system.
        attrs = ({"axis": "X"}, {"axis": "Y"})
    coords: Any = {n: ("point", v, a) for n, v, a in zip(names, (x, y), attrs, strict=True)}
    return dataset.assign_coords(
        coords | ({} if crs is None else {MAPPING: ((), np.int32(0), crs.attributes())})
    )
