"""The variance at which 95% intervals hold 95% of held-out values."""

import numpy as np

from xvariography.engine.core.method import Z_95

_TRUSTED = 200  # held-out values at which their quantile counts for as much as the likelihood


def coverage_factor(errors: np.ndarray, weights: np.ndarray) -> float:
    """The factor on a variance of greatest likelihood, from standardised errors and their weights.

    Real errors have heavy tails, so the likeliest variance is not the one that covers 95%. But a quantile
    of few errors is noisy. So the factor is bounded, and it is nearer to 1 the less the weights add up to.
    """
    order, count = np.argsort(np.abs(errors)), weights.sum()
    quantile = np.interp(0.95 * count, np.cumsum(weights[order]), np.abs(errors[order]))
    return float(np.clip((quantile / Z_95) ** 2, 0.25, 4.0) ** (count / (count + _TRUSTED)))
