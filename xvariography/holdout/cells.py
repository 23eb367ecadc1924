"""The maker of held-out values: hidden cells, each with the neighbours that kriging would give it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvariography.distribution.learning import Trials
from xvariography.engine.core.arrangement import by_axis
from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.engine.core.method import DEFAULT_NEIGHBORS, Method, Neighborhood
from xvariography.engine.core.nearby import Nearby, index_sites, order_nearby
from xvariography.engine.core.search.picks import Picks, some_picks
from xvariography.engine.core.search.searcher import Searcher
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.engine.core.setup import Setup, set_up
from xvariography.engine.core.solve.moving import MovingSolver
from xvariography.engine.core.solve.support import point_support
from xvariography.engine.core.task import predict, prepare
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.holdout.gaps import Cutter
from xvariography.models.base import Model

_MOST_MEMBERS = 240
_PER_SITE = 30  # A site's errors repeat, so its record is worth no more than this many independent values.


@dataclass(frozen=True, eq=False)
class Held:
    """The held-out cells of one batch member, and their neighbours."""

    nearby: Nearby
    member: int
    slices: np.ndarray
    sites: np.ndarray
    picks: Picks
    part: int  # the number of the part that they lie in

    def at_cells(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Some of the arrays of `nearby` at the held-out cells, as columns."""
        nearby, shape = self.nearby, self.nearby.valid.shape[1:]
        picked = [
            np.broadcast_to(nearby.member(a, self.member), shape)[self.slices, self.sites] for a in arrays
        ]
        return np.array(picked, dtype=np.float64).reshape(len(arrays), len(self.sites)).T


def held_out_setup(
    layout: Layout, model: Model, neighbors: int = DEFAULT_NEIGHBORS, secondary: Sequence[Layout] = ()
) -> Setup:
    """The setup for kriging a source's own values, each without itself.

    It has no bridges. Stations seldom open at random places, so a running one is no fair test of those.
    """
    method = Method(Neighborhood(neighbors), skip_own=True, roughness=True)
    return set_up(layout, model._lower(layout.axes), method, (), secondary)


def held_out_cells(setup: Setup, parts: list[Known], count: int, seed: int) -> list[Held]:
    """About `count` cells of the parts, in proportion to their valid values. The setup must `skip_own`."""
    generator = np.random.default_rng(seed)
    sources = [order_nearby(setup, part, index_sites(setup, part.layout)) for part in parts]
    sizes = np.concatenate([np.count_nonzero(nearby.valid, axis=(1, 2)) for nearby in sources])
    sizes[sizes < 2] = 0
    sizes[generator.permutation(np.flatnonzero(sizes))[min(_MOST_MEMBERS, max(count // 40, 24)) :]] = 0
    ends = np.cumsum([len(nearby.valid) for nearby in sources])
    counts = zip(sources, np.split(count * sizes / max(sizes.sum(), 1), ends), strict=False)
    found = [held for part, pair in enumerate(counts) for held in _members(setup, part, *pair, generator)]
    if not found:
        raise XVariographyError("No value has enough others near it to fit a model. Pass a model.")
    return found


def _members(
    setup: Setup, part: int, nearby: Nearby, counts: np.ndarray, generator: np.random.Generator
) -> Iterator[Held]:
    searcher = Searcher(setup, nearby, nearby.slice_positions)
    for member in map(int, np.flatnonzero(counts)):
        cutter, rounds = Cutter(setup.arrangement, nearby, member, generator), []
        for cells in cutter.rounds(counts[member], searcher.valid[member]):
            slices, sites = np.divmod(cells, len(nearby.sites.points))
            columns = by_axis(setup.arrangement.site_axes, nearby.sites.coordinates[sites].T)
            rounds.append((slices, sites, *searcher.search(member, columns, np.arange(len(cells)), slices)))
        slices, sites, *arrays = (np.concatenate(column) for column in zip(*rounds, strict=True))
        picks = Picks(*arrays)
        if len(usable := np.flatnonzero(picks.counts >= max(len(nearby.drift), 1))):
            yield Held(nearby, member, slices[usable], sites[usable], some_picks(picks, usable), part)


def left_out(setup: Setup, known: Known, cells: np.ndarray, hidden: np.ndarray) -> Kriged:
    """Particular cells, by flat index, each kriged without itself and without those that are `hidden`."""
    values, mask = known.values.astype(np.float64), np.zeros(known.values.shape, dtype=np.bool_)
    values.flat[hidden], mask.flat[cells] = np.nan, True
    prepared = prepare(setup, replace(known, values=values))
    kriged = predict(setup, prepared, Wanted(known.layout, mask, known.drift), np.float64)[0]
    return Kriged._make(None if array is None else array.flat[cells] for array in kriged)


def run_trials(
    setup: Setup,
    parts: list[Known],
    cells: int | list[Held],
    secondary: Callable[[Held], Sequence[Neighbors]] = lambda held: (),
) -> list[Trials]:
    """Trials of the parts' values, and the same ones for each of their `draws`.

    `cells` are those that were held out of the same parts before, or roughly how many to hold out now.
    `secondary` gives their neighbours of other variables.
    """
    if isinstance(cells, int):
        cells = held_out_cells(setup, parts, cells, seed=1)
    else:
        sources = [
            order_nearby(setup, part, index_sites(setup, part.layout), searched=False) for part in parts
        ]
        cells = [replace(held, nearby=sources[held.part]) for held in cells]
    columns = [_kriged(setup, held, secondary(held)) for held in cells]
    observed, kriged, variance, roughness = (np.concatenate(column) for column in zip(*columns, strict=True))
    values = sum(int(np.count_nonzero(~np.isnan(part.values))) for part in parts)
    size = min(len(variance), values, _PER_SITE * setup.arrangement.site_count)
    trials = Trials(observed, kriged, variance, roughness, size).select(variance > 0)
    return [
        replace(trials, observed=own, kriged=estimate, roughness=rough)
        for own, estimate, rough in zip(trials.observed.T, trials.kriged.T, trials.roughness.T, strict=True)
    ]


def _kriged(setup: Setup, held: Held, secondary: Sequence[Neighbors]) -> tuple[np.ndarray, ...]:
    """The arrays of `Trials`. All but the variance have a column for each field."""
    nearby, member, at_cells = held.nearby, held.member, held.at_cells
    points = np.hstack([nearby.sites.points[held.sites], nearby.slice_points[held.slices]])
    support = point_support(setup, points, at_cells(nearby.drift))
    solution = MovingSolver(setup, nearby).solve(member, held.picks, support, secondary)
    observed, variance = at_cells(nearby.fields), solution.variance * setup.sill
    if nearby.noise is not None:
        variance = variance + at_cells([nearby.noise])[:, 0]
    return observed, solution.estimates, variance, solution.roughness
