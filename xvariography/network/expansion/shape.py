"""Refit the variogram in the expanded space by likelihood, with the latent coordinates held.

Least squares is ruled by the many distant pairs. Prediction depends on the few close ones, as does the
likelihood.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from xvariography.network.expansion.latent import Expansion, pack, shape_bounds


def likeliest_shape(fit: Expansion, points: np.ndarray, scatter: np.ndarray) -> Expansion:
    """`scatter` is the mean outer product of the standardised residuals."""
    length = pdist(points).mean()
    logs = np.log(pdist(np.hstack([points, fit.latent])) / length + 1e-9)
    start = pack(fit.scaled(1 / length))[:4]
    found = minimize(
        deviance, start, (logs, scatter), jac=True, method="L-BFGS-B", bounds=shape_bounds(1.0)
    ).x
    sill, share, relative = np.exp(found[:3]).tolist()
    return replace(fit, sill=sill, nugget_share=share, range=float(relative * length), power=float(found[3]))


def deviance(shape: np.ndarray, logs: np.ndarray, scatter: np.ndarray) -> tuple[float, np.ndarray]:
    """(log |R| + tr R⁻¹S) per station, and its gradient. `logs` are those of the pairs' distances."""
    (sill, share), power, count = np.exp(shape[:2]), shape[3], len(scatter)
    scaled = np.exp(power * (logs - shape[2]))
    decay = sill * np.exp(-np.minimum(scaled, 100))
    gamma = sill - (1 - share) * decay
    factor = cho_factor(1 - squareform(gamma))
    inverse = cho_solve(factor, np.eye(count))
    by_gamma = 2 * squareform(inverse @ scatter @ inverse - inverse, checks=False)
    by_log = by_gamma * (1 - share) * decay * scaled
    gradient = [by_gamma @ gamma, share * by_gamma @ decay, -power * by_log.sum(), by_log @ (logs - shape[2])]
    value = 2 * np.log(np.diag(factor[0])).sum() + np.sum(inverse * scatter)
    return value / count, np.array(gradient) / count
