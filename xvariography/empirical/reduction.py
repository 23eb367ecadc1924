"""Running an engine over an array of any size, on dask's scheduler and in bounded memory.

The array is cut twice. *Loads* are what one task reads. They go to the scheduler in waves of about
one per worker, so that neither the graph nor the data in flight grows with the array. A task cuts
its load into *tiles*, which bound the engine's working arrays.
"""

from collections.abc import Iterator
from math import prod
from typing import Any

import dask
import numpy as np

from xvariography.empirical.engines.choice import EngineChoice
from xvariography.geometry.observations import Layout, Observations
from xvariography.geometry.pieces import Index, Limits, Piece, cut, whole_block
from xvariography.io.workers import active_client, local_threads, send, unpack
from xvariography.runtime.progress import progress_bar
from xvariography.runtime.threads import single_threaded

LOAD_CELLS = 24_000_000
_WORTH_SHARING = 0.1  # seconds of work, below which one thread does it


def pair_sums(observations: Observations, plan: EngineChoice) -> np.ndarray:
    """The engine's sums over all pairs."""
    values, layout = observations.values, observations.layout
    lazy = not isinstance(values, np.ndarray)
    small = plan.seconds < _WORTH_SHARING
    workers, client = (1, None) if small and not lazy else _scheduler()
    shares = 1 if workers == 1 or small else min(2 * workers, 4 * plan.seconds / _WORTH_SHARING)
    if not lazy and shares == 1:
        with progress_bar("Summing pairs", shown=not small):
            return _load_sums(plan, values, layout, None, None)
    limits = _load_limits(plan, observations, shares)
    loads = cut(whole_block(layout, plan.engine.factors, plan.engine.bins), None, limits)
    sums = plan.engine.zeros()
    waves = list(_waves(sorted(loads, key=lambda load: -load.cells), workers, sums.size))
    with progress_bar("Summing pairs", total=len(waves)) as advance:
        for wave in waves:
            sums += sum(dask.compute(*(_task(plan, observations, load, client) for load in wave)))
            advance()
    return sums


def select(observations: Observations, index: Index) -> Observations:
    """A sub-array, indexed along each named dimension independently."""
    layout, values = observations.layout, observations.values
    values = values[
        tuple(p if isinstance(p := index.get(dim), slice) else slice(None) for dim in layout.dims)
    ]
    for dim, picks in index.items():
        if not isinstance(picks, slice):
            values = values[(*[slice(None)] * layout.dims.index(dim), picks)]
    return Observations(values, layout.select(index))


def _load_limits(plan: EngineChoice, observations: Observations, shares: float) -> Limits:
    values, preference = observations.values, dict(plan.tile.preference)
    if isinstance(values, np.ndarray):
        return Limits(min(plan.tile.cells, np.ceil(values.size / shares)), preference)
    # A cut inside a chunk makes two tasks read it.
    for dim, count in zip(observations.layout.dims, values.numblocks, strict=True):
        preference[dim] = preference.get(dim, 1) * min(count, 8)
    half = max(values.size / 2, prod(values.chunksize))
    return Limits(np.ceil(min(LOAD_CELLS, values.size / shares, half)), preference)


def _scheduler() -> tuple[int, Any]:
    """The number of threads of dask's configured scheduler, and its client if it is a cluster."""
    client = active_client()
    return local_threads() if client is None else max(1, sum(client.nthreads().values())), client


def _waves(loads: list[Piece], workers: int, result_size: int) -> Iterator[list[Piece]]:
    """Runs of loads, in whole multiples of `workers`, that give each worker at most `LOAD_CELLS` to hold."""
    while loads:
        count = workers * min(max(1, LOAD_CELLS // (loads[0].cells + 2 * result_size)), 32)
        yield loads[:count]
        loads = loads[count:]


def argument(item: Any, size: int, client: Any) -> Any:
    """An item of about `size` numbers, as the argument of a delayed function."""
    if dask.is_dask_collection(item):
        return item
    if client and size > 1e4:  # large arrays travel beside the graph
        return dask.delayed(unpack)(*send(item, client))
    return dask.delayed(item, traverse=False)  # which keeps dask from searching and hashing it


def _task(plan: EngineChoice, observations: Observations, load: Piece, client: Any) -> Any:
    arguments = [argument(plan, 0, client)]
    for index in (load.head, load.tail):
        if index is None:
            arguments += [None, None]
            continue
        block = select(observations, index)
        positions = sum(column.size for column in block.layout.coordinates.values())
        arguments += [
            argument(block.values, block.values.size, client),
            argument(block.layout, positions, client),
        ]
    return dask.delayed(_load_sums, name="variogram")(*arguments)


def _load_sums(
    plan: EngineChoice,
    values: np.ndarray,
    layout: Layout,
    tail_values: np.ndarray | None,
    tail_layout: Layout | None,
) -> np.ndarray:
    engine, head = plan.engine, Observations(values, layout)
    tail = Observations(tail_values, tail_layout) if tail_layout else None
    sums = engine.zeros()
    with single_threaded():
        for tile in _tiles(plan, head, tail):
            if not any(np.isnan(np.fmax.reduce(block.values, axis=None)) for block in tile if block):
                sums += engine.sums(*tile)
    return sums


def _tiles(
    plan: EngineChoice, head: Observations, tail: Observations | None
) -> Iterator[tuple[Observations, Observations | None]]:
    layouts = [block.layout for block in (head, tail) if block]
    if not plan.tile.to_cut([dict(zip(each.dims, each.shape, strict=True)) for each in layouts]):
        yield head, tail
        return
    heads = whole_block(head.layout, plan.engine.factors, plan.engine.bins)
    tails = whole_block(tail.layout, plan.engine.factors, plan.engine.bins) if tail else None
    for piece in cut(heads, tails, plan.tile):
        yield select(head, piece.head), select(tail or head, piece.tail) if piece.tail else None
