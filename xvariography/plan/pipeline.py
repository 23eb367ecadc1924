"""The steps of an estimate: transform, fit, krige, and transform back."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xvariography.automatic.fit import automatic_model
from xvariography.automatic.record.blend import blended, with_record
from xvariography.automatic.record.learn import learn_record
from xvariography.automatic.record.scope import preparation, record_for, suits_record
from xvariography.automatic.record.stored import Record
from xvariography.automatic.record.stretches import Estimates
from xvariography.bases.carried import drift_names, with_drift
from xvariography.distribution.stored import Distribution
from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.engine.graph.chunking import ChunksLike
from xvariography.engine.graph.mapper import chunked_like
from xvariography.engine.graph.run import krige_arrays
from xvariography.geometry.axes import barrier_digest
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target, own_target
from xvariography.models.base import Model
from xvariography.plan.options import Options
from xvariography.plan.prediction import Prediction
from xvariography.plan.reading.checks import check_mean, check_treatment, refuse_class_codes, within_limits
from xvariography.plan.reading.request import Request, chunks_for, read_request
from xvariography.plan.rehearsal import rehearse_beside
from xvariography.plan.stages.dry import dried
from xvariography.plan.stages.overconfidence import checked
from xvariography.plan.stages.positions import over_positions, position_errors
from xvariography.plan.stages.repeats import with_disagreement
from xvariography.plan.stages.transforms import Inverse, transformed
from xvariography.plan.stages.treatment import Treatment, transform_for
from xvariography.runtime.progress import progress_bar
from xvariography.secondary.variables import cokriged, in_order
from xvariography.windows.blend import krige_windows
from xvariography.windows.models import LocalModels, local_models


@dataclass(frozen=True, eq=False)
class Fitted:
    """What was learned from a whole source. Cross-validation uses it again for every fold.

    In cross-validation, `held_out` has the record's estimates of the source's own values, made without them.
    """

    model: Model
    treatment: Treatment
    local: LocalModels | None
    inverse: Inverse
    record: Record | None = None
    held_out: Estimates | None = None


def fit_source(source: Source, options: Options, *, new_sites: bool = False) -> Fitted:
    """All that `estimate_field` would fit, in memory. For `new_sites` alone, no record is needed."""
    source, options = within_limits(source, options), replace(options, transform=transform_for(options))
    kriged, inverse = transformed(source, options)
    request = read_request(kriged, own_target(kriged), options)
    fitted = fit_known(source, kriged, request.known, inverse, options)
    return fitted if new_sites else fit_record(fitted, source, request, options)


def estimate_field(
    source: Source,
    target: Target,
    options: Options,
    mask: Any = None,
    fitted: Fitted | None = None,
    hidden: Any = None,
    *,
    skip_secondary: bool = False,
) -> Prediction:
    """The distributions at the target's cells where `mask` is true. `results.read_off` makes numbers of them.

    `hidden` is for leaving values out one by one, with the source's own cells as the target. No value then
    has a part in its own estimate, and the transforms do not see those where `hidden` is true. With
    `skip_secondary`, the secondary values at its position have none either.
    """
    source, options = within_limits(source, options), replace(options, transform=transform_for(options))
    kriged, inverse = transformed(source, options, hidden=hidden, whole=fitted.inverse if fitted else None)
    request = read_request(kriged, target, options, mask, skip_own=hidden is not None)
    chunks = chunks_for(request, source, target, options)
    if fitted is None:
        fitted = fit_known(source, kriged, request.known, inverse, options, lazy=chunks is not None)
        fitted = fit_record(fitted, source, request, options)
        if fitted.local is None:  # Windows set the variance afresh.
            request = replace(request, known=checked(request.known, fitted.model))
    treatment, units = fitted.treatment, source.array.attrs.get("units") if inverse.scale is None else None
    request = replace(request, method=replace(request.method, skip_secondary=skip_secondary))
    knowns, errors = _fields(request, source, fitted), position_errors(target)
    fields = [_krige(known, request, fitted, chunks) for known in knowns]
    widened = [
        over_positions(field, partial(_krige, known, fitted=fitted, chunks=chunks), request, errors)
        for field, known in zip(fields, knowns, strict=True)
    ]
    calibrated = _with_record(treatment.calibrated(widened), knowns[0], request, fitted)
    plain, final = inverse.with_terms(target, mask, fields[0], calibrated)
    family = treatment.family(inverse.scale)
    # A plain model takes the mean of repeats for the field there, unless a gap among them is to be filled.
    if not treatment.circle and (Distribution.of(fitted.model) or target.layout is source.layout):
        final = with_disagreement(final, source, request.wanted, family.scale)
    if treatment.dry_spells:
        final = dried(final, family, source, target, skip_own=hidden is not None)
    maps = {} if fitted.local is None else fitted.local.maps(kriged, units)
    return Prediction(
        final, plain, family, family.scale.rows(target.layout), treatment.circle, fitted.model, maps
    )


def fit_known(
    source: Source, kriged: Source, known: Known, inverse: Inverse, options: Options, *, lazy: bool = False
) -> Fitted:
    """The given model or the automatic one. `kriged` and `known` are what the options make of the source."""
    refuse_class_codes(source)
    rehearse_beside(known.layout, automatic=options.model is None)
    check_mean(source, kriged, known.values, options)
    if (model := options.model) is None:
        with progress_bar("Fitting a model"):
            model = automatic_model(source, known, inverse.scale, options)._attach("predictive", "")
        model = with_drift(model, drift_names(options.drift, source))
    model = in_order(model, source)
    if not (model.axes and model.value_units):
        model = model._bind(source.layout.axes, kriged.array.attrs.get("units"), model.report)
    model = model._needing(barrier_digest(source.layout.axes))
    treatment = Treatment.of(model, options)
    # Windows follow the field with models of their own. Overfitted cycles leave a false calm in places.
    if options.window is not None or (inverse.temporal and inverse.temporal.overfitted):
        treatment = treatment.stationary()
    check_treatment(source, treatment, options)
    if options.window is None:
        return Fitted(model, treatment, None, inverse)
    local = local_models(known, model, options.window, treatment.sharing is not None)
    return Fitted(model, treatment, local if lazy else local.computed(), inverse)


def fit_record(fitted: Fitted, source: Source, request: Request, options: Options) -> Fitted:
    """The fit with its record: that of the given model, or one that is learned if the request can use it."""
    model, treatment = fitted.model, fitted.treatment
    if options.model is None and suits_record(options, treatment, request):

        def krige(known: Known, mask: np.ndarray) -> Kriged:
            own = Request(known, Wanted(known.layout, mask, known.drift), request.method)
            return treatment.calibrated([_krige(known, own, fitted, None)])

        (known,) = _fields(request, source, fitted)
        with progress_bar("Learning from the record"):
            model = learn_record(model, known, krige, treatment, preparation(options, treatment))
    return replace(fitted, model=model, record=record_for(model, options, treatment, request))


def _fields(request: Request, source: Source, fitted: Fitted) -> list[Known]:
    """What is kriged, with the secondary variables that the model uses."""
    return fitted.treatment.fields(cokriged(request.known, source, fitted.model, request.method.neighborhood))


def _with_record(kriged: Kriged, known: Known, request: Request, fitted: Fitted) -> Kriged:
    if fitted.record is None:
        return kriged
    # The record describes the values less their known mean, and `_krige` has added that back.
    mean = 0.0 if request.mean is None else chunked_like(request.mean, kriged.estimate)
    kriged = kriged._replace(estimate=kriged.estimate - mean)
    if fitted.held_out is None:
        kriged = with_record(kriged, known, request.wanted.layout, fitted.record, fitted.treatment.tame)
    else:
        kriged = blended(kriged, fitted.held_out, fitted.record)
    return kriged._replace(estimate=kriged.estimate + mean)


def _krige(known: Known, request: Request, fitted: Fitted, chunks: ChunksLike | None) -> Kriged:
    method = fitted.treatment.method(request.method)
    if fitted.local is None:
        flat = fitted.treatment.covariance(fitted.model)._lower(known.layout.axes)
        kriged = krige_arrays(known, request.wanted, flat, method, chunks)
    else:
        kriged = krige_windows(known, request.wanted, fitted.local, method, chunks)
    if request.mean is None:
        return kriged
    return kriged._replace(estimate=kriged.estimate + chunked_like(request.mean, kriged.estimate))
