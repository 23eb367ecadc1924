"""Each family as a weighted sum of products of mixtures, in coordinates where every point is valid.

The methods that take `values` also run on complex arrays, which is how they are differentiated.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from xvariography.errors import XVariographyError
from xvariography.fitting.form.components import Component, GneitingCorrelation
from xvariography.fitting.form.parameters import Parameter, Values
from xvariography.fitting.form.specification import JOINT, Specification
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.base import Model
from xvariography.models.families import GeneralProductSum, Product, Sum, weight_name
from xvariography.models.gneiting import EXPONENTS, Gneiting
from xvariography.models.kernels import Kernel, Nugget, nest
from xvariography.models.metric import Metric


class Parameterization:
    """Components in `groups`, each a mixture; `terms` lists the groups that are multiplied together."""

    groups: list[Sequence[Component]]
    terms: list[tuple[int, ...]]

    def __init__(self, options: Specification, slots: Mapping[str, Sequence[Component]]) -> None:
        self.options, self.slots = options, slots

    def parameters(self, variance: float) -> list[Parameter]:
        """The parameters of `weights` and `shares`."""
        raise NotImplementedError

    def weights(self, values: Values) -> list[Any]:
        """The variance of each term."""
        raise NotImplementedError

    def shares(self, values: Values) -> list[list[Any]]:
        """Per group, the share of each component. Each takes a fraction of what those before it left."""
        result = []
        for group in self.groups:
            shares, left = [], 1.0
            for component in group[:-1]:
                fraction = values[f"{component.sill}:share"]
                shares.append(left * fraction)
                left = left * (1 - fraction)
            result.append([*shares, left])
        return result

    def derived(self, values: Values) -> dict[str, Any]:
        """The model's own parameters that are not among `parameters`."""
        return {}

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        """The model, from its own parameters."""
        raise NotImplementedError

    def _kernel(self, slot: str, values: Values, anisotropy: Anisotropy | None) -> Kernel:
        structures = [
            c.structure(values, anisotropy if c.is_stretched(self.options) else None)
            for c in self.slots[slot]
        ]
        return nest([s for s in structures if s.sill > 0 or not isinstance(s, Nugget)])

    def _marginals(self, values: Values, anisotropy: Anisotropy | None) -> dict[str, Kernel]:
        return {slot: self._kernel(slot, values, anisotropy) for slot in self.slots if slot != JOINT}


class Additive(Parameterization):
    """The sum, metric and sum-metric families: every component is a term."""

    def __init__(self, options: Specification, slots: Mapping[str, Sequence[Component]]) -> None:
        super().__init__(options, slots)
        self.groups = [[component] for components in slots.values() for component in components]
        self.terms = [(index,) for index in range(len(self.groups))]

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            Parameter(c.sill, "variance", variance / len(self.groups), unit=variance) for [c] in self.groups
        ]

    def weights(self, values: Values) -> list[Any]:
        return [values[component.sill] for [component] in self.groups]

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        marginals = self._marginals(values, anisotropy)
        if JOINT not in self.slots:
            return Sum(marginals, nugget=values["nugget"])
        varies = any(marginal.sill for marginal in marginals.values())
        return self._with_metric(Sum(marginals) if varies else None, values, anisotropy)

    def _with_metric(self, rest: Model | None, values: Values, anisotropy: Anisotropy | None) -> Model:
        """The metric term, which holds the joint nugget, added to the rest of the model."""
        kernel = self._kernel(JOINT, values, anisotropy)
        kernel = Nugget(values["nugget"]) + kernel if values["nugget"] else kernel
        if rest is not None and not kernel.sill:
            return rest
        scales = {name: values[f"{name}.scale"] for name in self.slots[JOINT][0].axes}
        metric = Metric(kernel, scales, norm=self.options.norm)
        return metric if rest is None else rest + metric


class SpaceTime(Additive):
    """Gneiting's family."""

    def __init__(self, options: Specification, slots: Mapping[str, Sequence[Component]]) -> None:
        if len(options.axes) != 2:
            raise XVariographyError(
                f"The gneiting family takes two axes, space and time, not {', '.join(options.axis_names)}. "
                "Choose two with axes=."
            )
        axes = sorted(options.axes, key=lambda a: (a != options.anisotropic, "time" in (a.name, *a.roles)))
        self._axes = options.order or tuple(axis.name for axis in axes)
        super().__init__(options, {JOINT: [GneitingCorrelation("joint.sill", self._axes)]})

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        ranges = {name: values[f"{name}.range"] for name in self._axes}
        exponents = {name: values[name] for name in (*EXPONENTS, "nugget")}
        return Gneiting(values["joint.sill"], ranges, anisotropy=anisotropy, **exponents)


class General(Parameterization):
    """The general product-sum: one mixture per axis, and a term per subset of the axes."""

    def __init__(self, options: Specification, slots: Mapping[str, Sequence[Component]]) -> None:
        super().__init__(options, slots)
        self.groups, self._names = list(slots.values()), tuple(slots)
        self.terms = self._subsets(len(slots))

    def _subsets(self, count: int) -> list[tuple[int, ...]]:
        return [subset for size in range(1, count + 1) for subset in combinations(range(count), size)]

    def _axes_of(self, term: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(self._names[index] for index in term)

    def _weight_name(self, term: tuple[int, ...]) -> str:
        return weight_name(self._axes_of(term))

    def parameters(self, variance: float) -> list[Parameter]:
        shares = []
        for group in self.groups:
            for rank, component in enumerate(group[:-1]):
                start = 0.05 if type(component) is Component else 1 / (len(group) - rank)
                shares.append(Parameter(f"{component.sill}:share", "variance", start, 0.0, 1.0))
        return self._weight_parameters(variance) + shares

    def _weight_parameters(self, variance: float) -> list[Parameter]:
        names = [self._weight_name(term) for term in self.terms]
        return [Parameter(name, "variance", variance / len(names), unit=variance) for name in names]

    def weights(self, values: Values) -> list[Any]:
        return [values[self._weight_name(term)] for term in self.terms]

    def derived(self, values: Values) -> dict[str, Any]:
        groups = zip(self.groups, self.shares(values), self._marginal_sills(values), strict=True)
        return {
            c.sill: s * sill for group, shares, sill in groups for c, s in zip(group, shares, strict=True)
        }

    def _marginal_sills(self, values: Values) -> list[Any]:
        return [1.0] * len(self.groups)

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        weights = dict(zip(map(self._axes_of, self.terms), self.weights(values), strict=True))
        return GeneralProductSum(self._marginals(values, anisotropy), weights, nugget=values["nugget"])


class PureProduct(General):
    """The product family: the one term of all axes."""

    def _subsets(self, count: int) -> list[tuple[int, ...]]:
        return [tuple(range(count))]

    def build(self, values: Values, anisotropy: Anisotropy | None) -> Model:
        return Product(self._marginals(values, anisotropy), self.weights(values)[0], nugget=values["nugget"])
