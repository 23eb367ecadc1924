"""Warnings from inside a dask task, which may run on a worker whose output nobody reads."""

import sys
from contextlib import suppress

from xvariography.errors import XVariographyWarning, warn


def warn_from_task(message: str) -> None:
    """As `warn`, but a worker of a cluster also sends the warning to its client."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised unless this is a worker
            distributed.get_worker()
            distributed.warn(message, XVariographyWarning)
            return
    warn(message)
