"""The refusal of a result that cannot fit in memory, before any time is spent on it."""

import dask

from xvariography.io.read.target import Target
from xvariography.plan.options import Options
from xvariography.runtime.capacity import check_memory


def check_fits_in_memory(target: Target, options: Options, fields: int = 3) -> None:
    """Refuse a result that is not lazy, and that is larger than all the memory that the process may use.

    Each of its `fields` is computed as float64: the estimate, its error and its flag, or the realisations.
    """
    inputs = (target.source.values, options.mean, options.error)
    if options.chunks is not None or target.chunks or any(map(dask.is_dask_collection, inputs)):
        return
    advice = (
        "Choose a coarser target, or pass chunks='auto' and save the result piece by piece with "
        "xvariography.write(result, path)."
    )
    check_memory("The result", target.layout.sizes, 8 * int(fields), advice)
