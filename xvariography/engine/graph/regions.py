"""Regions of arrays as tasks. An array enters the graph once, and a task names only the chunks it needs."""

from bisect import bisect_left, bisect_right
from itertools import accumulate, product
from math import prod
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef

from xvariography.engine.core.arrays import take
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.reach import Region, Runs, as_index

Cuts = tuple[tuple[int, int, int], ...]  # runs along one dimension, as (chunk, start, stop) within chunks

_MOST_UNTRIMMED = 32_000_000  # bytes of whole chunks that one task may take


class Regions:
    """An array that broadcasts to a layout with these dimensions."""

    def __init__(self, builder: Builder, array: Any, dims: tuple[str, ...]) -> None:
        self._array, self._dims, self._builder = array, dims, builder
        if isinstance(array, da.Array):
            builder.lazy_inputs.append(array)
            self._chunk_bytes = prod(array.chunksize) * array.itemsize
            self._edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
            self._cuts: dict[tuple[int, Runs | None], Cuts] = {}
        else:
            self._whole = builder.share(array, array.nbytes)

    def task(self, region: Region) -> Task:
        """A task, to be nested in another, that gives a region as a NumPy array."""
        if not isinstance(self._array, da.Array):
            return Task(None, _cut, self._whole, self._dims, region)
        runs = dict(region)
        cuts = tuple(self._cut(axis, runs.get(dim)) for axis, dim in enumerate(self._dims))
        spans = [_spans(along) for along in cuts]
        chunks = [TaskRef((self._array.name, *number)) for number in product(*spans)]
        if len(chunks) * self._chunk_bytes <= _MOST_UNTRIMMED:
            return Task(None, _join, cuts, List(*chunks))
        # Each chunk is trimmed by a task of its own, so that they are never all in memory whole.
        indices = product(*(along.values() for along in spans))
        trimmed = (self._builder.add("trim", _copy, *pair) for pair in zip(chunks, indices, strict=True))
        return Task(None, _join, tuple(map(_within_spans, cuts)), List(*trimmed))

    def _cut(self, axis: int, runs: Runs | None) -> Cuts:
        if (axis, runs) not in self._cuts:
            edges = self._edges[axis]
            self._cuts[axis, runs] = tuple(
                (chunk, max(start - edges[chunk], 0), min(stop, edges[chunk + 1]) - edges[chunk])
                for start, stop in (runs if runs and edges[-1] > 1 else ((0, edges[-1]),))
                for chunk in range(bisect_right(edges, start) - 1, bisect_left(edges, stop))
            )
        return self._cuts[axis, runs]


def _cut(array: np.ndarray, dims: tuple[str, ...], region: Region) -> np.ndarray:
    return take(array, dims, as_index(region))


def _copy(chunk: np.ndarray, index: tuple[slice, ...]) -> np.ndarray:
    return chunk[index].copy()


def _join(cuts: tuple[Cuts, ...], chunks: list[np.ndarray]) -> np.ndarray:
    numbered = dict(zip(product(*map(_spans, cuts)), chunks, strict=True))
    ends = [list(accumulate(stop - start for _, start, stop in along)) for along in cuts]
    out = np.empty([along[-1] for along in ends], dtype=chunks[0].dtype)
    for parts in product(*(zip(along, end, strict=True) for along, end in zip(cuts, ends, strict=True))):
        chunk = numbered[tuple(cut[0] for cut, _ in parts)]
        destination = tuple(slice(end - stop + start, end) for (_, start, stop), end in parts)
        out[destination] = chunk[tuple(slice(start, stop) for (_, start, stop), _ in parts)]
    return out


def _spans(cuts: Cuts) -> dict[int, slice]:
    """Per chunk, the range that holds its cuts."""
    spans: dict[int, slice] = {}
    for chunk, start, stop in cuts:
        spans[chunk] = slice(spans[chunk].start if chunk in spans else start, stop)
    return spans


def _within_spans(cuts: Cuts) -> Cuts:
    spans = _spans(cuts)
    return tuple(
        (chunk, start - spans[chunk].start, stop - spans[chunk].start) for chunk, start, stop in cuts
    )
