"""Which of a target's variables stands for each coordinate of the source."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import HORIZONTAL_ROLES, Role
from xvariography.io.cf.coordinates import axis_coordinates, listed
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.cf.roles import is_rotated, text_attribute
from xvariography.io.read.containers import as_dataset, assign_crs
from xvariography.io.read.detection import Candidate, best, candidates, spelled
from xvariography.io.read.placement import placements
from xvariography.io.read.rasters import without_lone_band
from xvariography.io.read.shapes import as_shapes
from xvariography.io.read.source import Source


def target_dataset(to: Any) -> xr.Dataset:
    """`to` as a Dataset. In a dict, each plain 1-D array is a dimension of its own, and so are shapes."""
    if isinstance(to, xr.Dataset) or not isinstance(to, Mapping):
        dataset = without_lone_band(as_dataset(to))
        _refuse_loose_shapes(dataset)
        return dataset
    for key in (key for key, value in to.items() if as_shapes(value) is not None):
        return _beside_shapes(str(key), to[key], {name: to[name] for name in to if name != key})
    if "crs" in to and not _is_labelled(to["crs"]):
        return as_dataset(assign_crs(target_dataset({k: v for k, v in to.items() if k != "crs"}), to["crs"]))
    entries = {str(key): value for key, value in to.items() if _is_labelled(value)}
    plain = {str(key): _plain_array(value) for key, value in to.items() if not _is_labelled(value)}
    sides = {key: array.size for key, array in plain.items() if array.ndim == 1}
    for key, array in plain.items():
        if array.ndim < 2:
            entries[key] = ((key,) * array.ndim, array)
        elif not sides:
            entries[key] = (("layer", "row", "column")[-array.ndim :], array)
        else:
            raise XVariographyError(
                f"The target's {key!r} has shape {array.shape} and no dimension names. "
                f"Give it as a DataArray, or as a pair such as ({tuple(sides)[-array.ndim :]}, values)."
            )
    try:
        arrays = {key: value for key, value in entries.items() if isinstance(value, xr.DataArray)}
        xr.align(*arrays.values(), join="exact", copy=False)
        labels = {k: v for array in arrays.values() for k, v in array.coords.variables.items() if k in v.dims}
        entries |= {key: array.variable for key, array in arrays.items()}
        return xr.Dataset(coords=labels | {str(key): entries[str(key)] for key in to})
    except ValueError as error:
        raise XVariographyError(
            f"The target's coordinates do not fit together: {str(error).splitlines()[0]}"
        ) from None


def _beside_shapes(name: str, table: Any, others: Mapping[str, Any]) -> xr.Dataset:
    """Polygons or points along a dimension of that name, at each value of some other coordinates."""
    shapes, rest = as_dataset(table), target_dataset(others)
    (dim,) = shapes.dims
    shared = {name, *shapes.variables} & set(rest.variables)
    if shared or placements(rest) or as_shapes(rest) is not None:
        raise XVariographyError(
            f"The target has the shapes {name!r}, which {listed(shared or others)} would place anew. "
            "Beside shapes, give only what they lack, such as time."
        )
    shapes = shapes if name in shapes.variables else shapes.rename({dim: name})
    return shapes.assign_coords(rest.coords)


def _refuse_loose_shapes(dataset: xr.Dataset) -> None:
    """Without positions, a target would inherit the source's, and its shapes would go unnoticed."""
    for name, variable in dataset.variables.items():
        loose = variable.dtype.kind == "O" and variable.ndim == 1 and not variable.chunks
        if loose and as_shapes(np.asarray(variable)) is not None and not placements(dataset):
            raise XVariographyError(
                f"The target's {name!r} holds shapes, but a Dataset does not say in which system. Pass them "
                "as a GeoDataFrame, alone or as in to={'basin': basins, 'time': times}."
            )


def with_period_bounds(to: Any) -> Any:
    """A dict whose periods, such as calendar months, have their starts and ends as CF bounds."""
    if isinstance(to, xr.Dataset) or not isinstance(to, Mapping):
        return to
    bounded = dict(to)
    for name, value in to.items():
        if isinstance(value, pd.PeriodIndex | pd.Period):
            periods = pd.PeriodIndex([value]) if isinstance(value, pd.Period) else value
            edges = np.stack([periods.to_timestamp(), (periods + 1).to_timestamp()], axis=-1)
            bounded[name] = xr.Variable(name, edges[:, 0], {"bounds": f"{name}_bounds"})
            bounded[f"{name}_bounds"] = xr.Variable((name, "bounds"), edges)
    return bounded


