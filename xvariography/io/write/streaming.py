"""Compute the blocks of dask arrays a few at a time, in memory that does not grow with their number.

Given a whole graph, dask keeps each input block until its last reader has run, which with halos is
a slab through the whole source, and lets results pile up when the disk is slower than the workers.
So each piece is sent as a small graph of its own. Of what it shares with later pieces, array blocks
are kept within a budget and otherwise read again. All else (search trees, fitted models,
factorisations) is dear to make, and is kept until its last use.
"""

import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from math import prod
from queue import SimpleQueue
from typing import Any

from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from xvariography.io.workers import Workers, current_workers

Then = Callable[[int], Callable[[list[Any]], Any]]

_BUDGET = 16 << 20  # bytes of blocks kept, per piece under way
_TINY = 16 << 10  # bytes, up to which a block is a statistic rather than data


def stream(
    graph: HighLevelGraph, pieces: Mapping[int, Sequence[Any]], then: Then | None = None
) -> Generator[tuple[int, Any], None, None]:
    """Each piece's number and the values of its keys, in the order in which they finish.

    `then` gives a function for a piece, which the worker applies to those values.
    """
    finished: SimpleQueue = SimpleQueue()
    running: dict[Any, tuple[int, Any]] = {}
    with current_workers() as workers:
        jobs = _submissions(_Plan(graph, pieces, then), workers)
        while True:
            for number, future, inputs in islice(jobs, max(workers.capacity() - len(running), 0)):
                running[future] = number, inputs
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            yield running.pop(future)[0], future.result()


class _Plan:
    """The order of the pieces, and the last step at which each key is needed. Linear in the graph."""

    def __init__(
        self, graph: HighLevelGraph, pieces: Mapping[int, Sequence[Any]], then: Then | None = None
    ) -> None:
        name = f"piece-{uuid.uuid4().hex}"
        ends: dict[Any, Any] = {(name, number): List(*map(TaskRef, keys)) for number, keys in pieces.items()}
        if then is not None:
            ends = {key: Task(key, then(key[1]), values) for key, values in ends.items()}
        self.tasks = graph.to_dict() | ends
        self._block_bytes = {name: _block_bytes(layer) for name, layer in graph.layers.items()}
        self.needs = _dependencies(self.tasks, ends)
        self.users: dict[Any, list[Any]] = {key: [] for key in self.needs}
        self.work: dict[Any, float] = {}  # the tasks behind a key, some counted more than once
        for key, needed in self.needs.items():
            self.work[key] = 1.0 + sum(self.work[other] for other in needed)
            for other in needed:
                self.users[other].append(key)
        self.ends = self._grouped(list(ends))
        self.last = self._spread(self.ends, max)

    def size(self, key: Any) -> int:
        """The bytes that count against the budget if a key is kept."""
        return self._block_bytes.get(key[0], 0) if isinstance(key, tuple) else 0

    def part(self, end: Any, held: Mapping[Any, Any]) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """The tasks that a piece has to run, and what it takes from the held values."""
        tasks, given, stack = {}, {}, [end]
        while stack:
            if (key := stack.pop()) in held:
                given[key] = held[key]
            elif key not in tasks:
                tasks[key] = self.tasks[key]
                stack += self.needs[key]
        return tasks, given

    def shared(self, tasks: Mapping[Any, Any], step: int) -> list[Any]:
        """The keys of a piece on which tasks of later pieces depend."""
        return [
            key
            for key in tasks
            if self.last[key] > step
            and any(user not in tasks and self.last[user] > step for user in self.users[key])
        ]

    def _spread(self, ends: Sequence[Any], pick: Any) -> dict[Any, int]:
        """Per key, the first or the last of the steps that need it."""
        steps = {end: step for step, end in enumerate(ends)}
        for key in reversed(self.needs):
            if self.users[key]:
                steps[key] = pick(steps[user] for user in self.users[key])
        return steps

    def _grouped(self, ends: list[Any]) -> list[Any]:
        """Pieces that share something outside the budget come together, so that it is soon dropped."""
        first, last = self._spread(ends, min), self._spread(ends, max)
        ranks: dict[Any, int] = {}
        for key, needed in self.needs.items():
            own = first[key] if first[key] < last[key] and not self.size(key) else 0
            ranks[key] = max([own, *(ranks[other] for other in needed)])
        return sorted(ends, key=ranks.__getitem__)


def _submissions(plan: _Plan, workers: Workers) -> Iterator[tuple[int, Any, Any]]:
    """Submit a piece at each step. Yields its number, its future, and the futures that it needs alive."""
    held: dict[Any, Any] = {}
    blocks: dict[Any, int] = {}  # the held keys within the budget, least recently used first
    for step, end in enumerate(plan.ends):
        tasks, given = plan.part(end, held)
        for key in given:
            size = blocks.pop(key, 0)
            if plan.last[key] == step:
                del held[key]
            elif size:
                blocks[key] = size
        shared = plan.shared(tasks, step)
        blocks |= {key: size for key in shared if (size := plan.size(key))}
        dropped = _over_budget(blocks, plan.work, _BUDGET * workers.capacity())
        for key in dropped:
            del blocks[key]
            held.pop(key, None)
        shared = [key for key in shared if key not in dropped]
        futures = workers.submit(tasks, given, [end, *shared])
        held.update(zip(shared, futures[1:], strict=True))
        yield end[1], futures[0], given


def _over_budget(blocks: Mapping[Any, int], work: Mapping[Any, float], budget: int) -> set[Any]:
    """The blocks to drop: those that save the least work per byte, oldest first. The best one stays."""
    excess, dropped = sum(blocks.values()) - budget, set()
    for key in sorted(blocks, key=lambda key: work[key] / blocks[key])[:-1] if excess > 0 else ():
        if excess > 0:
            excess -= blocks[key]
            dropped.add(key)
    return dropped


def _block_bytes(layer: Any) -> int:
    array = layer.collection_annotations or {}
    size = prod(array["chunksize"]) * array["dtype"].itemsize if "chunksize" in array else 0
    return size if size > _TINY else 0


def _dependencies(tasks: Mapping[Any, Any], ends: Iterable[Any]) -> dict[Any, list[Any]]:
    """The dependencies of all that the ends need, with each key after its own."""
    found: dict[Any, list[Any]] = {}
    stack: list[tuple[Any, list[Any] | None]] = [(end, None) for end in ends]
    while stack:
        key, needed = stack.pop()
        if needed is not None:
            found[key] = needed
        elif key not in found:
            # A future on a cluster refers to itself, or to a key outside the graph.
            needed = [other for other in get_dependencies(tasks, key) if other != key and other in tasks]
            stack += [(key, needed), *((other, None) for other in needed)]
    return found
