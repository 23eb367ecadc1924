"""Which time is meant: of forecasts, of WRF, and among the columns of a table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from xvariography.io.read.source import read_source
from xvariography.io.read.target import match_space, read_target

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
MODEL = xv.Product({"space": xv.Exponential(1, 300), "time": xv.Exponential(1, 2)})
START = np.datetime64("2024-03-01", "ns")
HOUR = np.timedelta64(1, "h")


def forecast(runs=(0, 12)):
    """A field that is the hour at which it holds."""
    hours = np.add.outer(runs, [3, 6, 9])
    coords = {
        "time": ("time", START + np.array(runs) * HOUR, {"standard_name": "forecast_reference_time"}),
        "step": np.array([3, 6, 9]) * HOUR,
        "valid_time": (("time", "step"), START + hours * HOUR),
        "lat": [50.0, 51.0],
        "lon": [4.0, 5.0],
    }
    return xr.DataArray(
        hours[..., None, None] + np.zeros((2, 2)), coords, ("time", "step", "lat", "lon"), "v"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["valid_time", "date", "time"])
@pytest.mark.parametrize(
    "data", [forecast(), forecast().drop_vars("valid_time"), forecast([12]), forecast().isel(step=1)]
)
def test_a_targets_time_is_when_the_forecast_holds(data, name):
    site = pd.DataFrame({"lat": [50.0], "lon": [4.0], name: [START + 18 * HOUR]})
    assert xv.krige(data, to=site, model=MODEL).v.item() == pytest.approx(18)


def test_a_forecast_keeps_its_runs_and_steps_if_the_target_has_no_time():
    assert xv.krige(forecast(), to={"lat": [50.0], "lon": [4.0]}, model=MODEL).v.size == 6


def test_valid_times_are_not_matched_to_an_axis_of_starts():
    source = read_source(forecast())
    with pytest.raises(xv.XVariographyError, match="'time': 'valid_time'"):
        read_target({"lat": [50.0], "lon": [4.0], "valid_time": [START]}, source)
    starts = {"lat": [50.0], "lon": [4.0], "time": [START]}
    with pytest.warns(xv.XVariographyWarning, match="start of the forecast's runs"):
        read_target(starts, match_space(source, starts))


def test_a_forecast_as_the_target_is_estimated_at_its_valid_times():
    observed = (
        forecast().isel(step=0, drop=True).drop_vars("time").assign_coords(time=START + np.arange(2) * HOUR)
    )
    target = read_target(forecast().to_dataset(), read_source(observed))
    assert target.names["time"] == "valid_time"


def wrf(speed=0.0, suffix=""):
    step, row, column = np.mgrid[:3, :4, :4]
    dims = ("Time", "south_north", "west_east")
    column = column + (row + speed * step) / 8  # a grid that is turned, and whose cells land on one another
    return xr.Dataset(
        {
            "T2": (dims, 300.0 + step),
            "Times": ("Time", np.array([f"2010-06-01_0{hour}:00:00" for hour in (0, 3, 6)], "S19")),
            f"XLAT{suffix}": (dims, 30 + row + speed * step, {"units": "degrees latitude"}),
            f"XLONG{suffix}": (dims, column - 90.0, {"units": "degrees longitude"}),
        }
    )


@pytest.mark.parametrize("data", [wrf(), wrf(speed=1), wrf(suffix="_M")], ids=["fixed", "moving", "met_em"])
def test_wrf_gives_a_map_for_each_of_its_times(data):
    result = xv.krige(data, "T2", to={"lat": [32.0], "lon": [-88.75]}, model=MODEL)
    np.testing.assert_allclose(result.T2.values.ravel(), [300, 301, 302])
    assert result.Times.values[1] == np.datetime64("2010-06-01T03")


def test_the_files_of_a_moving_nest_combine(tmp_path):
    for step in range(3):
        wrf(speed=1).isel(Time=[step]).to_netcdf(tmp_path / f"wrfout_{2 - step}")
    assert xv.open_data(tmp_path / "wrfout_*").T2.values[:, 0, 0].tolist() == [300, 301, 302]


def test_a_terrain_file_of_wrf_has_no_time():
    terrain = wrf(suffix="_M").isel(Time=[0]).assign(Times=("Time", [b"0000-00-00_00:00:00"]))
    terrain["XLAT_U"] = (("Time", "south_north", "west_east_stag"), np.arange(20.0).reshape(1, 4, 5))
    target = read_target(terrain.rename(Time="file"), read_source(wrf(), "T2"))
    assert (target.inherited, target.names["XLAT"]) == (("Time",), "XLAT_M")


def test_merged_times_are_named():
    with pytest.warns(xv.XVariographyWarning, match="They differ in Times"):
        source = read_source(wrf(speed=1), "T2", {"space": ("XLAT", "XLONG")})
    with pytest.warns(xv.XVariographyWarning, match="pooled into one map"):
        read_target({"lat": [32.0], "lon": [-89.0]}, source)


def test_each_date_is_paired_with_its_own_time_and_utc_is_preferred():
    table = pd.DataFrame({"x": [0, 1], "v": [1, 2], "Date Local": "2021-07-01", "Date GMT": "2021-07-02"})
    source = read_source(
        table.assign(**{"Time GMT": ["02:00", "03:00"], "Time Local": ["20:00", "21:00"]}), "v"
    )
    assert source.layout.axes[1].coordinates == ("Date GMT",)
    assert source.dataset["Date GMT"].values[1] == np.datetime64("2021-07-02T03")
    assert source.dataset["Date Local"].values[1] == np.datetime64("2021-07-01T21")


def test_a_column_t_is_time_only_if_it_behaves_as_one():
    sites = pd.DataFrame({"lat": [40, 41, 42, 43], "lon": [5, 7, 6, 8], "v": 1.0})
    assert len(read_source(sites.assign(T=[12, 9, 12, 7]), "v").layout.axes) == 1
    with pytest.warns(xv.XVariographyWarning, match="'t' is taken as a measurement"):
        assert len(read_source(sites.assign(t=[12.1, 9.4, 12.3, 7.0]), "v").layout.axes) == 1
    series = pd.concat([sites.assign(T=2), sites.assign(T=1)])
    assert read_source(series, "v").layout.axes[1].coordinates == ("T",)


def test_one_day_as_a_table_is_kriged_as_its_array():
    day = forecast().isel(time=[0], step=0, drop=True).drop_vars("valid_time") + np.eye(2)
    day.time.attrs.clear()
    grid = {"lat": [50.2, 50.7], "lon": [4.4]}
    from_table = xv.krige(day.to_dataframe().reset_index(), to=grid, model=MODEL)
    xr.testing.assert_allclose(from_table.v, xv.krige(day, to=grid, model=MODEL).v.isel(time=0))
