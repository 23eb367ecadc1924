"""Rasters as they come: in tiles, with dates in their names, and with marks that they do not declare."""

import numpy as np
import pytest
import rasterio

import xvariography as xv

FIELD = np.arange(48, dtype="f4").reshape(6, 8)


def save(path, values=FIELD, row=0, column=0, crs=32632, descriptions=None, cell=30, **tags):
    bands = values.reshape(-1, *values.shape[-2:])
    corner = rasterio.Affine(cell, 0, 5e5 + 30 * column, 0, -cell, 5e6 - 30 * row)
    sizes = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(
        path, "w", driver="GTiff", dtype=bands.dtype, crs=crs, transform=corner, **sizes
    ) as file:
        file.write(bands)
        file.update_tags(**tags)
        if descriptions:
            file.descriptions = descriptions
    return path


@pytest.mark.parametrize("chunks", [None, 2])
def test_tiles_may_overlap_and_leave_a_corner_empty(tmp_path, chunks):
    for name, scale in (("dem", 1), ("slope", 2)):
        save(tmp_path / f"{name}_nw.tif", scale * FIELD[:4, :5])
        save(tmp_path / f"{name}_ne.tif", scale * FIELD[:3, 4:], column=4)
        save(tmp_path / f"{name}_sw.tif", scale * FIELD[3:, :5], row=3)
    data, expected = xv.open_data(tmp_path / "*.tif", chunks=chunks), FIELD.copy()
    expected[3:, 5:] = np.nan
    np.testing.assert_array_equal([data.dem, data.slope / 2], [expected, expected])
    assert (data.x[0], data.y[-1], data.dem.chunks is None) == (5e5 + 15, 5e6 - 165, chunks is None)


@pytest.mark.parametrize(
    ("other", "cause"), [({"column": 2}, "overlap and differ"), ({"cell": 20}, "in size")]
)
def test_rasters_that_are_no_tiles_are_refused(tmp_path, other, cause):
    with pytest.raises(xv.XVariographyError, match=cause):
        xv.open_data([save(tmp_path / "a_1.tif"), save(tmp_path / "a_2.tif", **other)])


@pytest.mark.parametrize(
    ("names", "second"),
    [
        (("lst_2020-02-01", "lst_2020-01-01"), "2020-02-01"),
        (("20200101T1030_lst", "20200101T0930_lst"), "2020-01-01T10:30"),
        (("lst.A2020032.2020040123456", "lst.A2020001.2020009654321"), "2020-02-01"),
        (("lst.2020.02", "lst.2020.01"), "2020-02-01"),
        (("2021/lst", "2020/lst"), "2021-01-01"),
    ],
)
def test_dated_files_are_a_series(tmp_path, names, second):
    data = xv.open_data([save(tmp_path / f"{name}.tif", FIELD + n) for n, name in enumerate(names)])
    assert data.time.values[1] == np.datetime64(second)
    assert data.lst.values[:, 0, 0].tolist() == [1, 0]


def test_numbers_of_tiles_and_dates_of_different_things_are_no_times(tmp_path):
    tiles = [save(tmp_path / "dem_2001.tif"), save(tmp_path / "dem_2002.tif", column=8)]
    assert xv.open_data(tiles, crs=25832).dem.shape == (6, 16)
    layers = [save(tmp_path / "soil_2001-05-01.tif"), save(tmp_path / "cover_2010-05-01.tif")]
    assert "time" not in xv.open_data(layers).dims


def test_dated_bands_are_a_series(tmp_path):
    path = save(
        tmp_path / "rain.tif", np.stack([FIELD, FIELD + 1]), descriptions=("2020-01-02", "2020-01-01")
    )
    assert xv.open_data(path).rain.sel(time="2020-01-01")[0, 0] == 1


def test_the_times_that_gdal_took_from_netcdf_are_read(tmp_path):
    tags = {"NETCDF_DIM_EXTRA": "{time}", "NETCDF_DIM_time_DEF": "{2,6}", "NETCDF_DIM_time_VALUES": "{0,1}"}
    tags["time#units"] = "days since 2020-01-01"
    path = save(tmp_path / "rain.tif", np.stack([FIELD, FIELD + 1]), **tags)
    assert xv.open_data(path).rain.sel(time="2020-01-02")[0, 0] == 1


def test_a_band_that_another_program_picked_opens(tmp_path):
    contents = '{"variables": {"v": {"sizes": {"time": 3}, "attrs": {}}}, "coordinates": {}}'
    path = save(tmp_path / "one.tif", descriptions=("v",), xvariography_contents=contents)
    np.testing.assert_array_equal(xv.open_data(path).v, FIELD)


@pytest.mark.parametrize(("dtype", "marker"), [("f4", -999.9), ("i2", "-999")])
def test_missing_applies_to_a_raster(tmp_path, dtype, marker):
    path = save(tmp_path / "rain.tif", np.where(FIELD < 8, float(marker), FIELD).astype(dtype))
    assert xv.open_data(path, missing=marker).rain.min() == 8


def test_a_local_system_has_distances_but_no_place_on_the_earth(tmp_path):
    data = xv.open_data(save(tmp_path / "ore.tif", crs='LOCAL_CS["Pit",UNIT["metre",1]]'))
    model = xv.Sum({"space": xv.Exponential(1, "0.1km")})
    assert xv.krige(data, to=data.isel(x=[1], y=[0]), model=model).ore.item() == pytest.approx(1)
    with pytest.raises(xv.XVariographyError, match="Pit"):
        xv.krige(data, to={"x": [5e5], "y": [5e6], "crs": 32632}, model=model)
