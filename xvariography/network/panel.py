"""Labelled data as a table of times by stations in staircase order, and the way back."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source, read_source
from xvariography.network.gauged.staircase import Staircase, arrange

LEAST_STATIONS = 5
LEAST_TIMES = 10


@dataclass(frozen=True, eq=False)
class Panel:
    """Stations by times.

    Attributes
    ----------
    stations, times
        For each column and row of `values`, its index in the source.
    class_name
        The station coordinate of the source that holds the classes, if any.
    """

    source: Source
    space: Axis
    time: Axis
    stations: np.ndarray
    times: np.ndarray
    running: np.ndarray
    class_name: str | None

    @property
    def dims(self) -> tuple[str, str]:
        """The names of the time and the station dimension."""
        return self.source.layout.dims_of(self.time)[0], self.source.layout.dims_of(self.space)[0]

    @cached_property
    def values(self) -> np.ndarray:
        """The observations, shaped (times, stations)."""
        return _table(self.source, self.source.observations.values, self.dims)[
            np.ix_(self.times, self.stations)
        ]

    @property
    def days(self) -> np.ndarray:
        """The rows' times, in the units of the time axis."""
        return self.source.layout.columns(self.time, self.dims[:1])[0][self.times]

    @property
    def points(self) -> np.ndarray:
        """The stations' embedded positions."""
        return self.space.embed(self.source.layout.columns(self.space, self.dims[1:]))[self.stations]

    @property
    def on_sphere(self) -> bool:
        """Whether the positions are latitudes and longitudes."""
        return self.space.kind == "sphere"

    @property
    def labels(self) -> np.ndarray:
        """Each station's class."""
        if self.class_name is None:
            return np.zeros(len(self.stations))
        return self.source.dataset[self.class_name].values[self.stations]

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """The matrix R, shaped (classes, sites), for sites with these classes."""
        known = pd.Index(self.labels).unique()
        codes = known.get_indexer(pd.Index(labels))
        if np.any(codes < 0):
            raise XVariographyError(
                f"No station has the class {listed(pd.unique(labels[codes < 0])[:5])} "
                f"of {self.class_name!r}, so its mean is unknown. Use one of: {listed(known)}."
            )
        return np.eye(len(known))[:, codes]

    def record(self, design: np.ndarray) -> Staircase:
        """The arrays of the core. `design` is in the order of the source's times."""
        count = np.count_nonzero(self.running.any(axis=1))
        if count < design.shape[1] + 5:
            raise XVariographyError(
                f"{count} times are too few for {design.shape[1]} covariates: at least 5 more are needed. "
                "Give a longer record, or fewer covariates=."
            )
        return Staircase(
            self.values, design[self.times], self.indicators(self.labels), self.points, self.running
        )

    def restored(self, table: np.ndarray) -> np.ndarray:
        """An array shaped (..., times, stations) in the shape and order of the source."""
        layout, lead = self.source.layout, table.shape[:-2]
        result = np.full((*lead, *(self.source.dataset.sizes[dim] for dim in self.dims)), np.nan)
        result[..., self.times[:, None], self.stations] = table
        return (result.swapaxes(-1, -2) if _stations_first(self.source, self.dims) else result).reshape(
            *lead, *layout.shape
        )

    def per_station(self, columns: np.ndarray) -> np.ndarray:
        """An array shaped (stations, ...) in the order of the source."""
        result = np.full((self.source.dataset.sizes[self.dims[1]], *columns.shape[1:]), np.nan)
        result[self.stations] = columns
        return result


def read_panel(
    data: Data,
    variable: Hashable | None,
    axes: AxesLike,
    classes: str | xr.DataArray | None = None,
    quality: Any = None,
) -> Panel:
    """Read a network. Stations without a position, or merged into another, are left out with a warning."""
    source = read_source(data, variable, axes, keep=("space", "time"), quality=quality)
    if source.array.chunks is not None:
        source = source.with_values(source.array.values)
    space, time = _network_axes(source, detected=axes is None)
    dims = source.layout.dims_of(time)[0], source.layout.dims_of(space)[0]
    (days,) = source.layout.columns(time, dims[:1])
    times = np.argsort(days, kind="stable")
    values = _table(source, source.observations.values, dims)[times]
    _check_reported(source, dims)
    used = np.flatnonzero(~np.isnan(values).all(axis=0))
    _check_enough(source.name, values[:, used])
    points = space.embed(source.layout.columns(space, dims[1:]))
    order, running = arrange(~np.isnan(values[:, used]), points[used])
    source, class_name = (source, None) if classes is None else _with_classes(source, classes, dims[1])
    return Panel(source, space, time, used[order], times, running, class_name)


