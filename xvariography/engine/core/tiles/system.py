"""The kriging system of one tile: the covariance of its neighbours, factorised, and their whitened values."""

import numpy as np

from xvariography._jit.decorators import compiled_inner
from xvariography._jit.primitives import (
    LANES,
    add_product,
    load,
    spread,
    store,
    subtract,
)
from xvariography.engine.core.search.candidates import enlist
from xvariography.engine.core.separable import Separable, side_row
from xvariography.engine.core.tiles.panels import panel_start, products, substitute
from xvariography.engine.core.tiles.state import Observed, System
from xvariography.models.evaluator import evaluate_groups


@compiled_inner
def load_sides(observed: Observed, picks: np.ndarray, count: int, system: System) -> bool:
    """Make a panel of the values and the drift. False if a value is wild.

    Large numbers would lose digits. So if there is a constant, the others are taken less their first entry.
    """
    matrix = system.matrix
    levels = system.small[0]
    extras = observed.extras
    at = panel_start(len(system.slots))
    for i in range(-(-count // LANES) * LANES):
        store(matrix, at + i * LANES, spread(0.0))
        site, slice_ = picks[min(i, count - 1), 0], picks[min(i, count - 1), 1]
        if not observed.tame[0] <= observed.values[slice_, site] <= observed.tame[1]:
            return False
        for side in range(len(extras)):
            value = extras[side, min(slice_, extras.shape[1] - 1), min(site, extras.shape[2] - 1)]
            if side == 0:
                system.inverses[i], value = value, observed.values[slice_, site]  # The noise waits there.
            if i == 0:
                levels[side] = value if side != 1 and len(extras) > 1 else 0.0
            matrix[at + i * LANES + side] = value - levels[side]
    return True


@compiled_inner
def factorize(
    model: Separable,
    observed: Observed,
    picks: np.ndarray,
    count: int,
    slice_point: np.ndarray,
    system: System,
) -> float:
    """Factorise the picks' covariance, and whiten the values and the drift. Returns a target's variance."""
    sites, slices, slots, matrix, variance = system.sites, system.slices, system.slots, system.matrix, 0.0
    for roster in (sites, slices):
        for slot in range(roster.size[0]):
            roster.slots[roster.indices[slot]] = -1
        roster.size[0] = 0
    for i in range(-(-count // LANES) * LANES):
        slots[i, 0] = enlist(sites, picks[min(i, count - 1), 0], observed.site_points)
        slots[i, 1] = enlist(slices, picks[min(i, count - 1), 1], observed.slice_points)
    for slot in range(slices.size[0] + 1):
        point = observed.slice_points[slices.indices[slot]] if slot < slices.size[0] else slice_point
        side_row(
            model.slices, point, slices.points, slices.size[0], system.squared, slices.rows[slot], system.work
        )
    for top in range(0, count, LANES):
        at = panel_start(top)
        for lane in range(LANES):
            system.lanes[lane] = slots[top + lane, 1]
            for column in range(len(system.points)):
                system.points[column, lane] = sites.points[column, slots[top + lane, 0]]
        _spread_slices(system)
        fill(model, system, at, top + LANES)
        variance = variance if top else matrix[0] + system.parameters[0]
        for lane in range(LANES):
            matrix[at + (top + lane) * LANES + lane] += system.parameters[0] + system.inverses[top + lane]
        substitute(matrix, system.inverses, at, top + LANES, count)
    substitute(matrix, system.inverses, panel_start(len(slots)), -(-count // 4) * 4, count)
    for lane in range(LANES):
        system.lanes[lane] = slices.size[0]
    _spread_slices(system)
    return variance


@compiled_inner
def _spread_slices(system: System) -> None:
    """Lay out the covariances between the slices of a panel's rows and every slice in use."""
    for lane in range(LANES):
        for group in range(len(system.slice_side)):
            row, out = system.slices.rows[system.lanes[lane], group], system.slice_side[group]
            for slot in range(system.slices.size[0]):
                out[slot * LANES + lane] = row[slot]


@compiled_inner
def fill(model: Separable, system: System, at: int, width: int) -> None:
    """Fill a panel with the covariances between its eight cells and the first `width` picks."""
    columns, points, slots, sites = model.sites.program.columns, system.sites.points, system.slots, 0
    for i in range(width):
        sites = max(sites, slots[i, 0] + 1)
    for distance in range(len(columns) - 1):
        out = system.squared[distance]
        for column in range(columns[distance], columns[distance + 1]):
            own, fresh = load(system.points, column * LANES), column == columns[distance]
            for slot in range(sites):
                step, start = subtract(own, spread(points[column, slot])), load(out, slot * LANES)
                store(out, slot * LANES, add_product(spread(0.0) if fresh else start, step, step))
    site_side, slice_side, matrix = system.site_side, system.slice_side, system.matrix
    evaluate_groups(
        model.sites.program, model.sites.groups, system.squared, sites * LANES, site_side, system.work
    )
    for i in range(width):
        total, site, slice_ = spread(0.0), slots[i, 0] * LANES, slots[i, 1] * LANES
        for _ in range(len(site_side)):
            total = add_product(total, load(site_side, site), load(slice_side, slice_))
            site, slice_ = site + site_side.shape[1], slice_ + slice_side.shape[1]
        store(matrix, at + i * LANES, total)


@compiled_inner
def remove_drift(system: System, size: int, count: int) -> bool:
    """Sweep the drift's columns out of `gram` one by one, and find what they leave of the whitened values.

    False if the picks cannot tell a column from the earlier ones.
    """
    matrix, gram, slopes, at = system.matrix, system.gram, system.small[1], panel_start(len(system.slots))
    products(matrix, at, at, size, count + count % 2, gram)
    for column in range(1, size):
        if not gram[column, column] > 1e-10 * gram[size, column]:
            return False
        for row in range(size):
            if row == 0 or row > column:
                share = gram[row, column] / gram[column, column]
                for other in range(size):
                    gram[row, other] -= share * gram[column, other]
    for column in range(size - 1, 0, -1):
        slopes[column] = gram[column, 0]
        for later in range(column + 1, size):
            slopes[column] -= gram[column, later] * slopes[later]
        slopes[column] /= gram[column, column]
    for i in range(count):
        residual = matrix[at + i * LANES]
        for column in range(1, size):
            residual -= slopes[column] * matrix[at + i * LANES + column]
        system.squares[i] = residual * residual
    return True
