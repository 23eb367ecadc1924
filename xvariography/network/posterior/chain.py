"""The whole fit on arrays: fill, estimate the prior, find the posterior, and expand the space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import squareform

from xvariography.network.expansion.latent import Expansion, Pairs
from xvariography.network.expansion.selection import Complexity, choose, expand, semivariances
from xvariography.network.expansion.shape import likeliest_shape
from xvariography.network.gauged.conjugate import Hyperparameters, Stair, posterior, posterior_moments
from xvariography.network.gauged.em import first_prior, maximize, refit_means
from xvariography.network.gauged.gaps import Filled, Moments, fill_from_network, first_coefficients
from xvariography.network.gauged.imputation import Imputed, impute
from xvariography.network.gauged.staircase import Staircase

_PASSES = 3  # of filling the gaps and fitting to the filled values


@dataclass(frozen=True, eq=False)
class Gauged:
    """The model of the stations. `filling` filled the gaps, and `history` is that of the last EM run."""

    record: Staircase
    prior: Hyperparameters
    filling: Moments
    history: list[float]

    @cached_property
    def filled(self) -> Filled:
        """The values that the posterior is conditional on."""
        return fill_from_network(self.record, self.filling)

    @cached_property
    def stairs(self) -> list[Stair]:
        """The posterior."""
        return posterior(self.record, self.filled, self.prior)

    @cached_property
    def moments(self) -> Moments:
        """Its means."""
        return posterior_moments(self.record, self.prior, self.stairs)

    @cached_property
    def imputed(self) -> Imputed:
        """The completed values."""
        return impute(self.record, self.filled, self.stairs, self.mean)

    @property
    def mean(self) -> np.ndarray:
        """X B₀."""
        return self.record.design @ self.prior.class_means @ self.record.classes

    @property
    def deviations(self) -> np.ndarray:
        """Each station's standard deviation."""
        return np.sqrt(np.diag(self.moments.covariance))

    @cached_property
    def scatter(self) -> np.ndarray:
        """The expected mean outer product of the completed residuals, standardised by `deviations`.

        The expansion is fitted to this. The posterior mean of Σ leans towards a stationary prior, and would
        shrink the latent coordinates before the penalty does.
        """
        record = self.record
        residuals = self.imputed.values - record.design @ self.moments.coefficients
        total = residuals.T @ residuals
        for gaps, error in zip(np.isnan(record.values), self.imputed.errors, strict=True):
            if len(error):
                total[np.ix_(gaps, gaps)] += error
        return total / (len(residuals) * np.outer(self.deviations, self.deviations))

    @property
    def pairs(self) -> Pairs:
        """The semivariances of the standardised stations: one minus their correlation."""
        sizes = np.sqrt(np.diag(self.scatter) + 1e-9)  # a station may be constant
        gamma = squareform(1 - self.scatter / np.outer(sizes, sizes), checks=False)
        return Pairs(gamma, semivariances(self.record.values).weights)

    def expanded(self, complexity: Complexity) -> Expansion:
        """A sill of at most 1 keeps the correlations positive definite."""
        points = self.record.points
        return likeliest_shape(expand(self.pairs, points, 1.0, complexity), points, self.scatter)


def fit_network(record: Staircase, asked: Complexity) -> tuple[Gauged, Expansion]:
    """Steps 1 to 3 of Sun and Wu (2022)."""
    coefficients = first_coefficients(record)
    gauged = _fit_gauged(record, first_prior(record, coefficients), coefficients, maximize)
    standardised = (record.values - record.design @ gauged.moments.coefficients) / gauged.deviations
    return gauged, gauged.expanded(choose(standardised, record.points, 1.0, asked))


def refit_network(gauged: Gauged, expansion: Expansion, stations: np.ndarray) -> tuple[Gauged, Expansion]:
    """The fit to some stations alone, with the same kernel, spread, strengths and complexity."""
    record = gauged.record.select(stations)
    prior = replace(gauged.prior, strength=gauged.prior.strength[stations])
    part = _fit_gauged(record, prior, first_coefficients(record), refit_means)
    return part, part.expanded(Complexity(expansion.latent.shape[1], expansion.penalty))


def _fit_gauged(
    record: Staircase,
    prior: Hyperparameters,
    coefficients: np.ndarray,
    improve: Callable[[Staircase, Filled, Hyperparameters], tuple[Hyperparameters, list[float]]],
) -> Gauged:
    moments = Moments(coefficients, prior.covariance(record.distances))
    for _ in range(_PASSES if np.any(np.isnan(record.values) & ~record.steps) else 1):
        filling, filled = moments, fill_from_network(record, moments)
        prior, history = improve(record, filled, prior)
        moments = posterior_moments(record, prior, posterior(record, filled, prior))
    return Gauged(record, prior, filling, history)
