"""A result's coordinates, with attributes and encodings that are true of the numbers as they are written."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xvariography.io.cf.coordinates import axis_coordinates, coordinate
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.cf.masking import OF_STORED_NUMBERS, is_from_one_file, masked
from xvariography.io.cf.names import legal_name
from xvariography.io.cf.roles import is_reversed, is_rotated, role_by_name, role_of, text_attribute, upward
from xvariography.io.read.placement import CONVERTED
from xvariography.io.read.rasters import mapping_attributes
from xvariography.io.read.target import Target
from xvariography.io.write.outlines import OUTLINE, outline_coordinate

_DEFAULTS: dict[str, dict[str, str]] = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}
_SCALING = ("scale_factor", "add_offset")
PACKING = (*_SCALING, "_Unsigned", "_FillValue", "missing_value")  # how stored numbers stand for values
_REVERSED_UNITS = {"latitude": "degrees_south", "longitude": "degrees_west"}


def result_coordinates(target: Target, name: str) -> dict[Hashable, xr.Variable]:
    """The target's coordinates and grid mapping, for a variable of the given name."""
    dataset, dims = target.dataset, set(target.layout.dims)
    roles = {target.names[key]: role for _, key, role in axis_coordinates(target.layout.axes)}
    linked = {text_attribute(variable, "grid_mapping") for variable in dataset.variables.values()}
    coords = {}
    for key, variable in dataset.variables.items():
        if is_mapping(variable) or key in linked:
            coords[key] = xr.Variable((), np.int32(0), mapping_attributes(dataset, key))
        elif (
            key in dataset.coords
            and key != name
            and dims.issuperset(variable.dims)
            and not variable.attrs.keys() & {CONVERTED, OUTLINE}
        ):
            coords[key] = _fresh(key, variable, roles.get(str(key)) or role_of(key, variable).role)
    if target.polygons is not None:
        coords |= outline_coordinate(target.polygons)
    places = [coords[key].dims for key, role in roles.items() if role in ("latitude", "y") and key in coords]
    for key, variable in coords.items():
        if variable.ndim == 1 and variable.dims in places:
            _undeclare_vertical(key, variable)
    return {key if key in dims else legal_name(key, coords): variable for key, variable in coords.items()}


