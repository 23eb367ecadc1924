"""A local model: the global one with a factor on its variance, on its nuggets, and on each axis's ranges.

So few numbers can be had from little data, and they keep any model valid. They maximise the likelihood
of values held out in the window, under a wide log-normal prior around 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xvariography.engine.core.arrangement import by_axis
from xvariography.fitting.form.lags import Lags
from xvariography.fitting.form.parameters import Parameter, Space
from xvariography.fitting.likelihood.conditional import FLOOR, UNSCALED, Likelihood
from xvariography.fitting.likelihood.sets import Sets, distance_axes
from xvariography.fitting.minimize.optimizer import Quadratic, descend
from xvariography.geometry.axes import Axis
from xvariography.models.evaluator import assemble, covariance_of_chords
from xvariography.models.flat import FlatModel, Leaf, Shape
from xvariography.models.reach import nuggets, practical_range

_VARIANCE, _NUGGET, _RANGE = 2.0, 1.0, 0.7  # prior standard deviations of the factors' logarithms
_BOUND = 5.0  # of those standard deviations
_NUDGE = 1e-5
_ITERATIONS = 12
_RESOLUTION = 0.2  # of the log-likelihood


@dataclass(frozen=True, eq=False)
class Variants:
    """The models that a window may have. `widths` are the longest lags that it sees, by axis name."""

    model: FlatModel
    widths: Mapping[str, float]

    @property
    def size(self) -> int:
        """The number of factors: variance, nugget, then one for each of the model's axes."""
        return 2 + len(self.model.axes)

    def at(self, logs: np.ndarray) -> FlatModel:
        """The model with these logarithms of the factors."""
        variance, nugget, *stretches = np.exp(logs).tolist()
        factors = dict(zip(self.model.axes, stretches, strict=True))
        mixtures = {
            mixture: tuple(
                (share * nugget, leaf) if leaf.shape == Shape.NUGGET else (share, self._leaf(leaf, factors))
                for share, leaf in mixture
            )
            for mixture in self.model.mixtures
        }
        terms = tuple((w * variance, tuple(mixtures[m] for m in own)) for w, own in self.model.terms)
        matrices = tuple(tuple(map(tuple, variance * np.array(each))) for each in self.model.matrices)
        return FlatModel(self.model.axes, terms, matrices)

    def _leaf(self, leaf: Leaf, factors: Mapping[Axis, float]) -> Leaf:
        """Ranges grow with their factor at first, but level off at the window's width, or at double."""
        ranges = []
        for distance, length in zip(leaf.distances, leaf.ranges, strict=True):
            share = min(length / self.widths[distance.axis.name], 0.5)
            ranges.append(length / (share + (1 - share) / factors[distance.axis]))
        return replace(leaf, ranges=tuple(ranges))


def fit_factors(variants: Variants, sets: Sets, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the factors from weighted held-out values, and their standardised errors."""
    axes = distance_axes(variants.model)
    sets = replace(sets, axes=axes, columns=by_axis(axes, variants.model.embed(sets.columns)))
    likelihood = Likelihood(sets, None, UNSCALED)
    template: Any = _Slopes(variants, noise)
    spread = np.array([_VARIANCE, _NUGGET] + [_RANGE] * len(variants.model.axes))

    def objective(logs: np.ndarray) -> Quadratic:
        value, gradient, hessian = likelihood(template, logs)
        prior = 0.5 * float(np.sum((logs / spread) ** 2))
        return Quadratic(value + prior, gradient + logs / spread**2, hessian + np.diag(spread**-2))

    def standardized(logs: np.ndarray) -> np.ndarray:
        errors, variances = likelihood.residuals(template, logs)
        return errors[:, 0] / np.sqrt(variances[:, 0])

    space = Space([Parameter(str(i), "linear", 0.0, -_BOUND * s, _BOUND * s) for i, s in enumerate(spread)])
    logs = space.start.copy()
    logs[0] = np.log(np.clip(np.average(standardized(logs) ** 2, weights=sets.weights), 1e-4, 1e4))
    logs = descend(objective, space, logs, lambda _: _RESOLUTION, 1.0, _ITERATIONS)[0]
    return logs, standardized(logs)


def summary(model: FlatModel) -> list[float]:
    """The sill, the sum of all nuggets, and the practical range along each axis."""
    return [model.sill, nuggets(model, model.axes), *(practical_range(model, axis) for axis in model.axes)]


@dataclass(frozen=True, eq=False)
class _Slopes:
    """Covariances and their derivatives by the logarithms, as `Likelihood` asks them of a template."""

    variants: Variants
    noise: float

    def at(self, logs: np.ndarray, padding: int) -> Callable[[Lags], tuple[np.ndarray, np.ndarray]]:
        nudged = [logs, *(logs + _NUDGE * np.eye(len(logs))[1:])]
        programs = [assemble(self.variants.at(x)) for x in nudged]

        def evaluate(lags: Lags) -> tuple[np.ndarray, np.ndarray]:
            squared = np.array(list(lags.chords.values())) ** 2
            covariance, *others = (covariance_of_chords(program, squared) for program in programs)
            slopes = np.zeros((len(covariance), len(logs) + padding))
            slopes[:, 0] = covariance
            for column, other in enumerate(others, start=1):
                slopes[:, column] = (other - covariance) / _NUDGE
            covariance[0] += FLOOR * covariance[0] + self.noise
            return covariance, slopes

        return evaluate
