"""The variogram cloud: one point per pair."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xvariography.empirical.engines.choice import plans
from xvariography.empirical.pairs import all_pairs, reach_bins
from xvariography.empirical.result import lag_attributes, semivariance_attributes
from xvariography.empirical.sampling import thin
from xvariography.errors import XVariographyError
from xvariography.geometry.lags import per_axis
from xvariography.geometry.units import as_lag
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source, read_source
from xvariography.runtime.counts import generator, whole_number


def variogram_cloud(
    data: Data,
    variable: Hashable | None = None,
    *,
    axes: AxesLike = None,
    max_lag: Mapping[str, Any] | float | str | None = None,
    max_pairs: int = 100_000,
    seed: int = 0,
    quality: Any = None,
) -> xr.DataArray:
    """Half the squared difference of each pair, with its lags and its two positions.

    Parameters
    ----------
    data, variable, axes, quality
        As in `variogram`.
    max_lag
        Per axis name, the largest lag; 0 keeps only pairs at zero lag. By default, as far as the
        default variogram reaches.
    max_pairs
        If there are more pairs, a random sample of about this many, and no more, is returned.
    seed
        Of the sample.

    Returns
    -------
    DataArray
        Along ``pair``, in the variable's units squared, with the coordinates ``<axis>_lag``,
        ``first_<coordinate>`` and ``second_<coordinate>``. A sample has the attributes
        ``sample_fraction``, its approximate share of all pairs, and ``seed``.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> axes = {"space": ("x", "y"), "time": "time"}
    >>> cloud = xv.variogram_cloud(ds, "pm10", axes=axes, max_lag={"space": 20, "time": 0})
    >>> cloud.size, round(float(cloud.mean()), 2)
    (676, 14.38)
    """
    source, rng = read_source(data, variable, axes, quality=quality), generator(seed)
    layout, observations = source.layout, source.observations
    given = per_axis(max_lag, layout.axes, "max_lag")
    limits = {axis.name: as_lag(given[axis.name], axis) for axis in layout.axes if axis.name in given}
    if not all(0 <= limit < np.inf for limit in limits.values()):
        raise XVariographyError(f"max_lag is {max_lag!r}. Give finite lags, 0 or above.")
    max_pairs = whole_number("max_pairs", max_pairs)
    bins = reach_bins(layout, limits)
    # The estimate is rough, so thin to several times what is wanted and draw from those.
    share = min(1.0, np.sqrt((4 * max_pairs + 1e5) / max(plans(observations, bins, False)[0].pairs, 1)))
    dims = tuple(dim for dim in layout.dims if dim not in layout.batch_dims)
    pairs = all_pairs(thin(observations, dims, share, rng), bins)
    keep = np.sort(rng.permutation(len(pairs.gamma))[:max_pairs])
    coords: dict[str, Any] = {}
    for axis in layout.axes:
        coords[f"{axis.name}_lag"] = (
            "pair",
            pairs.lags[axis.name][keep],
            lag_attributes(axis, f"{axis.name} lag"),
        )
        for end, columns in (("first", pairs.first), ("second", pairs.second)):
            for name, column in zip(axis.coordinates, columns[axis.name], strict=True):
                coords[f"{end}_{name}"] = ("pair", _as_given(source, name, column[keep]))
    attrs = semivariance_attributes(source.label, source.array.attrs.get("units"))
    if share < 1 or len(keep) < len(pairs.gamma):
        attrs |= {"sample_fraction": share**2 * len(keep) / max(len(pairs.gamma), 1), "seed": seed}
    return xr.DataArray(pairs.gamma[keep], coords, "pair", "gamma", attrs)


def _as_given(source: Source, name: str, column: np.ndarray) -> np.ndarray:
    """Layout coordinates as the user has them: dates for days, and longitudes unwrapped."""
    numbers = source.layout.coordinates[name]
    sizes = dict(zip(source.layout.dims, numbers.shape, strict=True))
    given = source.dataset[name].variable
    given = given.isel({dim: slice(sizes[str(dim)]) for dim in given.dims}).set_dims(sizes)
    order = np.flatnonzero(given.notnull().values)
    order = order[np.argsort(numbers.ravel()[order])]
    return given.values.ravel()[order[np.searchsorted(numbers.ravel()[order], column)]]
