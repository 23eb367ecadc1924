"""The time covariates X: a constant, a yearly cycle, year effects, and the user's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import helmert

from xvariography.bases.columns import harmonic_columns
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import as_lag
from xvariography.io.cf.dates import Clock
from xvariography.io.read.source import Source

Covariates = str | xr.DataArray | Sequence[str | xr.DataArray]

SEASONAL = ("harmonics", "years")
_LEAST_PER_YEAR = 10  # times, for a cycle and year effects to leave something to correlate


def design_matrix(source: Source, axis: Axis, covariates: Covariates | None, period: Any) -> np.ndarray:
    """X in the order of the source's times, with orthogonal columns of unit mean square, the constant first.

    Columns that add nothing to those before them are left out.
    """
    (dim,) = source.layout.dims_of(axis)
    (times,) = source.layout.columns(axis, (dim,))
    if covariates is None:
        dense = source.clock and len(times) >= _LEAST_PER_YEAR * len(np.unique(_years(source.clock, times)))
        covariates = SEASONAL if dense else SEASONAL[: period is not None]
    columns = [np.ones((len(times), 1))]
    for item in [covariates] if isinstance(covariates, str | xr.DataArray) else covariates:
        if isinstance(item, str) and item in SEASONAL and item not in source.dataset.variables:
            cycle = item == "harmonics"
            columns.append(_harmonics(source, axis, times, period) if cycle else _year_effects(source, times))
        else:
            columns.append(_own(source, dim, item))
    return _orthogonal(np.hstack(columns))


def _harmonics(source: Source, axis: Axis, times: np.ndarray, period: Any) -> np.ndarray:
    """A period below a year starts afresh each year, as the paper's season of 122 days does."""
    length = None if period is None else as_lag(period, axis)
    if length is not None and not 0 < length < np.inf:
        raise XVariographyError(f"period is {period!r}. Give a positive length of time, such as '122d'.")
    if source.clock is None:
        if length is None:
            raise XVariographyError("The times are not dates, so 'harmonics' needs period=.")
        phase = times / length
    else:
        dates = xr.DataArray(source.clock.to_dates(times)).dt
        days = dates.dayofyear.values - 1 + times % 1
        phase = (times if length and length > 366 else days) / (length or dates.days_in_year.values)
    return harmonic_columns(phase)


def _year_effects(source: Source, times: np.ndarray) -> np.ndarray:
    if source.clock is None:
        raise XVariographyError(
            "The times are not dates, so they have no 'years'. Give the effects yourself."
        )
    years, codes = np.unique(_years(source.clock, times), return_inverse=True)
    return helmert(len(years)).T[codes]


def _years(clock: Clock, times: np.ndarray) -> np.ndarray:
    return xr.DataArray(clock.to_dates(times)).dt.year.values


def _own(source: Source, dim: str, item: Any) -> np.ndarray:
    if not isinstance(item, str | xr.DataArray):
        raise XVariographyError(f"A covariate is a name or a DataArray, not a {type(item).__name__}.")
    if isinstance(item, xr.DataArray) and (extra := [d for d in item.dims if d not in source.layout.dims]):
        parts = (item.isel({extra[0]: i}, drop=True) for i in range(item.sizes[extra[0]]))
        return np.hstack([_own(source, dim, part) for part in parts])
    name = item if isinstance(item, str) else item.name
    values = np.broadcast_to(np.asarray(source.aligned(item), dtype=float), source.layout.shape)
    values = np.moveaxis(values, source.layout.dims.index(dim), 0).reshape(source.dataset.sizes[dim], -1)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    if np.any(low < high):
        raise XVariographyError(
            f"The covariate {name!r} differs between stations, but must depend on {dim!r} alone. "
            "Average it over the stations, or use classes=."
        )
    if missing := np.isnan(low).sum():
        raise XVariographyError(f"The covariate {name!r} is missing at {missing} times. Fill or drop them.")
    return low[:, None]


def _orthogonal(columns: np.ndarray) -> np.ndarray:
    basis = columns[:, :1]
    for column in columns.T[1:]:
        rest = column
        for _ in range(2):  # once leaves rounding errors where columns are nearly dependent
            rest = rest - basis @ (basis.T @ rest) / len(basis)
        if rest.std() > 1e-9 * max(np.abs(column).max(), 1e-3):
            basis = np.column_stack([basis, rest / rest.std()])
    return basis
