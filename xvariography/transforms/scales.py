"""Rising functions that bring values nearer to a normal distribution, and their inverses.

A kriged value y has an error σ. The mean of g(y + √s · N), with N standard normal, is unbiased for the
inverse g if s is the variance of the field less that of y. That is σ² in simple kriging, and σ² less twice
the Lagrange term where the mean is estimated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy.special import ndtr, ndtri

from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.transforms.terms import along_series, as_series, time_axis

_SCORES = np.linspace(-6, 6, 481)  # at which a quantile function is tabulated
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_MOST_SORTED = 4_000_000  # cells
_FEWEST_IN_SLICE = 10


class Scale:
    """Functions of NumPy arrays, value by value. `rows` says which slice each value is in."""

    least = -np.inf  # of transformed values
    floor = -np.inf  # of the values that it takes

    def rows(self, layout: Layout) -> np.ndarray:
        """The rows for the cells of a layout, to which they broadcast."""
        return np.zeros((1,) * len(layout.dims), dtype=np.int64)

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Transformed values."""
        raise NotImplementedError

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Values in the data's units."""
        raise NotImplementedError

    def limit(self, values: Any, rows: Any) -> np.ndarray:
        """Limits or thresholds on this scale. Unlike data, they may lie outside its domain."""
        values = np.broadcast_arrays(np.asarray(values, dtype=np.float64), rows)[0]
        inside = np.isfinite(values) & (values > self.floor)
        level = self.forward(np.where(inside, values, 1.0), rows)
        edge = np.where(values == 0, self.least, np.where(values > 0, np.inf, -np.inf))
        return np.where(inside, level, edge)

    def noise(self, values: np.ndarray, error: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A measurement error on this scale: the error times the slope across it, short of the floor."""
        values = np.maximum(values, self.floor)
        low, high = np.maximum(values - error, (values + self.floor) / 2), values + error
        return error * (self.forward(high, rows) - self.forward(low, rows)) / np.maximum(high - low, 1e-300)

    def mean(self, values: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The mean, in the data's units, of normal variables whose variance is `spread`."""
        raise NotImplementedError

    def deviation(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Their standard deviation in the data's units."""
        raise NotImplementedError


@dataclass(frozen=True)
class Identity(Scale):
    """The data's own scale."""

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return values

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return values

    def noise(self, values: np.ndarray, error: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return error


class Logarithm(Scale):
    """The natural logarithm."""

    floor = 0.0

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        _refuse(values <= 0, "log", "zero or less", "Add a constant, or use 'sqrt' or 'normal_score'.")
        return np.log(values)

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.exp(values)

    def mean(self, values: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.exp(values + spread / 2)

    def deviation(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.exp(values + variance / 2) * np.sqrt(np.expm1(variance))


class SquareRoot(Scale):
    """The square root."""

    least = floor = 0.0

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        _refuse(values < 0, "sqrt", "negative", "Clip them at zero, or use 'normal_score'.")
        return np.sqrt(values)

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return values**2

    def mean(self, values: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.maximum(values**2 + spread, 0)

    def deviation(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.sqrt(4 * values**2 * variance + 2 * variance**2)


@dataclass(frozen=True, eq=False)
class NormalScores(Scale):
    """Normal scores through quantile functions (rows, scores): one in all, or one for each of `times`."""

    quantiles: np.ndarray
    times: np.ndarray | None = None
    coordinate: str = ""

    @classmethod
    def overall(cls, values: Any) -> "NormalScores":
        """From all values, or from an evenly spread sample of a great many."""
        strides = np.ones(values.ndim, dtype=np.int64)
        while np.prod(counts := -(-np.array(values.shape) // strides)) > _MOST_SORTED:
            strides[counts.argmax()] += 1
        sample = values[tuple(slice(None, None, int(stride)) for stride in strides)]
        missing = np.isnan(values)
        ends = np.where(missing, np.inf, values).min(), np.where(missing, -np.inf, values).max()
        sample, least, most = dask.compute(sample, *ends)
        sample = sample[~np.isnan(sample)]
        quantiles = _quantiles(sample if len(sample) else np.array([least, most]))
        quantiles[[0, -1]] = min(quantiles[0], least), max(quantiles[-1], most)
        return cls(quantiles[None])

    @classmethod
    def by_slice(cls, values: Any, layout: Layout) -> "NormalScores":
        """From each time step's values. A step with too few takes the distribution of all."""
        axis, dim = time_axis(layout)
        others = tuple(other for other in layout.dims if other != dim)
        if np.prod(layout.shape) < _FEWEST_IN_SLICE * layout.shape[layout.dims.index(dim)]:
            raise XVariographyError(
                f"'normal_score_by_slice' needs at least {_FEWEST_IN_SLICE} sites. Use 'normal_score'."
            )
        quantiles = np.asarray(
            along_series(_slice_quantiles, len(_SCORES), as_series(values, layout, others))
        )
        if np.isnan(quantiles).any():
            quantiles = np.where(np.isnan(quantiles), cls.overall(values).quantiles, quantiles)
        times, first = np.unique(layout.coordinates[axis.coordinates[0]], return_index=True)
        return cls(quantiles[first], times, axis.coordinates[0])

    def rows(self, layout: Layout) -> np.ndarray:
        if self.times is None:
            return super().rows(layout)
        times = layout.coordinates[self.coordinate]
        if not np.isin(times, self.times).all():
            raise XVariographyError(
                "'normal_score_by_slice' knows a distribution only at the source's own time steps, but the "
                "target has others. Use 'normal_score'."
            )
        return np.searchsorted(self.times, times)

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        scores = np.empty(values.shape)
        for cells, row in _by_row(np.asarray(rows)):
            last = np.interp(values[cells], self.quantiles[row], _SCORES)
            first = np.interp(-values[cells], -self.quantiles[row, ::-1], _SCORES[::-1])
            # Equal values fill a span of scores, and take the middle of its probability.
            scores[cells] = np.where(last - first > 1e-9, ndtri((ndtr(first) + ndtr(last)) / 2), last)
        return scores

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        place = np.interp(values, _SCORES[[0, -1]], [0, len(_SCORES) - 1])
        below = np.fmin(place, len(_SCORES) - 2).astype(np.int64)
        low, high = self.quantiles[rows, below], self.quantiles[rows, below + 1]
        return low + (place - below) * (high - low)

    def noise(self, values: np.ndarray, error: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The quantiles rise in steps, so the slope is taken over a score each way. A pile has none."""
        scores, usual = self.forward(values, rows), np.ptp(self.quantiles) / np.ptp(_SCORES)
        slope = (self.backward(scores + 1, rows) - self.backward(scores - 1, rows)) / 2
        return error / np.maximum(slope, usual / 10 + 1e-300)

    def mean(self, values: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._moments(values, np.maximum(spread, 0), rows)[0]

    def deviation(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.sqrt(self._moments(values, variance, rows)[1])

    def _moments(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> tuple[Any, Any]:
        middle, error, first, second = self.backward(values, rows), np.sqrt(variance), 0.0, 0.0
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            if weight > 1e-9:
                change = self.backward(values + node * error, rows) - middle
                first, second = first + weight * change, second + weight * change**2
        return middle + first, np.maximum(second - first**2, 0)


def read_scale(name: Any, values: Any, layout: Layout) -> Scale:
    """The scale with this name. Normal scores read the values now, lazy or not."""
    makers: dict[str, Callable[[], Scale]] = {
        "log": Logarithm,
        "sqrt": SquareRoot,
        "normal_score": lambda: NormalScores.overall(values),
        "normal_score_by_slice": lambda: NormalScores.by_slice(values, layout),
    }
    if not isinstance(name, str) or name not in makers:
        raise XVariographyError(f"transform must be one of {', '.join(makers)}, but is {name!r}.")
    return makers[name]()


def by_value(function: Callable[..., np.ndarray], *arrays: Any) -> Any:
    """Apply a function of a `Scale` in double precision, lazily if any array is lazy."""
    arrays = (arrays[0].astype(np.float64), *arrays[1:])
    if any(map(dask.is_dask_collection, arrays)):
        return da.core.elemwise(function, *arrays, dtype=np.float64)
    return function(*arrays)


def _by_row(rows: np.ndarray) -> Iterator[tuple[Any, int]]:
    """The index of the cells in each row. `rows` broadcasts to the cells, or lists them one by one."""
    if rows.size == 1:
        yield ..., rows.item()
    elif rows.ndim == 1:
        yield from ((rows == row, row) for row in np.unique(rows))
    else:
        for index, row in np.ndenumerate(rows):
            yield (
                tuple(i if size > 1 else slice(None) for i, size in zip(index, rows.shape, strict=True)),
                row,
            )


def _refuse(bad: np.ndarray, name: str, what: str, advice: str) -> None:
    if count := np.count_nonzero(bad):
        raise XVariographyError(f"transform={name!r} met {count} values that are {what}. {advice}")


def _slice_quantiles(slices: np.ndarray) -> np.ndarray:
    valid = [row[~np.isnan(row)] for row in slices]
    return np.array([_quantiles(row) if len(row) >= _FEWEST_IN_SLICE else _SCORES * np.nan for row in valid])


def _quantiles(values: np.ndarray) -> np.ndarray:
    """The values at `_SCORES`. The tails go on straight, but not past repeated extremes, nor across zero."""
    ordered = np.sort(values).astype(np.float64)
    scores = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    inner = np.interp([scores[0] + 1, scores[-1] - 1], scores, ordered)
    falls = (inner[0] - ordered[0]) * (ordered[0] < ordered[:2].max())
    rises = (ordered[-1] - inner[1]) * (ordered[-1] > ordered[-2:].min())
    tails = falls * np.minimum(_SCORES - scores[0], 0) + rises * np.maximum(_SCORES - scores[-1], 0)
    return np.maximum(np.interp(_SCORES, scores, ordered) + tails, 0.0 if ordered[0] >= 0 else -np.inf)
