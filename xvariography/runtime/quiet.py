"""Whether to keep progress and notices off standard error. Warnings are not affected."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLE = "XVARIOGRAPHY_QUIET"


def is_quiet() -> bool:
    """Whether the user has asked for silence."""
    return os.environ.get(_VARIABLE, "0") not in ("", "0")


@contextmanager
def quietly() -> Iterator[None]:
    """Ask for it, in this process and in those that it starts."""
    before, os.environ[_VARIABLE] = os.environ.get(_VARIABLE, ""), "1"
    try:
        yield
    finally:
        os.environ[_VARIABLE] = before
