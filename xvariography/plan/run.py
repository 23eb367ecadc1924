"""Carrying out a plan: krige, calibrate, and add back what was taken out. Nothing is decided here."""

from dataclasses import replace
from functools import partial

import numpy as np

from xvariography.automatic.record.blend import blended, with_record
from xvariography.distribution.circle import direction
from xvariography.distribution.stored import Distribution
from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.engine.core.method import Method
from xvariography.engine.graph.mapper import chunked_like
from xvariography.engine.graph.run import krige_arrays
from xvariography.plan.plan import Plan
from xvariography.plan.prediction import Prediction
from xvariography.plan.reading.request import at_nodes
from xvariography.plan.stages.blocks import block_errors, nodes_for, over_nodes
from xvariography.plan.stages.positions import over_positions, position_errors
from xvariography.plan.stages.repeats import with_disagreement
from xvariography.plan.stages.transforms import with_terms
from xvariography.transforms.scales import Identity
from xvariography.windows.blend import krige_windows

_LEAST_LEFT = 0.25  # of a variance, once that of the measurement error is taken out of it


def predict(plan: Plan, alone: Kriged | None = None) -> Prediction:
    """The distributions at the plan's targets.

    `alone` is the first field, each target kriged from its own neighbours with the plan's covariance, if
    the caller has that already. It spares the work where no stage kriges in another way.
    """
    if not plan.left_out["nodes"]:
        return _through_nodes(plan)
    otherwise = plan.sharing or plan.applied.tame or plan.applied.circle or not plan.left_out["windows"]
    if alone is None or otherwise or position_errors(plan.target):
        return _from_fields(plan, _fields(plan))
    return _from_fields(plan, [alone])


def _through_nodes(plan: Plan) -> Prediction:
    """Nodes are predicted as points. Plain block kriging tells how much of their errors averages out."""
    request, nodes = plan.request, nodes_for(plan.request, plan.model)
    points = replace(plan, request=at_nodes(request, plan.target, plan.options, nodes), chunks="auto")
    fields, (known,) = _fields(points), plan.fields
    prediction = _from_fields(points, fields)

    def krige(wanted: Wanted, method: Method) -> Kriged:
        uncalibrated = Distribution(chosen=plan.applied.chosen)
        plain = replace(plan, request=replace(request, method=method), applied=uncalibrated)
        return by_lags(plain, known, wanted)

    blocks, errors = block_errors(krige, request.wanted, request.method), fields[0].standard_error
    if prediction.of_terms is not None and (temporal := plan.inverse.temporal):
        chunks = getattr(blocks.estimate, "chunks", None)
        further = temporal.block_variance(request.wanted, request.method.areas, chunks)
        blocks = blocks._replace(standard_error=np.sqrt(blocks.standard_error**2 + further))
        errors = np.sqrt(errors**2 + prediction.of_terms * prediction.kriged.standard_error**2)
        means = over_nodes(prediction, errors, nodes, points.request.wanted.mask, blocks)
        return replace(means, of_terms=further / np.maximum(blocks.standard_error**2, 1e-300))
    return over_nodes(prediction, errors, nodes, points.request.wanted.mask, blocks)


def _fields(plan: Plan) -> list[Kriged]:
    errors = position_errors(plan.target)
    return [
        over_positions(partial(by_lags, plan, known), plan.request.wanted, errors) for known in plan.fields
    ]


def _from_fields(plan: Plan, fields: list[Kriged]) -> Prediction:
    source, wanted, applied, family = plan.source, plan.request.wanted, plan.applied, plan.family
    kriged, share = calibrated(applied, fields), None
    if plan.record:
        kriged = _with_record(plan, kriged, plan.fields[0])
    if plan.request.wanted_mean is not None:
        level = chunked_like(plan.latent.level(plan.request.wanted_mean), kriged.estimate)
        kriged = kriged._replace(estimate=kriged.estimate + level)
    if temporal := plan.inverse.temporal:
        terms = temporal.at(wanted, getattr(kriged.estimate, "chunks", None))
        kriged = with_terms(kriged, terms, temporal.widening)
        if np.ndim(terms.variance):
            share = terms.variance / np.maximum(kriged.standard_error**2, 1e-300)
    # A plain model takes the mean of repeats for the field there, unless a gap among them is to be filled.
    if not applied.circle and (Distribution.of(plan.model) or wanted.layout is source.layout):
        kriged = with_disagreement(kriged, source, wanted, family.scale)
    return Prediction(kriged, family, family.scale.rows(wanted.layout), applied.circle, share)


def by_lags(plan: Plan, known: Known, wanted: Wanted) -> Kriged:
    """One field as the engine kriges it, with the covariance or with that of each window."""
    method = replace(plan.method, tame=plan.applied.tame, sharing=plan.sharing)
    if plan.local and not plan.left_out["windows"]:
        return krige_windows(known, wanted, plan.local, method, plan.chunks)
    return krige_arrays(known, wanted, plan.covariance._lower(known.layout.axes), method, plan.chunks)


def calibrated(applied: Distribution, fields: list[Kriged]) -> Kriged:
    """The kriged fields as one, with the variance that held-out values called for."""
    kriged, calibration, local = fields[0], applied.calibration, applied.calibration.local
    if applied.circle:
        angle, variance = direction(
            kriged.estimate, fields[1].estimate, kriged.standard_error**2, applied.circle[1]
        )
        roughness = local and (kriged.roughness + fields[1].roughness) / 2
        kriged = Kriged(angle, np.sqrt(variance), kriged.flag, roughness=roughness)
    if applied.tracks:
        kriged = kriged._replace(standard_error=np.sqrt(applied.tracks.widened(kriged.standard_error**2)))
    if not (local or calibration.lean or calibration.doubt):
        return kriged
    scale = applied.chosen.scale if applied.chosen else Identity()
    estimate, factor = calibration.stated(scale, kriged.estimate, kriged.standard_error**2, kriged.roughness)
    error = kriged.standard_error * np.sqrt(factor)
    if applied.circle:  # No error is larger than that of a guess.
        error = np.minimum(error, applied.circle[1] / np.sqrt(12))
    multiplier = None if kriged.multiplier is None else kriged.multiplier * factor
    return Kriged(estimate, error, kriged.flag, multiplier)


def as_read(kriged: Kriged, known: Known) -> Kriged:
    """With the error of a reading, which is what a record predicts: the field's, and a usual instrument's."""
    if known.noise is None:
        return kriged
    error = np.sqrt(kriged.standard_error**2 + np.nanmean(known.noise))
    return kriged._replace(standard_error=error.astype(kriged.standard_error.dtype))


def _with_record(plan: Plan, kriged: Kriged, known: Known) -> Kriged:
    assert plan.record is not None
    reading = as_read(kriged, known)
    if plan.held_out is None:
        blend = with_record(reading, known, plan.request.wanted.layout, plan.record, plan.applied.tame)
    else:
        blend = blended(reading, plan.held_out, plan.record)
    if known.noise is None:
        return blend
    least = _LEAST_LEFT * np.minimum(blend.standard_error, kriged.standard_error) ** 2
    error = np.sqrt(np.maximum(blend.standard_error**2 - np.nanmean(known.noise), least))
    untouched = blend.standard_error == reading.standard_error
    return blend._replace(standard_error=np.where(untouched, kriged.standard_error, error))
