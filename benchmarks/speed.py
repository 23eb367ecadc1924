"""Speed against other packages: one thread against one thread, warm, with the results compared.

Run ``python -m benchmarks.speed [--quick]``. The peers are optional: R's gstat, and gstlearn, PyKrige,
GSTools and krigekit from PyPI. A slow peer is timed on part of the work, and its time is scaled up.
"""

import sys
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xvariography as xv
from benchmarks import arithmetic, workloads
from benchmarks.peers import peer
from benchmarks.timing import best, duration, warm
from benchmarks.workloads import CUBE_AXES, NEIGHBORS, PM10_AXES, PM10_LAGS

PEERS = ("gstat", "gstlearn", "PyKrige", "GSTools", "krigekit")
TOLERANCE = 1e-6


def agreement(theirs: np.ndarray, ours: np.ndarray) -> str:
    """The largest difference over the largest value. Results that differ stop the benchmark."""
    theirs, ours = np.asarray(theirs), np.asarray(ours)
    scale = np.nanmax(np.abs(ours))
    np.testing.assert_allclose(theirs, ours, rtol=0, atol=TOLERANCE * scale, strict=True)
    return f"{np.nanmax(np.abs(theirs - ours)) / scale:.0e}"


def pm10_variogram(quick: bool) -> Iterator[str]:
    """Stations by days, in 20 km bins to 300 km and to 6 days."""
    data = workloads.pm10().isel(time=slice(15 if quick else None))
    work = f"PM10 variogram, 69 stations × {data.time.size} days"
    call = partial(xv.variogram, data, axes=PM10_AXES, lags=PM10_LAGS)
    ours, default = warm(partial(call, interactions=False)), warm(call)
    for name, module in _installed("gstat"):
        theirs = module.space_time_variogram(data)
        for label, own in ((work, ours), (f"{work}, with our interactions", default)):
            yield _row(label, name, "", theirs.seconds, own.seconds, agreement(theirs.result, own.result))
    yield from _alone(work, ours.seconds, "gstat")
    yield _limit(work, ours.seconds, 2 * int(ours.result.n_pairs.sum()))


def scattered_variogram(quick: bool) -> Iterator[str]:
    """Uniform points in a cube, in 15 bins to 0.3 of its side."""
    points, edges = workloads.cube(2000 if quick else 20_000), np.linspace(0, 0.3, 16)
    work = f"Variogram of {len(points):,} points in a cube"

    def variogram(table: pd.DataFrame, bins: np.ndarray) -> np.ndarray:
        return xv.variogram(table, "value", axes=CUBE_AXES, lags={"space": bins}, sample=False).values[1:]

    ours = warm(lambda: variogram(points, edges))
    centred = np.append(0, np.arange(0.5, 15) * 0.3 / 14.5)  # gstlearn centres its bins on steps
    plans = {"gstat": (1, edges), "gstlearn": (4, centred), "GSTools": (4, edges)}
    for name, module in _installed(*plans):
        every, bins = plans[name]
        theirs = module.variogram(part := points[::every], bins)
        timed_on = f"{len(part):,} points, scaled by pairs" * (every > 1)
        found = agreement(theirs.result, variogram(part, bins))
        yield _row(work, name, timed_on, theirs.seconds * every**2, ours.seconds, found)
    yield from _alone(work, ours.seconds, *plans)
    pairs = xv.variogram(points, "value", axes=CUBE_AXES, lags={"space": edges}, sample=False).n_pairs
    yield _limit(work, ours.seconds, 8 * int(pairs.sum()))  # Each pair needs a distance too.


def grid_variogram(quick: bool) -> Iterator[str]:
    """A grid, with lags to 10, 10 and 6 steps."""
    field, lags = workloads.grid((30, 25, 15) if quick else (100, 100, 50)), (10, 10, 6)
    work = f"Variogram of a {' × '.join(map(str, field.shape))} grid"
    call = partial(xv.variogram, field, axes=list("xyz"), lags=dict(zip("xyz", lags, strict=True)))
    ours, default = warm(partial(call, interactions=False)), warm(call)
    for name, module in _installed("gstlearn"):
        theirs = module.grid_variogram(field, lags)
        for label, own in ((work, ours), (f"{work}, with our interactions", default)):
            yield _row(label, name, "", theirs.seconds, own.seconds, agreement(theirs.result, own.result))
    yield from _alone(work, ours.seconds, "gstlearn")
    padded = np.prod(np.add(field.shape, lags))
    yield _limit(work, ours.seconds, 6 * 1.25 * padded * np.log2(padded))  # six real Fourier transforms


