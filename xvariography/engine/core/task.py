"""Kriging of arrays that are in memory, on one thread: the work of one task."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from xvariography.engine.core.areas import united_picks
from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.engine.core.method import MOST_NEIGHBORS, Flag
from xvariography.engine.core.nearby import Nearby, by_basin, index_sites, order_nearby
from xvariography.engine.core.search.reuse import new_weights
from xvariography.engine.core.search.searcher import Searcher
from xvariography.engine.core.search.secondary import SecondarySearcher
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.dense import DenseSystem
from xvariography.engine.core.solve.moving import MovingSolver
from xvariography.engine.core.solve.sweep import Solution
from xvariography.engine.core.solve.wild import confine_wild
from xvariography.engine.core.targets import Bundle, Targets
from xvariography.engine.core.tiles.blend import krige_in_tiles
from xvariography.errors import XVariographyError
from xvariography.runtime.threads import single_threaded

_Solved = Iterator[tuple[Bundle, Solution, np.ndarray | int]]


@dataclass(frozen=True, eq=False)
class Prepared:
    """Observations ready to krige from, with their factorisations if all are used at once."""

    nearby: Nearby
    systems: Mapping[tuple[int, int], DenseSystem]  # by batch member and basin
    secondary: tuple[Nearby | None, ...] = ()  # None for a variable that is out of reach


def prepare(setup: Setup, known: Known) -> Prepared:
    """Do the work that all targets in reach of these observations share."""
    pairs = zip((setup, *setup.secondary), (known, *known.secondary), strict=True)
    return factorized(setup, *(order_nearby(own, data, index_sites(own, data.layout)) for own, data in pairs))


def factorized(setup: Setup, nearby: Nearby, *secondary: Nearby | None) -> Prepared:
    """The part of that work which depends on the model's parameters."""
    systems: dict[tuple[int, int], DenseSystem] = {}
    with single_threaded():
        pairs = zip(setup.secondary, secondary, strict=True) if setup.dense else ()
        others = [{} if each is None else dict(by_basin(own, each)) for own, each in pairs]
        for basin, part in by_basin(setup, nearby) if setup.dense else ():
            beside = [other.get(basin) for other in others]
            members = range(len(part.values))
            systems |= {(member, basin): DenseSystem(setup, part, member, beside) for member in members}
    return Prepared(nearby, systems, secondary)


def krige_chunk(setup: Setup, prepared: Prepared | None, wanted: Wanted, dtype: Any) -> Kriged:
    """The kriged values, from tiles if the setup has them. `prepared` is None if nothing is in reach."""

    def alone(some: Wanted) -> Kriged:
        return predict(setup, prepared, some, dtype)[0]

    if setup.tiling is None or setup.method.sharing is None or prepared is None:
        return alone(wanted)
    return krige_in_tiles(setup, prepared.nearby, wanted, dtype, alone)


def predict(setup: Setup, prepared: Prepared | None, wanted: Wanted, dtype: Any) -> tuple[Kriged, np.ndarray]:
    """The values and the draws (draws, *shape), each target kriged from neighbours of its own."""
    targets, shape = Targets(setup, wanted), wanted.layout.shape
    estimates = np.full((len(prepared.nearby.fields) if prepared else 1, prod(shape)), np.nan, dtype)
    error, multiplier, roughness = (np.full(prod(shape), np.nan, dtype) for _ in range(3))
    flag = np.full(prod(shape), Flag.MASKED, dtype)
    flag[targets.cells] = Flag.TOO_FEW_NEIGHBORS
    if prepared is not None and len(targets.cells):
        with single_threaded():
            solve = _solve_dense if setup.dense else _solve_moving
            for bundle, solution, counts in solve(setup, prepared, targets):
                enough = np.broadcast_to(counts >= setup.method.neighborhood.least, bundle.cells.shape)
                cells = bundle.cells[enough]
                estimates[:, cells], flag[cells] = solution.estimates[enough].T, solution.flag[enough]
                error[cells] = np.sqrt(solution.variance[enough] * setup.sill)
                multiplier[cells] = solution.multiplier[enough] * setup.sill
                roughness[cells] = solution.roughness[enough, 0]
    arrays = Kriged(estimates[0], error, flag, multiplier, roughness)
    kriged = Kriged(**{name: getattr(arrays, name).reshape(shape) for name in setup.method.results})
    return kriged, estimates[1:].reshape(-1, *shape)


def _bundle_size(setup: Setup, nearby: Nearby, width: int) -> int:
    """Enough targets to hide Python's overhead, and few enough to stay in the processor's cache."""
    if setup.method.period and setup.method.areas:  # Each target has thousands of nodes.
        return 16
    entries = max(width * (1 + len(nearby.fields) // 4), prod(setup.block_points.values()))
    return int(np.clip(200_000 // entries, 256, 8_192))


def _solve_dense(setup: Setup, prepared: Prepared, targets: Targets) -> _Solved:
    width = max(system.size for system in prepared.systems.values())
    for bundle in targets.bundles(_bundle_size(setup, prepared.nearby, width)):
        system = prepared.systems.get((bundle.member, 0 if setup.method.areas else bundle.part))
        if system is not None and (count := system.count - setup.method.skip_own) > 0:
            yield bundle, system.solve(bundle.support), count


def _solve_moving(setup: Setup, prepared: Prepared, targets: Targets) -> _Solved:
    nearby = prepared.nearby
    searcher, solver = Searcher(setup, nearby, targets.positions), MovingSolver(setup, nearby)
    kinds = None if searcher.patterns is None else searcher.patterns.kinds
    # A shared ranking yields the weights of plain simple and ordinary kriging, and of nothing further.
    further = len(nearby.drift) > 1 or nearby.noise is not None or setup.method.multiplier
    others = [SecondarySearcher(targets, nearby, *numbered) for numbered in enumerate(prepared.secondary)]
    plain = kinds is not None and setup.interpolates and not (further or others)
    values = np.asarray(nearby.values, dtype=np.float64) if plain and setup.method.roughness else None
    width = searcher.rules.neighbors * (1 + len(others))
    for bundle in targets.bundles(_bundle_size(setup, nearby, width), kinds):
        own = None if values is None else nearby.member(values, bundle.member)
        solved = new_weights(len(bundle.cells), searcher.rules.neighbors, own) if plain else None
        if setup.method.unites:
            picks = united_picks(searcher, targets, bundle)
        else:
            picks = searcher.search(bundle.member, bundle.columns, bundle.sites, bundle.slices, solved)
        secondary = [other.search(bundle, picks) for other in others]
        most = max([picks.counts.max(), *(each.values.shape[1] for each in secondary)])
        if setup.method.neighborhood.most is None and most == MOST_NEIGHBORS and not setup.method.period:
            raise XVariographyError(
                f"neighbors='all' found {MOST_NEIGHBORS:,} or more observations in a target's radius, "
                "the most that a moving neighbourhood holds. Give a smaller radius, or a count."
            )
        solution = (
            solver.complete(bundle.member, picks, bundle.support, solved)
            if solved
            else solver.solve(bundle.member, picks, bundle.support, secondary)
        )
        confine_wild(solver, bundle.member, picks, bundle.support, solution, secondary)
        yield bundle, solution, picks.counts
