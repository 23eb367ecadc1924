"""From Gaussian realisations to values in the data's units, with the distribution that `krige` gives."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xvariography.automatic.sample import read_sample
from xvariography.automatic.scales import Latent
from xvariography.distribution.circle import Circle, turn_of, wrapped
from xvariography.distribution.limits import infer_limits
from xvariography.distribution.predictive import NO_LIMITS, Family, Predictive
from xvariography.engine.core.arrays import Known
from xvariography.engine.graph.mapper import chunked_like
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.kriging.fit import fit
from xvariography.plan.options import Options
from xvariography.plan.plan import read_call
from xvariography.plan.planner import Purpose
from xvariography.plan.prediction import Prediction
from xvariography.transforms.scales import Identity, by_value

NO_DIRECTIONS = "Directions can only be simulated conditionally. Simulate their two components instead."


def at_scores(scores: Any, prediction: Prediction) -> Any:
    """The values that have these normal scores in their targets' distributions."""
    aligned = (chunked_like(array[None], scores) for array in prediction.arrays[:3])
    return by_value(_AtScores(prediction.family, prediction.circle), scores, *aligned)


@dataclass(frozen=True)
class _AtScores:
    family: Family
    circle: Circle | None

    def __call__(self, scores: np.ndarray, *arrays: Any) -> np.ndarray:
        predictive = Predictive.at(slice(None), self.family, *arrays)
        drawn = predictive.at_score(scores.reshape(len(scores), -1)).reshape(scores.shape)
        return wrapped(drawn, self.circle) if self.circle else drawn


def in_data_units(values: Any, family: Family, layout: Layout) -> Any:
    """Realisations that are Gaussian on their scale, transformed back and cut off at the limits."""
    if isinstance(family.scale, Identity) and family.limits == NO_LIMITS:
        return values
    return by_value(partial(_cut_off, family), values, family.scale.rows(layout))


def _cut_off(family: Family, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.clip(family.scale.backward(values, rows), *family.limits)


def unconditional_options(source: Source, target: Target, options: Options) -> Options:
    """The options with a model and limits for unconditional realisations.

    The model is fitted to the variogram: the one that kriges best may have a sill far above the variance.
    """
    if turn_of(source.array.attrs) and options.transform is not False:
        raise XVariographyError(NO_DIRECTIONS)
    kriged, request, _ = read_call(source, target, options, Purpose())
    (residuals,) = Latent().fields(request.known, request.known_mean)
    options = replace(options, model=fit(kriged.with_values(residuals.values), interactions=False))
    if options.limits is not None:
        return options
    values = read_sample(source, Known(source.layout, source.values)).values
    return replace(options, limits=infer_limits(values, source.name, source.array.attrs))
