"""What cycles and trends share: a shape and some levels for every series, fitted and evaluated.

A series is the values at one index of the other dimensions, as the last dimension of an array.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout
from xvariography.geometry.units import as_lag
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.source import Source
from xvariography.io.read.target import own_target
from xvariography.io.write.output import labelled
from xvariography.runtime.naming import in_c_order

_YEAR = 365.2425
_CALENDAR_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Pattern(Protocol):
    """A family of shapes along one axis. Positions are (n, coordinates)."""

    @property
    def positions(self) -> np.ndarray:
        """Those of the values in a series."""

    @property
    def size(self) -> int:
        """The length of a shape."""

    @property
    def parameters(self) -> float:
        """The degrees of freedom that a whole series spends on its shape and levels."""

    @property
    def advice(self) -> str:
        """What to tell a user when no series settles a shape."""

    def shapes(self, series: np.ndarray) -> np.ndarray:
        """Each series' shape, NaN where its values do not settle it."""

    def evaluate(self, shapes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The shapes at some positions."""

    def segments(self, positions: np.ndarray) -> np.ndarray:
        """The number of the level that holds at each position."""


@dataclass(frozen=True, eq=False)
class Terms:
    """A fitted pattern, as NumPy or dask arrays. A level is NaN where its segment has no value."""

    pattern: Pattern
    shapes: Any
    levels: Any

    def shape_at(self, positions: np.ndarray, chunks: Any = None) -> Any:
        """The shapes, (..., positions): lazy if they are, or if `chunks` for that array are given."""
        return _expanded(self.pattern.evaluate, self.shapes, positions, chunks)

    def level_at(self, positions: np.ndarray, chunks: Any = None) -> Any:
        """The levels, likewise."""
        return _expanded(self._level, self.levels, positions, chunks)

    def at(self, positions: np.ndarray, chunks: Any = None) -> Any:
        """Their sum."""
        return self.shape_at(positions, chunks) + self.level_at(positions, chunks)

    @property
    def _level(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        segments = self.pattern.segments
        return lambda levels, positions: levels[..., segments(positions)]


def fit_terms(pattern: Pattern, series: Any, hold: Callable[[Any], Any] = lambda array: array) -> Terms:
    """Fit every series. One that cannot settle its own shape takes the mean shape of those that can.

    `hold` is applied to the shapes and the levels: `np.asarray` computes them.
    """
    own = hold(along_series(pattern.shapes, pattern.size, series))
    settled, others = np.isfinite(own), tuple(range(own.ndim - 1))
    mean = np.where(settled, own, 0).sum(others), settled.sum(others)
    shapes = np.where(settled, own, along_series(_MeanShape(pattern.advice), pattern.size, *mean))
    segments = pattern.segments(pattern.positions)
    count = int(segments.max()) + 1

    def levels(values: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return group_means(values - pattern.evaluate(shape, pattern.positions), segments, count)

    return Terms(pattern, shapes, hold(along_series(levels, count, series, shapes)))


@dataclass(frozen=True)
class _MeanShape:
    advice: str

    def __call__(self, total: np.ndarray, count: np.ndarray) -> np.ndarray:
        if not count.all():
            raise XVariographyError(self.advice)
        return total / count


def along_series(function: Callable[..., np.ndarray], size: int, *arrays: Any) -> Any:
    """Apply a function from whole series to `size` numbers each, lazily if the first array is lazy."""
    if not isinstance(arrays[0], da.Array):
        return function(*arrays)
    last = arrays[0].ndim - 1
    first = arrays[0].rechunk(
        {last: -1} | ({} if arrays[0].numblocks[-1] == 1 else dict.fromkeys(range(last), "auto"))
    )
    rest = [da.asarray(array).rechunk((*first.chunks[:-1], -1)) for array in arrays[1:]]
    meta = np.empty((0,) * first.ndim)
    return da.map_blocks(function, first, *rest, chunks=(*first.chunks[:-1], (size,)), meta=meta)


def _expanded(function: Callable[..., np.ndarray], table: Any, positions: np.ndarray, chunks: Any) -> Any:
    if chunks is None and not isinstance(table, da.Array):
        return function(table, positions)
    chunks = chunks or (*table.chunks[:-1], -1)
    table, lazy = (
        da.asarray(in_c_order(table)).rechunk((*chunks[:-1], -1)),
        da.from_array(positions, (chunks[-1], -1)),
    )
    others, meta = tuple(map(str, range(table.ndim - 1))), np.empty((0,) * table.ndim)
    arguments = (table, (*others, "k"), lazy, ("n", "c"))
    return da.blockwise(function, (*others, "n"), *arguments, concatenate=True, meta=meta)


def group_means(series: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The mean of the valid values in each group of each series, or NaN if there are none."""
    flat = series.reshape(-1, len(groups))
    members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)), (len(groups), count))
    valid = ~np.isnan(flat)
    with np.errstate(invalid="ignore"):
        return ((np.where(valid, flat, 0) @ members) / (valid @ members)).reshape(*series.shape[:-1], count)


