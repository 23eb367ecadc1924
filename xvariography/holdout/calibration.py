"""Calibration: from the errors of held-out values to the size and the shape of the errors that are stated."""

import numpy as np

from xvariography.distribution.learning import Trials, learn
from xvariography.distribution.predictive import Family
from xvariography.distribution.stored import Calibration
from xvariography.distribution.tails import Tails
from xvariography.engine.core.method import Z_95

_TRUSTED = 200  # held-out values at which their quantile counts for as much as the likelihood
_SCORES = np.array([1.0, 1.6, 1.96, 2.1])  # of the normal quantiles at which `log_factor` sets intervals


def variance_factor(errors: np.ndarray, weight: float) -> float:
    """The factor that gives a covariance its size, from standardised errors that each count `weight`."""
    likeliest = max(float(np.mean(errors**2)), 1e-12)
    return likeliest * coverage_factor(errors / np.sqrt(likeliest), np.full(len(errors), weight))


def coverage_factor(errors: np.ndarray, weights: np.ndarray) -> float:
    """The factor on a variance of greatest likelihood, from standardised errors and their weights.

    Real errors have heavy tails, so the likeliest variance is not the one that covers 95%. But a quantile
    of few errors is noisy. So the factor is bounded, and it is nearer to 1 the less the weights add up to.
    """
    order, count = np.argsort(np.abs(errors)), weights.sum()
    quantile = np.interp(0.95 * count, np.cumsum(weights[order]), np.abs(errors[order]))
    return float(np.clip((quantile / Z_95) ** 2, 0.25, 4.0) ** (count / (count + _TRUSTED)))


def calibrate(trials: Trials, family: Family, widening: float, by_level: bool) -> tuple[Calibration, float]:
    """The tails and the local variance, which is widened as the covariance was; and their gain."""
    family, local, gain = learn(trials, family, by_level)
    return Calibration(family.tails.heaviness, family.least_chance, local and local.times(widening)), gain


def log_factor(sizes: np.ndarray, tails: Tails) -> float:
    """Of a variance, so that intervals with these tails hold their share of some standardised errors.

    This is for an estimate that comes after the tails are fixed, as a blend with a record does.
    """
    quantiles = np.quantile(sizes, 2 * Tails().below(_SCORES) - 1)
    return 2 * float(np.mean(np.log(quantiles / tails.from_normal(_SCORES) + 1e-6)))
