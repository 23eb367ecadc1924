"""Where to estimate: a grid, points or a mesh, placed on the source's axes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import Axis, Role
from xvariography.geometry.observations import Layout
from xvariography.io.cf.coordinates import (
    align,
    axis_coordinates,
    coordinate,
    filled,
    listed,
    numbers,
    on_globe,
    spread,
)
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.cf.roles import text_attribute
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import HORIZONTAL, best, candidates
from xvariography.io.read.forecasts import asks_for_valid_time, same_time, with_valid_time
from xvariography.io.read.inheritance import inheritance, with_inherited
from xvariography.io.read.matching import check_all_used, supplied_coordinates, target_dataset
from xvariography.io.read.placement import (
    axis_placement,
    horizontal_axis,
    placed_like,
    placements,
    shares_plane,
    with_plane_of,
)
from xvariography.io.read.polygons import Polygons, at_centroids
from xvariography.io.read.rasters import nameless_band
from xvariography.io.read.shapes import as_shapes
from xvariography.io.read.source import Source, read_source
from xvariography.io.read.target_coordinates import in_source_units, layout_column, target_coordinate

_ORDER = {"time": 1, "vertical": 2, "other": 3, "latitude": 4, "y": 4, "longitude": 5, "x": 5}


@dataclass(frozen=True, eq=False)
class Target:
    """The cells to estimate.

    Attributes
    ----------
    layout
        On the source's axes, with its coordinate names, units and epoch. The dimensions, inherited ones
        included, are in output order.
    dataset
        The coordinates, bounds, grid mapping and variables of `to`, and the inherited coordinates.
    missing_axes
        The source's axes that `to` cannot supply. They are not in the layout.
    inherited
        The dimensions taken over from the source.
    valid
        None, or where the coordinates were finite; it broadcasts to the layout's shape.
    chunks
        The chunks of `to` along each dimension; empty unless it is lazy.
    names
        What `dataset` calls each coordinate of the layout.
    polygons
        The regions to average over, if `to` has any. The layout holds their centroids.
    observed
        Whether its cells are those of observations.
    """

    layout: Layout
    dataset: xr.Dataset
    missing_axes: tuple[Axis, ...]
    inherited: tuple[str, ...]
    valid: np.ndarray | None
    chunks: dict[str, tuple[int, ...]]
    names: Mapping[str, str]
    source: Source
    polygons: Polygons | None = None
    observed: bool = False

    def aligned(self, item: Hashable | xr.DataArray) -> Any:
        """Another variable as a masked float array, NumPy or dask, that broadcasts to the layout's shape."""
        sizes = dict(zip(self.layout.dims, self.layout.shape, strict=True))
        if not isinstance(item, xr.DataArray) and item not in self.dataset.variables:
            item = self.names.get(str(item)) or nameless_band(self.dataset) or item
        return align(item, self.dataset, sizes, "target").data

    def bounds(self, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        """Each cell's least and greatest value of a layout coordinate, or None without CF bounds."""
        own = self.names[name]
        centre = self.dataset.variables.get(own)
        key = "" if centre is None else text_attribute(centre, "bounds")
        if centre is None or key not in self.dataset.variables:
            return None
        edges = self.dataset.variables[key].copy(deep=False)
        edges.attrs = {**centre.attrs, **edges.attrs}
        if edges.dtype.kind in "fiu" and holds_dates(centre):
            edges.attrs = {k: centre.encoding[k] for k in ("units", "calendar") if k in centre.encoding}
            edges.attrs.update(self.dataset.variables[key].attrs)
        edges = coordinate(xr.Dataset({key: edges}), key, self.source.clock)
        axis, _, role = next(member for member in axis_coordinates(self.layout.axes) if member[1] == name)
        values = in_source_units(self.source, axis, name, role, own, edges)
        vertex = [dim for dim in edges.dims if dim not in self.layout.dims]
        values = spread(values, edges.dims, (*self.layout.dims, *vertex))
        if role == "longitude":
            middle = self.layout.coordinates[name][..., None]
            values = values - 360 * np.round((values - middle) / 360)
        return values.min(axis=-1), values.max(axis=-1)


def own_target(source: Source) -> Target:
    """The source's own cells."""
    layout, valid = source.layout, None
    for axis, name, role in axis_coordinates(layout.axes):
        variable = coordinate(source.dataset, name)
        values = on_globe(name, numbers(name, variable, role, axis.units, source.clock or Clock()), role)
        known = spread(~np.isnan(values), variable.dims, layout.dims)
        if not known.all():
            valid = known if valid is None else valid & known
    chunks = {str(dim): sizes for dim, sizes in source.dataset.variables[source.name].chunksizes.items()}
    names = {name: name for name in layout.coordinates}
    return Target(layout, source.dataset, (), layout.dims, valid, chunks, names, source, observed=True)


def match_space(source: Source, to: Data | Mapping[str, Any]) -> Source:
    """The source on coordinates that the target has too: x and y if it lacks lat and lon, or valid times.

    For detected axes only. Axes that the user or a model chose are not to be exchanged.
    """
    target, dataset = target_dataset(to), source.dataset
    axes = {axis.name: axis.coordinates for axis in source.layout.axes}
    changed = _shared_plane(source, target)
    if "time" in axes and asks_for_valid_time(target, dataset, axes["time"][0]):
        dataset, valid = with_valid_time(dataset, axes["time"][0])
        changed["time"] = (valid,)
    if not changed:
        return source
    return read_source(dataset, source.name, axes | changed, keep=axes, quiet=bool(source.notes))


def _shared_plane(source: Source, target: xr.Dataset) -> dict[str, tuple[str, ...]]:
    """The axis "space" with other coordinates, if the target has those and not its own."""
    space = next((axis for axis in source.layout.axes if axis.name == "space"), None)
    offered = {candidate.role for candidate in candidates(target) if candidate.rank[0]}
    if space is None or offered & set(space.roles) or not shares_plane(source.dataset, source.name, target):
        return {}
    found = candidates(source.dataset, source.name)
    for roles in HORIZONTAL:
        pair = [best(source.dataset, found, role) for role in roles if role in offered]
        names = tuple(candidate.name for candidate in pair if candidate is not None)
        if len(names) == 2:
            return {"space": names}
    return {}


def read_target(to: Data | Mapping[str, Any], source: Source, *, areas: bool = False) -> Target:
    """Place `to` on the source's axes. Source dimensions that it says nothing about are inherited.

    Positions in another coordinate reference system are converted. `areas` allows polygons.
    """
    dataset, converted, polygons = _placed(target_dataset(to), source)
    if polygons is not None and not areas:
        raise XVariographyError(
            "Only krige and simulate take polygons as their target. Give points or a grid."
        )
    lazy = {str(d): c for v in dataset.variables.values() for d, c in v.chunksizes.items()}
    names = supplied_coordinates(dataset, source, converted)
    for _, name, role in axis_coordinates(source.layout.axes):
        if role == "time" and name in names:
            dataset, names[name] = same_time(dataset, names[name], source.dataset, name)
    given = {name: target_coordinate(dataset, own, name, source) for name, own in names.items()}
    inherited, axes = inheritance(source, given)
    own_dims = [str(dim) for variable in given.values() for dim in variable.dims]
    if clash := set(own_dims) & set(inherited):
        raise XVariographyError(
            f"The target's positions lie along {listed(clash)}, which is also a dimension to inherit from "
            "the source. Rename it in the target, or give the target that coordinate."
        )
    if not isinstance(to, xr.Dataset) and isinstance(to, Mapping):
        check_all_used(dataset, names, own_dims, source)
    variables = {
        name: given[name] if name in given else coordinate(source.dataset, name)
        for _, name, _ in axis_coordinates(axes)
    }
    roles = [(role, variables[name].dims) for _, name, role in axis_coordinates(axes)]
    roles += [(c.role, c.dims) for c in candidates(source.dataset, source.name) if c.name in inherited]
    dims = _output_order([*inherited, *own_dims], roles)
    columns = {}
    for axis, name, role in axis_coordinates(axes):
        values = layout_column(source, axis, name, role, names.get(name, name), variables[name])
        columns[name] = spread(values, variables[name].dims, dims)
        if name in given and (count := np.count_nonzero(np.isnan(values) & given[name].notnull().values)):
            warn(f"The target has {count} impossible values of {names[name]!r}. The result is missing there.")
    columns, valid = filled(columns)
    shape = tuple((source.dataset if dim in inherited else dataset).sizes[dim] for dim in dims)
    labels = {names[name]: variable for name, variable in given.items() if names[name] in dataset.variables}
    return Target(
        layout=Layout(dims, shape, axes, columns),
        dataset=with_inherited(dataset, labels, source, inherited, names),
        missing_axes=tuple(axis for axis in source.layout.axes if axis not in axes),
        inherited=inherited,
        valid=valid,
        chunks={dim: lazy[dim] for dim in own_dims if dim in lazy},
        names={name: names.get(name, name) for name in columns},
        source=source,
        polygons=polygons,
    )


def _placed(dataset: xr.Dataset, source: Source) -> tuple[xr.Dataset, dict[str, str], Polygons | None]:
    """The target with positions in the source's system, its names for those, and its polygons."""
    axis, shapes = horizontal_axis(source.layout.axes), as_shapes(dataset)
    if axis is None:
        if shapes is not None:
            raise XVariographyError("Polygons need a source with latitude and longitude, or with x and y.")
        return dataset, {}, None
    placement = axis_placement(source.dataset, source.name, axis)
    northings = source.layout.coordinates[placement.y]
    if placement.crs is None and np.abs(northings).max() > 90:
        given = [shapes.crs] if shapes else [each.crs for each in placements(dataset)]
        if given and all(crs and crs.is_degrees for crs in given):
            raise XVariographyError(
                f"The source is placed by {listed(axis.coordinates)}, which name no reference system, "
                "but the target by degrees. Give the source its system with assign_crs (--crs)."
            )
    if shapes is not None:
        return at_centroids(dataset, shapes, placement)
    dataset, converted = placed_like(dataset, placement)
    return with_plane_of(dataset, source.dataset, placement, source.name), converted, None


def _output_order(dims: list[str], roles: list[tuple[Role, tuple[Hashable, ...]]]) -> tuple[str, ...]:
    """Batches, time, height, then north and east, as CF recommends."""

    def rank(dim: str) -> int:
        return max((_ORDER[role] for role, along in roles if dim in along), default=0)

    return tuple(sorted(dict.fromkeys(dims), key=rank))
