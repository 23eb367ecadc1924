"""Krige a task's targets in each tile that covers them, and add up the weighted results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Kriged, Wanted
from xvariography.engine.core.method import Flag
from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.search.patterns import find_patterns
from xvariography.engine.core.search.searcher import new_rules
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.targets import Targets, renumbered
from xvariography.engine.core.tiles.places import GridPlaces, NetworkPlaces
from xvariography.engine.core.tiles.solve import solve_tiles
from xvariography.engine.core.tiles.state import Jobs, Results
from xvariography.engine.core.tiles.tiling import Tiling
from xvariography.engine.core.tiles.workspace import new_choice, new_observed, new_system

# From the coordinates of some tiles' middles to their models (tiles, numbers), as from `parameters_of`.
# A tile whose row is NaN is declined.
LocalParameters = Callable[[Mapping[str, np.ndarray]], np.ndarray]


def krige_in_tiles(
    setup: Setup,
    nearby: Nearby,
    wanted: Wanted,
    dtype: Any,
    alone: Callable[[Wanted], Kriged],
    local: LocalParameters | None = None,
) -> Kriged:
    """Where a target's tiles do not make up its whole weight, `alone` kriges it, and gets the rest."""
    targets, shape = Targets(setup, wanted), wanted.layout.shape
    sums, flag = tile_sums(setup, nearby, targets, local), np.full(shape, Flag.MASKED, dtype)
    flag.flat[targets.cells] = Flag.KRIGED
    if len(rest := np.flatnonzero(sums[:, 0] < 1 - 1e-9)):
        mask, cells = np.zeros(shape, dtype=np.bool_), targets.cells[rest]
        mask.flat[cells] = True
        own = alone(replace(wanted, mask=mask))
        estimate, error, flag.flat[cells], multiplier, roughness = (
            np.zeros(len(rest)) if array is None else array.flat[cells].astype(np.float64) for array in own
        )
        rows = [
            np.ones(len(rest)),
            estimate,
            *np.array([error**2, multiplier]) / setup.sill,
            roughness * setup.sill,
        ]
        sums[rest] += (1 - sums[rest, :1]) * np.column_stack(rows)
    total, estimate, variance, multiplier, roughness = sums.T
    results = {
        "estimate": estimate / total,
        "standard_error": np.sqrt(variance * setup.sill),
        "multiplier": multiplier * setup.sill,
        "roughness": roughness / setup.sill,
    }
    arrays = {name: np.full(shape, np.nan, dtype) for name in setup.method.results if name in results}
    for name, array in arrays.items():
        array.reshape(-1)[targets.cells] = results[name]
    return Kriged(flag=flag, **arrays)


def tile_sums(setup: Setup, nearby: Nearby, targets: Targets, local: LocalParameters | None) -> np.ndarray:
    """`Results.sums`. A target's weight is short of 1 if tiles do not serve it, or some were declined."""
    if (tiling := setup.tiling) is None or setup.method.sharing is None or not len(targets.cells):
        return np.zeros((len(targets.cells), 5))
    used, sites = renumbered(targets.sites, len(targets.columns[tiling.axis.name][0]))
    columns = {name: [column[used] for column in group] for name, group in targets.columns.items()}
    finder = (GridPlaces if tiling.on_grid else NetworkPlaces)(setup, tiling, nearby)
    served, along = finder.served(targets, columns[tiling.axis.name], sites)
    sums = np.zeros((len(sites), 5))
    if not served.any():
        return sums
    points = np.ascontiguousarray(setup.model.embed(columns).T)
    results = Results(
        sites, points, targets.slice_points, _around(setup, nearby, targets), targets.drift(), sums
    )
    model, system = new_system(setup, nearby)
    effort, fewest = setup.method.sharing.effort, setup.method.neighborhood.least
    choice = new_choice(nearby, tiling.on_grid, effort, fewest, new_rules(setup, True).bridge_reach)
    for member in np.flatnonzero(np.bincount(targets.members[served])).tolist():
        observed = new_observed(setup, nearby, member)
        own = np.flatnonzero(served & (targets.members == member))
        for middles, jobs in _jobs(tiling, along, own, sites[own], targets.slices[own]):
            if local is not None:
                jobs = jobs._replace(parameters=local(_coordinates(setup, tiling, targets, middles, jobs)))
            solve_tiles(model, observed, finder.raster, finder.places(middles), jobs, choice, system, results)
    sums[:, 4] *= setup.method.sharing.roughness
    return sums


def _around(setup: Setup, nearby: Nearby, targets: Targets) -> np.ndarray:
    if not nearby.lines:
        return np.zeros((1, 1), dtype=np.int64)
    return find_patterns(setup, nearby.lines, targets.positions, new_rules(setup, True).template).slices


def _jobs(
    tiling: Tiling, along: list[np.ndarray], targets: np.ndarray, sites: np.ndarray, slices: np.ndarray
) -> Iterator[tuple[list[np.ndarray], Jobs]]:
    """The middles of tiles and their jobs, in four rounds. In each, no two tiles overlap."""
    (rows, row_weights), (columns, column_weights) = (
        ruler.shares(places) for ruler, places in zip(tiling.rulers, along, strict=True)
    )
    top, left, width, depth = rows.min(), columns.min(), np.ptp(columns) + 1, slices.max() + 1
    for row, column in product(range(2), repeat=2):
        weights = (row_weights[row] * column_weights[column])[sites]
        if not len(covered := np.flatnonzero(weights > 0)):
            continue
        keys = ((rows[row] - top) * width + columns[column] - left)[sites[covered]] * depth + slices[covered]
        order = np.argsort(keys)
        keys, covered = keys[order], covered[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1, append=-1))
        tiles, places = np.unique(keys[starts[:-1]] // depth, return_inverse=True)
        middles = [
            tiling.rulers[0].middles(tiles // width + top),
            tiling.rulers[1].middles(tiles % width + left),
        ]
        same = np.empty((len(places), 0))
        yield (
            middles,
            Jobs(places, keys[starts[:-1]] % depth, starts, same, targets[covered], weights[covered]),
        )


def _coordinates(
    setup: Setup, tiling: Tiling, targets: Targets, middles: list[np.ndarray], jobs: Jobs
) -> dict[str, np.ndarray]:
    """Of the middle of each job."""
    on_map = zip(tiling.axis.coordinates, tiling.rulers, middles, strict=True)
    on_lines = zip(setup.arrangement.lines, targets.positions.T, strict=True)
    return {name: ruler.coordinates(middle)[jobs.places] for name, ruler, middle in on_map} | {
        line.axis.coordinates[0]: positions[jobs.slices] for line, positions in on_lines
    }
