"""A product-sum and its derivatives, as products of a function of sites and a function of slices.

C = Σ_g S_g · T_g, where the terms of a group g have the same mixtures on the slices' side. A parameter
changes one side only, so every derivative is a sum of such products too. Each side then needs evaluating at
its own distinct lags alone: at the distances between stations, and at a few time steps.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from xvariography._jit.primitives import LANES
from xvariography.fitting.form.components import Ranged
from xvariography.fitting.form.lags import Lags
from xvariography.fitting.form.template import Template
from xvariography.fitting.likelihood.residuals import Factors

_Curve = Callable[[np.ndarray], np.ndarray]
_Term = tuple[int, ...]  # the numbers of the mixtures that are multiplied
_LONGER = 1e-4  # the step in the logarithm of a lag over which a correlation's slope is taken


class _Component(NamedTuple):
    """One correlation of a mixture. Its `curve` is None for a nugget."""

    axis: str
    stretched: bool
    share: float
    share_slopes: Mapping[int, float]  # by coordinate
    curve: _Curve | None
    range_at: int | None  # the coordinate that is the logarithm of its range
    others: Mapping[int, tuple[float, _Curve]]  # for each further coordinate, a step and the curve there


class _Mixtures(NamedTuple):
    """The mixtures of one side at its lags, and their derivatives by coordinate."""

    mixtures: dict[int, Any]
    slopes: dict[int, dict[int, Any]]

    def product(self, term: _Term) -> Any:
        return reduce(mul, (self.mixtures[number] for number in term)) if term else 1.0

    def slope(self, term: _Term, coordinate: int) -> Any:
        """The derivative of `product`."""
        parts = [
            reduce(
                mul,
                (self.mixtures[other] for other in term if other != number),
                self.slopes[number][coordinate],
            )
            for number in term
            if coordinate in self.slopes[number]
        ]
        return sum(parts[1:], parts[0]) if parts else None


class Factored:
    """A template at the coordinates `x`. Its last `lines` axes are the slices' side.

    Attributes
    ----------
    chain
        (slopes, coordinates): turns the products of the two sides' slopes into derivatives by `x`.
    """

    def __init__(self, template: Template, x: np.ndarray, lines: int) -> None:
        family, names = template.family, template.options.axis_names
        coefficients, slopes = template.differentiate(template.coefficients, x)
        count, self._mixtures = len(family.terms), _mixtures(template, x, coefficients, slopes)
        self._weights, self._nugget = coefficients[:count], coefficients[count]
        self._forms, self._turns = _quadratic_forms(template, x)
        on_lines = {n for n, own in enumerate(self._mixtures) if own[0].axis in names[len(names) - lines :]}
        self._groups: dict[_Term, list[tuple[int, _Term]]] = {}  # by the slices' part: the terms' other parts
        for number, term in enumerate(family.terms):
            members = self._groups.setdefault(tuple(m for m in term if m in on_lines), [])
            members.append((number, tuple(m for m in term if m not in on_lines)))
        rows, self._moving = [slopes[count]], []
        for group, members in self._groups.items():
            on_sites = self._coordinates(
                tuple(m for number, term in members if self._weights[number] for m in term)
            )
            self._moving.append((on_sites, self._coordinates(group)))
            rows += [slopes[number] for number, _ in members]
            rows += [np.eye(len(x))[coordinate] for own in self._moving[-1] for coordinate in own]
        self.chain = np.pad(rows, ((0, -len(rows) % LANES), (0, 0)))
        self._tables = [(_Table(1 + len(self._groups)), _Table(len(self.chain))) for _ in range(2)]

    def factors(self, first: Lags, second: Lags) -> tuple[Factors, Factors]:
        """Both sides at their lags, until the next call. The slopes are in the order of `chain`."""
        sites, slices = self._side(first), self._side(second)
        covariances = [(self._nugget * first.coincident, second.coincident)]
        slopes = [(first.coincident, second.coincident)]
        for (group, members), (on_sites, on_slices) in zip(self._groups.items(), self._moving, strict=True):
            weights = [self._weights[n] for n, _ in members]
            products = [sites.product(term) for _, term in members]
            total, along = _weighted(weights, products), slices.product(group)
            covariances.append((total, along))
            slopes += [(product, along) for product in products]
            slopes += [
                (_weighted(weights, [sites.slope(term, c) for _, term in members]), along) for c in on_sites
            ]
            slopes += [(total, slices.slope(group, coordinate)) for coordinate in on_slices]
        one, other = (
            Factors(
                *(
                    room.filled([pair[side] for pair in pairs], len(lags))
                    for room, pairs in zip(rooms, (covariances, slopes), strict=True)
                )
            )
            for side, (rooms, lags) in enumerate(zip(self._tables, (first, second), strict=True))
        )
        return one, other

    def _coordinates(self, mixtures: _Term) -> list[int]:
        """Those that move any of some mixtures."""
        found: set[int | None] = set()
        for own in (component for number in mixtures for component in self._mixtures[number]):
            found |= {*own.share_slopes, *own.others, own.range_at, *(self._turns if own.stretched else ())}
        return sorted(coordinate for coordinate in found if coordinate is not None)

    def _side(self, lags: Lags) -> _Mixtures:
        side, turned = _Mixtures({}, {}), {}
        if lags.vectors is not None and len(self._forms):
            stretched, *changes = self._forms @ lags.monomials
            stretched = np.maximum(stretched, 0.0)
            turned = dict(zip(self._turns, changes / np.maximum(2 * stretched, 1e-300), strict=True))
        for number, components in enumerate(self._mixtures):
            if components[0].axis not in lags.chords:
                continue
            parts: dict[
                int | None, list[tuple[float, Any]]
            ] = {}  # by coordinate; None for the mixture itself
            for own in components:
                squared = stretched if own.stretched else lags.squares[own.axis]
                correlation = lags.squares[own.axis] == 0 if own.curve is None else own.curve(squared)
                for coordinate, share in ((None, own.share), *own.share_slopes.items()):
                    parts.setdefault(coordinate, []).append((share, correlation))
                if own.curve is not None and (own.stretched or own.range_at is not None):
                    change = own.curve(squared * np.exp(2 * _LONGER)) - correlation
                    if own.range_at is not None:
                        parts.setdefault(own.range_at, []).append((-own.share / _LONGER, change))
                    for coordinate, longer in turned.items() if own.stretched else ():
                        parts.setdefault(coordinate, []).append((own.share / _LONGER, change * longer))
                for coordinate, (step, curve) in own.others.items():
                    parts.setdefault(coordinate, []).append((own.share / step, curve(squared) - correlation))
            sums = {coordinate: _weighted(*zip(*pairs, strict=True)) for coordinate, pairs in parts.items()}
            side.mixtures[number] = sums.pop(None)
            side.slopes[number] = {c: slope for c, slope in sums.items() if c is not None}
        return side


def _mixtures(
    template: Template, x: np.ndarray, coefficients: np.ndarray, slopes: np.ndarray
) -> list[list[_Component]]:
    values, names, nudged = template.space.values(x), template.space.names, list(template.nudged(x))
    rows = iter(range(len(template.family.terms) + 1, len(coefficients)))
    mixtures: list[list[_Component]] = []
    for group in template.family.groups:
        mixtures.append([])
        for component, row in zip(group, rows, strict=False):
            shares = {int(c): float(slopes[row, c]) for c in np.flatnonzero(slopes[row])}
            own = _Component(component.axes[0], False, coefficients[row], shares, None, None, {})
            if isinstance(component, Ranged):
                length, extras = component.name("range"), component.extras
                own = own._replace(
                    stretched=component.is_stretched(template.options),
                    curve=component.curve(values),
                    range_at=names.index(length) if length in names else None,
                    others={
                        c: (step, component.curve(there)) for c, step, there in nudged if names[c] in extras
                    },
                )
            mixtures[-1].append(own)
    return mixtures


def _quadratic_forms(template: Template, x: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Weights of `Lags.monomials` for stretched squared chords and their derivatives; and by what."""

    def form(values: Mapping[str, Any]) -> np.ndarray:
        anisotropy: Any = template.anisotropy(values)
        matrix = anisotropy._matrix(template.options.anisotropic)
        return (matrix.T @ matrix * (2 - np.eye(matrix.shape[1])))[np.triu_indices(matrix.shape[1])]

    if not template.stretch:
        return np.empty((0, 0)), []
    here, names = form(template.space.values(x)), {parameter.name for parameter in template.stretch}
    turns = {
        c: (form(there) - here) / step
        for c, step, there in template.nudged(x)
        if template.space.names[c] in names
    }
    return np.array([here, *turns.values()]), list(turns)


def _weighted(weights: Any, arrays: Any) -> Any:
    """The weighted sum of those arrays that are not None."""
    parts = [a if w == 1 else w * a for w, a in zip(weights, arrays, strict=True) if a is not None and w]
    return sum(parts[1:], parts[0]) if parts else 0.0


class _Table:
    """Room for a table (lags, width), which is used again for each batch. Fresh memory is slow to touch."""

    def __init__(self, width: int) -> None:
        self._table = np.zeros((0, width))

    def filled(self, columns: list[Any], lags: int) -> np.ndarray:
        if lags > len(self._table):
            self._table = np.zeros((lags + lags // 8, self._table.shape[1]))
        for number, column in enumerate(columns):
            self._table[:lags, number] = column
        return self._table[:lags]
