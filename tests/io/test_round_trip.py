"""Whatever is read, the output reopens with the same positions and times."""

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from xvariography.io.read.source import read_source
from xvariography.io.read.target import own_target, read_target
from xvariography.io.write.output import field_dataset

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "ignore::cftime.CFWarning")
STEPS = np.arange(3)


def result_of(data, *arguments, to=None):
    source = read_source(data, *arguments)
    target = own_target(source) if to is None else read_target(to, source)
    values = np.ones(target.layout.shape)
    return field_dataset(source, target, values, values, attrs={})


@st.composite
def stored(draw, values, units):
    """A coordinate as a file may hold it: plain or packed, with or without valid limits."""
    attrs = {"units": units}
    if draw(st.booleans()):
        attrs |= {"scale_factor": 0.25, "add_offset": float(values[0])}
        values = ((values - values[0]) * 4).astype(np.int16)
    if draw(st.booleans()):
        attrs |= {"valid_min": values.min(), "valid_max": values.max(), "actual_range": values[[0, -1]]}
    return values, attrs


@st.composite
def files(draw):
    """A file's content, its longitudes in degrees east, and its dates."""
    calendar = draw(st.sampled_from(["standard", "proleptic_gregorian", "noleap", "360_day", "julian"]))
    year = draw(st.sampled_from([-20000, -500, 1, 850, 1582, 1950, 2500, 12000]))
    units = f"{draw(st.sampled_from(['days', 'hours']))} since {year}-01-01"
    numbers = draw(st.integers(0, 30000)) + 0.25 * STEPS
    times, described = draw(stored(numbers, units))
    west, lon = draw(st.booleans()), draw(st.integers(-170, 340)) + 0.5 * STEPS
    coords = {
        "time": ("time", times, described | {"calendar": calendar}),
        "lat": ("site", *draw(stored(40.0 + STEPS, "degrees_north"))),
        "lon": ("site", *draw(stored(lon, "degrees_west" if west else "degrees_east"))),
    }
    data = xr.Dataset({"v": (("time", "site"), np.ones((3, 3)))}, coords)
    return data, -lon if west else lon, cftime.num2date(numbers, units, calendar)


def labels(dates):
    dates = pd.DatetimeIndex(dates) if dates.dtype.kind == "M" else dates
    return [(d.year, d.month, d.day, d.hour, d.minute, d.second) for d in dates]


@pytest.mark.slow
@settings(max_examples=50)
@given(
    file=files(), opener=st.sampled_from([xv.open_data, lambda path: xr.open_dataset(path, decode_cf=False)])
)
def test_positions_and_times(tmp_path_factory, file, opener):
    (data, east, dates), folder = file, tmp_path_factory.mktemp("trip")
    data.to_netcdf(folder / "in.nc")
    with opener(folder / "in.nc") as opened:
        xv.write(result_of(opened), folder / "out.nc")
    by_xarray = xr.load_dataset(folder / "out.nc")
    assert labels(by_xarray.time.values) == labels(dates)
    with netCDF4.Dataset(folder / "out.nc") as out:
        time = out["time"]
        assert labels(cftime.num2date(time[:].filled(np.nan), time.units, time.calendar)) == labels(dates)
        sign = -1 if out["lon"].units == "degrees_west" else 1
        for lat, lon in ((out["lat"][:], out["lon"][:]), (by_xarray.lat.values, by_xarray.lon.values)):
            assert (lat.tolist(), (sign * lon).tolist()) == ([40, 41, 42], east.tolist())


@pytest.mark.parametrize("year", [-20000, -500, 0, 850, 12000])
def test_any_year_of_datetime64(tmp_path, year):
    times = (np.datetime64(year - 1970, "Y") + np.arange(2).astype("m8[D]")).astype("M8[s]")
    xv.write(result_of(xr.DataArray([1.0, 2.0], {"time": times})), tmp_path / "a.nc")
    assert [date[:3] for date in labels(xr.load_dataset(tmp_path / "a.nc").time.values)] == [
        (year, 1, 1),
        (year, 1, 2),
    ]


@pytest.mark.parametrize(
    ("methods", "kept"),
    [
        ("time: maximum", "time: maximum"),
        (
            "area: mean where sea time: mean (interval: 1 hr)",
            "area: mean where sea time: mean (interval: 1 hr)",
        ),
        ("lat: lon: mean", "latitude: lon: mean"),
        ("month: mean time: minimum within days", "time: minimum within days"),
    ],
)
def test_cell_methods(methods, kept):
    coords = {"lat": [0.0, 1.0], "lon": [0.0, 1.0], "time": np.datetime64("2000-01-01")}
    data = xr.DataArray(np.eye(2), coords, ("lat", "lon"), "v", {"cell_methods": methods})
    result = result_of(data, to={"latitude": [0.5], "lon": [0.5]})
    assert result.v.cell_methods == kept
    assert ("month: mean" in result.v.attrs.get("comment", "")) == ("month" in methods)


@pytest.mark.parametrize(
    ("heading", "name"), [("Air Temperature", "Air_Temperature"), ("% cover", "percent_cover")]
)
def test_headings_become_names(tmp_path, heading, name):
    table = pd.DataFrame({"x": [0.0, 1.0], heading: [1.0, 2.0], "Site Name": ["a", "b"]})
    xv.write(result_of(table, heading), tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc")
    assert (result[name].long_name, result.Site_Name.long_name) == (heading, "Site Name")
    assert result[name].ancillary_variables.split() == [f"{name}_standard_error"]
    assert "Site_Name" in result.coords
    xv.write(table, tmp_path / "table.nc")
    assert xr.load_dataset(tmp_path / "table.nc")[name].long_name == heading
    assert list(table) == ["x", heading, "Site Name"]


@pytest.mark.parametrize("year", [-500, 12000])
def test_opened_data_of_any_year(tmp_path, year):
    attrs = {"units": f"days since {year}-01-01", "calendar": "noleap", "bounds": "ends"}
    ends = (("time", "end"), [[0, 1], [1, 2]])
    xr.Dataset({"v": ("time", [1, 2]), "ends": ends}, {"time": ("time", [0, 1], attrs)}).to_netcdf(
        tmp_path / "a.nc"
    )
    with xv.open_data(tmp_path / "a.nc") as data:
        xv.write(data, tmp_path / "b.nc")
    written = xr.load_dataset(tmp_path / "b.nc")
    assert [date[:3] for date in labels(written.time.values)] == [(year, 1, 1), (year, 1, 2)]
    assert labels(written.ends.values[:, 0]) == labels(written.time.values)


def test_the_first_file_s_packing_is_not_put_on_all(tmp_path):
    for day, offset in enumerate((0.0, 1000.0)):
        values = (("time", "x"), np.int16([[1, 2]]), {"scale_factor": 0.01, "add_offset": offset})
        xr.Dataset({"v": values}, {"time": [day]}).to_netcdf(tmp_path / f"{day}.nc")
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc"))) as joined:
        xv.write(joined, tmp_path / "all.nc")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "all.nc").v, [[0.01, 0.02], [1000.01, 1000.02]])
