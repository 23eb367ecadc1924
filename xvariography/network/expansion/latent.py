"""Dimension expansion: latent coordinates in which semivariances depend on distance alone.

The cost is the weighted mean over pairs of (γ̂ / γ − 1)², plus a penalty times the sum over latent
coordinates of their root mean square (Sun and Wu, 2022, 6; the group lasso of Bornn, Shaddick and Zidek,
2012). Lengths are in units of the mean distance between stations, so that a penalty suits any network.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

LEAST_PENALTY = 0.001
_SMOOTHING = 1e-3  # rounds off the penalty's corner at zero
_VANISHED = 5e-3  # a coordinate that the penalty has shrunk below this is dropped


@dataclass(frozen=True, eq=False)
class Pairs:
    """Semivariances and their weights, for the pairs of stations in `pdist` order."""

    gamma: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Expansion:
    """Latent coordinates, shaped (stations, dimensions), and the variogram in the expanded space.

    γ(d) = sill (1 − (1 − nugget_share) exp(−(d / range)^power)). The power is 1 for the exponential model and
    2 for the Gaussian. Were it fixed, a stationary field of another shape would gain latent coordinates.
    """

    latent: np.ndarray
    sill: float
    nugget_share: float
    range: float
    power: float
    penalty: float

    def variogram(self, squared: np.ndarray) -> np.ndarray:
        """Between distinct sites at squared distances."""
        decay = np.exp(-((squared / self.range**2) ** (self.power / 2)))
        return self.sill * (1 - (1 - self.nugget_share) * decay)

    def between(self, points: np.ndarray) -> np.ndarray:
        """For the pairs of stations."""
        return self.variogram(pdist(np.hstack([points, self.latent]), "sqeuclidean"))

    def scaled(self, length: float) -> "Expansion":
        """With all lengths multiplied."""
        return replace(self, latent=self.latent * length, range=self.range * length)


@dataclass(frozen=True, eq=False)
class LatentFit:
    """Pairs to fit, the stations' scaled positions, and the greatest sill allowed."""

    pairs: Pairs
    points: np.ndarray
    most_sill: float

    def stationary(self) -> Expansion:
        """The fit with no latent coordinate."""
        level = np.average(self.pairs.gamma, weights=self.pairs.weights)
        sill = float(np.clip(1.5 * level, 1e-6, self.most_sill))
        return self.refined(Expansion(np.empty((len(self.points), 0)), sill, 0.1, 1.0, 1.0, 0.0), 0.0)

    def grown(self, fit: Expansion) -> Expansion:
        """The fit with one more coordinate, under the least penalty.

        Zero is always a local minimum, so the search starts from two embeddings of what `fit` leaves
        unexplained: classical scaling, which sees broad patterns, and the steepest way down.
        """
        gamma, weights = fit.between(self.points), self.pairs.weights
        excess = squareform(weights * (self.pairs.gamma - gamma))
        relative = squareform(weights * (self.pairs.gamma / gamma - 1))
        centred = excess - excess.mean(axis=0) - excess.mean(axis=1, keepdims=True) + excess.mean()
        fits = []
        for matrix in (-centred, np.diag(relative.sum(axis=0)) - relative):
            column = 0.3 * np.sqrt(len(matrix)) * np.linalg.eigh(matrix)[1][:, -1:]
            start = replace(fit, latent=np.hstack([fit.latent, column - column.mean()]))
            fits.append(self.refined(start, LEAST_PENALTY))
        return min(fits, key=lambda found: self.cost(pack(found), LEAST_PENALTY, self.squared())[0])

    def refined(self, start: Expansion, penalty: float) -> Expansion:
        """The local minimum nearest to `start`."""
        found = minimize(
            self.cost,
            pack(start),
            (penalty, self.squared()),
            jac=True,
            method="L-BFGS-B",
            bounds=[*shape_bounds(self.most_sill), *[(None, None)] * start.latent.size],
            options={"maxiter": 200, "ftol": 3e-8, "gtol": 1e-8},
        ).x
        sill, share, length = np.exp(found[:3]).tolist()
        return Expansion(_latent(found, len(self.points)), sill, share, length, float(found[3]), penalty)

    def squared(self) -> np.ndarray:
        """The squared distances without latent coordinates, never quite zero."""
        return pdist(self.points, "sqeuclidean") + 1e-12

    def cost(self, packed: np.ndarray, penalty: float, squared: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its analytic gradient."""
        count, (sill, share), power = len(self.points), np.exp(packed[:2]), packed[3]
        latent, weights = _latent(packed, count), self.pairs.weights / self.pairs.weights.sum()
        squared = squared + pdist(latent, "sqeuclidean") if latent.size else squared
        logs = np.log(squared) / 2 - packed[2]
        scaled = np.exp(power * logs)
        decay = sill * np.exp(-np.minimum(scaled, 100))
        gamma = sill - (1 - share) * decay
        ratio = self.pairs.gamma / gamma
        misfit = weights * (ratio - 1)
        by_gamma = -2 * misfit * ratio / gamma
        by_log = by_gamma * (1 - share) * decay * scaled  # by the logarithm of `scaled`
        norms = np.sqrt(np.mean(latent**2, axis=0) + _SMOOTHING**2)
        pull = squareform(by_log * power / squared)
        by_latent = pull.sum(axis=1)[:, None] * latent - pull @ latent + penalty * latent / (count * norms)
        by_shape = [by_gamma @ gamma, share * by_gamma @ decay, -power * by_log.sum(), by_log @ logs]
        value = misfit @ (ratio - 1) + penalty * norms.sum()
        return float(value), np.concatenate([by_shape, np.sqrt(count) * by_latent.ravel()])


def pack(fit: Expansion) -> np.ndarray:
    """The optimiser's vector. Latent coordinates are divided by √g, which evens out the curvature."""
    shape = [*np.log([fit.sill, fit.nugget_share, fit.range]), fit.power]
    return np.concatenate([shape, fit.latent.ravel() / np.sqrt(len(fit.latent))])


def shape_bounds(most_sill: float) -> np.ndarray:
    """For the first four entries of `pack`."""
    return np.vstack([np.log([[1e-6, most_sill], [1e-4, 1], [0.01, 30]]), [0.5, 2.0]])


def tidied(fit: Expansion) -> Expansion:
    """Centred, on principal axes, skewed upwards, and without the coordinates that vanished."""
    left, sizes, _ = np.linalg.svd(fit.latent - fit.latent.mean(axis=0), full_matrices=False)
    latent = (left * sizes)[:, sizes > _VANISHED * np.sqrt(len(left))]
    return replace(fit, latent=latent * np.where(np.sum(latent**3, axis=0) < 0, -1, 1))


def _latent(packed: np.ndarray, count: int) -> np.ndarray:
    return np.sqrt(count) * packed[4:].reshape(count, (len(packed) - 4) // count)
