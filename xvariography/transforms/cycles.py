"""Cycles by moving averages (Brockwell and Davis, 1987), as De Cesare, Myers and Posa (2002) apply them.

A centred mean over one period holds no cycle. The departures from it, averaged at each phase and
shifted to a mean of zero, are the cycle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.transforms.terms import group_means

_JITTER = 0.2  # of a step: calendar months stay within it


@dataclass(frozen=True, eq=False)
class Steps:
    """Evenly spaced times, of which a record may lack some. Those within `slack` steps of one are on it."""

    first: float
    length: float
    count: int
    slack: float

    @classmethod
    def of(cls, times: np.ndarray) -> "Steps":
        """The steps that the times lie on."""
        distinct = np.unique(times)
        gaps = np.diff(distinct)
        usual = gaps[np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < _JITTER].mean()
        numbers = np.append(0, np.cumsum(np.rint(gaps / usual)))
        length, first = np.polyfit(numbers, distinct - distinct[0], 1) + np.array([0, distinct[0]])
        jitter = np.abs((distinct - first) / length - numbers).max()
        if jitter > _JITTER or len(np.unique(numbers)) < len(numbers):
            raise XVariographyError(
                f"Cycles need evenly spaced times, but the steps run from {gaps.min():g} to {gaps.max():g}. "
                "Resample the data, or fit harmonics with detrend."
            )
        return cls(float(first), float(length), int(numbers[-1]) + 1, min(2 * jitter + 1e-6, 0.5))

    def place(self, times: np.ndarray) -> np.ndarray:
        """Times as numbers of steps, whole where they are on a step."""
        place = (times - self.first) / self.length
        return np.where(np.abs(place - np.rint(place)) <= self.slack, np.rint(place), place)


@dataclass(frozen=True, eq=False)
class Cycles:
    """A `Pattern` of cycles. Lengths are in steps, and `cuts` are the steps at which new segments start.

    A period that fits twice into no segment has one cycle for the whole record.
    """

    positions: np.ndarray
    steps: Steps
    periods: tuple[float, ...]
    cuts: np.ndarray
    max_gap: int
    min_run: int

    @cached_property
    def _tables(self) -> list[tuple[float, np.ndarray, int]]:
        """Per period: its length, the cuts that apply to it, and its number of phases."""
        longest = np.diff([0, *self.cuts, self.steps.count]).max()
        return [(p, self.cuts if longest >= 2 * round(p) else self.cuts[:0], round(p)) for p in self.periods]

    @property
    def size(self) -> int:
        return sum((len(cuts) + 1) * phases for _, cuts, phases in self._tables)

    @property
    def parameters(self) -> float:
        smoothing = [1.0, *self.periods]
        shapes = sum(
            (len(c) + 1) * (n - 1) / s for (_, c, n), s in zip(self._tables, smoothing, strict=False)
        )
        return shapes + len(self.cuts) + 1

    @property
    def advice(self) -> str:
        return (
            f"No site has runs long enough to show a whole cycle, with gaps of up to {self.max_gap} "
            "steps filled. Raise max_gap, lower min_run, or fit harmonics with detrend."
        )

    def segments(self, positions: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, self.steps.place(positions[:, 0]), "right")

    def shapes(self, series: np.ndarray) -> np.ndarray:
        observed = self._on_steps(series)
        filled, steps, shapes = self._long_runs(observed), np.arange(self.steps.count), []
        for period, cuts, phases in self._tables:
            segments = np.searchsorted(cuts, steps, "right")
            groups = segments * phases + _phase(steps, period)
            smooth = _moving_average(filled, period, segments)
            departures = np.where(np.isnan(observed), np.nan, filled - smooth)
            means = group_means(departures, groups, (len(cuts) + 1) * phases)
            shapes.append(_completed(means.reshape(*series.shape[:-1], -1, phases)).reshape(means.shape))
            # A longer cycle is taken from these averages, which are far less noisy than single values.
            filled = np.where(np.isnan(smooth), filled - shapes[-1][..., groups], smooth)
        return np.concatenate(shapes, axis=-1)

    def evaluate(self, shapes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        place = self.steps.place(positions[:, 0])
        below = np.floor(place)
        total, start = np.zeros((*shapes.shape[:-1], len(place))), 0
        for period, cuts, phases in self._tables:
            offsets = start + np.searchsorted(cuts, place, "right") * phases
            lower, upper = (shapes[..., offsets + _phase(step, period)] for step in (below, below + 1))
            total += lower + (place - below) * (upper - lower)
            start += (len(cuts) + 1) * phases
        return total

    def kept(self, series: np.ndarray) -> np.ndarray:
        """The series without the values in runs that are too short."""
        return np.where(np.isnan(self._long_runs(self._on_steps(series))[..., self._numbers]), np.nan, series)

    @property
    def _numbers(self) -> np.ndarray:
        return np.rint(self.steps.place(self.positions[:, 0])).astype(np.int64)

    def _on_steps(self, series: np.ndarray) -> np.ndarray:
        return group_means(series, self._numbers, self.steps.count)

    def _long_runs(self, observed: np.ndarray) -> np.ndarray:
        filled = _interpolated(observed, self.max_gap)
        before, after = _around(np.isnan(filled))
        return np.where(after - before - 1 >= self.min_run, filled, np.nan)


def _phase(steps: np.ndarray, period: float) -> np.ndarray:
    return np.rint(steps % period * round(period) / period).astype(np.int64) % round(period)


def _around(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the nearest marked entry at or before each one, and at or after; -1 and n for none."""
    count = marked.shape[-1]
    index = np.arange(count, dtype=np.int32)
    before = np.maximum.accumulate(np.where(marked, index, -1), axis=-1)
    return before, np.minimum.accumulate(np.where(marked, index, count)[..., ::-1], axis=-1)[..., ::-1]


