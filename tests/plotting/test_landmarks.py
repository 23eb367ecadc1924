import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv


def field(lat, lon):
    return xr.DataArray(np.eye(2), {"lat": lat, "lon": lon}, name="v")


def land_of(figure):
    return [patch for patch in figure.axes[0].patches if patch.get_gid() == "land"]


@pytest.mark.parametrize("turn", [0, 360])
def test_land_lies_where_it_should(turn):
    (land,) = land_of(xv.plot(field([20.0, 50], [turn - 100.0, turn - 10])))
    kansas, azores_high = (turn - 98, 38), (turn - 40, 30)
    assert land.get_path().contains_points([kansas, azores_high]).tolist() == [True, False]


def test_no_land_on_a_small_map_or_a_projected_one():
    assert not land_of(xv.plot(field([50.0, 50.5], [0.0, 0.5])))
    assert not land_of(xv.plot(field([20.0, 50], [0.0, 50]).rename(lat="y", lon="x")))


def test_stations_under_other_names_and_across_the_seam():
    stations = pd.DataFrame({"Latitude": [30, 30, 80], "Longitude": [-20, -20, -15]})
    plain, marked = (
        xv.plot(field([20.0, 40], [170.0, 350]), stations=given).axes[0] for given in (None, stations)
    )
    assert marked.collections[-1].get_offsets().tolist() == [[340, 30], [345, 80]]
    assert marked.get_ylim() == plain.get_ylim()
    with pytest.raises(xv.XVariographyError, match="'lat', which stations lacks"):
        xv.plot(field([20.0, 40], [170.0, 350]), stations=stations[["Longitude"]])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["array", "dataset", "table", "lazy"])
@pytest.mark.parametrize(
    ("time", "expected"), [("2020-01-01", [1]), ("2020-01-02", [1, 2]), ("2020-01-05", [1, 2, 3])]
)
def test_only_stations_with_a_value_are_marked(form, time, expected):
    values = [[5, np.nan, -999, np.nan], [5, 6, np.nan, np.nan], [np.nan, 6, 7, np.nan]]
    places = {"lat": ("site", [1.0, 2, 3, 4]), "lon": ("site", [1.0, 2, 3, 4])}
    array = xr.DataArray(values, places | {"time": pd.date_range("2020", periods=3)}, ("time", "site"), "v")
    array.attrs["missing_value"] = -999
    stations = {
        "array": array.rename("other"),
        "dataset": array.to_dataset().assign(w=array.fillna(0)),
        "table": array.where(array > 0).to_dataframe().reset_index().rename(columns={"time": "date"}),
        "lazy": array.chunk(time=1),
    }[form]
    day = field([0.0, 5], [0.0, 5]).expand_dims(time=pd.to_datetime([time]))
    assert xv.plot(day, stations=stations).axes[0].collections[-1].get_offsets()[:, 0].tolist() == expected


def test_stations_in_another_calendar_and_at_other_altitudes_are_marked():
    places = {name: ("site", [1.0, 2, 3, 4]) for name in ("lat", "lon")} | {
        "altitude": ("site", [0, 0, 9, 9])
    }
    days = xr.date_range("2020", periods=2, calendar="360_day", use_cftime=True)
    stations = xr.DataArray([[1, 1, 1, np.nan], [1, 1, 1, 1]], places | {"time": days}, ("time", "site"), "v")
    day = field([0.0, 5], [0.0, 5]).assign_coords(time=pd.Timestamp("2020"), altitude=0)
    assert xv.plot(day, stations=stations).axes[0].collections[-1].get_offsets()[:, 0].tolist() == [1, 2, 3]
