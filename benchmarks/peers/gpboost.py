"""GPBoost: a Matérn field in space and time, fitted by Vecchia's likelihood, with its default settings."""

import time
from importlib.metadata import version

import gpboost
import numpy as np
import xarray as xr

from benchmarks.timing import Timed

VERSION = version("gpboost")


def fill(field: xr.DataArray, clouds: np.ndarray) -> Timed:
    """Estimates and standard errors under the clouds of a cube over time, lat and lon."""
    day, lat, lon = np.meshgrid(
        np.arange(field.time.size), np.radians(field.lat), np.radians(field.lon), indexing="ij"
    )
    points = np.stack([day, np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    start = time.perf_counter()
    model = gpboost.GPModel(
        gp_coords=points[~clouds],
        cov_function="matern_space_time",
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y=field.values[~clouds], X=np.ones(((~clouds).sum(), 1)))
    found = model.predict(gp_coords_pred=points[clouds], X_pred=np.ones((clouds.sum(), 1)), predict_var=True)
    return Timed((found["mu"], np.sqrt(found["var"])), time.perf_counter() - start)
