"""The one way in: labelled data of any form to observations on axes."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout, Observations
from xvariography.io.cf.coordinates import (
    align,
    axis_coordinates,
    collapsed,
    coordinate,
    filled,
    may_hide_dates,
    numbers,
    on_globe,
    spread,
)
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.cf.directions import direction_attributes
from xvariography.io.cf.markers import undeclared_marker_note
from xvariography.io.cf.masking import masked
from xvariography.io.cf.names import legal_name
from xvariography.io.cf.roles import role_of
from xvariography.io.cf.time_units import step_and_origin
from xvariography.io.read.containers import LEVELS, UNNAMED, Data, as_dataset
from xvariography.io.read.detection import AxesLike, choose_variable, resolve_axes, warn_of_bare_t
from xvariography.io.read.quality import announce_screening, screened
from xvariography.io.read.repeats import Repeats, find_repeats, merge, merged_note, telling_apart
from xvariography.io.read.shapes import check_points
from xvariography.io.read.stations import MERGED, as_stations
from xvariography.io.tables.parameters import check_one_parameter, one_parameter
from xvariography.io.tables.wide import former_column

_HEADING = "xvariography_heading_of_"  # starts the attribute that keeps the name of a renamed variable


@dataclass(frozen=True, eq=False)
class Source:
    """A variable, cleaned, with its axes.

    Attributes
    ----------
    name, dataset
        The variable's name, and the cleaned Dataset that holds it. No other attribute holds its values.
    layout
        Where its cells lie. Longitudes there are in [-180, 180).
    clock
        Turns dates into the layout's days and back; None where no coordinate holds dates.
    placed
        Which cells have all their coordinates; None if all do.
    repeats
        The cells that lie at the same position.
    notes
        What the user has yet to be told about its coordinates.
    secondary
        The variables to cokrige it with, on the same axes and clock.
    """

    name: str
    dataset: xr.Dataset
    layout: Layout
    clock: Clock | None
    placed: np.ndarray | None = None
    repeats: Sequence[Repeats] = ()
    notes: list[str] = field(default_factory=list)
    secondary: tuple["Source", ...] = ()

    def announced(self) -> "Source":
        """The source, once its notes have been raised as warnings."""
        while self.notes:
            warn(self.notes.pop(0))
        return self

    @property
    def label(self) -> str:
        """The name as the user wrote it, for titles."""
        return str(self.dataset.attrs.get(_HEADING + self.name, self.name))

    @property
    def array(self) -> xr.DataArray:
        """The labelled values, masked but not merged, in the layout's shape."""
        return self.dataset[self.name]

    @property
    def values(self) -> Any:
        """The values to work with: repeats are merged, and those without a position are NaN."""
        return self._merging[0]

    @property
    def observations(self) -> Observations:
        """Those values with their layout."""
        return Observations(self.values, self.layout)

    @property
    def merged(self) -> int:
        """How many values were absorbed into the mean of another at the same position."""
        return int(self.dataset.attrs.get(MERGED, 0)) + self._merging[1]

    @cached_property
    def _merging(self) -> tuple[Any, int]:
        values = self.dataset.variables[self.name].data
        if self.placed is not None:
            values = _where_placed(self.placed, values)
        return merge(values, list(self.repeats)) if self.repeats else (values, 0)

    def with_values(self, array: Any, **attrs: str) -> "Source":
        """The same source with other values: a DataArray, or an array in the layout's shape."""
        values = array.transpose(*self.layout.dims).data if isinstance(array, xr.DataArray) else array
        variable = self.dataset.variables[self.name].copy(False, values)
        variable.attrs = variable.attrs | attrs
        return replace(self, dataset=self.dataset.assign({self.name: variable}))

    def select(self, index: Mapping[str, np.ndarray]) -> "Source":
        """Some of the cells, on the same axes and clock."""
        dataset = self.with_values(self.values).dataset.assign_attrs({MERGED: self.merged})
        part = Source(self.name, dataset.isel(index), self.layout.select(index), self.clock, notes=self.notes)
        return replace(part, secondary=self.secondary)

    def without(self, axis_names: Collection[str]) -> "Source":
        """The source without some axes. Values that only those axes told apart are merged."""
        axes = tuple(axis for axis in self.layout.axes if axis.name not in axis_names)
        if axes == self.layout.axes:
            return self
        dataset = self.dataset
        if self.placed is not None and any(axis.barrier for axis in axes):  # What lies inland stays out.
            dataset = self.with_values(_where_placed(self.placed, self.array.data)).dataset
        return _observe(dataset, self.name, axes, self.clock).announced()

    def aligned(self, item: Hashable | xr.DataArray) -> Any:
        """Another variable as a masked float array, NumPy or dask, that broadcasts against the values."""
        sizes = dict(zip(self.layout.dims, self.layout.shape, strict=True))
        return align(item, self.dataset, sizes, "source").data


