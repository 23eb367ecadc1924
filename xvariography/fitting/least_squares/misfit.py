"""The misfit of a model to semivariances, of bins or of single pairs."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from xvariography.fitting.form.lags import Lags, Scales
from xvariography.fitting.form.template import Template
from xvariography.fitting.minimize.optimizer import Quadratic

Loss = Literal["squared", "relative", "deviance"]
_OFFSET = 1e-9  # of the variance: keeps a ratio of semivariances finite where the data do not vary
_EXACT = 1e-14  # a misfit this small is a perfect fit


@dataclass(frozen=True, eq=False)
class Misfit:
    """The weighted mean loss between sample semivariances g and a model's γ, in units of `scales`.

    The loss is (g − γ)², Cressie's (g/γ − 1)², or the gamma deviance 2 (g/γ − log(g/γ) − 1). The
    deviance weights as Cressie's does, but its minimum is unbiased even for single pairs.

    Attributes
    ----------
    lags
        Zero, then one lag per entry of `gamma`.
    independent
        How many independent values the data are taken to be worth.
    """

    lags: Lags
    gamma: np.ndarray
    weights: np.ndarray
    loss: Loss
    scales: Scales
    independent: float
    floor: float = 0.0

    @property
    def size(self) -> int:
        return len(self.gamma)

    def __call__(self, template: Template, x: np.ndarray) -> Quadratic:
        covariance, slopes = template.at(x)(self.lags)
        value, first, second = self.losses(np.maximum(self.expected(covariance), 0) / self.scales.variance)
        slopes = self.expected(slopes) / self.scales.variance
        return Quadratic(value, first @ slopes, (slopes.T * second) @ slopes)

    def expected(self, covariance: np.ndarray) -> np.ndarray:
        """What `gamma` would be under these covariances at `lags`. It is linear in them."""
        return covariance[0] - covariance[1:]

    def losses(self, modelled: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The misfit of scaled semivariances, and its first and expected second derivatives by each."""
        weights, sample = self.weights / self.weights.sum(), self.gamma / self.scales.variance
        if self.loss == "squared":
            residual = modelled - sample
            return float(weights @ residual**2), 2 * weights * residual, 2 * weights
        inverse = 1 / (modelled + _OFFSET)
        excess = (sample - modelled) * inverse
        if self.loss == "relative":
            slope = (1 + excess) * inverse
            return float(weights @ excess**2), -2 * weights * excess * slope, 2 * weights * slope**2
        value = 2 * weights @ (excess - np.log((sample + _OFFSET) * inverse))
        return max(float(value), 0.0), -2 * weights * excess * inverse, 2 * weights * inverse**2

    def reported(self, value: float) -> float:
        """The misfit in the units of the data."""
        return value * self.scales.variance**2 if self.loss == "squared" else value

    def resolution(self, value: float) -> float:
        return value * min(1e-4, 0.01 / self.independent) + _EXACT

    def criterion(self, value: float, parameters: int) -> float:
        return self.independent * math.log(value + 1e4 * _EXACT) + parameters * math.log(self.independent + 1)

    def information(self, minimum: Quadratic) -> np.ndarray:
        return minimum.hessian * self.independent / (2 * max(minimum.value, 1e-8))

    def thinned(self, size: int) -> Self:
        if self.size <= size:
            return self
        # Entries are kept in proportion to their weight, up to certainty, and reweighted to make up for it.
        chance = np.minimum(size * self.weights / self.weights.sum(), 1.0)
        kept = np.flatnonzero(np.random.default_rng(0).random(self.size) < chance)
        return replace(self._entries(kept), gamma=self.gamma[kept], weights=self.weights[kept] / chance[kept])

    def _entries(self, kept: np.ndarray) -> Self:
        return replace(self, lags=self.lags.select(kept))
