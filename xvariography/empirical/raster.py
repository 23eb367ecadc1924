"""The variogram map: semivariance by lag vector."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xvariography.empirical.direction import direction_axis
from xvariography.empirical.estimation import Estimation, Estimator
from xvariography.empirical.result import lag_attributes
from xvariography.empirical.variogram import Tolerance
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.bearing import LagSquares
from xvariography.geometry.lags import default_reach, lag_bins, per_axis, refuse_oversize
from xvariography.geometry.lattice import snap
from xvariography.geometry.observations import Layout, Observations
from xvariography.geometry.spacing import spacing_of
from xvariography.geometry.units import as_lag
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import read_source


def variogram_map(
    data: Data,
    variable: Hashable | None = None,
    *,
    axes: AxesLike = None,
    width: float | str | None = None,
    max_lag: float | str | None = None,
    estimator: Estimator = "matheron",
    tolerance: Tolerance = None,
    sample: float | None = None,
    seed: int = 0,
    quality: Any = None,
) -> xr.DataArray:
    """Semivariance on a raster of horizontal lag vectors, in which anisotropy shows as an ellipse.

    Pairs lie at zero lag on the other axes, or within `tolerance` of it. An axis that varies with the
    horizontal position, as a station's altitude does, is ignored unless it has a tolerance.

    Parameters
    ----------
    data, variable, axes, estimator, tolerance, sample, seed, quality
        As in `variogram`. One axis must have two coordinates.
    width
        The side of a square, in the axis's units or as text such as ``"10km"``. On a grid it is by
        default a whole number of steps.
    max_lag
        How far the map reaches to the east and the north, in the same units.

    Returns
    -------
    DataArray
        On ``north_lag`` and ``east_lag``, the centres of the squares, with ``n_pairs`` and
        ``<axis>_mean_lag``. It is symmetric: a pair shows in the square of its lag and in the opposite one.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("elevation_colorado")
    >>> vg = xv.variogram_map(ds, width="10km", max_lag="100km")
    >>> bool(vg.sel(north_lag=100, east_lag=0) < vg.sel(north_lag=0, east_lag=100))  # ranges run north
    True
    """
    estimation = Estimation(estimator, sample, seed)
    source = read_source(data, variable, axes, quality=quality)
    layout, slack = snap(source.layout)
    axis = direction_axis(layout.axes)
    raster = _raster(layout, axis, width, max_lag)
    refuse_oversize({"north_lag": raster.side, "east_lag": raster.side}, "width= or max_lag=")
    tied = next(factor.axes for factor in layout.factors if axis in factor.axes)
    zero = {other.name: _span(layout, other) for other in tied if other != axis}
    edges = {other.name: [0.0] for other in layout.axes}
    edges[axis.name].append(np.sqrt(2) * raster.width * (raster.half + 0.51))
    bins = lag_bins(layout, edges, zero | per_axis(tolerance, layout.axes, "tolerance"), slack)
    bins = bins.changed(replace(bins[axis], plane=raster))
    sums, record = estimation.sums([Observations(source.observations.values, layout)], [bins])
    sums = sums[[0, 1, 2 + bins.position(axis)], 0, 0]
    sums = sums + sums[:, ::-1]
    sums[:, bins.zero_cell] /= 2
    centres = np.arange(-raster.half, raster.half + 1) * raster.width
    coords = {
        f"{way}_lag": (f"{way}_lag", centres, lag_attributes(axis, f"lag to the {way}"))
        for way in ("north", "east")
    }
    return estimation.labelled(source, sums.reshape(3, raster.side, -1), [bins[axis]], coords, record)


def _raster(layout: Layout, axis: Axis, width: float | str | None, max_lag: float | str | None) -> LagSquares:
    spacing = spacing_of(layout, axis)
    reach = default_reach(layout, axis, spacing) if max_lag is None else as_lag(max_lag, axis)
    if width is not None:
        side = as_lag(width, axis)
    elif spacing.gridded:
        # An odd number of steps keeps the grid's lags off the borders of the squares.
        side = spacing.nearest * (1 + 2 * (reach / spacing.nearest // 40))
    else:
        side = min(max(reach / 10, spacing.nearest), reach / 3)
    if not (0 < side < np.inf and 0 < reach < np.inf):
        raise XVariographyError(f"The map has width {side:g} and max_lag {reach:g}. Give positive distances.")
    return LagSquares(float(side), max(1, round(reach / side)))


def _span(layout: Layout, axis: Axis) -> float:
    """A lag that no pair exceeds."""
    if axis.kind != "euclidean":
        return np.pi * axis.radius
    return float(sum(np.ptp(layout.coordinates[name]) for name in axis.coordinates))