def read_source(
    data: Data,
    variable: Hashable | None = None,
    axes: AxesLike = None,
    *,
    keep: Collection[str] = (),
    quiet: bool = False,
    quality: Any = None,
) -> Source:
    """Read one variable. Lazy values are not computed, though lazy coordinates are.

    `axes` is None to detect them, what the user gave, or the `Axis` objects that a model remembers.
    Axes with one value drop out, except those named in `keep`. A caller that may yet drop axes
    passes `quiet`, and calls `announced` when it knows which it uses. `quality` is as in `variogram`.
    It is applied and announced here, and not again when the source's dataset is read once more.
    """
    if isinstance(data, xr.DataArray):
        data = data.rename(variable) if data.name is None and variable is not None else data
        variable = variable or data.name or UNNAMED
    dataset = rows_of(as_dataset(data), variable)
    name = choose_variable(dataset, variable)
    if LEVELS not in dataset.attrs:  # The levels of a MultiIndex become dimensions, which keep values apart.
        check_one_parameter(dataset, name)
    check_points(dataset)
    values = dataset.variables[name]
    if not values.size or not values.ndim:
        raise XVariographyError(f"{name!r} has shape {values.shape}: too few values. Check the selection.")
    found = resolve_axes(dataset, name, axes)
    if axes is None:
        warn_of_bare_t(dataset, name, found)
    dataset = screened(dataset, name, quality, [key for _, key, _ in axis_coordinates(found)])
    announce_screening(dataset, name)
    dataset, name = _legally_named(dataset, name)
    stations = as_stations(dataset, name, found, quality)
    if stations is not dataset:
        dataset, found = stations, resolve_axes(stations, name, found)
    dataset = _cleaned(dataset, name, found)
    dated = (dataset.variables.get(key) for _, key, _ in axis_coordinates(found))
    clock = next((Clock.of(v.values) for v in dated if v is not None and holds_dates(v)), None)
    source = _observe(dataset, name, found, clock, keep)
    values = source.values
    if isinstance(values, np.ndarray) and np.isnan(np.fmax.reduce(values, axis=None)):
        raise XVariographyError(
            f"{name!r} has no valid value at a valid position. Check the selection, and its "
            "_FillValue, missing_value, valid_range and quality flags."
        )
    return source if quiet else source.announced()


def rows_of(dataset: xr.Dataset, variable: Hashable | None) -> xr.Dataset:
    """The rows of a table's parameter or column of dates, under that name. Any other name changes nothing."""
    return one_parameter(former_column(dataset, variable), variable)


def _legally_named(dataset: xr.Dataset, name: str) -> tuple[xr.Dataset, str]:
    """Results are named after the variable, so it gets a name that a CF file can hold."""
    legal = legal_name(name, dataset.variables)
    if legal == name:
        return dataset, name
    dataset = dataset.rename_vars({name: legal}).assign_attrs({_HEADING + legal: name})
    dataset.variables[legal].attrs = {"long_name": name} | dataset.variables[legal].attrs
    return dataset, legal


def _cleaned(dataset: xr.Dataset, name: str, axes: tuple[Axis, ...]) -> xr.Dataset:
    """The dataset with the variable masked, and its axes' coordinates decoded and in memory."""
    changed = {}
    for _, key, role in axis_coordinates(axes):
        original = dataset.variables.get(key)
        if original is not None and not (key in dataset.coords and _is_ready(key, original)):
            changed[key] = collapsed(coordinate(dataset, key))
        if role == "time" and key not in dataset.dims and _is_one_time(times := changed.get(key, original)):
            changed[key] = times[0]  # type: ignore[index]
    if changed:
        dataset = dataset.assign_coords(changed)
    if name in dataset.coords:
        dataset = dataset.reset_coords(name) if name not in dataset.dims else dataset
    variable = masked(name, dataset.variables[name])
    variable.attrs |= direction_attributes(name, variable)
    return dataset.assign({name: variable})


