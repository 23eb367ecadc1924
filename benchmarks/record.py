"""Outages of stations, filled with what the record teaches and from lags alone.

Run ``python -m benchmarks.record [--quick]``. It is also part of the accuracy benchmark. Files that are not
among the samples are read from the folder that XVARIOGRAPHY_DATA names, and skipped where they are absent.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import xvariography as xv
from benchmarks.external import DATA
from tests.autoregression.simulated import network, outages
from xvariography.automatic.record.stored import NAME
from xvariography.models.storage import ATTRIBUTE, model_from_json

SAMPLES = Path(__file__).parent.parent / "sample_data"
SEED = 7
SHARE = 0.06  # of the cells, in outages


def errors(truth: xr.DataArray, length: int) -> np.ndarray:
    """Cut outages of this many steps. The errors with the record and without it, and which were covered."""
    truth = truth.transpose("time", ...)
    hidden = outages(truth.shape, length, round(SHARE * truth.size / length), SEED) & truth.notnull().values
    data, options = truth.where(~hidden), {"where": truth.copy(data=hidden), "quantiles": [0.025, 0.975]}
    ours = xv.interpolate_na(data, **options)
    lags = xv.interpolate_na(data, model=model_from_json(ours.attrs[ATTRIBUTE])._detach(NAME), **options)
    low, high = ours[f"{truth.name}_quantile"]
    rows = ours[truth.name] - truth, lags[truth.name] - truth, (low <= truth) & (truth <= high)
    return np.array([row.transpose(*truth.dims).values[hidden] for row in rows])


def row(label: str, records: list[xr.DataArray], length: int) -> str:
    """The errors of several records are pooled."""
    *both, covered = np.hstack([errors(record, length) for record in records])
    ours, lags = np.sqrt(np.mean(np.square(both), axis=1))
    scores = f"**{ours:#.4g}** | {covered.mean():.1%} | {lags:#.4g} | {1 - ours / lags:.1%}"
    return f"| {label} | {length} | {scores} |"


def rows(quick: bool) -> Iterator[str]:
    """The rows of the table of outages."""
    days, seeds = (120, [SEED]) if quick else (1_461, range(SEED, SEED + 3))
    for label, local in (("with local effects", 0.5), ("stationary", 0.0)):
        yield row(f"Simulated, {label}", [network(seed, 30, days, local) for seed in seeds], 30)
    files = (
        ("Central US maximum temperature, 4 years (K)", DATA / "noaa_central_us.nc", "tmax", 30),
        ("Central US minimum temperature, 4 years (K)", DATA / "noaa_central_us.nc", "tmin", 30),
        ("PM10, 1 year (µg/m³)", SAMPLES / "pm10_germany_2005.nc", "pm10", 30),
        ("Colorado, 240 months (K)", SAMPLES / "tmax_colorado.nc", "tmax", 12),
        ("Midwest ozone, 89 days (ppb)", SAMPLES / "ozone_midwest_1987.nc", "ozone", 7),
    )
    for label, path, variable, length in () if quick else files:
        if path.exists():
            yield row(label, [xr.load_dataset(path)[variable]], length)


def beijing(path: Path) -> Iterator[str]:
    """The standard test of filling outages: hourly PM2.5 at 36 stations, with its own held-out values."""
    data = xr.load_dataset(path)
    yield "| Beijing PM2.5 (µg/m³) | MAE | RMSE | Seconds |\n|---|---:|---:|---:|"
    for label in ("`interpolate_na`, median", "`fit_hierarchical().impute()`"):
        start = time.perf_counter()
        if "median" in label:
            filled = xv.interpolate_na(data.pm25, quantiles=[0.5]).pm25_quantile.squeeze("quantile")
        else:
            filled = xv.fit_hierarchical(data.pm25).impute().pm25
        seconds, error = time.perf_counter() - start, (filled - data.truth).where(data.test == 1)
        yield f"| {label} | {abs(error).mean():.2f} | {np.sqrt((error**2).mean()):.2f} | {seconds:.0f} |"


def main(quick: bool = False) -> None:
    """Print the tables. With `quick`, on sizes that only show that it runs."""
    print(
        "| Record | Steps of an outage | RMSE | 95% coverage | Lags alone | Lower by |\n|---|" + "---:|" * 5
    )
    for line in rows(quick):
        print(line, flush=True)
    if not quick and (path := DATA / "aqi36_beijing.nc").exists():
        print("", *beijing(path), sep="\n")


if __name__ == "__main__":
    main("--quick" in sys.argv)
