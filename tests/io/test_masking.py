import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
from distributed import Client

from tests.io.twins import refuse_to_compute
from xvariography import XVariographyWarning, open_data
from xvariography.io.read.source import read_source

NAN = np.nan
PACKED = {"scale_factor": 0.5, "add_offset": 100.0}
CASES = {
    "packed": ("i2", [2, 4, -1, 6], {**PACKED, "_FillValue": -1}, [101, 102, NAN, 103]),
    "two markers": (
        "f4",
        [1, -9, -8, 2],
        {"_FillValue": -9, "missing_value": np.float32(-8)},
        [1, NAN, NAN, 2],
    ),
    "marker of another type": ("f4", [1, 1e20, 3, 2], {"missing_value": 1e20}, [1, NAN, 3, 2]),
    "range": ("f4", [0.1, 0.7, 0.8, 0], {"valid_range": [0.1, 0.7]}, [0.1, 0.7, NAN, NAN]),
    "least": ("i4", [-1, 0, 1, 2], {"valid_min": 0}, [NAN, 0, 1, 2]),
    "packed range": ("i2", [0, 4, 5, -1], {**PACKED, "valid_range": np.int16([0, 4])}, [100, 102, NAN, NAN]),
    "unpacked range": ("i2", [0, 4, 5, 8], {**PACKED, "valid_max": 102.0}, [100, 102, NAN, NAN]),
    "unsigned": (
        "i1",
        [1, -56, -5, 2],
        {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
        [1, 200, NAN, 2],
    ),
    "default float": ("f4", [1, 9.969209968386869e36, 2, 3], {}, [1, NAN, 2, 3]),
    "default short": ("i2", [2, -32767, -32766, 4], PACKED, [101, NAN, -16283, 102]),
    "unsigned marker": (
        "i1",
        [1, -1, -2, 2],
        {"_Unsigned": "true", "missing_value": np.int8(-1)},
        [1, NAN, 254, 2],
    ),
    "two wide markers": ("f4", [1, -9.9, 8.8, 2], {"missing_value": [-9.9, 8.8]}, [1, NAN, NAN, 2]),
    "narrow marker": ("f8", [1, -9.9, 3, 2], {"missing_value": np.float32(-9.9)}, [1, NAN, 3, 2]),
    "marker as text": ("i2", [1, -9, 3, 2], {"missing_value": "-9"}, [1, NAN, 3, 2]),
    "unpacked marker": ("i2", [2, -219, 4, 6], {**PACKED, "missing_value": -9.5}, [101, NAN, 102, 103]),
    "big-endian": (">f4", [1, -9.9, 3, 2], {"missing_value": -9.9}, [1, NAN, 3, 2]),
    "infinite": ("f8", [1, np.inf, -np.inf, 2], {}, [1, NAN, NAN, 2]),
}
OPENERS = {
    "xarray": xr.open_dataset,
    "undecoded": lambda path: xr.open_dataset(path, mask_and_scale=False),
    "lazy": lambda path: open_data(path, chunks=2),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "ignore:.*outside its valid range")
@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("case", CASES)
def test_every_way_to_mark_a_gap(tmp_path, case, opener):
    dtype, stored, attrs, expected = CASES[case]
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 4)
        variable = file.createVariable(
            "v", dtype, "x", fill_value=attrs.get("_FillValue"), endian="big" if ">" in dtype else "native"
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        variable[:] = stored
    with OPENERS[opener](tmp_path / "a.nc") as data:
        with dask.config.set(scheduler=refuse_to_compute):
            source = read_source(data)
        np.testing.assert_allclose(source.observations.values, expected, rtol=1e-7)
        np.testing.assert_allclose(read_source(source.dataset).array, expected, rtol=1e-7)


@pytest.mark.parametrize("marker", [-999, -9999, -999.9, 1e20, -99, 99.9, 999, 999.9, 99999, 65535])
@pytest.mark.parametrize("lazy", [False, True])
def test_undeclared_marker_draws_a_warning(marker, lazy):
    data = xr.DataArray(np.float32([1, marker, 3]), dims="x")
    with pytest.warns(XVariographyWarning, match="undeclared missing value"):
        values = np.asarray(read_source(data.chunk() if lazy else data).observations.values)
    np.testing.assert_array_equal(values, data)


@pytest.mark.filterwarnings("error")
def test_a_sounding_of_999_metres_draws_none():
    assert read_source(xr.DataArray([-999, -950, -10], dims="x")).array.dtype == np.float64


def test_a_range_that_may_be_stale_draws_a_warning():
    anomaly = xr.DataArray([-1.0, 1.0, 2.0], dims="x", attrs={"valid_range": [0, 40]})
    with pytest.warns(XVariographyWarning, match="1 values .* outside its valid range"):
        read_source(anomaly)


def values_of(data):
    return np.asarray(read_source(data).observations.values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[99, 80, 3], [999, 999, 999]])
