"""Rows of observations at few places and shared times, rearranged as station by time.

Long tables, ragged and incomplete CF layouts and stacked arrays then behave as their orthogonal twin:
its dimensions can be inherited, left out in validation, and handled by the fast engines.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import axis_coordinates, collapsed, coordinate
from xvariography.io.cf.masking import masked
from xvariography.io.cf.roles import station_label
from xvariography.io.read.containers import LEVELS
from xvariography.io.read.detection import measured_variables, resolve_axes
from xvariography.io.read.quality import screened
from xvariography.io.read.repeats import merged_note, telling_apart

MERGED = "xvariography_merged"  # attribute that counts the rows merged so far
_LEAST_FILL = 0.05  # share of the cells that must have a row
_LEAST_SHARING = 1.5  # mean number of rows that a station, or a time, must have


@dataclass(frozen=True, eq=False)
class _Lattice:
    """Per new dimension, each row's index along it (`codes`) and one row for each index (`firsts`)."""

    codes: dict[str, np.ndarray]
    firsts: dict[str, np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(rows.size for rows in self.firsts.values())

    @property
    def cells(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.codes.values()), self.shape)  # type: ignore[return-value]


def as_stations(dataset: xr.Dataset, name: str, axes: tuple[Axis, ...], quality: Any = None) -> xr.Dataset:
    """The dataset with a dimension for the stations and one for the times; unchanged if that does not fit."""
    if _is_orthogonal(dataset, name, axes):
        return dataset
    site, roles = _keys(dataset, name, axes)
    keys = {key: collapsed(coordinate(dataset, key)) for key in (*site, *roles) if key in dataset.variables}
    site_dims = {dim for key in site if key in keys for dim in keys[key].dims}
    keys = {key: variable for key, variable in keys.items() if site_dims & set(variable.dims)}
    if len(site_dims) != 1 or keys.keys() <= set(site) or _hardly_repeats(keys, site):
        return dataset
    label = station_label(dataset, site_dims)
    levels = [key for key in dataset.attrs.get(LEVELS, ()) if key in dataset.variables]
    keys |= {key: dataset.variables[key] for key in (label, *levels) if key is not None and key not in keys}
    row_dims = {dim: dataset.sizes[dim] for variable in keys.values() for dim in variable.dims}
    columns = {key: _rows_first(variable, row_dims).values for key, variable in keys.items()}
    placed = ~np.any(
        [pd.isna(columns[key]) for key in roles if key in keys and _pads(key, roles, keys)], axis=0
    )
    rows = np.flatnonzero(np.broadcast_to(placed, prod(row_dims.values())))
    lattice = _lattice({key: column[rows] for key, column in columns.items()}, site, label)
    if lattice is None or not (label or levels or any(roles.get(dim) == "time" for dim in lattice.codes)):
        return dataset
    for other in measured_variables(dataset):  # Flags cannot be applied once rows have been merged.
        if other not in keys and dataset.variables[other].dtype.kind in "fiu":
            dataset = screened(dataset, other, False if quality is False else None, list(keys), quiet=True)
    dataset = dataset.assign_coords({key: keys[key] for key in keys if key not in dataset.dims})
    return _rearranged(dataset, name, row_dims, rows, lattice)


def _is_orthogonal(dataset: xr.Dataset, name: str, axes: tuple[Axis, ...]) -> bool:
    """A cheap test that settles grids and ordinary station data."""
    variables = dataset.variables
    flat = all(variables[key].ndim < 2 for _, key, _ in axis_coordinates(axes) if key in variables)
    timed = any(role == "time" and key not in dataset.dims for _, key, role in axis_coordinates(axes))
    return variables[name].ndim > 1 and flat and not timed and LEVELS not in dataset.attrs


def _keys(dataset: xr.Dataset, name: str, axes: tuple[Axis, ...]) -> tuple[tuple[str, ...], dict[str, str]]:
    """The coordinates that place a station, and the roles of the others.

    Detected axes count too, so that a time which the user leaves out becomes a batch, as in the twin.
    """
    try:
        axes = (*resolve_axes(dataset, name, None), *axes)
    except XVariographyError:
        axes = tuple(axes)
    site = max(axes, key=lambda axis: (axis.name == "space", "time" not in axis.roles)).coordinates
    return site, {key: role for _, key, role in axis_coordinates(axes) if key not in site}


def _pads(key: str, roles: dict[str, str], keys: dict[str, xr.Variable]) -> bool:
    """Whether a row without this coordinate has no cell. A station may lack its altitude and stay."""
    return roles[key] == "time" or keys[key].ndim > 1


def _hardly_repeats(keys: dict[str, xr.Variable], site: tuple[str, ...]) -> bool:
    """A cheap test that settles scattered points."""
    first = np.sort(next(keys[key] for key in site if key in keys).values, axis=None)
    rows = max(variable.size for variable in keys.values())
    return bool(np.count_nonzero(first[1:] > first[:-1]) * _LEAST_SHARING > rows)


