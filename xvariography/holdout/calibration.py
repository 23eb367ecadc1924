"""Calibration: from the errors of held-out values to the size and the shape of the errors that are stated."""

from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.distribution.learning import MOST_CHANCE, Trials, learn
from xvariography.distribution.predictive import NO_LIMITS, Family, Predictive
from xvariography.distribution.stored import Calibration
from xvariography.distribution.tails import Tails
from xvariography.engine.core.method import Z_95

_TRUSTED = 200  # held-out values at which their quantile counts for as much as the likelihood
_FIRST_LEAN, _MOST_LEAN = 0.02, 0.4  # standard errors
_SLIGHT = 1e-4  # of the estimates' standard deviation: a bias that nobody could notice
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


def calibrate(
    trials: Trials, family: Family, widening: float, by_level: bool, linear: np.ndarray | None
) -> tuple[Calibration, float]:
    """The tails, the local variance, which is widened as the covariance was, and the lean; and their gain.

    `linear` is the same trials kriged in the data's own units, if the means are to keep its total.
    """
    spread = float(np.var(trials.observed)) or None
    low, high = Predictive(family, trials.kriged, trials.variance).ends
    # Half the usual chance to be off the fuller limit, since even distant neighbours tell something.
    chance = min(float(min(np.mean(trials.observed > low), np.mean(trials.observed < high))) / 2, MOST_CHANCE)
    family, local, gain = learn(
        trials, replace(family, spread=spread or np.inf, void_chance=chance), by_level
    )
    usual = float(np.quantile(trials.variance, 0.25)) / (spread or np.inf)
    local = local and local.times(widening)
    calibration = Calibration(family.tails.heaviness, family.least_chance, local, 0.0, spread, chance, usual)
    if linear is None or family.limits == NO_LIMITS:
        return calibration, gain
    predictive = stated(trials, calibration, calibration.family(family.scale, family.limits))
    return replace(calibration, lean=_lean(predictive, linear, trials.size)), gain


def log_factor(sizes: np.ndarray, tails: Tails) -> float:
    """Of a variance, so that intervals with these tails hold their share of some standardised errors.

    This is for an estimate that comes after the tails are fixed, as a blend with a record does.
    """
    quantiles = np.quantile(sizes, 2 * Tails().below(_SCORES) - 1)
    return 2 * float(np.mean(np.log(quantiles / tails.from_normal(_SCORES) + 1e-6)))


def stated(trials: Trials, calibration: Calibration, family: Family, level: Any = 0.0) -> Predictive:
    """The distributions that kriging would state for the trials. `level` is their known mean on the scale."""
    kriged, factor = calibration.stated(family.scale, trials.kriged, trials.variance, trials.roughness)
    return Predictive(family, kriged + level, np.sqrt(trials.variance * factor))


def _lean(predictive: Predictive, linear: np.ndarray, size: float) -> float:
    """The shift, in standard errors, that gives the means the total of `linear`.

    Weights that add up to one keep a total whatever the distribution is, and their estimates are less noisy
    than the held-out values. A difference that chance can explain is shrunk.
    """
    means = predictive.moments()[0]
    miss, chance = np.mean(linear - means), np.var(linear - means) / size
    lacking, lean = miss * miss**2 / (miss**2 + chance + 1e-300), _FIRST_LEAN
    if abs(lacking) < _SLIGHT * means.std():
        return 0.0
    for _ in range(2):  # steps of the secant method, from a lean of zero
        added = np.mean(
            replace(predictive, kriged=predictive.kriged + lean * predictive.error).moments()[0] - means
        )
        lean = float(np.clip(lean * lacking / added, -_MOST_LEAN, _MOST_LEAN)) if added else 0.0
    return lean
