"""Variograms and data with a known model."""

import numpy as np
import xarray as xr

import xvariography as xv
from tests.models.reference import PLANE, TIME, simulate

AXES = {"space": ("x", "y"), "time": "time"}


def exact_variogram(model, steps):
    """A variogram that equals a model, with `steps` = {axis: (step, count)}."""
    coords = {name: np.arange(count + 1) * step for name, (step, count) in steps.items()}
    noise = np.random.default_rng(0).normal(size=[len(c) for c in coords.values()])
    data = xr.DataArray(noise, coords, list(coords), "z")
    variogram = xv.variogram(data, axes=list(coords), lags={name: n for name, (_, n) in steps.items()})
    gamma = model.variogram(**{name: variogram[f"{name}_mean_lag"] for name in coords})
    return variogram.copy(data=gamma.transpose(*variogram.dims).values)


def scattered(model, count, seed, members=1, size=(100, 100, 30)):
    """Fields at points of which no two share a place or a time. Members are independent."""
    rng = np.random.default_rng(seed)
    x, y, time = (rng.random(count) * extent for extent in size)
    axes = (PLANE, TIME) if "time" in model.axis_names else (PLANE,)
    values = simulate(model, axes, {"space": [x, y], "time": [time]}, rng, members)
    coords = {"x": ("point", x, {"units": "km"}), "y": ("point", y, {"units": "km"})}
    coords |= {"time": ("point", time, {"units": "days"})} if TIME in axes else {}
    return xr.DataArray(values, coords, ("member", "point"), "z")


def stations(model, count, days, seed, members=1):
    """Fields on a lattice of stations and days."""
    rng = np.random.default_rng(seed)
    (x, y), time = rng.random((2, count)) * 100, np.arange(float(days))
    columns = {"space": [np.repeat(x, days), np.repeat(y, days)], "time": [np.tile(time, count)]}
    values = simulate(model, (PLANE, TIME), columns, rng, members).reshape(members, count, days)
    coords = {"x": ("station", x, {"units": "km"}), "y": ("station", y, {"units": "km"})}
    coords["time"] = ("time", time, {"units": "days"})
    return xr.DataArray(values, coords, ("member", "station", "time"), "z")
