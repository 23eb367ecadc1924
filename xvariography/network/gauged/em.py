"""Empirical Bayes: the hyperparameters that maximise the marginal likelihood, by EM.

The latent variable is Σ. Given its posterior, the class means, their spread and the kernel each raise the
expected log density. The strengths then raise the marginal likelihood itself (ECME). No step can lower it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.optimize import minimize
from scipy.special import digamma, gammaln

from xvariography.autoregression.means import network_mean
from xvariography.network.gauged.conjugate import Hyperparameters, Stair, log_likelihood, posterior
from xvariography.network.gauged.gaps import Filled
from xvariography.network.gauged.staircase import Staircase

MOST_ITERATIONS = 200
MOST_STRENGTH = 10  # times the length of the record; unbounded, δ can grow without end
_TOLERANCE = 1e-5  # gain in log likelihood per value


def first_prior(record: Staircase, coefficients: np.ndarray) -> Hyperparameters:
    """A start from the variances of the network's mean and of the departures from it."""
    residuals = record.values - record.design @ coefficients
    common, total = network_mean(residuals), _variance(record)
    shared = max(np.nanvar(common), 1e-3 * total)
    own = max(np.nanvar(residuals - common[:, None]), 1e-5 * total)
    spread = np.clip(coefficients.var(axis=1) / own, 1e-3, 1e3)
    means = coefficients @ record.classes.T / record.classes.sum(axis=1)
    kernel = np.array([shared / 2, 1.5 * own, own / 5, record.distances.mean()])
    return Hyperparameters(means, spread, kernel, np.full(len(record.points), 10.0))


def maximize(
    record: Staircase, filled: Filled, prior: Hyperparameters
) -> tuple[Hyperparameters, list[float]]:
    """The fitted prior, and the log marginal likelihood before and after each iteration."""
    stairs = posterior(record, filled, prior)
    history = [log_likelihood(record, prior, stairs)]
    while len(history) <= MOST_ITERATIONS:
        precisions = [stair.expected_precision() for stair in stairs]
        change = _mean_change(record, prior, stairs, precisions)
        prior = replace(
            prior,
            class_means=prior.class_means + change,
            spread=_spread(prior, stairs, precisions, change @ record.classes),
            kernel=_kernel(record, prior, stairs, precisions),
        )
        prior = _strengthened(record, prior, posterior(record, filled, prior))
        stairs = posterior(record, filled, prior)
        history.append(log_likelihood(record, prior, stairs))
        if history[-1] - history[-2] < _TOLERANCE * record.running.sum():
            break
    return prior, history


def refit_means(
    record: Staircase, filled: Filled, prior: Hyperparameters
) -> tuple[Hyperparameters, list[float]]:
    """As `maximize`, but one step on the class means alone, with no history."""
    stairs = posterior(record, filled, prior)
    change = _mean_change(record, prior, stairs, [stair.expected_precision() for stair in stairs])
    return replace(prior, class_means=prior.class_means + change), []


def _mean_change(
    record: Staircase, prior: Hyperparameters, stairs: list[Stair], precisions: list[np.ndarray]
) -> np.ndarray:
    """Generalised least squares, with Xᵀ(I + X V Xᵀ)⁻¹ = (I + XᵀX V)⁻¹ Xᵀ."""
    width, size = len(prior.spread), prior.class_means.size
    normal, right = np.zeros((size, size)), np.zeros(prior.class_means.shape)
    for stair, precision in zip(stairs, precisions, strict=True):
        classes = record.classes[:, : stair.stations.stop]
        top = np.linalg.solve(np.eye(width) + stair.gram[:width, :width] * prior.spread, stair.gram[:width])
        normal += np.kron(top[:, :width], classes @ precision @ classes.T)
        right += top[:, width:] @ precision @ classes.T
    return np.linalg.lstsq(normal, right.ravel(), rcond=1e-12)[0].reshape(right.shape)


def _spread(
    prior: Hyperparameters, stairs: list[Stair], precisions: list[np.ndarray], shift: np.ndarray
) -> np.ndarray:
    """The diagonal of V, once the mean coefficients have moved by `shift`."""
    width, sizes = len(prior.spread), np.array([stair.size for stair in stairs])
    grams = np.array([stair.gram[:width, :width] for stair in stairs])
    crosses = [b.gram[:width, width:] - b.gram[:width, :width] @ shift[:, : b.stations.stop] for b in stairs]
    scatter = np.array([cross @ p @ cross.T for cross, p in zip(crosses, precisions, strict=True)])

    def cost(spread: np.ndarray) -> tuple[float, np.ndarray]:
        total = grams + np.diag(1 / spread)
        inverse = np.linalg.inv(total)
        value = sizes @ (np.linalg.slogdet(total)[1] + np.log(spread).sum()) - np.sum(inverse * scatter)
        second = np.einsum("j,jii->i", sizes, inverse) + np.einsum("jii->i", inverse @ scatter @ inverse)
        return value, sizes.sum() - second / spread

    return _lowered(cost, prior.spread, np.full(width, 1e-6), np.full(width, 1e6))