def _is_labelled(value: Any) -> bool:
    if isinstance(value, tuple) and len(value) in (2, 3):
        return isinstance(value[0], str | tuple | list) and np.ndim(value[1]) > 0
    return isinstance(value, xr.DataArray | xr.Variable)


def _plain_array(value: Any) -> np.ndarray:
    return np.asarray(value.to_timestamp() if isinstance(value, pd.PeriodIndex | pd.Period) else value)


def supplied_coordinates(dataset: xr.Dataset, source: Source, converted: Mapping[str, str]) -> dict[str, str]:
    """The target's name for each source coordinate that it has: as `converted`, by name, then by role."""
    found, names = candidates(dataset), {}
    wanted = axis_coordinates(source.layout.axes)
    for _, name, role in wanted:
        own = spelled(dataset, name) if role == "other" else name
        displaced = _is_rotated(dataset, own) and not _is_rotated(source.dataset, name)
        if displaced and role in ("latitude", "longitude"):
            continue  # The target's true positions are found by their role.
        if own in dataset.variables or (own in dataset.dims and name not in source.dataset.variables):
            names[name] = own
    names |= converted
    for _, name, role in wanted:
        if name not in names:
            able = [c for c in found if c.name not in names.values() and _may_serve(c, dataset, name, source)]
            if chosen := best(dataset, able, role):
                names[name] = chosen.name
    _check_space(found, names, [(name, role) for _, name, role in wanted])
    if not names:
        raise XVariographyError(
            f"The target has none of the source's coordinates ({listed(source.layout.coordinates)}). "
            f"It has: {listed(dataset.variables)}. Rename them, or choose the source's with axes=."
        )
    return names


def _is_rotated(dataset: xr.Dataset, name: str) -> bool:
    return name in dataset.variables and is_rotated(name, dataset.variables[name])


def _may_serve(candidate: Candidate, dataset: xr.Dataset, name: str, source: Source) -> bool:
    original = source.dataset.variables.get(name)
    if original is None or candidate.name not in dataset.variables:
        return original is None and candidate.name not in dataset.variables
    variable = dataset.variables[candidate.name]
    if candidate.role != "vertical":
        return is_rotated(candidate.name, variable) == is_rotated(name, original)
    # A terrain field does not replace the source's levels, nor does "2 m above ground" its altitudes.
    above_ground = [text_attribute(v, "standard_name") == "height" for v in (variable, original)]
    if above_ground == [True, False] and variable.size == 1:
        return False
    return candidate.is_coordinate or name not in original.dims or len(candidate.dims) < 2


def _check_space(found: list[Candidate], names: Mapping[str, str], wanted: list[tuple[str, Role]]) -> None:
    """Refuse a target whose horizontal coordinates would be ignored in favour of the source's own."""
    needed = [name for name, role in wanted if role in HORIZONTAL_ROLES]
    offered = [c.name for c in found if c.role in HORIZONTAL_ROLES and c.name not in names.values()]
    if needed and offered and not any(name in names for name in needed):
        raise XVariographyError(
            f"The source is placed by {listed(needed)}, but the target by {listed(offered)}. "
            f"Add {listed(needed)} to the target, give the projected one its system with assign_crs "
            "(--crs or --to-crs), or choose coordinates that both have with axes=."
        )


def check_all_used(
    dataset: xr.Dataset, names: Mapping[str, str], dims: Collection[str], source: Source
) -> None:
    """Refuse an entry of a dict that would have no effect, such as a misspelt coordinate."""
    bounds = {text_attribute(dataset.variables[own], "bounds") for own in names.values() if own in dataset}
    for key, variable in dataset.variables.items():
        original = source.dataset.variables.get(key)
        describes = variable.ndim and set(variable.dims) <= set(dims)
        covariate = original is not None and key not in source.dataset.dims and key not in variable.dims
        if not (
            key in {*names.values(), *bounds}
            or describes
            or covariate
            or is_mapping(variable)
            or variable.equals(original)
        ):
            raise XVariographyError(
                f"The target's {key!r} is on none of the source's axes, which use "
                f"{listed(source.layout.coordinates)}. Rename it, or select from the source with sel()."
            )
