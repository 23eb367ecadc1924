"""The automatic model: a covariance, and the distribution of its errors, both from held-out values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xvariography.automatic.findings import Findings, change, likelier, with_findings
from xvariography.automatic.joint.fit import coregionalized
from xvariography.automatic.model import fit_covariance
from xvariography.automatic.sample import Sample, read_sample
from xvariography.automatic.scales import Latent, best_scale, candidate_scales, on_scale, scores_of
from xvariography.automatic.sharing import sharing_for, with_sharing
from xvariography.automatic.tracks import offset_variance
from xvariography.automatic.voids import doubt_for
from xvariography.distribution.circle import direction, nearest_turn
from xvariography.distribution.learning import Trials
from xvariography.distribution.limits import infer_limits, piles_up
from xvariography.distribution.predictive import NO_LIMITS, Family, Limits
from xvariography.distribution.stored import ChosenScale, Distribution, Tracks
from xvariography.engine.core.arrays import Known
from xvariography.holdout.calibration import calibrate, stated
from xvariography.holdout.cells import held_out_setup, run_trials
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.runtime.memory import remembering
from xvariography.runtime.threads import single_threaded
from xvariography.transforms.scales import Identity, NormalScores, Scale

_TRIALS = 8_000  # held-out values, or twice as many as there are values


@dataclass(frozen=True, eq=False)
class Brief:
    """What a plan asks of the fit.

    Attributes
    ----------
    limits, transform, scale
        Those that the user gave, and the function of that transform.
    residuals
        Whether a known mean, cycles or trends are taken out of the values.
    scales, turn, tiles
        The names of the scales to try, the full turn of directions, and whether to try tiles.
    """

    limits: Limits | None
    transform: str | None
    scale: Scale | None
    residuals: bool
    scales: tuple[str, ...]
    turn: float | None
    tiles: bool


def automatic_model(source: Source, known: Known, mean: Any, brief: Brief) -> Model:
    """The model for a source as it was read. It is the same for any chunking and input order.

    `known` is what the options make of the source, and `mean` its known mean or None.
    """
    with single_threaded(), remembering():
        whole = read_sample(source, known, mean)
        sample, start = _inspected(whole, brief)
        findings: Findings = {}
        model, learned = _learned(sample, start, brief, findings)
        model = learned.attached_to(model)._attach("predictive", "")
        if brief.tiles:
            parts = [fields[0] for fields in whole.fields(Latent(learned.chosen))]
            model = with_sharing(model, sharing_for(model, parts, findings))
        return with_findings(model, findings)


def _inspected(sample: Sample, brief: Brief) -> tuple[Sample, Distribution]:
    """The sample without its wild values, and what the values show before any model is fitted."""
    if brief.turn:
        return sample, Distribution(circle=(-brief.turn / 2 if sample.values.min() < 0 else 0.0, brief.turn))
    sample = sample.without_wild(NO_LIMITS if brief.residuals or brief.scale else _limits(sample, brief))
    limits = _limits(sample, brief)
    dry_spells = piles_up(sample.values, limits[0])
    return sample, Distribution(limits, brief.transform, dry_spells=dry_spells, tame=sample.tame)


def _limits(sample: Sample, brief: Brief) -> Limits:
    """Normal scores keep within the data's range by themselves, so no limits are inferred for them."""
    if brief.limits or isinstance(brief.scale, NormalScores):
        return brief.limits or NO_LIMITS
    return infer_limits(sample.values, sample.source.name, sample.source.array.attrs)


def _candidates(sample: Sample, limits: Limits, brief: Brief) -> list[ChosenScale]:
    """The scales to try. They start at the data's own lower limit, even if the user's lies further down."""
    own = _limits(sample, replace(brief, limits=None)) if brief.limits else limits
    found = candidate_scales(sample.values, (max(limits[0], own[0]), limits[1]))
    found = [candidate for candidate in found if candidate.name in brief.scales]
    if sample.means[0] is None:
        return found

    def about_mean(candidate: ChosenScale) -> ChosenScale:
        left = [
            on_scale(candidate, z) - on_scale(candidate, m)
            for z, m in zip(sample.raw, sample.means, strict=True)
        ]
        return replace(candidate, spread=float(np.nanvar(np.concatenate(left, axis=None))))

    return [] if sample.tame else list(map(about_mean, found))  # A tame range of residuals fits no scale.


