"""Fill the gaps that break the staircase: from the other stations, or by harmonic regression."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from xvariography.autoregression.means import network_mean, regress, station_coefficients
from xvariography.network.gauged.staircase import Staircase, periods

_RIDGE = 2.0  # observations' worth of pull towards the network's coefficients


@dataclass(frozen=True, eq=False)
class Moments:
    """Each station's coefficients of the covariates, and the covariance of the stations about them."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Filled:
    """Values with conditional means in the gaps.

    Attributes
    ----------
    errors
        Per time, the covariance of the filled values, in the order of their stations.
    unseen
        Per stair, the sum of those over its times: what conditional means lack of the Gram matrix.
    """

    values: np.ndarray
    errors: list[np.ndarray]
    unseen: list[np.ndarray]


def fill_from_network(record: Staircase, moments: Moments) -> Filled:
    """Condition each missing value on the stations that reported at its time."""
    missing, mean = np.isnan(record.values), record.design @ moments.coefficients
    precision = cho_solve(cho_factor(moments.covariance), np.eye(missing.shape[1]))
    residuals = np.where(missing, 0.0, record.values - mean)
    pull = residuals @ precision
    errors = [np.empty((0, 0))] * len(missing)
    starts = [stair.start for stair in record.stairs]
    groups: dict[tuple[bytes, bytes], list[int]] = {}
    for time in np.flatnonzero(missing.any(axis=1)).tolist():
        groups.setdefault((missing[time].tobytes(), record.running[time, starts].tobytes()), []).append(time)
    sums: dict[bytes, np.ndarray] = {}  # by which stairs are running
    for (_, running), times in groups.items():
        gaps = np.flatnonzero(missing[times[0]])
        square, cells = np.ix_(gaps, gaps), np.ix_(np.array(times), gaps)
        error = np.linalg.inv(precision[square])
        residuals[cells] = -pull[cells] @ error
        if running not in sums:
            sums[running] = np.zeros_like(precision)
        sums[running][square] += len(times) * error
        for time in times:
            errors[time] = error
    unseen = [
        sum((s[: b.stop, : b.stop] for running, s in sums.items() if running[j]), np.zeros((b.stop, b.stop)))
        for j, b in enumerate(record.stairs)
    ]
    return Filled(np.where(missing, mean + residuals, record.values), errors, unseen)


def fill_by_regression(record: Staircase, noise: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares predictions inside each running period (Sun and Wu, 2022, 3 and 4), and their variances.

    What a station's own values leave undetermined, such as a year that it missed, is the network's.
    """
    values, variances = record.values.copy(), np.zeros_like(record.values)
    observed, design = ~np.isnan(values), record.design
    trend = design @ regress(design, network_mean(values), 0.0)
    pooled = np.nanmean((values - trend[:, None]) ** 2)
    for station, (first, end) in enumerate(zip(*periods(observed), strict=True)):
        seen = observed[:, station]
        gaps = first + np.flatnonzero(~seen[first:end])
        inverse, own = np.linalg.pinv(design[seen], rcond=1e-6), (values[:, station] - trend)[seen]
        fitted = design @ (inverse @ own)
        freedom = seen.sum() - round(np.sum(design[seen] * inverse.T))
        variance = np.sum((own - fitted[seen]) ** 2) / freedom if freedom else pooled
        errors = noise.normal(0, np.sqrt(variance), len(gaps)) if noise else 0.0
        values[gaps, station] = trend[gaps] + fitted[gaps] + errors
        leverage = np.sum(design[gaps] @ (inverse @ inverse.T) * design[gaps], axis=1)
        variances[gaps, station] = variance * (1 + leverage + bool(noise))
    return values, variances


def first_coefficients(record: Staircase) -> np.ndarray:
    """Each station's coefficients of the covariates, before anything else is fitted."""
    return station_coefficients(record.values, record.design, _RIDGE)
