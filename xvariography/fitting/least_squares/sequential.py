"""Sequential fitting (Tadić et al. 2019, section 2.2.1): each marginal alone, then each k in turn."""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.optimize import minimize_scalar

from xvariography.empirical.result import SampleVariogram
from xvariography.errors import XVariographyError
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.least_squares.binned import BINNED_EFFORT, binned_misfit
from xvariography.fitting.least_squares.misfit import Misfit
from xvariography.fitting.minimize.diagnosis import finish, without_sill
from xvariography.fitting.minimize.search import search
from xvariography.geometry.axes import Axis
from xvariography.models.base import Model
from xvariography.models.families import Sum
from xvariography.models.kernels import Kernel, Nugget
from xvariography.models.product_sum import ProductSum, k_names
from xvariography.models.report import FitReport

_ALL_ORDERS = 5
_LEAST = 1e-7  # of k, as a share of its bound


def fit_sequential(sample: SampleVariogram, weights: str | np.ndarray, options: Specification) -> Model:
    """A product-sum whose marginals come from the bins at zero lag on all other axes, tolerance included."""
    _check(options)
    label = weights if isinstance(weights, str) else "given"
    parts = {axis.name: _marginal(sample, weights, options, axis) for axis in options.axes}
    marginals = {name: kernel for name, (kernel, _) in parts.items()}
    reports = [report for _, report in parts.values()]
    # The tolerance makes lags count as zero, so the model is compared with those bins at zero lag.
    nominal = {name: np.where(_zero(sample, name), 0.0, lag) for name, lag in sample.mean_lags.items()}
    misfit = binned_misfit(replace(sample, mean_lags=nominal), weights, replace(options, anisotropic=None))
    nestings = [_nest(misfit, marginals, order, options) for order in _orders(options)]
    value, model, on_bound, undetermined = min(nestings, key=lambda nesting: nesting[0])
    limited = [name for name, (lower, upper) in options.limits.items() if lower == upper]
    count = sum(r.n_parameters for r in reports) + len(set(k_names(model.axis_names)) - set(limited))
    report = FitReport(
        "product_sum",
        "sequential",
        label,
        misfit.reported(value),
        misfit.criterion(value, count),
        all(report.converged for report in reports),
        misfit.size,
        count,
        (*(name for report in reports for name in report.on_bound), *on_bound),
        (*(name for report in reports for name in report.undetermined), *undetermined),
        no_sill=without_sill(model, options.axes, misfit.scales.longest),
    )
    return model._bind(options.axes, sample.value_units, report)


def _check(options: Specification) -> None:
    if options.family != "product_sum" or options.anisotropic:
        raise XVariographyError("method='sequential' fits only an isotropic product_sum. Use method='joint'.")
    allowed = k_names(options.order or options.axis_names)
    for name, limits in options.limits.items():
        owner, _, own = name.rpartition(".")
        of_marginal = owner in options.axis_names and own != "k"
        if not of_marginal and name not in allowed and (name, limits) != ("nugget", (0, 0)):
            raise XVariographyError(
                f"method='sequential' can limit the parameters of a marginal and {', '.join(allowed)}, "
                f"but not {name!r}. Use method='joint'."
            )


def _zero(sample: SampleVariogram, name: str) -> np.ndarray:
    """Which bins count as zero lag on an axis."""
    position = [axis.name for axis in sample.axes].index(name) - len(sample.axes)
    return np.indices(sample.gamma.shape, sparse=True)[position] == 0


