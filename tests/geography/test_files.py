"""GeoTIFF and vector files, in Python and from the shell, read back by GDAL."""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr

import xvariography as xv
from tests.cli.support import error_of, run

TRANSFORM = rasterio.Affine(2000, 0, 400_000, 0, -2500, 5_600_000)
MODEL = xv.Sum({"space": xv.Exponential(0.01, 30)})


def height(x, y):
    return 900 + 400 * np.sin(x / 9e3) * np.cos(y / 11e3)


@pytest.fixture(autouse=True)
def terrain(tmp_path, monkeypatch):
    """dem.tif in UTM with one cell of no data, and stations.csv in degrees, where tmax falls with height."""
    monkeypatch.chdir(tmp_path)
    heights = height(*(TRANSFORM * np.meshgrid(np.arange(30) + 0.5, np.arange(20) + 0.5))).round()
    heights[3, 4] = -32768
    with rasterio.open("dem.tif", "w", "GTiff", 30, 20, 1, "EPSG:32632", TRANSFORM, "int16", -32768) as file:
        file.write(heights, 1)
    x, y = np.random.default_rng(0).uniform([4e5, 5.55e6], [4.6e5, 5.6e6], (50, 2)).T
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)
    table = {
        "lon": lon,
        "lat": lat,
        "altitude": height(x, y),
        "tmax": 20 - height(x, y) / 100 + np.sin(x / 2e4),
    }
    pd.DataFrame(table).to_csv("stations.csv", index=False)
    MODEL.save("model.json")
    return np.ma.masked_equal(heights, -32768).filled(np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.tif", "out.nc"])
def test_stations_in_degrees_onto_terrain_in_utm_from_the_shell(terrain, output):
    run(f"krige stations.csv --var tmax --to dem.tif --drift altitude -o {output} --compress")
    with rasterio.open(output if output.endswith("tif") else f"netcdf:{output}:tmax") as file:
        assert (file.crs.to_epsg(), file.shape) == (32632, (20, 30))
        assert file.transform.almost_equals(TRANSFORM)
        expected = 20 - terrain / 100 + np.sin((401_000 + 2000 * np.arange(30)) / 2e4)
        np.testing.assert_allclose(file.read(1), expected, atol=0.15)
    opened = rioxarray.open_rasterio(output, variable="tmax")
    assert (opened.rio.crs.to_epsg(), opened.rio.bounds()) == (32632, (4e5, 5.55e6, 4.6e5, 5.6e6))


def test_a_raster_as_rioxarray_opens_it_is_a_target_and_a_source(terrain):
    raster, stations = rioxarray.open_rasterio("dem.tif", masked=True), xv.open_data("stations.csv")
    field = xv.krige(stations, "tmax", to=raster, drift="altitude", model=MODEL)
    assert field.tmax.dims == ("y", "x")
    assert (field.tmax.rio.crs, field.tmax.rio.transform()) == (raster.rio.crs, TRANSFORM)
    back = xv.krige(
        raster, to=stations[["lat", "lon"]], model=xv.Sum({"space": xv.Matern(1e5, "20km", nu=2.5)})
    )
    assert np.median(abs(back.value.squeeze() - stations.altitude)) < 1


@pytest.mark.parametrize("output", ["out.tif", "out.nc"])
def test_a_part_of_a_raster_is_written_in_its_own_place(output):
    part = xv.open_data("dem.tif").isel(x=slice(4, None, 2), y=slice(5, 15))
    xv.write(xv.krige(xv.open_data("stations.csv"), "tmax", to=part, model=MODEL), output)
    opened = (
        rioxarray.open_rasterio(output, variable="tmax")
        if output.endswith("tif")
        else xr.load_dataset(output, decode_coords="all")
    )
    assert opened.rio.transform() == rasterio.Affine(4000, 0, 407_000, 0, -2500, 5_587_500)


def test_times_become_bands_and_come_back(tmp_path):
    coords = {
        "time": pd.date_range("2020", periods=3),
        "lat": [10.0, 11, 12],
        "lon": [178.0, 179, -180, -179],
    }
    data = xr.DataArray(np.arange(36.0).reshape(3, 3, 4), coords, name="v", attrs={"units": "K"})
    field = xv.interpolate_na(data.where(data != 5), model=MODEL, chunks=2)
    xv.write(field, "out.tif")
    assert {path.name for path in tmp_path.glob("out*")} == {"out.tif"}
    with rasterio.open("out.tif") as file:
        assert (file.crs.to_epsg(), file.count, tuple(file.bounds)) == (4326, 9, (177.5, 9.5, 181.5, 12.5))
        assert (file.descriptions[1], file.units[1]) == ("v time=2020-01-02", "K")
        assert next(file.sample([(179, 12)]))[1] == data.sel(lon=179, lat=12)[1]
    back = xv.open_data("out.tif")
    assert back.time.equals(
        xr.DataArray(coords["time"], dims="time").assign_coords(
            time=coords["time"], spatial_ref=back.spatial_ref
        )
    )
    np.testing.assert_array_equal(back.v[:, ::-1], field.v)
    assert xv.load_model("out.tif").sill == MODEL.sill


@pytest.mark.parametrize(
    "transform", [rasterio.Affine(2000, 0, 4e5, 0, 2500, 5.55e6), TRANSFORM * rasterio.Affine.rotation(20)]
)
def test_a_raster_that_is_not_north_up_keeps_its_transform(transform):
    with rasterio.open("odd.tif", "w", "GTiff", 6, 5, 1, "EPSG:32632", transform, "uint8") as file:
        file.write(np.full((5, 6), 4, "uint8"), 1)
        file.scales, file.offsets, file.descriptions = [0.5], [10], ["depth"]
    assert (xv.open_data("odd.tif").depth == 12).all()
    stations = xv.open_data("stations.csv")
    xv.write(xv.krige(stations, "tmax", to=xv.open_data("odd.tif"), model=MODEL), "out.tif")
    with rasterio.open("out.tif") as file:
        x, y = file.xy(3, 4)
        point = xv.krige(stations, "tmax", to={"x": [x], "y": [y], "crs": 32632}, model=MODEL)
        assert file.transform.almost_equals(transform)
        assert file.read(1)[3, 4] == pytest.approx(point.tmax.item())


@pytest.mark.slow
def test_polygons_and_barriers_from_the_shell():
    halves = [shapely.box(4.05e5, 5.56e6, 4.25e5, 5.595e6), shapely.box(4.35e5, 5.56e6, 4.55e5, 5.59e6)]
    regions = gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=halves, crs=32632)
    regions.to_file("regions.gpkg")
    wall = gpd.GeoSeries([shapely.box(4.3e5, 5e6, 4.30001e5, 6e6)], crs=32632).to_crs(4326)
    wall.to_file("wall.geojson")
    run("krige stations.csv --var tmax --to regions.gpkg --barrier wall.geojson --model model.json -o m.csv")
    expected = xv.krige(xv.open_data("stations.csv"), "tmax", to=regions, model=MODEL, barrier=wall)
    means = pd.read_csv("m.csv")
    assert means.name.tolist() == ["west", "east"]
    np.testing.assert_allclose(means.tmax, expected.tmax)
    run("fill dem.tif --where regions.gpkg --axes space=x,y --neighbors 8 -o filled.tif")
    assert xv.open_data("filled.tif").dem.notnull().sum() == 600


