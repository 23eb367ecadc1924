"""The simpler methods that the defaults are compared with."""

import numpy as np
import xarray as xr
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator


def linear_in_time(field: xr.DataArray) -> np.ndarray:
    """Linear between the steps of the first dimension, and the nearest value beyond the ends."""
    series = field.values.reshape(len(field), -1).astype(float)
    steps = np.arange(len(series))
    for column in series.T:
        known = ~np.isnan(column)
        if known.any():
            column[~known] = np.interp(steps[~known], steps[known], column[known])
    return series.reshape(field.shape)


def linear_in_space(field: xr.DataArray, gaps: np.ndarray) -> np.ndarray:
    """Linear on the Delaunay triangles of each map, and the nearest value outside them."""
    north, east = np.meshgrid(*(field[dim].values for dim in field.dims[-2:]), indexing="ij")
    points = np.column_stack([north.ravel(), east.ravel()])
    maps = field.values.reshape(-1, len(points)).astype(float)
    for values, wanted in zip(maps, gaps.reshape(maps.shape), strict=True):
        known = ~np.isnan(values)
        linear = LinearNDInterpolator(points[known], values[known])(points[wanted])
        nearest = NearestNDInterpolator(points[known], values[known])(points[wanted])
        values[wanted] = np.where(np.isnan(linear), nearest, linear)
    return maps.reshape(field.shape)
