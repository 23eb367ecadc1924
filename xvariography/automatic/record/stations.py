"""Fit a station model to a source, or to a bounded part of a very long one."""

import numpy as np

from xvariography.automatic.record.stored import StationModel
from xvariography.automatic.record.stretches import by_station, design, tamed
from xvariography.automatic.record.table import Table
from xvariography.autoregression.fit import fit_autoregression
from xvariography.autoregression.series import Series, typical_gaps, typical_step, whole_steps
from xvariography.engine.core.arrays import Known

MOST_STATIONS = 500
MOST_GAPS = 250  # at a typical time. The cost of a time grows with the cube of its gaps.
LEAST_TIMES = 60
LEAST_VALUES = 30  # of a station. With fewer it counts as a new site.
_LEAST_STATIONS = 3
_MOST_CELLS, _MOST_TIMES, _RUNS = 1_000_000, 20_000, 12
_DAY, _YEAR = 1.0, 365.2425


def is_long_record(table: Table | None) -> bool:
    """Whether the sizes alone allow a station model."""
    return table is not None and len(table.times) >= LEAST_TIMES and len(table.places) <= MOST_STATIONS


def excerpt(known: Known, table: Table) -> Known:
    """The part to fit to, in memory and in the order of time. It has all the stations."""
    most = min(_MOST_CELLS // len(table.places), _MOST_TIMES)
    part = known.select({table.time_dim: table.order[spread_runs(len(table.order), most, _RUNS)]})
    return part.map(np.asarray, part.layout)


def spread_runs(count: int, most: int, runs: int) -> np.ndarray:
    """All of `count` rows, or `most` of them in a few runs. Uneven spacing keeps those off any one season."""
    if count <= most:
        return np.arange(count)
    share, length = count // runs, most // runs
    starts = [run * share + int((share - length) * (run * 0.618 % 1)) for run in range(runs)]
    return np.add.outer(starts, np.arange(length)).ravel()


def fit_stations(table: Table, values: np.ndarray, tame: tuple[float, float] | None) -> StationModel | None:
    """The model of the table's stations that have enough values, or None if too few have.

    The stations are sorted by position, so the order of the input plays no part.
    """
    places, first, stations = np.unique(table.places, axis=0, return_index=True, return_inverse=True)
    values = by_station(tamed(values, tame), stations.ravel(), len(places))
    kept = np.count_nonzero(~np.isnan(values), axis=0) >= LEAST_VALUES
    values, times = values[:, kept], table.times
    reported = ~np.isnan(values).all(axis=1)
    if (
        kept.sum() < _LEAST_STATIONS
        or reported.sum() < LEAST_TIMES
        or typical_gaps(values[reported]) > MOST_GAPS
    ):
        return None
    step = typical_step(times)
    periods = _periods(times[reported], step) if table.time.units == "days" else ()
    series = Series.of(values, design(times, periods), whole_steps(times, step))
    return StationModel(
        places[kept], step, periods, fit_autoregression(series, table.points[first[kept]]), False
    )


def _periods(days: np.ndarray, step: float) -> tuple[float, ...]:
    """A day and a year, and the half of each, if the record repeats them and has values all round them."""
    periods: list[float] = []
    for cycle in (_DAY, _YEAR):
        phases = np.sort(days / cycle % 1)
        widest = np.diff(phases, append=phases[0] + 1).max()
        if np.ptp(days) > 1.9 * cycle and widest < 0.26:
            periods += [cycle, cycle / 2] if cycle > 5 * step else [cycle]
    return tuple(periods)
