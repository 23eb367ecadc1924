"""krigekit. Its exponential range is three times ours."""

from importlib.metadata import version

import krigekit
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import workloads
from benchmarks.timing import Timed, best

VERSION = version("krigekit")


def krige(points: pd.DataFrame, targets: pd.DataFrame) -> Timed:
    """Estimates and variances."""
    known, wanted = (table[["x", "y", "z"]].to_numpy() for table in (points, targets))
    arguments = (known, points.value.to_numpy(), wanted, _exponential(*workloads.CUBE_KERNEL))
    return best(lambda: np.array(krigekit.ordinary_kriging(*arguments, nmax=workloads.NEIGHBORS, nthread=1)))


def space_time_krige(data: xr.DataArray, targets: pd.DataFrame, neighbors: int | None) -> Timed:
    """Estimates and variances, from all the data if `neighbors` is None."""
    table = workloads.as_table(data).dropna()
    # Its space-time engine takes three spatial coordinates.
    known, wanted = (each.assign(z=0.0)[["x", "y", "z", "day"]].to_numpy() for each in (table, targets))
    nugget, sill, reach = workloads.PM10_TIME
    settings = {
        "spatial_spec": _exponential(*workloads.PM10_SPACE),
        "temporal_spec": {"vtype": "sph", "nugget": nugget, "sill": sill, "at_k": reach},
        "joint_sills": [],
        "model": "product_sum",
        "k_ps": workloads.PM10_K,
        "at": workloads.KM_PER_DAY,
        "nmax": neighbors or len(table),
        "nthread": 1,
    }
    arguments = (known, table.value.to_numpy(), wanted[:, :3], wanted[:, 3])
    return best(lambda: np.array(krigekit.spacetime_kriging(*arguments, **settings)))


def _exponential(nugget: float, sill: float, reach: float) -> dict:
    return {"vtype": "exp", "nugget": nugget, "sill": sill, "a_major": 3 * reach}
