"""Each grid mapping of CF puts a position where PROJ's own definition does, or is refused with the cause."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import xvariography as xv
from xvariography.io.cf.crs import DEGREES, Crs
from xvariography.io.read.source import read_source
from xvariography.io.read.target import read_target

LONG_NAMES = {
    "lat": "latitude_of_projection_origin",
    "lon": "longitude_of_projection_origin",
    "meridian": "longitude_of_central_meridian",
    "parallel": "standard_parallel",
    "scale": "scale_factor_at_projection_origin",
    "height": "perspective_point_height",
}
SOURCE = xr.DataArray(np.eye(2), {"lat": [40.0, 50.0], "lon": [10.0, 20.0]}, name="v")


def mapping(name, **attrs):
    return {"grid_mapping_name": name} | {LONG_NAMES.get(key, key): value for key, value in attrs.items()}


def placed(attrs, x, y, units="m"):
    """The longitude and latitude that a target is given."""
    coords = {"x": ("x", [x], {"units": units}), "y": ("y", [y], {"units": units}), "crs": ((), 0, attrs)}
    columns = read_target(xr.Dataset(coords=coords), read_source(SOURCE)).layout.coordinates
    return columns["lon"].item(), columns["lat"].item()


CENTER = {"lat": 45, "lon": 10}
AT_CENTER = "+lat_0=45 +lon_0=10"
DEFINITIONS = [
    (
        mapping("albers_conical_equal_area", parallel=40, lat=45, meridian=10),
        f"aea +lat_1=40 +lat_2=40 {AT_CENTER}",
    ),
    (
        mapping("albers_conical_equal_area", parallel="30 60", **CENTER),
        f"aea +lat_1=30 +lat_2=60 {AT_CENTER}",
    ),
    (mapping("azimuthal_equidistant", **CENTER), f"aeqd {AT_CENTER}"),
    (mapping("geostationary", lon=10, height=36e6, fixed_angle_axis="Y"), "geos +lon_0=10 +h=36e6 +sweep=x"),
    (mapping("geostationary", lon=10, height=36e6, sweep_angle_axis="Y"), "geos +lon_0=10 +h=36e6 +sweep=y"),
    (mapping("lambert_azimuthal_equal_area", **CENTER), f"laea {AT_CENTER}"),
    (mapping("lambert_conformal_conic", parallel=42, lat=45, meridian=10), f"lcc +lat_1=42 {AT_CENTER}"),
    (mapping("lambert_cylindrical_equal_area", parallel=30, meridian=10), "cea +lat_ts=30 +lon_0=10"),
    (mapping("lambert_cylindrical_equal_area", scale=0.8, meridian=10), "cea +k_0=0.8 +lon_0=10"),
    (
        mapping("lambert_cylindrical_equal_area", scale=0.8, meridian=10, earth_radius=6371e3),
        "cea +k_0=0.8 +lon_0=10 +R=6371000",
    ),
    (mapping("mercator", parallel=20, scale=1, lon=10), "merc +lat_ts=20 +lon_0=10"),
    (mapping("mercator", parallel=0, scale=0.9, lon=10), "merc +k_0=0.9 +lon_0=10"),
    (
        mapping("oblique_mercator", azimuth_of_central_line=30, scale=0.99, **CENTER),
        "omerc +alpha=30 +k_0=0.99 +lat_0=45 +lonc=10",
    ),
    (mapping("orthographic", **CENTER), f"ortho {AT_CENTER}"),
    (mapping("polar_stereographic", parallel=70, lat=90, lon=-45), "stere +lat_0=90 +lat_ts=70 +lon_0=-45"),
    (mapping("polar_stereographic", parallel=71, lat=-90, lon=5), "stere +lat_0=-90 +lat_ts=-71 +lon_0=5"),
    (mapping("polar_stereographic", parallel=90, scale=0.9, lon=5), "stere +lat_0=90 +k_0=0.9 +lon_0=5"),
    (mapping("sinusoidal", meridian=10, semi_major_axis=6371e3), "sinu +lon_0=10 +R=6371000"),
    (mapping("sinusoidal", lon=0, semi_major_axis=6371e3, inverse_flattening=0), "sinu +R=6371000"),
    (mapping("sinusoidal", lon=0, earth_radius=6371.0), "sinu +R=6371000"),
    (mapping("sinusoidal", lon=0, earth_radius=6371e3, horizontal_datum_name="WGS84"), "sinu +R=6371000"),
    (mapping("stereographic", scale=0.99, **CENTER), f"stere +k_0=0.99 {AT_CENTER}"),
    (mapping("transverse_mercator", scale=0.99, **CENTER), f"tmerc +k_0=0.99 {AT_CENTER}"),
    (
        mapping("vertical_perspective", height=3e6, false_easting=5e5, earth_radius=6371e3, **CENTER),
        f"nsper +h=3e6 +x_0=5e5 +R=6371000 {AT_CENTER}",
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("attrs", "definition"), DEFINITIONS, ids=[text for _, text in DEFINITIONS])
def test_a_mapping_places_as_its_proj_definition(attrs, definition):
    x, y = pyproj.Proj(f"+proj={definition} +ellps=WGS84")(16, 51)
    np.testing.assert_allclose(Crs.of_mapping(attrs, "m").convert(x, y, DEGREES), (16, 51), atol=1e-6)


def test_a_false_origin_of_scanning_angles_is_an_angle():
    attrs = mapping("geostationary", lon=10, height=36e6, sweep_angle_axis="y", false_easting=0.01)
    np.testing.assert_allclose(placed(attrs, 0.01, 0.0, "rad"), (10, 0), atol=1e-6)


def test_the_true_pole_lies_at_its_longitude_in_the_rotated_grid():
    pole = {"grid_north_pole_latitude": 40, "grid_north_pole_longitude": -170}
    attrs = mapping("rotated_latitude_longitude", north_pole_grid_longitude=25, **pole)
    assert placed(attrs, 25.0, 40.0, "degrees")[1] == pytest.approx(90)


@pytest.mark.parametrize(
    ("attrs", "cause"),
    [
        (mapping("mercator", lon=0), "lacks standard_parallel or scale_factor"),
        (mapping("mercator", lon=0, parallel=60, scale=0.9), "contradict"),
        (mapping("polar_stereographic", lon=0, lat=90), "lacks standard_parallel or scale_factor"),
        (mapping("stereographic", **CENTER), "lacks scale_factor"),
        (mapping("geostationary", height=36e6, sweep_angle_axis="x"), "lacks longitude_of"),
        (mapping("vertical_perspective", height=36e6, lon=0), "lacks latitude_of"),
        (mapping("lambert_conformal_conic", parallel=45, scale=0.99, **CENTER), "other than 1"),
        (mapping("healpix"), "'healpix'"),
    ],
)
def test_a_mapping_that_does_not_fix_the_map_is_refused(attrs, cause):
    with pytest.raises(xv.XVariographyError, match=cause):
        placed(attrs, 1e5, 1e5)


def test_longitudes_from_paris_are_moved_to_greenwich():
    attrs = mapping("latitude_longitude", longitude_of_prime_meridian=2.337)
    target = xr.Dataset(coords={"lon": [10.0], "lat": [45.0], "crs": ((), 0, attrs)})
    assert read_target(target, read_source(SOURCE)).layout.coordinates["lon"].item() == pytest.approx(12.337)


@pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
@pytest.mark.parametrize("names", ["XY", "YX"])
def test_the_area_of_a_system_tells_which_column_is_the_northing(names):
    north, east = pyproj.Transformer.from_crs(4326, 31467).transform([49, 50, 51], [9, 8.5, 9.5])
    table = pd.DataFrame({names[0]: north, names[1]: east, "v": [1.0, 2.0, 3.0]})
    target = read_target({"lat": [50.0], "lon": [8.5]}, read_source(xv.assign_crs(table, 31467)))
    found = [target.layout.coordinates[name].item() for name in names]
    np.testing.assert_allclose(found, [north[1], east[1]], atol=0.01)


def test_columns_that_fit_either_way_draw_a_warning():
    table = xv.assign_crs(pd.DataFrame({"X": [4e5, 5e5], "Y": [6e5, 4e5], "v": [1.0, 2.0]}), 2180)
    with pytest.warns(xv.XVariographyWarning, match="calls the northing X"):
        assert read_source(table).layout.axes[0].coordinates == ("X", "Y")


def test_plain_degrees_do_not_count_south_or_west():
    source = SOURCE.assign_coords({name: SOURCE[name].assign_attrs(units="degrees") for name in SOURCE.dims})
    assert read_source(source).layout.coordinates["lat"].ravel().tolist() == [40, 50]
