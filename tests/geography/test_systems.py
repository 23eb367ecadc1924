"""Coordinate reference systems: read from every source, converted, and carried to the result."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import xvariography as xv
from xvariography.io.cf import crs as crs_module
from xvariography.io.read.source import read_source
from xvariography.io.read.target import read_target

MODEL = xv.Sum({"space": xv.Exponential(1, "80km")})
LON, LAT = np.random.default_rng(0).uniform([10, 50], [13, 52], (40, 2)).T
VALUES = np.sin(2 * LON) + LAT
IN_DEGREES = pd.DataFrame({"lon": LON, "lat": LAT, "v": VALUES})


def projected(code, lon=LON, lat=LAT):
    x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(lon, lat)
    return xr.Dataset({"v": ("point", VALUES)}, {"x": ("point", x), "y": ("point", y)})


def cf(code, units="m"):
    """A grid mapping of CF's parameters alone, whose false origin is in the coordinates' units."""
    attrs = {key: value for key, value in pyproj.CRS(code).to_cf().items() if key != "crs_wkt"}
    data, size = projected(code), {"m": 1, "km": 1000}[units]
    data = data.assign_coords({name: (data[name] / size).assign_attrs(units=units) for name in "xy"})
    data.v.attrs["grid_mapping"] = "crs"
    return data.assign(
        crs=((), 0, attrs | {key: attrs[key] / size for key in ("false_easting", "false_northing")})
    )


def extended():
    data = cf(32632).assign(wgs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    data.v.attrs["grid_mapping"] = "wgs: lat lon crs: x y"
    return data[["wgs", "v", "crs"]]


FORMS = {
    "degrees": lambda: IN_DEGREES,
    "assigned": lambda: xv.assign_crs(projected(32633), "EPSG:32633"),
    "array": lambda: projected(3035).v.stvario.assign_crs(3035),
    "feet": lambda: xv.assign_crs(
        projected("+proj=utm +zone=32 +units=us-ft"), "+proj=utm +zone=32 +units=us-ft"
    ),
    "cf": lambda: cf(32632),
    "cf in km": lambda: cf(32633, "km"),
    "extended": extended,
    "wkt alone": lambda: projected(25832).assign_coords(
        ref=((), 0, {"spatial_ref": pyproj.CRS(25832).to_wkt("WKT1_GDAL")})
    ),
    "geopandas": lambda: gpd.GeoDataFrame({"v": VALUES}, geometry=gpd.points_from_xy(LON, LAT), crs=4326),
    "geopandas projected": lambda: FORMS["geopandas"]().to_crs(32633),
    "bare degrees": lambda: xv.assign_crs(IN_DEGREES.rename(columns={"lon": "x", "lat": "y"}), 4326),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_the_same_places_in_any_two_systems_are_the_same_places(name):
    source = read_source(FORMS[name]())
    axis = source.layout.axes[0]
    for other, form in FORMS.items():
        layout = read_target(form(), source).layout
        for key in axis.coordinates:
            metre = 1e-5 if axis.kind == "sphere" else {"km": 1e-3}.get(axis.units, 1.0)
            np.testing.assert_allclose(
                layout.coordinates[key], source.layout.coordinates[key], rtol=0, atol=metre, err_msg=other
            )


@pytest.mark.parametrize("name", ["degrees", "cf in km"])
def test_the_result_is_in_the_target_system(name, tmp_path):
    to = {"x": np.arange(6e5, 7e5, 2e4), "y": np.arange(5.6e6, 5.7e6, 2e4), "crs": "EPSG:32632"}
    xv.write(xv.krige(FORMS[name](), to=to, model=MODEL), tmp_path / "out.nc")
    field = xr.load_dataset(tmp_path / "out.nc", decode_coords="all")
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        *np.meshgrid(to["x"], to["y"])
    )
    expected = xv.krige(IN_DEGREES, to={"lon": lon, "lat": lat}, model=MODEL)
    np.testing.assert_allclose(field.v, expected.v, atol=3e-3)
    assert pyproj.CRS.from_cf(field[field.v.encoding["grid_mapping"]].attrs).to_epsg() == 32632
    assert set(field.coords) <= {"x", "y", "lat", "lon", "spatial_ref"}


def test_a_secondary_variable_may_have_a_system_of_its_own():
    model = xv.Coregionalized(["v", "w"], [(MODEL, [[1, 0.8], [0.8, 1]])])
    fields = [
        xv.krige(IN_DEGREES[:10], to=IN_DEGREES[10:], model=model, secondary=other.rename({"v": "w"}))
        for other in (IN_DEGREES.to_xarray(), FORMS["assigned"]())
    ]
    xr.testing.assert_allclose(*fields, atol=1e-6)


def test_a_bare_target_is_in_the_source_system():
    field = xv.krige(extended(), to={"x": [6e5], "y": [5.6e6]}, model=MODEL)
    assert field[field.v.encoding["grid_mapping"]].attrs["longitude_of_central_meridian"] == 9


def test_the_result_links_the_mapping_of_x_and_y():
    assert xv.interpolate_na(extended(), model=MODEL).v.encoding["grid_mapping"] == "crs"


@pytest.mark.parametrize(("code", "kind"), [(32632, "euclidean"), (32633, "sphere")])
def test_x_and_y_without_a_system_serve_only_if_they_are_in_the_targets(code, kind):
    data = projected(32632).assign_coords(lon=("point", LON), lat=("point", LAT))
    data = data.assign_coords({name: data[name].assign_attrs(units="m") for name in "xy"})
    field = xv.krige(data, to=xv.assign_crs(projected(code), code), model=MODEL)
    np.testing.assert_allclose(field.v, VALUES, atol=1e-6)
    assert f'"{kind}"' in field.attrs["xvariography_model"]


def test_a_geographic_raster_is_on_the_sphere_unless_the_model_was_made_on_a_plane():
    bare = xr.DataArray([[1.0, 5, 9, np.nan]] * 2, {"y": [0.0, 9], "x": [-170.0, -50, 60, 175]}, name="v")
    raster, model = xv.assign_crs(bare, 4326), xv.Sum({"space": xv.Exponential(1, 5000)})
    named = xv.interpolate_na(bare.rename(x="lon", y="lat"), model=model)
    np.testing.assert_allclose(xv.interpolate_na(raster, model=model).v, named.v)
    flat = model._bind(read_source(bare).layout.axes)
    np.testing.assert_allclose(xv.interpolate_na(raster, model=flat).v, xv.interpolate_na(bare, model=flat).v)


def test_staggered_rotated_grids_get_their_own_true_positions():
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    coords = {
        s + name: (
            s + name,
            np.arange(3) + 0.5 * len(s),
            {"standard_name": f"grid_{kind}", "units": "degrees"},
        )
        for s in ("", "s")
        for name, kind in (("rlat", "latitude"), ("rlon", "longitude"))
    }
    grids = {"t": ("rlat", "rlon"), "u": ("rlat", "srlon"), "w": ("srlat", "rlon")}
    data = xr.Dataset(
        {name: (dims, np.eye(3), {"grid_mapping": "pole"}) for name, dims in grids.items()}, coords
    )
    data["pole"] = ((), 0, pole)
    firsts = {
        name: [c.flat[0] for c in read_source(data, name).layout.coordinates.values()] for name in grids
    }
    east = np.radians(0.5)
    expected = np.degrees(
        [np.arcsin(np.cos(east) * np.sin(np.radians(50))), np.arctan(np.tan(east) / np.cos(np.radians(50)))]
    )
    np.testing.assert_allclose(
        [firsts["t"], firsts["w"], firsts["u"]], [[50, 10], [50.5, 10], [expected[0], expected[1] + 10]]
    )
    assert read_target(data, read_source(data, "u")).layout.dims == ("rlat", "srlon")


@pytest.mark.parametrize("gridded", [False, True])
def test_files_in_different_systems_are_joined_in_degrees(gridded, tmp_path):
    expected = []
    for code in (32632, 32633):
        x, y = (
            xr.DataArray([4e5, 5e5], dims="x" if gridded else "p"),
            xr.DataArray([5e6, 5.1e6], dims="y" if gridded else "p"),
        )
        part = (
            (x + y) / 1e6 * xr.DataArray([1, code], {"time": pd.date_range("2020", periods=2)})
        ).assign_coords(x=x, y=y)
        xv.assign_crs(part.rename("v"), code).to_netcdf(tmp_path / f"{code}.nc")
        expected += list(
            np.ravel(
                pyproj.Transformer.from_crs(code, 4326, always_xy=True).transform(
                    *(a.values for a in xr.broadcast(x, y))
                )[0]
            )
        )
    source = read_source(xv.open_data(tmp_path / "*.nc"))
    assert [axis.kind for axis in source.layout.axes] == ["sphere", "euclidean"]
    np.testing.assert_allclose(np.sort(source.layout.coordinates["lon"], axis=None), np.sort(expected))
    assert np.count_nonzero(source.values > 1e4) == len(expected)


def test_files_whose_projections_differ_but_are_incomplete_are_refused(tmp_path):
    for meridian in (9, 15):
        attrs = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": meridian}
        projected(32632).assign(crs=((), 0, attrs)).to_netcdf(tmp_path / f"{meridian}.nc")
    with pytest.raises(xv.XVariographyError, match=r"projections differ \(longitude_of_central_meridian"):
        xv.open_data(tmp_path / "*.nc")


def test_a_shift_of_datum_is_applied():
    source = read_source(xv.assign_crs(IN_DEGREES, 4326))
    old = FORMS["geopandas"]().to_crs(4230)
    assert abs(old.geometry.y - LAT).min() > 5e-4
    np.testing.assert_allclose(read_target(old, source).layout.coordinates["lat"], LAT, atol=1e-6)


def test_the_network_is_off_while_positions_are_converted(monkeypatch):
    state, seen = {"on": True}, []
    monkeypatch.setattr(pyproj.network, "is_network_enabled", lambda: state["on"])
    monkeypatch.setattr(pyproj.network, "set_network_enabled", lambda on: state.update(on=on))
    original = crs_module._transformer
    monkeypatch.setattr(crs_module, "_transformer", lambda *pair: seen.append(state["on"]) or original(*pair))
    read_target(FORMS["assigned"](), read_source(IN_DEGREES))
    assert (seen, state) == ([False], {"on": True})


def test_what_cannot_be_placed_is_explained():
    with pytest.raises(xv.XVariographyError, match="Cannot read 'EPSG:0'"):
        xv.assign_crs(IN_DEGREES, "EPSG:0")
    with pytest.raises(xv.XVariographyError, match="assign_crs"):
        xv.krige(IN_DEGREES, to=projected(32632), model=MODEL)
    with pytest.raises(xv.XVariographyError, match="assign_crs"):
        xv.krige(projected(32632), to=FORMS["bare degrees"](), model=xv.Sum({"space": xv.Exponential(1, 9)}))
    with pytest.warns(xv.XVariographyWarning, match="'lon' and 'lat' differ from the geometry"):
        read_source(FORMS["geopandas"]().assign(lon=0.0, lat=LAT))