def _rows_first(variable: xr.Variable, row_dims: dict[Hashable, int]) -> xr.Variable:
    """The variable with the row dimensions joined into one, which comes first."""
    others = {dim: size for dim, size in variable.sizes.items() if dim not in row_dims}
    data = variable.to_base_variable().set_dims(row_dims | others).data
    return xr.Variable(("", *others), data.reshape(-1, *others.values()), variable.attrs)


def _first_rows(codes: np.ndarray) -> np.ndarray:
    firsts = np.empty(codes.max(initial=-1) + 1, np.intp)
    firsts[codes[::-1]] = np.arange(codes.size)[::-1]
    return firsts


def _lattice(columns: dict[str, np.ndarray], site: tuple[str, ...], label: str | None) -> _Lattice | None:
    """Stations in order of appearance, and a sorted dimension for each key that varies within a station."""
    count = len(next(iter(columns.values())))
    stations = np.zeros(count, np.intp)
    for key in columns.keys() & {*site, label}:
        stations = pd.factorize(stations * (count + 1) + pd.factorize(columns[key])[0] + 1)[0]
    dim = label or "station"
    codes, firsts = {dim: stations}, {dim: _first_rows(stations)}
    for key, column in columns.items():
        own = pd.factorize(column, sort=True, use_na_sentinel=False)[0]
        if not any(np.array_equal(own[firsts[other]][codes[other]], own) for other in codes):
            codes[key], firsts[key] = own, _first_rows(own)
    lattice = _Lattice(codes, firsts)
    shared = max(lattice.shape) * _LEAST_SHARING <= count
    return lattice if len(codes) > 1 and shared and prod(lattice.shape) * _LEAST_FILL <= count else None


def _rearranged(
    dataset: xr.Dataset, name: str, row_dims: dict[Hashable, int], rows: np.ndarray, lattice: _Lattice
) -> xr.Dataset:
    variables, merged = {}, 0
    for key, variable in dataset.variables.items():
        if not row_dims.keys() & set(variable.dims):
            variables[key] = variable
            continue
        numeric = key == name or (variable.dtype.kind in "fiu" and key not in dataset.coords)
        table = _rows_first(
            masked(key, variable, quiet=key != name) if numeric else variable.compute(), row_dims
        )
        if key == name:
            cells = dict(zip(row_dims, np.unravel_index(rows, tuple(row_dims.values())), strict=True))
            merged = _report(name, table, rows, lattice, partial(telling_apart, dataset, cells))
        moved = _moved(table[rows], lattice, key != name)
        if moved is not None and (key not in lattice.codes or moved.dims == (key,)):
            moved.encoding = {k: v for k, v in variable.encoding.items() if k in ("calendar", "grid_mapping")}
            variables[key] = moved
    attrs = {key: value for key, value in dataset.attrs.items() if key != LEVELS}
    coords = {key: variables.pop(key) for key in list(variables) if key in dataset.coords and key != name}
    return xr.Dataset(variables, coords, attrs | ({MERGED: merged} if merged else {}))


def _moved(table: xr.Variable, lattice: _Lattice, may_shrink: bool) -> xr.Variable | None:
    """A column along the one new dimension that it depends on, or else over all. Other text is dropped."""
    if may_shrink and table.chunks is None:
        for dim, firsts in lattice.firsts.items():
            if table[firsts][lattice.codes[dim]].equals(table):
                return xr.Variable((dim, *table.dims[1:]), table.data[firsts], table.attrs)
    if table.dtype.kind not in "fiu":
        return None
    average = partial(_cell_means, cells=lattice.cells, size=prod(lattice.shape))
    if table.chunks is None:
        means = average(table.data)
    else:
        whole = table.data.rechunk({0: -1})
        chunks = ((prod(lattice.shape),), *whole.chunks[1:])
        means = whole.map_blocks(average, chunks=chunks, meta=whole._meta, token="stations")
    return xr.Variable(
        (*lattice.codes, *table.dims[1:]), means.reshape(lattice.shape + table.shape[1:]), table.attrs
    )


def _cell_means(values: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    known = ~np.isnan(values)
    total, count = np.zeros((2, size, *values.shape[1:]))
    np.add.at(total, cells, np.where(known, values, 0).astype(np.float64))
    np.add.at(count, cells, known.astype(np.float64))
    means = total / np.where(count > 0, count, np.nan)
    return means.astype(np.float32) if values.dtype == np.float32 else means


def _report(
    name: str, table: xr.Variable, rows: np.ndarray, lattice: _Lattice, differing: Callable[..., list[str]]
) -> int:
    """Warn of values without a cell and of values that share one. Lazy values count as valid."""
    eager = table.chunks is None
    known: Any = ~np.isnan(table.data).reshape(len(table), -1) if eager else np.ones((len(table), 1), bool)
    row, member = np.nonzero(known[rows])
    merged = row.size - pd.unique(lattice.cells[row] * known.shape[1] + member).size
    notes = []
    if eager and (lost := known.sum() - row.size):
        notes.append(
            f"{lost} values of {name!r} with no {' or '.join(list(lattice.codes)[1:])} are left out."
        )
    if merged:
        notes.append(merged_note(name, merged, lattice.codes, differing(lattice.cells)))
    for note in notes:
        warn(note)
    return int(merged)
