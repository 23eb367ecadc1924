"""The error at a position whose repeats disagree. Kriging sees only their mean, and takes it as exact."""

from typing import Any

import dask
import numpy as np

from xvariography.automatic.start import first_guess
from xvariography.engine.core.arrays import Known, Kriged, Wanted, take
from xvariography.engine.core.method import Method, Neighborhood
from xvariography.engine.graph.run import krige_arrays
from xvariography.io.read.repeats import disagreement, find_repeats
from xvariography.io.read.source import Source
from xvariography.transforms.scales import Scale, by_value


def with_disagreement(kriged: Kriged, source: Source, wanted: Wanted, scale: Scale) -> Kriged:
    """The kriged field, with the spread of the repeats as the error of targets that lie at their position."""
    if not source.repeats:
        return kriged
    exact, lazy = kriged.standard_error == 0, dask.is_dask_collection(kriged.standard_error)
    if not lazy and not exact.any():
        return kriged
    layout = wanted.layout
    chunks = dict(zip(layout.dims, exact.chunks, strict=True)) if lazy else None
    # Kriging from one neighbour at no distance, with any model, looks up the value at a target's position.
    look_up = Method(Neighborhood(1, radius={axis.name: 0.0 for axis in layout.axes}, informative=False))
    spread = krige_arrays(
        _spread(source, scale),
        Wanted(layout, exact),
        first_guess(source.layout)._lower(source.layout.axes),
        look_up,
        chunks,
    )
    error = np.where(spread.standard_error == 0, spread.estimate, kriged.standard_error)
    return kriged._replace(standard_error=error.astype(kriged.standard_error.dtype))


def _spread(source: Source, scale: Scale) -> Known:
    """The standard deviation of a further repeat, on the part of the source that has repeats."""
    layout, values = source.layout, source.array.data
    if source.placed is not None:
        values = np.where(source.placed, values, np.nan)
    index: dict[str, Any] = {}
    if len(source.repeats) == 1:
        [group] = source.repeats
        index = {
            layout.dims[p]: np.unique(cells) for p, cells in zip(group.positions, group.cells, strict=True)
        }
    layout, values = layout.select(index), take(values, layout.dims, index)
    values = by_value(scale.forward, values, scale.rows(layout))
    return Known(layout, disagreement(values, find_repeats(layout, None)))
