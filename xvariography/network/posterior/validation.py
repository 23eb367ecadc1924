"""Leave stations out, refit without them, and score their predictions."""

from numbers import Integral

import numpy as np
import xarray as xr
from scipy.special import erf, stdtr

from xvariography.distribution.predictive import normal_crps
from xvariography.errors import XVariographyError, warn
from xvariography.io.read.target import own_target
from xvariography.network.expansion.latent import Expansion
from xvariography.network.panel import LEAST_STATIONS, Panel
from xvariography.network.posterior.chain import Gauged, refit_network
from xvariography.network.posterior.predictive import Ungauged
from xvariography.network.posterior.results import Student
from xvariography.plan.options import Options
from xvariography.runtime.counts import generator
from xvariography.validation.scorecard import scorecard

_RELATIVE = "expected absolute error of a predictive draw, as a share of the observation"


def held_out(panel: Panel, gauged: Gauged, expansion: Expansion, folds: int | None, seed: int) -> Student:
    """Each station as if it were ungauged. One whose class no remaining station has is NaN."""
    record = gauged.record
    mean, error = np.full((2, *record.values.shape), np.nan)
    freedom, numbers = np.full(len(record.points), np.nan), _fold_numbers(len(record.points), folds, seed)
    for number in np.unique(numbers):
        kept = numbers != number
        out = ~kept & (record.classes[:, kept].any(axis=1) @ record.classes > 0)
        if out.any():
            others, expanded = refit_network(gauged, expansion, kept)
            sites = Ungauged(others, expanded, record.points[out], panel.on_sphere)
            times = np.arange(len(mean))
            mean[:, out], error[:, out] = sites.moments(others.imputed, times, record.classes[:, out])
            freedom[out] = sites.freedom
    if np.isnan(freedom).all():
        raise XVariographyError("No held-out station shares its class with another. Merge some classes.")
    if alone := np.isnan(freedom).sum():
        message = f"{alone} held-out stations are the only ones of their class, and are not in the scores."
        warn(message)
    return Student(mean, error, freedom)


def scored(panel: Panel, student: Student) -> xr.Dataset:
    """The variables of `xvariography.cross_validate`, and the relative absolute bias."""
    residual, (lower, upper) = student.mean - panel.values, student.interval(0.95)
    arrays = {
        "estimate": student.mean,
        "standard_error": student.error,
        "residual": residual,
        "rank": stdtr(
            student.freedom, -residual / student.error * np.sqrt(student.freedom / (student.freedom - 2))
        ),
        "covered": ((lower <= panel.values) & (panel.values <= upper)).astype(np.float64),
        "crps": normal_crps(residual, student.error),
    }
    results = {name: panel.restored(array) for name, array in arrays.items()}
    result = scorecard(
        panel.source, own_target(panel.source), panel.restored(panel.values), results, Options(), {}
    )
    relative = relative_absolute_bias(panel.values, student)
    by_station = panel.per_station(relative.mean(axis=0).filled(np.nan))
    return result.assign(
        relative_absolute_bias=((), float(relative.mean()), {"long_name": _RELATIVE}),
        station_relative_absolute_bias=(panel.dims[1], by_station, {"long_name": _RELATIVE}),
    )


def relative_absolute_bias(observed: np.ndarray, student: Student) -> np.ma.MaskedArray:
    """E|draw − y| / |y|, which Sun and Wu (2022) take from 100 draws, for normal draws. Zeros are masked."""
    z = (student.mean - observed) / student.error
    expected = student.error * (z * erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2))
    return np.ma.masked_invalid(expected / np.where(observed == 0, np.nan, np.abs(observed)))


def _fold_numbers(count: int, folds: int | None, seed: int) -> np.ndarray:
    if folds is None:
        return np.arange(count)
    least = -(-count // (count - LEAST_STATIONS + 1))
    if not isinstance(folds, Integral) or not least <= folds <= count:
        raise XVariographyError(f"folds is {folds!r}. With {count} stations, give {least} to {count}.")
    return generator(seed).permutation(count) % folds
