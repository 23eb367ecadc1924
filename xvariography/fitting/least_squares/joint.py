"""The fit to bins and interactions together, and the joint structure that it adds where they call for one.

On a lattice, kriging cancels whatever depends on only some of the axes. Its error is set by the fine
detail that depends on all of them at once. Bins hardly show that detail, but mixed increments do. The
marginals of a product-sum are busy with the broad patterns, so the detail gets kernels of its own.
"""

from dataclasses import replace

import numpy as np

from xvariography.empirical.interactions.table import Interactions
from xvariography.fitting.form.specification import JOINT, Specification
from xvariography.fitting.least_squares.binned import BINNED_EFFORT
from xvariography.fitting.least_squares.increments import increment_misfit, modelled_increments
from xvariography.fitting.least_squares.misfit import Misfit
from xvariography.fitting.minimize.search import (
    Effort,
    Minimum,
    choose_kernels,
    polish,
    search,
    solve,
    valid_template,
)
from xvariography.models.base import Model
from xvariography.models.product_sum import ProductSum
from xvariography.runtime.threads import single_threaded

_SMOOTH = ("exponential", "matern32", "matern52", "gaussian")
_ROWS = 500  # that the choice of kernels sees
_HANDICAP = 1.05  # of a Gaussian kernel
_FINISH = Effort(precision=1.0, iterations=100)
# A joint structure must lower the mean deviance by _GAIN + _CHANCE / the count of values.
_GAIN, _CHANCE = 0.002, 30.0
_OVERCONFIDENT = 0.03  # the same for a classical fit, where the variances are then a fifth too small
_REACH = 6.0  # Longer ranges fit no better, and would inflate the sill of a trend a hundredfold.


@single_threaded()
def fit_with_interactions(
    bins: Misfit, table: Interactions, options: Specification
) -> tuple[Misfit, Minimum]:
    """The misfit that was minimised, and the best model of one family."""
    options = replace(options, reach=_REACH)
    start = search(bins, replace(options, limits=_own_limits(options)), BINNED_EFFORT)
    misfit = increment_misfit(bins, table, options)
    plain = _fitted(misfit, options, start.template.options, start)
    if options.family != "product_sum":
        return misfit, plain
    asked = with_joint_structure(options, table)
    rich_misfit = misfit if asked.anisotropic == options.anisotropic else increment_misfit(bins, table, asked)
    rich = _fitted(rich_misfit, asked, _first_choice(asked, plain.template.options), start)
    if is_worthwhile(plain.value - rich.value, table) or _own_limits(options) != options.limits:
        return rich_misfit, _pruned(rich_misfit, asked, rich)
    return misfit, plain


@single_threaded()
def with_fine_detail(model: Model, table: Interactions, options: Specification) -> Model:
    """A product-sum from a classical fit, plus the joint structure that the interactions say it lacks."""
    if not isinstance(model, ProductSum) or model.report is None or {"nugget", "sill"} & set(options.limits):
        return model
    general = Specification(
        options.axes, "general_product_sum", noise=options.noise, reach=1.0, candidates=_SMOOTH
    )
    base = modelled_increments(model, table, options.axes)
    misfit = replace(increment_misfit(None, table, general), base=base)
    alone = misfit.losses((np.maximum(base, 0) + options.noise) / misfit.scales.variance)[0]
    best = search(misfit, general, Effort(starts=2, start_size=_ROWS, choice_size=_ROWS, precision=1.0))
    if alone - best.value < _OVERCONFIDENT or not is_worthwhile(alone - best.value, table):
        return model
    added = best.template.model(best.x)
    joint = added._replace(nugget=0.0) if added.sill > added.nugget else None
    report = replace(model.report, n_parameters=model.report.n_parameters + len(best.x))
    return model._replace(joint=joint, nugget=model.nugget + added.nugget)._bind(
        model.axes, model.value_units, report
    )


def is_worthwhile(gain: float, table: Interactions) -> bool:
    """Whether a joint structure that lowers the misfit by `gain` is more than chance, and matters."""
    return bool(gain > _GAIN + _CHANCE / table.counts.max())


def with_joint_structure(options: Specification, table: Interactions) -> Specification:
    """The options with all that the data can show: a joint structure, its zonal stretch and its cycle.

    On a grid, the first axis also gets a second marginal structure, for the scales in between.
    """
    kernels, limits, first = dict(options.kernels), dict(options.limits), options.leading_axis
    options = replace(options, joint_structure=True, candidates=_SMOOTH)
    for column in table.columns:
        if column.coordinate in first.coordinates and len(first.coordinates) == 2 and not options.anisotropic:
            options = replace(
                options, anisotropic=first, plain_marginals=True, center=options.center or table.center
            )
        cyclic = column.steps * column.order == column.cycle
        if column.cycle and cyclic.any():
            [(name, lags)] = column.lags.items()
            kernels[f"{JOINT}.{name}"] = ("auto", "periodic")
            limits.setdefault(f"{JOINT}.{name}.range2", (float(lags[cyclic][0]),) * 2)
    if sum(first.name in column.lags for column in table.columns) > 1 and not _is_limited(
        options, first.name
    ):
        kernels.setdefault(first.name, ("auto", "auto"))
    return replace(options, kernels=kernels, limits=limits)


def _is_limited(options: Specification, slot: str) -> bool:
    return any(name.startswith(f"{slot}.") for name in options.limits)


def _own_limits(options: Specification) -> dict[str, tuple[float, float]]:
    """The limits without those on a joint structure."""
    slots = tuple(f"{JOINT}.{name}" for name in options.axis_names if options.family == "product_sum")
    return {name: pair for name, pair in options.limits.items() if not name.startswith(slots)}


def _first_choice(asked: Specification, plain: Specification) -> Specification:
    kernels = {
        slot: tuple("matern32" if name == "auto" else name for name in asked.kernels.get(slot, ("auto",)))
        for slot in asked.slots
    }
    return replace(asked, kernels=kernels, order=plain.order)


def _fitted(misfit: Misfit, asked: Specification, settled: Specification, start: Minimum) -> Minimum:
    """Descend from the fit to the bins, and choose what `asked` leaves open."""
    template, rough = valid_template(misfit, settled), misfit.thinned(_ROWS)
    # With a joint structure the marginals start afresh, from no more than their sills.
    kept = {k: x for k, x in start.coordinates.items() if not settled.joint_structure or k.endswith(":own")}
    best = solve(
        rough,
        template,
        template.space.carried(kept | {"nugget": 1e-4} if settled.joint_structure else kept),
        60,
    )
    best = choose_kernels(rough, asked, best, _HANDICAP)
    return polish(misfit, best.template, best.x, _FINISH)


def _pruned(misfit: Misfit, asked: Specification, best: Minimum) -> Minimum:
    """The solution without a second marginal structure that has ended with no variance."""
    template, slot = best.template, asked.leading_axis.name
    values = template.parameters(template.space.values(best.x))
    if asked.kernels.get(slot) != ("auto", "auto") or (values[f"{slot}.sill"] and values[f"{slot}.sill2"]):
        return best
    rank, options = int(not values[f"{slot}.sill"]), template.options
    single = valid_template(
        misfit, replace(options, kernels={**options.kernels, slot: (options.kernels[slot][rank],)})
    )
    values[f"{slot}.range"] = values[f"{slot}.range{'2' * rank}"]
    coordinates = dict(zip(single.space.names, single.space.nearest(values), strict=True)) | {
        name: x for name, x in best.coordinates.items() if name != f"{slot}.range"
    }
    return polish(misfit, single, np.asarray(single.space.carried(coordinates)), _FINISH)
