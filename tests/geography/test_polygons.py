"""Means over polygons against block kriging, simulation and integrals that are known."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xvariography as xv

MODEL = xv.Sum({"space": xv.Exponential(1, 15)})
RING = shapely.Point(50, 50).buffer(35).difference(shapely.box(45, 40, 99, 60))
ISLANDS = shapely.MultiPolygon([shapely.box(5, 5, 15, 12), shapely.box(80, 85, 90, 95)])


def stations(count=150, steps=0, model=MODEL):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, count))
    places = {"x": ("site", x), "y": ("site", y)} | (
        {"time": pd.date_range("2020", periods=steps)} if steps else {}
    )
    return xv.simulate(places, "v", model=model, conditional=False)[0].drop_vars("realization").drop_attrs()


@pytest.mark.slow
def test_mean_and_error_are_those_of_conditional_simulation():
    data, regions = stations(), gpd.GeoDataFrame({"name": ["ring", "islands"]}, geometry=[RING, ISLANDS])
    means = xv.krige(data, to=regions, model=MODEL)
    assert means.name.values.tolist() == ["ring", "islands"]
    for number, step in enumerate((2.0, 1.0)):
        x, y = np.mgrid[step / 2 : 100 : step, step / 2 : 100 : step].reshape(2, -1)
        inside = shapely.contains_xy(regions.geometry[number], x, y)
        to = {"x": ("p", x[inside]), "y": ("p", y[inside])}
        drawn = xv.simulate(data, to=to, model=MODEL, realizations=300, neighbors="all").mean("p").values
        assert means.v.values[number] == pytest.approx(drawn.mean(), abs=0.25 * drawn.std())
        assert means.v_standard_error.values[number] == pytest.approx(drawn.std(), rel=0.12)


def test_a_large_polygon_uses_all_the_stations_that_matter():
    data = stations(300)
    moving, whole = (xv.krige(data, to=RING, model=MODEL, neighbors=count) for count in (20, "all"))
    assert moving.v_standard_error.item() == pytest.approx(whole.v_standard_error.item(), rel=0.01)
    assert moving.v.item() == pytest.approx(whole.v.item(), abs=0.2 * whole.v_standard_error.item())


def test_a_square_is_a_block_at_every_time_and_in_any_chunks():
    model = xv.ProductSum(
        {"space": xv.Matern(1, 20, nu=1.5), "time": xv.Exponential(1, 2)}, k=0.5, nugget=0.2
    )
    data = stations(25, 5, model)
    data = data.where(np.random.default_rng(1).random(data.shape) > 0.2)
    squares = gpd.GeoSeries(
        [shapely.box(20, 30, 40, 50), shapely.box(60, 30, 80, 50)], pd.Index(["a", "b"], name="basin")
    )
    block = xv.krige(data, to={"x": [30, 70], "y": [40]}, block=20, model=model, neighbors="all").isel(y=0)
    means = xv.krige(data, to=squares, model=model)
    assert means.v.dims == ("time", "basin")
    np.testing.assert_allclose(means.v, block.v, atol=0.03)
    np.testing.assert_allclose(means.v_standard_error, block.v_standard_error, rtol=0.01)
    xr.testing.assert_allclose(
        xv.krige(data.chunk(time=2), to=squares, model=model, chunks=1).compute(), means
    )


def test_a_drift_is_averaged_over_the_polygon():
    data = stations(60)
    data = (data.x**2 + 0 * data).rename("v")
    mean = xv.krige(data, to=shapely.box(0, 0, 90, 30), model=MODEL, drift=2)
    assert mean.v.item() == pytest.approx(90**2 / 3, rel=1e-3)


@pytest.mark.parametrize("crs", [4326, 3857])
def test_weights_are_areas_on_the_earth(crs):
    lat, lon = np.meshgrid(np.arange(0.0, 81, 10), np.arange(0.0, 41, 10))
    data = pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel(), "v": lat.ravel()})
    band = gpd.GeoSeries([shapely.box(10, 0, 30, 75)], crs=4326).to_crs(crs)
    mean = xv.krige(data, to=band, model=xv.Sum({"space": xv.Exponential(1, 3000)}), drift=["lat"])
    top = np.radians(75)
    assert mean.v.item() == pytest.approx(np.degrees(top + (np.cos(top) - 1) / np.sin(top)), rel=2e-3)


def test_only_the_water_of_a_polygon_counts_and_an_empty_one_is_masked():
    data, land = stations(), shapely.box(100.5, -200, 300, 300)
    regions = gpd.GeoSeries([shapely.box(80, 20, 120, 60), shapely.box(110, 20, 120, 60), None])
    means = xv.krige(data, to=regions, model=MODEL, barrier=land)
    wet = xv.krige(data, to=shapely.box(80, 20, 100.5, 60), model=MODEL)
    assert means.v[0] == pytest.approx(wet.v.item(), abs=0.03)
    assert means.v_flag.values.tolist() == [0, 5, 5]


def test_the_automatic_model_gives_means_of_skewed_values_that_can_be_written(tmp_path):
    data = np.exp(stations())
    means = xv.krige(data, to=gpd.GeoDataFrame({"name": ["ring"]}, geometry=[RING]))
    inside = data[shapely.contains_xy(RING, data.x.values, data.y.values)].values.mean()
    assert means.v.item() == pytest.approx(inside, rel=0.2)
    xv.write(means, tmp_path / "means.nc")
    assert xr.load_dataset(tmp_path / "means.nc").name.item() == "ring"


def test_polygons_say_where_to_fill():
    data = xr.DataArray(
        np.ones((5, 6)).cumsum(1), {"lat": np.arange(5.0), "lon": np.arange(356.0, 362)}, name="v"
    )
    data[1:4, 1:5] = np.nan
    where = gpd.GeoSeries([shapely.box(-3.5, 1.5, -1.5, 9)], crs=4326).to_crs(3857)
    filled = xv.interpolate_na(data, where=where, model=xv.Sum({"space": xv.Exponential(1, 300)}))
    assert np.argwhere((filled.v.notnull() & data.isnull()).values).tolist() == [
        [2, 1],
        [2, 2],
        [3, 1],
        [3, 2],
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: xv.krige(d, to=[RING, shapely.Point(1, 1)], model=MODEL), "row 1 is a Point"),
        (lambda d: xv.krige(d, to=RING, model=MODEL, block=5), "blocks already"),
        (
            lambda d: xv.suggest_sites(d, candidates=RING, model=MODEL),
            "Only krige and simulate take polygons",
        ),
        (lambda d: xv.variogram(gpd.GeoDataFrame({"v": [1, 2]}, geometry=[RING, ISLANDS])), "must be points"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xv.XVariographyError, match=message):
        call(stations(20))
