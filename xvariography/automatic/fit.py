"""The automatic model: a covariance, and the distribution of its errors, both from held-out values."""

from dataclasses import replace

import numpy as np

from xvariography.automatic.joint.fit import coregionalized
from xvariography.automatic.model import fit_covariance, held_out_setup
from xvariography.automatic.sample import Sample, read_sample
from xvariography.automatic.scales import (
    calibrate,
    candidate_scales,
    choose_scale,
    on_scale,
    rescaled,
)
from xvariography.automatic.sharing import sharing_for
from xvariography.automatic.tracks import offset_variance
from xvariography.distribution.circle import Circle, components, direction, nearest_turn, turn_of
from xvariography.distribution.learning import Trials
from xvariography.distribution.limits import infer_limits, piles_up, read_limits
from xvariography.distribution.predictive import NO_LIMITS, Family, Limits
from xvariography.distribution.stored import ChosenScale, Distribution, Tracks
from xvariography.engine.core.arrays import Known
from xvariography.geometry.observations import Layout
from xvariography.holdout.cells import Held
from xvariography.holdout.trials import run_trials
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.plan.options import DEFAULT_NEIGHBORS, Options
from xvariography.plan.reading.secondary import refuse_secondary
from xvariography.plan.stages.treatment import given, may_choose_scale, off_the_circle, with_sharing
from xvariography.runtime.memory import remembering
from xvariography.runtime.threads import single_threaded
from xvariography.transforms.scales import Identity, NormalScores, Scale

_RESIDUALS = ("mean", "seasonal", "detrend")  # options under which residuals are kriged
_TRIALS = 8_000  # held-out values, or twice as many as there are values


def automatic_model(source: Source, known: Known, scale: Scale | None, options: Options) -> Model:
    """The model for a source as it was read. It is the same for any chunking and input order.

    `known` is what the options make of the source, and `scale` is that of the option `transform`.
    """
    with single_threaded(), remembering():
        sample = read_sample(source, known)
        model = _for_sample(sample, scale, options)
        return with_sharing(model, sharing_for(model, sample.parts)) if options.may_share else model


def _for_sample(sample: Sample, scale: Scale | None, options: Options) -> Model:
    source, turn = sample.source, turn_of(sample.source.array.attrs)
    if turn and not off_the_circle(options):
        refuse_secondary(source, "The automatic model of directions")
        return _for_directions(
            source.layout, sample.parts, (-turn / 2 if sample.values.min() < 0 else 0.0, turn)
        )
    as_read = not given(options, (*_RESIDUALS, "transform"))
    sample = sample.without_wild(_limits(source, sample, scale, options) if as_read else NO_LIMITS)
    limits = _limits(source, sample, scale, options)
    dry_spells = piles_up(sample.values, limits[0])
    start = Distribution(limits, options.transform or None, dry_spells=dry_spells, tame=sample.tame)
    if offsets := offset_variance(sample.parts[0]):
        return _for_tracks(sample, start, offsets)
    if given(options, _RESIDUALS) or isinstance(scale, NormalScores):
        return _for_residuals(sample, start)
    candidates = candidate_scales(sample.values, limits) if may_choose_scale(options) else []
    return _for_values(sample, start, scale or Identity(), candidates)


def _limits(source: Source, sample: Sample, scale: Scale | None, options: Options) -> Limits:
    if isinstance(scale, NormalScores):  # They keep within the data's range by themselves.
        return read_limits(options.limits) or NO_LIMITS
    return read_limits(options.limits) or infer_limits(sample.values, source.name, source.array.attrs)


def _trials(
    layout: Layout, model: Model, parts: list[Known], held: list[Held] | None = None, dry: float | None = None
) -> list[Trials]:
    cells = held if held and dry is None else _trial_count(parts, dry)
    return run_trials(held_out_setup(layout, model, DEFAULT_NEIGHBORS), parts, cells, dry)


def _trial_count(parts: list[Known], dry: float | None = None) -> int:
    count = 2 * sum(int(np.count_nonzero(~np.isnan(part.values))) for part in parts)
    return min(count, _TRIALS if dry is None else 2 * _TRIALS)  # Dry days teach little.


