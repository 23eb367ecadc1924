"""Results as fresh CF datasets: the target's coordinates and nothing of the input's packing."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xvariography._version import __version__
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.cf.version import FORMAT_VERSION, VERSION_ATTRIBUTE
from xvariography.io.read.placement import result_mapping
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.io.write.cell_methods import cell_methods
from xvariography.io.write.coordinates import attach_bounds, result_coordinates

REALIZATION = "realization"
_DESCRIPTIVE = ("standard_name", "long_name", "units", "positive")


def labelled(
    source: Source, target: Target, array: Any, extra_dims: Sequence[str] = (), averaged: Collection[str] = ()
) -> xr.DataArray:
    """An array of shape (*extra_dims, *target shape) with the target's coordinates, described as the source.

    Floats become float32 if the source is, else float64. The values are means over blocks along the
    `averaged` coordinates of the layout.
    """
    original = source.dataset.variables[source.name]
    if array.dtype.kind == "f":
        array = array.astype(original.dtype, copy=False)
    attrs = {key: original.attrs[key] for key in _DESCRIPTIVE if key in original.attrs}
    coords = result_coordinates(target, source.name)
    attrs |= cell_methods(source, target, {*coords, *target.layout.dims}, averaged)
    result = xr.DataArray(array, coords, (*extra_dims, *target.layout.dims), source.name, attrs)
    for variable in result.coords.variables.values():  # a DataArray cannot hold bounds
        for link in ("bounds", "climatology"):
            variable.attrs.pop(link, None)
    mappings = [str(key) for key, variable in coords.items() if is_mapping(variable)]
    if mappings:
        linked = result_mapping(target.dataset, target.layout.dims)
        result.encoding["grid_mapping"] = linked if linked in mappings else mappings[0]
    # Left to itself, xarray omits a coordinate whose name is part of the grid mapping's or of bounds'.
    auxiliary = [str(key) for key in coords if key not in result.dims and key not in mappings]
    result.encoding["coordinates"] = " ".join(auxiliary) or None
    return result


def realization_array(
    source: Source, target: Target, array: Any, averaged: Collection[str] = ()
) -> xr.DataArray:
    """Draws of shape (realizations, *target shape), numbered from 0. `averaged` is as in `labelled`."""
    numbers = xr.Variable(
        REALIZATION, np.arange(len(array), dtype=np.int32), {"standard_name": REALIZATION, "units": "1"}
    )
    return labelled(source, target, array, (REALIZATION,), averaged).assign_coords({REALIZATION: numbers})


def field_dataset(
    source: Source,
    target: Target,
    estimate: Any,
    standard_error: Any,
    *,
    flag: tuple[Any, Sequence[str]] | None = None,
    interval: tuple[Any, Any] | None = None,
    level: float = 0.95,
    averaged: Collection[str] = (),
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The estimate, its standard error and its flags, whose values 0, 1, ... have the given meanings.

    `interval` holds the lower and the upper end of the interval whose probability is `level`.
    """
    name = source.name
    field = labelled(source, target, estimate, averaged=averaged)
    label = field.attrs.setdefault("long_name", field.attrs.get("standard_name", name).replace("_", " "))
    companions: dict[str, Any] = {
        "standard_error": (standard_error.astype(field.dtype, copy=False), _error_attrs(field))
    }
    if flag is not None:
        meanings = [meaning.replace(" ", "_") for meaning in flag[1]]
        described = {
            "long_name": f"status of the estimate of {label}",
            "flag_values": np.arange(len(meanings), dtype=np.int8),
            "flag_meanings": " ".join(meanings),
        }
        companions["flag"] = (flag[0].astype(np.int8, copy=False), described)
    variables = {f"{name}_{key}": (field.dims, *pair, field.encoding) for key, pair in companions.items()}
    field.attrs["ancillary_variables"] = " ".join(variables)
    result = field.to_dataset().assign(variables)
    for end, values in zip(("lower", "upper"), interval or (), strict=False):
        bound = labelled(source, target, values, averaged=averaged).variable
        bound.attrs.pop("standard_name", None)
        bound.attrs["long_name"] = f"{end} end of the {100 * level:g}% interval of {label}"
        result[f"{name}_{end}"] = bound
    attach_bounds(result, target)
    result.attrs = {
        "Conventions": "CF-1.10",
        "title": f"Estimate of {label}",
        "history": f"Made by xvariography {__version__}",
        VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION),
        **({"xvariography_merged_values": source.merged} if source.merged else {}),
        **attrs,
    }
    return result


def _error_attrs(field: xr.DataArray) -> dict[str, str]:
    attrs = {"long_name": f"standard error of {field.attrs['long_name']}"}
    attrs |= {key: field.attrs[key] for key in ("units", "positive", "cell_methods") if key in field.attrs}
    if len(field.attrs.get("standard_name", "").split()) == 1:
        attrs["standard_name"] = f"{field.attrs['standard_name']} standard_error"
    return attrs