def _marginal(
    sample: SampleVariogram, weights: str | np.ndarray, options: Specification, axis: Axis
) -> tuple[Kernel, FitReport]:
    """One axis's kernel and the report of its fit, whose joint nugget is that marginal's nugget."""
    name, nugget = axis.name, f"{axis.name}.nugget"
    counts = sample.n_pairs * ~_zero(sample, name)
    for other in set(options.axis_names) - {name}:
        counts = counts * _zero(sample, other)
    if np.count_nonzero(counts) < 2:
        raise XVariographyError(
            f"The marginal variogram of {name!r} needs pairs at zero lag on the other axes, and has too few. "
            "Pass tolerance={axis: lag} for those axes, or use method='pairs', which needs none."
        )
    if not sample.gamma[counts > 0].any():
        raise XVariographyError(f"The values are constant along {name!r}. Leave that axis out with axes=.")
    own = {key: limits for key, limits in options.limits.items() if key.startswith(f"{name}.")}
    limits = {"nugget" if key == nugget else key: pair for key, pair in own.items() if key != f"{name}.k"}
    alone = replace(options, axes=(axis,), family="sum", order=None, limits=limits)
    along = replace(sample, axes=(axis,), n_pairs=counts, mean_lags={name: sample.mean_lags[name]})
    misfit = binned_misfit(along, weights, alone)
    model = finish(misfit, search(misfit, alone, BINNED_EFFORT), "sequential", None, None)
    assert isinstance(model, Sum) and model.report is not None
    lists = {"on_bound": model.report.on_bound, "undetermined": model.report.undetermined}
    renamed = {k: tuple(nugget if n == "nugget" else n for n in v if n != "sill") for k, v in lists.items()}
    kernel = Nugget(model.nugget) + model.marginals[name] if model.nugget else model.marginals[name]
    return kernel, replace(model.report, on_bound=renamed["on_bound"], undetermined=renamed["undetermined"])


def _orders(options: Specification) -> list[tuple[str, ...]]:
    names = options.axis_names
    if options.order or not 2 < len(names) <= _ALL_ORDERS or any(k.endswith(".k") for k in options.limits):
        return [options.order or names]
    return [order for order in permutations(names) if names.index(order[0]) < names.index(order[1])]


def _nest(
    misfit: Misfit, marginals: dict[str, Kernel], order: tuple[str, ...], options: Specification
) -> tuple[float, ProductSum, list[str], list[str]]:
    """The misfit and the model in one order, and the k that are on a bound and undetermined."""
    chords, variance = {n: c[1:] for n, c in misfit.lags.chords.items()}, misfit.scales.variance
    own = {name: Sum({name: marginals[name]}).variogram(**{name: chords[name]}) for name in order}
    gamma, sill = own[order[0]], marginals[order[0]].sill
    ks, on_bound, undetermined = [], [], []
    for level, (k_name, name) in enumerate(zip(k_names(order), order[1:], strict=True)):
        bound = 1 / max(sill, marginals[name].sill)
        lower, upper = options.limits.get(k_name, (0, math.inf))
        if lower > bound * (1 + 1e-9) or upper <= 0:
            raise XVariographyError(f"{k_name} must satisfy 0 < k ≤ {bound:.6g} for these marginals.")
        lower, upper = min(max(lower / bound, _LEAST), upper / bound, 1.0), min(upper / bound, 1.0)
        seen = np.all([gamma * own[name] > 0, *(chords[later] == 0 for later in order[level + 2 :])], axis=0)
        if not seen.any():
            share = (lower + upper) / 2
            undetermined.append(k_name)
        else:
            terms = (gamma + own[name] + options.noise) / variance, bound * gamma * own[name] / variance
            share = _best_share(replace(misfit, weights=misfit.weights * seen), *terms, lower, upper)
            on_bound += [k_name] * (lower < upper and share in (lower, upper))
        ks.append(share * bound)
        gamma = gamma + own[name] - ks[-1] * gamma * own[name]
        sill += marginals[name].sill * (1 - ks[-1] * sill)
    model = ProductSum({name: marginals[name] for name in order}, ks)
    return misfit.losses((gamma + options.noise) / variance)[0], model, on_bound, undetermined


def _best_share(misfit: Misfit, total: np.ndarray, product: np.ndarray, lower: float, upper: float) -> float:
    def loss(share: float) -> float:
        return misfit.losses(total - share * product)[0]

    inside = minimize_scalar(loss, bounds=(lower, upper), method="bounded", options={"xatol": 1e-10}).x
    return float(min(upper, lower, inside, key=loss))
