"""The automatic model as a result of its own, to inspect, save and reuse."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import dask
import numpy as np

from xvariography.bases.drift import drift_columns
from xvariography.distribution.circle import nearest_turn
from xvariography.empirical.result import held_variogram
from xvariography.errors import XVariographyError
from xvariography.fitting.least_squares.description import describing_model
from xvariography.fitting.problems.keywords import FitKeywords
from xvariography.io.read.source import Source
from xvariography.io.read.target import own_target
from xvariography.kriging.results import read_off
from xvariography.models.base import Model
from xvariography.models.display import amount
from xvariography.models.reach import practical_range
from xvariography.plan.options import Options
from xvariography.plan.pipeline import Fitted, estimate_field, fit_source
from xvariography.plan.reading.pairing import source_for
from xvariography.plan.stages.overconfidence import boxes, some_valid

_SHARED = ("axes", "neighbors", "drift", "error", "barrier")  # keywords of both `fit` and `krige`
_SCORED, _MOST_CELLS = 2_000, 2_000_000
_FAMILY = {"family": "product_sum", "order": "auto", "norm": "euclidean"}  # the defaults that are not None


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
    options = Options.of({**shared, **kriging})
    source = source_for(data, variable, options)
    fitted = fit_source(source, options)
    for box in boxes(source.layout, _MOST_CELLS):
        part = source.select({dim: np.arange(run.start, run.stop) for dim, run in box.items()})
        part = part.with_values(np.asarray(part.array.data))
        if np.count_nonzero(~np.isnan(part.values)) > 1:
            return _scored(_with_ranges(fitted.model, part, options), part, options, fitted)
    return fitted.model


def _with_ranges(model: Model, source: Source, options: Options) -> Model:
    """The model, carrying how far the field's correlation reaches. None stands for beyond the longest lag."""
    rough = describing_model(source.observations, dask.compute(*drift_columns(options.drift, source, source)))
    if rough is None or rough.report is None:
        return model
    flat, unseen = rough._lower(source.layout.axes), rough.report.no_sill
    ranges = {axis.name: None if axis.name in unseen else practical_range(flat, axis) for axis in flat.axes}
    return model._attach("predictive", "", ranges=ranges)


def _scored(model: Model, source: Source, options: Options, fitted: Fitted) -> Model:
    """The model, carrying its error on some values that are left out one at a time."""
    options, mask = replace(options, chunks=None, block=None, trend=False), some_valid(source.values, _SCORED)
    prediction = estimate_field(source, own_target(source), options, mask, fitted, hidden=np.zeros_like(mask))
    results, observed = read_off(prediction.select(mask), options), source.values[mask]
    errors = results["estimate"] - observed
    if prediction.circle:
        errors = nearest_turn(errors, 0.0, prediction.circle[1])
    if not len(errors := errors[~np.isnan(errors)]):
        return model
    rmse = float(np.sqrt(np.mean(np.square(errors, dtype=np.float64))))
    units = source.array.attrs.get("units")
    summary = f"RMSE {amount(rmse, units)} on {len(errors):,} values, each left out alone"
    return model._attach("held_out", summary, rmse=rmse, count=len(errors))