def _kernel(
    record: Staircase, prior: Hyperparameters, stairs: list[Stair], precisions: list[np.ndarray]
) -> np.ndarray:
    """With C = L Lᵀ, the expected log prior is Σ wᵢ log Lᵢᵢ − tr(C M) / 2."""
    distances = record.distances
    weights, total = np.zeros(len(distances)), np.zeros_like(distances)
    for stair, precision in zip(stairs, precisions, strict=True):
        weights[: stair.stations.start] += stair.size
        weights[stair.stations] += stair.prior_freedom
        total[: len(precision), : len(precision)] += stair.strength * precision

    def cost(kernel: np.ndarray) -> tuple[float, np.ndarray]:
        covariance = replace(prior, kernel=kernel).covariance(distances)
        inverse = lapack.dtrtri(cholesky(covariance, lower=True), lower=True)[0]
        slope = total - (inverse.T * weights) @ inverse
        decay = slope * np.exp(-distances / kernel[3])
        by_range = np.sum(decay * distances) * kernel[1] / kernel[3] ** 2
        value = np.sum(covariance * total) + 2 * weights @ np.log(np.diag(inverse))
        return value, kernel * np.array([slope.sum(), decay.sum(), np.trace(slope), by_range])

    scales = np.array([*[_variance(record)] * 3, distances.mean()])
    return _lowered(cost, prior.kernel, scales * [1e-7, 1e-7, 1e-7, 1e-3], scales * 100)


def _strengthened(record: Staircase, prior: Hyperparameters, stairs: list[Stair]) -> Hyperparameters:
    """The likeliest strengths and common factor of C. They lie on a ridge, along which EM would crawl.

    A stair's density is a ratio of two matric-t densities, and each is a sum of one term per eigenvalue.
    """
    eigenvalues, owner, sign, rank, size = _spectra(record, prior, stairs)
    owner = owner.astype(int)
    count = np.array([stair.count for stair in stairs])[owner]

    def cost(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        s, scale = numbers[owner], numbers[owner] * numbers[-1]
        half, power, misfit = (s + 2 + rank) / 2, (s + size + 1 + count) / 2, np.log1p(eigenvalues / scale)
        terms = gammaln(half + count / 2) - gammaln(half) - count * np.log(scale) / 2 - power * misfit
        by_scale = power * eigenvalues / (scale + eigenvalues) - count / 2
        by_strength = by_scale + s * (digamma(half + count / 2) - digamma(half) - misfit) / 2
        return -sign @ terms, -np.r_[np.bincount(owner, sign * by_strength), sign @ by_scale]

    start = np.array([*(stair.strength for stair in stairs), 1.0])
    low, high = np.ones(len(stairs)), np.full(len(stairs), MOST_STRENGTH * len(record.values))
    *strengths, factor = _lowered(cost, start, np.r_[low, 0.2], np.r_[high, 5.0], iterations=60)
    strength = np.repeat(strengths, [stair.size for stair in stairs])
    return replace(prior, strength=strength, kernel=prior.kernel * [factor, factor, factor, 1])


def _spectra(record: Staircase, prior: Hyperparameters, stairs: list[Stair]) -> np.ndarray:
    """The eigenvalues of C⁻¹ times each stair's scatter, with its own stations (sign 1) and without (−1).

    The rows are the eigenvalue, its stair, the sign, its rank, and how many there are of its matrix.
    """
    width, parts = len(prior.spread), []
    whitener = lapack.dtrtri(cholesky(prior.covariance(record.distances), lower=True), lower=True)[0]
    for index, stair in enumerate(stairs):
        stop, explained = stair.stations.stop, stair.factor[width:, :width]
        scatter = stair.gram[width:, width:] - explained @ explained.T
        scatter = whitener[:stop, :stop] @ scatter @ whitener[:stop, :stop].T
        for sign, size in ((1, stop), (-1, stair.stations.start)):
            values = np.maximum(np.linalg.eigvalsh(scatter[:size, :size]), 0)
            parts.append(np.array(np.broadcast_arrays(values, index, sign, np.arange(size), size)))
    return np.hstack(parts)


def _lowered(
    cost: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    iterations: int = 15,
) -> np.ndarray:
    """Positive parameters that cost no more than `start`. The gradient is by their logarithms."""
    level = cost(start)[0]

    def relative(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost(np.exp(logs))
        return value - level, gradient

    bounds = np.log(np.column_stack([low, high]))
    options = {"maxiter": iterations, "ftol": 1e-6}
    found = minimize(relative, np.log(start), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.exp(found.x) if found.fun < 0 else start


def _variance(record: Staircase) -> float:
    return float(np.nanvar(record.values))
