"""Say once why the first call is slow, and keep Python's garbage collector from making it slower."""

import gc
import multiprocessing
import sys
import time
from typing import Any

from numba.core import event

from xvariography.runtime.quiet import is_quiet

_PATIENCE = 2.0  # seconds of compiling that are not worth a word
NOTICE = (
    "xvariography is compiling its numerical code for this computer. That takes about half a minute, "
    "and the result is kept for later runs."
)


class _Listener(event.Listener):
    """numba compiles one function at a time, and those that it calls within that."""

    def __init__(self) -> None:
        self._depth, self._started, self._spent = 0, 0.0, 0.0
        self._collecting, self._said = (
            False,
            multiprocessing.parent_process() is not None,
        )  # Workers say nothing.

    def on_start(self, event: Any) -> None:
        if not self._depth and not event.data["dispatcher"].py_func.__module__.startswith("xvariography."):
            return
        self._depth += 1
        if self._depth == 1:
            self._started, self._collecting = time.monotonic(), gc.isenabled()
            gc.disable()
        if self._spent + time.monotonic() - self._started > _PATIENCE and not (self._said or is_quiet()):
            self._said = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        if self._depth == 1:
            self._spent += time.monotonic() - self._started
            if self._collecting:
                gc.enable()
        self._depth = max(self._depth - 1, 0)


def listen() -> None:
    """Follow numba's compiler from now on."""
    event.register("numba:compile", _Listener())
