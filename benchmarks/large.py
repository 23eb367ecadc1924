"""A global grid, millions of scattered soundings, and the time to import.

Run ``python -m benchmarks.large [--quick]``. Each step is a command in a process of its own, on all
cores, and its time includes starting, reading and writing.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.scale import Cost, run

NOISE = 0.5
_IMPORT = (
    "import xarray; from time import perf_counter as now; t = now(); import xvariography; print(now() - t)"
)

Row = tuple[str, Cost, str]


def surface(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """A smooth field on the sphere: random waves some hundreds to thousands of km long."""
    generator, north, east = np.random.default_rng(0), np.radians(lat), np.radians(lon)
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    waves = generator.normal(size=(16, 4)) * np.geomspace(3, 40, 16)[:, None]
    return sum(np.cos(a * x + b * y + c * z + phase) for a, b, c, phase in waves)


def global_grid(folder: Path, step: float) -> Iterator[Row]:
    """The great-circle variogram of every pair within the default lags."""
    lat, lon = np.arange(-90 + step / 2, 90, step), np.arange(0, 360, step)
    field = xr.DataArray(surface(lat[:, None], lon).astype("f4"), {"lat": lat, "lon": lon}, name="value")
    field.to_netcdf(folder / "globe.nc")
    cost = run("variogram", folder / "globe.nc", "--sample", "false", "-o", folder / "globe_variogram.nc")
    yield f"Variogram of a global {step}° grid", cost, _pairs(folder / "globe_variogram.nc")


def soundings(folder: Path, count: int, step: float) -> Iterator[Row]:
    """Noisy points all over the globe, to a variogram and to a map."""
    generator = np.random.default_rng(1)
    lat, lon = np.degrees(np.arcsin(generator.uniform(-1, 1, count))), generator.uniform(-180, 180, count)
    values = surface(lat, lon) + generator.normal(0, NOISE, count)
    names = ("soundings.nc", "variogram.nc", "grid.nc", "map.nc")
    data, variogram, grid, kriged = (folder / name for name in names)
    coords = {"lat": ("sounding", lat), "lon": ("sounding", lon)}
    xr.DataArray(values, coords, "sounding", "value").to_netcdf(data)
    cells = {"lat": np.arange(-90 + step / 2, 90, step), "lon": np.arange(-180 + step / 2, 180, step)}
    xr.Dataset(coords=cells).to_netcdf(grid)

    cost = run("variogram", data, "-o", variogram)
    yield f"Variogram of {count:,} soundings", cost, _pairs(variogram)
    cost = run("krige", data, "--to", grid, "-o", kriged)
    error = xr.load_dataset(kriged).value.transpose("lat", "lon").values - surface(
        cells["lat"][:, None], cells["lon"]
    )
    outcome = f"RMSE {np.sqrt(np.mean(error**2)):.2f}, from soundings with noise {NOISE}"
    yield f"Their global {step}° map, with the automatic model", cost, outcome


def import_seconds() -> float:
    """What importing the package adds to xarray's import: the least of five runs."""
    return min(float(subprocess.check_output([sys.executable, "-c", _IMPORT])) for _ in range(5))


def _pairs(path: Path) -> str:
    variogram = xr.load_dataarray(path)
    exactness = "sampled" if "sample_fraction" in variogram.attrs else "exact"
    return (
        f"{int(variogram.n_pairs.sum()):.2g} pairs to {float(variogram.space_lag.max()):,.0f} km, {exactness}"
    )


def _rows(folder: Path, quick: bool) -> Iterator[Row]:
    yield from global_grid(folder, 5 if quick else 0.25)
    yield from soundings(folder, 10_000, 5) if quick else soundings(folder, 5_000_000, 0.25)


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    if not quick:
        with tempfile.TemporaryDirectory() as folder:
            list(_rows(Path(folder), quick=True))  # fills the cache of compiled code
    print("| Work | Time (s) | Peak memory (GB) | Outcome |\n|---|---:|---:|---|")
    with tempfile.TemporaryDirectory() as folder:
        for work, cost, outcome in _rows(Path(folder), quick):
            print(f"| {work} | {cost.seconds:.1f} | {cost.peak / 1e9:.2f} | {outcome} |", flush=True)
    print(f"| `import xvariography`, after xarray | {import_seconds():.3f} | | |")


if __name__ == "__main__":
    main("--quick" in sys.argv)
