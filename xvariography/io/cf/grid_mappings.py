"""Grid mappings (CF 5.6): which one a coordinate belongs to, and what it says about the coordinate."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.units import quantity_of
from xvariography.io.cf.crs import DEGREES, TEXT_KEYS, Crs
from xvariography.io.cf.masking import masked
from xvariography.io.cf.precision import widen
from xvariography.io.cf.roles import is_rotated, role_of, text_attribute, units_of

MAPPING = "spatial_ref"  # The name of a mapping that we add, which is where rioxarray looks for one.
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}


def is_mapping(variable: xr.Variable) -> bool:
    """Whether a variable only describes a coordinate reference system."""
    attrs = variable.attrs
    return "grid_mapping_name" in attrs or (variable.size == 1 and any(key in attrs for key in TEXT_KEYS))


def mapping_of(dataset: xr.Dataset, coordinate: str, owner: str | None = None) -> str | None:
    """The name of a coordinate's grid mapping: as `owner` links it, or else as any variable does."""
    variables = dataset.variables
    known = [str(name) for name, variable in variables.items() if is_mapping(variable)]
    if not known or coordinate not in variables:
        return None
    users = [v for v in variables.values() if set(variables[coordinate].dims) <= set(v.dims)]
    for group in ([variables[owner]] if owner else [], users):
        linked = [name for v in group for name in _linked(v, coordinate) if name in known]
        if linked:
            break
    else:
        described = {name for v in users for name in re.findall(r"(\S+):", text_attribute(v, "grid_mapping"))}
        linked = [name for name in known if name not in described]
    systems = {Crs.of_mapping(variables[name].attrs): name for name in reversed(linked)}
    if len(systems) > 1:
        in_degrees = role_of(coordinate, variables[coordinate]).role in ("latitude", "longitude")
        systems = {crs: name for crs, name in systems.items() if crs.is_degrees == in_degrees}
        if in_degrees and len(systems) > 1:
            return None
    if len(systems) > 1:
        raise XVariographyError(
            f"{coordinate!r} could be in any of the grid mappings {', '.join(sorted(systems.values()))}. "
            "Drop the others, or name one in the variable's 'grid_mapping' attribute."
        )
    return next(iter(systems.values()), None)


def crs_of(dataset: xr.Dataset, coordinate: str, owner: str | None = None) -> Crs | None:
    """The system of a horizontal coordinate, with its units. None if nothing says."""
    variable = dataset.variables.get(coordinate)
    if variable is None:
        return None
    name = mapping_of(dataset, coordinate, owner)
    attrs = {} if name is None else dataset.variables[name].attrs
    if role_of(coordinate, variable).role in ("latitude", "longitude"):
        named = any(key in attrs for key in TEXT_KEYS) and Crs.of_mapping(attrs).is_degrees
        return Crs.of_mapping(attrs) if named else DEGREES
    crs = Crs.of_mapping(attrs, units_of(variable))
    return None if name is None or crs.is_degrees else crs


