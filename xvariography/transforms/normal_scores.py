"""Values replaced by the standard normal quantiles of their ranks."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats import rankdata

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import read_source
from xvariography.io.read.target import own_target
from xvariography.io.write.output import labelled
from xvariography.transforms.terms import along_series, as_series, from_series


def normal_scores(
    data: Data,
    variable: Hashable | None = None,
    *,
    by: str | Sequence[str] = (),
    axes: AxesLike = None,
    quality: Any = None,
) -> xr.DataArray:
    """The score Φ⁻¹((rank − ½) / n) of each of n valid values. Equal values share their mean rank.

    To krige scores and transform back, pass ``transform="normal_score"`` to `krige`.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant.
    by
        Rank each slice along these dimensions on its own, such as ``"time"``. By default all values are
        ranked together. Lazy data give a lazy result, in which one task holds a whole slice.
    axes, quality
        As in `variogram`.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> gold = xr.DataArray([0.1, 30.0, 0.4], coords={"x": [0.0, 1.0, 2.0]}, name="gold")
    >>> gold.stvario.normal_scores().values.round(2)
    array([-0.97,  0.97,  0.  ])
    """
    source = read_source(data, variable, axes, quality=quality)
    layout, slices = source.layout, [by] if isinstance(by, str) else list(by)
    dims = tuple(dim for dim in layout.dims if dim not in slices)
    if not dims or not set(slices) <= set(layout.dims):
        raise XVariographyError(
            f"by takes some, not all, of the dimensions {listed(layout.dims)}, but is {by!r}."
        )
    series = as_series(source.array.data, layout, dims)
    scores = from_series(along_series(_scores, series.shape[-1], series), layout, dims)
    result = labelled(source, own_target(source), scores)
    result.attrs = {
        "long_name": f"normal score of {result.attrs.get('long_name', source.name)}",
        "units": "1",
    }
    return result


def _scores(series: np.ndarray) -> np.ndarray:
    missing = np.isnan(series)
    ranks = rankdata(np.where(missing, np.inf, series), axis=-1)
    count = np.maximum(np.count_nonzero(~missing, axis=-1, keepdims=True), 1)
    return ndtri(np.where(missing, np.nan, (ranks - 0.5) / count))
