"""The work of `defaults`, for whichever release of the package is first on the path.

``python -m benchmarks.default_work NAME [--quick]`` prints the seconds, the RMSE and the CRPS of one job.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.stats import norm
from threadpoolctl import threadpool_limits

import xvariography as xv
from benchmarks import cloudy

SAMPLES = Path(__file__).parents[1] / "sample_data"


@dataclass(frozen=True)
class Work:
    """A call with no options, its number of targets, and the way from its result to the scores."""

    call: Callable[[], xr.Dataset]
    targets: int
    scores: Callable[[xr.Dataset], tuple[float, float]]


def scores(truth: np.ndarray, estimate: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The RMSE, and the CRPS of a normal distribution, which every program can give."""
    z = (truth - estimate) / error
    crps = error * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return float(np.sqrt(np.mean((truth - estimate) ** 2))), float(crps.mean())


def filling(field: xr.DataArray, clouds: np.ndarray, **options: Any) -> Work:
    """Fill a field under clouds."""

    def in_gaps(filled: xr.Dataset) -> tuple[float, float]:
        return scores(*(array.values[clouds] for array in (field, filled.sst, filled.sst_standard_error)))

    return Work(partial(xv.interpolate_na, field.where(~clouds), **options), int(clouds.sum()), in_gaps)


def cube(quick: bool) -> Work:
    field = cloudy.global_cube(6 if quick else 1, 5 if quick else 9, seed=11)
    return filling(field, cloudy.cloud_mask(field, 3, seed=12))


def one_map(quick: bool, **options: Any) -> Work:
    field = cloudy.regional_map(100 if quick else 1_000, seed=13)
    return filling(field, cloudy.cloud_mask(field, 8, seed=14), **options)


def windows(quick: bool) -> Work:
    return one_map(quick, window={"space": 50 if quick else 150})


def colorado(quick: bool) -> Work:
    """The terrain has no true values. So a second call also kriges every eighth station, from the rest."""
    stations = xr.load_dataset(SAMPLES / "tmax_colorado.nc").tmax.isel(time=slice(-5 if quick else -48, None))
    terrain = xr.load_dataset(SAMPLES / "elevation_colorado.nc")
    stations, terrain = (stations.thin(station=4), terrain.thin(3)) if quick else (stations, terrain)

    def at_withheld(_: xr.Dataset) -> tuple[float, float]:
        withheld, cells = stations.thin(station=8), terrain.thin(2).to_dataframe().reset_index()
        places = {n: ("place", np.append(withheld[n], cells[n])) for n in ("lat", "lon", "altitude")}
        to = xr.Dataset(coords={name: (*own, stations[name].attrs) for name, own in places.items()})
        kriged = xv.krige(stations.isel(station=np.arange(stations.station.size) % 8 > 0), to=to)
        kriged = kriged.isel(place=slice(withheld.station.size)).transpose("time", ...)
        truth = withheld.transpose("time", ...).values
        return scores(
            *(a[~np.isnan(truth)] for a in (truth, kriged.tmax.values, kriged.tmax_standard_error.values))
        )

    return Work(
        partial(xv.krige, stations, to=terrain), terrain.altitude.size * stations.time.size, at_withheld
    )


WORK = {
    "cube": ("Global 1° cube of 9 days", cube),
    "map": ("Map of 1,000 × 1,000 cells", one_map),
    "windows": ("The same, with windows of ±150 cells", windows),
    "colorado": ("Colorado's stations onto the terrain, 48 months", colorado),
}


def measure(make: Callable[[bool], Work], quick: bool) -> tuple[float, float, float]:
    """The seconds on one thread and the scores, after a small call that compiles."""
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        make(True).call()
        work = make(quick)
        start = time.perf_counter()
        result = work.call()
        return time.perf_counter() - start, *work.scores(result)


if __name__ == "__main__":
    print(*measure(WORK[sys.argv[1]][1], "--quick" in sys.argv))
