"""The refusal of a result that cannot fit in memory, before any time is spent on it."""

from math import prod

import dask

from xvariography.errors import XVariographyError
from xvariography.io.read.target import Target
from xvariography.plan.options import Options

_ALWAYS_FITS = 1 << 28  # bytes


def check_fits_in_memory(target: Target, options: Options, fields: int = 3) -> None:
    """Refuse a result that is not lazy, and that is larger than all the memory that the process may use.

    Each of its `fields` is computed as float64: the estimate, its error and its flag, or the realisations.
    """
    layout = target.layout
    needed = 8 * int(fields) * prod(layout.shape)
    inputs = (target.source.values, options.mean, options.error)
    lazy = options.chunks is not None or target.chunks or any(map(dask.is_dask_collection, inputs))
    if lazy or needed < _ALWAYS_FITS:
        return
    from distributed.system import MEMORY_LIMIT  # it knows the limits of containers and batch jobs

    if needed > MEMORY_LIMIT:
        sizes = " × ".join(f"{size:,} {dim}" for dim, size in zip(layout.dims, layout.shape, strict=True))
        raise XVariographyError(
            f"The result has {prod(layout.shape):,} cells ({sizes}) and needs {needed / 1e9:,.1f} GB, but "
            f"there are {MEMORY_LIMIT / 1e9:,.1f} GB of memory. Choose a coarser target, or pass "
            "chunks='auto' and save the result piece by piece with xvariography.write(result, path)."
        )
