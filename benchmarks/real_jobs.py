"""Every real data set as held-out jobs, for whichever release of the package is first on the path.

``python -m benchmarks.real_jobs [--quick] [WORD ...]`` prints a line of JSON for each job with such a word in
its name.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

import xvariography as xv
from benchmarks import gaps
from benchmarks.accuracy import SAMPLES
from benchmarks.external import DATA

_SCORED = 6_000  # values, at most

Split = tuple[xr.DataArray, xr.DataArray]  # the values that are seen, and those to predict
Splitter = Callable[[xr.Dataset, xr.DataArray], list[Split]]


def _split(data: xr.DataArray, hidden: xr.DataArray | np.ndarray) -> Split:
    """Sites are dropped if `hidden` lies along their one dimension, and cells are masked otherwise."""
    if np.ndim(hidden) == 1:
        along = next(iter(set(data.dims) & set((data.lat if "lat" in data.coords else data.x).dims)))
        seen, held = (data.isel({along: np.asarray(side)}) for side in (~hidden, hidden))
    else:
        seen, held = data.where(~hidden), data.where(hidden)
    return seen, held.where(np.random.default_rng(0).random(held.shape) * held.count().item() < _SCORED)


def _marked(mark: int, whole: xr.Dataset, data: xr.DataArray) -> list[Split]:
    """As the file's own protocol has it."""
    return [(_split(data, whole.test != 0)[0], _split(data, whole.test == mark)[1])]


def _sites(_: xr.Dataset, data: xr.DataArray) -> list[Split]:
    """Two fifths of the sites, one fifth at a time."""
    folds = np.random.default_rng(1).permutation((data.lat if "lat" in data.coords else data.x).size) % 5
    return [_split(data, folds == fold) for fold in range(2)]


def _regions(_: xr.Dataset, data: xr.DataArray) -> list[Split]:
    """The fifth of the sites that lie nearest to a random one, three times over."""
    if "lat" in data.coords:
        north, east = data.lat.values, data.lon.values * np.cos(np.radians(data.lat.values.mean()))
    else:
        north, east = data.y.values, data.x.values
    distances = [
        np.hypot(north - north[n], east - east[n]) for n in np.random.default_rng(2).choice(len(north), 3)
    ]
    return [_split(data, own <= np.quantile(own, 0.2)) for own in distances]


def _boxes(_: xr.Dataset, data: xr.DataArray) -> list[Split]:
    """A quarter of the globe's boxes of 20°."""
    empty = np.random.default_rng(3).random((10, 18)) < 0.25
    return [
        _split(
            data, empty[(data.lat.values + 90).astype(int) // 20, (data.lon.values % 360).astype(int) // 20]
        )
    ]


def _poles(_: xr.Dataset, data: xr.DataArray) -> list[Split]:
    return [_split(data, np.abs(data.lat.values) > 50)]


def _clouds(size: float, share: float, _: xr.Dataset, data: xr.DataArray) -> list[Split]:
    cube = data if data.ndim > 2 else data.expand_dims("time")
    return [_split(data, gaps.clouds(cube, 4, size, share).reshape(data.shape))]


def _first_level(splitter: Splitter, whole: xr.Dataset, data: xr.DataArray) -> list[Split]:
    return [(seen, held.isel(pressure=[0])) for seen, held in splitter(whole, data)]


def _space_alone(splitter: Splitter, whole: xr.Dataset, data: xr.DataArray) -> list[Split]:
    return splitter(whole, data.isel(pressure=0, drop=True).drop_vars("time"))


_NETWORK: dict[str, Splitter] = {"sites": _sites, "voids": _regions}
_GRID: dict[str, Splitter] = {"clouds": partial(_clouds, 3, 0.2), "voids": partial(_clouds, 12, 0.3)}
_PROTOCOL: dict[str, Splitter] = {"its test": partial(_marked, 1)}
_BOTH_TESTS: dict[str, Splitter] = _PROTOCOL | {"its second test": partial(_marked, 2)}
JOBS: dict[tuple[str, str], dict[str, Splitter]] = {
    ("pm10_germany_2005", "pm10"): _NETWORK,
    ("tmax_colorado", "tmax"): _NETWORK,
    ("tmin_precipitation_colorado", "precipitation"): _NETWORK,
    ("ozone_midwest_1987", "ozone"): _NETWORK,
    ("sst_tropics_ostia", "surface_temperature"): _GRID,
    ("ocean_north_atlantic", "temperature"): _GRID,
    ("elevation_colorado", "altitude"): _GRID,
    ("ozone_new_york_1995", "sqrt_ozone"): _NETWORK,
    ("ozone_new_york_2006", "ozone"): _PROTOCOL | {"voids": _regions},
    ("aqi36_beijing", "pm25"): _NETWORK,
    ("boulder_precipitation", "precipitation"): _NETWORK,
    ("noaa_central_us", "tmax"): _NETWORK,
    ("noaa_central_us", "precipitation"): _NETWORK,
    ("pm25_cmaq", "pm25"): _NETWORK,
    ("jura", "Cd"): _PROTOCOL | {"voids": _regions},
    ("sic2004", "routine"): _PROTOCOL | {"voids": _regions},
    ("sic2004", "joker"): _PROTOCOL,
    ("bering_ctd_2022", "temperature"): _NETWORK,
    ("aral_chlorophyll", "chlorophyll"): _NETWORK,
    ("argo_2016", "temperature"): {
        "voids": partial(_first_level, _boxes),
        "voids, space alone": partial(_space_alone, _boxes),
        "poles": partial(_first_level, _poles),
        "poles, space alone": partial(_space_alone, _poles),
    },
    ("modis_cloudy", "temperature"): _GRID | {"wide voids": partial(_clouds, 30, 0.3)},
    ("terraced_lowland", "height"): _PROTOCOL,
    ("jason3_wind", "windspeed"): _BOTH_TESTS | {"voids": _boxes},
    ("quikscat_mediterranean", "u"): _PROTOCOL,
    ("radar_sydney_2000", "dbz"): _BOTH_TESTS,
}


def jobs(words: list[str]) -> Iterator[tuple[str, list[Split]]]:
    """The name and the splits of each job whose file is there."""
    for (file, variable), splitters in JOBS.items():
        paths = [path for folder in (SAMPLES, DATA) if (path := folder / f"{file}.nc").exists()]
        for kind, splitter in splitters.items() if paths else ():
            name = f"{file}, {variable}: {kind}"
            if not words or any(word in name for word in words):
                whole = xr.load_dataset(paths[0])
                data = whole[variable]
                yield name, splitter(whole, data.drop_attrs(deep=False) if variable == "altitude" else data)


def measure(splits: list[Split]) -> dict[str, float]:
    """The scores of the defaults, pooled over the splits, and the seconds of processor time."""
    start = time.process_time()
    results = [xv.cross_validate(seen, against=held) for seen, held in splits]
    table = np.array([[own.rmse**2, own.crps, own.coverage] for own in results])
    square, crps, coverage = np.average(table, axis=0, weights=[own["count"] for own in results])
    return {
        "rmse": square**0.5,
        "crps": crps,
        "coverage": coverage,
        "seconds": time.process_time() - start,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    wanted = ["elevation_colorado, altitude: clouds"] if "--quick" in sys.argv else sys.argv[1:]
    for label, pairs in jobs(wanted):
        print(json.dumps({"name": label} | measure(pairs)), flush=True)
