"""The search without starting values: over parameters, kernels and nesting orders."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, permutations
from typing import Protocol, Self

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.fitting.form.lags import Scales
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.form.template import Template
from xvariography.fitting.minimize.optimizer import Quadratic, descend
from xvariography.runtime.threads import single_threaded

_ALL_ORDERS = 4  # up to this many axes every nesting order is tried; beyond, swaps of two axes


class Objective(Protocol):
    """What a fit minimises."""

    @property
    def scales(self) -> Scales:
        """The scales of its data."""

    @property
    def floor(self) -> float:
        """The share of the sill that is always added to the joint nugget."""

    @property
    def size(self) -> int:
        """How many values it holds."""

    def __call__(self, template: Template, x: np.ndarray) -> Quadratic: ...

    def reported(self, value: float) -> float:
        """A value of the objective in the units of the data."""

    def resolution(self, value: float) -> float:
        """A change of the objective that is too small to decide between two models."""

    def criterion(self, value: float, parameters: int) -> float:
        """The misfit with a penalty for parameters."""

    def information(self, minimum: Quadratic) -> np.ndarray:
        """The inverse covariance of the coordinates."""

    def thinned(self, size: int) -> Self:
        """The objective of a fixed sample of at most `size` of the data, on the same scales."""


@dataclass(frozen=True)
class Effort:
    """How hard to search: the number of starts, and how much data the early stages see."""

    starts: int = 8
    start_size: int = 4000
    choice_size: int = 200_000
    precision: float = 1e-4  # of the last descent, as a multiple of the objective's resolution
    iterations: int = 300
    gaussian_handicap: float = 1.0  # the factor by which a Gaussian must lower the misfit to be picked


@dataclass(frozen=True, eq=False)
class Minimum:
    """A local minimum."""

    template: Template
    x: np.ndarray
    minimum: Quadratic
    converged: bool

    @property
    def value(self) -> float:
        """The objective there."""
        return self.minimum.value

    @property
    def coordinates(self) -> dict[str, float]:
        """The coordinates by name, which carry over to other kernels and orders."""
        return dict(zip(self.template.space.names, self.x, strict=True))


@single_threaded()  # the matrices are too small to share out
def search(objective: Objective, options: Specification, effort: Effort) -> Minimum:
    """The best model of one family."""
    rough, choice = objective.thinned(effort.start_size), objective.thinned(effort.choice_size)
    first = valid_template(objective, first_guess(options))
    best = _restart(rough, solve(rough, first, first.space.start), effort.starts, seed=0)
    if choice is not rough:
        best = solve(choice, first, best.x)
    best = choose_kernels(choice, options, best, effort.gaussian_handicap)
    if effort.starts > 1:
        rival = solve(rough, best.template, best.x) if choice is not rough else best
        rival = _restart(rough, rival, effort.starts // 2, seed=1)
        rival = solve(choice, rival.template, rival.x) if choice is not rough else rival
        if _is_better(choice, rival, best):
            best = choose_kernels(choice, options, rival, effort.gaussian_handicap)
    return polish(objective, best.template, best.x, effort)


def first_guess(options: Specification) -> Specification:
    """The options with the first candidate for every kernel left open, and an order."""
    listed = {slot: options.kernels.get(slot, ("auto",)) for slot in options.slots}
    first = options.candidates[0]
    kernels = {
        slot: tuple(first if name == "auto" else name for name in names) for slot, names in listed.items()
    }
    order = options.order or (options.axis_names if options.family == "product_sum" else None)
    return replace(options, kernels=kernels, order=order)


def solve(objective: Objective, template: Template, x: np.ndarray, iterations: int = 40) -> Minimum:
    """Descend far enough to compare models."""
    for stiffness in (1e2, 1e4, 1e6) if template.derived_limits else (0.0,):
        function = _penalised(objective, template, stiffness * objective.resolution(1.0))
        x, minimum, converged = descend(function, template.space, x, objective.resolution, 1.0, iterations)
    return Minimum(template, x, minimum, converged)


def polish(objective: Objective, template: Template, x: np.ndarray, effort: Effort) -> Minimum:
    """Descend to the end, and hold the limits on parameters that are not coordinates."""
    for stiffness in (1e6, 1e8, 1e10, 1e12) if template.derived_limits else (0.0,):
        function = _penalised(objective, template, stiffness * objective.resolution(1.0))
        x, minimum, converged = descend(
            function, template.space, x, objective.resolution, effort.precision, effort.iterations
        )
    if template.derived_limits:
        missed = np.abs(_violations(template, x)[0])
        if missed.max() > 1e-4:
            raise XVariographyError(
                f"No valid {template.options.family} model keeps {', '.join(template.derived_limits)} "
                "within what fixed and bounds ask. Loosen them; k must stay within 1 / max(sills)."
            )
        minimum = minimum._replace(value=objective(template, x).value)
    return Minimum(template, x, minimum, converged)


def valid_template(objective: Objective, options: Specification) -> Template:
    """A template, or an error if its kernels are not valid on the axes."""
    template = Template(options, objective.scales, objective.floor)
    template.model(template.space.start)._lower(options.axes)
    return template


def _is_better(objective: Objective, rival: Minimum, best: Minimum, handicap: float = 1.0) -> bool:
    more, fewer = (
        sum(k.count("gaussian") for k in s.template.options.kernels.values()) for s in (rival, best)
    )
    return rival.value * handicap ** (more - fewer) < best.value - 10 * objective.resolution(best.value)


def _restart(objective: Objective, best: Minimum, count: int, seed: int) -> Minimum:
    """The best of `best` and of descents from starts that are spread over the ranges and angles."""
    template, space = best.template, best.template.space
    if any(
        re.search("hole|sine|periodic", name) for names in template.options.kernels.values() for name in names
    ):
        count *= 5  # an oscillating kernel has a minimum at many periods
    generator = np.random.default_rng(seed)
    starts = np.tile(space.start, (max(count - 1, 0), 1))
    for column, parameter in zip(starts.T, space.free, strict=True):
        spread = (generator.permutation(len(column)) + generator.random(len(column))) / max(len(column), 1)
        label = parameter.name.rpartition(".")[2]
        if label.startswith("range"):
            lowest = max(parameter.coordinate(parameter.lower) + 1, -5.0)
            column[:] = lowest + spread * (1.0 - lowest)
        elif label in ("scale", "azimuth"):
            column += 4 * spread - 2
    starts = np.clip(starts, space.lower, space.upper)
    tried = sorted((solve(objective, template, x, iterations=10) for x in starts), key=lambda s: s.value)
    for rival in tried[:2]:
        rival = rival if rival.converged else solve(objective, template, rival.x)
        best = rival if _is_better(objective, rival, best) else best
    return best


def choose_kernels(objective: Objective, options: Specification, best: Minimum, handicap: float) -> Minimum:
    """Change one kernel or the order at a time, for as long as that helps."""
    moves = [partial(_other_orders, options)]
    for slot in options.slots:
        ranks = (rank for rank, name in enumerate(options.kernels.get(slot, ("auto",))) if name == "auto")
        moves += [partial(_other_kernels, slot, rank) for rank in ranks]
    unchanged = 0
    for turn in range(3 * len(moves)):
        before = best
        for changed in moves[turn % len(moves)](before.template.options):
            try:
                template = valid_template(objective, changed)
            except XVariographyError:  # a candidate that is not valid on these axes
                continue
            rival = solve(objective, template, template.space.carried(before.coordinates))
            if not rival.converged:  # the last kernel's best can lie far along a ridge of this one's
                rival = min(rival, solve(objective, template, template.space.start), key=lambda s: s.value)
            best = rival if _is_better(objective, rival, best, handicap) else best
        unchanged = unchanged + 1 if best is before else 1
        if unchanged == len(moves):
            break
    return best


def _other_kernels(slot: str, rank: int, current: Specification) -> Iterator[Specification]:
    names = current.kernels[slot]
    for name in current.candidates:
        if name != names[rank]:
            yield replace(
                current, kernels={**current.kernels, slot: (*names[:rank], name, *names[rank + 1 :])}
            )


def _other_orders(asked: Specification, current: Specification) -> Iterator[Specification]:
    """Other nestings. The first two axes commute, and a limit on a k presumes the axes' own order."""
    if asked.order or not current.order or any(name.endswith(".k") for name in asked.limits):
        return
    orders = list(permutations(current.order)) if len(current.order) <= _ALL_ORDERS else []
    for i, j in combinations(range(len(current.order)), 2):
        swapped = list(current.order)
        swapped[i], swapped[j] = swapped[j], swapped[i]
        orders.append(tuple(swapped))
    for order in dict.fromkeys((*sorted(o[:2], key=asked.axis_names.index), *o[2:]) for o in orders):
        if order != current.order:
            yield replace(current, order=order)


def _violations(template: Template, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By what share each derived parameter lies outside its limits, and the derivatives of that."""
    limits = template.derived_limits
    values, slopes = template.differentiate(lambda v: [template.parameters(v)[name] for name in limits], x)
    nearest = np.clip(values, *np.array(list(limits.values())).T)
    shares = template.options.family in ("product", "general_product_sum")
    scale = np.where(nearest != 0, np.abs(nearest), 1.0 if shares else template.scales.variance)
    active = (values != nearest) | [math.isclose(*pair) for pair in limits.values()]
    return (values - nearest) / scale, slopes * (active / scale)[:, None]


def _penalised(objective: Objective, template: Template, stiffness: float) -> partial[Quadratic]:
    return (
        partial(_with_penalty, objective, template, stiffness) if stiffness else partial(objective, template)
    )


def _with_penalty(objective: Objective, template: Template, stiffness: float, x: np.ndarray) -> Quadratic:
    value, gradient, hessian = objective(template, x)
    missed, slopes = _violations(template, x)
    return Quadratic(
        value + stiffness * missed @ missed,
        gradient + 2 * stiffness * missed @ slopes,
        hessian + 2 * stiffness * slopes.T @ slopes,
    )
