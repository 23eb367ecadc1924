"""Means over polygons and blocks say what they are, as CF asks."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import xvariography as xv
from tests.io.test_output import HIGH, checked
from xvariography.io.read.source import read_source
from xvariography.io.read.target import own_target
from xvariography.io.write.output import labelled

MODEL = xv.Sum({"space": xv.Exponential(1, 300)})
PLACES = {"lon": ("site", [0.0, 4, 8, 3]), "lat": ("site", [40.0, 44, 41, 42])}
DATA = xr.DataArray([1.0, 2, 4, 3], PLACES, "site", "v", {"units": "K"})
LAKE = shapely.box(0, 40, 3, 43, ccw=False).difference(shapely.box(1, 41, 2, 42))
ISLES = shapely.MultiPolygon([shapely.box(5, 40, 6, 41, ccw=False), shapely.box(7, 42, 8, 43)])
REGIONS = gpd.GeoDataFrame(
    {"name": ["lake", "isles", "none"]}, [7, 2, 5], geometry=[LAKE, ISLES, None], crs=4326
)


def decoded(file):
    """The polygons, by the rules of CF 7.5."""
    container = file[file.v.attrs["geometry"]].attrs
    nodes = np.column_stack([file[name] for name in container["node_coordinates"].split()])
    ends = np.cumsum(file[container["part_node_count"]].values)
    owners = np.searchsorted(np.cumsum(file[container["node_count"]].values), ends)
    polygons = [shapely.Polygon()] * file.sizes["polygon"]
    for ring, owner, hole in zip(
        np.split(nodes, ends[:-1]), owners, file[container["interior_ring"]].values, strict=True
    ):
        assert shapely.LinearRing(ring).is_ccw != hole
        polygons[owner] = (shapely.difference if hole else shapely.union)(
            polygons[owner], shapely.Polygon(ring)
        )
    return polygons, pyproj.CRS.from_cf(file[container["grid_mapping"]].attrs)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "crs"), [("out.nc", 4326), ("out.nc", 3035), ("out.zarr", 4326)])
def test_the_file_holds_the_polygons(tmp_path, name, crs):
    regions = REGIONS.to_crs(crs)
    means = xv.krige(DATA, to=regions, model=MODEL)
    assert means.to_dataframe().index.tolist() == [7, 2, 5]
    xv.write(means, tmp_path / name)
    file = xv.open_data(tmp_path / name).load()
    polygons, system = decoded(file)
    assert (file.polygon.values.tolist(), file.name.values.tolist()) == ([2, 5, 7], ["isles", "none", "lake"])
    assert polygons[0].equals(regions.geometry[2]) and polygons[2].equals(regions.geometry[7])
    assert polygons[1].is_empty and system.to_epsg() == crs
    np.testing.assert_array_equal(file.v, means.v.sel(polygon=[2, 5, 7]))
    assert xv.krige(DATA, to=file.isel(polygon=[0, 2]), model=MODEL).v.dims == ("polygon",)
    if name == "out.nc":
        assert [text for weight, text in checked(tmp_path / name) if weight == HIGH] == []


def test_a_selection_a_repeated_index_and_a_table(tmp_path):
    means = xv.krige(DATA, to=REGIONS.set_axis([3, 3, 1]), model=MODEL)
    xv.write(means.isel(polygon=[1, 0]), tmp_path / "out.nc")
    file = xr.load_dataset(tmp_path / "out.nc")
    assert "polygon" not in file.variables and file.v.polygon_label.values.tolist() == [3, 3]
    assert decoded(file)[0][0].equals(ISLES)
    xv.write(means, tmp_path / "out.csv")
    assert set(pd.read_csv(tmp_path / "out.csv")) == {"polygon", "name", "lon", "lat", *means.data_vars}


def test_levels_are_sorted_in_the_file_only(tmp_path):
    to = {"lat": [41.0], "lon": [2.0]}
    field = xv.krige(DATA, to=to, model=MODEL, quantiles=[0.5, 0.1, 0.9], exceedance=[2, 3, 1], chunks=1)
    assert field["quantile"].values.tolist() == [0.5, 0.1, 0.9]
    xv.write(field, tmp_path / "out.nc")
    expected = field.sel(quantile=[0.1, 0.5, 0.9], threshold=[1, 2, 3])
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), expected)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("", "area: mean"),
        ("area: point time: maximum", "time: maximum area: mean"),
        ("time: lat: lon: point", "time: point area: mean"),
        ("time: sum area: mean", "time: sum area: mean"),
    ],
)
def test_the_cell_method_of_polygons(given, expected):
    means = xv.krige(DATA.assign_attrs(cell_methods=given), to=LAKE, model=MODEL)
    assert means.v.cell_methods == means.v_standard_error.cell_methods == expected


@pytest.mark.parametrize(
    ("averaged", "expected"),
    [(["lat", "lon"], "time: point area: mean"), (["time"], "area: point time: mean")],
)
def test_the_cell_method_of_blocks(averaged, expected):
    data = DATA.expand_dims(time=pd.date_range("2020", periods=2))
    source = read_source(data.assign_attrs(cell_methods="area: time: point"))
    assert labelled(source, own_target(source), data.values, averaged=averaged).cell_methods == expected
