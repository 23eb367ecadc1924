"""The sample variogram over any number of axes."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xvariography.bases.carried import drift_names
from xvariography.bases.drift import Drift, drift_columns
from xvariography.empirical.cross import cross_variograms, read_together
from xvariography.empirical.direction import Direction, Directions, direction_axis, sectors_of
from xvariography.empirical.drift import without_drift
from xvariography.empirical.estimation import Estimation, Estimator, lag_coordinate
from xvariography.empirical.grouping import By, find_groups
from xvariography.empirical.interactions.sums import BUDGET
from xvariography.empirical.interactions.table import ATTRIBUTE, measure_interactions, stored_interactions
from xvariography.empirical.reduction import select
from xvariography.empirical.result import (
    AXES_ATTRIBUTE,
    BARRIER_ATTRIBUTE,
    DRIFT_ATTRIBUTE,
    FORMAT_VERSION,
    VERSION_ATTRIBUTE,
    axes_attribute,
)
from xvariography.geometry.axes import barrier_digest
from xvariography.geometry.lags import lag_bins, refuse_oversize
from xvariography.geometry.lattice import snap
from xvariography.geometry.observations import Layout, Observations
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.shores import with_barrier
from xvariography.io.read.source import Source, read_source
from xvariography.runtime.capacity import refusing_vast_arrays

Lags = Mapping[str, Any] | int | Sequence[Any] | np.ndarray | None
Tolerance = Mapping[str, Any] | float | str | None


@refusing_vast_arrays()
def variogram(
    data: Data,
    variable: Hashable | list[Hashable] | None = None,
    *,
    axes: AxesLike = None,
    lags: Lags = None,
    estimator: Estimator = "matheron",
    direction: Directions | None = None,
    tolerance: Tolerance = None,
    by: By | None = None,
    sample: float | None = None,
    seed: int = 0,
    drift: Drift = None,
    interactions: bool = True,
    barrier: Any = None,
    quality: Any = None,
) -> xr.DataArray:
    """The sample variogram: half the mean squared difference of the pairs in each bin of lags.

    Each unordered pair counts once. Dimensions on no axis, such as ensemble members, are pooled. Lazy
    data are reduced piece by piece on dask's scheduler, and the result is computed.

    Parameters
    ----------
    data, variable
        A Dataset, DataArray or DataFrame, and the variable's name where more than one could be meant. A
        list of names gives direct and cross-variograms, on the dimensions ``first`` and ``second``.
    axes
        Named groups of coordinates, as in ``{"space": ("lat", "lon"), "time": "time"}``. By default
        they are detected.
    lags
        Per axis name, bin edges that start at 0, or a number of bins (on an evenly spaced axis, that
        many steps). Edges are in km on the sphere, in days for dates and else in the coordinate's
        units, or are text such as ``"6h"``. Default bins are narrow at short lags and widen.
    estimator
        ``"matheron"``, or ``"cressie"`` for the estimator of Cressie and Hawkins, which resists outliers.
    direction
        A `Direction`, or an azimuth in degrees clockwise from north. A list adds a ``direction`` dimension.
    tolerance
        Per axis name, the largest lag that counts as zero.
    by
        Adds a dimension with one variogram per group: ``"season"``, a part of a date such as
        ``"time.month"``, the name of a dimension or variable, a DataArray of labels, or a mapping from
        labels to slices of time.
    sample
        Use a random sample of about this many observations, or of this share of them. By default,
        irregular sites are thinned once they make more than a billion pairs that no faster engine
        can take. ``False`` uses every pair.
    seed
        Of the sample.
    drift
        A trend to take out first, by least squares and within each group: a polynomial's degree in the
        horizontal coordinates, names of variables or coordinates, or products such as ``"x*y"``. A model
        that is fitted to the variogram carries it on to kriging.
    interactions
        Also measure the interactions between axes, which `fit` uses and `interactions` lists.
    barrier
        Land that lags go round, as in `krige`. Sites in separate basins make no pairs.
    quality
        The quality flags to keep, by value or meaning, as in ``[1, 2]`` or ``"best_quality"``. By default
        the values that the file itself calls bad are left out, with a warning. ``False`` keeps all.

    Returns
    -------
    DataArray
        Semivariances, in the variable's units squared and NaN in empty bins, with a dimension
        ``<axis>_lag`` per axis. Its index 0 is zero lag, then come the bins ``(lo, hi]``, labelled by
        ``hi``. The coordinates ``n_pairs`` and ``<axis>_mean_lag`` describe each bin. A sampled result
        has the attributes ``sample_fraction`` and ``seed``.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> axes = {"space": ("x", "y"), "time": "time"}
    >>> vg = xv.variogram(ds, "pm10", axes=axes, lags={"space": [0, 20, 40], "time": 3})
    >>> dict(vg.sizes)
    {'space_lag': 3, 'time_lag': 4}
    >>> nearest = vg.sel(space_lag=20, time_lag=0)
    >>> round(float(nearest), 2), int(nearest.n_pairs)
    (14.38, 676)
    """
    estimate = partial(
        source_variogram,
        lags=lags,
        estimator=estimator,
        direction=direction,
        tolerance=tolerance,
        by=by,
        sample=sample,
        seed=seed,
        drift=drift,
        interactions=interactions,
    )
    if isinstance(variable, list | tuple):
        sources = [with_barrier(source, barrier) for source in read_together(data, variable, axes, quality)]
        return cross_variograms(sources, partial(estimate, interactions=False))
    return estimate(with_barrier(read_source(data, variable, axes, quality=quality), barrier))


def source_variogram(
    source: Source,
    *,
    lags: Lags = None,
    estimator: Estimator = "matheron",
    direction: Directions | None = None,
    tolerance: Tolerance = None,
    by: By | None = None,
    sample: float | None = None,
    seed: int = 0,
    drift: Drift = None,
    interactions: bool = False,
) -> xr.DataArray:
    """`variogram` for a source that has been read."""
    estimation = Estimation(estimator, sample, seed)
    groups = None if by is None else find_groups(source, by)
    layout, slack = snap(groups.reduced(source.layout) if groups else source.layout)
    parts = [Observations(source.values, layout)]
    coords: dict[str, Any] = {}
    attrs: dict[str, Any] = {VERSION_ATTRIBUTE: FORMAT_VERSION, AXES_ATTRIBUTE: axes_attribute(layout.axes)}
    if digest := barrier_digest(layout.axes):
        attrs[BARRIER_ATTRIBUTE] = digest
    if groups:
        parts = [select(parts[0], {groups.along: members}) for members in groups.members]
        coords[groups.name], attrs["group_dimension"] = (groups.name, groups.labels), groups.name
    if names := drift_names(drift, source):
        attrs[DRIFT_ATTRIBUTE] = json.dumps(names)
        columns = (drift_columns(names, own, own) for own in (groups.sources(source) if groups else [source]))
        parts = [replace(p, values=without_drift(p.values, c)) for p, c in zip(parts, columns, strict=True)]
    lags, tolerance = (_for_axes(setting, source, layout) for setting in (lags, tolerance))
    # The largest group sets the default bins, which all groups share.
    bins = lag_bins(max(parts, key=lambda part: part.values.size).layout, lags, tolerance, slack)
    binnings, described = [bins], {}
    if direction is not None:
        axis = direction_axis(layout.axes)
        sectors = sectors_of(direction, axis)
        binnings = [bins.changed(replace(bins[axis], plane=sector)) for sector in sectors]
        azimuth = {"long_name": "azimuth, clockwise from north", "units": "degree"}
        coords["direction"] = ("direction", [sector.azimuth for sector in sectors], azimuth)
        attrs["direction_axis"] = axis.name
        described = {
            f"direction_{name}": ("direction", [getattr(sector, name) for sector in sectors])
            for name in ("tolerance", "bandwidth")
        }
    coords |= {f"{each.axis.name}_lag": lag_coordinate(each) for each in bins.by_axis}
    sizes = {name: len(coordinate[1]) for name, coordinate in coords.items()}
    refuse_oversize(sizes)
    sums, record = estimation.sums(parts, binnings)
    result = estimation.labelled(
        source, sums.reshape(-1, *sizes.values()), bins.by_axis, coords, attrs | record
    )
    if interactions and (direction is None or len(binnings) >= 3):  # increments run in all directions
        budget = np.inf if sample is False else BUDGET / len(parts)
        tables = [measure_interactions(part, bins, estimator == "cressie", budget) for part in parts]
        gammas = result.values if groups else result.values[None]
        result.attrs[ATTRIBUTE] = stored_interactions(tables, gammas, len(layout.axes))
    if direction is None:
        return result
    result = result.assign_coords(described)
    return result.isel(direction=0) if isinstance(direction, Direction | Real) else result


def _for_axes(setting: Any, source: Source, layout: Layout) -> Any:
    """A per-axis setting without the axes that grouping removed."""
    gone = {axis.name for axis in source.layout.axes if axis not in layout.axes}
    return {k: v for k, v in setting.items() if k not in gone} if isinstance(setting, Mapping) else setting
