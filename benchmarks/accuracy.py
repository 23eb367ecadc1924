"""Held-out error and coverage of the defaults, beside simpler methods.

Run ``python -m benchmarks.accuracy [--quick]``. Spatial-only kriging treats each time step and level
alone, and comes in two strengths: with a model fitted to the pooled variogram, as is usual, and with
the automatic model.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xvariography as xv
from benchmarks import baselines, gaps

SAMPLES = Path(__file__).parent.parent / "sample_data"
SEED = 7
SCORED = 12_000  # gap cells, at most
COLUMNS = (
    "Data and gaps",
    "RMSE",
    "95% coverage",
    "Spatial kriging, variogram",
    "Spatial kriging, automatic",
    "Linear in space",
    "Linear in time",
    "Below the best",
)


def load(name: str, variable: str) -> xr.DataArray:
    """A variable of the sample data."""
    return xr.load_dataset(SAMPLES / f"{name}.nc")[variable]


def stations(label: str, data: xr.DataArray, **drift: Any) -> str:
    """Leave out one station at a time. Within one time step that is leaving out a point."""
    ours, space = xv.cross_validate(data, leave_out="station"), {"space": ("lat", "lon")}
    usual = xv.fit(data, axes=space, **({"method": "likelihood"} | drift if drift else {}))
    spatial = [xv.cross_validate(data, model=m, axes=space, **drift).rmse.item() for m in (usual, None)]
    return _row(label, ours.rmse.item(), ours.coverage.item(), [*spatial, None, None])


def filled(label: str, cases: list[tuple[xr.DataArray, np.ndarray]], most: int) -> str:
    """Cut holes and fill them. The errors of several cases are pooled."""
    errors = np.concatenate([_errors(field, holes, most // len(cases)) for field, holes in cases], axis=1)
    rmse = [None if np.isnan(row).all() else float(np.sqrt(np.nanmean(row**2))) for row in errors[1:]]
    return _row(label, rmse[0], float(np.mean(np.abs(errors[1]) <= 1.96 * errors[0])), rmse[1:])


def _errors(field: xr.DataArray, holes: np.ndarray, most: int) -> np.ndarray:
    """Our standard errors, then the errors of every method."""
    scored = holes & (np.random.default_rng(SEED).random(holes.shape) < most / holes.sum())
    cut, where, space = field.where(~holes), field.copy(data=scored), {"space": field.dims[-2:]}
    ours, absent = xv.interpolate_na(cut, where=where), np.full(field.shape, np.nan)
    estimates = [ours[field.name].values, absent, absent, baselines.linear_in_space(cut, scored), absent]
    if field.ndim > 2:
        for column, model in ((1, xv.fit(cut, axes=space)), (2, None)):
            estimates[column] = xv.interpolate_na(cut, where=where, model=model, axes=space)[
                field.name
            ].values
        estimates[4] = baselines.linear_in_time(cut)
    errors = [estimate[scored] - field.values[scored] for estimate in estimates]
    return np.array([ours[f"{field.name}_standard_error"].values[scored], *errors])


def _row(label: str, rmse: Any, coverage: float, others: list[float | None]) -> str:
    best = min(other for other in others if other is not None)
    cells = ["" if other is None else f"{other:#.4g}" for other in others]
    return f"| {label} | **{rmse:#.4g}** | {coverage:.1%} | {' | '.join(cells)} | {1 - rmse / best:.1%} |"


def rows(quick: bool) -> Iterator[str]:
    """The rows of the table, each as soon as it is measured."""
    steps, most = {"time": slice(6 if quick else None)}, 300 if quick else SCORED
    yield stations("PM10, by station (µg/m³)", load("pm10_germany_2005", "pm10")[steps])
    yield stations("Colorado, by station (K)", load("tmax_colorado", "tmax")[steps], drift="altitude")
    yield stations("Midwest ozone, by station (ppb)", load("ozone_midwest_1987", "ozone")[steps])
    sst, ocean = load("sst_tropics_ostia", "surface_temperature"), load("ocean_north_atlantic", "temperature")
    for label, field, size in (("OSTIA", sst[steps], 4), ("North Atlantic", ocean[steps], 3)):
        yield filled(f"{label}, scattered (K)", [(field, gaps.scattered(field, SEED))], most)
        yield filled(f"{label}, clouds (K)", [(field, gaps.clouds(field, SEED, size))], most)
    seeds = range(SEED, SEED + (1 if quick else 6))
    images = [(sst[5 * n % len(sst)], n) for n in seeds]
    yield filled("One OSTIA map, 50 wide (K)", [(m, gaps.squares(m, n, count=4)) for m, n in images], most)
    terrain = load("elevation_colorado", "altitude").drop_attrs(deep=False).rename("terrain")
    yield filled("Colorado terrain, 50 × 50 (m)", [(terrain, gaps.squares(terrain, n)) for n in seeds], most)


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    print(f"| {' | '.join(COLUMNS)} |\n|---|{'---:|' * (len(COLUMNS) - 1)}")
    for row in rows(quick):
        print(row, flush=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)
