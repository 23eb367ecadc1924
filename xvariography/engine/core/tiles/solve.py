"""Krige the targets of many tiles: for each, choose its neighbours, factorise once, and solve for all."""

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop
from xvariography._jit.primitives import (
    LANES,
    add_product,
    at_most,
    load,
    multiply,
    reference,
    spread,
    store,
)
from xvariography.engine.core.separable import Separable
from xvariography.engine.core.tiles.choice import list_around_gaps, list_stations, pick
from xvariography.engine.core.tiles.panels import panel_start, products, substitute
from xvariography.engine.core.tiles.state import Choice, Jobs, Observed, Results, SiteGrid, System, TilePlaces
from xvariography.engine.core.tiles.system import factorize, fill, load_sides, remove_drift

_FEWEST = 8  # neighbours beyond the drift's columns. A tile with fewer is declined.
# A neighbour counts fully in a target's roughness if it takes this share off the variance, or more.
_TELLING = 0.015
_ENOUGH = 20.0  # neighbours that should count
_LEAST_COUNTED = 0.002  # how much any other counts


@compiled_loop
def solve_tiles(
    model: Separable,
    observed: Observed,
    raster: SiteGrid,
    places: TilePlaces,
    jobs: Jobs,
    choice: Choice,
    system: System,
    results: Results,
) -> None:
    """Add each job's weighted results to `results.sums`. A job that is declined adds nothing."""
    model = reference(model)
    observed = reference(observed)
    raster = reference(raster)
    places = reference(places)
    choice, system, results = reference(choice), reference(system), reference(results)
    for job in range(len(jobs.places)):
        place, around = jobs.places[job], results.around[jobs.slices[job]]
        if places.reaches[place] < 0 or around[0] < 0:
            continue
        if len(places.stations):
            list_stations(observed.valid[around[0]], places.stations[place], choice)
        else:
            list_around_gaps(observed.valid[around[0]], raster, places, place, choice)
        count = pick(observed.valid, around, choice)
        for i in range(jobs.parameters.shape[1]):
            system.parameters[i] = jobs.parameters[job, i]
        if (
            count < max(_FEWEST + len(observed.extras), choice.fewest)
            or np.isnan(system.parameters[0])
            or not load_sides(observed, choice.picks, count, system)
        ):
            continue
        variance = factorize(
            model, observed, choice.picks, count, results.slice_points[jobs.slices[job]], system
        )
        if not remove_drift(system, len(observed.extras), count):
            continue
        for first in range(jobs.starts[job], jobs.starts[job + 1], LANES):
            last = min(first + LANES, jobs.starts[job + 1])
            _solve(
                model,
                jobs.targets[first:last],
                jobs.weights[first:],
                count,
                variance,
                system,
                results,
            )


@compiled_inner
def _add_roughness(system: System, at: int, count: int) -> None:
    """Replace the variances in `small[2]` by the roughness of each target of a panel.

    That is a mean of the squared whitened residuals, over the picks that tell the target most.
    """
    small, one = system.small, spread(1.0)
    for lane in range(LANES):
        small[2, lane] = 1 / (_TELLING * small[2, lane] + 1e-100)
    for last in (False, True):
        scale, counted, total = load(small, 2 * LANES), spread(0.0), spread(0.0)
        for i in range(count):
            gain = load(system.matrix, at + i * LANES)
            weight = at_most(add_product(spread(_LEAST_COUNTED), multiply(gain, gain), scale), one)
            counted = add_product(counted, weight, one)
            total = add_product(total, weight, spread(system.squares[i]))
        store(small, LANES, counted)
        for lane in range(0 if last else LANES):  # Deep in a gap few tell much, so the bar is lowered.
            small[2, lane] *= max(_ENOUGH / small[1, lane], 1.0) ** 3
    store(small, 2 * LANES, total)
    for lane in range(LANES):
        small[2, lane] /= small[1, lane]


@compiled_inner
def _solve(
    model: Separable,
    targets: np.ndarray,
    weights: np.ndarray,
    count: int,
    own_variance: float,
    system: System,
    results: Results,
) -> None:
    """Krige up to eight targets. The last steps are those of `solve.sweep`."""
    gram, cross, levels, drift = system.gram, system.cross, system.small[0], system.small[1]
    sides, size, width = panel_start(len(system.slots)), 1 + results.drift.shape[1], -(-count // 4) * 4
    at = sides + len(system.slots) * LANES
    for lane in range(LANES):
        site = results.sites[targets[min(lane, len(targets) - 1)]]
        for column in range(len(system.points)):
            system.points[column, lane] = results.site_points[site, column]
    fill(model, system, at, width)
    substitute(system.matrix, system.inverses, at, width, count)
    products(system.matrix, at, sides, size, width, cross)
    for lane in range(len(targets)):
        estimate, variance, multiplier = levels[0] + cross[0, lane], own_variance - cross[size, lane], 0.0
        for column in range(1, size):
            drift[column] = (
                results.drift[min(targets[lane], len(results.drift) - 1), column - 1] - levels[column]
            )
            cross[column, lane] -= drift[column]
        for column in range(1, size):
            share = cross[column, lane] / gram[column, column]
            estimate -= share * gram[column, 0]
            variance += share * cross[column, lane]
            multiplier -= share * drift[column]
            for later in range(column + 1, size):
                cross[later, lane] -= share * gram[column, later]
                drift[later] -= drift[column] * gram[column, later] / gram[column, column]
        sums, weight = results.sums[targets[lane]], weights[lane]
        sums[0] += weight
        sums[1] += weight * estimate
        sums[2] += weight * max(variance, 0.0)
        sums[3] += weight * multiplier
        system.small[2, lane] = max(variance, 0.0)
    _add_roughness(system, at, count)
    for lane in range(len(targets)):
        results.sums[targets[lane], 4] += weights[lane] * system.small[2, lane]
