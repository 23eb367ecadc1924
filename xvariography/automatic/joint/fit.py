"""The automatic model of several variables, by the logarithmic score of held-out values.

The primary variable's own model gives the parts. Their matrices are fitted to predict the primary with the
help of the others, and each of the others too, which pins down their own variances. A secondary variable
stays only if it improves the primary's score in folds that the fit has not seen.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from xvariography.automatic.findings import Findings, likelier
from xvariography.automatic.joint.basis import Basis
from xvariography.automatic.joint.scales import choose_scale, rescaled
from xvariography.automatic.joint.score import Fit, Score
from xvariography.automatic.joint.sets import Around, joint_sets
from xvariography.automatic.model import fit_covariance
from xvariography.automatic.sample import Sample
from xvariography.automatic.start import first_guess
from xvariography.distribution.learning import Trials
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import DEFAULT_NEIGHBORS
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.fitting.parts import joined, split, stretched
from xvariography.geometry.observations import Layout, Observations
from xvariography.holdout.calibration import variance_factor
from xvariography.holdout.cells import Held, held_out_setup, run_trials
from xvariography.holdout.excerpts import checked_count, excerpts, overviews
from xvariography.holdout.sets import Holdouts
from xvariography.io.read.source import Source
from xvariography.models.base import Model
from xvariography.models.coregionalized import Coregionalized
from xvariography.secondary.variables import compressed, with_usage

_MOST_TRIALS = 6_000
_FEW_PARTS = 3  # so few leave no room for the other variables' scales, so shorter and longer ones are added
_ENOUGH = 100  # values for a secondary variable to get a model of its own
_MOST_TRUST = 20.0
_SHRINKAGES = (0.1, 0.5, 4.0, 30.0)
_WORTH_COKRIGING = 2.0  # the gain in validated score that chance seldom gives
_NEGLIGIBLE = 0.3  # the loss of score for which a part is dropped


class _Validated(NamedTuple):
    fit: Fit
    shrinkage: float
    value: float  # the primary's score in folds that were not fitted to
    standardized: np.ndarray  # and its errors there


@dataclass(frozen=True, eq=False)
class Joint:
    """A fitted model with its secondary variables. `widening` is as from `fit_covariance`."""

    model: Coregionalized
    sample: Sample
    secondary: list[Observations]
    widening: float

    def trials(self, parts: list[Known], count: int, factors: list[float]) -> list[Trials]:
        """As `run_trials`, by cokriging. The variance of the first fields is `factors` times the model's."""
        layout, around = self.sample.source.layout, Around(self.sample, self.secondary)
        setup = held_out_setup(layout, self.model, secondary=[other.layout for other in self.secondary])

        def neighbors(held: Held) -> list[Neighbors]:
            return around.neighbors(Holdouts.of(setup, [held]), setup.model, DEFAULT_NEIGHBORS)

        # The estimate of a last field of zeros is the secondary variables' share, which all fields need.
        parts = [replace(part, draws=(*part.draws, np.zeros((1,) * len(layout.dims)))) for part in parts]
        *fields, share = run_trials(setup, parts, min(count, _MOST_TRIALS), neighbors)
        pairs = zip(fields, factors + [0.0] * len(fields), strict=False)
        return [replace(own, kriged=own.kriged + np.sqrt(factor) * share.kriged) for own, factor in pairs]


