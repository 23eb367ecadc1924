"""What the automatic fit minimises: the log score of held-out values, plus a prior.

Many values overrule the prior. Few cannot tell the layers apart, and the prior then keeps a share of each.
That is much like averaging over the models that the data allow, and needs no rule for when data are few.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from xvariography.automatic.layers import LayeredTemplate, Layers, Span, axis_and_layer
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.form.template import Template
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.fitting.minimize.optimizer import Quadratic, descend
from xvariography.fitting.minimize.search import Minimum

_GAIN = 1.0  # Another step must improve the log score by this much.
_GAIN_EACH = 1e-3  # It must also gain this much per held-out value, which is 0.1% of the errors.
_PER_SITE = 8  # A site's record tells about as much of the map as this many values.
# On hundreds of random crops, making any of these two or three times as strong moved the mean error by under
# 1%.
_RANGE_SPREAD = 0.6  # the standard deviation of a range's logarithm, about its start
_RATIO_SPREAD = 0.7  # the same of an anisotropy's ratio, about 1
_LARGEST, _SIZE_SPREAD = 4.0, 0.3  # a term's variance over that of the values, and the same of any excess
_SHARE = 0.3  # the layers' shares of the variance have a Dirichlet prior, with 1 more than this for each
_SMOOTHNESS = {
    "matern32": 1.0,
    "matern52": 2.5,
    "gaussian": 5.0,
}  # the cost of a kernel that can overshoot in a void


@dataclass(frozen=True, eq=False)
class Objective:
    """For a source with `count` values at so many `sites`, which have this `variance`.

    `spans` and `slowest` are as in `LayeredTemplate`.
    """

    likelihood: Likelihood
    spans: Mapping[str, Span]
    count: int
    sites: int
    variance: float
    slowest: float

    def repeats(self, axis: str) -> float:
        """How many held-out values say as much about an axis as one independent value."""
        worth = min(self.count, _PER_SITE * self.sites) if axis in self.spans else self.count
        return max(self.likelihood.size / worth, 1.0)

    def template(self, options: Specification) -> LayeredTemplate:
        """The model to fit."""
        return LayeredTemplate(
            options, self.likelihood.scales, self.likelihood.floor, self.spans, self.slowest
        )

    def __call__(self, template: Template, x: np.ndarray) -> Quadratic:
        return _sum(self.likelihood(template, x), self._prior(template, x))

    def descend(self, options: Specification, start: Minimum | None, steps: int) -> Minimum:
        """The nearest minimum."""
        template, likelihood = self.template(options), self.likelihood
        x = template.space.start
        if start is not None and start.template.scales is likelihood.scales:  # this keeps practical ranges
            x = template.space.carried(start.coordinates)
        elif start is not None:
            x = template.space.nearest(start.template.space.values(start.x))
        precision = max(_GAIN, _GAIN_EACH * likelihood.size) / likelihood.resolution(0.0)
        found = descend(partial(self, template), template.space, x, likelihood.resolution, precision, steps)
        return Minimum(template, *found)

    def freedom(self, best: Minimum) -> float:
        """The number of parameters that the held-out values, and not the prior or a bound, have settled."""
        template, x = best.template, best.x
        free = np.ix_(*[(x > template.space.lower) & (x < template.space.upper)] * 2)
        own, whole = self.likelihood(template, x).hessian[free], self(template, x).hessian[free]
        scale = np.outer(*[(np.diag(whole) + 1e-12) ** -0.5] * 2)
        return float(np.trace(np.linalg.solve(whole * scale + 1e-6 * np.eye(len(own)), own * scale)))

    def _prior(self, template: Template, x: np.ndarray) -> Quadratic:
        return _sum(self._of_shapes(template, x), self._of_shares(template, x), self._of_sizes(template, x))

    def _of_shapes(self, template: Template, x: np.ndarray) -> Quadratic:
        """Normal in the logarithms of ranges and ratios, plus a constant for the kernels."""
        centers, pulls, constant = template.space.start.copy(), np.zeros(len(x)), 0.0
        for slot, [kernel] in template.options.kernels.items():
            if (axis := axis_and_layer(slot)[0]) in self.spans:
                constant += self.repeats(axis) * _SMOOTHNESS.get(kernel, 0.0)
        for number, name in enumerate(template.space.names):
            owner, _, kind = name.rpartition(".")
            if kind == "range":
                pulls[number] = self.repeats(axis_and_layer(owner)[0]) / _RANGE_SPREAD**2
            elif kind == "ratio":
                centers[number], pulls[number] = 0.0, self.repeats(owner) / _RATIO_SPREAD**2
        gradient = pulls * (x - centers)
        return Quadratic(float(constant + gradient @ (x - centers) / 2), gradient, np.diag(pulls))

    def _of_sizes(self, template: Template, x: np.ndarray) -> Quadratic:
        """Normal in the logarithm of a term's variance, where that is far above the values' own."""
        weights = np.array([p.kind == "variance" and np.isinf(p.upper) for p in template.space.free])
        largest = _LARGEST * self.variance / template.scales.variance
        sizes = np.where(weights, np.maximum(x, largest), largest)
        excess, pull = np.log(sizes / largest), self.repeats("") / _SIZE_SPREAD**2
        return Quadratic(
            float(pull * excess @ excess / 2), pull * excess / sizes, np.diag(pull * (excess > 0) / sizes**2)
        )

    def _of_shares(self, template: Template, x: np.ndarray) -> Quadratic:
        """−Σ log(share) over the layers, which lets none vanish unless the data insist."""
        assert isinstance(template.family, Layers)
        layers = np.array(
            [np.isin(template.space.names, own) for own in template.family.varying], dtype=np.float64
        )
        totals, strength = layers @ x + 1e-12, _SHARE * self.repeats(template.options.axis_names[0])
        return Quadratic(
            float(-strength * np.log(totals / totals.sum()).sum()),
            strength * (len(totals) / totals.sum() - 1 / totals) @ layers,
            strength * (layers.T / totals**2) @ layers,
        )


def _sum(*terms: Quadratic) -> Quadratic:
    return Quadratic._make(sum(parts) for parts in zip(*terms, strict=True))
