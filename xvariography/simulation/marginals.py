"""From Gaussian realisations to values in the data's units, with the distribution that `krige` gives."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xvariography.automatic.sample import read_sample
from xvariography.distribution.circle import Circle, turn_of, wrapped
from xvariography.distribution.limits import infer_limits
from xvariography.distribution.predictive import NO_LIMITS, Family, Predictive
from xvariography.engine.core.arrays import Known
from xvariography.engine.graph.mapper import chunked_like
from xvariography.errors import XVariographyError
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.kriging.fit import fit
from xvariography.plan.options import Options
from xvariography.plan.prediction import Prediction
from xvariography.plan.stages.treatment import Treatment
from xvariography.transforms.scales import Identity, Scale, by_value

_NO_DIRECTIONS = "Directions can only be simulated conditionally. Simulate their two components instead."


def as_predicted(values: Any, prediction: Prediction) -> Any:
    """Conditional realisations, each value replaced by the one of the same rank in its target's distribution.

    They keep the correlation of kriging errors, and still pass through the data.
    """
    arrays = (prediction.plain.estimate, prediction.plain.standard_error, *prediction.arrays[:3])
    aligned = (chunked_like(array[None], values) for array in arrays)
    return by_value(_SameRank(prediction.family, prediction.circle), values, *aligned)


@dataclass(frozen=True)
class _SameRank:
    family: Family
    circle: Circle | None

    def __call__(
        self, values: np.ndarray, center: np.ndarray, spread: np.ndarray, *arrays: Any
    ) -> np.ndarray:
        scores = (values - center) / np.where(spread > 0, spread, np.inf)
        predictive = Predictive.at(slice(None), self.family, *arrays)
        drawn = predictive.at_score(scores.reshape(len(scores), -1)).reshape(values.shape)
        return wrapped(drawn, self.circle) if self.circle else drawn


def in_data_units(values: Any, treatment: Treatment, scale: Scale | None, target: Target) -> Any:
    """Realisations that are Gaussian on their scale, transformed back and cut off at the limits."""
    if treatment.circle:
        raise XVariographyError(_NO_DIRECTIONS)
    family = treatment.family(scale)
    if isinstance(family.scale, Identity) and family.limits == NO_LIMITS:
        return values
    return by_value(partial(_cut_off, family), values, family.scale.rows(target.layout))


def _cut_off(family: Family, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.clip(family.scale.backward(values, rows), *family.limits)


def unconditional_options(source: Source, residuals: Source, options: Options) -> Options:
    """The options with a model and limits for unconditional realisations.

    The model is fitted to the variogram: the one that kriges best may have a sill far above the variance.
    """
    if turn_of(source.array.attrs) and options.transform is not False:
        raise XVariographyError(_NO_DIRECTIONS)
    options = replace(options, model=fit(residuals, interactions=False))
    if options.limits is not None:
        return options
    values = read_sample(source, Known(source.layout, source.values)).values
    return replace(options, limits=infer_limits(values, source.name, source.array.attrs))