def coregionalized(
    sample: Sample, known: list[Known], alone: Model, widening: float, findings: Findings
) -> tuple[Model, Joint | None]:
    """The model of the sample's parts `known` with its secondary variables, and more on it if any helps.

    `alone` and `widening` are from `fit_covariance`. Without help, the model stays that one.
    """
    source, axes, parts = sample.source, sample.source.layout.axes, split(alone)
    if not source.secondary:
        return alone, None
    if few := len(parts) <= _FEW_PARTS:
        for own, factor in product(list(filter(None, parts)), (0.25, 4.0)):
            parts.setdefault(stretched(own, factor), 0.0)
    for other in source.secondary:
        for part in _own_parts(other, source.layout):
            parts.setdefault(part, 0.0)
    basis, around = Basis(list(parts), axes), Around(sample, [s.observations for s in source.secondary])
    sets, noise = joint_sets(around, known, alone, basis.model)
    parts[None] += noise
    scales = {number: choose_scale(sets, number) for number in range(1, len(sets.neighbors))}
    count, variances = checked_count(known), np.array(list(parts.values()))
    # The primary's own variances have seen more values than the sets hold, but few parts are only a start.
    trust, distinct = 0.0 if few else min(count / len(sets.folds), _MOST_TRUST), min(count, len(sets.folds))
    score = Score(rescaled(sets, scales), basis, variances, trust, distinct)
    best = _select(score, [0, *(number for number, scale in scales.items() if scale.factor)])
    without = _validated(score, score.start([0]))
    findings["secondary"] = likelier((without.value - best.value) / distinct)
    best = best if best.value < without.value - _WORTH_COKRIGING else without
    used = {source.secondary[number - 1]: scales[number] for number in best.fit.variables[1:]}
    knees = {other.name: scale.knee for other, scale in used.items() if scale.knee}
    if not used:
        return with_usage(alone, source, knees), None
    widening = 1.0 if few else widening  # the variances that are held to `alone` were not validated
    kept, matrices = _finished(score, best, noise, widening)
    factors = np.array([1.0, *(scale.factor for scale in used.values())])
    units = {source.name: None} | {other.name: other.array.attrs.get("units") for other in used}
    model = joined(units, [list(parts)[number] for number in kept], matrices / np.outer(factors, factors))
    secondary = [Observations(compressed(o.values, scale.knee), o.layout) for o, scale in used.items()]
    optimism = np.exp(2 * max(best.value - best.fit.primary, 0.0) / distinct)
    return with_usage(model, source, knees), Joint(model, sample, secondary, float(widening * optimism))


def _select(score: Score, variables: list[int]) -> _Validated:
    """Fit all the variables, and then drop the least useful one for as long as it is not missed."""
    best = _validated(score, score.start(variables))
    while len(best.fit.variables) > 2:
        rivals = [score.without(best.fit, variable) for variable in best.fit.variables[1:]]
        rival = _validated(score, min(rivals, key=lambda fit: fit.primary))
        if rival.value > best.value:
            break
        best = rival
    return best


def _validated(score: Score, start: Fit) -> _Validated:
    """A fit, with the shrinkage that predicts best."""
    fit = score.descend(start, _SHRINKAGES[0])
    best = _Validated(fit, _SHRINKAGES[0], *score.validate(fit, _SHRINKAGES[0]))
    for shrinkage in _SHRINKAGES[1:] if len(fit.variables) > 1 else ():
        fit = score.descend(fit, shrinkage)
        rival = _Validated(fit, shrinkage, *score.validate(fit, shrinkage))
        if rival.value > best.value:
            break
        best = rival
    return best


def _finished(score: Score, best: _Validated, noise: float, widening: float) -> tuple[list[int], np.ndarray]:
    """The parts that matter, and their matrices: scaled to cover 95%, and less the measurement noise."""
    losses = score.losses(best.fit)
    kept = sorted({0, 1 + int(np.argmax(losses[1:])), *np.flatnonzero(losses > _NEGLIGIBLE).tolist()})
    matrices = widening * variance_factor(best.standardized, score.weight) * best.fit.matrices[kept]
    unshared = 1 / np.linalg.inv(matrices[0])[0, 0]  # taking more from the nugget would make it invalid
    matrices[0, 0, 0] -= min(noise, 0.999 * unshared)
    return kept, matrices


def _own_parts(other: Source, primary: Layout) -> list[Model | None]:
    """The parts of a secondary variable's own model, if it has sites of its own and values enough.

    A fine grid shows scales that sparse gauges cannot, and its bias has a range of its own.
    """
    layout, names = other.layout, primary.axes[0].coordinates
    if all(np.isin(layout.coordinates[name], primary.coordinates[name]).all() for name in names):
        return []
    setup = held_out_setup(layout, first_guess(layout), 1)
    whole = Known(layout, other.values, drift=(np.ones((1,) * len(layout.dims)),))
    known = excerpts(whole, setup.arrangement)
    values = np.concatenate([np.empty(0), *(part.values[~np.isnan(part.values)] for part in known)])
    if max((part.most_valid() for part in known), default=0) < _ENOUGH or not np.ptp(values):
        return []
    return list(split(fit_covariance(layout, known, overviews(whole, setup.arrangement)).model))
