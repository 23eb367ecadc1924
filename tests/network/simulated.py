"""Networks with a known covariance."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

# Sun and Wu (2022), table 1: the days missed before opening, and after closing.
PAPER_LATE = (854, 610, 610, 488, 366, 366, 366, 318, 244, *[0] * 16)
PAPER_EARLY = {4: 488, 24: 488}


def exponential(points, length=150.0):
    return 0.95 * np.exp(-cdist(points, points) / length) + 0.05 * np.eye(len(points))


def hill(points):
    """A smooth hidden coordinate, in km."""
    return 120 * np.exp(-np.sum((points - 100) ** 2, axis=1) / (2 * 55**2))


def places(count, seed=0):
    return np.random.default_rng([seed, 1]).uniform(0, 200, (count, 2))


def as_dataset(values, points, times=None):
    """Values shaped (times, stations)."""
    coords = {
        "time": pd.date_range("2001-01-01", periods=len(values)) if times is None else times,
        "station": [f"s{i}" for i in range(len(points))],
        "x": ("station", points[:, 0], {"units": "km"}),
        "y": ("station", points[:, 1], {"units": "km"}),
    }
    return xr.Dataset({"ozone": (("time", "station"), values, {"units": "ppb"})}, coords)


def field(points, covariance, count, seed=0):
    noise = np.random.default_rng([seed, 2]).standard_normal((count, len(points)))
    return as_dataset(50 + noise @ np.linalg.cholesky(covariance).T, points)


def paper_network(seed=0):
    """25 stations of 4 classes over 13 summers: the gappy data, the complete values and their covariance."""
    random, points = np.random.default_rng(seed), places(25, seed)
    deviations = random.uniform(8, 12, 25)
    covariance = exponential(np.column_stack([points, hill(points)])) * np.outer(deviations, deviations)
    times = pd.DatetimeIndex(
        np.concatenate([pd.date_range(f"{y}-06-01", periods=122) for y in range(1995, 2008)])
    )
    root, classes = np.linalg.cholesky(covariance).T, np.arange(25) % 4
    years = random.normal(0, 4, (13, 1)) + 0.2 * random.standard_normal((13, 25)) @ root
    cycle = 6 * np.sin(2 * np.pi * times.day_of_year.values / 365)[:, None]
    truth = 50 + 3 * classes + cycle + years.repeat(122, axis=0) + random.standard_normal((1586, 25)) @ root
    values = np.where(random.random(truth.shape) < 0.006, np.nan, truth)
    for station, late in enumerate(PAPER_LATE):
        values[:late, station] = np.nan
        values[1586 - PAPER_EARLY.get(station, 0) :, station] = np.nan
    return as_dataset(values, points, times).assign_coords(kind=("station", classes)), truth, covariance
