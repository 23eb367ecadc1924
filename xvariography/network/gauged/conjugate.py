"""The Gaussian and generalised inverted Wishart model as one conjugate regression per stair.

With E = Y − X B₀, a stair's columns of E are regressed on X and on the p₀ columns before them. The
prior is centred on a covariance C, with a strength s for each stair. For a stair that ends at column p,

    Γ ~ IW(Λ, δ),   Λ = s C_{stair | before},   δ = s + p + 1,
    slopes | Γ ~ N(τ₀, H ⊗ Γ),   τ₀ = C_before⁻¹ C_{before, stair},   H = (s C_before)⁻¹,

and the coefficients of X are N(0, V ⊗ Γ). Adding diag(V⁻¹, s C) to the Gram matrix of (X, E) then gives
the whole posterior in one Cholesky factor. That is the Woodbury form: no matrix over time is built.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.special import multigammaln

from xvariography.network.gauged.gaps import Filled, Moments
from xvariography.network.gauged.staircase import Staircase


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The hyperparameters of the gauged sites.

    Attributes
    ----------
    class_means
        B̃, shaped (covariates, classes), so that B₀ = B̃ R.
    spread
        The diagonal of V.
    kernel
        Of C: the variance that all stations share, an exponential's sill, a nugget, and the range.
    strength
        Per station, the s of its stair: how many times the prior is worth.
    """

    class_means: np.ndarray
    spread: np.ndarray
    kernel: np.ndarray
    strength: np.ndarray

    def covariance(self, distances: np.ndarray) -> np.ndarray:
        """C."""
        shared, sill, nugget, length = self.kernel
        return shared + sill * np.exp(-distances / length) + nugget * np.eye(len(distances))


@dataclass(frozen=True, eq=False)
class Stair:
    """A stair's posterior. `gram` is that of (X, E) over `count` times, and `factor` has the prior too."""

    stations: slice
    count: int
    strength: float
    gram: np.ndarray
    factor: np.ndarray

    @property
    def size(self) -> int:
        """How many stations it has."""
        return self.stations.stop - self.stations.start

    @property
    def prior_freedom(self) -> float:
        """δ."""
        return self.strength + self.stations.stop + 1

    @property
    def freedom(self) -> float:
        """The posterior's δ."""
        return self.prior_freedom + self.count

    @cached_property
    def inverse(self) -> np.ndarray:
        """Of `factor`."""
        return lapack.dtrtri(self.factor, lower=True)[0]

    @property
    def whitener(self) -> np.ndarray:
        """W such that the coefficients' posterior covariance is WᵀW ⊗ Γ."""
        return self.inverse[: -self.size, : -self.size]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Posterior means: those of X, then the slopes."""
        return (self.factor[-self.size :, : -self.size] @ self.whitener).T

    @property
    def scale_root(self) -> np.ndarray:
        """The lower Cholesky factor of the posterior's Λ."""
        return self.factor[-self.size :, -self.size :]

    @cached_property
    def residual_covariance(self) -> np.ndarray:
        """The posterior mean of Γ."""
        return self.scale_root @ self.scale_root.T / (self.freedom - self.size - 1)

    def expected_precision(self) -> np.ndarray:
        """E[(−τ, I)ᵀ Γ⁻¹ (−τ, I)], this stair's share of Σ⁻¹."""
        inverse = self.inverse[-self.stations.stop :, -self.stations.stop :]
        weights = np.repeat([self.size, self.freedom], [self.stations.start, self.size])
        return (inverse.T * weights) @ inverse


def posterior(record: Staircase, filled: Filled, prior: Hyperparameters) -> list[Stair]:
    """The posterior of every stair."""
    width, centre = record.design.shape[1], prior.covariance(record.distances)
    columns = np.hstack([record.design, filled.values - record.design @ prior.class_means @ record.classes])
    stairs = []
    for stations, unseen in zip(record.stairs, filled.unseen, strict=True):
        rows = columns[record.running[:, stations.start], : width + stations.stop]
        gram, strength = rows.T @ rows, float(prior.strength[stations.start])
        gram[width:, width:] += unseen
        total = gram.copy()
        total[:width, :width] += np.diag(1 / prior.spread)
        total[width:, width:] += strength * centre[: stations.stop, : stations.stop]
        stairs.append(Stair(stations, len(rows), strength, gram, cholesky(total, lower=True)))
    return stairs


def log_likelihood(record: Staircase, prior: Hyperparameters, stairs: list[Stair]) -> float:
    """The logarithm of the product of matric-t densities (Sun and Wu, 2022, A1)."""
    pivots = np.log(np.diag(cholesky(prior.covariance(record.distances))))
    total = 0.0
    for stair in stairs:
        size, after = stair.size, np.log(np.diag(stair.factor))
        before = np.r_[-np.log(prior.spread) / 2, pivots[: stair.stations.stop] + np.log(stair.strength) / 2]
        total += multigammaln(stair.freedom / 2, size) - multigammaln(stair.prior_freedom / 2, size)
        total += size * (before[:-size].sum() - after[:-size].sum() - stair.count * np.log(np.pi) / 2)
        total += stair.prior_freedom * before[-size:].sum() - stair.freedom * after[-size:].sum()
    return float(total)


def posterior_moments(record: Staircase, prior: Hyperparameters, stairs: list[Stair]) -> Moments:
    """The posterior means of B and Σ, by undoing the Bartlett decomposition stair by stair."""
    width, count = record.design.shape[1], record.values.shape[1]
    departures, covariance = np.zeros((width, count)), np.zeros((count, count))
    for stair in stairs:
        own, before = stair.stations, slice(stair.stations.start)
        slopes, whitener = stair.coefficients[width:], stair.whitener[width:, width:]
        departures[:, own] = stair.coefficients[:width] + departures[:, before] @ slopes
        covariance[before, own] = covariance[before, before] @ slopes
        covariance[own, before] = covariance[before, own].T
        inflation = 1 + np.sum(whitener @ covariance[before, before] * whitener)
        covariance[own, own] = inflation * stair.residual_covariance + covariance[own, before] @ slopes
    return Moments(prior.class_means @ record.classes + departures, (covariance + covariance.T) / 2)
