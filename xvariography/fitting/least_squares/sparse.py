"""The fit to scattered points, where no increments show the fine detail.

Their shortest lags hold few pairs, so bins cannot tell a smooth field from a rough one, or a small nugget
from none. A wrong guess at smoothness gives standard errors that are far too small. So this fit is cautious.
"""

import math
from dataclasses import replace

import numpy as np

from xvariography.fitting.form.specification import Specification
from xvariography.fitting.least_squares.misfit import Misfit
from xvariography.fitting.minimize.search import Effort, Minimum, search

_FEW = 1_000  # values
_NEAREST = 30  # pairs that show the semivariance at the shortest lags
_CLEARLY = 0.6  # the factor by which terms of single axes must lower the misfit of few values


def fit_cautiously(
    misfit: Misfit, pairs: np.ndarray, count: int, options: Specification, effort: Effort
) -> Minimum:
    """The best model for `count` scattered values. `pairs` is their number in each entry of the misfit.

    The nugget is at least one standard error of the shortest lags' semivariance for each axis. With few
    values no Gaussian kernel is picked, and a product-sum is separable unless it clearly fits worse so.
    """
    least = len(options.axes) * _standard_error(misfit, pairs) - options.noise
    if least > 0 and not any(name in ("nugget", "sill") for name in options.limits):
        options = replace(options, limits={**options.limits, "nugget": (least, math.inf)})
    if count >= _FEW:
        return search(misfit, options, effort)
    options = replace(options, candidates=tuple(name for name in options.candidates if name != "gaussian"))
    free = search(misfit, options, effort)
    if options.family != "product_sum" or len(options.axes) == 1 or free.template.derived_limits:
        return free
    order = options.order or options.axis_names
    tied = {
        f"{name}:{part}": (value,) * 2 for name in order[1:] for part, value in (("own", 0.0), ("tied", 1.0))
    }
    separable = search(misfit, replace(options, order=order, limits={**options.limits, **tied}), effort)
    return free if free.value < _CLEARLY * separable.value else separable


def _standard_error(misfit: Misfit, pairs: np.ndarray) -> float:
    """That of the semivariance at the shortest lags."""
    shares = [chords[1:] / misfit.scales.longest[name] for name, chords in misfit.lags.chords.items()]
    order = np.argsort(np.sum(np.square(shares), axis=0))
    nearest = order[: np.searchsorted(np.cumsum(pairs[order]), _NEAREST) + 1]
    return float(np.average(misfit.gamma[nearest], weights=pairs[nearest]) / np.sqrt(pairs[nearest].sum()))
