"""Means and variances by time and by site, which show drift and the proportional effect."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xvariography.empirical.result import squared_units
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import read_source


def moments(
    data: Data, variable: Hashable | None = None, *, axes: AxesLike = None, quality: Any = None
) -> xr.Dataset:
    """Mean and variance over space at each time, and over time at each site.

    A variance that rises with the mean is the proportional effect, and calls for a transform such as the
    logarithm or normal scores. Dimensions on no axis are pooled, and lazy data are computed piecewise.

    Parameters
    ----------
    data, variable, axes, quality
        As in `variogram`. Time must have a dimension of its own.

    Returns
    -------
    Dataset
        ``mean_by_time``, ``variance_by_time`` and ``count_by_time``, and the same ``_by_site``. Variances
        are unbiased, in the variable's units squared. The scalars ``correlation_by_time`` and
        ``correlation_by_site`` are those between the mean and the standard deviation.

    Examples
    --------
    >>> import xvariography as xv
    >>> found = xv.moments(xv.load_sample("pm10_germany_2005"), "pm10")
    >>> found.mean_by_time.dims, bool(found.correlation_by_time > 0.5)
    (('time',), True)
    """
    source = read_source(data, variable, axes, quality=quality)
    layout, units = source.layout, source.array.attrs.get("units")
    values = xr.DataArray(source.observations.values, source.array.coords, layout.dims).astype(np.float64)
    times = _time_dims(layout)
    sites = [dim for dim in layout.dims if dim not in (*times, *layout.batch_dims)]
    found = xr.Dataset()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # fewer than two values give NaN, as they should
        for name, kept in (("time", times), ("site", sites)):
            over = [dim for dim in layout.dims if dim not in kept]
            found[f"mean_by_{name}"] = values.mean(over).assign_attrs({"units": units} if units else {})
            found[f"variance_by_{name}"] = values.var(over, ddof=1).assign_attrs(squared_units(units))
            found[f"count_by_{name}"] = values.count(over)
        found = found.compute()
        for name in ("time", "site"):
            deviation = found[f"variance_by_{name}"] ** 0.5
            found[f"correlation_by_{name}"] = xr.corr(found[f"mean_by_{name}"], deviation).drop_attrs()
    return found


def _time_dims(layout: Layout) -> tuple[str, ...]:
    for factor in layout.factors:
        if len(layout.factors) > 1 and all("time" in (*axis.roles, axis.name) for axis in factor.axes):
            return factor.dims
    found = {axis.name: layout.dims_of(axis) for axis in layout.axes}
    raise XVariographyError(
        f"Moments need time and space on dimensions of their own, but the axes lie along {found}. "
        "Arrange the data as sites by times, or name the axis with axes={..., 'time': ...}."
    )