def _network_axes(source: Source, detected: bool) -> tuple[Axis, Axis]:
    """A detected altitude is not used: where it matters, it shows as a latent coordinate."""
    layout = source.layout
    times = [axis for axis in layout.axes if "time" in axis.roles or axis.name == "time"]
    others = [a for a in layout.axes if a not in times and not (detected and a.name == "height")]
    if len(times) != 1 or len(others) != 1:
        raise XVariographyError(
            f"A network needs one axis of space and one of time, but {source.name!r} has "
            f"{listed(axis.name for axis in layout.axes)}. Give records of several stations over time, "
            "with axes={'space': ('lat', 'lon'), 'time': 'time'} if those are not detected."
        )
    along, across = layout.dims_of(times[0]), layout.dims_of(others[0])
    if not along or not across or np.ptp(layout.columns(others[0], across), axis=1).max() == 0:
        raise XVariographyError(
            f"{source.name!r} has only one {'station' if along else 'time'}. A network needs at least "
            f"{LEAST_STATIONS} stations and {LEAST_TIMES} times."
        )
    sizes = {dim: size for dim, size in zip(layout.dims, layout.shape, strict=True) if size > 1}
    if len(sizes) != 2 or len(along) != 1 or len(across) != 1 or along == across:
        raise XVariographyError(
            f"A network is fixed stations by times, but {source.name!r} has the dimensions {sizes}. "
            "Select one member or level, or stack a grid's cells into one dimension."
        )
    return others[0], times[0]


def _stations_first(source: Source, dims: tuple[str, str]) -> bool:
    return source.layout.dims.index(dims[1]) < source.layout.dims.index(dims[0])


def _table(source: Source, values: np.ndarray, dims: tuple[str, str]) -> np.ndarray:
    table = np.squeeze(values).astype(np.float64)
    return table.T if _stations_first(source, dims) else table


def _check_reported(source: Source, dims: tuple[str, str]) -> None:
    empty = source.dataset[dims[1]].values[np.isnan(_table(source, source.array.values, dims)).all(axis=0)]
    if len(empty):
        raise XVariographyError(
            f"{source.name!r} is empty at {len(empty)} of its stations ({dims[1]} {listed(empty[:5])}). "
            f"Drop them with .dropna({dims[1]!r}, how='all'), and predict there instead."
        )


def _check_enough(name: str, values: np.ndarray) -> None:
    if values.shape[1] < LEAST_STATIONS:
        raise XVariographyError(
            f"{name!r} has {values.shape[1]} stations, but a network needs at least {LEAST_STATIONS}. "
            "Add stations, or use krige with a model of your own."
        )
    shared = np.count_nonzero(np.count_nonzero(~np.isnan(values), axis=1) > 1)
    if shared < LEAST_TIMES:
        raise XVariographyError(
            f"{name!r} has {shared} times at which two or more stations report, but their covariance needs "
            f"at least {LEAST_TIMES}. Give a longer record, resample to common times, or use krige."
        )
    if np.all(np.nanmin(values, axis=0) == np.nanmax(values, axis=0)):
        raise XVariographyError(f"{name!r} is constant at every station. Check the variable and selection.")


def _with_classes(source: Source, classes: str | xr.DataArray, dim: str) -> tuple[Source, str]:
    """The source with the classes as a coordinate along the stations."""
    dataset = source.dataset
    if isinstance(classes, str) and classes in dataset.variables:
        classes = dataset[classes]
    if not isinstance(classes, xr.DataArray) or dim not in classes.dims:
        along = [key for key, variable in dataset.variables.items() if variable.dims == (dim,)]
        raise XVariographyError(f"classes must name a variable along {dim!r}. There are: {listed(along)}.")
    name = str(classes.name or "class")
    if dim in classes.indexes and dim in dataset.indexes:
        classes = classes.reindex({dim: dataset.indexes[dim]})
    table = pd.DataFrame(classes.transpose(dim, ...).values.reshape(classes.sizes[dim], -1))
    if len(table) != dataset.sizes[dim] or (table.nunique(axis=1) != 1).any():
        raise XVariographyError(f"Every station needs exactly one class in {name!r}. Fill in or correct it.")
    labels = np.array([row[~pd.isna(row)][0] for row in table.to_numpy()])
    dataset = dataset.drop_vars(name, errors="ignore").assign_coords({name: (dim, labels)})
    return replace(source, dataset=dataset), name
