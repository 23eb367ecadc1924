"""The matric-t distribution of the missing steps (Sun and Wu, 2022, A2 and A3): moments and draws."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from xvariography.network.gauged.conjugate import Stair
from xvariography.network.gauged.gaps import Filled
from xvariography.network.gauged.staircase import Staircase


@dataclass(frozen=True, eq=False)
class Imputed:
    """Completed values, and per time the covariance of those that were missing."""

    values: np.ndarray
    errors: list[np.ndarray]


def impute(record: Staircase, filled: Filled, stairs: list[Stair], mean: np.ndarray) -> Imputed:
    """Exact means and covariances of the steps. A stair inherits the errors of those before it.

    `mean` is X B₀. Gaps that are not steps keep their values from `filled`.
    """
    width, missing = record.design.shape[1], np.isnan(record.values)
    columns = np.hstack([record.design, filled.values - mean])
    errors = _gap_errors(record, filled, stairs)
    for stair in stairs:
        start, times = stair.stations.start, np.flatnonzero(record.steps[:, stair.stations.start])
        known, uncertainty = columns[times, : width + start], stair.whitener.T @ stair.whitener
        columns[times, width + start : width + stair.stations.stop] = known @ stair.coefficients
        for time, leverage in zip(times, np.sum(known @ uncertainty * known, axis=1), strict=True):
            unknown, before = width + np.flatnonzero(missing[time, :start]), errors[time]
            slopes = stair.coefficients[unknown]
            inflation = 1 + leverage + np.sum(uncertainty[unknown[:, None], unknown] * before)
            cross = before @ slopes
            own = inflation * stair.residual_covariance + slopes.T @ cross
            errors[time] = np.vstack([np.hstack([before, cross]), np.hstack([cross.T, own])])
    return Imputed(np.where(missing, columns[:, width:] + mean, record.values), errors)


def draw(
    record: Staircase, filled: Filled, stairs: list[Stair], mean: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """One joint draw of all missing values."""
    width, missing = record.design.shape[1], np.isnan(record.values)
    residuals, gaps = filled.values - mean, missing & ~record.steps
    for time, error in enumerate(_gap_errors(record, filled, stairs)):
        if len(error):
            residuals[time, gaps[time]] += np.linalg.cholesky(error) @ random.standard_normal(len(error))
    for stair in stairs:
        times = record.steps[:, stair.stations.start]
        if times.any():
            known = np.hstack([record.design[times], residuals[times, : stair.stations.start]])
            root = inverse_wishart_root(stair.size, stair.freedom, random) @ stair.scale_root.T
            shifts = stair.whitener.T @ random.standard_normal((width + stair.stations.start, stair.size))
            noise = known @ shifts + random.standard_normal((len(known), stair.size))
            residuals[times, stair.stations] = known @ stair.coefficients + noise @ root
    return np.where(missing, residuals + mean, record.values)


def inverse_wishart_root(size: int, freedom: float, random: np.random.Generator) -> np.ndarray:
    """A matrix A such that AᵀA ~ IW(I, freedom), by Bartlett's construction."""
    factor = np.tril(random.standard_normal((size, size)), -1)
    np.fill_diagonal(factor, np.sqrt(random.chisquare(freedom - np.arange(size))))
    return solve_triangular(factor, np.eye(size), lower=True)


def _gap_errors(record: Staircase, filled: Filled, stairs: list[Stair]) -> list[np.ndarray]:
    """The covariances of the gaps that are not steps, widened for the uncertain coefficients of X."""
    width, widening = record.design.shape[1], np.empty_like(record.values)
    for stair in stairs:
        leverage = np.sum((record.design @ stair.inverse[:width, :width].T) ** 2, axis=1)
        widening[:, stair.stations] = np.sqrt(1 + leverage)[:, None]
    errors = []
    for error, scale, gaps in zip(
        filled.errors, widening, np.isnan(record.values) & ~record.steps, strict=True
    ):
        own = scale[gaps]  # at any time the steps are the last stations
        errors.append(error[: len(own), : len(own)] * own * own[:, None])
    return errors
