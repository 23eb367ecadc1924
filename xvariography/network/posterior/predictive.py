"""The matric-t distribution at ungauged sites (Sun and Wu, 2022, 7).

The covariance is a correlation in the expanded space, scaled by standard deviations. It is positive definite
for any sites, which the paper's (σᵢ² + σⱼ²) / 2 − γ is not. A new site is a new monitor with its own nugget.
Its splined latent coordinates and deviation are uncertain: their mean squared errors enter as a distance
from all stations, and as more variance. Sites much closer together than the stations share those errors.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from xvariography.network.expansion.latent import Expansion
from xvariography.network.expansion.splines import Spline
from xvariography.network.gauged.imputation import Imputed
from xvariography.network.posterior.chain import Gauged


class Ungauged:
    """New sites, given the stations.

    Attributes
    ----------
    positions
        Of the sites in the expanded space.
    slopes
        τ₀₀, shaped (stations, sites).
    variances
        The diagonal of the sites' covariance given the stations.
    strength
        The median over stations of the prior's s, so that H₀ = (s Σ)⁻¹.
    freedom
        δ₀ − u + 1, the degrees of freedom of one value. Fixing this, not δ₀, allows any number u of sites.
    """

    def __init__(self, gauged: Gauged, expansion: Expansion, points: np.ndarray, on_sphere: bool) -> None:
        self._gauged, self._expansion = gauged, expansion
        own, deviations = gauged.record.points, gauged.deviations
        spline = Spline(own, np.column_stack([np.log(deviations), expansion.latent]), on_sphere)
        carried, self._points = spline(points), points
        self._extra, self._aside = spline.errors[0], spline.errors[1:].sum()
        distances = gauged.record.distances
        self._spacing = np.where(distances > 0, distances, np.inf).min(axis=1).mean()
        self.positions, self._deviations = np.hstack([points, carried[:, 1:]]), np.exp(carried[:, 0])
        stations = np.hstack([own, expansion.latent])
        correlation = self._correlation(stations, stations, 0.0)
        np.fill_diagonal(correlation, 1.0)
        self._factor = deviations[:, None] * cholesky(correlation, lower=True)
        cross = self._correlation(stations, self.positions, self._aside) * self._deviations
        self._explained = solve_triangular(self._factor, deviations[:, None] * cross, lower=True).T.copy()
        self.slopes = solve_triangular(self._factor.T, self._explained.T)
        self.variances = self._deviations**2 * (1 + self._extra) - np.sum(self._explained**2, axis=1)
        self.strength = float(np.median(gauged.prior.strength))
        self.freedom = self.strength + len(own) + 2

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between sites with these indices, given the stations. Λ₀ is `strength` times this."""
        shared = np.exp(-cdist(self._points[first], self._points[second], "sqeuclidean") / self._spacing**2)
        prior = self._correlation(
            self.positions[first], self.positions[second], 2 * self._aside * (1 - shared)
        )
        prior += self._extra * shared
        prior *= self._deviations[first, None] * self._deviations[second]
        given = prior - self._explained[first] @ self._explained[second].T
        return np.where(first[:, None] == second, self.variances[second], given)

    def location(self, values: np.ndarray, times: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """The mean at some times, given complete values of the stations and the sites' class indicators."""
        gauged = self._gauged
        trend = gauged.record.design[times] @ gauged.prior.class_means @ classes
        return trend + (values - gauged.mean)[times] @ self.slopes

    def loadings(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The thin matrix F with Φ = I + F Fᵀ."""
        gauged = self._gauged
        whitened = solve_triangular(self._factor, (values - gauged.mean)[times].T, lower=True).T
        design = gauged.record.design[times] * np.sqrt(gauged.prior.spread)
        return np.hstack([design, whitened / np.sqrt(self.strength)])

    def moments(
        self, imputed: Imputed, times: np.ndarray, classes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard errors, shaped (times, sites), with the errors of the imputed values."""
        missing = np.isnan(self._gauged.record.values)
        whitener = solve_triangular(self._factor, np.eye(len(self._factor)), lower=True)
        uncertainty = whitener.T @ whitener / self.strength
        unit = self.variances * self.strength / (self.freedom - 2)
        variance = np.outer(1 + np.sum(self.loadings(imputed.values, times) ** 2, axis=1), unit)
        for row, time in enumerate(times):
            error, gaps = imputed.errors[time], np.flatnonzero(missing[time])
            if len(gaps):
                variance[row] += np.einsum("ij,ij->j", error @ self.slopes[gaps], self.slopes[gaps])
                variance[row] += unit * np.sum(uncertainty[gaps[:, None], gaps] * error)
        return self.location(imputed.values, times, classes), np.sqrt(variance, out=variance)

    def _correlation(self, first: np.ndarray, second: np.ndarray, aside: float | np.ndarray) -> np.ndarray:
        return 1 - self._expansion.variogram(cdist(first, second, "sqeuclidean") + aside)
