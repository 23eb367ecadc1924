"""The distribution of the value at each target, and everything that is read off it.

The value is g(μ + σ T), cut off at the limits: g undoes the scale, and T has the tails. What is cut off
piles up at the limit, as dry days do at zero. Kriging estimates the mean on the scale, so μ is set such
that cutting off leaves this mean as it is. Far from the limits, μ is the kriged value itself.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from xvariography.distribution.integrals import moments_between
from xvariography.distribution.shifted import Shifted
from xvariography.distribution.tails import Tails, normal_density
from xvariography.transforms.scales import Identity, Scale

Limits = tuple[float, float]
NO_LIMITS: Limits = (-np.inf, np.inf)

_NEWTON_STEPS = 8
_FARTHEST = 30.0  # standard deviations, which stand in for an open end
_CRPS_SCORES = np.linspace(-4.5, 4.5, 121)


@dataclass(frozen=True)
class Family:
    """What the distributions at all targets share.

    Attributes
    ----------
    limits
        In the data's units.
    least_chance
        The chance of a value off a limit where kriging puts the mean at that limit, or beyond it.
    spread, void_chance
        The variance of the values on the scale, and what that chance rises to as an error nears it.
        Neighbours at a limit say little of a place that is far from them.
    """

    scale: Scale = field(default_factory=Identity)
    limits: Limits = NO_LIMITS
    tails: Tails = field(default_factory=Tails)
    least_chance: float = 0.05
    spread: float = np.inf
    void_chance: float = 0.0

    @property
    def is_normal(self) -> bool:
        """Whether the kriged value and its error say it all."""
        return isinstance(self.scale, Identity) and self.limits == NO_LIMITS and not self.tails.heaviness


@dataclass(frozen=True, eq=False)
class Predictive:
    """One distribution per target. All arrays are in memory, and have one shape.

    Attributes
    ----------
    kriged, error
        The kriged value and its standard error σ, on the family's scale.
    rows
        The slices of a scale that differs between them.
    lagrange
        The Lagrange term of kriging. It takes the bias out of the mean in the data's units.
    """

    family: Family
    kriged: np.ndarray
    error: np.ndarray
    rows: Any = 0
    lagrange: Any = 0.0

    @classmethod
    def at(cls, cells: np.ndarray | slice, family: Family, *arrays: Any) -> "Predictive":
        """The distributions at some flat indices of the first array, to which the others broadcast."""

        def picked(array: Any) -> np.ndarray:
            return np.asarray(np.broadcast_to(array, np.shape(arrays[0])).flat[cells])

        kriged, error = (picked(array).astype(np.float64) for array in arrays[:2])
        return cls(
            family, kriged, error, *(picked(a) if np.size(a) > 1 else np.ravel(a)[0] for a in arrays[2:])
        )

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits on the scale."""
        low, high = (self.family.scale.limit(limit, self.rows) for limit in self.family.limits)
        return np.broadcast_to(low, self.kriged.shape), np.broadcast_to(high, self.kriged.shape)

    @cached_property
    def center(self) -> np.ndarray:
        """μ."""
        center, near, tails = self.kriged.astype(np.float64), self._near_limit, self.family.tails
        if not near.any():
            return center
        kriged, error, low, high = (array[near] for array in (center, self.error, *self.ends))
        at_low = kriged - low <= high - kriged
        inside = np.maximum(np.where(at_low, kriged - low, high - kriged) / error, 1e-12)
        shift = _shift_between(tails, inside, (high - low) / error)
        least, void = self.family.least_chance, np.minimum(error**2 / self.family.spread, 1) ** 2
        shift = np.maximum(
            shift, tails.from_normal(ndtri(least + max(self.family.void_chance - least, 0) * void))
        )
        center[near] = np.where(at_low, low + shift * error, high - shift * error)
        return center

    def at_score(self, score: Any) -> np.ndarray:
        """The value that has the rank of a standard normal score. Normal draws give draws of the value."""
        return self._value(self.center + self.error * self.family.tails.from_normal(score), self.rows)

    def quantile(self, probability: float) -> np.ndarray:
        """The value that is not exceeded with this probability."""
        return self.at_score(ndtri(probability))

    def exceedance(self, threshold: Any) -> np.ndarray:
        """The chance of a value above the threshold."""
        (low, high), level = self.family.limits, self.family.scale.limit(threshold, self.rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = self.family.tails.below((self.center - level) / self.error)
        chance = np.where(self.error > 0, chance, self.center > level)
        chance = np.where(threshold < low, 1.0, np.where(threshold >= high, 0.0, chance))
        return np.where(np.isnan(self.center + self.error + threshold), np.nan, chance)

    def rank(self, observed: np.ndarray, ties: np.ndarray) -> np.ndarray:
        """The chance of a value below the observed one. It is uniform if the distributions are true.

        Values equal to the observed one count by the share `ties`, which is to be uniform from 0 to 1.
        """
        nudge = 1e-9 * np.abs(observed) + 1e-300
        return 1 - ties * self.exceedance(observed + nudge) - (1 - ties) * self.exceedance(observed - nudge)

    def normal_score(self, observed: np.ndarray) -> np.ndarray:
        """The standard normal value that is as far out as the observed one. A likely pile counts as zero."""
        (low, high), level = self.family.limits, self.family.scale.limit(observed, self.rows)
        miss = level - self.center
        z = np.clip(miss / np.maximum(self.error, 1e-9 * np.abs(self.center) + 1e-150), -1e100, 1e100)
        z = np.where(((observed <= low) & (z > 0)) | ((observed >= high) & (z < 0)), 0.0, z)
        return self.family.tails.to_normal(z)

    def crps(self, observed: np.ndarray) -> np.ndarray:
        """The continuous ranked probability score: twice the mean loss of all quantiles."""
        if self.family.is_normal:
            return normal_crps(self.kriged - observed, self.error)
        total, weights = np.zeros(self.kriged.shape), normal_density(_CRPS_SCORES)
        for score, weight in zip(_CRPS_SCORES, weights / weights.sum(), strict=True):
            miss = self.at_score(score) - observed
            total += 2 * weight * miss * ((miss > 0) - ndtr(score))
        return total

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation."""
        family, near = self.family, self._near_limit
        if isinstance(family.scale, Shifted):
            near = near | (
                (family.scale.knee - self.kriged < family.tails.reach * self.error) & (self.error > 0)
            )
        mean, deviation = np.empty((2, *near.shape))
        if not near.all():
            with np.errstate(over="ignore", invalid="ignore"):  # only where the next line takes over
                mean[...], deviation[...] = self._free_moments()
        if near.any():
            mean[near], deviation[near] = self._cut_moments(near)
        return np.clip(mean, *family.limits), deviation

    @cached_property
    def _near_limit(self) -> np.ndarray:
        low, high = self.ends
        room = np.minimum(self.kriged - low, high - self.kriged)
        return (room < self.family.tails.reach * self.error) & (self.error > 0)

    def _value(self, latent: np.ndarray, rows: Any) -> np.ndarray:
        scale = self.family.scale
        return np.clip(scale.backward(np.maximum(latent, scale.least), rows), *self.family.limits)

    def _free_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The moments if nothing is cut off."""
        scale, parts = self.family.scale, self.family.tails.parts
        if isinstance(scale, Identity):
            return self.kriged, self.error
        means, variance = [], 0.0
        for share, width in parts:
            own = (width * self.error) ** 2
            means.append(scale.mean(self.kriged, np.where(own > 0, own - 2 * self.lagrange, 0.0), self.rows))
            variance += share * scale.deviation(self.kriged, own, self.rows) ** 2
        mean = means[0] + sum(share * (own - means[0]) for (share, _), own in zip(parts, means, strict=True))
        variance += sum(share * (own - mean) ** 2 for (share, _), own in zip(parts, means, strict=True))
        return mean, np.sqrt(variance)

    def _cut_moments(self, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments at some targets: the two piles, and an integral over what lies between them."""
        center, error, low, high = (array[near] for array in (self.center, self.error, *self.ends))
        scale, rows = self.family.scale, np.broadcast_to(self.rows, near.shape)[near]
        median, limits = self._value(center, rows), np.array([np.maximum(low, scale.least), high])
        sums = np.zeros((2, len(center)))  # of deviations from the median, and of their squares
        for share, width in self.family.tails.parts:
            spread = width * error
            ends = np.clip((limits - center) / spread, -_FARTHEST, _FARTHEST)
            if isinstance(scale, Shifted):
                sums += share * scale.moments_between(center, spread, ends, median)
            else:
                sums += share * np.array(moments_between(scale, center, spread, ends, median, rows))
            for end, sign, finite in zip(ends, (1, -1), np.isfinite(limits).any(axis=1), strict=True):
                if finite:
                    change = self._value(center + spread * end, rows) - median
                    chance = share * ndtr(sign * end)
                    sums += [chance * change, chance * change**2]
        return median + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0))


def _shift_between(tails: Tails, mean: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The t at which t + T, cut off at 0 and at `width`, has this mean, which is at most width / 2."""
    shift = tails.shift_for(mean)
    both = (width - shift < tails.reach) & (mean > 1e-6)
    own, mean, width = shift[both], mean[both], width[both]
    for _ in range(_NEWTON_STEPS if both.any() else 0):
        miss = tails.positive_part(own) - tails.positive_part(own - width) - mean
        slope = np.maximum(tails.below(own) - tails.below(own - width), 1e-300)
        own = np.minimum(own - miss / slope, width / 2)
    shift[both] = own
    return shift


def normal_crps(residual: np.ndarray, error: np.ndarray) -> np.ndarray:
    """σ (z (2Φ(z) − 1) + 2φ(z) − 1/√π) with z = residual / σ (Gneiting and Raftery, 2007)."""
    z = np.clip(residual / np.maximum(error, 1e-150), -40, 40)
    return residual * (2 * ndtr(z) - 1) + error * (2 * normal_density(z) - 1 / np.sqrt(np.pi))
