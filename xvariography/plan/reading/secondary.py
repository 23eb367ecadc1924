"""The keyword `secondary`: further variables, each placed on the axes of the primary one."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import HORIZONTAL_ROLES, Axis
from xvariography.geometry.observations import Layout
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import as_dataset
from xvariography.io.read.detection import choose_variable, measured_variables
from xvariography.io.read.repeats import find_repeats
from xvariography.io.read.shores import off_the_land, with_barrier
from xvariography.io.read.source import Source, read_source
from xvariography.io.read.target import Target, match_space, read_target
from xvariography.plan.options import Options
from xvariography.plan.reading.agreement import check_overlap
from xvariography.secondary.variables import check_model, needed_by


def with_secondary(source: Source, secondary: dict[str, Source], options: Options) -> Source:
    """The source with the variables from `read_secondary`, placed on its axes."""
    source = _matched(replace(source, secondary=()), secondary, options)
    return replace(source, secondary=tuple(_placed(name, other, source) for name, other in secondary.items()))


def refuse_secondary(source: Source, function: str) -> None:
    """For a function that can use only one variable."""
    if source.secondary:
        raise XVariographyError(
            f"{function} uses one variable, so it takes no secondary=. Of a coregionalised model, pass "
            f"model.select({source.name!r})."
        )


def read_secondary(source: Source, options: Options) -> dict[str, Source]:
    """The secondary variables by the names that a model knows them by, each still on its own axes."""
    given = needed_by(options.model, source) if options.secondary is None else options.secondary
    found: dict[str, Source] = {}
    for dataset, name in _variables(given, source):
        if name == source.name and _is_same(dataset.variables[name], source.dataset.variables[name]):
            raise XVariographyError(f"{name!r} is the variable to krige, so it cannot be secondary too.")
        label = f"{name}_secondary" if name == source.name else name
        if label in found:
            raise XVariographyError(f"secondary has two variables named {name!r}. Drop or rename one.")
        found[label] = _read(dataset, name, source, options.further_quality)
    return {name: found[name] for name in check_model(options.model, source, found)}


def _matched(source: Source, secondary: dict[str, Source], options: Options) -> Source:
    """The primary on axes that the secondary variables have too. Only detected axes may change."""
    if options.axes is not None or options.model is not None:
        return source
    for name, other in secondary.items():
        matched = match_space(source, other.dataset)
        source = source if matched is source else with_barrier(matched, options.barrier)
        lacking = _target(name, other, source).missing_axes
        for axis in (axis for axis in lacking if not set(axis.roles) & {*HORIZONTAL_ROLES, "time"}):
            warn(
                f"The secondary variable {name!r} has no {listed(axis.coordinates)}, so the axis "
                f"{axis.name!r} is left out. Add it there, use it as drift=, or choose the axes with axes=."
            )
            source = source.without([axis.name])
    return source


def _placed(name: str, other: Source, source: Source) -> Source:
    """A secondary variable on the primary's axes, units and clock, and with its batch dimensions."""
    target, batch = _target(name, other, source), source.layout.batch_dims
    _check_axes(name, other, source, target)
    array = other.array.copy(data=other.values)
    for dim in (dim for dim in batch if dim in array.indexes and dim in source.dataset.indexes):
        array = _on_members(name, array, dim, source.dataset.indexes[dim])
    dims = (*batch, *(dim for dim in target.layout.dims if dim not in batch))
    order = [target.layout.dims.index(dim) for dim in dims]
    coordinates = {key: column.transpose(order) for key, column in target.layout.coordinates.items()}
    layout = Layout(dims, tuple(target.layout.shape[n] for n in order), target.layout.axes, coordinates)
    values = np.broadcast_to(target.aligned(array), target.layout.shape).transpose(order)
    valid = None if target.valid is None else target.valid.transpose(order)
    dataset = xr.Dataset({name: (dims, values, other.array.attrs)})
    result = Source(name, dataset, layout, source.clock, valid, find_repeats(layout, valid))
    check_overlap(source, result)
    return off_the_land(result)


def _variables(given: Any, source: Source) -> Iterator[tuple[xr.Dataset, str]]:
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, str):
            yield source.dataset, choose_variable(source.dataset, item)
        elif isinstance(item, xr.DataArray):
            name = "secondary" if item.name is None else str(item.name)
            yield (
                as_dataset(item.reset_coords(name, drop=True) if name in item.coords else item.rename(name)),
                name,
            )
        elif isinstance(item, xr.Dataset | pd.DataFrame):
            dataset = as_dataset(item)
            names = measured_variables(dataset) or [choose_variable(dataset, None)]
            yield from ((dataset, name) for name in names)
        else:
            raise XVariographyError(
                "secondary takes names of the source's variables, DataArrays, Datasets or a list of those, "
                f"but got a {type(item).__name__}. Open a file first, with xv.open_data."
            )


def _is_same(first: xr.Variable, second: xr.Variable) -> bool:
    if first.chunks or second.chunks:
        return first.data is second.data
    return first.equals(second)


def _read(dataset: xr.Dataset, name: str, source: Source, quality: Any) -> Source:
    """The variable with only what lies along its own dimensions, so that no other's coordinates serve."""
    own = dataset.drop_dims([dim for dim in dataset.dims if dim not in dataset.variables[name].dims])
    axes = [axis for axis in source.layout.axes if set(axis.coordinates) <= {*own.variables, *own.dims}]
    if len(axes) < len(source.layout.axes):
        return read_source(own, name, quality=quality)
    named = {axis.name: axis.coordinates for axis in axes}
    return read_source(own, name, named, keep=named, quality=quality)


def _target(name: str, other: Source, source: Source) -> Target:
    try:
        return read_target(other.dataset, source)
    except XVariographyError as error:
        problem = re.sub(r"\b([Tt]he) target", r"\1 secondary", str(error))
        raise XVariographyError(
            f"The secondary variable {name!r} does not fit {source.name!r}. {problem}"
        ) from error


def _check_axes(name: str, other: Source, source: Source, target: Target) -> None:
    def is_lacking(axis: Axis) -> bool:
        inherited = set(source.layout.dims_of(axis)) & set(target.inherited)
        return axis in target.missing_axes or bool(inherited)

    if axis := next(filter(is_lacking, source.layout.axes), None):
        raise XVariographyError(
            f"The secondary variable {name!r} has no {listed(axis.coordinates)}, but {source.name!r} varies "
            f"along it (axis {axis.name!r}). Add that coordinate, or leave the axis out with axes=. A "
            "variable that is constant along it, and known at the targets, can serve as drift=."
        )
    if extra := [dim for dim in other.layout.dims if dim not in target.layout.dims]:
        raise XVariographyError(
            f"The secondary variable {name!r} has the dimension {extra[0]!r}, which is on none of the axes "
            f"of {source.name!r}. Select one entry of it, or average over it."
        )


def _on_members(name: str, array: xr.DataArray, dim: str, labels: pd.Index) -> xr.DataArray:
    """The slices that have the primary's labels along a batch dimension. Those that it lacks are gaps."""
    own = array.indexes[dim]
    if not own.equals(labels) and not (own.is_unique and own.isin(labels).any()):
        raise XVariographyError(
            f"Each {dim!r} is kriged on its own, but the secondary variable {name!r} repeats those labels or "
            "has none of the primary's. Give both the same ones."
        )
    return array if own.equals(labels) else array.reindex({dim: labels})
