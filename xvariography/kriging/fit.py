"""Fitting a model to a variogram or to data, with no starting values."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, overload

import dask
import numpy as np
import xarray as xr

from xvariography.bases.drift import drift_columns
from xvariography.distribution.circle import nearest_turn
from xvariography.empirical.estimation import Estimator
from xvariography.empirical.grouping import By
from xvariography.empirical.result import held_variogram
from xvariography.empirical.variogram import Lags, Tolerance
from xvariography.errors import XVariographyError
from xvariography.fitting.comparison import best_family
from xvariography.fitting.coregionalization import fit_several, holds_several
from xvariography.fitting.least_squares.description import describing_model
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.fitting.problems.posing import for_each_group
from xvariography.fitting.problems.prepared import Problem
from xvariography.holdout.excerpts import boxes
from xvariography.holdout.gaps import some_valid
from xvariography.io.read.containers import Data, as_dataset
from xvariography.io.read.detection import AxesLike, choose_variable
from xvariography.io.read.source import Source, rows_of
from xvariography.io.read.target import own_target
from xvariography.kriging.results import read_off
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.base import Model
from xvariography.models.display import amount
from xvariography.models.reach import practical_range
from xvariography.plan.making import make_plan
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.plan import Plan
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.pairing import source_for
from xvariography.plan.run import predict
from xvariography.runtime.capacity import SMALLER, check_memory, refusing_vast_arrays

Kernels = Mapping[str, str | Sequence[str]] | str | Sequence[str] | None
_SHARED = ("axes", "neighbors", "drift", "error", "barrier", "quality")  # of both `fit` and `krige`
_SCORED, _MOST_CELLS = 2_000, 2_000_000
_FAMILY = {"family": "product_sum", "order": "auto", "norm": "euclidean"}  # the defaults that are not None


@overload
def fit(
    data: Data | Source, variable: Hashable | None = None, *, by: None = None, **keywords: Any
) -> Model: ...
@overload
def fit(
    data: Data | Source, variable: Hashable | None = None, *, by: By, **keywords: Any
) -> dict[Any, Model]: ...
@refusing_vast_arrays()
def fit(  # type: ignore[misc]
    data: Data | Source,
    variable: Hashable | None = None,
    *,
    family: str = "product_sum",
    kernels: Kernels = None,
    method: Literal["joint", "pairs", "sequential", "likelihood", "predictive"] = "joint",
    weights: Any = "auto",
    order: Sequence[str] | Literal["auto"] = "auto",
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    anisotropy: bool | str | Anisotropy | Mapping[str, bool | Anisotropy] | None = None,
    rotate: float | None = None,
    center: tuple[float, float] | None = None,
    norm: Literal["euclidean", "manhattan", "squared"] = "euclidean",
    axes: AxesLike = None,
    lags: Lags = None,
    estimator: Estimator = "matheron",
    tolerance: Tolerance = None,
    by: By | None = None,
    sample: float | None = None,
    seed: int = 0,
    neighbors: int | Literal["all"] | None = None,
    drift: Any = None,
    error: Any = None,
    interactions: bool = True,
    barrier: Any = None,
    quality: Any = None,
    **kriging: Any,
) -> Model | dict[Any, Model]:
    """Fit a covariance model. No starting values are needed, and every model tried is valid.

    Parameters
    ----------
    data, variable
        A variogram from `variogram`; or a Dataset, DataArray or DataFrame and the variable's name. A list of
        names, or their variograms, gives a `Coregionalized` model.
    family
        ``"product_sum"``, ``"general_product_sum"``, ``"product"``, ``"sum"``, ``"metric"``,
        ``"sum_metric"``, ``"gneiting"``, or ``"auto"`` for the first of `compare`'s ranking.
    kernels
        Per axis name, or ``"joint"`` for a metric term: ``"exponential"``, ``"spherical"``,
        ``"gaussian"``, ``"matern"``, ``"matern32"``, ``"matern52"``, ``"linear"``, ``"circular"``,
        ``"hole_effect"``, ``"damped_hole_effect"``, ``"cardinal_sine"`` or ``"auto"``, the default.
        A list nests structures. Nuggets are always fitted, unless `fixed` sets them.
    method
        ``"joint"``: all parameters at once, to the bins and the interactions. ``"pairs"``: to raw pairs at
        their exact lags. ``"sequential"``: the marginals, then each k. ``"likelihood"``: restricted maximum
        likelihood in Vecchia's approximation, with standard errors. ``"predictive"``: the automatic model,
        which `krige` fits when it is given none.
    weights
        Of the bins. ``"auto"`` is a relative misfit that favours short lags; ``"equal"``, ``"pairs"`` (N)
        and ``"cressie"`` (N / γ²) are the classical ones; an array weights the squared errors. Only
        ``"auto"`` uses the interactions.
    order
        The axes of a product-sum, in nesting order. By default the best order is picked.
    fixed, bounds
        Values, and (lower, upper), by the names in `Model.parameters`, such as ``"space.range"``.
    anisotropy
        True or an axis name to fit one, or an `Anisotropy` to keep. By default one is fitted only to a
        variogram with three or more directions.
    rotate
        An azimuth in degrees. The horizontal axis is split into the axes ``"along"`` and ``"across"``.
    center
        On the sphere, the (latitude, longitude) where azimuths hold. By default the middle of the data.
    norm
        Of a metric term; see `Metric`.
    axes, lags, estimator, tolerance, by, seed, quality
        On data, as for `variogram`.
    sample
        As for `variogram`, but for ``"pairs"`` a number of pairs (100,000 by default). ``"likelihood"``
        takes at most 200,000 observations by default. False uses all.
    neighbors
        For ``"likelihood"``: how many earlier observations each one is conditioned on, by default 20.
    drift
        On data, a trend as `krige` takes it. The model describes what is left, and carries the drift, which
        kriging then uses unless it is given another. For a variogram, pass it to `variogram`.
    error
        The standard deviation of the measurement errors, as `krige` takes it; for a variogram, a number.
        The model then leaves that noise out, so krige with the same `error`.
    interactions
        False for the classical fit to bins or pairs alone, whose standard errors can be far too small.
    barrier
        Land that distances go round, as in `krige`. The model then needs it wherever it is used.
    **kriging
        For ``"predictive"``: the further keywords of `krige` that shape the model, such as `transform`.

    Returns
    -------
    Model
        With a `FitReport` as its ``report``. With `by`, or from a grouped variogram, a dict of models.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> lags = {"space": range(0, 301, 20), "time": 6}
    >>> vg = xv.variogram(ds, "pm10", axes={"space": ("x", "y"), "time": "time"}, lags=lags)
    >>> model = xv.fit(vg, kernels={"space": "exponential", "time": "spherical"}, weights="equal")
    >>> round(model.report.objective), model.report.converged
    (48, True)
    """
    model: dict[str, Any] = {"family": family, "kernels": kernels, "order": order, "fixed": fixed}
    model |= {"bounds": bounds, "anisotropy": anisotropy, "center": center, "norm": norm}
    request = FitKeywords(
        model,
        *(method, weights, axes, lags, estimator, tolerance, by, sample, seed, rotate),
        *(neighbors, drift, error, interactions, barrier, quality),
    )
    if method == "predictive":
        return fit_predictive(data, variable, request, kriging)
    if unknown := kriging.keys() - KrigingKeywords.__annotations__.keys():
        raise TypeError(f"fit() got an unexpected keyword argument {min(unknown)!r}")
    if kriging:
        raise XVariographyError(f"{min(kriging)}= has no meaning with method={method!r}. Use 'predictive'.")
    if holds_several(data, variable):
        return fit_several(data, variable, request, _solve)
    if method == "likelihood" and by is None:
        _check_loadable(data, variable)
    return for_each_group(data, variable, request, _solve)


def _check_loadable(data: Any, variable: Hashable | None) -> None:
    """The likelihood loads all values before it takes its sample."""
    if isinstance(data, xr.Dataset) and dask.is_dask_collection(data):
        dataset = rows_of(as_dataset(data), variable)
        data = dataset[choose_variable(dataset, variable)]
    if isinstance(data, xr.DataArray):
        advice = f"method='likelihood' loads it whole, and the default method does not. {SMALLER}"
        check_memory("The variable", data.sizes, data.dtype.itemsize, advice)


def _solve(problem: Problem) -> Model:
    return best_family(problem) if problem.options.family == "auto" else problem.solve(problem.options)


def fit_predictive(
    data: Any, variable: Hashable | None, request: FitKeywords, kriging: Mapping[str, Any]
) -> Model:
    """The model that `krige` fits to these data with these keywords."""
    if held_variogram(data) is not None:
        raise XVariographyError("method='predictive' needs the data themselves, not their variogram.")
    request.refuse_all_but(set(_SHARED), "with method='predictive'")
    given = [
        name for name, value in request.model.items() if value is not None and value != _FAMILY.get(name)
    ]
    if unused := given + [name for name in ("model", "window") if kriging.get(name) is not None]:
        raise XVariographyError(f"{unused[0]}= has no meaning with method='predictive'. Leave it out.")
    shared = {name: getattr(request, name) for name in _SHARED if getattr(request, name) is not None}
    options = replace(Options.of({**shared, **kriging}), chunks=None, block=None, trend=False)
    source = source_for(data, variable, options)
    plan = make_plan(source, own_target(source), options, purpose=Purpose(skip_own=True))
    for box in boxes(source.layout, _MOST_CELLS):
        part = source.select({dim: np.arange(run.start, run.stop) for dim, run in box.items()})
        part = part.with_values(np.asarray(part.array.data))
        if np.count_nonzero(~np.isnan(part.values)) > 1:
            return _scored(_with_ranges(plan.model, part, options), part, plan)
    return plan.model


def _with_ranges(model: Model, source: Source, options: Options) -> Model:
    """The model, carrying how far the field's correlation reaches. None stands for beyond the longest lag."""
    rough = describing_model(source.observations, dask.compute(*drift_columns(options.drift, source, source)))
    if rough is None or rough.report is None:
        return model
    flat, unseen = rough._lower(source.layout.axes), rough.report.no_sill
    ranges = {axis.name: None if axis.name in unseen else practical_range(flat, axis) for axis in flat.axes}
    return model._attach("predictive", "", ranges=ranges)


def _scored(model: Model, source: Source, plan: Plan) -> Model:
    """The model, carrying its error on some values that are left out one at a time."""
    mask = some_valid(source.values, _SCORED)
    prediction = predict(plan.on(source, own_target(source), mask))
    results, observed = read_off(prediction.select(mask), plan.options), source.values[mask]
    errors = results["estimate"] - observed
    if prediction.circle:
        errors = nearest_turn(errors, 0.0, prediction.circle[1])
    if not len(errors := errors[~np.isnan(errors)]):
        return model
    rmse = float(np.sqrt(np.mean(np.square(errors, dtype=np.float64))))
    units = source.array.attrs.get("units")
    summary = f"RMSE {amount(rmse, units)} on {len(errors):,} values, each left out alone"
    return model._attach("held_out", summary, rmse=rmse, count=len(errors))
