"""Marginal variograms, and how far the joint variogram departs from their product."""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import xarray as xr

from xvariography.empirical.cross import is_cross
from xvariography.empirical.result import is_variogram, read_variogram
from xvariography.empirical.variogram import Lags, Tolerance, source_variogram
from xvariography.errors import XVariographyError, warn
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import read_source

_LEAST_CORRELATION = 0.1  # below it a marginal covariance is mostly noise, and a poor divisor
_UNSUITED_RATIO = 1.1


def marginal(variogram: xr.DataArray, axis: str) -> xr.DataArray:
    """The variogram along one axis, at zero lag on all others.

    Parameters
    ----------
    variogram
        A result of `variogram`.
    axis
        The name of the axis to keep.

    Returns
    -------
    DataArray
        A variogram with one lag dimension, which can be fitted. Groups and directions stay.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> vg = xv.variogram(ds, "pm10", lags={"time": 6})
    >>> round(float(xv.marginal(vg, "time").sel(time_lag=1)), 2)
    37.82
    """
    return _at_zero(variogram, _other_axes(variogram, axis))


def nonseparability(
    data: Data,
    variable: Hashable | None = None,
    *,
    axes: AxesLike = None,
    lags: Lags = None,
    tolerance: Tolerance = None,
    axis: str | None = None,
    sill: float | None = None,
    quality: Any = None,
) -> xr.DataArray:
    """The sample non-separability ratio, r(h, u) = C(h, u) C(0, 0) / (C(h, 0) C(0, u)), with C = sill − γ.

    It is 1 for a product model and at most 1 for a product-sum model, so data well above 1 call for
    another family. A warning says so if the median ratio exceeds 1.1 even without the nugget's part.

    Parameters
    ----------
    data, variable
        Data, or a result of `variogram`.
    axes, lags, tolerance, quality
        As in `variogram`, for data.
    axis
        The axis of u; h is the lag on all others. By default ``"time"``, or else the last.
    sill
        C(0, 0), in the variable's units squared. By default the variance of the data, or a variogram's
        highest well-filled bin.

    Returns
    -------
    DataArray
        The ratio per bin: 1 on the marginals, and elsewhere NaN where a marginal correlation is below 0.1.

    Examples
    --------
    >>> import xvariography as xv
    >>> ds = xv.load_sample("pm10_germany_2005")
    >>> ratio = xv.nonseparability(ds, "pm10", axes={"space": ("x", "y"), "time": "time"})
    >>> ratio.dims
    ('space_lag', 'time_lag')
    """
    if sill is not None and not 0 < sill < np.inf:
        raise XVariographyError(f"The sill is {sill!r}. Give a positive variance.")
    if not is_variogram(data):
        source = read_source(data, variable, axes, quality=quality)
        gamma = source_variogram(source, lags=lags, tolerance=tolerance)
        sill = sill or float(np.nanvar(source.observations.values, dtype=np.float64))
    elif any(setting is not None for setting in (variable, axes, lags, tolerance, quality)):
        raise XVariographyError(
            "A variogram has its variable, axes, lags and tolerance already. Leave them out."
        )
    else:
        gamma = cast(xr.DataArray, data)
    names = [each.name for each in read_variogram(gamma).axes]
    axis = axis or ("time" if "time" in names else names[-1])
    if not (others := _other_axes(gamma, axis)):
        raise XVariographyError(
            f"Separability needs two axes, but there is only {axis!r}. Add one with axes=."
        )
    dims = [f"{name}_lag" for name in names]
    top = gamma.where(gamma.n_pairs >= gamma.n_pairs.median(dims)).max(dims) if sill is None else sill
    joint = (1 - gamma / top).reset_coords(drop=True)
    first, second = (1 - _at_zero(gamma, zeros).reset_coords(drop=True) / top for zeros in ([axis], others))
    ratio = joint / (first.where(first >= _LEAST_CORRELATION) * second.where(second >= _LEAST_CORRELATION))
    crossed = (gamma[f"{axis}_lag"] > 0) & (sum(gamma[f"{name}_lag"] for name in others) > 0)
    _warn_if_unsuited(ratio.where(crossed), first + second - joint, gamma.n_pairs, dims)
    ratio = ratio.where(crossed, 1)
    attrs = {"long_name": "non-separability ratio", "units": "1"}
    return xr.DataArray(
        ratio.transpose(*gamma.dims).values, gamma.coords, gamma.dims, "nonseparability", attrs
    )


def _warn_if_unsuited(
    ratio: xr.DataArray, smooth: xr.DataArray, n_pairs: xr.DataArray, dims: list[str]
) -> None:
    """A nugget alone lifts the ratio by 1 / (1 − nugget / sill), and `smooth` tends to that divisor."""
    counts = n_pairs.where(ratio.notnull(), 0)
    usable = (counts > 0) & (counts >= counts.max(dims) / 1000)
    if not usable.any():
        return
    discounted = (ratio * smooth.where(usable).max(dims).clip(max=1)).where(usable)
    if (median := float(np.nanmedian(discounted))) > _UNSUITED_RATIO:
        warn(
            f"The median non-separability ratio, without the nugget, is {median:.2f}, but product-sum "
            "models cannot exceed 1. Try family='gneiting' or 'sum_metric', or rank families with compare()."
        )


def _other_axes(variogram: xr.DataArray, axis: str) -> list[str]:
    one = variogram.isel(first=0, second=0) if is_cross(variogram) else variogram
    names = [each.name for each in read_variogram(one).axes]
    if axis not in names:
        raise XVariographyError(f"The variogram has no axis {axis!r}. Choose one of {names}.")
    return [name for name in names if name != axis]


def _at_zero(variogram: xr.DataArray, names: list[str]) -> xr.DataArray:
    """The bins with zero lag on some axes."""
    dims = [f"{name}_lag" for name in names]
    if all(dim in variogram.dims and 0 in variogram[dim] for dim in dims):
        selected = variogram.sel(dict.fromkeys(dims, 0))
        if selected.n_pairs.any():
            return selected
    raise XVariographyError(
        f"The variogram has no pairs at zero lag in {' and '.join(names)}, so that marginal does not exist. "
        f"Let short lags count as zero, with variogram(..., tolerance={{{names[0]!r}: ...}})."
    )
