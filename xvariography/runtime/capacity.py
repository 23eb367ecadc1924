"""Refusals of what cannot fit in memory. Callers give the least that they need, so what fits still runs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import Any

from xvariography.errors import XVariographyError

_ALWAYS_FITS = 1 << 28  # bytes
SMALLER = "Select a region with sel or isel, or average cells with coarsen."


def check_memory(what: str, sizes: Mapping[Any, int], each: int, advice: str, unit: str = "cells") -> None:
    """Refuse an array of these sizes, at `each` bytes an entry, if the process may not use that much."""
    count = prod(sizes.values())
    if (needed := each * count) < _ALWAYS_FITS:
        return
    from distributed.system import MEMORY_LIMIT  # it knows the limits of containers and batch jobs

    if needed > MEMORY_LIMIT:
        shape = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        counted = f"{count:,} {unit}" + (f" ({shape})" if len(sizes) > 1 else "")
        raise XVariographyError(
            f"{what} has {counted} and needs {needed / 1e9:,.1f} GB, but "
            f"there are {MEMORY_LIMIT / 1e9:,.1f} GB of memory. {advice}"
        )


@contextmanager
def refusing_vast_arrays() -> Iterator[None]:
    """Explain NumPy's refusal of an array that a keyword needs whole, however lazy the grid is."""
    try:
        yield
    except MemoryError as error:
        if shape := getattr(error, "shape", None):
            advice = (
                "Converted positions, drifts, barriers and secondary variables may be held whole, even for a "
                f"lazy grid. {SMALLER}"
            )
            each = error.dtype.itemsize  # type: ignore[attr-defined]
            check_memory("An array for this call", {"cells": prod(shape)}, each, advice)
        raise