def _interpolated(series: np.ndarray, max_gap: int) -> np.ndarray:
    """The series with straight lines across its gaps of up to `max_gap` entries."""
    count = series.shape[-1]
    before, after = _around(~np.isnan(series))
    low, high = (np.take_along_axis(series, np.clip(end, 0, count - 1), -1) for end in (before, after))
    line = low + (high - low) * (np.arange(count) - before) / np.maximum(after - before, 1)
    return np.where(after - before - 1 <= max_gap, line, np.nan)


def _moving_average(series: np.ndarray, period: float, segments: np.ndarray) -> np.ndarray:
    """The centred mean over one period, NaN where that meets a gap or a cut. The end values count in part."""
    half = int(np.ceil((period - 1) / 2))
    width, excess = 2 * half + 1, (2 * half + 1 - period) / 2
    missing, out = np.isnan(series), np.full(series.shape, np.nan)
    padding = [(0, 0)] * (series.ndim - 1) + [(1, 0)]
    totals, gaps = (np.pad(a, padding).cumsum(-1) for a in (np.where(missing, 0, series), missing))
    sums = totals[..., width:] - totals[..., :-width]
    sums -= excess * (series[..., : -2 * half] + series[..., 2 * half :])
    whole = (gaps[..., width:] == gaps[..., :-width]) & (segments[: -2 * half] == segments[2 * half :])
    out[..., half:-half] = np.where(whole, sums / period, np.nan)
    return out


def _completed(means: np.ndarray) -> np.ndarray:
    """Cycles (..., segments, phases) with a mean of zero, and up to a quarter of a turn interpolated.

    A segment that lacks more takes the cycle of the last one before it that has one, or else of the next.
    """
    phases = means.shape[-1]
    cycles = _interpolated(np.tile(means, 3), phases // 4)[..., phases : 2 * phases]
    cycles = cycles - cycles.mean(axis=-1, keepdims=True)
    before, after = _around(~np.isnan(cycles[..., 0]))
    nearest = np.minimum(np.where(before >= 0, before, after), cycles.shape[-2] - 1)
    return np.take_along_axis(cycles, nearest[..., None], -2)
