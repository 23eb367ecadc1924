"""From a minimum to a model with its report: what is on a bound, undetermined, and how uncertain."""

import math
from collections.abc import Mapping

import numpy as np

from xvariography.fitting.minimize.search import Minimum, Objective
from xvariography.geometry.axes import Axis
from xvariography.models.base import Model
from xvariography.models.product_sum import ProductSum, k_names
from xvariography.models.report import FitReport

# Coordinates are of order 1. Each is given this standard deviation before the data are seen, and a
# parameter is undetermined if the data do not shrink its own to the share below.
_VAGUE = 100.0
_SHRUNK = 0.03
_LEVELLED = 0.6  # the share of its sill that a variogram must reach by the longest lag
_NOTABLE = 0.2  # unless the rest is less than this share of the highest marginal


def finish(
    objective: Objective, solution: Minimum, method: str, weights: str | None, value_units: str | None
) -> Model:
    """The fitted model, which remembers its axes and its report."""
    template = solution.template
    model = template.model(solution.x)
    fixed = {*template.space.fixed, *(n for n, (low, high) in template.options.limits.items() if low == high)}
    errors, vague = _uncertainty(objective, solution)
    on_bound = [name for name in errors if name not in fixed and name in _on_bound(solution, model)]
    settled = {*fixed, *on_bound}
    undetermined = [name for name in errors if name not in settled and errors[name] > _SHRUNK * vague[name]]
    known = {name: e for name, e in errors.items() if e > 0 and name not in {*settled, *undetermined}}
    count = len(solution.x) - len(fixed & set(template.derived_limits))
    report = FitReport(
        template.options.family,
        method,
        weights,
        float(objective.reported(solution.value)),
        float(objective.criterion(solution.value, count)),
        bool(solution.converged),
        objective.size,
        count,
        tuple(on_bound),
        tuple(undetermined),
        known if method == "likelihood" else {},
        without_sill(model, template.options.axes, objective.scales.longest),
    )
    return model._bind(template.options.axes, value_units, report)


def without_sill(model: Model, axes: tuple[Axis, ...], longest: Mapping[str, float]) -> dict[str, str]:
    """The axes along which a model is far from its sill at the longest chord, with a drift for each."""
    own = [axis for axis in axes if axis.name in model.axis_names]
    rises = np.array([model.variogram(**{a.name: longest[a.name] * np.array([1.0, 1e4])}) for a in own])
    found = {}
    for axis, (seen, far) in zip(own, rises, strict=True):
        if seen < _LEVELLED * far and far - seen > _NOTABLE * rises[:, 0].max():
            named = len(axis.coordinates) == 1 and axis.name not in ("along", "across")
            found[axis.name] = axis.coordinates[0] if named else "linear"
    return found


def _uncertainty(objective: Objective, solution: Minimum) -> tuple[dict[str, float], dict[str, float]]:
    """Each parameter's standard error by the delta method, and what it would be without data."""
    template, x, space = solution.template, solution.x, solution.template.space
    names = list(template.parameters(space.values(x)))
    _, slopes = template.differentiate(lambda values: list(template.parameters(values).values()), x)
    inside = (x > space.lower) & (x < space.upper)
    prior = _VAGUE * np.where(space.is_variance, np.maximum(x, 1.0), 1.0)[inside]
    precision = objective.information(solution.minimum)[np.ix_(inside, inside)] + np.diag(prior**-2.0)
    scale = np.sqrt(np.diag(precision))
    roots, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
    spread = (slopes[:, inside] / scale) @ vectors / np.sqrt(np.maximum(roots, 1e-16))
    errors, vague = np.linalg.norm(spread, axis=1), np.linalg.norm(slopes[:, inside] * prior, axis=1)
    return dict(zip(names, errors.tolist(), strict=True)), dict(zip(names, vague.tolist(), strict=True))


def _on_bound(solution: Minimum, model: Model) -> set[str]:
    template, x, space = solution.template, solution.x, solution.template.space
    values = template.parameters(space.values(x))
    ended = {
        name for name, at in zip(space.names, (x <= space.lower) | (x >= space.upper), strict=True) if at
    }
    ended |= {component.sill for component in template.components if values[component.sill] == 0}
    for name, limits in template.derived_limits.items():
        if any(math.isclose(values[name], limit, rel_tol=1e-5) for limit in limits):
            ended.add(name)
    if isinstance(model, ProductSum):
        later = zip(k_names(model.axis_names), model.axis_names[1:], strict=True)
        ended |= {k for k, axis in later if {f"{axis}:own", f"{axis}:tied"} & ended}
    return ended
