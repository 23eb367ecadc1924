"""Held-out values kriged with the finished covariance, exactly as `krige` would do it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from xvariography.distribution.learning import Trials
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.nearby import index_sites, order_nearby
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.moving import MovingSolver
from xvariography.engine.core.solve.support import point_support
from xvariography.holdout.cells import Held, held_out_cells

_PER_SITE = 30  # A site's errors repeat, so its record is worth no more than this many independent values.


def run_trials(
    setup: Setup,
    parts: list[Known],
    cells: int | list[Held],
    dry: float | None = None,
    secondary: Callable[[Held], Sequence[Neighbors]] = lambda held: (),
) -> list[Trials]:
    """Trials of the parts' values, and the same ones for each of their `draws`.

    `cells` are those that were held out of the same parts before, or roughly how many to hold out now.
    Those in a slice whose other values all equal `dry` are left out, since such a slice needs no kriging.
    `secondary` gives their neighbours of other variables.
    """
    if isinstance(cells, int):
        cells = held_out_cells(setup, parts, cells, seed=1)
    else:
        sources = [
            order_nearby(setup, part, index_sites(setup, part.layout), searched=False) for part in parts
        ]
        cells = [replace(held, nearby=sources[held.part]) for held in cells]
    columns = [_kriged(setup, held, dry, secondary(held)) for held in cells]
    observed, kriged, variance, roughness = (np.concatenate(column) for column in zip(*columns, strict=True))
    values = sum(int(np.count_nonzero(~np.isnan(part.values))) for part in parts)
    size = min(len(variance), values, _PER_SITE * setup.arrangement.site_count)
    trials = Trials(observed, kriged, variance, roughness, size).select(variance > 0)
    return [
        replace(trials, observed=own, kriged=estimate, roughness=rough)
        for own, estimate, rough in zip(trials.observed.T, trials.kriged.T, trials.roughness.T, strict=True)
    ]


def _kriged(
    setup: Setup, held: Held, dry: float | None, secondary: Sequence[Neighbors]
) -> tuple[np.ndarray, ...]:
    """The arrays of `Trials`. All but the variance have a column for each field."""
    nearby, member, at_cells = held.nearby, held.member, held.at_cells
    points = np.hstack([nearby.sites.points[held.sites], nearby.slice_points[held.slices]])
    support = point_support(setup, points, at_cells(nearby.drift))
    solution = MovingSolver(setup, nearby).solve(member, held.picks, support, secondary)
    observed, variance = at_cells(nearby.fields), solution.variance * setup.sill
    if nearby.noise is not None:
        variance = variance + at_cells([nearby.noise])[:, 0]
    if dry is not None and nearby.lines:
        wet = np.count_nonzero(nearby.values[member] > dry, axis=1)[held.slices] - (observed[:, 0] > dry)
        variance = np.where(wet > 0, variance, 0.0)
    return observed, solution.estimates, variance, solution.roughness
