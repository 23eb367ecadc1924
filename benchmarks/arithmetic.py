"""The arithmetic limit: how long a method's multiply-adds would take in a large matrix product."""

from collections.abc import Callable
from functools import cache
from typing import Any
from unittest.mock import patch

import dask
import numpy as np

from benchmarks.timing import best
from xvariography.engine.core.tiles import blend

PER_CORRELATION = 20  # multiply-adds, for a distance, a root and an exponential
_EVERY = 10  # One tile in so many is counted.


@cache
def rate() -> float:
    """Multiply-adds a second, on one thread."""
    matrix = np.random.default_rng(0).random((1_500, 1_500))
    return len(matrix) ** 3 / best(lambda: matrix @ matrix).seconds


def distance(seconds: float, multiply_adds: float) -> str:
    """How many times as long as the limit something took."""
    return f"{float(f'{seconds * rate() / multiply_adds:.2g}'):,g}×" if multiply_adds else ""


def in_system(neighbors: float, targets: float, correlations: float) -> float:
    """To factorise one kriging system, and solve it for some targets, the values and the constant."""
    return neighbors**3 / 6 + (targets + 2) * neighbors**2 / 2 + PER_CORRELATION * correlations


def in_tiles(call: Callable[[], Any]) -> float:
    """The multiply-adds of all tiles that a call solves. Fitting and searching count for nothing."""
    counts, solve = [], blend.solve_tiles

    def counted(
        model: Any, observed: Any, raster: Any, places: Any, jobs: Any, choice: Any, *rest: Any
    ) -> None:
        (system, results), scratch = rest, np.zeros_like(rest[1].sums)
        for job in range(0, len(jobs.places), _EVERY):
            one = {name: getattr(jobs, name)[job : job + 1] for name in ("places", "slices", "parameters")}
            choice.picks[:] = -1
            spare = results._replace(sums=scratch)
            solve(
                model,
                observed,
                raster,
                places,
                jobs._replace(**one, starts=jobs.starts[job : job + 2]),
                choice,
                system,
                spare,
            )
            picked, targets = (
                choice.picks[choice.picks[:, 0] >= 0, 0],
                jobs.starts[job + 1] - jobs.starts[job],
            )
            sites, kernels = len(np.unique(picked)), np.count_nonzero(model.sites.program.leaves[:, 1])
            counts.append(_EVERY * in_system(len(picked), targets, kernels * sites * (sites / 2 + targets)))
        solve(model, observed, raster, places, jobs, choice, *rest)

    with patch.object(blend, "solve_tiles", counted), dask.config.set(scheduler="synchronous"):
        call()
    return float(sum(counts))
