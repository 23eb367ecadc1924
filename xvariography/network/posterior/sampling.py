"""Joint draws from the matric-t distributions, at the stations and at ungauged sites."""

import numpy as np
from scipy.spatial import KDTree

from xvariography.network.gauged.imputation import inverse_wishart_root
from xvariography.network.posterior.predictive import Ungauged
from xvariography.network.posterior.state import State

EXACT_SITES = 2000  # each further site is conditioned on its nearest predecessors only
_NEIGHBORS = 40


def draw_gauged(state: State, randoms: list[np.random.Generator]) -> np.ndarray:
    """One completed record per generator, shaped (draws, times, stations)."""
    deviations = np.sqrt(state.regression_variances)
    return np.array([state.draw(random) + random.normal(0, deviations) for random in randoms])


def draw_ungauged(
    state: State,
    sites: Ungauged,
    times: np.ndarray,
    classes: np.ndarray,
    randoms: list[np.random.Generator],
) -> np.ndarray:
    """One draw per generator, shaped (draws, times, sites). Each has its own imputation of the stations."""
    count = len(sites.variances)
    noise = np.empty((count, len(randoms), len(times)))
    for index, random in enumerate(randoms):
        noise[:, index] = standard_matric_t(count, len(times), sites.freedom, random)
    correlate(sites, noise.reshape(count, -1))
    draws = noise.transpose(1, 2, 0)
    for field, random in zip(draws, randoms, strict=True):
        values = state.draw(random)
        left, sizes, _ = np.linalg.svd(sites.loadings(values, times), full_matrices=False)
        field += (left * (np.sqrt(1 + sizes**2) - 1)) @ (left.T @ field)  # the root of I + F Fᵀ
        field *= np.sqrt(sites.strength)
        field += sites.location(values, times, classes)
    return draws


def standard_matric_t(rows: int, columns: int, freedom: float, random: np.random.Generator) -> np.ndarray:
    """A draw with identity scales. The law is symmetric in its sides, so the shorter takes the Wishart."""
    short, long = sorted((rows, columns))
    result = random.standard_normal((long, short)) @ inverse_wishart_root(short, freedom + short - 1, random)
    return result if long == rows else result.T


def correlate(sites: Ungauged, noise: np.ndarray, exact: int = EXACT_SITES) -> None:
    """Multiply white noise, shaped (sites, any), in place by a root of the sites' covariance."""
    order = np.random.default_rng(0).permutation(len(noise))  # so that the first sites cover the region
    head = order[:exact]
    noise[head] = np.linalg.cholesky(sites.covariance(head, head)) @ noise[head]
    done = len(head)
    while done < len(order):
        positions = sites.positions[order[: 2 * done]]
        nearest = KDTree(positions).query(positions[done:], min(2 * _NEIGHBORS, len(positions)))[1]
        for rank, near in enumerate(nearest, done):
            given, site = order[near[near < rank][:_NEIGHBORS]], order[rank]
            covariance = sites.covariance(given, np.append(given, site))
            weights = np.linalg.solve(covariance[:, :-1], covariance[:, -1])
            deviation = np.sqrt(sites.variances[site] - weights @ covariance[:, -1])
            noise[site] = weights @ noise[given] + deviation * noise[site]
        done = len(positions)
