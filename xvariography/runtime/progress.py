"""Progress on standard error: a bar on a terminal, one line in a notebook, and a few lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich import progress
from rich.console import Console

from xvariography.runtime.quiet import is_quiet

_LINE_SECONDS = 30
_PATIENCE = 2.0  # seconds. A step that is over sooner shows nothing, unless it is to be shown `at_once`.
_ONE_AT_A_TIME = threading.Lock()  # A step within another, or beside it, shows nothing of its own.


@contextmanager
def progress_bar(
    label: str, shown: bool = True, total: int | None = None, done: int = 0, *, at_once: bool = False
) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` pieces. Without a total, the bar only shows life."""
    if not _ONE_AT_A_TIME.acquire(blocking=False):
        yield lambda: None
        return
    try:
        if not shown or is_quiet():
            yield lambda: None
            return
        if done:
            print(f"Resuming: {done} of {total} pieces are finished.", file=sys.stderr)
        display = _Display(label, total, done, at_once)
        try:
            yield display.advance
        finally:
            display.close()
    finally:
        _ONE_AT_A_TIME.release()


class _Display:
    def __init__(self, label: str, total: int | None, done: int, at_once: bool) -> None:
        self._label, self._total, self._done = label, total, done
        self._start = self._last = time.monotonic()
        self._bar: Any = None
        self._width = 0  # of the line in a notebook
        self._in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._console, self._timer = Console(stderr=True, force_jupyter=False, soft_wrap=True), None
        self._on_terminal = self._console.is_terminal and not self._in_notebook
        if self._on_terminal and at_once:
            self._open_bar()
        elif self._on_terminal:
            self._timer = threading.Timer(_PATIENCE, self._open_bar)
            self._timer.start()

    def advance(self) -> None:
        self._done, now = self._done + 1, time.monotonic()
        elapsed = timedelta(seconds=round(now - self._start))
        line = f"{self._label}: {self._done} of {self._total} pieces after {elapsed}"
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._done)
        elif not self._on_terminal and now > self._last + (_PATIENCE if self._in_notebook else _LINE_SECONDS):
            self._last, self._width = now, len(line) * self._in_notebook
            print(f"\r{line}" if self._in_notebook else f"{line}\n", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
        if self._bar is not None:
            self._bar.stop()
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)

    def _open_bar(self) -> None:
        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        bar.add_task(self._label, total=self._total, completed=self._done)
        bar.tasks[0].start_time = self._start
        bar.start()
        self._bar = bar
        bar.update(bar.task_ids[0], completed=self._done)  # A piece may have finished meanwhile.
