"""What a target takes over from the source, such as the times of a grid that has none."""

from collections.abc import Hashable, Mapping

import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import HORIZONTAL_ROLES, Axis
from xvariography.io.cf.coordinates import axis_coordinates, listed
from xvariography.io.cf.grid_mappings import is_mapping
from xvariography.io.cf.roles import text_attribute
from xvariography.io.read.detection import candidates
from xvariography.io.read.source import Source


def inheritance(source: Source, given: Mapping[str, xr.Variable]) -> tuple[tuple[str, ...], tuple[Axis, ...]]:
    """The source's dimensions that stay, and the axes that are given or vary only along those."""
    dims_of = {name: set(source.dataset[name].dims) for name in source.layout.coordinates}
    replaced = {dim for name in given for dim in dims_of[name]}
    replaced -= _times_of_a_nest(source, given)
    axes = []
    for axis in source.layout.axes:
        lacking = [name for name in axis.coordinates if name not in given and dims_of[name] & replaced]
        if not lacking:
            axes.append(axis)
        elif any(name in given for name in axis.coordinates):
            raise XVariographyError(
                f"Axis {axis.name!r} needs {listed(axis.coordinates)}, but the target lacks "
                f"{listed(lacking)}. Add it to the target."
            )
    return tuple(dim for dim in source.layout.dims if dim not in replaced), tuple(axes)


def _times_of_a_nest(source: Source, given: Mapping[str, xr.Variable]) -> set[Hashable]:
    """A nest that moves has a whole map of positions at each time. Its times stay, as a fixed one's do."""
    roles = {name: role for _, name, role in axis_coordinates(source.layout.axes)}
    mapped = {dim for name in given if roles[name] in HORIZONTAL_ROLES for dim in source.dataset[name].dims}
    if len(mapped) < 3 or any(roles[name] == "time" for name in given):
        return set()
    found = candidates(source.dataset, source.name)
    times = [c for c in found if c.role == "time" and len(c.dims) == 1 and c.dims[0] in mapped]
    if on_an_axis := [time for time in times if time.name in roles]:
        return set(on_an_axis[0].dims)
    if times and source.dataset.sizes[times[0].dims[0]] > 1:
        warn(
            f"The grid moves with {times[0].name!r}, which is on no axis, so all its times are pooled into "
            "one map. For a map per time, give the model a time axis or select one time."
        )
    return set()


def with_inherited(
    dataset: xr.Dataset,
    labels: Mapping[str, xr.Variable],
    source: Source,
    inherited: tuple[str, ...],
    names: Mapping[str, str],
) -> xr.Dataset:
    """The target's dataset with its coordinates decoded, and those of the inherited dimensions."""
    for name, variable in labels.items():
        original = dataset.variables[name]
        if original.dtype.kind in "iu" and variable.dtype.kind == "f" and original.equals(variable):
            variable = xr.Variable(original.dims, original.values, variable.attrs)
        dataset = dataset.assign_coords({name: variable})
    differing = [
        dim
        for dim in inherited
        if dim in dataset.dims and not dataset[dim].variable.equals(source.dataset[dim].variable)
    ]
    dataset = dataset.drop_dims(differing)
    kept = {
        key: variable
        for key, variable in source.array.coords.variables.items()
        if set(variable.dims) <= set(inherited)
        and key not in names
        and key not in labels
        and not is_mapping(variable)
    }
    edges = {
        text_attribute(variable, link) for variable in kept.values() for link in ("bounds", "climatology")
    }
    bounds = {key: variable for key, variable in source.dataset.variables.items() if key in edges}
    for key, variable in bounds.items():
        if dataset.sizes.get(variable.dims[-1], variable.shape[-1]) != variable.shape[-1]:
            bounds[key] = xr.Variable((*variable.dims[:-1], f"{key}_vertex"), variable.data, variable.attrs)
    return dataset.drop_vars([*kept, *bounds], errors="ignore").assign_coords(kept).assign(bounds)
