"""Run a writer while the pieces are still being computed, so that little is left to do after the last."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import dask.core
import numpy as np

from xvariography.io.write.staging import Staging


class _NotYetError(Exception):
    """A task has asked for the piece with this number too soon."""


class Arrivals:
    """The pieces of a stage, as they become available. `numbers` computes one each time that it is asked."""

    def __init__(self, stage: Staging, numbers: Iterable[int]) -> None:
        self._stage, self._numbers, self._arrived = stage, numbers, stage.finished()

    def __dask_tokenize__(self) -> str:
        return str(self._stage.mark)

    def load(self, number: int, position: int) -> np.ndarray:
        """As `Staging.load`, for tasks that `get` runs."""
        if number not in self._arrived:
            raise _NotYetError(number)
        return self._stage.load(number, position)

    def get(self, graph: Any, keys: Any, **_: Any) -> Any:
        """A dask scheduler on this thread. It sets a task aside until the piece that it loads has arrived."""
        tasks = dict(graph if isinstance(graph, Mapping) else graph.__dask_graph__())
        needs = {key: dask.core.get_dependencies(tasks, key) for key in tasks}
        users, aside = defaultdict(list), defaultdict(list)
        values: dict[Any, Any] = {}
        for key, needed in needs.items():
            for other in needed:
                users[other].append(key)
        waiting = Counter({key: len(needed) for key, needed in needs.items()})
        unread = Counter({key: len(own) for key, own in users.items()}) + Counter(dask.core.flatten([keys]))

        def run(ready: list[Any]) -> None:
            while ready:
                key = ready.pop()
                try:
                    [values[key]] = dask.core.get(
                        {key: tasks[key]}, [key], {n: values[n] for n in needs[key]}
                    )
                except _NotYetError as error:
                    aside[error.args[0]].append(key)
                    continue
                unread.subtract(needs[key])
                waiting.subtract(users[key])
                for other in (other for other in needs[key] if not unread[other]):
                    del values[other]
                ready += [user for user in users[key] if not waiting[user]]

        run([key for key, needed in needs.items() if not needed])
        for number in self._numbers:
            self._arrived.add(number)
            run(aside.pop(number, []))
        return _nested(keys, values)


def _nested(keys: Any, values: Mapping[Any, Any]) -> Any:
    return [_nested(key, values) for key in keys] if isinstance(keys, list) else values[keys]
