"""The distribution of a block's mean, from the distributions at its nodes.

A mean in the data's units is the mean of the nodes' means, on any scale. Its variance needs the correlation
of the nodes' errors, which plain block kriging tells. On average it is ρ = V / (Σ wσ)², where V is the
block's kriging variance and σ are the nodes' standard errors.

Each node's value is split into a part that is linear in its normal score, with the slope b, and a rest with
the variance r². The linear parts average out as kriging errors do. Rests are less correlated: about as ρ².
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xvariography.distribution.predictive import Family, Predictive

_SCORES, _CHANCES = np.polynomial.hermite_e.hermegauss(12)
# The mean of squared correlations over that of correlations, where both are small. It is 1/4 for an
# exponential on a map, and 1/2 for a Gaussian.
_SQUARED = 0.35
_MATCHING_STEPS = 24
_LEAST_CHANCE = 1e-6  # A block's mean is known, so its chance to be off a limit needs no floor of its own.


@dataclass(frozen=True)
class Summands:
    """Gives what is averaged over the nodes: mean, b, b², r², σ, σ², and location and error on the scale."""

    family: Family
    size = 8

    def __call__(
        self, kriged: np.ndarray, error: np.ndarray, rows: Any, lagrange: Any, plain: Any
    ) -> np.ndarray:
        stack, cells = np.full((self.size, kriged.size), np.nan), np.flatnonzero(~np.isnan(kriged))
        nodes, plain = Predictive.at(cells, self.family, kriged, error, rows, lagrange), plain.flat[cells]
        mean, deviation = nodes.moments()
        slope = deviation
        if not self.family.is_normal:
            values = np.array([nodes.at_score(score) for score in _SCORES])
            slope = np.clip((_SCORES * _CHANCES / _CHANCES.sum()) @ values, 0, deviation)
        rest = deviation**2 - slope**2
        stack[:, cells] = mean, slope, slope**2, rest, plain, plain**2, nodes.kriged, nodes.error
        return stack.reshape(self.size, *kriged.shape)


@dataclass(frozen=True)
class Matched:
    """Gives a block's mean and deviation, and the location and error of a distribution that has them."""

    family: Family
    size = 4

    @classmethod
    def like(cls, family: Family) -> "Matched":
        """For blocks whose nodes have this family."""
        return cls(replace(family, least_chance=_LEAST_CHANCE, void_chance=0.0))

    def __call__(self, variance: np.ndarray, rows: Any, *means: np.ndarray) -> np.ndarray:
        """From the blocks' kriging variance, and the means of the `Summands` over their nodes."""
        mean, slope, slope_squared, rest, plain, plain_squared, kriged, error = means
        correlation = np.minimum(variance / np.maximum(plain**2, 1e-300), 1)
        # Where errors are larger in one part of a block, that part counts for more, and less averages out.
        uneven = slope_squared * plain**2 / np.maximum(plain_squared, 1e-300)
        linear = correlation * slope**2 + (1 - correlation) * uneven
        deviation = np.sqrt(correlation * (linear + rest * (correlation + _SQUARED * (1 - correlation))))
        stack = np.array([mean, deviation, kriged, error * np.sqrt(correlation)], dtype=np.float64)
        cells = np.flatnonzero(~np.isnan(stack).any(axis=0))
        start = Predictive.at(cells, self.family, stack[2], stack[3], rows)
        stack[2].flat[cells], stack[3].flat[cells] = _matching(start, mean.flat[cells], deviation.flat[cells])
        return stack


def _matching(guess: Predictive, mean: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Location and error with these moments. Each is corrected in turn, by a bounded step."""
    scale, exact = guess.family.scale, (deviation == 0) | (guess.error == 0)
    kriged, error = guess.kriged, np.where(exact, 1.0, guess.error)
    for _ in range(_MATCHING_STEPS):
        here, spread = replace(guess, kriged=kriged, error=error).moments()
        slope = (replace(guess, kriged=kriged + 0.01 * error, error=error).moments()[0] - here) / 0.01
        step = np.where(exact, 0.0, (mean - here) / np.maximum(slope, 1e-3 * deviation + 1e-300))
        factor = np.where(exact, 1.0, deviation / np.maximum(spread, 1e-300))
        kriged = np.clip(kriged + error * np.clip(step, -2, 2), *guess.ends)
        error = error * np.clip(factor, 0.5, 2) ** (1 if guess.family.is_normal else 0.6)
        if max(np.abs(step).max(initial=0), np.abs(factor - 1).max(initial=0)) < 1e-9:
            break
    return np.where(exact, scale.limit(mean, guess.rows), kriged), np.where(exact, 0.0, error)
