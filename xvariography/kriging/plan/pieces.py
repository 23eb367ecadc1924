"""Regions of arrays as tasks. An array enters the graph once, and a task names only the blocks it needs."""

from bisect import bisect_left, bisect_right
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef

from xvariography.kriging.fields import take
from xvariography.kriging.plan.reach import Region, Runs, as_index

_MOST_INLINE = 4_000_000  # bytes; more than this goes to a cluster's workers directly


class Constants:
    """The data that tasks share, each under one key."""

    def __init__(self, token: str) -> None:
        self.layer: dict[Any, Any] = {}
        self.arrays: list[da.Array] = []
        self._token = token

    def share(self, value: Any, size: int = 0) -> TaskRef:
        """A reference to a value of about `size` bytes."""
        key = f"krige-input-{len(self.layer)}-{self._token}"
        client = _client() if size > _MOST_INLINE else None
        if client is None:
            self.layer[key] = DataNode(key, value)
        else:  # a copy on every worker outlives the loss of one
            self.layer[key] = Task(
                key, _unwrap, client.scatter([_Parcel(value)], broadcast=True, hash=False)[0]
            )
        return TaskRef(key)


class Pieces:
    """An array that broadcasts to a layout with these dimensions."""

    def __init__(self, array: Any, dims: tuple[str, ...], constants: Constants) -> None:
        self._array, self._dims = array, dims
        if isinstance(array, da.Array):
            constants.arrays.append(array)
            self._edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
            self._cuts: dict[tuple[int, Runs | None], tuple[tuple[int, int, int], ...]] = {}
        else:
            self._whole = constants.share(array, array.nbytes)

    def task(self, region: Region) -> Task:
        """A task, to be nested in another, that gives a region as a NumPy array."""
        if not isinstance(self._array, da.Array):
            return Task(None, _cut, self._whole, self._dims, region)
        runs = dict(region)
        cuts = tuple(self._cut(axis, runs.get(dim)) for axis, dim in enumerate(self._dims))
        numbers = product(*(sorted({cut[0] for cut in along}) for along in cuts))
        return Task(None, _join, cuts, List(*(TaskRef((self._array.name, *number)) for number in numbers)))

    def _cut(self, axis: int, runs: Runs | None) -> tuple[tuple[int, int, int], ...]:
        """Runs as (block, start, stop) within blocks."""
        if (axis, runs) not in self._cuts:
            edges = self._edges[axis]
            self._cuts[axis, runs] = tuple(
                (block, max(start - edges[block], 0), min(stop, edges[block + 1]) - edges[block])
                for start, stop in (runs if runs and edges[-1] > 1 else ((0, edges[-1]),))
                for block in range(bisect_right(edges, start) - 1, bisect_left(edges, stop))
            )
        return self._cuts[axis, runs]


class _Parcel:
    """Hides a value's structure from `scatter`."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(parcel: _Parcel) -> Any:
    return parcel.value


def _client() -> Any:
    from dask.base import get_scheduler

    scheduler = getattr(get_scheduler(), "__self__", None)
    return scheduler if hasattr(scheduler, "scatter") else None


def _cut(array: np.ndarray, dims: tuple[str, ...], region: Region) -> np.ndarray:
    return take(array, dims, as_index(region))


def _join(cuts: tuple[tuple[tuple[int, int, int], ...], ...], blocks: list[np.ndarray]) -> np.ndarray:
    numbered = dict(zip(product(*(sorted({cut[0] for cut in along}) for along in cuts)), blocks, strict=True))
    ends = [list(accumulate(stop - start for _, start, stop in along)) for along in cuts]
    out = np.empty([along[-1] for along in ends], dtype=blocks[0].dtype)
    for parts in product(*(zip(along, end, strict=True) for along, end in zip(cuts, ends, strict=True))):
        block = numbered[tuple(cut[0] for cut, _ in parts)]
        destination = tuple(slice(end - stop + start, end) for (_, start, stop), end in parts)
        out[destination] = block[tuple(slice(start, stop) for (_, start, stop), _ in parts)]
    return out