def _as_values(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """The variable unpacked and masked, without the attributes that described its stored numbers."""
    if variable.dtype.kind in "fiu" and variable.attrs.keys() & OF_STORED_NUMBERS:
        values = coordinate(xr.Dataset({name: variable.to_base_variable()}), str(name))
        if not values.equals(variable):  # else whole numbers keep their type
            return values
    attrs = {key: value for key, value in variable.attrs.items() if key not in OF_STORED_NUMBERS}
    return xr.Variable(variable.dims, variable.data, attrs, variable.encoding)


def _undeclare_vertical(name: Hashable, variable: xr.Variable) -> None:
    """CDO takes stations for levels if their height has "positive". Drop it where the name says as much."""
    direction = upward(name, variable)
    if direction and direction == upward(name, xr.Variable((), 0)) and role_by_name(name).role == "vertical":
        variable.attrs.pop("positive", None)
        variable.attrs.setdefault("long_name", variable.attrs.pop("standard_name", name))


def _fresh(name: Hashable, variable: xr.Variable, role: str) -> xr.Variable:
    """A coordinate with CF attributes, and an encoding that loses nothing."""
    variable = _as_values(name, variable)
    attrs = dict(variable.attrs)
    if attrs.pop("formula_terms", None):  # without its terms it is a plain level
        attrs.setdefault("long_name", attrs.get("standard_name", name))
        attrs = {key: value for key, value in attrs.items() if not key.endswith("standard_name")}
    if is_rotated(name, variable):
        kind, letter = ("latitude", "Y") if role in ("latitude", "y") else ("longitude", "X")
        attrs = {"standard_name": f"grid_{kind}", "units": "degrees", "axis": letter} | attrs
    elif role in _REVERSED_UNITS and is_reversed(variable):  # the standard names count the other way
        attrs = {key: value for key, value in attrs.items() if key != "standard_name"}
        attrs["units"] = _REVERSED_UNITS[role]
    elif "rad" not in str(attrs.get("units", "")):
        attrs |= _DEFAULTS.get(role, {})
    if role == "vertical" and upward(name, variable):
        attrs.setdefault("positive", "up" if upward(name, variable) > 0 else "down")
    if name not in variable.dims:
        attrs.pop("axis", None)  # a variable may have only one coordinate per axis letter
    encoding: dict[str, Any] = {"_FillValue": None} if name in variable.dims else {}
    if variable.dtype.kind in "OUT" and not holds_dates(variable):
        encoding = {"dtype": "S1"}  # CF wants labels as characters, since coordinate variables are numbers
    if holds_dates(variable):
        variable = writable_dates(variable.compute())
        encoding |= time_encoding(variable)
        if role == "time":
            attrs.setdefault("standard_name", "time")
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", str(name))
    return xr.Variable(variable.dims, variable.data, attrs, encoding)


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """Any dataset, with a fresh encoding for each variable that xarray would store wrongly or not at all."""
    changed = {}
    for name, variable in dataset.variables.items():
        if holds_dates(variable) and "units" not in variable.encoding:
            dates = writable_dates(variable)
            if dates.dtype == object:
                encoding = variable.encoding | time_encoding(dates)
                changed[name] = xr.Variable(dates.dims, dates.data, dates.attrs, encoding)
        elif (
            variable.dtype.kind == "f"
            and variable.encoding.keys() & _SCALING
            and not is_from_one_file(variable)
        ):
            changed[name] = masked(name, variable) if "dtype" in variable.encoding else variable
    coords = {name: changed.pop(name) for name in list(changed) if name in dataset.coords}
    return dataset.assign_coords(coords).assign(changed)


def writable_dates(variable: xr.Variable) -> xr.Variable:
    """Outside the years 1 to 9999, xarray writes cftime dates but not datetime64."""
    if variable.dtype.kind != "M":
        return variable
    years = variable.values.astype("M8[Y]")
    if not ((years < np.datetime64("0001")) | (years > np.datetime64("9999"))).any():
        return variable
    clock, known = Clock.of(variable.values), ~np.isnat(years)
    dates = np.full(variable.shape, None)
    dates[known] = Clock(clock.year, "proleptic_gregorian").to_dates(clock.to_days(variable.values[known]))
    return xr.Variable(variable.dims, dates, variable.attrs)


def time_encoding(variable: xr.Variable) -> dict[str, Any]:
    """Doubles, in the coarsest unit that keeps the dates whole numbers."""
    clock = Clock.of(variable.values)
    days = clock.to_days(variable.values)
    days = days[~np.isnan(days)]
    steps = {"days": 1, "hours": 24, "minutes": 1440}
    whole = (unit for unit, n in steps.items() if np.allclose(days * n, np.rint(days * n), rtol=0, atol=1e-8))
    # datetime64 is proleptic Gregorian, which from 1583 on is also the standard calendar.
    standard = variable.encoding.get("calendar") in ("standard", "gregorian") and clock.year > 1582
    return {
        "units": f"{next(whole, 'seconds')} since {max(clock.year, 1):04d}-01-01",  # no earlier one parses
        "calendar": clock.calendar or ("standard" if standard else "proleptic_gregorian"),
        "dtype": "float64",
    }


def attach_bounds(result: xr.Dataset, target: Target) -> None:
    """Add the bounds of the target's coordinates, which a DataArray cannot hold."""
    for name in [name for name in result.coords if name in target.dataset.variables]:
        for link in ("bounds", "climatology"):
            centre = target.dataset.variables[name]
            key = text_attribute(centre, link)
            edges = target.dataset.variables.get(key)
            fits = edges is not None and edges.ndim > 1 and edges.dims[:-1] == centre.dims
            if edges is None or not fits or holds_dates(edges) != holds_dates(centre):
                continue
            encoding = result.variables[name].encoding | {"_FillValue": None}
            values = writable_dates(_as_values(key, edges)).values
            result.coords[key] = xr.Variable(edges.dims, values, encoding=encoding)
            result.variables[name].encoding[link] = key
