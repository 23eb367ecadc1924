"""A factor on the kriging variance that follows the field.

One covariance describes the average place and time. Three things tell how a target differs from that:

- roughness: how much its neighbours vary, as a multiple of what the model expects of them
- level: its kriged value, since concentrations and rain vary more where they are high
- isolation: its kriging variance, since a model can be right in small gaps and wrong in wide ones

All three come out of the target's own kriging system. So no map is stored, and chunks play no part.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

Bounds = tuple[float | None, float | None]

_LEVEL_QUANTILES = (0.005, 0.1, 0.3, 0.5, 0.7, 0.9, 0.995)
_VALUES_PER_LEVEL = 100  # on average. Fewer values get fewer levels.
_PRIOR = 0.5  # the standard deviation of a slope, and of the change from one level to the next


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """log factor = a + b r + c log(variance) + a broken line over the levels + (d + e r) far.

    Here r = log(roughness + floor), and `far` rises from 0 at the data to 1 in the widest gaps of the fit.

    Attributes
    ----------
    weights
        a, b, c, the broken line's height at each of `levels`, d and e. Older models lack the last two.
    roughness_range, variance_range
        Each is held within about the range that was seen in the fit.
    floor
        Keeps the factor above zero where all neighbours are equal.
    """

    weights: np.ndarray
    levels: np.ndarray
    roughness_range: np.ndarray
    variance_range: np.ndarray
    floor: float

    @classmethod
    def neutral(cls, levels: np.ndarray, variance: np.ndarray, roughness: np.ndarray) -> "LocalVariance":
        """A factor of 1, ready to be fitted to targets like these. With no `levels`, they play no part."""
        count = min(len(levels) // _VALUES_PER_LEVEL, len(_LEVEL_QUANTILES))
        shares = _LEVEL_QUANTILES if count == len(_LEVEL_QUANTILES) else np.linspace(0.02, 0.98, count)
        knots = np.unique(np.quantile(levels, shares)) if count > 1 else np.empty(0)
        floor = 0.02 * float(np.median(roughness)) + 1e-3 * float(np.mean(roughness)) + 1e-12
        ranges = np.array([roughness.min(), 4 * roughness.max()]), np.quantile(variance, [0.01, 0.99])
        return cls(np.zeros(5 + len(knots)), knots, *ranges, floor)

    def with_weights(self, weights: np.ndarray) -> "LocalVariance":
        """The same form with other weights."""
        return replace(self, weights=weights)

    def times(self, factor: float) -> "LocalVariance":
        """The same, larger by a constant factor."""
        return self.with_weights(self.weights + np.log(factor) * np.eye(len(self.weights))[0])

    def factor(
        self, level: np.ndarray, variance: np.ndarray, roughness: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        """The factor at each target. `share` is its variance over that of the values."""
        count, columns = len(self.levels), self._columns(variance, roughness)
        weights = np.delete(self.weights, slice(3, 3 + count))
        line = np.interp(level, self.levels, self.weights[3 : 3 + count]) if count else 0.0
        return np.exp(
            line * _faded(share)
            + sum(weight * column for weight, column in zip(weights, columns, strict=False))
        )

    def design(
        self, level: np.ndarray, variance: np.ndarray, roughness: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        """The matrix (targets, weights) whose product with the weights is the logarithm of the factor."""
        hats = [np.interp(level, self.levels, unit) * _faded(share) for unit in np.eye(len(self.levels))]
        _, *columns = self._columns(variance, roughness)
        return np.column_stack([np.ones(len(level)), *columns[:2], *hats, *columns[2:]])

    def penalty(self) -> np.ndarray:
        """The matrix P of a prior exp(−w P w / 2), which leaves the factor flat unless the data object."""
        units = np.eye(len(self.weights))
        line = units[3:-2]
        rows = np.vstack([units[1:3], np.diff(line, axis=0), line.sum(axis=0), units[-2:]]) / _PRIOR
        return rows.T @ rows

    def bounds(self) -> list[Bounds]:
        """Of the weights. A variance may follow the roughness in proportion, but hardly more than that."""
        return [(None, None), (0.0, 1.2), (-0.5, 0.5), *[(None, None)] * (len(self.levels) + 1), (-1.2, 0.3)]

    def _columns(self, variance: np.ndarray, roughness: np.ndarray) -> tuple[Any, ...]:
        """What a, b, c, d and e multiply."""
        low, high = self.variance_range
        rough, held = (
            np.log(np.clip(roughness, *self.roughness_range) + self.floor),
            np.clip(variance, low, high),
        )
        far = np.sqrt(held / high)
        return 1.0, rough, np.log(held / np.sqrt(low * high)), far, rough * far


def _faded(share: np.ndarray) -> np.ndarray:
    """In a void the level itself is unknown, and so tells nothing."""
    return np.maximum(1 - share, 0)
