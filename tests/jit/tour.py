"""A small run through the compiled code. As a program, it saves its results under the given path."""

import sys

import numpy as np
import xarray as xr

import xvariography as xv
from xvariography.automatic.sharing import with_sharing
from xvariography.distribution.stored import Distribution
from xvariography.engine.core.method import Sharing

SEPARABLE = xv.ProductSum({"space": xv.Nugget(0.1) + xv.Exponential(1, 5), "time": xv.Spherical(1, 4)}, k=0.3)
MODEL = SEPARABLE + xv.Metric(xv.Matern(0.2, 4, nu=0.8), {"space": 1, "time": 1})


def data():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, (2, 40))
    values = np.sin(x / 3) + np.cos(np.arange(6))[:, None] + 0.3 * rng.normal(size=(6, 40))
    values[rng.random(values.shape) < 0.05] = np.nan
    coords = {"time": np.arange(6.0), "x": ("station", x), "y": ("station", y)}
    return xr.DataArray(values, coords, ("time", "station"), name="v")


def kriging():
    """Each search and solver: own and shared rankings, nearest sites, radii, sectors, blocks and tiles."""
    stations, to = data(), {"x": [2.0, 7.0], "y": [3.0, 12.0]}
    one_map = xv.Sum({"space": xv.Gaussian(1, 2) + xv.Nugget(0.1)})
    tiled = with_sharing(Distribution().attached_to(SEPARABLE), Sharing())
    values = np.where(
        np.random.default_rng(2).random((2, 6, 6)) < 0.2, np.nan, np.arange(72.0).reshape(2, 6, 6) % 5
    )
    grid = xr.DataArray(values, {"time": [0.0, 1.0], "y": np.arange(6.0), "x": np.arange(6.0)}, name="v")
    results = [
        stations.stvario.krige(to=to, model=MODEL, neighbors=8),
        stations.stvario.krige(to=to, model=MODEL, neighbors=8, radius=6, max_per_sector=2, drift=1),
        stations.stvario.interpolate_na(model=MODEL, neighbors=9),
        stations.stvario.krige(to=to, model=one_map, neighbors=5, block=1.0),
        grid.stvario.interpolate_na(model=tiled),
        stations.isel(time=[0, 1]).stvario.krige(
            to={"x": np.linspace(4, 5, 9), "y": np.linspace(4, 5, 9)}, model=tiled
        ),
    ]
    return [result[name].values for result in results for name in ("v", "v_standard_error")]


def others():
    """The variogram's engines, both kinds of fit, and simulation."""
    stations = data()
    one_map = stations.isel(time=0, drop=True)
    grid = xr.DataArray(
        np.random.default_rng(1).normal(size=(9, 9)), {"y": range(9), "x": range(9)}, name="v"
    )
    variograms = [
        source.stvario.variogram(estimator=estimator)
        for source in (stations, one_map, grid)
        for estimator in ("matheron", "cressie")
    ]
    fits = [
        variograms[2].stvario.fit(kernels="exponential"),
        one_map.stvario.fit(kernels="exponential", method="likelihood"),
    ]
    model = xv.Sum({"space": xv.Exponential(1, 5)})
    drawn = one_map.stvario.simulate(to={"x": [2.0, 7.0], "y": [3.0]}, model=model, neighbors=5)
    return [
        *(variogram.values for variogram in variograms),
        *(fit.variogram(space=np.array([0.5, 2.0])) for fit in fits),
        drawn.values,
    ]


if __name__ == "__main__":
    np.savez(sys.argv[1], *(array for part in sys.argv[2:] for array in globals()[part]()))
