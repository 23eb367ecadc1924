"""Fitting a coregionalised model to direct and cross-variograms.

Each variable is first fitted alone. The parts of those models are then shared by all, and their matrices
are the weighted least-squares fit among those that are positive semi-definite. That problem is convex, so
it needs no starting values.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xvariography.empirical.cross import is_cross, variable_units, variogram_of
from xvariography.empirical.result import BARRIER_ATTRIBUTE, SampleVariogram, held_variogram, read_variogram
from xvariography.empirical.variogram import variogram
from xvariography.errors import XVariographyError
from xvariography.fitting.least_squares.binned import bin_weights, filled_bins
from xvariography.fitting.minimize.semidefinite import minimize_quadratic, packed
from xvariography.fitting.parts import joined, split, stretched
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.fitting.problems.posing import for_each_group
from xvariography.fitting.problems.prepared import Problem
from xvariography.io.cf.coordinates import listed
from xvariography.models.base import Model
from xvariography.models.coregionalized import Coregionalized
from xvariography.models.report import FitReport

_BINNING = ("axes", "lags", "estimator", "tolerance", "by", "sample", "seed", "barrier", "quality")
_NO_DRIFT = (
    "Several variables cannot be fitted to variograms with drift=, because cokriging does not apply that to "
    "the secondary ones. Leave it out."
)
_FEW_PARTS = 6
_WORTH_KEEPING = 1.05  # the factor by which the misfit must grow without a part
_PRECISION = 1e-9  # of the misfit


def holds_several(data: Any, variable: Any) -> bool:
    """Whether `fit` was given a list of variables, or the variograms of several."""
    return isinstance(variable, list | tuple) or is_cross(held_variogram(data))


def fit_several(data: Any, variables: Any, request: FitKeywords, solve: Callable[[Problem], Model]) -> Any:
    """The coregionalised model of data or variograms, or a dict of them by group."""
    _check(request)
    variograms = held_variogram(data)
    if variograms is None:
        binning = {name: getattr(request, name) for name in _BINNING}
        directions = [0.0, 45.0, 90.0, 135.0] if request.model["anisotropy"] else None
        variograms = variogram(data, variables, direction=directions, **binning)
        request = FitKeywords(request.model, request.method, request.weights)
    elif isinstance(variables, list | tuple):
        if not is_cross(variograms) or not set(variables) <= set(variable_units(variograms)):
            raise XVariographyError(f"The variogram does not hold all of {listed(variables)}.")
        variograms = variograms.sel(first=list(variables), second=list(variables))
    fit_alone = partial(for_each_group, variable=None, request=request, task=solve)
    if (dim := variograms.attrs.get("group_dimension")) not in variograms.dims:
        return _fit_table(variograms, request.weights, fit_alone)
    return {
        label: _fit_table(variograms.isel({dim: index}), request.weights, fit_alone)
        for index, label in enumerate(variograms.indexes[dim].tolist())
    }


def _check(request: FitKeywords) -> None:
    if request.method not in ("joint", "sequential"):
        raise XVariographyError(
            f"Several variables are fitted to their variograms, not with method={request.method!r}. To fit "
            "the data themselves, name one variable, and pass method='predictive' and secondary=."
        )
    if request.drift is not None:
        raise XVariographyError(_NO_DRIFT)
    request.refuse_all_but({"weights", "interactions", *_BINNING}, "for several variables")
    if not isinstance(request.weights, str):
        raise XVariographyError("For several variables, weights must be given by name, such as 'auto'.")
    for name in [*(request.model["fixed"] or ()), *(request.model["bounds"] or ())]:
        if re.search(r"(^|\.)(sill\d*|nugget|k|weight)$", str(name)):
            raise XVariographyError(f"{name!r} cannot be fixed or bounded: each variable has its own.")


def _fit_table(
    variograms: xr.DataArray, weights: str, fit_alone: Callable[[xr.DataArray], Model]
) -> Coregionalized:
    """The model of a table of variograms without groups. `fit_alone` fits one direct variogram."""
    variables = variable_units(variograms)
    alone = [fit_alone(variogram_of(variograms, name, name)) for name in variables]
    if alone[0]._attached("drift"):
        raise XVariographyError(_NO_DRIFT)
    parts = list(dict.fromkeys(part for model in alone for part in split(model)))
    if len(parts) <= _FEW_PARTS:  # One structure each cannot show what two variables share and what not.
        parts = list(dict.fromkeys([*parts, *(stretched(p, by) for p in parts if p for by in (0.5, 2.0))]))
    misfit, scales = _misfit(variograms, alone, parts, weights)
    kept = misfit.needed()
    matrices, value = misfit.minimum(kept)
    free = packed(matrices).size
    converged = all(model.report.converged for model in alone if model.report)
    criterion = float(misfit.bins * np.log(max(value, 1e-300)) + free * np.log(misfit.bins))
    report = FitReport("coregionalized", "joint", weights, value, criterion, converged, misfit.bins, free)
    model = joined(variables, [parts[n] for n in kept], matrices * np.outer(scales, scales))
    return model._bind(alone[0].axes, model.value_units, report)._needing(
        variograms.attrs.get(BARRIER_ATTRIBUTE)
    )


@dataclass(frozen=True)
class _Misfit:
    """Σ w (γ − Σ B g)² over the bins of every two variables, where g is a part's variogram at unit sill."""

    size: int  # the number of variables
    bins: int
    squares: float  # Σ w γ²
    moments: np.ndarray  # (parts, entries) Σ w γ g, for each entry of a packed matrix
    products: np.ndarray  # (parts, parts, entries) Σ w g g

    def minimum(self, parts: list[int]) -> tuple[np.ndarray, float]:
        """The best matrices of some of the parts, and their misfit."""
        moments, entries = self.moments[parts].ravel(), self.moments.shape[1]
        products = np.einsum("pqe,ef->peqf", self.products[np.ix_(parts, parts)], np.eye(entries))
        products = products.reshape(len(moments), -1)
        start = np.repeat(np.eye(self.size)[None] / len(parts), len(parts), axis=0)
        gradient = 2 * (products @ packed(start) - moments)
        best = minimize_quadratic(gradient, 2 * products, start, _PRECISION * self.squares)
        x = packed(best)
        return best, max(float(self.squares - 2 * moments @ x + x @ products @ x), 0.0)

    def needed(self) -> list[int]:
        """The parts that the fit cannot do without, and the first, which is the nugget.

        The variables' own parts are often alike, and each one slows kriging. The smallest are tried first.
        """
        kept = list(range(len(self.moments)))
        matrices, least = self.minimum(kept)
        for part in 1 + np.argsort(np.einsum("pii->p", matrices[1:])):
            others = [other for other in kept if other != part]
            if len(others) > 1 and self.minimum(others)[1] <= _WORTH_KEEPING * least + 1e-6 * self.squares:
                kept = others
        return kept


