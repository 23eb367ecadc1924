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


def slot_name(axis: str, layer: str) -> str:
    """The key, in `Specification.kernels`, of an axis in a layer."""
    return f"{axis}@{layer}"


def axis_and_layer(slot: str) -> tuple[str, str]:
    """The inverse of `slot_name`."""
    axis, _, layer = slot.rpartition("@")
    return axis, layer


class LayeredTemplate(Template):
    """A template whose options list the kernels layer by layer, with the axes in order in each.

    `extents` has those of the data along the axes on which no range is to reach far beyond them.
    """

    def __init__(
        self, options: Specification, scales: Scales, floor: float, extents: Mapping[str, float]
    ) -> None:
        self.extents = extents
        super().__init__(options, scales, floor)

    def _family(self) -> Parameterization:
        slots = {}
        for slot, [kernel] in self.options.kernels.items():
            axis, layer = axis_and_layer(slot)
            jumps = axis in self.scales.aligned and kernel != "periodic" and layer != "broad"
            nugget = [Component(f"{slot}.nugget", (axis,))] if jumps else []
            extent = self.extents.get(axis, np.inf)
            slots[slot] = [
                *nugget,
                _Structure(f"{slot}.sill", (axis,), slot, kernel, 0, 1, "euclidean", extent),
            ]
        return Layers(self.options, slots)


@dataclass(frozen=True)
class _Structure(Ranged):
    extent: float

    def parameters(self, options: Specification, scales: Scales) -> list[Parameter]:
        length, *others = super().parameters(options, scales)
        axis, layer = axis_and_layer(self.slot)
        across = length.unit * self.extent / scales.longest[axis]  # its practical range is the extent
        start, upper = (
            length.start * (2.0 if layer == "middle" else 0.3),
            min(length.upper, _FARTHEST * across),
        )
        if layer in ("local", "cyclic") and axis == options.axis_names[0]:
            start = 4 * length.lower  # the other layers can mimic what is broad, cycles too
        elif layer == "broad" and np.isfinite(across):
            start, upper = 0.8 * across, _FARTHEST * across
        elif layer == "broad":
            start = 3 * length.unit
        upper = max(upper, 2 * length.lower)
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