def test_a_mask_of_the_sea_and_a_given_system_from_the_shell():
    sea = (xv.open_data("dem.tif").dem.x != 431_000) & (xv.open_data("dem.tif").y > 0)
    sea.astype("int8").rename("sea").to_netcdf("mask.nc")
    run("fit stations.csv --var tmax --axes space=lat,lon --barrier mask.nc:sea=0 -o fitted.json")
    to = "--to x=421000,431000 --to y=5580000,5570000 --to-crs EPSG:32632"
    line = f"krige stations.csv --var tmax --model fitted.json {to} -o out.nc"
    assert "made with a barrier" in error_of(line)
    run(f"{line} --barrier mask.nc:sea=0")
    assert xr.load_dataset("out.nc").tmax.isnull().values.tolist() == [[False, True]] * 2
    assert "would overwrite the input" in error_of(
        line.replace("out.nc", "mask.nc") + " --barrier mask.nc:sea=0"
    )
    assert "no file 'absent.gpkg'" in error_of(f"{line} --barrier absent.gpkg")


@pytest.mark.parametrize(
    ("to", "message"),
    [("stations.csv", "holds a grid"), ("lat=50,50.1,50.4 --to lon=8,8.1", "evenly spaced values of 'lat'")],
)
def test_what_is_no_raster_is_refused(to, message, tmp_path):
    assert message in error_of(f"krige stations.csv --var tmax --model model.json --to {to} -o out.tif")
    assert not list(tmp_path.glob("out*"))


def test_without_the_extra_the_error_names_it(monkeypatch):
    gpd.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326).to_file("box.gpkg")
    for name in ("rioxarray", "rasterio", "geopandas"):
        monkeypatch.setitem(sys.modules, name, None)
    for to, output in (("dem.tif", "out.nc"), ("box.gpkg", "out.nc"), ("stations.csv", "out.tif")):
        assert "pip install 'xvariography[geo]'" in error_of(
            f"krige stations.csv --var tmax --to {to} -o {output}"
        )
