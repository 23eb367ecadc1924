"""Where a dataset lies on the Earth, and its positions in the system of another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.cf.crs import DEGREES, Crs
from xvariography.io.cf.grid_mappings import (
    MAPPING,
    crs_of,
    is_mapping,
    mapping_of,
    positions,
    with_degrees,
)
from xvariography.io.cf.roles import role_of, text_attribute
from xvariography.io.read.detection import best, candidates

CONVERTED = "xvariography_converted"  # attribute of a target's coordinate that only serves the calculation


@dataclass(frozen=True)
class Placement:
    """The names of the coordinates that point east and north, and their system if it is known."""

    x: str
    y: str
    crs: Crs | None

    @property
    def convertible(self) -> bool:
        """Whether its system is known in full."""
        return self.crs is not None and (self.crs == DEGREES or self.crs.projection is not None)

    @property
    def in_degrees(self) -> bool:
        """Whether it is true longitude and latitude."""
        return self.crs is not None and (self.crs == DEGREES or self.crs.is_degrees)


def horizontal_axis(axes: Sequence[Axis]) -> Axis | None:
    """The axis that has both a coordinate to the east and one to the north."""
    return next((a for a in axes if {"x", "y"} <= {*a.roles} or a.kind == "sphere"), None)


def axis_placement(dataset: xr.Dataset, name: str, axis: Axis) -> Placement:
    """The placement of a variable's horizontal axis, for numbers in the axis's units."""
    named: dict[str, str] = dict(zip(axis.roles, axis.coordinates, strict=True))
    x, y = (named["longitude"], named["latitude"]) if axis.kind == "sphere" else (named["x"], named["y"])
    crs = crs_of(dataset, x, name)
    if crs is not None and axis.kind != "sphere":
        crs = replace(crs, units=axis.units)
    return Placement(x, y, crs)


def find_placement(dataset: xr.Dataset, roles: tuple[Any, Any], name: str | None = None) -> Placement | None:
    """A dataset's ("x", "y") or its ("longitude", "latitude"), if it has both."""
    found = [candidate for candidate in candidates(dataset, name) if candidate.name in dataset.variables]
    if roles[0] == "x" and len(found) > 2:  # Of staggered coordinates, those that the variables lie on.
        used = {dim for v in dataset.data_vars.values() if v.ndim > 1 for dim in v.dims}
        found = [c for c in found if set(c.dims) <= used] or found
    x, y = (best(dataset, found, role) for role in roles)
    return None if x is None or y is None else Placement(x.name, y.name, crs_of(dataset, x.name, name))


def placements(dataset: xr.Dataset, name: str | None = None) -> list[Placement]:
    """All that places a dataset: its longitude and latitude, and then its x and y."""
    degrees = find_placement(dataset, ("longitude", "latitude"), name)
    try:
        plane = find_placement(dataset, ("x", "y"), name)
    except XVariographyError:
        if degrees is None:
            raise
        plane = None
    return [placement for placement in (degrees, plane) if placement is not None]


def placed_like(
    dataset: xr.Dataset, wanted: Placement, owner: str = "target"
) -> tuple[xr.Dataset, dict[str, str]]:
    """The dataset with its positions in another's system too, and its names for the other's x and y.

    There are no names if nothing needs converting, or if nothing is known that would allow it.
    """
    offered = placements(dataset)
    alike = next((each for each in offered if each.in_degrees == wanted.in_degrees), None)
    if wanted.crs is None or (alike is not None and serves(dataset, alike, wanted)):
        return dataset, {}
    given = next((each for each in (alike, *offered) if each and each.convertible), None)
    if given is None or given.crs is None or not wanted.convertible:
        if alike and alike.crs and (conflict := alike.crs.conflict(wanted.crs)):
            raise XVariographyError(
                f"The {owner}'s projection differs from the source's ({conflict}), and one is not described "
                "fully enough to convert. Give it with assign_crs, or give both latitude and longitude."
            )
        if alike is None and offered:
            for whose, crs in ((owner, offered[-1].crs), ("source", wanted.crs)):
                if crs is not None and crs.flaw:
                    raise XVariographyError(
                        f"The {whose}'s grid mapping {crs.flaw}, so positions cannot be converted. Give the "
                        "whole system with assign_crs (--crs or --to-crs), or give both the same coordinates."
                    )
        return dataset, {}
    if wanted.in_degrees and not given.in_degrees:
        dataset, x, y = with_degrees(dataset, given.x, given.y, given.crs, wanted.crs)
        return dataset, {wanted.x: x, wanted.y: y}
    dims, values = positions(dataset, given.x, given.y)
    return with_converted(dataset, dims, given.crs.convert(values[0], values[1], wanted.crs), wanted)


