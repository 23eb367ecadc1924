"""Time and peak memory of realisations of a million cells, beside GSTools if it is installed.

Run ``python -m benchmarks.simulation [--quick]``. Each row is measured in a process of its own.
"""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context

import numpy as np
import xarray as xr

import xvariography as xv

RANGE, STATIONS = 50.0, 200  # in a square of side 1,000
PLANE = xv.Sum({"space": xv.Exponential(1, RANGE)})
CUBE = xv.ProductSum({"space": xv.Exponential(1, RANGE), "time": xv.Spherical(1, 10)}, sill=1.5, nugget=0.1)


def _square(side: int) -> dict[str, np.ndarray]:
    return dict.fromkeys(("x", "y"), np.linspace(0, 1000, side))


def _stations() -> xr.DataArray:
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, STATIONS))
    places = {"x": ("station", x), "y": ("station", y)}
    return xv.simulate(places, model=PLANE, conditional=False).isel(realization=0, drop=True)


def plane(side: int, count: int) -> object:
    """An unconditional map."""
    return xv.simulate(_square(side), model=PLANE, conditional=False, realizations=count)


def globe(side: int, count: int) -> object:
    """The same on latitude and longitude, where the waves do not factorise."""
    grid = {"lat": np.linspace(-89, 89, side), "lon": np.linspace(0, 360, side, endpoint=False)}
    return xv.simulate(grid, model=PLANE, conditional=False, realizations=count)


def cube(side: int, count: int) -> object:
    """A product-sum on a hundred time steps."""
    grid = _square(side // 10) | {"time": np.arange(100.0)}
    return xv.simulate(grid, model=CUBE, conditional=False, realizations=count)


def conditioned(side: int, count: int) -> object:
    """A map through the stations."""
    return xv.simulate(_stations(), to=_square(side), model=PLANE, realizations=count)


def gstools(side: int, count: int, conditional: bool = False) -> object:
    """GSTools with its defaults: 1,000 waves, and kriging from all stations."""
    import gstools as gs

    model = gs.Exponential(dim=2, var=1, len_scale=RANGE)
    field = gs.SRF(model)
    if conditional:
        data = _stations()
        field = gs.CondSRF(gs.krige.Ordinary(model, [data.x.values, data.y.values], data.values))
    field.set_pos(list(_square(side).values()), "structured")
    chunked = {"chunk_size": 50_000} if conditional else {}
    return [field(seed=seed, **chunked) for seed in range(count)]


def measure(case: Callable[[int, int], object], side: int, count: int) -> tuple[float, float]:
    """Seconds per realisation, after a small run that compiles, and the peak memory in bytes."""
    case(20, 1)
    start = time.perf_counter()
    case(side, count)
    seconds = (time.perf_counter() - start) / count
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    side, many = (50, 2) if quick else (1000, 8)
    rows: list[tuple[str, str, Callable[[int, int], object], int]] = [
        ("x, y", "xvariography", plane, 1),
        ("lat, lon", "xvariography", globe, 1),
        ("x, y, time; product-sum", "xvariography", cube, 1),
        *((f"x, y; {STATIONS} stations", "xvariography", conditioned, count) for count in (1, many)),
    ]
    if find_spec("gstools"):
        rows.append(("x, y", "GSTools", gstools, 1))
        rows.append((f"x, y; {STATIONS} stations", "GSTools", partial(gstools, conditional=True), 1))
    print(f"| Grid of {side**2:,} cells | Program | Realisations | Seconds each | Peak memory (MB) |")
    print("|---|---|--:|--:|--:|")
    for grid, program, case, count in rows:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak = pool.submit(measure, case, side, count).result()
        print(f"| {grid} | {program} | {count} | {seconds:.2f} | {peak / 1e6:,.0f} |", flush=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)
