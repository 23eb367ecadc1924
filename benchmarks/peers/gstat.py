"""R's gstat, through gstat.R."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import workloads
from benchmarks.timing import Timed

_ASK = ["Rscript", "-e", "cat(packageDescription('gstat')$Version)"]
_ANSWER = subprocess.run(_ASK, capture_output=True, text=True) if shutil.which("Rscript") else None
if _ANSWER is None or _ANSWER.returncode:
    raise ModuleNotFoundError("R with gstat is not installed.", name="gstat")
VERSION = _ANSWER.stdout


def space_time_variogram(data: xr.DataArray) -> Timed:
    """Semivariances by space lag and time lag."""
    run = _run("space_time_variogram", [], data=workloads.as_table(data))
    return Timed(run.result.gamma.to_numpy().reshape(7, -1).T, run.seconds)


def variogram(points: pd.DataFrame, edges: np.ndarray) -> Timed:
    """Semivariances between the edges."""
    run = _run("scattered_variogram", edges, data=points)
    return Timed(run.result.gamma.to_numpy(), run.seconds)


def krige(points: pd.DataFrame, targets: pd.DataFrame) -> Timed:
    """Estimates and variances."""
    run = _run(
        "scattered_kriging", [*workloads.CUBE_KERNEL, workloads.NEIGHBORS], data=points, targets=targets
    )
    return Timed(run.result.to_numpy().T, run.seconds)


def space_time_krige(data: xr.DataArray, targets: pd.DataFrame, neighbors: int | None) -> Timed:
    """Estimates and variances, from all the data if `neighbors` is None."""
    model = [*workloads.PM10_SPACE, *workloads.PM10_TIME, workloads.PM10_K]
    numbers = [*model, workloads.KM_PER_DAY, neighbors or "Inf"]
    run = _run("space_time_kriging", numbers, data=workloads.as_table(data), targets=targets)
    return Timed(run.result.to_numpy().T, run.seconds)


def fit(variogram: xr.DataArray) -> Timed:
    """The mean squared error of a product-sum fitted from hand-set starts."""
    run = _run("product_sum_fit", [], data=variogram.to_dataframe().reset_index().dropna())
    return Timed(run.result.mse.item(), run.seconds)


def _run(job: str, numbers: list | np.ndarray, **tables: pd.DataFrame) -> Timed:
    """R times the call alone, without its own start or the files."""
    script = Path(__file__).resolve().with_suffix(".R")
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", str(script), job, *map(str, numbers)]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
        result = pd.read_csv(Path(folder, "result.csv"))
    return Timed(result.drop(columns="seconds"), result.seconds[0])