def scattered_kriging(quick: bool) -> Iterator[str]:
    """From the points in the cube to others. The peers take the nearest, as ``search="nearest"`` does."""
    points, targets = workloads.cube(2000 if quick else 20_000), workloads.cube(400 if quick else 20_000, 1)
    work = f"Kriging from {len(points):,} points to {len(targets):,}"

    def krige(source: pd.DataFrame, to: pd.DataFrame, **options: Any) -> np.ndarray:
        options |= {"model": workloads.cube_model(), "axes": CUBE_AXES, "neighbors": NEIGHBORS}
        return _pair(xv.krige(source, "value", to=to[["x", "y", "z"]], **options), "value")

    ours, default = (
        warm(lambda: krige(points, targets, search="nearest")),
        warm(lambda: krige(points, targets)),
    )
    plans = {"gstat": (1, 1), "gstlearn": (1, 10), "PyKrige": (40, 4), "krigekit": (1, 1)}
    runs = {}
    for name, module in _installed(*plans):
        source, to = points[:: plans[name][0]], targets[:: plans[name][1]]
        theirs = module.krige(source, to)
        timed_on = f"{len(to):,} targets" * (len(to) < len(targets))
        timed_on += f" from {len(source):,} points" * (len(source) < len(points))
        runs[name] = timed_on, theirs.seconds * len(targets) / len(to)
        found = agreement(theirs.result, krige(source, to, search="nearest"))
        yield _row(f"{work}, nearest {NEIGHBORS}", name, *runs[name], ours.seconds, found)
    for name in sorted(runs, key=lambda name: runs[name][1])[:1]:
        found = _variances(ours.result[1], default.result[1])
        yield _row(f"{work}, our default search", name, *runs[name], default.seconds, found)
    yield from _alone(work, default.seconds, *plans)
    each = arithmetic.in_system(NEIGHBORS, 1, NEIGHBORS * (NEIGHBORS + 1) / 2)
    yield _limit(f"{work}, nearest {NEIGHBORS}", ours.seconds, len(targets) * each)


def pm10_kriging(quick: bool) -> Iterator[str]:
    """Daily maps by product-sum kriging. Each package picks its own neighbours."""
    data, side = workloads.pm10().isel(time=slice(20 if quick else None)), 20 if quick else 100
    to = {"x": np.linspace(300, 900, side), "y": np.linspace(5300, 6100, side)}
    work = f"PM10 onto {side} × {side} × {data.time.size}, {NEIGHBORS} neighbours"

    def krige(source: xr.DataArray, neighbors: Any) -> xr.Dataset:
        field = xv.krige(source, to=to, model=workloads.pm10_model(), axes=PM10_AXES, neighbors=neighbors)
        return field.transpose("time", "y", "x")

    krige(data.isel(time=slice(10)), NEIGHBORS)
    ours = best(lambda: krige(data, NEIGHBORS))
    few = data.isel(time=slice(4))
    exact = krige(few, "all").thin(x=side // 5, y=side // 5)
    # krigekit reuses factorisations between adjacent targets, so it gets whole maps.
    steps = {"gstat": 10, "krigekit": 1}
    for name, module in _installed(*steps):
        days = np.linspace(5, data.time.size - 6, 2 if quick else 10).astype(int)
        part = ours.result.isel(time=days).thin(x=steps[name], y=steps[name])
        theirs = module.space_time_krige(data, workloads.as_table(part.pm10), NEIGHBORS)
        check = module.space_time_krige(few, workloads.as_table(exact.pm10), None)
        found = f"{agreement(check.result, _pair(exact, 'pm10'))} with all neighbours on 4 days; "
        found += _variances(theirs.result[1], _pair(part, "pm10")[1])
        seconds = theirs.seconds * ours.result.pm10.size / part.pm10.size
        yield _row(work, name, f"{part.pm10.size:,} targets", seconds, ours.seconds, found)
    yield from _alone(work, ours.seconds, *steps)
    yield _limit(work, ours.seconds, side**2 * arithmetic.in_system(NEIGHBORS, data.time.size, NEIGHBORS**2))


def _pair(field: xr.Dataset, name: str) -> np.ndarray:
    return np.array([field[name].values.ravel(), field[f"{name}_standard_error"].values.ravel() ** 2])


def _variances(theirs: np.ndarray, ours: np.ndarray) -> str:
    ratio = ours / theirs
    return (
        f"our variance is {ratio.mean():.4f} of theirs on average, {ratio.max():.3f} at most, "
        f"and over 1.001 at {np.mean(ratio > 1.001):.1%} of targets"
    )


def _installed(*names: str) -> list[tuple[str, ModuleType]]:
    return [(name, module) for name in names if (module := peer(name))]


def _limit(work: str, ours: float, multiply_adds: float) -> str:
    limit = duration(multiply_adds / arithmetic.rate())
    cells = (
        work,
        "the arithmetic limit",
        "",
        limit,
        duration(ours),
        arithmetic.distance(ours, multiply_adds),
        "",
    )
    return f"| {' | '.join(cells)} |"


def _row(work: str, name: str, timed_on: str, theirs: float, ours: float, found: str) -> str:
    ratio = f"{float(f'{theirs / ours:.3g}'):,g}×"
    cells = (work, name, timed_on or "all", duration(theirs), duration(ours), ratio, found)
    return f"| {' | '.join(cells)} |"


def _alone(work: str, ours: float, *names: str) -> Iterator[str]:
    if not _installed(*names):
        yield f"| {work} | none installed | | | {duration(ours)} | | |"


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    print("| Work | Peer | Peer timed on | Peer's time | Ours | Ratio | Agreement |")
    print("|---|---|---|---:|---:|---:|---|")
    for rows in (pm10_variogram, scattered_variogram, grid_variogram, scattered_kriging, pm10_kriging):
        for row in rows(quick):
            print(row, flush=True)
    print("\nAgreement is the largest difference over the largest value.")
    versions = (
        f"{name} {module.VERSION}" if (module := peer(name)) else f"{name} not installed" for name in PEERS
    )
    print(f"Peers: {', '.join(versions)}.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
