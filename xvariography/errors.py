"""The exception and the warning that the library raises."""

import sys
import warnings
from contextlib import suppress

# Packages through which our own code calls itself.
_NOT_THE_USER = ("xvariography", "xarray", "dask", "functools", "contextlib")


class XVariographyError(ValueError):
    """Input that cannot be used. The message says what was found and what to do."""


class XVariographyWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Raise an `XVariographyWarning` that points at the user's line, however deep the call is."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XVariographyWarning, stacklevel=level)


def warn_from_task(message: str) -> None:
    """As `warn`, from a dask task. Nobody reads a worker's output, so it also tells its client."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised unless this is a worker
            distributed.get_worker()
            distributed.warn(message, XVariographyWarning)
            return
    warn(message)
