"""Where work runs, on this machine's threads or on a dask cluster, and how data get there."""

import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, Protocol

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.core import flatten
from dask.local import get_sync
from dask.system import CPU_COUNT
from dask.task_spec import Task
from dask.utils import parse_bytes

from xvariography.runtime.progress import progress_bar

_CENSUS_SECONDS = 5
_PART_BYTES = 4_000_000


class Workers(Protocol):
    """Runs small graphs side by side."""

    def capacity(self) -> int:
        """How many graphs to have under way, so that no thread is idle."""

    def submit(self, graph: dict[Any, Any], given: dict[Any, Any], keys: Sequence[Any]) -> list[Any]:
        """A future per key, the first of which ends the graph. `given` holds earlier graphs' futures."""


def active_client() -> Any:
    """The `distributed.Client` that dask would compute on, or None."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scatter") else None


def local_threads() -> int:
    """How many threads dask is set to use where there is no cluster."""
    return 1 if get_scheduler() is get_sync else dask.config.get("num_workers", None) or CPU_COUNT


@contextmanager
def seceded() -> Iterator[None]:
    """Within a task on a cluster, give up the worker's thread, which the tasks that we wait for may need."""
    with ExitStack() as stack:
        if active_client() is not None:
            with suppress(ValueError):  # raised unless this is a worker
                stack.enter_context(import_module("distributed").worker_client())
        yield


def computed(array: Any, label: str) -> Any:
    """A dask array in memory. Its chunks are the pieces whose progress is shown."""
    with progress_bar(label, total=array.npartitions) as advance:
        if (client := active_client()) is not None:
            array = client.persist(array)
            with seceded():
                for _ in import_module("distributed").as_completed(client.futures_of(array)):
                    advance()
                return array.compute()
        keys = set(flatten(array.__dask_keys__()))
        own = (None, None, None, lambda key, *_: advance() if key in keys else None, None)
        # Optimising the graph would rename its keys.
        return array.compute(callbacks=[*Callback.active, own], optimize_graph=False)


def send(value: Any, client: Any, pure: bool = False) -> list[Any]:
    """Futures of a value's parts. Scattered data die with their worker, but the scheduler can redo a task.

    `pure` names them by their bytes, as a task with a lasting key needs. It takes the time to hash them.
    """
    packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    warned_at = parse_bytes(dask.config.get("distributed.admin.large-graph-warning-threshold"))
    size = min(_PART_BYTES, max(warned_at // 2, 1 << 16))
    return [
        client.submit(bytes, packed[start : start + size], pure=pure) for start in range(0, len(packed), size)
    ]


def unpack(*parts: bytes) -> Any:
    """The value that `send` cut into parts."""
    return pickle.loads(b"".join(parts))


@contextmanager
def current_workers() -> Iterator[Workers]:
    """The active cluster, or else as many threads as dask is set to use."""
    if (client := active_client()) is not None:
        yield _Cluster(client)
        return
    count = local_threads()
    pool = ThreadPoolExecutor(count, "xvariography")
    try:
        yield _Threads(pool, count)
    except Exception:  # leave no task at work behind an error; an interrupt does not wait
        pool.shutdown(cancel_futures=True)
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._threads, self._counted = client, 0, -float("inf")

    def capacity(self) -> int:
        if time.monotonic() > self._counted + _CENSUS_SECONDS:  # workers come and go
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return 2 * max(self._threads, 1)

    def submit(self, graph: dict[Any, Any], given: dict[Any, Any], keys: Sequence[Any]) -> list[Any]:
        return self._client.get(graph | given, list(keys), sync=False)


class _Threads:
    """One thread a graph. Graphs start in order and wait only for earlier ones, so none waits for ever."""

    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool, self._count = pool, count

    def capacity(self) -> int:
        return self._count + 1

    def submit(self, graph: dict[Any, Any], given: dict[Any, Any], keys: Sequence[Any]) -> list[Any]:
        shared: dict[Any, Future] = {key: Future() for key in keys[1:]}
        graph = graph | {key: Task(key, future.result) for key, future in given.items()}
        return [self._pool.submit(_run, graph, keys[0], dict(shared)), *shared.values()]


def _run(graph: dict[Any, Any], last: Any, shared: dict[Any, Future]) -> Any:
    """Compute a graph, and pass on each shared value as soon as it exists."""

    def publish(key: Any, value: Any, *_: Any) -> None:
        if key in shared:
            shared.pop(key).set_result(value)

    def publish_constants(_: Any, state: dict[str, Any]) -> None:
        for key, value in state["cache"].items():
            publish(key, value)

    try:
        return get_sync(graph, last, callbacks=[(None, publish_constants, None, publish, None)])
    except BaseException as error:
        for future in shared.values():
            future.set_exception(error)
        raise
