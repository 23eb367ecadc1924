"""The one way from chunks to tasks, for kriging, windows and simulation."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, pairwise, product
from typing import Any

import dask.array as da
import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import List, Task, TaskRef

from xvariography.engine.core.areas import area_radius
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.nearby import Nearby, SearchSpace, Sites, index_sites, order_nearby
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.dense import DenseSystem
from xvariography.engine.core.task import Prepared, factorized
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.chunking import Chunks
from xvariography.engine.graph.reach import Reach, Region, as_index, compact_order
from xvariography.engine.graph.regions import Regions
from xvariography.geometry.observations import Layout
from xvariography.io.workers import active_client
from xvariography.runtime.capacity import check_memory

_TASK_BYTES = 2_000  # of graph for each chunk. 3,300 to 4,900 were measured.


class Mapper:
    """Gives each chunk of targets the observations within its reach. Chunks share what they can."""

    def __init__(self, builder: Builder, setup: Setup, known: Known, wanted: Wanted) -> None:
        pairs = zip((setup, *setup.secondary), (replace(known, secondary=()), *known.secondary), strict=True)
        self._builder, self.wanted = builder, Loader(builder, wanted)
        self._variables = [_Variable(builder, n, *pair, wanted) for n, pair in enumerate(pairs)]
        self.setup, self.known = self._variables[0].setup, self._variables[0].known

    def region(self, chunk: Region) -> Region:
        """The source's cells within reach of a chunk."""
        return self._variables[0].region(chunk)

    def prepared(
        self, chunk: Region, label: Any = None, then: Callable[[int, Task], Task] = lambda _, task: task
    ) -> TaskRef | None:
        """The task that makes them `Prepared`, or None if there are none.

        `then` adds a step to the task that loads the `Known` of each numbered variable. `label` tells such
        steps apart.
        """
        primary, *others = self._variables
        if (nearby := primary.nearby(chunk, label, then)) is None:
            return None
        regions = tuple(variable.region(chunk) for variable in self._variables)
        secondary = (other.nearby(chunk, label, then) for other in others)
        return self._builder.once(
            "source", (regions, label), lambda: (factorized, self.setup, nearby, *secondary)
        )


class _Variable:
    """The observations of one variable, and the way to those within reach of a chunk."""

    def __init__(self, builder: Builder, number: int, setup: Setup, known: Known, wanted: Wanted) -> None:
        known = compacted(setup, known)
        self._builder, self._number = builder, number
        periods = wanted.bounds if setup.method.period else None
        self._reach = Reach(setup.arrangement, known.layout, wanted.layout, area_radius(setup), periods)
        self.setup, self.known = builder.share(setup), Loader(builder, known)

    def region(self, chunk: Region) -> Region:
        return self._reach.sites(chunk) + self._reach.slices(chunk)

    def nearby(self, chunk: Region, label: Any, then: Callable[[int, Task], Task]) -> TaskRef | None:
        near, region, once = self._reach.sites(chunk), self.region(chunk), self._builder.once
        if not all(runs for _, runs in near):
            return None
        sites = once(
            "sites", (self._number, near), lambda: (_index_sites, self.setup, self.known.layout, near)
        )
        return once(
            "nearby",
            (self._number, region, label),
            lambda: (order_nearby, self.setup, then(self._number, self.known.task(region)), sites),
        )


class Loader:
    """Makes tasks that give a region of a `Known` or a `Wanted` in memory."""

    def __init__(self, builder: Builder, arrays: Known | Wanted) -> None:
        self._regions = [Regions(builder, array, arrays.layout.dims) for array in arrays.arrays]
        size = sum(column.nbytes for column in arrays.layout.coordinates.values())
        numbers = iter(range(len(self._regions)))
        self._form = builder.share(arrays.map(lambda _: next(numbers), None))  # numbers in place of arrays
        self.layout = builder.share(arrays.layout, size)

    def task(self, region: Region) -> Task:
        """A task to be nested in another."""
        arrays = List(*(regions.task(region) for regions in self._regions))
        return Task(None, _load, self._form, self.layout, region, arrays)


def compacted(setup: Setup, known: Known) -> Known:
    """The observations in the order of `compact_order`."""
    order = compact_order(setup.arrangement, known.layout)
    return known.select(order) if order else known


def chunk_regions(dims: Iterable[str], chunks: Chunks) -> Iterator[tuple[tuple[int, ...], Region]]:
    """Each chunk's position and region. Chunks that are too many or too large for memory are refused."""
    cuts = dict(zip(dims, chunks, strict=True))
    advice = "Give larger chunks, or split the target and make one call for each part."
    check_memory("The result", {dim: len(cuts[dim]) for dim in cuts}, _TASK_BYTES, advice, "chunks")
    if active_client() is None:  # A cluster's workers may have more memory.
        advice = "Give smaller chunks, or chunks='auto'."
        check_memory("A chunk of the result", {dim: max(cuts[dim]) for dim in cuts}, 8, advice)
    along = [
        list(enumerate((dim, (run,)) for run in pairwise([0, *accumulate(sizes)])))
        for dim, sizes in cuts.items()
    ]
    return ((tuple(n for n, _ in parts), tuple(part for _, part in parts)) for parts in product(*along))


def chunked_like(array: Any, like: Any) -> Any:
    """An array that broadcasts to `like`, in its chunks if that is lazy.

    Dask's own alignment would put an array in memory into the graph, and cut a lazy one into slivers.
    """
    if not isinstance(like, da.Array) or not np.ndim(array):
        return array
    chunks = tuple(sizes if n > 1 else (1,) for sizes, n in zip(like.chunks, array.shape, strict=True))
    if isinstance(array, da.Array) and array.chunks == chunks:
        return array
    builder, dims = Builder("aligned", (array, chunks)), tuple(map(str, range(array.ndim)))
    regions = Regions(builder, array, dims)
    tasks = {position: (np.asarray, regions.task(chunk)) for position, chunk in chunk_regions(dims, chunks)}
    return builder.array(tasks, chunks, array.dtype)


def stacked(function: Any, first: Any, *others: Any) -> Any:
    """A function that makes `function.size` arrays like `first`, applied chunk by chunk if that is lazy."""
    if not isinstance(first, da.Array):
        return function(first, *da.compute(*others))
    arrays = (first, *(chunked_like(array, first) for array in others))
    meta, chunks = np.empty((0,) * (1 + first.ndim)), ((function.size,), *first.chunks)
    return da.map_blocks(function, *arrays, new_axis=0, chunks=chunks, meta=meta)


@sizeof.register(Prepared)
@sizeof.register(Nearby)
@sizeof.register(Sites)
def _size(item: Any) -> int:
    """A cluster decides by size what to move between workers, and what to spill to disk."""
    if isinstance(item, Prepared | Nearby | Sites | SearchSpace | DenseSystem):
        item = vars(item)
    item = tuple(item.values()) if isinstance(item, dict) else item
    return sum(map(_size, item)) if isinstance(item, tuple) else getattr(item, "nbytes", 0)


def _load(form: Any, layout: Layout, region: Region, arrays: list[np.ndarray]) -> Any:
    return form.map(arrays.__getitem__, layout.select(as_index(region)))


def _index_sites(setup: Setup, layout: Layout, region: Region) -> Sites:
    sites = index_sites(setup, layout.select(as_index(region)))
    if setup.tiling is None:  # Now, so that the tasks which share the sites do not each build it.
        sites.search.tree()
    return sites
