"""Polynomial and harmonic trends, by least squares for each series."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xvariography.bases.columns import harmonic_columns, monomials
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source, read_source
from xvariography.runtime.counts import whole_number
from xvariography.transforms.terms import (
    as_series,
    fit_terms,
    from_series,
    parts_dataset,
    read_periods,
    time_axis,
)

_MOST = {"degree": 10, "harmonics": 50}
_BUNCHED = 10.0  # the most that uneven cover may multiply the variance of a series' trend


def detrend(
    data: Data,
    variable: Hashable | None = None,
    *,
    degree: int = 1,
    period: Any = None,
    harmonics: int = 2,
    along: str | None = None,
    axes: AxesLike = None,
    quality: Any = None,
) -> xr.Dataset:
    """Fit a polynomial and harmonics along one axis, separately at each index of the other dimensions.

    Positions may be uneven and values missing. Lazy data give a lazy result.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant.
    degree
        Of the polynomial; 0 is the mean. On latitude and longitude it is in three Cartesian coordinates.
    period, harmonics
        Add sines and cosines of this period, or of each in a list, and of its first `harmonics` multiples
        in frequency. A period is given as in `deseasonalize`.
    along
        The name of an axis: by default time, which gives a trend per site. ``"space"`` gives a surface per
        time step.
    axes, quality
        As in `variogram`.

    Returns
    -------
    Dataset
        ``residual`` and ``trend``, which add up to the data. A series whose values are too few or too
        bunched for a trend keeps its own mean, and takes the rest from the mean trend of the others.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> level = xr.DataArray([1.0, 4.0, 5.0, 6.0, 9.0], coords={"time": range(5)}, name="level")
    >>> level.stvario.detrend().trend.values.round(2)
    array([1.4, 3.2, 5. , 6.8, 8.6])
    """
    source = read_source(data, variable, axes, quality=quality)
    layout, named = source.layout, {axis.name: axis for axis in source.layout.axes}
    if along is not None and along not in named:
        raise XVariographyError(f"along names {along!r}, but the axes are {listed(named)}.")
    axis = time_axis(layout)[0] if along is None else named[along]
    trend, dims = read_trend(source, axis, degree, period, harmonics), layout.dims_of(axis)
    terms = fit_terms(trend, as_series(source.array.data, layout, dims))
    return parts_dataset(source, {"trend": from_series(terms.at(trend.positions), layout, dims)})


def read_trend(
    source: Source, axis: Axis, degree: Any = 1, period: Any = None, harmonics: Any = 2
) -> "Trend":
    """The trend that the keywords of `detrend` describe."""
    for (name, most), count, least in zip(_MOST.items(), (degree, harmonics), (0, 1), strict=True):
        whole_number(name, count, least, most)
    if period is not None and len(axis.coordinates) > 1:
        raise XVariographyError(f"A period needs an axis of one coordinate, but {axis.name!r} has more.")
    periods = [] if period is None else read_periods(period, axis, source)
    frequencies = tuple(k / length for length in periods for k in range(1, harmonics + 1))
    positions = np.stack(source.layout.columns(axis, source.layout.dims_of(axis)), axis=1)
    return Trend(positions, axis, degree, frequencies)


@dataclass(frozen=True, eq=False)
class Trend:
    """A `Pattern` of coefficients, on functions that are orthonormal over the whole record."""

    positions: np.ndarray
    axis: Axis
    degree: int
    frequencies: tuple[float, ...]

    @property
    def size(self) -> int:
        return self._frame[1].shape[1] + 1

    @property
    def parameters(self) -> float:
        return self.size

    @property
    def advice(self) -> str:
        return (
            f"No series has enough values, spread along {self.axis.name!r}, for {self.size} terms. "
            "Lower degree or harmonics, or cut the record to where the values are."
        )

    def segments(self, positions: np.ndarray) -> np.ndarray:
        return np.zeros(len(positions), dtype=np.int64)

    def shapes(self, series: np.ndarray) -> np.ndarray:
        basis, valid = self._basis(self.positions), ~np.isnan(series)
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        normal = (valid @ products).reshape(*series.shape[:-1], self.size, self.size)
        inverse, count = np.linalg.inv(normal + 1e-12 * np.eye(self.size)), valid.sum(axis=-1)
        shapes = np.einsum("...ij,...j->...i", inverse, np.where(valid, series, 0) @ basis)
        shapes[..., 0] = 0.0  # the constant is the level
        spread = np.abs(np.einsum("...ii", inverse)) * count <= _BUNCHED * self.size
        return np.where((spread & (count > self.size))[..., None], shapes, np.nan)

    def evaluate(self, shapes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return shapes @ self._basis(positions).T

    def _basis(self, positions: np.ndarray) -> np.ndarray:
        mean, matrix = self._frame
        return np.column_stack([np.ones(len(positions)), (self._functions(positions) - mean) @ matrix])

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the functions, and a map that drops those which the positions cannot tell apart."""
        functions = self._functions(self.positions)
        mean = functions.mean(axis=0)
        _, sizes, directions = np.linalg.svd(
            (functions - mean) / np.sqrt(len(functions)), full_matrices=False
        )
        return mean, directions[sizes > 1e-7].T / sizes[sizes > 1e-7]

    @cached_property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        points = self.axis.embed(list(self.positions.T))
        spans = np.ptp(points, axis=0) / 2
        return points.mean(axis=0), np.where(spans > 1e-9 * spans.max(), spans, np.inf)

    def _functions(self, positions: np.ndarray) -> np.ndarray:
        points = (self.axis.embed(list(positions.T)) - self._extent[0]) / self._extent[1]
        powers = [
            points[:, list(term)].prod(axis=1) for term in monomials(range(points.shape[1]), self.degree)
        ]
        return np.column_stack([*powers, harmonic_columns(positions[:, :1] * np.array(self.frequencies))])