def as_series(values: Any, layout: Layout, dims: tuple[str, ...]) -> Any:
    """An array of the layout's shape with some dimensions flattened into a last one."""
    moved = np.moveaxis(values, [layout.dims.index(dim) for dim in dims], range(-len(dims), 0))
    return moved.reshape(*moved.shape[: -len(dims)], -1)


def from_series(series: Any, layout: Layout, dims: tuple[str, ...]) -> Any:
    """The inverse of `as_series`."""
    places = [layout.dims.index(dim) for dim in dims]
    shaped = series.reshape(*series.shape[:-1], *(layout.shape[place] for place in places))
    return np.moveaxis(shaped, range(-len(dims), 0), places)


def time_axis(layout: Layout) -> tuple[Axis, str]:
    """The axis of time, and the one dimension along which it alone varies."""
    axes = layout.axes
    found = [axis for axis in axes if axis.name == "time" or axis.roles == ("time",)]
    if not found or len(found[0].coordinates) > 1:
        raise XVariographyError(
            f"This needs a time axis, but the axes are {listed(axis.name for axis in axes)}. "
            "Name one with axes={'time': ...}."
        )
    factor = next(factor for factor in layout.factors if found[0] in factor.axes)
    if len(factor.dims) != 1 or len(factor.axes) != 1:
        raise XVariographyError(
            f"This needs series at fixed sites, but {found[0].coordinates[0]!r} has no dimension of its own."
        )
    return found[0], factor.dims[0]


def read_periods(period: Any, axis: Axis, source: Source) -> list[float]:
    """One period or several, rising, in the axis's units. Years and months follow the calendar."""
    year = _CALENDAR_YEARS.get(str(source.clock and source.clock.calendar), _YEAR)
    periods = set()
    for item in period if isinstance(period, list | tuple) else [period]:
        length = np.nan if isinstance(item, bool) else as_lag(item, axis)
        if not 0 < length < np.inf:
            raise XVariographyError(
                f"A period is a positive length, such as '24h' or '1yr', but got {item!r}."
            )
        months = length * 12 / _YEAR
        periods.add(length * year / _YEAR if abs(months - round(months)) < 1e-9 else length)
    return sorted(periods)


def parts_dataset(source: Source, parts: Mapping[str, Any]) -> xr.Dataset:
    """Named parts of the source's values, and the residual that they leave, on its coordinates."""
    target, values = own_target(source), source.array.data
    label = source.array.attrs.get("long_name", source.name)
    result = xr.Dataset(attrs={"Conventions": "CF-1.10"})
    for name, part in {"residual": values - sum(parts.values()), **parts}.items():
        array = labelled(source, target, part.rechunk(values.chunks) if isinstance(part, da.Array) else part)
        array.attrs.pop("standard_name", None)
        result[name] = array.assign_attrs(long_name=f"{name} part of {label}")
    return result
