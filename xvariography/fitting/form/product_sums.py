"""The nested product-sum as a family, with or without a joint structure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from xvariography.fitting.form.components import Component
from xvariography.fitting.form.families import General, Parameterization
from xvariography.fitting.form.parameters import Parameter, Values
from xvariography.fitting.form.specification import JOINT, Specification
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.base import Model
from xvariography.models.families import GeneralProductSum
from xvariography.models.product_sum import ProductSum, k_names

_LEAST = 1e-7  # of a share that must stay above zero


class NestedProductSum(General):
    """The product-sum as C⁽ⁿ⁾ = C⁽ⁿ⁻¹⁾ · (1 − φ + φ ρₙ) + b ρₙ, with 0 < φ ≤ 1 and b ≥ 0.

    Then sillₙ = φ · sill⁽ⁿ⁻¹⁾ + b and k = φ / sillₙ. That covers exactly the admissible k, and unlike
    k · max(sills) it has no kink where two sills are equal.
    """

    def _weight_parameters(self, variance: float) -> list[Parameter]:
        first, *later = self._names
        start = variance / len(self._names)
        parameters = [Parameter(f"{first}:own", "variance", start, _LEAST * variance, unit=variance)]
        for name in later:
            parameters.append(Parameter(f"{name}:own", "variance", start, unit=variance))
            parameters.append(Parameter(f"{name}:tied", "variance", 0.5, _LEAST, 1.0))
        return parameters

    def weights(self, values: Values) -> list[Any]:
        weights: dict[tuple[int, ...], Any] = {(0,): values[f"{self._names[0]}:own"]}
        for index, name in enumerate(self._names[1:], start=1):
            tied = values[f"{name}:tied"]
            products = {(*term, index): weight * tied for term, weight in weights.items()}
            weights = {term: weight * (1 - tied) for term, weight in weights.items()} | products
            weights[index,] = values[f"{name}:own"]
        return [weights[term] for term in self.terms]

    def _marginal_sills(self, values: Values) -> list[Any]:
        own = [values[f"{name}:own"] for name in self._names]
        later = enumerate(self._names[1:], start=1)
        return own[:1] + [values[f"{name}:tied"] * sum(own[:index]) + own[index] for index, name in later]

    def derived(self, values: Values) -> dict[str, Any]:
        later = zip(k_names(self._names), self._names[1:], self._marginal_sills(values)[1:], strict=True)
        return super().derived(values) | {k: values[f"{name}:tied"] / sill for k, name, sill in later}

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        marginals = self._marginals(values, anisotropy)
        inner, *later = (kernel.sill for kernel in marginals.values())
        ks = []
        for name, added in zip(k_names(self._names), later, strict=True):
            bound = 1 / max(inner, added)  # fixed sills may have moved it by a rounding error
            ks.append(bound if math.isclose(values[name], bound, rel_tol=1e-7) else min(values[name], bound))
            inner += added - ks[-1] * inner * added
        return ProductSum(marginals, ks, nugget=values["nugget"])


class JointProductSum(Parameterization):
    """A nested product-sum plus a joint structure, which is a general product-sum with kernels of its own."""

    def __init__(self, options: Specification, slots: Mapping[str, Sequence[Component]]) -> None:
        super().__init__(options, slots)
        self._nested = NestedProductSum(
            options, {k: v for k, v in slots.items() if k not in options.joint_slots}
        )
        self._joint = _JointStructure(options, {slot: slots[slot] for slot in options.joint_slots})
        self.groups = self._nested.groups + self._joint.groups
        shifted = [tuple(index + len(options.axes) for index in term) for term in self._joint.terms]
        self.terms = self._nested.terms + shifted

    def parameters(self, variance: float) -> list[Parameter]:
        return self._nested.parameters(variance) + self._joint.parameters(variance)

    def weights(self, values: Values) -> list[Any]:
        return self._nested.weights(values) + self._joint.weights(values)

    def derived(self, values: Values) -> dict[str, Any]:
        return self._nested.derived(values) | self._joint.derived(values)

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        nested = self._nested.build(values, anisotropy)
        if not any(self._joint.weights(values)):
            return nested
        return nested._replace(joint=self._joint.build(values, anisotropy))


class _JointStructure(General):
    def _subsets(self, count: int) -> list[tuple[int, ...]]:
        leading = self.options.axes.index(self.options.leading_axis)
        return [subset for subset in super()._subsets(count) if leading in subset]

    def _weight_parameters(self, variance: float) -> list[Parameter]:
        return [replace(each, start=0.02 * variance) for each in super()._weight_parameters(variance)]

    def _axes_of(self, term: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(self.options.axis_names[index] for index in term)

    def _weight_name(self, term: tuple[int, ...]) -> str:
        return f"{JOINT}.{super()._weight_name(term)}"

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        kernels = dict(
            zip(self.options.axis_names, self._marginals(values, anisotropy).values(), strict=True)
        )
        weights = zip(map(self._axes_of, self.terms), self.weights(values), strict=True)
        return GeneralProductSum(kernels, dict(weights))
