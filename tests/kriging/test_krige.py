"""The labelled edge: targets, results, records and errors."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.kriging import dense
from tests.kriging.dense import PLANE, SPACE_TIME
from xvariography.engine.core.method import Flag

TO = {"x": [20.0, 60.0], "y": [30.0]}


def test_the_file_records_a_model_that_gives_the_same_result(tmp_path):
    data = dense.stations(12, 8)
    result = data.stvario.krige(to=TO, model=SPACE_TIME, neighbors=20, radius={"time": 3})
    result.to_netcdf(tmp_path / "out.nc")
    settings = json.loads(xr.load_dataset(tmp_path / "out.nc").xvariography_settings)
    assert settings == {"neighbors": 20, "search": "informative", "radius": {"time": 3}}
    xr.testing.assert_equal(
        result, xv.krige(data, to=TO, model=xv.load_model(tmp_path / "out.nc"), **settings)
    )


def test_a_kriged_file_of_version_1_opens_whole():
    path = Path(__file__).with_name("kriged_v1.nc")
    stored = xr.load_dataset(path)
    assert stored.xvariography_format_version == 1
    again = xv.krige(dense.stations(6, 4), to=TO, model=xv.load_model(path), neighbors="all")
    xr.testing.assert_allclose(stored, again)
    assert again.v_flag.flag_meanings.startswith(stored.v_flag.flag_meanings)


def test_a_kriged_file_of_version_2_opens_whole():
    path = Path(__file__).with_name("kriged_v2.nc")
    stored = xv.open_data(path).load()
    assert stored.xvariography_format_version == 2
    assert {"ozone_quantile", "ozone_exceedance", "ozone_lower"} <= set(stored)
    ozone = xv.load_sample("ozone_midwest_1987").ozone.isel(time=slice(5))
    to = {"lat": stored.lat.values, "lon": stored.lon.values}
    again = xv.krige(ozone, to=to, model=xv.load_model(path), **json.loads(stored.xvariography_settings))
    xr.testing.assert_allclose(stored, again)


def test_a_kriged_file_and_a_model_of_version_3_open_whole():
    stored = xv.open_data(Path(__file__).with_name("kriged_v3.nc")).load()
    assert stored.xvariography_format_version == 3
    model = xv.load_model(Path(__file__).parents[1] / "models" / "model_v3.json")
    assert model == xv.load_model(stored)
    data = xv.load_sample("pm10_germany_2005").pm10.isel(time=slice(36, 48)).drop_vars(["x", "y"])
    to = {"lat": stored.lat.values, "lon": stored.lon.values}
    xr.testing.assert_allclose(stored, xv.krige(data, to=to, model=model, mean=20))


def test_a_file_of_polygons_of_version_3_opens_whole():
    stored = xv.open_data(Path(__file__).with_name("polygons_v3.nc")).load()
    assert stored.pm10.cell_methods == "area: mean time: mean" and stored.pm10.notnull().all()
    assert stored.basin_node_count.values.tolist() == [5, 5]
    assert (stored.basin_node_x.min(), stored.basin_node_x.max()) == (8, 13)
    assert np.diff(stored.time_bounds.values[0]) == np.timedelta64(7, "D")


def test_filling_leaves_valid_values_untouched_and_honours_where():
    data = dense.cube((4, 8, 9)).astype(np.float32)
    where = data.x < 20
    result = data.stvario.interpolate_na(model=SPACE_TIME, where=where)
    assert result.v.dims == data.dims and result.v.dtype == np.float32
    xr.testing.assert_equal(result.v.where(data.notnull()), data)
    xr.testing.assert_equal(result.v.notnull(), data.notnull() | where)
    expected = xr.where(data.notnull(), Flag.OBSERVED, xr.where(where, Flag.KRIGED, Flag.MASKED))
    np.testing.assert_array_equal(result.v_flag, expected)
    np.testing.assert_array_equal(result.v_standard_error == 0, data.notnull())
    kriged = xv.krige(data, to=data, model=SPACE_TIME)
    np.testing.assert_array_equal(result.v.where(where), kriged.v.where(where))


def test_filling_data_without_gaps_returns_them():
    data = dense.cube((3, 4, 4), missing=0)
    np.testing.assert_array_equal(xv.interpolate_na(data, model=SPACE_TIME).v, data)


def test_a_model_without_time_kriges_each_step_and_the_target_may_choose_steps():
    data = dense.stations(12, 5)
    result = xv.krige(data, to=TO | {"time": [3.0, 1.0]}, model=PLANE)
    for time in (3.0, 1.0):
        np.testing.assert_allclose(
            result.v.sel(time=time), xv.krige(data.sel(time=time), to=TO, model=PLANE).v
        )
    with pytest.raises(xv.XVariographyError, match="'time' values that the source lacks"):
        xv.krige(data, to=TO | {"time": [0.5]}, model=PLANE)


def test_a_single_step_can_be_carried_to_other_times_by_a_model_with_time():
    result = xv.krige(
        dense.stations(12, 5).isel(time=[2]), to=TO | {"time": [2.0, 3.0, 9.0]}, model=SPACE_TIME
    )
    assert (result.v_standard_error.diff("time") > 0).all()


def test_times_that_a_single_step_cannot_reach_are_refused():
    with pytest.raises(xv.XVariographyError, match="'time' values that the source lacks"):
        xv.krige(dense.stations(12, 5).isel(time=[2]), to=TO | {"time": [2.0, 3.0]}, model=PLANE)


def test_a_target_without_a_height_is_refused_by_a_model_that_needs_one():
    data = dense.points(20).assign_coords(altitude=("point", np.arange(20.0)))
    model = xv.Product({"space": xv.Exponential(1, 30), "height": xv.Exponential(1, 10)})
    with pytest.raises(
        xv.XVariographyError, match=r"needs .?altitude.? \(axis 'height'\), but the target has only"
    ):
        xv.krige(data, to=TO, model=model)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"neighbors": 0}, "neighbors must be a positive whole number or 'all'"),
        ({"neighbors": 2.5}, "neighbors must be"),
        ({"neighbors": 5, "min_neighbors": 6}, "exceeds"),
        ({"search": "best"}, "search must be"),
        ({"mean": 1.0, "drift": 1}, "Give one"),
        ({"model": "model.json"}, "load_model"),
        ({"model": xv.Sum({"depth": xv.Linear(1, 1)})}, "needs the axis 'depth'"),
        ({"radius": {"height": 3}}, "radius names 'height'"),
        ({"radius": -1}, "must not be negative"),
        ({"error": -0.1}, "error is missing or negative at 20 valid values"),
        ({"error": [0.1]}, "error must be a number"),
        ({"drift": "slope"}, "no variable 'slope'"),
        ({"drift": 7}, "degree up to 3"),
        ({"block": True}, "needs CF bounds"),
        ({"block": {"z": 1}}, "block names 'z'"),
        ({"chunks": {"time": 3}}, "chunks names 'time'"),
    ],
)
def test_bad_options_are_named(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.krige(dense.points(20), to=TO, **{"model": PLANE} | keywords)


def test_a_misspelt_keyword_lists_the_right_ones():
    with pytest.raises(TypeError, match=r"'neighbours'.*neighbors"):
        xv.krige(dense.points(20), to=TO, neighbours=5)


def test_a_drift_that_is_missing_at_an_observation_is_refused_also_when_lazy():
    data = dense.points(20).assign_coords(w=("point", [np.nan, *range(19)]))
    to = xr.Dataset({"w": 1.0}, TO)
    for source in (data, data.chunk(5)):
        with pytest.raises(xv.XVariographyError, match="drift is missing at 1 valid"):
            xv.krige(source, to=to, model=PLANE, drift="w").compute()


def test_a_model_of_other_units_is_refused():
    kelvin = dense.points(60).assign_attrs(units="K")
    with pytest.raises(xv.XVariographyError, match="fitted to values in 'K'"):
        xv.krige(kelvin.assign_attrs(units="ppb"), to=TO, model=xv.fit(kelvin))


def test_a_fitted_model_whose_intervals_miss_the_data_draws_a_warning():
    data = dense.points(400)
    model = xv.fit(data)
    with warnings.catch_warnings(action="error", category=xv.XVariographyWarning):
        xv.krige(data, to=TO, model=model)
    with pytest.warns(xv.XVariographyWarning, match="standard errors are too small"):
        xv.krige(5 * data, to=TO, model=model)
