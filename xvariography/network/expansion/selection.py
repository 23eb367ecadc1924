"""Choose the number of latent coordinates and their penalty by cross-validation over stretches of time.

The sampling errors of semivariances are shared between pairs of stations. Holding out pairs would reward
fitting those errors; held-out times have errors of their own.
"""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy.spatial.distance import pdist, squareform

from xvariography.errors import XVariographyError
from xvariography.network.expansion.latent import LEAST_PENALTY, Expansion, LatentFit, Pairs, tidied

MOST_DIMENSIONS = 3
PENALTIES = (LEAST_PENALTY, 0.01, 0.05)
_FOLDS = 5
_LEAST_GAIN = 2e-4  # in deviance: a misfit of about 2% of each semivariance


@dataclass(frozen=True)
class Complexity:
    """The number of latent coordinates and the penalty. None is to be chosen."""

    dimensions: int | None
    penalty: float | None

    @classmethod
    def of(cls, expansion: object, penalty: object) -> "Complexity":
        """From the user's keywords."""
        automatic = expansion is True or (isinstance(expansion, str) and expansion == "auto")
        if not (automatic or (isinstance(expansion, Integral) and 0 <= int(expansion) <= 10)):
            raise XVariographyError(
                f"expansion is {expansion!r}. Give 'auto', False, or up to 10 latent coordinates."
            )
        if penalty is not None and not (isinstance(penalty, Real) and 0 <= float(penalty) < np.inf):
            raise XVariographyError(f"penalty is {penalty!r}. Give a number from 0 up, such as 0.01.")
        count = int(expansion) if isinstance(expansion, Integral) and not automatic else None
        return cls(count, None if penalty is None else float(penalty))


def semivariances(residuals: np.ndarray) -> Pairs:
    """Half the mean squared difference (Sun and Wu, 2022, 5) over the times that two stations share."""
    seen, values = (~np.isnan(residuals)).astype(float), np.nan_to_num(residuals)
    counts, squares = seen.T @ seen, (values**2).T @ seen
    gamma = np.maximum(squares + squares.T - 2 * values.T @ values, 0) / (2 * np.maximum(counts, 1))
    return Pairs(squareform(gamma, checks=False), squareform(counts, checks=False))


def expand(pairs: Pairs, points: np.ndarray, most_sill: float, complexity: Complexity) -> Expansion:
    """The expansion of a given complexity, in the units of `points`."""
    length = pdist(points).mean()
    problem = LatentFit(pairs, points / length, most_sill)
    fit = problem.stationary()
    for _ in range(complexity.dimensions or 0):
        fit = problem.grown(fit)
    if complexity.dimensions:
        fit = tidied(problem.refined(fit, complexity.penalty or 0.0))
    return fit.scaled(length)


def choose(residuals: np.ndarray, points: np.ndarray, most_sill: float, asked: Complexity) -> Complexity:
    """Add coordinates while each lowers the held-out deviance by more than twice the gain's error."""
    if asked.dimensions == 0 or None not in (asked.dimensions, asked.penalty):
        return asked
    points, folds = points / pdist(points).mean(), _folds(residuals)
    problems, held = [LatentFit(kept, points, most_sill) for kept, _ in folds], [out for _, out in folds]

    def deviances(fits: list[Expansion]) -> np.ndarray:
        return np.array([_deviance(out, fit.between(points)) for out, fit in zip(held, fits, strict=True)])

    fits = [problem.stationary() for problem in problems]
    chosen, best = Complexity(0, 0.0), deviances(fits)
    for dimensions in range(1, (asked.dimensions or MOST_DIMENSIONS) + 1):
        path = fits = [problem.grown(fit) for problem, fit in zip(problems, fits, strict=True)]
        scores = {}
        for penalty in PENALTIES if asked.penalty is None else (asked.penalty,):
            path = [problem.refined(fit, penalty) for problem, fit in zip(problems, path, strict=True)]
            scores[penalty] = deviances(path)
        penalty = min(scores, key=lambda key: scores[key].mean())
        gains = best - scores[penalty]
        error = gains.std(ddof=1) / np.sqrt(len(gains))
        if asked.dimensions is None and gains.mean() < max(2 * error, _LEAST_GAIN):
            break
        chosen, best = Complexity(dimensions, penalty), scores[penalty]
    return chosen


def _folds(residuals: np.ndarray) -> list[tuple[Pairs, Pairs]]:
    """Kept and held-out pairs. The stretches are contiguous, because nearby times are correlated."""
    shared = residuals[np.count_nonzero(~np.isnan(residuals), axis=1) > 1]
    parts = np.array_split(np.arange(len(shared)), _FOLDS)
    return [(semivariances(np.delete(shared, part, axis=0)), semivariances(shared[part])) for part in parts]


def _deviance(held: Pairs, gamma: np.ndarray) -> float:
    """The gamma deviance up to a constant, at the best common factor: some stretches are calmer."""
    ratio = np.average(held.gamma / gamma, weights=held.weights)
    return float(np.log(ratio + 1e-300) + np.average(np.log(gamma), weights=held.weights))
