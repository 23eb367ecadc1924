"""The data and models that xvariography and its peers are timed on."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xvariography as xv

NEIGHBORS = 50
PM10_AXES = {"space": ("x", "y"), "time": "time"}
PM10_LAGS = {"space": range(0, 301, 20), "time": 6}
CUBE_AXES = {"space": ("x", "y", "z")}

# Kernels as (nugget, sill, range). The cube's is exponential.
CUBE_KERNEL = (0.1, 1.0, 0.2)
# gstat's form of the PM10 model, C = Cs + Ct + k·Cs·Ct: exponential in space, spherical in time.
PM10_SPACE, PM10_TIME, PM10_K = (1.2, 8.0, 500.0), (0.5, 9.0, 5.5), 1.4
KM_PER_DAY = 120.0  # how the peers weigh time against space when they look for neighbours


def cube_model() -> xv.Model:
    """The model of `CUBE_KERNEL`."""
    return xv.Sum({"space": xv.Nugget(CUBE_KERNEL[0]) + xv.Exponential(*CUBE_KERNEL[1:])})


def pm10_model() -> xv.Model:
    """The product-sum model of PM10."""
    space = xv.Nugget(PM10_SPACE[0]) + xv.Exponential(*PM10_SPACE[1:])
    time = xv.Nugget(PM10_TIME[0]) + xv.Spherical(*PM10_TIME[1:])
    return xv.ProductSum.from_gstat({"space": space, "time": time}, k=PM10_K)


def pm10() -> xr.DataArray:
    """Daily PM10 at 69 stations, with x and y in km."""
    return xr.load_dataset(Path(__file__).parents[1] / "sample_data" / "pm10_germany_2005.nc").pm10


def cube(count: int, seed: int = 0) -> pd.DataFrame:
    """Uniform points x, y, z in the unit cube, with a smooth `value` plus noise."""
    generator = np.random.default_rng(seed)
    x, y, z = generator.random((3, count))
    value = np.sin(9 * x) * np.cos(7 * y) + np.sin(8 * z) + generator.normal(0, 0.3, count)
    return pd.DataFrame({"x": x, "y": y, "z": z, "value": value})


def grid(shape: tuple[int, int, int]) -> xr.DataArray:
    """Random walks on a grid of unit steps in x, y and z."""
    noise = np.random.default_rng(0).normal(size=shape)
    coords = {name: np.arange(float(size)) for name, size in zip("xyz", shape, strict=True)}
    return xr.DataArray(noise.cumsum(0) + noise.cumsum(1) / 2 + noise.cumsum(2) / 3, coords, name="value")


def as_table(array: xr.DataArray) -> pd.DataFrame:
    """A row per cell, with x, y, `day` of the year and `value`. Time varies slowest."""
    table = array.transpose("time", ...).rename("value").to_dataframe().reset_index()
    return table.assign(day=table.time.dt.dayofyear)[["x", "y", "day", "value"]]