def _is_one_time(times: xr.Variable | None) -> bool:
    """Whether many rows all have one time, which then holds for the whole map."""
    return (
        times is not None and times.ndim == 1 and times.size > 1 and (times.values == times.values[0]).all()
    )


def _is_ready(name: str, variable: xr.Variable) -> bool:
    plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "fiumM"
    encoded = step_and_origin(variable.attrs.get("units", "")) or "scale_factor" in variable.attrs
    return (
        plain
        and not encoded
        and not may_hide_dates(name, variable)
        and variable.ndim < 2
        and variable.chunks is None
    )


def _observe(
    dataset: xr.Dataset,
    name: str,
    axes: tuple[Axis, ...],
    clock: Clock | None,
    keep: Collection[str] | None = None,
) -> Source:
    """The source on the given axes. `keep=None` keeps every axis."""
    variable = dataset.variables[name]
    dims = tuple(map(str, variable.dims))
    columns, doubts = _columns(dataset, axes, dims, clock or Clock())
    if keep is not None:
        axes = tuple(a for a in axes if a.name in keep or any(_varies(columns[c]) for c in a.coordinates))
    if not axes:
        raise XVariographyError(
            f"All values of {name!r} lie at one position, so there are no lags. Check the selection and axes."
        )
    columns = {key: columns[key] for _, key, _ in axis_coordinates(axes)}
    finite, valid = filled(columns)
    layout = Layout(dims, variable.shape, axes, finite)
    notes = [note for key in columns if (note := doubts[key])]
    source = Source(name, dataset, layout, clock, valid, find_repeats(layout, valid), notes)
    if valid is not None:
        gappy = [key for key in columns if finite[key] is not columns[key]]
        notes += _lost(name, variable.data, valid, gappy)
    if count := source._merging[1]:
        differing = _differing(source)
        timed = any(role_of(key, dataset.variables[key]).role == "time" for key in differing)
        if timed or not all(group.expected for group in source.repeats):
            notes.append(merged_note(name, count, columns, differing))
    return source


def _differing(source: Source) -> list[str]:
    """The times and labels in which merged cells differ."""
    found = []
    for repeats in source.repeats:
        dims = [source.layout.dims[position] for position in repeats.positions]
        groups = np.searchsorted(repeats.starts, np.arange(repeats.cells[0].size), side="right")
        found += telling_apart(source.dataset, dict(zip(dims, repeats.cells, strict=True)), groups)
    return found


def _columns(
    dataset: xr.Dataset, axes: tuple[Axis, ...], dims: tuple[str, ...], clock: Clock
) -> tuple[dict[str, np.ndarray], dict[str, str | None]]:
    """Each coordinate's column, and a note if it holds what looks like a marker of a missing value."""
    columns, doubts = {}, {}
    for axis, key, role in axis_coordinates(axes):
        variable = coordinate(dataset, key)
        values = on_globe(key, numbers(key, variable, role, axis.units, clock), role)
        columns[key] = spread(values, variable.dims, dims)
        measured = variable.dtype.kind == "f" and key not in dims
        doubts[key] = undeclared_marker_note(key, variable.values[~np.isnan(values)]) if measured else None
    return columns, doubts


def _varies(column: np.ndarray) -> bool:
    return bool(np.fmin.reduce(column, axis=None) < np.fmax.reduce(column, axis=None))


def _where_placed(valid: np.ndarray, values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return np.where(valid, values, np.nan)
    chunks = tuple(own if size > 1 else 1 for own, size in zip(values.chunks, valid.shape, strict=True))
    return da.where(da.from_array(valid, chunks=chunks), values, values.dtype.type(np.nan))


def _lost(name: str, values: Any, valid: np.ndarray, gappy: list[str]) -> list[str]:
    count = np.count_nonzero(~valid & ~np.isnan(values)) if isinstance(values, np.ndarray) else "Any"
    note = (
        f"{count} values of {name!r} with no {' or '.join(gappy)}, or an impossible one, are left out. "
        "Fill in or correct the coordinate, or leave it out with axes=."
    )
    return [note] if count else []
