import weakref
from collections import Counter
from itertools import count

import dask
import dask.array as da
import numpy as np
import pytest
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xvariography.io import workers
from xvariography.io.write import streaming
from xvariography.io.write.streaming import stream


class Census:
    """Makes arrays, and counts how many of them exist at once."""

    def __init__(self):
        self.made, self.alive, self.most = Counter(), set(), 0

    def __call__(self, name):
        array = np.ones((100, 100))
        self.made[name] += 1
        self.alive.add(id(array))
        self.most = max(self.most, len(self.alive))
        weakref.finalize(array, self.alive.discard, id(array))
        return array


def pieces_of(array):
    return {number: [(array.name, *block)] for number, block in enumerate(np.ndindex(*array.numblocks))}


@pytest.mark.slow
def test_memory_does_not_grow_with_the_array(monkeypatch):
    monkeypatch.setattr(streaming, "_BUDGET", 2 * 80_000)
    census = Census()
    layer = {("read", i, j): Task(("read", i, j), census, (i, j)) for i in range(3) for j in range(60)}
    source = da.Array(layer, "read", ((100,) * 3, (100,) * 60), float)
    smooth = source.map_overlap(np.sqrt, depth=1, boundary="none", meta=np.empty((0, 0)))
    with dask.config.set(num_workers=2):
        assert sum(blocks[0].sum() for _, blocks in stream(smooth.dask, pieces_of(smooth))) == source.size
    assert census.most < 40  # a row of blocks is 60


def test_shared_work_is_done_once_and_soon_dropped():
    census = Census()
    layer = {("fit", j): Task(("fit", j), census, j) for j in range(30)}
    layer |= {
        ("use", i, j): Task(("use", i, j), np.sum, TaskRef(("fit", j))) for i in range(4) for j in range(30)
    }
    pieces = {number: [key] for number, key in enumerate(key for key in layer if key[0] == "use")}
    with dask.config.set(num_workers=2):
        results = dict(stream(HighLevelGraph.from_collections("use", layer), pieces))
    assert results == {number: [10_000] for number in range(120)}
    assert set(census.made.values()) == {1}
    assert census.most <= 5


def test_cheap_blocks_do_not_push_out_a_dear_one(monkeypatch):
    monkeypatch.setattr(streaming, "_BUDGET", 80_000)
    census = Census()
    windows = da.Array(
        {("w", j, 0): Task(("w", j, 0), census, j) for j in range(9)}, "w", ((100,) * 9, (100,)), float
    )
    table = windows.reshape(9, 100, 100).sum(0)
    source = da.ones((8, 800, 100), chunks=(1, 100, 100))
    result = source.map_overlap(np.sqrt, depth={0: 1, 1: 1}, boundary="none") + source[::-1] + table[:1]
    result = da.map_blocks(np.add, result.rechunk((1, 100, 100)), table)
    with dask.config.set(num_workers=1):
        assert all((blocks[0] == 20).all() for _, blocks in stream(result.dask, pieces_of(result)))
    assert set(census.made.values()) == {1}


def test_the_work_is_linear_in_the_pieces_even_after_a_global_reduction(monkeypatch):
    tasks, run = count(), workers.get_sync
    monkeypatch.setattr(
        workers, "get_sync", lambda g, *a, **k: ([next(tasks) for _ in g], run(g, *a, **k))[1]
    )
    values = da.arange(400.0, chunks=1)
    anomaly = values - values.mean()
    results = dict(stream(anomaly.dask, pieces_of(anomaly)))
    np.testing.assert_array_equal([results[n][0][0] for n in range(400)], np.arange(400) - 199.5)
    assert next(tasks) < 400 * 10


def test_a_failure_in_shared_work_reaches_the_caller():
    failing = da.from_delayed(dask.delayed(divmod)(1, 0), (), float)
    result = da.ones(20, chunks=1) + failing
    with dask.config.set(num_workers=3), pytest.raises(ZeroDivisionError):
        list(stream(result.dask, pieces_of(result)))