def _learned(
    sample: Sample, start: Distribution, brief: Brief, findings: Findings
) -> tuple[Model, Distribution]:
    """Fit one covariance, try it on held-out values, and calibrate it by their errors.

    It serves all candidate scales, but for a factor, and is fitted on the first of them. It also serves both
    components of a direction, so that turning all directions only turns the result.
    """
    layout, circle = sample.source.layout, start.circle
    offsets = 0.0 if circle else offset_variance(sample.parts[0])
    candidates = _candidates(sample, start.limits, brief) if brief.scales and not offsets else []
    latent = Latent(candidates[0] if candidates else None, circle)
    fields = sample.fields(latent)
    fitted_to = [field for own in fields for field in own]
    views = sample.coarse(latent)
    model, widening, held = fit_covariance(layout, fitted_to, views, jumps=bool(offsets))
    if not widening:
        return model, start

    # A residual or a rank tells neither the level of a value nor how near it is to a limit.
    by_level = not (offsets or circle or brief.residuals or isinstance(brief.scale, NormalScores))
    family = Family(brief.scale or Identity(), start.limits) if by_level else Family()
    parts = _with_draws(sample, fields, candidates)
    values = sum(int(np.count_nonzero(~np.isnan(part.values))) for part in parts)
    count = min(2 * values, 2 * _TRIALS if start.dry_spells else _TRIALS)  # Dry days teach little.
    reusable = held and not (start.dry_spells or circle or offsets)
    trials = run_trials(held_out_setup(layout, model), parts, held if held and reusable else count)
    squares = [each.mean_square for each in trials[: 1 + len(candidates)]]
    factors = [square / squares[min(len(candidates), 1)] for square in squares]

    doubt = doubt_for(model, [*views, *fitted_to][0])
    model, joint = coregionalized(sample, fitted_to, model, widening, findings)
    if joint:
        trials, widening = joint.trials(parts, count, factors), joint.widening
    if offsets:  # Held-out values lie on tracks, and tell little of the errors between them.
        return model, replace(start, tracks=Tracks(offsets, float(np.quantile(trials[0].variance, 0.25))))
    if circle:  # The covariance gets the size that suits the angles, which is not quite their components'.
        trials = [_of_angles(trials[0], trials[1], circle[1])]
        factors = [widening * trials[0].mean_square]

    mean = trials[-1].observed if candidates and brief.residuals else None
    trials = [each.rescaled(factor) for each, factor in zip(trials, factors, strict=False)]
    # A scale that the user chose has no linear estimate to keep the total of.
    linear = trials[0].kriged if by_level and not brief.scale else None
    calibration, gain = calibrate(trials[0], family, widening, by_level, linear)
    learned, rivals, gains = replace(start, calibration=replace(calibration, doubt=doubt)), [], []
    for candidate, tried, factor in zip(candidates, trials[1:], factors[1:], strict=True):
        on_its_scale = Family(candidate.scale, start.limits) if by_level else family
        calibration, own_gain = calibrate(tried, on_its_scale, widening, by_level, linear)
        rivals.append(
            replace(candidate, factor=factor / factors[0], calibration=replace(calibration, doubt=doubt))
        )
        gains.append(own_gain)
    if rivals:
        winner, findings["scale"] = _chosen(trials, learned, rivals, mean)
        if winner is not None:
            learned, gain = replace(learned, chosen=rivals[winner]), gains[winner]
    findings["calibration"] = likelier(gain)
    return model._scaled(factors[0]), learned


def _chosen(
    trials: list[Trials], own: Distribution, rivals: list[ChosenScale], mean: Any
) -> tuple[int | None, str]:
    """The number of the rival that beats the data's own scale, if one does, and the scores of the best."""
    observed, scores = trials[0].observed + (0.0 if mean is None else mean), []
    for tried, rival in zip(trials, [None, *rivals], strict=True):
        calibration = (rival or own).calibration
        level = 0.0 if mean is None else Latent(rival).level(mean)
        family = calibration.family(rival.scale if rival else Identity(), own.limits)
        scores.append(scores_of(stated(tried, calibration, family, level), observed))
    ratios = np.array(scores[1:]) / scores[0]
    best, enough = best_scale(ratios, trials[0].size)
    crps, rmse = map(change, ratios[best])
    finding = f"CRPS {crps} and RMSE {rmse} of held-out values on a {rivals[best].name} scale"
    return best if enough else None, finding


def _with_draws(sample: Sample, fields: list[list[Known]], candidates: list[ChosenScale]) -> list[Known]:
    """Parts that carry all that is tried with the same weights.

    That is the cosines and then the sines. Or it is the values, the same on each scale, and any known mean.
    """
    if not candidates:
        return [replace(first, draws=tuple(other.values for other in others)) for first, *others in fields]
    scaled, parts = [sample.fields(Latent(candidate)) for candidate in candidates], []
    for number, (part, mean) in enumerate(zip(sample.parts, sample.means, strict=True)):
        draws = [each[number][0].values for each in scaled] + ([] if mean is None else [mean])
        parts.append(replace(part, noise=fields[number][0].noise, draws=tuple(draws)))
    return parts


def _of_angles(cosines: Trials, sines: Trials, turn: float) -> Trials:
    angle, variance = direction(cosines.kriged, sines.kriged, cosines.variance, turn)
    observed = nearest_turn(direction(cosines.observed, sines.observed, 0.0, turn)[0], angle, turn)
    return Trials(observed, angle, variance, (cosines.roughness + sines.roughness) / 2, cosines.size)
