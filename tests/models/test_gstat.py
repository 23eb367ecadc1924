"""The four reference models, kriged by a dense solve, against gstat's krigeST."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.models.reference import PLANE, TIME, matrix
from xvariography import Exponential, Metric, Nugget, Product, ProductSum, Spherical, Sum

MODELS = {
    "product_sum": ProductSum(
        {"space": Nugget(17.16) + Exponential(114.4, 500), "time": Nugget(6.94) + Spherical(124.92, 5.5)},
        sill=141.06,
    ),
    "product": Product({"space": Nugget(0.14) + Exponential(0.86, 550), "time": Spherical(1, 5.6)}, sill=124),
    "metric": Metric(Nugget(17) + Exponential(120, 400), scales={"space": 1, "time": 180}),
    "sum_metric": Sum({"space": Spherical(16, 67), "time": Exponential(9, 0.9)})
    + Metric(Nugget(7) + Spherical(90, 1000), scales={"space": 1, "time": 185}),
}


@pytest.mark.parametrize("family", MODELS)
def test_dense_kriging_equals_gstat(sample, family):
    expected = pd.read_csv(
        Path(__file__).parents[1] / "reference/pm10_kriging_gstat.csv", parse_dates=["time"]
    )
    data = sample("pm10_germany_2005").isel(time=slice(10)).to_dataframe().reset_index().dropna(subset="pm10")
    points, n = pd.concat([data, expected]), len(data)
    days = (points.time - data.time.min()) / pd.Timedelta("1D")
    covariance = matrix(MODELS[family], (PLANE, TIME), {"space": [points.x, points.y], "time": [days]})
    system = np.pad(covariance[:n, :n], (0, 1), constant_values=1)
    system[-1, -1] = 0
    sides = np.vstack([covariance[:n, n:], np.ones(len(expected))])
    weights = np.linalg.solve(system, sides)
    variance = MODELS[family].sill - np.sum(weights * sides, axis=0)
    np.testing.assert_allclose(data.pm10.values @ weights[:n], expected[f"{family}_estimate"], 0, 1e-7)
    np.testing.assert_allclose(variance, expected[f"{family}_variance"], 0, 1e-7)
