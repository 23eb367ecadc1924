"""Fit a model by the logarithmic score of held-out values.

A variogram fit spends its effort on long lags, which kriging hardly uses. This fit asks of a model
what kriging asks: small errors from real neighbourhoods, and variances that match those errors.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xvariography.automatic.layers import LOCAL, LayeredTemplate, slot_name
from xvariography.automatic.start import extent_of, first_guess
from xvariography.empirical.direction import regional_center
from xvariography.engine.core.arrangement import Arrangement
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import DEFAULT_NEIGHBORS
from xvariography.errors import warn
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.fitting.minimize.optimizer import descend
from xvariography.fitting.minimize.search import Minimum
from xvariography.geometry.axes import Axis
from xvariography.geometry.cycles import natural_cycle
from xvariography.geometry.observations import Layout
from xvariography.holdout.calibration import variance_factor
from xvariography.holdout.cells import Held, held_out_setup
from xvariography.holdout.excerpts import checked_count, excerpts
from xvariography.holdout.gaps import has_few_sites
from xvariography.holdout.sets import Holdouts, hold_out
from xvariography.models.base import Model
from xvariography.runtime.threads import single_threaded

_KERNELS = ("exponential", "matern32", "matern52", "gaussian")  # from rough to smooth
_FEW = 30  # values
_MANY = 300  # values that can support layers, an anisotropy and the smoothest kernels
_SEARCH, _FINISH = (1_000, 24), (4_000, 32)  # held-out values, and the neighbours of each
_PLENTY = 8_000  # values, from which the same held-out ones serve the fit and the trials
_GAIN = 1.0  # Another step or another kernel must improve the log score by this much.
_GAIN_EACH = 1e-3  # A step must also gain this much per held-out value, which is 0.1% of the errors.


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
    setup = held_out_setup(known.layout, first_guess(known.layout), 1)
    return fit_covariance(known.layout, excerpts(known, setup.arrangement)).model


def fit_covariance(layout: Layout, parts: list[Known], *, jumps: bool = False) -> FittedCovariance:
    """The covariance for excerpts of a source.

    With `jumps` between tracks, the kernels are rough: smooth ones would overshoot where two tracks cross.
    """
    guess, count = first_guess(layout), checked_count(parts)
    setup = held_out_setup(layout, guess, 1)
    if all(np.nanmin(part.values) == np.nanmax(part.values) == np.nanmax(parts[0].values) for part in parts):
        warn("The values are constant, so the estimate is that value and its standard error is next to zero.")
        return FittedCovariance(guess._scaled(1e-200), 0.0)
    if count < _FEW:
        warn(f"A model fitted to {count} values is rough, and so are its standard errors. Consider model=.")

    finish = 2 * _FINISH[0] if _is_cheap(setup.arrangement) else _FINISH[0]
    plenty = count > _PLENTY

    def held_out(model: Model, size: int, most: int, searched: int) -> Holdouts:
        size = min(size, max(2 * count, _SEARCH[0]))
        return hold_out(held_out_setup(layout, model, searched), parts, size, most)

    def likelihood(held: Holdouts, plane: Axis | None = None) -> Likelihood:
        return Likelihood(held.sets, plane, lines=len(setup.arrangement.lines))

    few = has_few_sites(setup.arrangement)
    rough = [axis.name for axis in setup.arrangement.site_axes if few or jumps]
    with single_threaded():
        options = _first_options(layout, setup.arrangement, count, rough, known_mean=not parts[0].drift)
        best = _descend(likelihood(held_out(guess, *_SEARCH, _SEARCH[1])), options, None, 15)
        searched = held_out(best.template.model(best.x), *_SEARCH, _SEARCH[1])
        score = likelihood(searched)
        best = _choose_kernels(score, _descend(score, options, best, 10), rough)
        plane = next((axis for axis in options.axes if len(axis.coordinates) == 2), None)
        if plane and count >= _MANY and not rough:
            options = replace(best.template.options, anisotropic=plane, center=regional_center(layout))
            best = _orient(likelihood(searched, plane), options, best)
        searched_for, options = DEFAULT_NEIGHBORS if plenty else _FINISH[1], best.template.options
        held = held_out(best.template.model(best.x), finish, _FINISH[1], searched_for)
        score = likelihood(held, options.anisotropic)
        best = _descend(score, options, best, 10)
        model, widening = _calibrated(score, best, count, held.noise)
    # The spread between a few sites is itself uncertain.
    further = 1 + 1.5 / setup.arrangement.site_count if few else 1.0
    return FittedCovariance(model._scaled(further), widening * further, held.cells if plenty else None)


def _is_cheap(arrangement: Arrangement) -> bool:
    """Stations by time have so few distinct lags that a richer fit to more values costs little."""
    return len(arrangement.site_dims) == len(arrangement.site_axes) == len(arrangement.lines) == 1


def _first_options(
    layout: Layout, arrangement: Arrangement, count: int, rough: list[str], *, known_mean: bool
) -> Specification:
    """`rough` names the axes that get exponential kernels, with ranges that the data span."""
    axes, rich = arrangement.axes, ("matern52", "matern32", "exponential")[: 2 + _is_cheap(arrangement)]
    layers = rich[: 2 if rough else None] if count >= _MANY else ("exponential",)
    kernels = {slot_name(axis.name, n): (kernel,) for n, kernel in enumerate(layers) for axis in axes}
    limits = {}
    for name, period in natural_cycle(layout).items() if count >= _MANY else ():
        kernels |= {slot_name(a.name, LOCAL): ("periodic" if a.name == name else "matern32",) for a in axes}
        limits[f"{slot_name(name, LOCAL)}.range"] = (period, period)
    for slot in (slot for slot in kernels if slot.rpartition("@")[0] in rough):
        # A longer range would carry a chance gradient between the few sites far beyond them.
        extent = extent_of(layout, slot.rpartition("@")[0])
        kernels[slot], limits[f"{slot}.range"] = ("exponential",), (extent / 100, extent / 2)
    # With an unknown mean only differences count, and a range beyond the data is harmless.
    reach, candidates = 1.5 if known_mean else 10.0, _KERNELS if count >= _MANY else _KERNELS[:2]
    return Specification(
        axes, "general_product_sum", kernels, limits=limits, reach=reach, candidates=candidates
    )


def _descend(score: Likelihood, options: Specification, start: Minimum | None, steps: int) -> Minimum:
    template = LayeredTemplate(options, score.scales, score.floor)
    x = template.space.start
    if start is not None and start.template.scales is score.scales:  # this keeps practical ranges
        x = template.space.carried(start.coordinates)
    elif start is not None:
        x = template.space.nearest(start.template.space.values(start.x))
    precision = max(_GAIN, _GAIN_EACH * score.size) / score.resolution(0.0)
    return Minimum(
        template, *descend(partial(score, template), template.space, x, score.resolution, precision, steps)
    )


def _choose_kernels(score: Likelihood, best: Minimum, rough: list[str]) -> Minimum:
    """Make each kernel in turn smoother, or else rougher, for as long as that helps."""
    candidates = best.template.options.candidates
    for slot, [kernel] in reversed(list(best.template.options.kernels.items())):
        if kernel not in candidates or slot.rpartition("@")[0] in rough:
            continue
        rank, before = candidates.index(kernel), best
        for others in (candidates[rank + 1 :], candidates[:rank][::-1]):
            for other in others if best is before else ():
                options = best.template.options
                rival = _descend(
                    score, replace(options, kernels={**options.kernels, slot: (other,)}), best, 5
                )
                if not rival.value < best.value - _GAIN:
                    break
                best = rival
    return best


def _orient(score: Likelihood, options: Specification, best: Minimum) -> Minimum:
    """Add an anisotropy, from the best of four azimuths: from a wrong one it only shrinks to nothing."""
    template = LayeredTemplate(options, score.scales, score.floor)
    values = best.template.space.values(best.x)
    names = [name for name in template.space.names if name.endswith(".azimuth")]
    starts = [
        template.space.nearest(values | dict.fromkeys(names, azimuth))
        for azimuth in ((0, 45, 90, 135) if names else (0,))
    ]
    tried = [Minimum(template, x, score(template, x), False) for x in starts]
    return _descend(score, options, min(tried, key=lambda solution: solution.value), 6)


def _calibrated(score: Likelihood, best: Minimum, count: int, noise: float) -> tuple[Model, float]:
    """The model, scaled so that its 95% intervals hold 95% of the held-out values, less measurement noise."""
    errors, variances = score.residuals(best.template, best.x)
    z, space = errors[:, 0] / np.sqrt(variances[:, 0]), best.template.space
    size, fitted = min(count, len(z)), np.count_nonzero((best.x > space.lower) & (best.x < space.upper))
    widening = 1 + 2 * fitted / size  # The parameters were fitted to these errors, which are thus too small.
    factor = variance_factor(z, size / len(z)) * widening
    values = best.template.parameters(space.values(best.x))
    values["nugget"] = max(values["nugget"] - noise / factor, score.floor * values["sill"])
    return best.template.family.build(values, best.template.anisotropy(values))._scaled(factor), widening
