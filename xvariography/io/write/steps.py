"""The steps of a result that is to be appended, and whether they continue those of an output."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.units import same_units
from xvariography.io.cf.coordinates import listed
from xvariography.io.cf.crs import Crs
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.cf.roles import role_of, text_attribute

LINKS = ("coordinates", "grid_mapping", "bounds", "climatology", "geometry")  # name other variables
_ROUNDING = 1e-12  # of a coordinate's size, by which two ways of computing one grid may differ
_SAME_TARGET = "Use the same target each time."


def along_steps(dataset: xr.Dataset, append: str) -> tuple[xr.Dataset, str]:
    """A result with its steps in rising order, and their dimension. A single date becomes a dimension."""
    dim = append
    if append == "time" and append not in dataset.variables:
        times = [name for name in dataset.coords if role_of(name, dataset.variables[name]).role == "time"]
        times = [name for name in times if name in dataset.dims] or times
        dim = str(times[0]) if len(times) == 1 else append
    if not isinstance(dim, str) or dim not in dataset.coords or dataset[dim].dims not in ((), (dim,)):
        raise XVariographyError(
            f"append must name a dimension that has a coordinate, but is {append!r}. "
            f"The result has: {listed(dataset.indexes)}."
        )
    dataset = with_dimension(dataset, dim)
    steps = dataset.indexes[dim]
    if not (len(steps) and steps.is_unique and dataset[dim].notnull().all()):
        raise XVariographyError(f"To be appended, the result needs values of {dim!r} that are all distinct.")
    return dataset if steps.is_monotonic_increasing else dataset.sortby(dim), dim


def with_dimension(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """A single step gets a dimension, along which lie its fields, its bounds and its other dates."""
    if dim not in dataset.coords or dataset[dim].ndim:
        return dataset
    keys = (*LINKS, "node_coordinates")
    linked = " ".join(text_attribute(v, key) for v in dataset.variables.values() for key in keys).split()
    variables = {}
    for name, variable in dataset.variables.items():
        is_field = name in dataset.data_vars and name not in linked and not is_mapping(variable)
        is_bounds = name == text_attribute(dataset.variables[dim], "bounds")
        if name == dim or is_field or is_bounds or (holds_dates(variable) and not variable.ndim):
            variable = variable.set_dims((dim, *variable.dims))
        if labels := variable.encoding.get("coordinates"):
            others = [label for label in labels.split() if label != dim]
            variable = variable.copy(deep=False)
            variable.encoding["coordinates"] = " ".join(others) or None
        variables[name] = variable
    return with_variables(dataset, variables, dataset.attrs)


def with_variables(
    dataset: xr.Dataset, variables: dict[Hashable, xr.Variable], attrs: dict[Any, Any]
) -> xr.Dataset:
    """A dataset of other variables under the same names."""
    coords = {name: variables[name] for name in dataset.coords}
    return xr.Dataset({name: variables[name] for name in dataset.data_vars}, coords, attrs)


def obstacles(old: xr.Dataset, new: xr.Dataset, dim: str) -> Iterator[str]:
    """Why a result cannot follow an output. Take only the first: each check relies on those before it."""
    if dim not in old.indexes:
        yield f"it has no dimension {dim!r} with a coordinate. Choose another output."
    for other, size in new.sizes.items():
        if other != dim and (own := old.sizes.get(other, size)) != size:
            yield f"the grid differs, as {other!r} has {own} entries there and {size} now. {_SAME_TARGET}"
    if set(old.variables) != set(new.variables):
        sides = {"the output": set(old.variables) - set(new.variables)}
        sides["the result"] = set(new.variables) - set(old.variables)
        only = [f"only {side} has {listed(sorted(names, key=str))}" for side, names in sides.items() if names]
        yield f"the variables differ, as {', and '.join(only)}. Keep the model, target and options."
    for name, variable in new.variables.items():
        yield from _differences(name, old.variables[name], variable, dim)
    yield from _out_of_order(dim, *in_one_calendar(old.variables[dim], new.variables[dim]))


def _differences(name: Hashable, old: xr.Variable, new: xr.Variable, dim: str) -> Iterator[str]:
    if is_mapping(new):
        before, now = Crs.of_mapping(old.attrs), Crs.of_mapping(new.attrs)
        if before.projection != now.projection or before.conflict(now):
            yield f"the grid's reference system {name!r} differs. {_SAME_TARGET}"
        return
    if set(old.dims) != set(new.dims):
        yield f"{name!r} lies along ({listed(old.dims)}) there, and along ({listed(new.dims)}) now."
    if _kind(old) != _kind(new):
        yield f"{name!r} holds {_kind(old)} there, and {_kind(new)} now. Convert the result."
    units = [variable.attrs.get("units") for variable in (old, new)]
    if _kind(new) == "numbers" and not same_units(*units):
        yield f"{name!r} has the units {units[0]!r} there, and {units[1]!r} now. Convert the result."
    if dim not in new.dims and not _are_equal(old, new.transpose(*old.dims)):
        yield f"the grid differs, as {name!r} has other values. {_SAME_TARGET}"


def _kind(variable: xr.Variable) -> str:
    if not holds_dates(variable):
        return {"m": "durations", **dict.fromkeys("fiub", "numbers")}.get(variable.dtype.kind, "text")
    calendar = Clock.of(variable.values).calendar
    if calendar in (None, "standard", "proleptic_gregorian"):
        return "dates"
    return f"dates of the {calendar} calendar"


def _are_equal(old: xr.Variable, new: xr.Variable) -> bool:
    if _kind(new) == "numbers":
        slack = _ROUNDING * np.abs(old.values[np.isfinite(old.values)]).max(initial=0)
        return np.allclose(old.values, new.values, rtol=0, atol=slack, equal_nan=True)
    if _kind(new) == "text":  # A file has empty text where a label is missing.
        return np.array_equal(old.fillna("").values.astype(str), new.fillna("").values.astype(str))
    old, new = in_one_calendar(old, new)
    return old.equals(new)


def _out_of_order(dim: str, old: xr.Variable, new: xr.Variable) -> Iterator[str]:
    before, now = (xr.IndexVariable(dim, variable.values).to_index() for variable in (old, new))
    if len(repeated := now[now.isin(before)]):
        yield f"it already has {dim} {repeated[0]}. Leave that step out, or write the output anew."
    if len(before) and now[0] < before.max():
        yield f"it ends at {dim} {before.max()}, after the result's {now[0]}. Steps go only at the end."


def in_one_calendar(*variables: xr.Variable) -> list[xr.Variable]:
    """Dates of one type, where some are datetime64 and some of cftime. Other values stay as they are."""
    plain = [variable.to_base_variable() for variable in variables]
    clocks = [Clock.of(variable.values) for variable in plain if holds_dates(variable)]
    clock = next((clock for clock in clocks if clock.calendar), None)
    if clock is None:
        return plain
    for number, own in enumerate(clocks):
        if own.calendar != clock.calendar:
            plain[number] = plain[number].copy(data=clock.to_dates(clock.to_days(plain[number].values)))
    return plain
