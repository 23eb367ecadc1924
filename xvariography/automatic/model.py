"""Fit a model by the logarithmic score of held-out values.

A variogram fit spends its effort on long lags, which kriging hardly uses. This fit asks of a model
what kriging asks: small errors from real neighbourhoods, and variances that match those errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xvariography.automatic.layers import Span, axis_and_layer, slot_name
from xvariography.automatic.objective import Objective
from xvariography.automatic.start import extent_of, first_guess
from xvariography.empirical.direction import regional_center
from xvariography.engine.core.arrangement import Arrangement
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import DEFAULT_NEIGHBORS
from xvariography.errors import warn
from xvariography.fitting.form.lags import Scales
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.fitting.minimize.search import Minimum
from xvariography.geometry.axes import Axis
from xvariography.geometry.cycles import natural_cycle
from xvariography.geometry.observations import Layout
from xvariography.holdout.calibration import variance_factor
from xvariography.holdout.cells import Held, held_out_setup
from xvariography.holdout.excerpts import checked_count, excerpts, overviews
from xvariography.holdout.sets import Holdouts, hold_out, joined
from xvariography.models.base import Model
from xvariography.runtime.threads import single_threaded

_KERNELS = ("exponential", "matern32", "matern52", "gaussian")  # from rough to smooth
_FEW = 30  # values
_SEARCH, _FINISH = (1_000, 24), (4_000, 32)  # held-out values, and the neighbours of each
_PLENTY = 8_000  # values, from which the same held-out ones serve the fit and the trials
_STEPS = 24  # of a record, over which a correlation may always fall off
_FEW_SITES = 12.0  # It adds a fifth to the variance of eight stations, which then cover 95%.
_NOISE_GAIN = 4.0  # in the log score, for detail that could be measurement error
_FINEST = 0.03  # of the extent: the least range that is expected along a further axis of the sites
_OVERVIEW_SHARE = 0.08  # further held-out values from each overview
_KERNEL_GAIN, _ANISOTROPY_GAIN = 0.5, 2.0  # in the objective, for which the model changes its form


class FittedCovariance(NamedTuple):
    """A fitted covariance.

    Attributes
    ----------
    widening
        The factor by which it allows for being fitted: new errors are that much larger in variance than
        held-out ones. It is 0 if the values are constant.
    held
        The cells that it was fitted to last, if those are a small part of many and can serve again as trials.
    """

    model: Model
    widening: float
    held: list[Held] | None = None


def automatic_covariance(known: Known) -> Model:
    """The covariance alone for a source. It is the same for any chunking and input order."""
    arrangement = held_out_setup(known.layout, first_guess(known.layout), 1).arrangement
    return fit_covariance(known.layout, excerpts(known, arrangement), overviews(known, arrangement)).model


def fit_covariance(
    layout: Layout, parts: list[Known], views: list[Known], *, jumps: bool = False
) -> FittedCovariance:
    """The covariance for excerpts of a source, and for its overviews.

    With `jumps` between tracks, the kernels are rough: smooth ones would overshoot where two tracks cross.
    """
    guess, count = first_guess(layout), checked_count(parts)
    arrangement = held_out_setup(layout, guess, 1).arrangement
    if all(np.nanmin(part.values) == np.nanmax(part.values) == np.nanmax(parts[0].values) for part in parts):
        warn("The values are constant, so the estimate is that value and its standard error is next to zero.")
        return FittedCovariance(guess._scaled(1e-200), 0.0)
    if count < _FEW:
        warn(f"A model fitted to {count} values is rough, and so are its standard errors. Consider model=.")

    finish = 2 * _FINISH[0] if _is_cheap(arrangement) else _FINISH[0]
    plenty = count > _PLENTY
    variance = float(np.nanvar(np.concatenate([part.values for part in parts], axis=None), dtype=np.float64))

    def held_out(model: Model, size: int, most: int, searched: int) -> list[Holdouts]:
        """Those of the parts, and then those of each overview."""
        size, setup = min(size, max(2 * count, _SEARCH[0])), held_out_setup(layout, model, searched)
        far = replace(setup, arrangement=replace(setup.arrangement, reach=np.inf))
        lots = [hold_out(setup, parts, size, most)]
        for view in views:  # Its values are held out no more often than those of the parts.
            most_often = int(np.count_nonzero(~np.isnan(view.values))) * size // min(size, count)
            lots.append(hold_out(far, [view], min(int(_OVERVIEW_SHARE * size), most_often), most))
        return lots

    def objective(held: list[Holdouts], plane: Axis | None = None, scales: Scales | None = None) -> Objective:
        lines = len(arrangement.lines)
        scales = scales or Likelihood(held[0].sets, lines=lines).scales
        likelihood = Likelihood(joined(held).sets, plane, scales, lines)
        return Objective(
            likelihood, spans, count, arrangement.site_count, variance, _slowest(layout, arrangement)
        )

    rough = [axis.name for axis in arrangement.site_axes] if jumps else []
    with single_threaded():
        options = _first_options(layout, arrangement, rough, known_mean=not parts[0].drift)
        held = held_out(guess, *_SEARCH, _SEARCH[1])
        spans = {axis.name: _span(held[0], layout, axis) for axis in arrangement.site_axes}
        options = replace(options, noise=held[0].noise)
        best = objective(held).descend(options, None, 15)
        searched = held_out(best.template.model(best.x), *_SEARCH, _SEARCH[1])
        score = objective(searched)
        best = _choose_kernels(score, score.descend(options, best, 10), rough)
        plane = next((axis for axis in options.axes if len(axis.coordinates) == 2), None)
        if plane and not rough:
            options = replace(best.template.options, anisotropic=plane, center=regional_center(layout))
            turned = _orient(objective(searched, plane, score.likelihood.scales), options, best)
            best = (
                turned if turned.value < best.value - _ANISOTROPY_GAIN * score.repeats(plane.name) else best
            )
        searched_for, options = DEFAULT_NEIGHBORS if plenty else _FINISH[1], best.template.options
        held = held_out(best.template.model(best.x), finish, _FINISH[1], searched_for)
        score = objective(held, options.anisotropic)
        best = score.descend(options, best, 10)
        best = _without_noise(score, best) if options.noise else best
        model, widening = _calibrated(score, best, count, len(held[0].values))
    # The spread between sites is itself uncertain, however long their records are.
    further = 1 + _FEW_SITES / arrangement.site_count**2 if arrangement.lines else 1.0
    return FittedCovariance(model._scaled(further), widening * further, held[0].cells if plenty else None)


def _span(held: Holdouts, layout: Layout, axis: Axis) -> Span:
    points, extent = axis.plain.embed(held.columns[axis.name]), extent_of(layout, axis.name)
    lags = np.linalg.norm(points[:, :-1] - points[:, -1:], axis=-1)
    near = float(np.quantile(lags[lags > 0], 0.25)) if lags.any() else extent
    # Along a track, neighbours are seconds apart, which says nothing of the scales in time.
    return Span(near if axis == layout.axes[0] else max(near, _FINEST * extent), extent)


def _slowest(layout: Layout, arrangement: Arrangement) -> float:
    """In a record of stations, what changes more slowly than over a quarter of it is taken to last.

    The data can hardly tell the two apart, and a drift would pass a change of the network off as one of the
    field.
    """
    if len(arrangement.site_dims) != 1 or len(arrangement.lines) != 1:
        return np.inf
    line = arrangement.lines[0]
    return extent_of(layout, line.axis.name) * max(0.25, _STEPS / layout.sizes[line.dim])


def _is_cheap(arrangement: Arrangement) -> bool:
    """Stations by time have so few distinct lags that a fit to more values costs little."""
    return len(arrangement.site_dims) == len(arrangement.site_axes) == len(arrangement.lines) == 1


def _first_options(
    layout: Layout, arrangement: Arrangement, rough: list[str], *, known_mean: bool
) -> Specification:
    """`rough` names the axes that get exponential kernels."""
    axes, cycles = arrangement.axes, natural_cycle(layout)
    kernels = {
        slot_name(axis.name, layer): ("matern32",) for layer in ("middle", "fine", "broad") for axis in axes
    }
    limits = {}
    for name, period in cycles.items():
        kernels |= {
            slot_name(a.name, "cyclic"): ("periodic" if a.name == name else "matern32",) for a in axes
        }
        limits[f"{slot_name(name, 'cyclic')}.range"] = (period, period)
    kernels |= {slot: ("exponential",) for slot in kernels if axis_and_layer(slot)[0] in rough}
    # With an unknown mean only differences count, and a range beyond the ends of a line is harmless.
    return Specification(
        axes,
        "general_product_sum",
        kernels,
        limits=limits,
        reach=1.5 if known_mean else 10.0,
        candidates=_KERNELS,
    )


def _choose_kernels(score: Objective, best: Minimum, rough: list[str]) -> Minimum:
    """Make each kernel in turn smoother, or else rougher, for as long as that helps."""
    candidates = best.template.options.candidates
    for slot, [kernel] in reversed(list(best.template.options.kernels.items())):
        axis, layer = axis_and_layer(slot)
        if kernel not in candidates or axis in rough or (layer == "broad" and axis not in score.spans):
            continue
        rank, before = candidates.index(kernel), best
        for others in (candidates[rank + 1 :], candidates[:rank][::-1]):
            for other in others if best is before else ():
                options = best.template.options
                rival = score.descend(replace(options, kernels={**options.kernels, slot: (other,)}), best, 5)
                if not rival.value < best.value - _KERNEL_GAIN:
                    break
                best = rival
    return best


def _orient(score: Objective, options: Specification, best: Minimum) -> Minimum:
    """Add an anisotropy, from the best of four azimuths: from a wrong one it only shrinks to nothing."""
    template = score.template(options)
    values = best.template.space.values(best.x)
    names = [name for name in template.space.names if name.endswith(".azimuth")]
    starts = [
        template.space.nearest(values | dict.fromkeys(names, azimuth))
        for azimuth in ((0, 45, 90, 135) if names else (0,))
    ]
    tried = [Minimum(template, x, score(template, x), False) for x in starts]
    return score.descend(options, min(tried, key=lambda solution: solution.value), 6)


def _without_noise(score: Objective, best: Minimum) -> Minimum:
    """Drop the nugget and the fine layer, if the measurement errors explain the values about as well.

    A little of either cannot be told from large errors, but would swamp the error of the error-free field.
    """
    options = best.template.options
    if 2 * options.noise < np.median(score.likelihood.residuals(best.template, best.x)[1][:, 0]):
        return best
    kernels = {slot: own for slot, own in options.kernels.items() if axis_and_layer(slot)[1] != "fine"}
    plain = score.descend(
        replace(options, kernels=kernels, limits={**options.limits, "nugget": (0, 0)}), best, 10
    )
    loss = score.likelihood(plain.template, plain.x).value - score.likelihood(best.template, best.x).value
    return plain if loss < _NOISE_GAIN * score.repeats("") else best


def _calibrated(score: Objective, best: Minimum, count: int, near: int) -> tuple[Model, float]:
    """The model, scaled so that its 95% intervals hold 95% of the first `near` held-out values."""
    errors, variances = score.likelihood.residuals(best.template, best.x)
    z = errors[:near, 0] / np.sqrt(variances[:near, 0])
    size = min(count, len(z))
    # The parameters were fitted to these errors, which are thus too small.
    widening = 1 + 2 * score.freedom(best) / size
    factor = variance_factor(z, size / len(z)) * widening
    return best.template.model(best.x)._scaled(factor), widening
