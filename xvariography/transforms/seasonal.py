"""Split series into cycles, levels and residuals."""

from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import as_lag
from xvariography.io.cf.coordinates import coordinate
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source, read_source
from xvariography.transforms.cycles import Cycles, Steps
from xvariography.transforms.terms import (
    along_series,
    as_series,
    fit_terms,
    from_series,
    parts_dataset,
    read_periods,
    time_axis,
)

_FREQUENCIES = {"month": "MS", "season": "QS-DEC", "year": "YS", "MS": "MS", "QS": "QS", "YS": "YS"}
_WHOLE = 0.02  # steps by which a period may miss a whole number, and still be one


def deseasonalize(
    data: Data,
    variable: Hashable | None = None,
    *,
    period: Any,
    segments: Any = None,
    max_gap: Any = None,
    min_run: Any = None,
    axes: AxesLike = None,
    quality: Any = None,
) -> xr.Dataset:
    """Estimate a cycle and a level for each site and segment of time, by moving averages.

    This is the REMOVE program of De Cesare, Myers and Posa (2002). Lazy data give a lazy result.

    Parameters
    ----------
    data, variable
        Series at evenly spaced times, and their name unless only one variable can be meant.
    period
        The length of the cycle, or a list of lengths: ``"24h"``, ``"1yr"``, a timedelta, or a number in the
        units of the time axis, which are days for dates.
    segments
        Parts of the record with their own cycle and level: ``"month"``, ``"season"``, ``"year"``, a length
        such as ``"30d"``, a number of equal parts, or a list of the times at which they start.
    max_gap
        Gaps of up to this many steps, or this long, are interpolated for the moving average.
        By default a quarter of the shortest period.
    min_run
        Runs of fewer steps, after that interpolation, are left out. By default none is.
    axes, quality
        As in `variogram`.

    Returns
    -------
    Dataset
        ``residual``, ``seasonal`` and ``level``, which add up to the data. The residual is NaN where a value
        is missing or left out. A site with too few values for a cycle takes the mean cycle of the others.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> hours = xr.date_range("2020-01-01", periods=12, freq="6h")
    >>> no2 = xr.DataArray([8.0, 13, 10, 9] * 3, coords={"time": hours}, name="no2")
    >>> parts = no2.stvario.deseasonalize(period="24h")
    >>> parts.seasonal.values[:4].round(2) + 0, float(parts.level[0])
    (array([-2.,  3.,  0., -1.]), 10.0)
    """
    source = read_source(data, variable, axes, quality=quality)
    layout, dims = source.layout, time_axis(source.layout)[1:]
    cycles = read_cycles(source, period, segments, max_gap, min_run)
    series = as_series(source.array.data, layout, dims)
    if cycles.min_run > 1:
        series = along_series(cycles.kept, series.shape[-1], series)
        source = source.with_values(from_series(series, layout, dims))
    terms = fit_terms(cycles, series)
    parts = {"seasonal": terms.shape_at(cycles.positions), "level": terms.level_at(cycles.positions)}
    return parts_dataset(source, {name: from_series(part, layout, dims) for name, part in parts.items()})


def read_cycles(
    source: Source, period: Any = None, segments: Any = None, max_gap: Any = None, min_run: Any = None
) -> Cycles:
    """The cycles that the keywords of `deseasonalize` describe."""
    axis, _ = time_axis(source.layout)
    times = source.layout.coordinates[axis.coordinates[0]].ravel()
    steps = Steps.of(times)
    periods = [_in_steps(length, steps, axis) for length in read_periods(period, axis, source)]
    if not periods:
        raise XVariographyError("period is empty. Give at least one, such as '24h' or '1yr'.")
    cuts = np.unique(np.ceil(steps.place(_starts(segments, source, axis, steps))))
    cuts = cuts[(cuts > 0) & (cuts < steps.count - 1)]
    if (longest := np.diff([0, *cuts, steps.count]).max()) < 2 * round(periods[0]):
        raise XVariographyError(
            f"A cycle needs two periods, {2 * round(periods[0])} steps, but the longest segment has "
            f"{longest:g}. Choose longer segments."
        )
    gap = max(int(periods[0] / 4), 1) if max_gap is None else _count("max_gap", max_gap, steps, axis)
    run = 0 if min_run is None else _count("min_run", min_run, steps, axis)
    return Cycles(times[:, None], steps, tuple(periods), cuts, gap, run)


def _in_steps(length: float, steps: Steps, axis: Axis) -> float:
    period, units = length / steps.length, axis.units or "units"
    period = float(round(period)) if abs(period - round(period)) <= _WHOLE else period
    if period < 2:
        raise XVariographyError(
            f"A period of {length:g} {units} is under two steps of {steps.length:g} {units}. "
            "Give it as a length of time, such as '24h' or '1yr'."
        )
    if steps.count < 2 * round(period):
        raise XVariographyError(
            f"A cycle of {length:g} {units} needs a record of two periods, but this one spans "
            f"{steps.count * steps.length:g} {units}. Fit harmonics with detrend instead."
        )
    return period


def _count(keyword: str, value: Any, steps: Steps, axis: Axis) -> int:
    plain = isinstance(value, Real) and not isinstance(value, np.timedelta64)
    count = float(value) if plain else float(np.rint(as_lag(value, axis) / steps.length))
    if not (count >= 0 and count.is_integer()):
        raise XVariographyError(f"{keyword} is a number of steps or a length such as '6h', but is {value!r}.")
    return int(count)


def _starts(segments: Any, source: Source, axis: Axis, steps: Steps) -> np.ndarray:
    """The times at which segments start."""
    if segments is None:
        return np.empty(0)
    if isinstance(segments, str) and segments in _FREQUENCIES and source.clock is not None:
        dates = np.unique(coordinate(source.dataset, axis.coordinates[0]).values)
        days = xr.DataArray(source.clock.to_days(dates), {"time": dates})
        return days.resample(time=_FREQUENCIES[segments]).min().dropna("time").values
    if np.ndim(segments):
        return _times(np.asarray(segments), source, axis)
    span = steps.count * steps.length
    if isinstance(segments, Integral) and not isinstance(segments, np.timedelta64):
        length = span / int(segments) if int(segments) > 0 else 0.0
    else:
        length = np.nan if isinstance(segments, str) and segments.isalpha() else as_lag(segments, axis)
    if not length >= steps.length:
        raise XVariographyError(
            "segments takes 'month', 'season' or 'year' on dates, a length, a count or a list of times, "
            f"and a segment spans at least one step, but got {segments!r}."
        )
    return steps.first + np.arange(0, span, length)


def _times(starts: np.ndarray, source: Source, axis: Axis) -> np.ndarray:
    if (starts.dtype.kind in "fiu") != (source.clock is None):
        kind = "numbers" if source.clock is None else "dates"
        raise XVariographyError(f"{axis.coordinates[0]!r} holds {kind}, so segments must list {kind} too.")
    if source.clock is None:
        return starts.astype(np.float64)
    as_text = starts.dtype.kind == "U" or (starts.dtype.kind == "O" and source.clock.calendar is None)
    return source.clock.to_days(source.clock.parse("segments", starts.astype(str)) if as_text else starts)