def test_nines_among_their_like_draw_none(values):
    assert values_of(xr.DataArray(values, dims="x")).tolist() == values


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_range_that_arithmetic_left_behind(tmp_path, chunks, in_place):
    xr.DataArray([263.0, 275, 280], dims="x", attrs={"valid_range": [0.0, 330]}).to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc", chunks=chunks) as kelvin, xr.set_options(keep_attrs=True):
        celsius = kelvin.__isub__(273.15) if in_place else kelvin - 273.15
        with pytest.warns(XVariographyWarning, match="outside its valid range, 0 to 330"):
            np.testing.assert_allclose(values_of(celsius), [NAN, 1.85, 6.85])


@pytest.mark.filterwarnings("error")
def test_codes_outside_the_range_of_a_file_draw_none(tmp_path):
    xr.DataArray([-1.0, 275, 999.9], dims="x", attrs={"valid_range": [0.0, 330]}).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(values_of(xr.load_dataarray(tmp_path / "a.nc")), [NAN, 275, NAN])


def packed_days(folder, packings):
    for day, (scale, offset) in enumerate(packings):
        attrs = {"scale_factor": scale, "add_offset": offset, "valid_range": np.int16([-1000, 1000])}
        values = (("time", "x"), np.int16([[-1000, 1, 999]]), attrs)
        xr.Dataset({"v": values}, {"time": [day], "x": [0.0, 1, 2]}).to_netcdf(folder / f"{day}.nc")
    return str(folder / "*.nc")


@pytest.mark.parametrize("lazy", [False, True])
def test_files_that_are_packed_differently(tmp_path, lazy):
    pattern = packed_days(tmp_path, [(0.01, 275.0), (0.0173, 287.0)])
    with xr.open_mfdataset(pattern) as joined, open_data(pattern) as combined:
        with pytest.warns(XVariographyWarning, match="packed differently"):
            np.testing.assert_array_equal(values_of(joined if lazy else joined.compute()), joined.v)
        np.testing.assert_array_equal(values_of(combined), joined.v)


def test_files_that_differ_only_in_their_offset(tmp_path):
    with (
        xr.open_mfdataset(packed_days(tmp_path, [(0.01, 275.0), (0.01, 280.0)])) as joined,
        pytest.warns(XVariographyWarning, match="open_mfdataset"),
    ):
        values_of(joined)


@pytest.mark.filterwarnings("error")
def test_longitudes_outgrow_their_range():
    lon = ("lon", [10.0, 350.0], {"valid_range": [-180.0, 180.0]})
    assert values_of(xr.DataArray([1.0, 2.0], {"lon": lon}, "lon")).tolist() == [1, 2]


def test_a_station_that_was_never_written(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("station", 3), file.createDimension("obs", 4)
        file.createVariable("x", "f8", "station")[:2] = [40, 41]
        file.createVariable("count", "i4", "station")[:2] = 2
        file["count"].sample_dimension = "obs"
        file.createVariable("time", "f8", "obs")[:] = [0, 1, 0, 1]
        file.createVariable("v", "f8", "obs")[:] = [1, 2, 3, 4]
    with open_data(tmp_path / "a.nc") as data:
        assert values_of(data).tolist() == [[1, 2], [3, 4]]


def test_a_worker_s_warning_reaches_the_client():
    stale = xr.DataArray([-1.5, 1.0], dims="x", attrs={"valid_range": [0, 40]}).chunk()
    with (
        Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client,
        pytest.warns(XVariographyWarning),
    ):
        values_of(stale)
        ((_, event),) = client.get_events("warn")
    assert b"outside its valid range" in event["message"]
