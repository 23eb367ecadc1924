"""The dask graph of a simulation: one task per tile of targets and group of realisations.

The tiles depend on the coordinates and the model alone, never on the chunks that a user asks for,
so that not even rounding changes with those.

With U an unconditional realisation, U − (U kriged from its values at the observations) is a draw of
the kriging error. Divided by its standard error, it ranks a realisation in the target's distribution.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.task_spec import Task

from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.engine.core.nodes import nodes_of
from xvariography.engine.core.setup import Setup, without_nuggets
from xvariography.engine.core.task import Prepared, predict
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.chunking import Chunks, choose_chunks
from xvariography.engine.graph.mapper import Loader, Mapper, chunk_regions
from xvariography.engine.graph.reach import Region
from xvariography.simulation.field import Field

_TILE_CELLS = 1 << 18
_GROUP_CELLS = 1 << 22  # drawn by one task, unless a single realisation of its part has more
_MOST_IN_GROUP = 32


def unconditional_graph(field: Field, wanted: Wanted, count: int, group: int) -> da.Array:
    """`count` realisations along a new first dimension, at most `group` to a task."""
    builder = Builder("simulate", (field, wanted, count, group))
    tiles = normalize_chunks("auto", wanted.layout.shape, limit=_TILE_CELLS, dtype=np.int8)
    shared, loader = builder.share(field), Loader(builder, wanted)
    groups = _groups(count, group, prod(map(max, tiles)))
    return _array(
        builder, wanted, tiles, groups, lambda tile, numbers: (_draw, shared, numbers, loader.task(tile))
    )


def conditional_graph(
    fields: list[Field], setup: Setup, known: Known, wanted: Wanted, count: int, group: int
) -> tuple[da.Array, Kriged]:
    """Their normal scores, conditioned on observations, and the kriged field that comes with them.

    `fields` are those of the primary variable and then of each secondary one. A task reads only the
    observations within its reach.
    """
    nodes = prod(setup.block_points.values()) * max([1, *(len(area.weights) for area in setup.method.areas)])
    small = prod(wanted.layout.shape) * nodes <= _TILE_CELLS // 4 and prod(known.layout.shape) <= _GROUP_CELLS
    given = -1 if small else None
    tiles = choose_chunks(setup.arrangement, known.layout, wanted.layout, given, nodes, count=None)
    builder = Builder("simulate", (fields, setup.method, known, wanted, count, group))
    shared, mapper = builder.share(fields), Mapper(builder, setup, known, wanted)

    def task(tile: Region, numbers: range) -> tuple[Any, ...]:
        prepared = mapper.prepared(tile, numbers, partial(Task, None, _observe, shared, numbers))
        return _scores, shared, numbers, mapper.wanted.task(tile), mapper.setup, prepared

    in_reach = [_cells(mapper.region(tile), known) for _, tile in chunk_regions(wanted.layout.dims, tiles)]
    in_reach += [prod(other.layout.shape) for other in known.secondary]
    groups, names = _groups(count, group, max(prod(map(max, tiles)), *in_reach)), setup.method.results
    rows = _array(builder, wanted, tiles, groups, task, ahead=len(names))
    scores = rows.map_blocks(getitem, slice(len(names), None), chunks=(tuple(map(len, groups)), *tiles))
    return scores, Kriged(**{name: rows[number] for number, name in enumerate(names)})


def _cells(region: Region, known: Known) -> int:
    sizes = {dim: sum(stop - start for start, stop in runs) for dim, runs in region}
    return prod(sizes.get(dim, n) for dim, n in zip(known.layout.dims, known.layout.shape, strict=True))


def _groups(count: int, most: int, cells: int) -> list[range]:
    size = max(min(most, _MOST_IN_GROUP, _GROUP_CELLS // cells), 1)
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _array(
    builder: Builder,
    wanted: Wanted,
    tiles: Chunks,
    groups: list[range],
    task: Callable[[Region, range], Any],
    ahead: int = 0,
) -> da.Array:
    """Each task gives a row for each realisation of its group, after `ahead` other rows."""
    tasks = {
        (row, *position): task(tile, numbers)
        for position, tile in chunk_regions(wanted.layout.dims, tiles)
        for row, numbers in enumerate(groups)
    }
    return builder.array(tasks, (tuple(ahead + len(each) for each in groups), *tiles), np.float64)


def _draw(field: Field, numbers: range, wanted: Wanted) -> np.ndarray:
    return np.where(True if wanted.mask is None else wanted.mask, field.draw(wanted.layout, numbers), np.nan)


def _observe(fields: list[Field], numbers: Sequence[int], variable: int, known: Known) -> Known:
    """A variable's observations with some realisations drawn there, with nuggets and measurement errors."""
    layout, field = known.layout, fields[variable]
    draws = field.draw(layout, numbers)
    if known.noise is not None:
        for draw, number in zip(draws, numbers, strict=True):
            draw += np.sqrt(np.maximum(known.noise, 0)) * field.noise(layout, number)
    names, companions = [name for axis in layout.axes for name in axis.coordinates], []
    for other, (values, *columns) in zip(fields[1:], known.companions, strict=False):
        at = replace(layout, coordinates={**layout.coordinates, **dict(zip(names, columns, strict=True))})
        companions.append((values, *columns, *other.draw(at, numbers)))
    return replace(known, draws=tuple(draws), companions=tuple(companions))


def _scores(
    fields: list[Field], numbers: Sequence[int], wanted: Wanted, setup: Setup, prepared: Prepared | None
) -> np.ndarray:
    """The rows of `Kriged`, and then the realisations' normal scores. These are 0 where there is no error."""
    if prepared is None:
        return np.full((len(setup.method.results) + len(numbers), *wanted.layout.shape), np.nan)
    kriged, kriged_draws = predict(setup, prepared, wanted, np.float64)
    field = replace(fields[0], filtered=without_nuggets(wanted.layout.axes, setup.method, setup.block_points))
    nodes = nodes_of(wanted, setup.method, setup.block_points)
    if nodes.along:  # One at a time, which bounds the memory.
        draws = [(field.draw(nodes.layout, [n])[0] * nodes.weights).sum(axis=nodes.along) for n in numbers]
    errors = (np.array(draws) if nodes.along else field.draw(wanted.layout, numbers)) - kriged_draws
    scores = errors / np.where(kriged.standard_error == 0, np.inf, kriged.standard_error)
    return np.concatenate([kriged.stacked(), scores])
