"""The automatic family: general product-sums of several scales, added together.

One product-sum has one correlation per axis. Real fields have broad patterns that change slowly,
fine ones that change quickly or not at all, and patterns that return each year or day. Layers can
tell these apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import add
from typing import NamedTuple

import numpy as np

from xvariography.fitting.form.components import Component, Ranged
from xvariography.fitting.form.families import General, Parameterization
from xvariography.fitting.form.lags import Scales
from xvariography.fitting.form.parameters import Parameter, Values
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.form.template import Template
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.base import Model
from xvariography.models.families import GeneralProductSum
from xvariography.models.kernels import Nugget, nest

# The longest practical range, in extents of the data. A longer one would carry a slope far beyond them, and
# give errors there of many times their spread.
_FARTHEST = 2.0
_ALONG_LINES = {"fine": 0.3, "middle": 2.0, "broad": 5.0, "cyclic": 0.3}  # times the usual start of a range


def slot_name(axis: str, layer: str) -> str:
    """The key, in `Specification.kernels`, of an axis in a layer."""
    return f"{axis}@{layer}"


def axis_and_layer(slot: str) -> tuple[str, str]:
    """The inverse of `slot_name`."""
    axis, _, layer = slot.rpartition("@")
    return axis, layer


class Span(NamedTuple):
    """The lags that the sites show along an axis: from the usual one between neighbours, to their extent."""

    near: float
    extent: float

    def practical_range(self, layer: str) -> float:
        """The one that is expected of a layer. The three that are not cyclic lie evenly on a log scale."""
        broad = 0.8 * self.extent
        fine = min(self.near, broad / 6)
        return {"broad": broad, "middle": float(np.sqrt(fine * broad))}.get(layer, fine)


class LayeredTemplate(Template):
    """A template whose options list the kernels layer by layer, with the axes in order in each.

    `spans` has those of the axes along which sites lie. Along the others, no practical range exceeds
    `slowest`.
    """

    def __init__(
        self,
        options: Specification,
        scales: Scales,
        floor: float,
        spans: Mapping[str, Span],
        slowest: float = np.inf,
    ) -> None:
        self.spans, self.slowest = spans, slowest
        super().__init__(options, scales, floor)

    def _family(self) -> Parameterization:
        slots = {}
        for slot, [kernel] in self.options.kernels.items():
            axis, layer = axis_and_layer(slot)
            span = self.spans.get(axis)
            jumps = axis in self.scales.aligned and kernel != "periodic" and not (span and layer == "broad")
            nugget = [Component(f"{slot}.nugget", (axis,))] if jumps else []
            slots[slot] = [
                *nugget,
                _Structure(f"{slot}.sill", (axis,), slot, kernel, 0, 1, "euclidean", span, self.slowest),
            ]
        return Layers(self.options, slots)


@dataclass(frozen=True)
class _Structure(Ranged):
    span: Span | None
    slowest: float

    def parameters(self, options: Specification, scales: Scales) -> list[Parameter]:
        length, *others = super().parameters(options, scales)
        axis, layer = axis_and_layer(self.slot)
        start, upper = length.start * _ALONG_LINES[layer], length.upper
        per_practical = length.unit / scales.longest[axis]
        if self.span:
            start = per_practical * self.span.practical_range(layer)
            upper = max(per_practical * _FARTHEST * self.span.extent, 2 * length.lower)
        elif self.kernel != "periodic":
            upper = max(min(upper, per_practical * self.slowest), 2 * length.lower)
        return [replace(length, start=min(max(start, length.lower), upper), upper=upper), *others]


class Layers(General):
    """The first layer has a term for every subset of the axes.

    A cyclic layer has those with its periodic axis, and any other those with the first axis.
    """

    def __init__(self, options: Specification, slots: Mapping[str, Sequence[Component]]) -> None:
        self._width = len(options.axes)
        super().__init__(options, slots)

    def _subsets(self, count: int) -> list[tuple[int, ...]]:
        kernels, terms = [kernel for [kernel] in self.options.kernels.values()], []
        for first in range(0, count, self._width):
            own = range(first, first + self._width)
            needed = next((index for index in own if kernels[index] == "periodic"), first)
            subsets = (subset for size in range(self._width) for subset in combinations(own, size + 1))
            terms += [subset for subset in subsets if first == 0 or needed in subset]
        return terms

    @property
    def varying(self) -> list[list[str]]:
        """For each layer but a cyclic one, the weights of its terms along the first axis, by name."""
        firsts = [
            n
            for n in range(0, len(self.groups), self._width)
            if axis_and_layer(self._names[n])[1] != "cyclic"
        ]
        return [[self._weight_name(term) for term in self.terms if first in term] for first in firsts]

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        axes, nugget = self.options.axes, values["nugget"]
        layers: list[Model] = []
        for first in range(0, len(self.groups), self._width):
            marginals = {}
            for axis, group in zip(axes, self.groups[first:], strict=False):
                parts = [
                    c.structure(values, anisotropy if axis == self.options.anisotropic else None)
                    for c in group
                ]
                marginals[axis.name] = nest([part for part in parts if part.sill > 0] or [Nugget(1)])
            weights = {
                tuple(axes[index - first].name for index in term): weight
                for term, weight in zip(self.terms, self.weights(values), strict=True)
                if first <= term[0] < first + self._width
            }
            if any(weights.values()) or (not layers and first + self._width == len(self.groups)):
                layers.append(GeneralProductSum(marginals, weights, nugget=0.0 if layers else nugget))
        return reduce(add, layers)
