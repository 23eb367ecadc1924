"""Several variables in one call: each gets its own model and plan, and the results make one Dataset."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.cf.version import VERSION_ATTRIBUTE
from xvariography.io.read.containers import Data, as_dataset
from xvariography.io.read.detection import choose_variable
from xvariography.io.read.source import rows_of

_APART = "Make one call for each variable, or put {var} in the output of a command."
_BY_AXIS = ("axes", "radius", "block", "window", "chunks")  # keywords whose dicts have other keys


def each_variable(
    function: Callable[..., xr.Dataset],
    data: Data,
    variables: Sequence[Hashable],
    keywords: Mapping[str, Any],
) -> xr.Dataset:
    """Call a function for each variable. A keyword that is a dict by their names gives each its own value."""
    if isinstance(data, xr.DataArray) or not variables or len(set(variables)) < len(variables):
        raise XVariographyError(
            f"A list must name distinct variables of a Dataset or a table, but is {list(variables)!r}."
        )
    dataset = as_dataset(data)
    for variable in variables:  # A wrong name stops the call before the long part.
        choose_variable(rows_of(dataset, variable), variable)
    calls = [
        {name: _own(name, value, variable, variables) for name, value in keywords.items()}
        for variable in variables
    ]
    return combined(
        [function(dataset, variable, **own) for variable, own in zip(variables, calls, strict=True)]
    )


def _own(keyword: str, value: Any, variable: Hashable, variables: Sequence[Hashable]) -> Any:
    by_variable = type(value) is dict and keyword not in ("to", *_BY_AXIS) and value.keys() & set(variables)
    if by_variable and value.keys() != set(variables):
        raise XVariographyError(
            f"{keyword} is a dict for {listed(value)}, but the variables are {listed(variables)}. Give "
            "each an entry, with None for the default."
        )
    value = value[variable] if by_variable else value
    if keyword == "secondary" and value is not None:  # so that the variables can help one another
        others = value if isinstance(value, list | tuple) else [value]
        return [other for other in others if not (isinstance(other, str) and other == variable)]
    return value


def combined(fields: list[xr.Dataset]) -> xr.Dataset:
    """Several results as one. What each says of its own making moves onto its estimate."""
    if len(fields) == 1:
        return fields[0]
    names = [next(iter(field.data_vars)) for field in fields]
    every = [name for field in fields for name in field.data_vars]
    if repeated := {name for name in every if every.count(name) > 1}:
        raise XVariographyError(f"Two results would be named {min(map(str, repeated))!r}. {_APART}")
    for name, field in zip(names, fields, strict=True):
        own = [key for key in field.attrs if key.startswith("xvariography_") and key != VERSION_ATTRIBUTE]
        field[name].attrs |= {key: field.attrs.pop(key) for key in own}
    try:
        merged = xr.merge(fields, compat="equals", join="exact", combine_attrs="override")
    except ValueError:
        raise XVariographyError(
            f"The results have different coordinates, so they cannot be joined. {_APART}"
        ) from None
    return merged.assign_attrs(title=f"Estimates of {', '.join(map(str, names))}")
