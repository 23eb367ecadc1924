"""Means over catchments and periods, against dense solves and against realisations on a grid."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

import xvariography as xv
from tests.plan.world import World

WORLD = World(days=8, count=30)
BASINS = gpd.GeoDataFrame(
    {"name": ["square", "wedge"]},
    geometry=[shapely.box(8, 8, 26, 26), shapely.Polygon([(2, 20), (30, 34), (2, 34)])],
)
GRID = {"x": np.arange(1.0, 32, 2), "y": np.arange(7.0, 36, 2)}
MODEL = xv.Product({"space": xv.Exponential(1, 15), "time": xv.Exponential(1, 3)})
RAIN = WORLD.stations.assign(v=(WORLD.stations.v - 14).clip(0).assign_attrs(units="mm"))
CASES = {
    "log scale": (WORLD.stations, {}),
    "rain": (RAIN, {}),
    "secondary": (WORLD.stations, {"secondary": "other"}),
    "detrend": (WORLD.stations, {"detrend": 0}),
}


@cache
def model_of(case):
    data, keywords = CASES[case]
    return xv.fit(data, "v", method="predictive", **keywords)


def rms(values):
    return np.sqrt((values**2).mean(set(values.dims) - {"polygon"})).values


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_realisations_of_totals_agree_with_kriging(case):
    data, keywords = CASES[case]
    keywords = keywords | {"model": model_of(case)}
    fields = xv.simulate(data, "v", to=GRID, realizations=120, **keywords)
    daily = xv.upscale(fields, where=BASINS).regional_mean
    for days in (1, 4):
        drawn = daily.coarsen(time=days).mean()
        to = {"polygon": BASINS, "time": drawn.time.values}
        kriged = xv.krige(data, "v", to=to, block={"time": f"{days}d"}, **keywords)
        spread = rms(drawn.std("realization"))
        assert np.all(rms(kriged.v - drawn.mean("realization")) < 0.35 * spread)
        np.testing.assert_allclose(rms(kriged.v_standard_error), spread, rtol=0.2)


@pytest.mark.slow
def test_realisations_of_polygons_have_the_distribution_that_krige_gives():
    keywords = {"to": BASINS, "model": model_of("log scale")}
    drawn, kriged = (
        xv.simulate(WORLD.stations.v, realizations=200, **keywords),
        xv.krige(WORLD.stations.v, **keywords),
    )
    assert drawn.name.startswith("v") and drawn["name"].values.tolist() == ["square", "wedge"]
    assert np.all(rms(kriged.v - drawn.mean("realization")) < 0.2 * rms(kriged.v_standard_error))
    np.testing.assert_allclose(rms(drawn.std("realization")), rms(kriged.v_standard_error), rtol=0.12)


def dense_mean(data, nodes):
    """Ordinary kriging of the mean over points (x, y, day), with the covariance of MODEL."""

    def covariance(a, b):
        return np.exp(-cdist(a[:, :2], b[:, :2]) / 15 - cdist(a[:, 2:], b[:, 2:]) / 3)

    table = data.assign_coords(time=np.arange(data.time.size)).to_dataframe().dropna().reset_index()
    points, ones = table[["x", "y", "time"]].to_numpy(), np.ones((len(table), 1))
    system = np.block([[covariance(points, points), ones], [ones.T, np.zeros((1, 1))]])
    right = np.append(covariance(points, nodes).mean(axis=1), 1)
    weights = np.linalg.solve(system, right)
    return weights[:-1] @ table.v.to_numpy(), np.sqrt(covariance(nodes, nodes).mean() - weights @ right)


@pytest.mark.slow
@pytest.mark.parametrize(("neighbors", "tolerance"), [("all", 0.02), (40, 0.1)])
def test_a_calendar_week_is_the_mean_of_its_days(neighbors, tolerance):
    data = World(days=14, count=15).stations.v
    to = {"basin": BASINS.iloc[:1], "time": pd.period_range("2020-01-06", periods=1, freq="W")}
    result = xv.krige(data, to=to, model=MODEL, block=True, neighbors=neighbors)
    side = np.arange(8.5, 26)
    mean, error = dense_mean(data, np.stack(np.meshgrid(side, side, range(5, 12)), axis=-1).reshape(-1, 3))
    assert result.v.dims == ("time", "basin") and result.v.cell_methods == "area: mean time: mean"
    assert result.v.item() == pytest.approx(mean, rel=tolerance / 5)
    assert result.v_standard_error.item() == pytest.approx(error, rel=tolerance)


@pytest.mark.slow
def test_periods_of_uneven_steps_are_the_same_together_and_alone():
    months = pd.date_range("2021-01", periods=12, freq="MS")
    data = World(days=12, count=15).readings.v.isel(WORLD.sites["station"]).assign_coords(time=months)
    model = MODEL._scaled(0.01) + xv.Sum({"time": xv.Gaussian(5, 100)})
    quarters = pd.period_range("2021-01", periods=4, freq="Q")
    together, *alone = (
        xv.krige(data, to={"basin": BASINS.iloc[:1], "time": times}, model=model, block=True, neighbors=4)
        for times in [quarters, *(quarters[[n]] for n in range(4))]
    )
    expected = np.concatenate([each.v_standard_error for each in alone])
    np.testing.assert_allclose(together.v_standard_error, expected, rtol=1e-6)


def test_blocks_on_a_scale_are_the_same_in_any_chunks():
    keywords = {
        "to": {"x": [9.0, 27], "y": [9.0, 27]},
        "block": {"space": 10},
        "model": model_of("log scale"),
    }
    whole = xv.krige(WORLD.stations.v, **keywords)
    lazy = xv.krige(WORLD.stations.v.chunk(time=3), chunks={"x": 1, "time": 5}, **keywords)
    assert lazy.v.chunks
    xr.testing.assert_allclose(lazy.compute(), whole)


def test_upscaling_weights_cells_by_the_share_that_a_polygon_covers():
    coords = {"y": [0.5, 1.5], "x": [0.5, 1.5, 2.5]}
    fields = xr.DataArray(np.arange(12.0).reshape(2, 2, 3), coords, ("realization", "y", "x"))
    polygons = gpd.GeoSeries([shapely.box(0, 0, 1.5, 1), shapely.box(2, 0, 5, 2)])
    with pytest.warns(xv.XVariographyWarning, match="1 polygons lie partly"):
        means = xv.upscale(fields, where=polygons).regional_mean
    np.testing.assert_allclose(means, [[1 / 3, 3.5], [6 + 1 / 3, 9.5]])


@pytest.mark.parametrize(
    ("to", "message"),
    [
        ({"basin": BASINS, "x": [1.0], "y": [2.0]}, "would place anew"),
        (
            pd.DataFrame({"shape": list(BASINS.geometry)}).to_xarray().assign_coords(time=WORLD.times),
            "holds shapes",
        ),
    ],
)
def test_shapes_are_never_ignored(to, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.krige(WORLD.stations.v, to=to, model=MODEL)
