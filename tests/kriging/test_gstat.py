from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xvariography as xv
from xvariography import Exponential, Nugget, Spherical

REFERENCE = Path(__file__).parents[1] / "reference"
MODELS = {
    "product_sum": xv.ProductSum(
        {"space": Nugget(17.16) + Exponential(114.4, 500), "time": Nugget(6.94) + Spherical(124.92, 5.5)},
        sill=141.06,
    ),
    "product": xv.Product(
        {"space": Nugget(0.14) + Exponential(0.86, 550), "time": Spherical(1, 5.6)}, sill=124
    ),
    "metric": xv.Metric(Nugget(17) + Exponential(120, 400), scales={"space": 1, "time": 180}),
    "sum_metric": xv.Sum({"space": Spherical(16, 67), "time": Exponential(9, 0.9)})
    + xv.Metric(Nugget(7) + Spherical(90, 1000), scales={"space": 1, "time": 185}),
}
VARIANTS = {
    "ordinary": {},
    "nearest": {"neighbors": 15},
    "radius": {"radius": 16, "min_neighbors": 5},
    "simple": {"mean": 4},
    "linear": {"drift": 1},
    "quadratic": {"drift": "quadratic", "neighbors": 30, "search": "nearest"},
    "external": {"drift": "w", "neighbors": 20, "search": "nearest"},
    "block": {"block": {"x": 8, "y": 6}},
    "error": {"error": "e"},
    "filtered": {"filter_nugget": True},
    "trend": {"drift": "w", "trend": True},
}


def table(name, **keywords):
    return pd.read_csv(REFERENCE / name, **keywords).to_xarray().drop_vars("index")


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 680])  # 680 is every valid value, in a moving neighbourhood
@pytest.mark.parametrize("family", MODELS)
def test_space_time_kriging_matches_gstat(sample, family, neighbors):
    expected = table("pm10_kriging_gstat.csv", parse_dates=["time"])
    if neighbors != "all":
        expected = expected.isel(index=slice(None, None, 4))
    data = sample("pm10_germany_2005").isel(time=slice(10))
    assert data.pm10.count() <= 680 < data.pm10.size
    axes = {"space": ("x", "y"), "time": "time"}
    result = xv.krige(
        data, "pm10", to=expected[["x", "y", "time"]], model=MODELS[family], axes=axes, neighbors=neighbors
    )
    np.testing.assert_allclose(result.pm10, expected[f"{family}_estimate"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(
        result.pm10_standard_error**2, expected[f"{family}_variance"], rtol=0, atol=1e-7
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_match_gstat(variant):
    expected, model = table("variants_gstat.csv"), xv.Sum({"space": Nugget(0.2) + Exponential(1.5, 30)})
    keywords = {"neighbors": "all"} | VARIANTS[variant]
    result = xv.krige(table("variants_data.csv"), "v", to=expected[["x", "y", "w"]], model=model, **keywords)
    tolerance = 1e-6 if variant == "block" else 1e-9  # gstat holds its quadrature in single precision
    np.testing.assert_allclose(result.v, expected[f"{variant}_estimate"], rtol=0, atol=tolerance)
    np.testing.assert_allclose(
        result.v_standard_error**2, expected[f"{variant}_variance"], rtol=0, atol=tolerance
    )