def with_converted(
    dataset: xr.Dataset, dims: tuple[Any, ...], columns: Sequence[np.ndarray], wanted: Placement
) -> tuple[xr.Dataset, dict[str, str]]:
    """The dataset with x and y in another's system, which a result does not show, and its names for them."""
    attrs = {CONVERTED: 1} | ({"units": wanted.crs.units} if wanted.crs and wanted.crs.units else {})
    names = {name: f"{name}_of_source" for name in (wanted.x, wanted.y)}
    converted = zip(names.values(), columns, strict=True)
    return dataset.assign_coords({name: (dims, column, attrs) for name, column in converted}), names


def serves(dataset: xr.Dataset, given: Placement, wanted: Placement) -> bool:
    """Whether coordinates of the wanted kind can be taken as they are."""
    if given.crs is None or wanted.crs is None or given.crs.parameters == wanted.crs.parameters:
        return True
    if DEGREES in (given.crs, wanted.crs):  # Without two datums there is no shift between them.
        return True
    both = given.convertible and wanted.convertible
    return both and given.crs.agrees(wanted.crs, *positions(dataset, given.x, given.y)[1])


def shares_plane(dataset: xr.Dataset, name: str, target: xr.Dataset) -> bool:
    """For a source with x, y, latitude and longitude: whether its x and y can be the target's."""
    own, theirs = placements(dataset, name), placements(target)
    if len(own) < 2 or not theirs or (crs := theirs[-1].crs) is None or not theirs[-1].convertible:
        return True
    degrees, plane = own
    if plane.convertible:
        return serves(target, theirs[-1], plane)
    dims, (east, north) = positions(dataset, degrees.x, degrees.y)
    own_dims, (x, y) = positions(dataset, plane.x, plane.y)
    if dims != own_dims:
        return False
    units = dataset.variables[plane.x].attrs.get("units", crs.units)
    east, north = DEGREES.convert(east, north, replace(crs, units=units))
    # Latitudes and longitudes are often rounded, and another projection is off by far more than that.
    extent = max(np.nanmax(column) - np.nanmin(column) for column in (x, y))
    return bool(np.nanmedian(np.hypot(east - x, north - y)) <= 0.01 * extent)


def with_mapping(data: xr.Dataset | xr.DataArray, attrs: Mapping[str, Any]) -> xr.Dataset | xr.DataArray:
    """The data with one grid mapping in place of any others."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    old = [name for name, variable in variables.items() if is_mapping(variable)]
    data = data.drop_vars(old).assign_coords({MAPPING: ((), np.int32(0), dict(attrs))}).copy(deep=False)
    for variable in [data.variable] if isinstance(data, xr.DataArray) else data.variables.values():
        if text_attribute(variable, "grid_mapping"):
            variable.attrs.pop("grid_mapping", None)
            variable.encoding["grid_mapping"] = MAPPING
    return data


def with_plane_of(dataset: xr.Dataset, source: xr.Dataset, placement: Placement, name: str) -> xr.Dataset:
    """A target whose x and y name no system is in the source's, and gets its grid mapping."""
    mapping = mapping_of(source, placement.x, name)
    if mapping is None or placement.in_degrees or any(map(is_mapping, dataset.variables.values())):
        return dataset
    if mapping in dataset.variables or find_placement(dataset, ("x", "y")) is None:
        return dataset
    return dataset.assign_coords({mapping: ((), np.int32(0), source.variables[mapping].attrs)})


def result_mapping(dataset: xr.Dataset, dims: Sequence[str]) -> str | None:
    """The grid mapping that a result on some of a dataset's dimensions links to: that of x and y, if any."""
    roles = {
        str(name): role_of(name, variable).role
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= set(dims)
    }
    for role in ("x", "longitude"):
        for name in (name for name in roles if roles[name] == role):
            if mapping := mapping_of(dataset, name):
                return mapping
    return None
