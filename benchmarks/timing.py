"""Wall time on one thread."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Timed:
    """A result, and the seconds that it took."""

    result: Any
    seconds: float


def best(call: Callable[[], Any]) -> Timed:
    """The quickest of up to seven calls. None starts after five seconds."""
    times: list[float] = []
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        while len(times) < 7 and sum(times) < 5:
            start = time.perf_counter()
            result = call()
            times.append(time.perf_counter() - start)
    return Timed(result, min(times))


def warm(call: Callable[[], Any]) -> Timed:
    """`best`, after one call that may compile."""
    call()
    return best(call)


def duration(seconds: float) -> str:
    """Three digits, in a unit that suits them."""
    units = ((3600, "h"), (1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, unit = next((each for each in units if seconds >= each[0]), units[-1])
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"
