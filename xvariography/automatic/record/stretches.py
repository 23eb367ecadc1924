"""The station model's estimates, in overlapping stretches of time that fade into each other.

The stretches are counted from the source's first time, so chunks play no part in the result.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xvariography.automatic.record.stored import DEPTHS, StationModel
from xvariography.automatic.record.table import Table
from xvariography.autoregression.fit import adapted, spell_weights
from xvariography.autoregression.series import Series, distance_to, whole_steps
from xvariography.autoregression.smoother import Smoother
from xvariography.bases.columns import harmonic_columns
from xvariography.runtime.threads import single_threaded

HALF_WIDTH = 384  # steps from the centre of a stretch to its ends, and to the next centre


class Estimates(NamedTuple):
    """Of gaps, each multiplied by `weight`, so that those of stretches add up. Other cells have no weight."""

    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    depth: np.ndarray

    def divided(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means, the variances and the kinds of the gaps."""
        mean, variance, depth = (array / np.where(self.weight > 0, self.weight, 1) for array in self[1:])
        return mean, variance, np.digitize(depth, DEPTHS)


@dataclass(frozen=True, eq=False)
class Stretches:
    """A station model on a source's table. Values outside `tame` are wild, and are not used."""

    model: StationModel
    table: Table
    tame: tuple[float, float] | None

    @cached_property
    def steps(self) -> np.ndarray:
        """Of the table's rows."""
        return whole_steps(self.table.times, self.model.step)

    @cached_property
    def stations(self) -> np.ndarray:
        """For each of the table's columns, its station in the model or -1."""
        return self.table.stations_of(self.table.layout, self.model.places).ravel()

    def holding(self, rows: np.ndarray) -> list[int]:
        """The numbers of the stretches that have a say at these rows."""
        steps = self.steps[rows]
        return np.union1d(steps // HALF_WIDTH, -(-steps // HALF_WIDTH)).tolist()

    def rows(self, number: int) -> slice:
        """Those of a stretch."""
        ends = np.searchsorted(self.steps, [(number - 1) * HALF_WIDTH + 1, (number + 1) * HALF_WIDTH])
        return slice(*ends.tolist())

    def estimate(self, number: int, values: np.ndarray, left_out: np.ndarray | None = None) -> np.ndarray:
        """The `Estimates` of a stretch in one array, over its rows and the model's stations.

        `values` are the table's at those rows. Each value in `left_out` is estimated from all the others,
        and none of them has a part in adapting the model.
        """
        rows, count = self.rows(number), len(self.model.places)
        steps, fade = self.steps[rows], 1 - np.abs(self.steps[rows] / HALF_WIDTH - number)
        own = by_station(values, self.stations, count)
        out = (
            np.zeros(own.shape, bool) if left_out is None else by_station(left_out, self.stations, count) > 0
        )
        wanted, usable = np.isnan(own) | out, tamed(own, self.tame)
        # Where most reports come from stations that the model does not know, kriging knows more.
        wanted &= (2 * np.sum(~np.isnan(own), axis=1) >= np.sum(~np.isnan(values), axis=1))[:, None]
        if not wanted.any() or np.isnan(usable[~out]).all():
            return np.zeros((4, *own.shape))
        series = Series.of(usable, design(self.table.times[rows], self.model.periods), steps)
        with single_threaded():
            moments = self._moments(
                series, out[series.origin] & ~np.isnan(series.values), fade[series.origin]
            )
        mean, variance = (series.restored(table, len(own)) for table in moments)
        weight = fade[:, None] * (wanted & (variance > 0))
        return np.nan_to_num(np.array([np.ones(own.shape), mean, variance, _depths(own, steps)]) * weight)

    def _moments(self, series: Series, out: np.ndarray, fade: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, visible = self.model.regressions, series.without(out)
        if self.model.adaptive:
            model, weights = adapted(model, visible, np.minimum(2 * fade, 1))
        else:
            weights = spell_weights(model, visible)
        frame = model.frame
        mean, variance = Smoother(frame.anomalies(series), model.whitening(series, weights), out).moments()
        return frame.in_units(mean, series), variance * frame.spread**2


def design(times: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
    """A constant, and a sine and a cosine for each period."""
    return np.column_stack([np.ones(len(times)), harmonic_columns(times[:, None] / np.array(periods))])


def by_station(values: np.ndarray, stations: np.ndarray, count: int) -> np.ndarray:
    """A table's columns in the order of their `stations`. Those at one place are joined."""
    joined = np.full((len(values), count), np.nan)
    for column in np.flatnonzero(stations >= 0):
        joined[:, stations[column]] = np.fmax(joined[:, stations[column]], values[:, column])
    return joined


def tamed(values: np.ndarray, tame: tuple[float, float] | None) -> np.ndarray:
    """With gaps in place of wild values."""
    return values if tame is None else np.where((values < tame[0]) | (values > tame[1]), np.nan, values)


def _depths(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each cell's depth if it were a gap, up to the deepest kind."""
    valid, depths = ~np.isnan(values), np.empty(values.shape)
    for station, own in enumerate(valid.T):
        marks, apart = steps[own], np.diff(np.r_[-np.inf, steps[own], np.inf])
        depths[:, station] = distance_to(marks, steps)
        depths[own, station] = np.minimum(apart[:-1], apart[1:])
    return np.minimum(depths, 2 * DEPTHS[-1]) * (valid.sum(axis=1, keepdims=True) > valid)
