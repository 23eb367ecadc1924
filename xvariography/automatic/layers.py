"""The automatic family: a broad, a fine and a cyclic general product-sum, added together.

One product-sum has one correlation per axis. Real fields have broad patterns that change slowly,
fine ones that change quickly or not at all, and patterns that return each year or day. Layers can
tell these apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import add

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

LOCAL = 2  # the number of the third layer, which is the cyclic one if there is a cycle


def slot_name(axis: str, layer: int) -> str:
    """The key, in `Specification.kernels`, of an axis in a layer."""
    return f"{axis}@{layer}"


class LayeredTemplate(Template):
    """A template whose options list the kernels layer by layer, with the axes in order in each."""

    def _family(self) -> Parameterization:
        names, slots = self.options.axis_names, {}
        for number, (slot, [kernel]) in enumerate(self.options.kernels.items()):
            layer, axis = number // len(names), names[number % len(names)]
            jumps = axis in self.scales.aligned and kernel != "periodic"
            nugget = [Component(f"{slot}.nugget", (axis,))] if jumps else []
            slots[slot] = [
                *nugget,
                _Structure(f"{slot}.sill", (axis,), slot, kernel, 0, 1, "euclidean", layer),
            ]
        return _Layers(self.options, slots)


@dataclass(frozen=True)
class _Structure(Ranged):
    layer: int

    def parameters(self, options: Specification, scales: Scales) -> list[Parameter]:
        length, *others = super().parameters(options, scales)
        start = length.start * (0.3 if self.layer else 2.0)
        if self.layer == LOCAL and self.axes[0] == options.axis_names[0]:
            start = 4 * length.lower  # the other layers can mimic what is broad, cycles too
        return [replace(length, start=min(max(start, length.lower), length.upper)), *others]


class _Layers(General):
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
