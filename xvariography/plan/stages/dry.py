"""Time steps at which every value lies at the lower limit. A day with every gauge dry is dry everywhere."""

from typing import Any

import numpy as np
import xarray as xr

from xvariography.distribution.predictive import Family
from xvariography.engine.core.arrays import Kriged
from xvariography.engine.graph.mapper import chunked_like
from xvariography.geometry.observations import Layout
from xvariography.io.read.source import Source

_FEWEST = 3  # values that can speak for a whole time step


def dried(kriged: Kriged, family: Family, source: Source, target: Layout, *, skip_own: bool) -> Kriged:
    """The kriged field with the limit, and no error, at such steps."""
    dry = chunked_like(_dry_cells(source, target, family.limits[0], skip_own), kriged.estimate)
    dry = dry & ~np.isnan(kriged.estimate)
    limit = family.scale.limit(family.limits[0], family.scale.rows(target))
    return kriged._replace(
        estimate=np.where(dry, limit, kriged.estimate),
        standard_error=np.where(dry, 0.0, kriged.standard_error),
    )


def _dry_cells(source: Source, target: Layout, limit: float, skip_own: bool) -> Any:
    """Which targets lie in such a step, as an array that broadcasts to them. It is lazy if the source is.

    With `skip_own`, the target is the source's own cells, and a cell has no say about itself.
    """
    layout = source.layout
    times = [f for f in layout.factors if len(f.axes) == len(f.dims) == 1 and f.axes[0].roles == ("time",)]
    if not times or len(layout.axes) == 1:
        return False
    dim, name = times[0].dims[0], times[0].axes[0].coordinates[0]
    values = xr.Variable(layout.dims, source.values)
    across = [other for other in layout.dims if other != dim and other not in layout.batch_dims]
    valid, wet = (
        cells.sum(across) - (cells if skip_own else 0) for cells in (values.notnull(), values > limit)
    )
    dry = (valid >= _FEWEST) & (wet == 0)
    if not skip_own:
        steps, wanted = layout.coordinates[name].ravel(), target.coordinates[name]
        order = np.argsort(steps, kind="stable")
        nearest = order[np.minimum(np.searchsorted(steps[order], wanted), len(steps) - 1)]
        index, found = (xr.Variable(target.dims, a).squeeze() for a in (nearest, steps[nearest] == wanted))
        dry = dry.isel({dim: index}) & found
    return dry.set_dims(target.dims).data
