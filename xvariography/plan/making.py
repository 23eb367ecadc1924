"""Making a plan: read the call, fit what is not given, and let the planner choose the stages."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.automatic.fit import automatic_model
from xvariography.automatic.record.learn import learn_record
from xvariography.automatic.record.stored import Record
from xvariography.automatic.scales import Latent
from xvariography.automatic.sharing import sharing_of
from xvariography.bases.carried import drift_names, with_drift
from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.errors import warn
from xvariography.geometry.axes import barrier_digest
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.models.base import Model
from xvariography.plan.options import Options, plain
from xvariography.plan.plan import Plan, read_call
from xvariography.plan.planner import Planner, Purpose
from xvariography.plan.reading.checks import check_limits, check_mean, refuse_class_codes
from xvariography.plan.reading.request import chunks_for
from xvariography.plan.rehearsal import rehearse_beside
from xvariography.plan.run import as_read, by_lags, calibrated
from xvariography.plan.stages.blocks import stepwise
from xvariography.plan.stages.overconfidence import checked
from xvariography.runtime.progress import progress_bar
from xvariography.secondary.variables import in_order
from xvariography.windows.models import local_models


def make_plan(
    source: Source, target: Target, options: Options, mask: Any = None, purpose: Purpose | None = None
) -> Plan:
    """The plan for the target's cells where `mask` is true. With no `purpose`, they are a map."""
    is_map, purpose = purpose is None, purpose or Purpose()
    kriged, request, inverse = read_call(source, target, options, purpose, mask)
    refuse_class_codes(source)
    check_mean(source, kriged, request.known_mean, options)
    rehearse_beside(source.layout, automatic=options.model is None)
    planner = Planner(options, source, request, inverse, purpose)
    model = _model(planner, kriged.array.attrs.get("units"))
    applied, left_out = planner.applied(model)
    check_limits(source, applied.limits, options)
    left_out |= {"windows": planner.no_windows(model), "nodes": planner.no_nodes(applied)}
    request = request if left_out["nodes"] else stepwise(request)
    chunks = chunks_for(request, source, target, options)
    sharing = None if left_out["tiles"] else sharing_of(model)
    plan = Plan(options, purpose, source, target, request, inverse, chunks, model, applied, left_out, sharing)
    if planner.windows:
        described = Latent(None, applied.circle).fields(request.known, request.known_mean)[0].values
        factor, tiled = applied.chosen.factor if applied.chosen else 1.0, bool(sharing)
        local = local_models(plan.fields, (described, factor), plan.covariance, planner.windows, tiled)
        plan = replace(plan, local=local.computed() if chunks is None or not is_map else local)
    if is_map and left_out["windows"]:  # Windows set the variance afresh, and held-out scores show it.
        plan = replace(plan, request=checked(request, model))
    return plan if left_out["record"] else _with_record(plan)


def _model(planner: Planner, units: str | None) -> Model:
    """The given model or the automatic one, tied to the source's axes."""
    options, source, request = planner.options, planner.source, planner.request
    if (model := options.model) is None:
        with progress_bar("Fitting a model"):
            model = automatic_model(source, request.known, request.known_mean, planner.brief())
        model = with_drift(model, drift_names(options.drift, source))
    model = in_order(model, source)
    if not (model.axes and model.value_units):
        model = model._bind(source.layout.axes, units, model.report)
    return model._needing(barrier_digest(source.layout.axes))


def _with_record(plan: Plan) -> Plan:
    """The plan with the record of its model. The automatic model learns one now, if that helps."""
    options, model, (known,) = plan.options, plan.model, plan.fields
    names = options.given("transform", "mean", "seasonal", "detrend")
    scale = {"transform": "automatic"} if plan.applied.chosen else {}
    preparation = json.dumps({name: plain(getattr(options, name)) for name in names} | scale, sort_keys=True)

    def krige(part: Known, mask: np.ndarray) -> Kriged:
        method = replace(plan.request.method, skip_own=False, skip_secondary=False)
        own = replace(plan, chunks=None, request=replace(plan.request, method=method))
        kriged = by_lags(own, part, Wanted(part.layout, mask, part.drift))
        return as_read(calibrated(plan.applied, [kriged]), part)

    if options.model is None:
        with progress_bar("Learning from the record"):
            model = learn_record(model, known, krige, plan.applied.tame, plan.family.tails, preparation)
    record = Record.of(model)
    if record is None or record.preparation == preparation:
        return replace(plan, model=model, record=record)
    warn(
        f"The model's station covariances were learned with the options {record.preparation}, but these "
        f"are {preparation}. So gaps are filled from lags alone. Give the same options, or leave out model."
    )
    reason = "it was learned from values that were prepared otherwise"
    return replace(plan, left_out={**plan.left_out, "record": reason})
