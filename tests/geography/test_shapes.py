"""Geometries as they come: with heights, in groups, across the date line, or far from the data."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import xvariography as xv
from xvariography.io.read import barriers
from xvariography.io.read.date_line import unwrapped
from xvariography.io.read.shores import with_barrier
from xvariography.io.read.source import read_source
from xvariography.io.read.target import read_target

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
POINTS = shapely.points([[5e5, 5e6, -10], [5.1e5, 5.01e6, -20]])
WELLS = gpd.GeoDataFrame({"v": [1.0, 2.0]}, geometry=POINTS, crs=32632)


def test_the_z_of_points_is_a_height_in_source_and_target():
    source = read_source(WELLS)
    assert source.layout.coordinates["z"].tolist() == [-10, -20]
    assert read_target(WELLS.geometry[:1].to_crs(4326), source).layout.coordinates["z"].item() == -10
    assert read_source(WELLS.assign(depth=[3, 4]), "v").layout.axes[1].coordinates == ("depth",)


def test_a_group_of_one_point_is_a_point():
    alone = WELLS.set_geometry([shapely.MultiPoint([point]) for point in POINTS], crs=32632)
    assert read_source(alone).layout.coordinates["x"].tolist() == [5e5, 5.1e5]
    with pytest.raises(xv.XVariographyError, match="explode"):
        read_source(WELLS.set_geometry([shapely.MultiPoint(POINTS)] * 2, crs=32632))


def test_points_and_polygons_may_be_in_a_local_system():
    wells = WELLS.set_crs('LOCAL_CS["Pit",UNIT["metre",1]]', allow_override=True)
    target = read_target(wells.buffer(10), read_source(wells), areas=True)
    assert target.polygons.nodes(0, 20)[0]["x"].mean() == pytest.approx(5e5, abs=1)


@pytest.mark.parametrize(
    ("text", "area", "width"),
    [
        ("POLYGON ((178 0, -178 1, -178 3, 178 2, 178 0))", 8, 4),
        ("POLYGON ((178 0, -178 1, -178 3, 178 2, 178 0), (-179 1, -179 2, 179 1, -179 1))", 7, 4),
        ("MULTIPOLYGON (((179 0, 180 0, 180 1, 179 0)), ((-180 0, -179 0, -180 1, -180 0)))", 1, 2),
        ("POLYGON ((-135 80, -45 80, 45 80, 135 80, -135 80))", 3600, 360),
        ("POLYGON ((-180 0, 180 0, 180 1, -180 1, -180 0))", 360, 360),
        ("LINESTRING (179 0, -179 1)", 0, 2),
    ],
)
def test_a_shape_goes_the_short_way_across_the_date_line(text, area, width):
    (shape,) = unwrapped(shapely.from_wkt([text]))
    assert (shape.area, shape.bounds[2] - shape.bounds[0]) == pytest.approx((area, width))


@pytest.mark.parametrize(("west", "east", "area"), [(170, -170, 20), (-170, 170, 340)])
def test_a_box_goes_from_its_west_to_its_east(west, east, area):
    with pytest.warns(xv.XVariographyWarning, match="is taken to go"):
        assert unwrapped(np.array([shapely.box(west, 0, east, 1)]))[0].area == area


def test_a_polygon_across_the_date_line_is_averaged_there():
    islands = gpd.GeoSeries([shapely.box(1.9e6, 3.8e6, 2.3e6, 4.1e6)], crs=3460).to_crs(4326)
    target = read_target(islands, read_source(WELLS.to_crs(4326)), areas=True)
    assert np.abs(target.polygons.nodes(0, 20)[0]["lon"]).min() > 177
    assert np.abs(target.layout.coordinates["lon"]).item() > 177


def test_a_barrier_that_misses_the_data_is_tried_in_degrees_and_else_pointed_out(monkeypatch):
    monkeypatch.setattr(barriers, "_POLYGON_CELLS", 30)
    with pytest.warns(xv.XVariographyWarning, match="taken as longitude and latitude"):
        source = with_barrier(read_source(WELLS), shapely.box(9.06, 40, 9.07, 50))
    assert source.layout.axes[0].barrier.separation
    with pytest.warns(xv.XVariographyWarning, match="nowhere near the data"):
        with_barrier(read_source(WELLS), shapely.box(20, 40, 21, 50))
