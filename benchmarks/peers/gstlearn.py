"""gstlearn."""

import gstlearn as gl
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.timing import Timed, best
from benchmarks.workloads import CUBE_KERNEL, NEIGHBORS

VERSION = gl.__version__
gl.defineDefaultSpace(gl.ESpaceType.RN, 3)


def variogram(points: pd.DataFrame, edges: np.ndarray) -> Timed:
    """Semivariances between the edges, which lie halfway between multiples of one step."""
    data, bins = _database(points), gl.VarioParam.createOmniDirection(len(edges) - 1, 2 * edges[1], 0.5)
    run = best(lambda: gl.Vario.computeFromDb(bins, data))
    return Timed(np.array(run.result.getGgVec()), run.seconds)


def grid_variogram(field: xr.DataArray, lags: tuple[int, int, int]) -> Timed:
    """Semivariances by absolute lag. Folding gstlearn's signed lags is not timed."""
    data = gl.DbGrid.create(list(field.shape))
    data["value"] = field.values.ravel("F")
    data.setLocator("value", gl.ELoc.Z)
    run = best(lambda: gl.db_vmap(data, nxx=list(lags)))
    gamma, counts = (run.result[f"VMAP.value.{name}"].ravel() for name in ("Var", "Nb"))
    signed = np.meshgrid(*(np.arange(-lag, lag + 1) for lag in lags), indexing="ij")
    shape = tuple(lag + 1 for lag in lags)
    bins = np.ravel_multi_index(tuple(np.abs(signed)), shape).ravel("F")
    folded = np.bincount(bins, gamma * counts) / np.bincount(bins, counts)
    folded[0] = np.nan  # each cell with itself
    return Timed(folded.reshape(shape), run.seconds)


def krige(points: pd.DataFrame, targets: pd.DataFrame) -> Timed:
    """Estimates and variances."""
    nugget, sill, reach = CUBE_KERNEL
    model = gl.Model.createFromParam(gl.ECov.EXPONENTIAL, range=reach, sill=sill, flagRange=False)
    model.addCovFromParam(gl.ECov.NUGGET, sill=nugget)
    model.setDriftIRF(0)
    data = _database(points)

    def solve() -> np.ndarray:
        found, search = _database(targets), gl.NeighMoving.create(nmaxi=NEIGHBORS, radius=2.0)
        search.setBallSearch(True)
        gl.kriging(data, found, model, search)
        return np.array([found["Kriging.value.estim"], found["Kriging.value.stdev"] ** 2])

    return best(solve)


def _database(table: pd.DataFrame) -> gl.Db:
    data = gl.Db()
    for name in table:
        data[name] = table[name].to_numpy()
    data.setLocators(["x", "y", "z"], gl.ELoc.X)
    data.setLocator("value", gl.ELoc.Z)
    return data
