"""A source and a target on the same axes: those of the model, if one is given."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import HORIZONTAL_ROLES, barrier_digest
from xvariography.geometry.units import same_units
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.matching import target_dataset, with_period_bounds
from xvariography.io.read.shores import with_barrier
from xvariography.io.read.source import Source, read_source
from xvariography.io.read.spacing import grid_over
from xvariography.io.read.target import Target, match_space, read_target
from xvariography.models.coregionalized import Coregionalized
from xvariography.plan.options import Options
from xvariography.plan.reading.distant_targets import warn_if_distant
from xvariography.plan.reading.dropped_axes import warn_of_dropped_axis
from xvariography.plan.reading.secondary import read_secondary, with_secondary
from xvariography.plan.stages.transforms import transformed
from xvariography.runtime.capacity import SMALLER, check_memory

_SITE_BYTES = 32  # for each coordinate. Listing the sites was measured to take 64 in a plane, 88 on a sphere.


def source_for(
    data: Data, variable: Hashable | None, options: Options, *, quiet: bool = False, searched: bool = True
) -> Source:
    """The source. Axes that a given model lacks drop out, so their dimensions become batches.

    `quiet` leaves the warnings about its coordinates to `pair_for`, which may drop further axes.
    `searched` says that neighbours will be taken from it, so its sites must fit in memory.
    """
    refuse_several(variable)
    source = _with_secondary(_primary(data, variable, options, quiet), options)
    for each in (source, *source.secondary) if searched else ():
        _check_sites(each)
    return source


def _check_sites(source: Source) -> None:
    """Values may be lazy, but the search lists the positions of a whole map."""
    layout = source.layout
    axes = [axis for axis in layout.axes if len(axis.coordinates) > 1 or HORIZONTAL_ROLES & set(axis.roles)]
    sizes = {dim: layout.sizes[dim] for axis in axes for dim in layout.dims_of(axis)}
    advice = f"The search for neighbours holds every position, even of lazy values. {SMALLER}"
    each = _SITE_BYTES * sum(len(axis.coordinates) for axis in axes)
    check_memory(f"The map of {source.name!r}", sizes, each, advice, "positions")


def refuse_several(variable: Any) -> None:
    """For a call whose result describes one variable."""
    if isinstance(variable, list | tuple):
        first, *others = variable or ["a", "b"]
        raise XVariographyError(
            "Only krige and interpolate_na take several variables, as other results describe one. To let the "
            f"others help, pass {first!r} as the variable and secondary={others!r}. Or make one call each."
        )


def _with_secondary(source: Source, options: Options) -> Source:
    """Cycles and trends are taken out of the secondary variables too, each on its own coordinates."""
    in_time = Options(seasonal=options.seasonal, detrend=options.detrend)
    secondary = {
        name: transformed(other, in_time)[0] for name, other in read_secondary(source, options).items()
    }
    return with_secondary(source, secondary, options)


def _primary(data: Data, variable: Hashable | None, options: Options, quiet: bool) -> Source:
    model = options.model
    if model is None:
        source = read_source(data, variable, options.axes, quiet=quiet, quality=options.quality)
        return with_barrier(source, options.barrier)
    if variable is None and isinstance(model, Coregionalized) and not isinstance(data, xr.DataArray):
        variable = model.variables[0]
    source = read_source(
        data,
        variable,
        model.axes if options.axes is None else options.axes,
        keep=model.axis_names,
        quiet=True,
        quality=options.quality,
    )
    model._lower(source.layout.axes)
    model = model.select(source.name) if isinstance(model, Coregionalized) else model
    units = source.array.attrs.get("units")
    if units and model.value_units and not same_units(units, model.value_units) and not options.transform:
        raise XVariographyError(
            f"The model was fitted to values in {model.value_units!r}, but {source.name!r} is in {units!r}. "
            "Convert the data, correct its 'units' attribute, or fit a new model."
        )
    unused = [axis.name for axis in source.layout.axes if axis.name not in model.axis_names]
    source = with_barrier(source.without(unused).announced(), options.barrier)
    _check_barrier(model._attached("barrier"), source)
    return source


def _check_barrier(needed: Mapping[str, Any] | None, source: Source) -> None:
    """A model's ranges are distances by water if it was fitted with a barrier."""
    given = barrier_digest(source.layout.axes)
    if needed is not None and not given:
        raise XVariographyError(
            "The model was made with a barrier, so its distances go round land. Pass the same barrier= "
            "(--barrier on the command line), or fit a model without one."
        )
    if needed is not None and needed["digest"] != given:
        warn("The model was made with another barrier than this one. Its ranges are used as they are.")


def pair_for(
    source: Source, to: Data | Mapping[str, Any] | str, options: Options, *, areas: bool = False
) -> tuple[Source, Target]:
    """The target, and the source without the axes that the target cannot supply.

    `areas` allows polygons. Without it the target is a set of observations, which are compared in memory.
    """
    places = grid_over(to, source) if isinstance(to, str) else with_period_bounds(to) if options.block else to
    paired, target = _paired(source, places, options, areas)
    if not areas:
        check_memory("The data set to predict", target.layout.sizes, 8, SMALLER)
    if source.secondary and paired is not source:  # its axes or its batch have changed
        paired = _with_secondary(paired, options)
    warn_if_distant(target)
    return paired.announced(), target


def _paired(
    source: Source, to: Data | Mapping[str, Any], options: Options, areas: bool
) -> tuple[Source, Target]:
    if options.axes is None and (options.model is None or options.model.axes is None):
        matched = match_space(source, to)
        source = source if matched is source else with_barrier(matched, options.barrier)
    source = _wanted_members(source, to)
    target = read_target(to, source, areas=areas)
    if not target.missing_axes:
        return source, target
    axis, has = target.missing_axes[0], listed(target_dataset(to).variables) or "nothing"
    if options.model is not None:
        raise XVariographyError(
            f"The model needs {listed(axis.coordinates)} (axis {axis.name!r}), but the target has only "
            f"{has}. Add it to the target, or fit with axes={{...}}."
        )
    if any(set(axis.roles) & HORIZONTAL_ROLES for axis in target.missing_axes):
        raise XVariographyError(f"The target needs {listed(axis.coordinates)}, but has only {has}. Add them.")
    for axis in target.missing_axes:
        warn_of_dropped_axis(source, axis, target.missing_axes)
    source = source.without([axis.name for axis in target.missing_axes])
    return source, read_target(to, source, areas=areas)


def _wanted_members(source: Source, to: Data | Mapping[str, Any]) -> Source:
    """Where the target has labels for a batch dimension, only those members."""
    target = target_dataset(to)
    for dim in source.layout.batch_dims:
        own = source.dataset.indexes.get(dim)
        if own is None or dim not in target.indexes or own.equals(target.indexes[dim]):
            continue
        if len(own) == 1 and any(dim in axis.coordinates for axis in source.layout.axes):
            continue  # an axis of the model, on which the source has a single value
        if not own.is_unique or (members := own.get_indexer(target.indexes[dim])).min() < 0:
            raise XVariographyError(
                f"{dim!r} is on no axis, so it is kriged slice by slice, but the target has {dim!r} values "
                "that the source lacks. Drop them from the target, or make it an axis of the model."
            )
        source = source.select({dim: members})
    return source
