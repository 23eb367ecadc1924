"""Fit the tails and the local variance to held-out values, by their likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from xvariography.distribution.local_variance import Bounds, LocalVariance
from xvariography.distribution.predictive import Family, Predictive
from xvariography.distribution.tails import Tails

MOST_CHANCE = 0.3  # of a value off a limit, where kriging puts the mean at that limit
_STRAY = 1e-3  # the share of values that may lie anywhere, so that none of them decides the fit
_HEAVIEST = 0.8
_LEAST_GAIN = 0.01  # of the log score per value. Less does not show in any interval.
_EVIDENCE = 8.0  # of the log score in all: normal errors gain less in 99 fits of 100
_FEWEST = 30  # values
_REPEATS = 8  # of one number among the trials, which is more than holding out a cell again and again gives
_STEP = 1e-4  # of numerical derivatives


@dataclass(frozen=True, eq=False)
class Trials:
    """Held-out values and what kriging made of them, all on one scale and in flat arrays.

    `size` is the number of independent values that they are worth.
    """

    observed: np.ndarray
    kriged: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray
    size: float

    @property
    def mean_square(self) -> float:
        """The mean squared error, in kriging variances."""
        return float(np.mean((self.observed - self.kriged) ** 2 / self.variance)) + 1e-300

    def rescaled(self, factor: float) -> "Trials":
        """The trials as they would be with a covariance that is `factor` times as large."""
        return replace(self, variance=self.variance * factor, roughness=self.roughness / factor)

    @cached_property
    def rounding(self) -> np.ndarray:
        """The standard deviation of each value's rounding. Values that do not repeat have none."""
        levels, which, counts = np.unique(self.observed, return_inverse=True, return_counts=True)
        common = np.flatnonzero(counts >= _REPEATS)
        steps = np.zeros(len(levels))
        if len(common) > 1:
            gaps = np.diff(levels[common])
            steps[common] = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        return np.asarray(steps[which] / np.sqrt(12) * np.mean(counts[which] >= _REPEATS))

    def select(self, kept: np.ndarray) -> "Trials":
        """Some of them."""
        arrays = (self.observed, self.kriged, self.variance, self.roughness)
        observed, kriged, variance, roughness = (array[kept] for array in arrays)
        return Trials(observed, kriged, variance, roughness, self.size * float(np.mean(kept)))


def learn(
    trials: Trials, family: Family, by_level: bool = True
) -> tuple[Family, LocalVariance | None, float]:
    """The family with fitted tails, the local variance, and their gain in log score per value.

    Errors that look normal get neither, but the chance of leaving a limit is fitted all the same.
    """
    if trials.size < _FEWEST:
        return family, None, 0.0
    inside = _inside(family, trials)
    levels = trials.kriged[inside] if by_level else np.empty(0)
    local = LocalVariance.neutral(levels, trials.variance, trials.roughness)
    design = local.design(trials.kriged, trials.variance, trials.roughness, trials.variance / family.spread)
    plain, normal, _ = _maximize(trials, family, design[:, :1], np.zeros((1, 1)), [(None, None)], 0.0)
    loss, fitted, weights = _maximize(trials, family, design, local.penalty(), local.bounds(), _HEAVIEST)
    if plain - loss < max(_LEAST_GAIN, _EVIDENCE / trials.size):
        return replace(family, least_chance=normal.least_chance), None, plain - loss
    return fitted, local.with_weights(weights), plain - loss


def _inside(family: Family, trials: Trials) -> np.ndarray:
    low, high = Predictive(family, trials.kriged, trials.variance).ends
    return (trials.kriged > low) & (trials.kriged < high)


def _maximize(
    trials: Trials,
    family: Family,
    design: np.ndarray,
    penalty: np.ndarray,
    limits: list[Bounds],
    heaviest: float,
) -> tuple[float, Family, np.ndarray]:
    """The least mean loss, and the family and the weights of the design's columns that have it."""

    def shaped(x: np.ndarray) -> Family:
        return replace(family, tails=Tails(float(x[0])), least_chance=float(expit(x[1])))

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        weights, own = x[2:], shaped(x)
        error = np.sqrt(trials.variance * np.exp(np.clip(design @ weights, -60, 60)))
        losses = _losses(own, trials, error)
        by_variance = (_losses(own, trials, error * np.exp(_STEP / 2)) - losses) / _STEP
        by_shape = [
            np.mean(_losses(shaped(x[:2] + step), trials, error) - losses) for step in _STEP * np.eye(2)
        ]
        pull = penalty @ weights / trials.size
        gradient = np.concatenate([np.divide(by_shape, _STEP), by_variance @ design / len(error) + pull])
        return float(losses.mean() + weights @ pull / 2), gradient

    start = np.zeros(2 + design.shape[1])
    start[:3] = heaviest / 2, logit(family.least_chance), np.log(trials.mean_square + 1e-12)
    bounds = [(0.0, heaviest), (logit(1e-3), logit(MOST_CHANCE)), *limits]
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6})
    return float(best.fun), shaped(best.x), best.x[2:]


def _losses(family: Family, trials: Trials, error: np.ndarray) -> np.ndarray:
    """Minus the logarithm of each value's density, or of its probability if it lies at a limit."""
    predictive = Predictive(family, trials.kriged, error)
    (low, high), z = predictive.ends, (trials.observed - predictive.center) / error
    # On a terrace a rounded value is hit exactly, which would reward an error of zero without end.
    size = np.maximum(np.abs(z), trials.rounding / error)
    likelihood = (family.tails.density(size) + _STRAY / (np.pi * (1 + size * size))) / error
    for piled, side in ((trials.observed <= low, 1), (trials.observed >= high, -1)):
        likelihood[piled] = (
            family.tails.below(side * z[piled]) + _STRAY * np.arctan2(1, -side * z[piled]) / np.pi
        )
    return -np.log(likelihood)
