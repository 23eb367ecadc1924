"""The likelihood of held-out values given conditioning sets, with its gradient and Fisher information.

Each value has the normal density of its ordinary or universal kriging error. With sets of earlier
observations this is the restricted Vecchia likelihood of Stein, Chi and Welty (2004). With kriging
neighbourhoods it is the logarithmic score of a cross-validation.
"""

import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from xvariography._jit.primitives import LANES
from xvariography.errors import XVariographyError
from xvariography.fitting.form.lags import Lags, Scales, measure
from xvariography.fitting.form.template import Template
from xvariography.fitting.likelihood.factored import Factored
from xvariography.fitting.likelihood.residuals import Factors, krige_sets, set_space
from xvariography.fitting.likelihood.sets import Sets, batches
from xvariography.fitting.minimize.optimizer import Quadratic
from xvariography.geometry.axes import Axis

FLOOR = 1e-10  # the least joint nugget, as a share of the sill: it keeps smooth models solvable
UNSCALED = Scales(1.0, {}, {}, frozenset())  # for a model that needs no starting values
_ALIGNED = 3  # lags that are zero along an axis but not along all, from which it can have a nugget of its own


def log_score(errors: np.ndarray, variances: np.ndarray, weights: np.ndarray, unit: float = 1.0) -> Quadratic:
    """The negative log density of errors in units of √`unit`. The arrays are as from `residuals`."""
    variance = variances[:, :1]
    errors, relative = errors / np.sqrt(variance), variances[:, 1:] / variance
    z, slopes = errors[:, 0], errors[:, 1:]
    value = 0.5 * weights @ (np.log(2 * np.pi * variance[:, 0] / unit) + z**2)
    gradient = (weights * z) @ slopes + (0.5 * weights * (1 - z**2)) @ relative
    hessian = (slopes.T * weights) @ slopes + (relative.T * (0.5 * weights)) @ relative
    return Quadratic(float(value), gradient, hessian)


class Likelihood:
    """The negative log-likelihood of some sets, with errors in units of √`scales.variance`.

    If `lines` is given, the model must be a sum of products of functions of single axes. It is then evaluated
    apart on the last `lines` axes and on the others, which takes far fewer lags.
    """

    floor = FLOOR

    def __init__(
        self,
        sets: Sets,
        anisotropic: Axis | None = None,
        scales: Scales | None = None,
        lines: int | None = None,
    ) -> None:
        self._sets, self._anisotropic, self._lines = sets, anisotropic, lines
        self._batches = list(batches(sets, anisotropic, lines or 0))
        self.size = len(sets.members)
        self._weights = np.ones(self.size) if sets.weights is None else np.asarray(sets.weights, dtype=float)
        self.scales = scales or self._measure()
        # The last template, and its best coordinates, score and residuals. A fit asks for those again.
        self._best: tuple[Any, ...] = (None,)

    def _measure(self) -> Scales:
        variance = float(np.mean(np.concatenate([batch.sample for batch in self._batches])))
        if not variance > 0:
            raise XVariographyError("The values are constant, so there is no variation to fit a model to.")
        first, second = (
            measure([b.lags[part] for b in self._batches], variance, _ALIGNED) for part in (0, 1)
        )
        aligned = set(first.aligned | second.aligned)
        for part, scales in enumerate((first, second) if self._lines else ()):
            # Pairs that coincide in one part of the lag, and differ in the other.
            others = (np.unique(b.numbers[1 - part][b.numbers[part] == 0]) for b in self._batches)
            if any(total >= _ALIGNED for total in accumulate(map(np.count_nonzero, others))):
                aligned |= set(scales.longest)
        lengths = {**first.shortest, **second.shortest}, {**first.longest, **second.longest}
        return Scales(variance, *lengths, frozenset(aligned))

    def residuals(self, template: Template, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kriging errors and variances, (sets, 1 + free): each in the data's units, then its derivatives."""
        if self._best[0] is template and np.array_equal(self._best[1], x):
            return self._best[3]
        return self.errors(_Whole(template, x) if self._lines is None else Factored(template, x, self._lines))

    def errors(self, model: Any) -> tuple[np.ndarray, np.ndarray]:
        """The same for any model that has `factors` and a `chain`, as `Factored` does."""
        results = np.empty((2, self.size, 1 + len(model.chain)))
        work = set_space(self._sets.members.shape[1], self._batches[0].sides.shape[1])
        changes = np.zeros((2, self._batches[0].numbers[0].shape[1] + LANES))
        for batch in self._batches:
            own = np.zeros((2, len(batch.rows), results.shape[2]))
            first, second = model.factors(*batch.lags)
            krige_sets(first, second, *batch.numbers, batch.counts, batch.sides, work, changes, *own)
            results[:, batch.rows] = own
        errors, variances = np.concatenate([results[..., :1], results[..., 1:] @ model.chain], axis=-1)
        return errors, variances

    def __call__(self, template: Template, x: np.ndarray) -> Quadratic:
        errors, variances = self.residuals(template, x)
        if not np.isfinite(errors).all():  # every variance is zero
            return Quadratic(math.inf, np.zeros(len(x)), np.eye(len(x)))
        score = log_score(errors, variances, self._weights, self.scales.variance)
        if self._best[0] is not template or score.value < self._best[2]:
            self._best = (template, x.copy(), score.value, (errors, variances))
        return score

    def reported(self, value: float) -> float:
        return value + 0.5 * float(self._weights.sum()) * math.log(self.scales.variance)

    def resolution(self, value: float) -> float:
        return 0.05 * float(self._weights.mean())

    def criterion(self, value: float, parameters: int) -> float:
        return 2 * self.reported(value) + parameters * math.log(self.size)

    def information(self, minimum: Quadratic) -> np.ndarray:
        return minimum.hessian

    def thinned(self, size: int) -> "Likelihood":
        if self.size <= 1.5 * size:
            return self
        kept = np.random.default_rng(0).choice(self.size, size, replace=False)
        sets = replace(self._sets, members=self._sets.members[kept], weights=self._weights[kept])
        return Likelihood(sets, self._anisotropic, self.scales, self._lines)


class _Whole:
    """Any template in the form of `Factored`, with nothing in the second part."""

    def __init__(self, template: Template, x: np.ndarray) -> None:
        padding = -len(x) % LANES
        self._evaluate, self.chain = template.at(x, padding), np.eye(len(x) + padding, len(x))

    def factors(self, lags: Lags, _: Lags) -> tuple[Factors, Factors]:
        covariance, slopes = self._evaluate(lags)
        return Factors(covariance.reshape(-1, 1), slopes), Factors(
            np.ones((1, 1)), np.ones((1, len(self.chain)))
        )
