"""Time and peak memory of the commands as data and targets grow.

Run ``python -m benchmarks.scale [--quick]``. The full size needs 20 GB in the temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr

import xvariography as xv

PM10 = Path(__file__).parent.parent / "sample_data" / "pm10_germany_2005.nc"

# A child's peak includes that of the process it was forked from, so a small one goes between.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_WAVES = 60


@dataclass(frozen=True)
class Cost:
    """Wall time in seconds, and the peak resident memory of the largest process in bytes."""

    seconds: float
    peak: float


def run(*arguments: object) -> Cost:
    """Run a command in a process of its own."""
    command = [sys.executable, "-m", "xvariography", *map(str, arguments), "--quiet"]
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command]))
    return Cost(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024))


def write_cube(path: Path, shape: tuple[int, int, int, int], gaps: float = 0.01, seed: int = 0) -> None:
    """A float32 field over time, depth, lat and lon, of random waves and noise, written step by step."""
    generator = np.random.default_rng(seed)
    coordinates = {
        "time": (np.arange(shape[0]), {"units": "days since 2020-01-01"}),
        "depth": (5 * np.arange(shape[1]) ** 1.3, {"units": "m", "positive": "down"}),
        "lat": (-20 + 0.125 * np.arange(shape[2]), {"units": "degrees_north"}),
        "lon": (0.125 * np.arange(shape[3]), {"units": "degrees_east"}),
    }
    times, depths, lats, lons = (
        np.cos(
            np.outer(np.arange(size), generator.standard_t(2, _WAVES) / scale)
            + generator.uniform(0, 7, _WAVES)
        )
        for size, scale in zip(shape, (6, 5, 20, 20), strict=True)
    )
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, attrs) in coordinates.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,)).setncatts(attrs)
            file[name][:] = values
        field = file.createVariable("temperature", "f4", tuple(coordinates), fill_value=np.nan)
        field.units = "K"
        for step, weights in enumerate(times):
            values = 285 + (lats * (weights * depths)[:, None]) @ lons.T + generator.normal(0, 0.1, shape[1:])
            field[step] = np.where(generator.random(shape[1:]) < gaps, np.nan, values)


def pipeline(folder: Path, shape: tuple[int, int, int, int]) -> dict[str, Cost]:
    """From NetCDF through variogram, fit and fill to NetCDF."""
    cube, variogram, model, filled = (folder / name for name in ("cube.nc", "vg.nc", "cube.json", "out.nc"))
    write_cube(cube, shape)
    costs = {
        "variogram": run("variogram", cube, "-o", variogram),
        "fit": run("fit", variogram, "-o", model),
        "fill": run("fill", cube, "--model", model, "-o", filled),
    }
    costs["all three"] = Cost(sum(c.seconds for c in costs.values()), max(c.peak for c in costs.values()))
    filled.unlink()
    costs["fill with the automatic model"] = run("fill", cube, "-o", filled)
    cube.unlink()
    filled.unlink()
    return costs


def krige_pm10(folder: Path, rows: int, columns: int) -> Cost:
    """A year of daily PM10 maps."""
    model = folder / "pm10.json"
    if not model.exists():
        run("fit", PM10, "--var", "pm10", "--axes", "space=lat,lon", "--axes", "time=time", "-o", model)
    lat, lon = (",".join(map(str, np.linspace(*span))) for span in ((47.5, 55, rows), (6, 15, columns)))
    grid = ("--to", f"lat={lat}", "--to", f"lon={lon}")
    return run("krige", PM10, "--var", "pm10", "--model", model, *grid, "-o", folder / "maps.nc")


def graph_seconds() -> float:
    """The time to build the lazy filling of 10,000 chunks."""
    coords = {"time": np.arange(2500.0), "y": np.arange(1000.0), "x": np.arange(1000.0)}
    source = xr.DataArray(da.zeros((2500, 1000, 1000), chunks=(25, 100, 100)), coords, name="v")
    model = xv.ProductSum({"space": xv.Exponential(1, 6), "time": xv.Exponential(1, 3)}, k=0.6)
    start = time.perf_counter()
    xv.interpolate_na(source, model=model)
    return time.perf_counter() - start


def table(folder: Path, quick: bool) -> Iterator[str]:
    """The lines of a Markdown table, each as soon as it is measured."""
    steps, *levels = (4, 4, 48, 48) if quick else (20, 20, 360, 360)
    side = 10 if quick else 100
    pipeline(folder, (4, 8, 48, 48))  # fills the cache of compiled code
    krige_pm10(folder, 4, 4)
    yield "| Work | Time (s) | Peak memory (GB) | Against the row above |\n|---|---:|---:|---|"
    shapes = [(count, *levels) for count in (steps, 10 * steps)]
    small, large = (pipeline(folder, shape) for shape in shapes)
    sizes = [f"{4 * np.prod(shape) / 1e9:.2g} GB cube" for shape in shapes]
    for name in small:
        yield _row(f"{sizes[0]}, {name}", small[name])
        yield _row(f"{sizes[1]}, {name}", large[name], small[name])
    few, many = krige_pm10(folder, side, side), krige_pm10(folder, 4 * side, 5 * side // 2)
    yield _row(f"PM10 onto {365 * side**2:,} targets", few)
    yield _row(f"PM10 onto {3650 * side**2:,} targets", many, few)
    yield f"| Building a graph of 10,000 chunks | {graph_seconds():.1f} | | |"


def _row(work: str, cost: Cost, base: Cost | None = None) -> str:
    ratios = (
        f"{cost.seconds / base.seconds:.1f}× the time, {cost.peak / base.peak:.2f}× the memory"
        if base
        else ""
    )
    return f"| {work} | {cost.seconds:.1f} | {cost.peak / 1e9:.2f} | {ratios} |"


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    with tempfile.TemporaryDirectory() as folder:
        for line in table(Path(folder), quick):
            print(line, flush=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)