def _misfit(
    variograms: xr.DataArray, alone: list[Model], parts: list[Model | None], weights: str
) -> tuple[_Misfit, np.ndarray]:
    """The misfit of variables that were each divided by a scale, and those scales."""
    names = list(variable_units(variograms))
    scales = np.array([np.sqrt(float(variogram_of(variograms, name, name).mean())) for name in names])
    bins, squares, moments, products, total = 0, 0.0, [], [], 0.0
    for i, j in zip(*np.tril_indices(len(names)), strict=True):
        sample = read_variogram(variogram_of(variograms, names[i], names[j]))
        factors = bin_weights(sample, weights)
        used = filled_bins(sample) & (factors > 0)
        gamma, factors = sample.gamma[used] / (scales[i] * scales[j]), factors[used] * (1 if i == j else 2)
        total += factors.sum()
        if weights in ("auto", "cressie"):  # these are relative, and a cross-semivariance may be zero
            levels = (_at_bins(alone[n], sample, used) / scales[n] ** 2 for n in (i, j))
            factors = factors / np.prod([np.maximum(level, 1e-9) for level in levels], axis=0)
        shapes = np.array([_at_bins(part, sample, used) / (part.sill if part else 1) for part in parts])
        bins, squares = bins + len(gamma), squares + factors @ gamma**2
        moments.append(shapes * factors @ gamma)
        products.append(shapes * factors @ shapes.T)
    sums = (np.stack(each, axis=-1) / total for each in (moments, products))
    return _Misfit(len(names), bins, squares / total, *sums), scales


def _at_bins(model: Model | None, sample: SampleVariogram, used: np.ndarray) -> np.ndarray:
    """A model's semivariance in the used bins. That of None, the nugget, is 1."""
    if model is None:
        return np.ones(np.count_nonzero(used))
    lags = {name: sample.mean_lags[name][used] for name in model.axis_names}
    if sample.directions is not None:
        lags["azimuth"] = sample.directions[np.nonzero(used)[0]]
    return model._bind(sample.axes).variogram(**lags)
