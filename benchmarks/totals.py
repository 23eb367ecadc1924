"""Whether the defaults keep totals, and make no trend of a change in the network. The truth is simulated.

Run ``python -m benchmarks.totals [--quick]``.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xvariography as xv

_CELLS = np.reshape(np.meshgrid(*[np.linspace(4, 96, 12)] * 2), (2, -1)).T


def _drawn(sites: np.ndarray, length: float, times: int, generator: np.random.Generator) -> np.ndarray:
    """An exponential field (sites and then cells, times) with unit variance."""
    points = np.vstack([sites, _CELLS])
    return np.linalg.cholesky(np.exp(-cdist(points, points) / length)) @ generator.normal(
        size=(len(points), times)
    )


def _mapped(sites: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values at the sites, kriged to (cells, times)."""
    coords = {
        "x": ("site", sites[:, 0]),
        "y": ("site", sites[:, 1]),
        "time": np.arange(values.shape[1] + 0.0),
    }
    data = xr.DataArray(values, coords, ("site", "time"), "v")
    data = data if values.shape[1] > 1 else data.isel(time=0, drop=True)
    field = xv.krige(data, to={"x": ("cell", _CELLS[:, 0]), "y": ("cell", _CELLS[:, 1])}).v
    return field.transpose("cell", ...).values.reshape(len(_CELLS), -1)


def showers(generator: np.random.Generator) -> float:
    """The error of a year's total from 25 gauges, as a share of the truth."""
    sites = generator.uniform(0, 100, (25, 2))
    rain = np.round(8 * np.maximum(_drawn(sites, 25, 365, generator) - 1, 0) ** 1.3, 1)
    return _mapped(sites, rain[:25]).mean() / rain[25:].mean() - 1


def lognormal(generator: np.random.Generator) -> float:
    """The same of one lognormal map from 150 samples."""
    sites = generator.uniform(0, 100, (150, 2))
    values = np.exp(_drawn(sites, 20, 1, generator))
    return _mapped(sites, values[:150]).mean() / values[150:].mean() - 1


def opening(generator: np.random.Generator) -> float:
    """The false step of the area mean when cold stations open, over the spread of the climate."""
    sites = generator.uniform(0, 100, (60, 2))
    climate = _drawn(sites, 25, 1, generator)
    values = climate + _drawn(sites, 60, 120, generator) / 3
    closed = (climate[:60] < np.median(climate[:60])) & (np.arange(120) < 60)
    errors = _mapped(sites, np.where(closed, np.nan, values[:60])) - values[60:]
    return errors[:, 60:].mean() - errors[:, :60].mean()


CASES: dict[str, tuple[Callable[[np.random.Generator], float], int]] = {
    "A year of showers at 25 gauges: total": (showers, 10),
    "A lognormal map from 150 samples: total": (lognormal, 60),
    "The colder half of 60 stations opens late: step": (opening, 8),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Case | Seeds | Mean error | Its standard error | Worst |\n|---|" + "---:|" * 4)
    for label, (case, seeds) in CASES.items():
        found = np.array(
            [case(np.random.default_rng(seed)) for seed in range(2 if "--quick" in sys.argv else seeds)]
        )
        doubt, worst = found.std(ddof=1) / np.sqrt(len(found)), found[np.argmax(np.abs(found))]
        print(f"| {label} | {len(found)} | {found.mean():+.1%} | {doubt:.1%} | {worst:+.1%} |", flush=True)