def _for_values(sample: Sample, start: Distribution, scale: Scale, candidates: list[ChosenScale]) -> Model:
    """One covariance serves all candidate scales, but for a factor. It is fitted on the first of them."""
    layout, parts, first = sample.source.layout, sample.parts, candidates[0] if candidates else None
    on_first = [replace(part, values=on_scale(first, part.values)) for part in parts]
    model, widening, held = fit_covariance(layout, on_first)
    if not widening:
        return start.attached_to(model)
    parts = [replace(part, draws=tuple(on_scale(own, part.values) for own in candidates)) for part in parts]
    dry = float(scale.limit(start.limits[0], 0)) if start.dry_spells else None
    own, *others = _trials(layout, model, parts, held, dry)
    factors = [trials.mean_square / others[0].mean_square for trials in (own, *others)] if others else [1.0]
    model, joint = coregionalized(sample, on_first, model, widening)
    if joint:
        (own, *others), widening = joint.trials(parts, _trial_count(parts, dry), dry, factors), joint.widening
    own = rescaled(own, factors[0])
    calibration = calibrate(own, Family(scale, start.limits), widening)
    rivals = []
    for candidate, trials, factor in zip(candidates, others, factors[1:], strict=True):
        learned = calibrate(rescaled(trials, factor), Family(candidate.scale, start.limits), widening)
        rivals.append(
            (rescaled(trials, factor), replace(candidate, factor=factor / factors[0], calibration=learned))
        )
    chosen = choose_scale((own, calibration), rivals, start.limits) if rivals else None
    return replace(start, calibration=calibration, chosen=chosen).attached_to(model._scaled(factors[0]))


def _for_residuals(sample: Sample, start: Distribution) -> Model:
    """A residual tells neither the level of a value nor how near it is to a limit."""
    layout, parts = sample.source.layout, sample.parts
    model, widening, held = fit_covariance(layout, parts)
    if not widening:
        return start.attached_to(model)
    model, joint = coregionalized(sample, parts, model, widening)
    [trials] = (
        joint.trials(parts, _trial_count(parts), None, [1.0])
        if joint
        else _trials(layout, model, parts, held)
    )
    calibration = calibrate(trials, Family(), joint.widening if joint else widening, False)
    return replace(start, calibration=calibration).attached_to(model)


def _for_tracks(sample: Sample, start: Distribution, offsets: float) -> Model:
    """Held-out values lie on tracks, and tell little about the errors between them. So those stay normal."""
    layout, parts = sample.source.layout, sample.parts
    model, joint = coregionalized(sample, parts, *fit_covariance(layout, parts, jumps=True)[:2])
    [trials] = (
        joint.trials(parts, _trial_count(parts), None, [1.0]) if joint else _trials(layout, model, parts)
    )
    on_track = float(np.quantile(trials.variance, 0.25))
    return replace(start, tracks=Tracks(offsets, on_track)).attached_to(model)


def _for_directions(layout: Layout, parts: list[Known], circle: Circle) -> Model:
    """Cosines and sines share one covariance, so that turning all directions only turns the result."""
    turn = circle[1]
    pairs = [(part, *components(part.values, turn)) for part in parts]
    model, widening, _ = fit_covariance(
        layout, [replace(part, values=own) for part, *both in pairs for own in both]
    )
    distribution = Distribution(circle=circle)
    if widening:
        x, y = _trials(layout, model, [replace(part, values=cos, draws=(sin,)) for part, cos, sin in pairs])
        angle, variance = direction(x.kriged, y.kriged, x.variance, turn)
        observed = nearest_turn(direction(x.observed, y.observed, 0.0, turn)[0], angle, turn)
        trials = Trials(observed, angle, variance, (x.roughness + y.roughness) / 2, x.size)
        # The covariance gets the size that suits the angles, which is not quite that of their components.
        factor = widening * trials.mean_square
        calibration = calibrate(rescaled(trials, factor), Family(), widening, False)
        model, distribution = model._scaled(factor), replace(distribution, calibration=calibration)
    return distribution.attached_to(model)
