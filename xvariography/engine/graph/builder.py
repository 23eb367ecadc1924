"""The graph of one dask array, under a name that stands for its inputs."""

import uuid
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xvariography.io.workers import active_client, send, unpack
from xvariography.runtime.naming import token

_MOST_INLINE = 4_000_000  # bytes of data in the graph itself. Any more are sent to a cluster ahead of it.


class Builder:
    """Collects tasks, each a function and its arguments.

    `inputs` are all that the result depends on. They are None for a graph that is computed at once, which
    then needs neither a lasting name nor its own copy of the data.
    """

    def __init__(self, label: str, inputs: Any) -> None:
        self._label, self.lasting = label, inputs is not None
        self._token = token(label, inputs) if self.lasting else uuid.uuid4().hex
        self._layer: dict[Any, Any] = {}
        self._made: dict[Hashable, TaskRef] = {}
        self._inline = 0
        self.lazy_inputs: list[Any] = []

    def share(self, value: Any, size: int = 0) -> TaskRef:
        """A reference to a value of about `size` bytes, as it is now: the caller may reuse its arrays."""
        key = f"{self._label}-input-{len(self._layer)}-{self._token}"
        client = active_client() if self._inline + size > _MOST_INLINE else None
        if client is None:
            self._inline += size
            self._layer[key] = DataNode(key, deepcopy(value) if self.lasting and size else value)
        else:
            if isinstance(value, np.ndarray):  # Equal arrays pickle alike only if their flags are equal.
                value = np.require(value, requirements=["C", "W"])
            self._layer[key] = Task(key, unpack, *send(value, client, pure=self.lasting))
        return TaskRef(key)

    def add(self, kind: str, *task: Any) -> TaskRef:
        """A reference to the result of a task."""
        key = (f"{self._label}-{kind}-{self._token}", len(self._layer))
        self._layer[key] = Task(key, *task)
        return TaskRef(key)

    def once(self, kind: str, which: Hashable, task: Callable[[], tuple[Any, ...]]) -> TaskRef:
        """The same, for a task that is made only the first time that `which` is asked for."""
        if (kind, which) not in self._made:
            self._made[kind, which] = self.add(kind, *task())
        return self._made[kind, which]

    def array(self, tasks: Mapping[tuple[int, ...], tuple[Any, ...]], chunks: Any, dtype: Any) -> da.Array:
        """The array that these tasks make, by the position of their chunks."""
        name = f"{self._label}-{self._token}"
        layer: Any = {(name, *position): Task((name, *position), *task) for position, task in tasks.items()}
        graph = HighLevelGraph.from_collections(name, layer | self._layer, dependencies=self.lazy_inputs)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
