"""Held-out values, each with the neighbours that kriging would use if it were in a gap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xvariography.engine.core.arrays import Known
from xvariography.engine.core.nearby import Nearby, index_sites, order_nearby
from xvariography.engine.core.search.picks import Picks, first_picks, gather, some_picks
from xvariography.engine.core.search.searcher import Searcher
from xvariography.engine.core.setup import Setup
from xvariography.errors import XVariographyError
from xvariography.fitting.likelihood.sets import Sets, gathered_sets
from xvariography.holdout.gaps import Cutter

_MOST_MEMBERS = 240


@dataclass(frozen=True, eq=False)
class Holdouts:
    """Conditioning sets, the mean variance of the held-out values' measurement errors, and their cells."""

    sets: Sets
    noise: float
    cells: list["Held"]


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


def hold_out(setup: Setup, parts: list[Known], count: int, most: int | None = None) -> Holdouts:
    """About `count` held-out values, each with its `most` best neighbours. The mean is unknown."""
    constant = (np.ones((1,) * len(parts[0].layout.dims)),)
    cells = held_out_cells(
        setup, [replace(part, drift=part.drift or constant) for part in parts], count, seed=0
    )
    best = [replace(held, picks=first_picks(held.picks, most or held.picks.sites.shape[1])) for held in cells]
    rows = [(table_of(held), held.picks.counts) for held in best]
    table, neighbors = (np.concatenate(column) for column in zip(*rows, strict=True))
    entries, axes = iter(np.moveaxis(table, -1, 0)), setup.arrangement.axes
    columns = {axis.name: [next(entries) for _ in axis.coordinates] for axis in axes}
    values, noise, _, *drift = entries  # the sets have a constant of their own
    sets = gathered_sets(axes, columns, values, neighbors, np.stack(drift, axis=-1) if drift else None)
    return Holdouts(sets, float(noise[:, -1].mean()), cells)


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
    searcher = Searcher(setup, nearby, _positions(nearby))
    for member in map(int, np.flatnonzero(counts)):
        cutter, rounds = Cutter(setup.arrangement, nearby, member, generator), []
        for cells in cutter.rounds(counts[member], searcher.valid[member]):
            slices, sites = np.divmod(cells, len(nearby.sites.points))
            coordinates = iter(nearby.sites.coordinates[sites].T)
            columns = {
                a.name: [next(coordinates) for _ in a.coordinates] for a in setup.arrangement.site_axes
            }
            rounds.append((slices, sites, *searcher.search(member, columns, np.arange(len(cells)), slices)))
        slices, sites, *arrays = (np.concatenate(column) for column in zip(*rounds, strict=True))
        picks = Picks(*arrays)
        if len(usable := np.flatnonzero(picks.counts >= max(len(nearby.drift), 1))):
            yield Held(nearby, member, slices[usable], sites[usable], some_picks(picks, usable), part)


def _positions(nearby: Nearby) -> np.ndarray:
    """The coordinates (slices, lines) of every slice."""
    mesh = [column.ravel() for column in np.meshgrid(*nearby.lines, indexing="ij")]
    return np.stack(mesh, axis=1) if mesh else np.empty((1, 0))


def table_of(held: Held) -> np.ndarray:
    """Coordinates, value, noise and drift of the neighbours and, last, of the held-out cell."""
    nearby, picks = held.nearby, held.picks
    sites, slices = np.column_stack([picks.sites, held.sites]), np.column_stack([picks.slices, held.slices])
    everyone = Picks(sites.astype(np.int32), slices.astype(np.int32), np.full(len(sites), sites.shape[1]))
    arrays = (nearby.values, np.zeros((1, 1, 1)) if nearby.noise is None else nearby.noise, *nearby.drift)
    gathered = np.stack([gather(nearby.member(array, held.member), everyone) for array in arrays], axis=-1)
    positions = (nearby.sites.coordinates[sites], _positions(nearby)[slices])
    return np.concatenate([*positions, np.nan_to_num(gathered)], axis=-1)
