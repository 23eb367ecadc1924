"""The time to fit a model, warm and on one thread.

Run ``python -m benchmarks.fitting [--quick]``. R's gstat is an optional peer.
"""

import sys
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xvariography as xv
from benchmarks import workloads
from benchmarks.peers import peer
from benchmarks.timing import best, duration, warm

TRUE_RANGES = {"space": 15.0, "time": 4.0}


def network(stations: int, days: int) -> xr.DataArray:
    """An exact draw from a product-sum of exponentials with `TRUE_RANGES`, plus a nugget."""
    generator = np.random.default_rng(0)
    sites, times = generator.uniform(0, 100, (stations, 2)), np.arange(float(days))[:, None]
    space, time = (
        np.linalg.cholesky(np.exp(-cdist(points, points) / reach))
        for points, reach in zip((sites, times), TRUE_RANGES.values(), strict=True)
    )
    values = space @ generator.normal(size=(stations, days)) @ time.T
    values += 0.5 * (space @ generator.normal(size=(stations, 1)) + time @ generator.normal(size=days))
    coords = {"x": ("station", sites[:, 0]), "y": ("station", sites[:, 1]), "time": times.ravel()}
    return xr.DataArray(values + generator.normal(0, 0.3, values.shape), coords, ("station", "time"), "value")


def rows(quick: bool) -> Iterator[tuple[str, float, str]]:
    """Each fit, its seconds and its outcome."""
    pm10 = workloads.pm10()
    sample = xv.variogram(pm10, axes=workloads.PM10_AXES, lags=workloads.PM10_LAGS)
    ours = warm(
        lambda: xv.fit(sample, kernels={"space": "exponential", "time": "spherical"}, weights="equal")
    )
    work = "Product-sum to the PM10 variogram"
    yield f"{work}, no starts", ours.seconds, f"mean squared error {ours.result.report.objective:.2f}"
    if gstat := peer("gstat"):
        theirs = gstat.fit(sample)
        yield f"{work}, gstat from hand-set starts", theirs.seconds, f"mean squared error {theirs.result:.2f}"

    three_axes = xv.variogram(pm10)
    run = warm(lambda: xv.fit(three_axes))
    yield "Default fit to PM10 in space, height and time", run.seconds, _convergence(run.result)

    xv.fit(network(15, 15), method="likelihood")  # compiles
    data = network(40, 40) if quick else network(400, 250)
    run = best(lambda: xv.fit(data, method="likelihood"))
    found = (
        f"{axis} range {run.result.parameters[f'{axis}.range']:.3g} (true {reach:g})"
        for axis, reach in TRUE_RANGES.items()
    )
    outcome = ", ".join([_convergence(run.result), *found])
    yield f"Likelihood fit to {data.size:,} simulated observations, kernels chosen", run.seconds, outcome


def _convergence(model: xv.Model) -> str:
    return "converged" if model.report and model.report.converged else "not converged"


def main(quick: bool = False) -> None:
    """Print the table. With `quick`, on sizes that only show that it runs."""
    print("| Fit | Time | Outcome |\n|---|---:|---|")
    for work, seconds, outcome in rows(quick):
        print(f"| {work} | {duration(seconds)} | {outcome} |", flush=True)
    if not peer("gstat"):
        print("\ngstat is not installed.")


if __name__ == "__main__":
    main("--quick" in sys.argv)