def georeferenced(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with what its grid mappings say about x and y made explicit.

    Bare x and y are labelled as longitude and latitude, or get a projection's units. Each grid about a
    rotated pole, staggered ones too, gets its true latitude and longitude.
    """
    if not any(map(is_mapping, dataset.variables.values())):
        return dataset
    dataset = _off_greenwich(dataset)
    for x, y, owner in _planes(dataset):
        if (name := mapping_of(dataset, x, owner)) is None:
            continue
        variables = dataset.variables
        crs = Crs.of_mapping(variables[name].attrs, units_of(variables[x]))
        rotated = variables[name].attrs.get("grid_mapping_name") == "rotated_latitude_longitude"
        if crs.is_degrees:
            if not _true_positions(dataset, x, y) and all(_may_be_degrees(n, variables[n]) for n in (x, y)):
                dataset = _described(dataset, {x: LONGITUDE, y: LATITUDE})
        elif not rotated and crs.is_plane:
            own = {"units": crs.units or crs.own_units}
            x, y = _east_and_north(dataset, x, y, crs)
            described = {
                x: {"standard_name": "projection_x_coordinate"},
                y: {"standard_name": "projection_y_coordinate"},
            }
            dataset = _described(
                dataset, {n: attrs | own | variables[n].attrs for n, attrs in described.items()}
            )
        elif quantity_of(crs.units) != "length":
            dataset = _with_true_positions(dataset, x, y, crs)
    return dataset


def with_degrees(
    dataset: xr.Dataset, x: str, y: str, crs: Crs, to: Crs = DEGREES
) -> tuple[xr.Dataset, str, str]:
    """The dataset with the longitude and latitude of x and y as further coordinates, and their names."""
    suffixes = ("{}", "true_{}", f"{{}}_{y}_{x}")
    form = next(
        (s for s in suffixes if not {s.format("lon"), s.format("lat")} & {*dataset.variables, *dataset.dims}),
        suffixes[-1],
    )
    dims, (east, north) = positions(dataset, x, y)
    east, north = crs.convert(east, north, to)
    names = form.format("lon"), form.format("lat")
    return dataset.assign_coords(
        {names[1]: (dims, north, LATITUDE), names[0]: (dims, east, LONGITUDE)}
    ), *names


def positions(dataset: xr.Dataset, x: str, y: str) -> tuple[tuple[Hashable, ...], list[np.ndarray]]:
    """The dimensions of a pair of coordinates, north first, and the values of both on all of those."""
    pair = [masked(name, dataset.variables[name].to_base_variable().compute()) for name in (x, y)]
    sizes = {**pair[1].sizes, **pair[0].sizes}
    return tuple(sizes), [xr.Variable(v.dims, widen(v.values)).set_dims(sizes).values for v in pair]


def _linked(variable: xr.Variable, coordinate: str) -> list[str]:
    """The mappings that a variable names for a coordinate, as in "crs" or "utm: x y wgs: lat lon"."""
    text = text_attribute(variable, "grid_mapping")
    if ":" not in text:
        return text.split()
    parts = re.split(r"(\S+)\s*:", text)[1:]
    return [name for name, words in zip(parts[::2], parts[1::2], strict=True) if coordinate in words.split()]


def _planes(dataset: xr.Dataset) -> list[tuple[str, str, str | None]]:
    """Each pair of x and y that some variable lies on, with that variable. Unstaggered ones come first."""
    variables = dataset.variables
    bounds = {text_attribute(variable, "bounds") for variable in variables.values()}
    roles = {str(n): role_of(n, v).role for n, v in variables.items() if n not in bounds}
    xs, ys = (sorted((n for n in roles if roles[n] == role), key=len) for role in ("x", "y"))
    found: list[tuple[str, str, str | None]] = []
    for x, y in ((x, y) for x in xs for y in ys):
        dims = {*variables[x].dims, *variables[y].dims}
        users = [str(n) for n in dataset.data_vars if n not in (x, y) and dims <= set(variables[n].dims)]
        if users or not found:
            found.append((x, y, users[0] if users else None))
    return [plane for plane in found if plane[2]] or found


def _off_greenwich(dataset: xr.Dataset) -> xr.Dataset:
    """Longitudes from another prime meridian are a rotated grid's, and so get true ones beside them."""
    variables = dataset.variables
    if not any(v.attrs.get("longitude_of_prime_meridian") for v in variables.values()) or _planes(dataset):
        return dataset
    for name, variable in variables.items():
        role = role_of(name, variable).role
        if role in ("latitude", "longitude") and (mapping := mapping_of(dataset, str(name))):
            attrs = variables[mapping].attrs
            if (
                attrs.get("grid_mapping_name") == "latitude_longitude"
                and not Crs.of_mapping(attrs).is_degrees
            ):
                described = {"standard_name": f"grid_{role}", "units": "degrees"}
                dataset = _described(dataset, {str(name): described})
    return dataset


def _east_and_north(dataset: xr.Dataset, x: str, y: str, crs: Crs) -> tuple[str, str]:
    """A table's bare x and y, the easting first.

    Many national systems call the northing X, as their surveyors do, while a GIS calls it y in any system.
    The area that the system is made for may tell which of the two wrote the table.
    """
    first, second = dataset.variables[x], dataset.variables[y]
    bare = (x + y).lower() == "xy" and not {"standard_name", "axis"} & first.attrs.keys()
    if not bare or first.ndim != 1 or first.dims != second.dims or not crs.calls_northing_x:
        return x, y
    along_x, along_y = positions(dataset, x, y)[1]
    as_named, swapped = crs.is_made_for(along_x, along_y), crs.is_made_for(along_y, along_x)
    if as_named == swapped:
        warn(
            f"{crs.projection.name} calls the northing X, but {x!r} is taken as the easting, as in a GIS. "
            "The positions do not tell which is right. To settle it, name the columns easting and northing."
        )
    return (y, x) if swapped and not as_named else (x, y)


def _may_be_degrees(name: str, variable: xr.Variable) -> bool:
    return (units_of(variable) is None or quantity_of(units_of(variable)) == "angle") and not is_rotated(
        name, variable
    )


def _true_positions(dataset: xr.Dataset, x: str, y: str) -> list[Hashable]:
    """The latitudes and longitudes that lie on the dimensions of x and y."""
    variables = dataset.variables
    dims = {*variables[x].dims, *variables[y].dims}
    return [
        name
        for name, variable in variables.items()
        if set(variable.dims) <= dims
        and bool(variable.dims) == bool(dims)
        and role_of(name, variable).role in ("latitude", "longitude")
    ]


def _with_true_positions(dataset: xr.Dataset, x: str, y: str, crs: Crs) -> xr.Dataset:
    present = _true_positions(dataset, x, y)
    if present and all(masked(name, dataset.variables[name]).notnull().any() for name in present):
        return dataset
    if crs.projection is None or not crs.projection.is_geographic:
        return dataset
    return with_degrees(dataset.drop_vars(present), x, y, crs)[0]


def _described(dataset: xr.Dataset, attrs: dict[str, dict[str, str]]) -> xr.Dataset:
    dataset = dataset.copy()
    for name, more in attrs.items():
        dataset.variables[name].attrs = dataset.variables[name].attrs | more
    return dataset
