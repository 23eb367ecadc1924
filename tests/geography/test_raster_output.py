"""What GDAL reads from a GeoTIFF that was written."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr

import xvariography as xv

TRANSFORM = rasterio.Affine(30, 0, 6e5, 0, -30, 4e6)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def packed(scales, offsets):
    with rasterio.open("in.tif", "w", "GTiff", 2, 2, 2, "EPSG:32614", TRANSFORM, "uint8", 255) as file:
        file.write(np.uint8([[[0, 255], [2, 4]]] * 2))
        file.scales, file.offsets = scales, offsets
    return np.multiply.outer(scales, [[0, np.nan], [2, 4]]) + np.reshape(offsets, (2, 1, 1))


@pytest.mark.filterwarnings("ignore:.*differ across bands")
@pytest.mark.parametrize(
    ("opening", "scales", "offsets"),
    [
        ({}, (0.5, 0.5), (9, 9)),
        ({}, (1, 1), (0, 0)),
        ({"masked": True}, (0.5, 2), (9, 9)),
        ({"masked": True}, (2, 2), (9, 0)),
        ({"chunks": 1}, (0.5, 2), (9, 0)),
    ],
)
def test_a_packed_raster_keeps_its_values_and_its_gaps(opening, scales, offsets):
    expected = packed(scales, offsets)
    raster = rioxarray.open_rasterio("in.tif", **opening)
    xv.write(raster, "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs.to_epsg(), file.transform, file.dtypes[0]) == (32614, TRANSFORM, "float32")
        np.testing.assert_array_equal(file.read(), expected)
    xv.write(raster.sel(band=2), "out.csv")
    np.testing.assert_array_equal(pd.read_csv("out.csv")["values"], expected[1].ravel())


def test_a_rotated_pole_is_kept_beside_the_file_and_goes_with_it(tmp_path):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    coords = {
        "rlat": ("rlat", [0.0, 1], {"standard_name": "grid_latitude", "units": "degrees"}),
        "rlon": ("rlon", [0.0, 1], {"standard_name": "grid_longitude", "units": "degrees"}),
    }
    xv.write(xr.DataArray(np.eye(2), coords | {"pole": ((), 0, pole)}, ("rlat", "rlon"), "v"), "out.tif")
    with rasterio.open("out.tif") as file:
        to_degrees = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True)
        assert to_degrees.transform(*file.xy(1, 0)) == pytest.approx((10, 50))
    for suffix in ("ovr", "msk", "notes"):
        (tmp_path / f"out.tif.{suffix}").write_text("of the old file")
    xv.write(xr.DataArray(np.eye(2), {"lat": [0.0, 1], "lon": [0.0, 1]}, name="v"), "out.tif")
    assert {file.name for file in tmp_path.iterdir()} == {"out.tif", "out.tif.notes"}


def test_a_height_datum_is_kept():
    with rasterio.open("in.tif", "w", "GTiff", 2, 2, 1, "EPSG:7415", TRANSFORM, "float32") as file:
        file.write(np.eye(2), 1)
    xv.write(rioxarray.open_rasterio("in.tif"), "out.tif")
    with rasterio.open("out.tif") as file:
        assert file.crs.to_epsg() == 7415
