"""A model with free parameters: its covariance and derivatives at any lags, and the model itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.fitting.form.components import Component, Ranged, anisotropy_parameters
from xvariography.fitting.form.families import Additive, General, Parameterization, PureProduct, SpaceTime
from xvariography.fitting.form.lags import Lags, Scales
from xvariography.fitting.form.parameters import Parameter, Space, Values
from xvariography.fitting.form.product_sums import JointProductSum, NestedProductSum
from xvariography.fitting.form.specification import JOINT, Specification
from xvariography.models.anisotropy import Anisotropy
from xvariography.models.base import Model

# Correlations are differenced over this step, so that a new kernel needs no derivative. A smaller
# one would add rounding noise, which the nearly singular systems of smooth fields magnify.
_STEP = 1e-4
_IMAGINARY = 1e-30
_CLASSES: dict[str, type[Parameterization]] = {
    "product_sum": NestedProductSum,
    "general_product_sum": General,
    "product": PureProduct,
    "sum": Additive,
    "metric": Additive,
    "sum_metric": Additive,
    "gneiting": SpaceTime,
}


class Template:
    """A family whose kernels and nesting order are settled in `options`.

    `floor` is the share of the sill that is always added to the joint nugget.
    """

    def __init__(self, options: Specification, scales: Scales, floor: float = 0.0) -> None:
        self.options, self.scales, self.floor = options, scales, floor
        self.family = self._family()
        self.components = [component for group in self.family.groups for component in group]
        self.stretch = anisotropy_parameters(options)
        self.stretched = [component.is_stretched(options) for component in self.components]
        inputs = [
            c.parameters(options, scales) + (self.stretch if stretched else [])
            for c, stretched in zip(self.components, self.stretched, strict=True)
        ]
        self.inputs = [{parameter.name for parameter in own} for own in inputs]
        nugget = Parameter("nugget", "variance", 0.05 * scales.variance, unit=scales.variance)
        everything = [*self.family.parameters(scales.variance), nugget, *(p for own in inputs for p in own)]
        parameters = {parameter.name: parameter for parameter in everything}
        limits = options.limits
        self.space = Space([p.limited(*limits[n]) if n in limits else p for n, p in parameters.items()])
        known = self.parameters(self.space.values(self.space.start))
        self._check_limits(list(known))
        self.derived_limits = {n: limits[n] for n in known if n in limits and n not in parameters}
        for name, (_, upper) in self.derived_limits.items():
            Parameter(name, "log" if name == "sill" or name.split(".")[-1] == "k" else "variance", 1).check(
                upper
            )

    def parameters(self, values: Values) -> dict[str, Any]:
        """The model's own parameters, from those of the fit."""
        structured = sum(self.family.weights(values))
        nugget = values["nugget"] + self.floor * structured
        own = {name: value for name, value in values.items() if ":" not in name}
        return self.family.derived(values) | own | {"nugget": nugget, "sill": structured + nugget}

    def differentiate(
        self, function: Callable[[Values], Sequence[Any]], x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The results of an analytic function of the values, and their derivatives (results, free)."""
        results = function(self.space.values(x + 1j * _IMAGINARY * np.eye(len(x) + 1, len(x))))
        table = np.empty((len(results), len(x) + 1), dtype=np.complex128)
        for row, result in zip(table, results, strict=True):
            row[:] = result
        return table[:, -1].real, table[:, :-1].imag / _IMAGINARY

    def model(self, x: np.ndarray) -> Model:
        """The model at coordinates `x`, with every limit held exactly."""
        values = self.parameters(self.space.values(x))
        for name, (lower, upper) in self.options.limits.items():
            if name in values:
                values[name] = min(max(values[name], lower), upper)
        anisotropy = self.anisotropy(values)
        if anisotropy and anisotropy._is_planar and self.stretch[0].name not in self.options.limits:
            anisotropy = anisotropy._replace(azimuth=anisotropy.azimuth % 180)
        return self.family.build(values, anisotropy)

    def at(self, x: np.ndarray, padding: int = 0) -> Callable[[Lags], tuple[np.ndarray, np.ndarray]]:
        """A function of lags that gives the covariances (n,) and their derivatives (n, free + padding)."""
        coefficients, slopes = self.differentiate(self.coefficients, x)
        terms, values = len(self.family.terms), self.space.values(x)
        nudged = list(self.nudged(x))
        moved = [(self.space.names[index], nearby) for index, _, nearby in nudged]
        steps = [np.eye(len(x))[index] / step for index, step, _ in nudged]
        chain = np.vstack([slopes, *steps]) @ np.eye(len(x), len(x) + padding)

        def evaluate(lags: Lags) -> tuple[np.ndarray, np.ndarray]:
            rows = self._rows(lags, values, moved, coefficients[:terms], coefficients[terms + 1 :])
            return coefficients[: terms + 1] @ rows[: terms + 1], rows.T @ chain

        return evaluate

    def nudged(self, x: np.ndarray) -> Iterator[tuple[int, float, Values]]:
        """For each coordinate that enters a correlation: its number, a small step, and the values there."""
        for index in np.flatnonzero(~self.space.is_variance):
            step = _STEP if x[index] + _STEP <= self.space.upper[index] else -_STEP
            yield int(index), step, self.space.values(x + step * (np.arange(len(x)) == index))

    def coefficients(self, values: Values) -> list[Any]:
        """The weights of the terms, the joint nugget, and the shares of the components."""
        weights = self.family.weights(values)
        shares = [share for group in self.family.shares(values) for share in group]
        return [*weights, values["nugget"] + self.options.noise + self.floor * sum(weights), *shares]

    def _rows(
        self, lags: Lags, values: Values, moved: Sequence[tuple[str, Values]], weights: Any, shares: Any
    ) -> np.ndarray:
        """The derivative of the covariance by each coefficient, then its change at each moved point."""
        family, chords = self.family, lags.stretched(self.anisotropy(values))
        owners = [index for index, group in enumerate(family.groups) for _ in group]
        correlations = [
            component.correlation(values, chords if stretched else lags.chords)
            for component, stretched in zip(self.components, self.stretched, strict=True)
        ]
        mixtures: list[Any] = [0.0] * len(family.groups)
        for owner, share, correlation in zip(owners, shares, correlations, strict=True):
            mixtures[owner] = mixtures[owner] + share * correlation
        rows = np.zeros((len(weights) + 1 + len(shares) + len(moved), len(lags)))
        cofactors = _multiply(family.terms, weights, mixtures, rows)
        rows[len(weights)] = lags.coincident
        for row, owner, correlation in zip(rows[len(weights) + 1 :], owners, correlations, strict=False):
            np.multiply(cofactors[owner], correlation, out=row)
        for row, (name, nearby) in zip(rows[len(rows) - len(moved) :], moved, strict=True):
            turned = any(parameter.name == name for parameter in self.stretch)
            nearby_chords = lags.stretched(self.anisotropy(nearby)) if turned else chords
            for index, component in enumerate(self.components):
                if name in self.inputs[index] and shares[index]:
                    own = nearby_chords if self.stretched[index] else lags.chords
                    change = component.correlation(nearby, own) - correlations[index]
                    row += change * cofactors[owners[index]] * shares[index]
        return rows

    def anisotropy(self, values: Values) -> Anisotropy | None:
        """The anisotropy at some values, if an axis has one."""
        shape = {parameter.name.rpartition(".")[2]: values[parameter.name] for parameter in self.stretch}
        return Anisotropy(**shape, center=self.options.center) if shape else None

    def _family(self) -> Parameterization:
        options = self.options
        order = (options.order if options.family == "product_sum" else None) or ()
        family = JointProductSum if options.joint_structure else _CLASSES[options.family]
        return family(options, {slot: self._slot(slot) for slot in dict.fromkeys((*order, *options.slots))})

    def _slot(self, slot: str) -> list[Component]:
        options, kernels = self.options, self.options.kernels[slot]
        axes: tuple[str, ...] = (slot.removeprefix(f"{JOINT}.") if slot in options.joint_slots else slot,)
        norm = "euclidean"
        components = []
        limits = options.limits.get(f"{slot}.nugget")
        if slot == JOINT:
            first = options.anisotropic and options.anisotropic.name
            axes, norm = tuple(sorted(options.axis_names, key=lambda name: name != first)), options.norm
        elif limits[1] != 0 if limits else axes[0] in self.scales.aligned:
            components.append(Component(f"{slot}.nugget", axes))
        for rank, kernel in enumerate(kernels):
            sill = f"{slot}.sill{rank + 1 if rank else ''}"
            components.append(Ranged(sill, axes, slot, kernel, rank, len(kernels), norm))
        return components

    def _check_limits(self, names: list[str]) -> None:
        nuggets = [f"{slot}.nugget" for slot in self.options.slots if slot != JOINT]
        for name in self.options.limits:
            if name not in names and name not in nuggets and name not in self.space.fixed:
                raise XVariographyError(
                    f"The {self.options.family} model has no parameter {name!r} to fix or bound. "
                    f"It has {', '.join(dict.fromkeys(names + nuggets))}."
                )


def _multiply(
    terms: Sequence[tuple[int, ...]], weights: np.ndarray, mixtures: list[np.ndarray], rows: np.ndarray
) -> list[Any]:
    """Write each term's product to `rows`. Return the derivative of their weighted sum by each mixture."""
    products: dict[tuple[int, ...], Any] = {(): 1.0} | {(i,): mixture for i, mixture in enumerate(mixtures)}

    def product(term: tuple[int, ...]) -> Any:
        if term not in products:
            products[term] = product(term[:-1]) * mixtures[term[-1]]
        return products[term]

    cofactors: list[Any] = [0.0] * len(mixtures)
    for row, weight, term in zip(rows, weights, terms, strict=False):
        row[:] = product(term)
        for position, index in enumerate(term if weight else ()):
            cofactors[index] = cofactors[index] + weight * product(term[:position] + term[position + 1 :])
    return cofactors
