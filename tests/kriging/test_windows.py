import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xvariography as xv
from xvariography.engine.core.method import Flag
from xvariography.io.read.source import read_source
from xvariography.windows.lattice import read_lattice

pytestmark = pytest.mark.slow

PLANE = xv.Sum({"space": xv.Matern(1.5, 1.6, 1.5)}, nugget=0.01)
GLOBE = xv.Product({"space": xv.Exponential(1, 3000), "time": xv.Exponential(1, 5)}, sill=1, nugget=0.05)


def scale_at(x):
    return 0.8 * 4 ** (x / 47)


def deviation_at(y):
    return 0.5 * 4 ** (y / 47)


@pytest.fixture(scope="module")
def truth():
    """A Matérn field whose range grows fourfold along x, and its deviation along y (after Paciorek)."""
    y, x = (mesh.ravel() for mesh in np.mgrid[:48.0, :48.0])
    squared = np.add.outer(scale_at(x) ** 2, scale_at(x) ** 2) / 2
    r = np.hypot(np.subtract.outer(x, x), np.subtract.outer(y, y)) / np.sqrt(squared)
    covariance = np.outer(scale_at(x), scale_at(x)) / squared * (1 + r) * np.exp(-r) + 0.002 * np.eye(len(x))
    values = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(len(x), 4))
    values = (deviation_at(y)[:, None] * values).T.reshape(4, 48, 48)
    coords = {"member": range(4), "y": np.arange(48.0), "x": np.arange(48.0)}
    return xr.DataArray(values, coords, name="z", attrs={"units": "m"})


@pytest.fixture(scope="module")
def gappy(truth):
    return truth.where(np.random.default_rng(1).random(truth.shape) > 0.3)


@pytest.fixture(scope="module")
def small(gappy):
    return gappy.isel(member=0, drop=True)[:20, :30]


@pytest.fixture(scope="module")
def globe():
    """Noise that is strongest at the date line."""
    coords = {
        "time": xr.date_range("2001-01-01", periods=4, calendar="360_day"),
        "lat": np.arange(-60.0, 90, 30),
        "lon": np.arange(0.0, 360, 30),
    }
    field = xr.DataArray(np.random.default_rng(2).normal(size=(4, 5, 12)), coords, name="z")
    return field * (2.5 - 2 * np.cos(np.radians(field.lon))).rename("z")


def test_windows_recover_a_changing_range_and_variance(gappy):
    result = gappy.stvario.interpolate_na(model=PLANE, window={"space": 12}, neighbors=12)
    inside = (gappy.x - result.window_x) ** 2 + (gappy.y - result.window_y) ** 2 <= 144
    true_range, true_sill = 4.744 * scale_at(gappy.x), deviation_at(gappy.y) ** 2
    ranges, sills = (field.where(inside).mean(["x", "y"]) for field in (true_range, true_sill))
    for found, true in ((result.z_local_space_range, ranges), (result.z_local_sill, sills)):
        found, true = np.log(found).values.ravel(), np.log(true.transpose(*found.dims)).values.ravel()
        assert np.corrcoef(found, true)[0, 1] > 0.9
        assert 0.6 < np.polyfit(true, found, 1)[0] < 1.2
        assert abs(np.mean(found - true)) < 0.3


def test_windows_have_a_better_crps_than_the_best_global_model(truth):
    keywords = {"model": PLANE, "neighbors": 12, "folds": 3}
    one = truth.stvario.cross_validate(window={"space": 1000}, **keywords)
    local = truth.stvario.cross_validate(window={"space": 12}, **keywords)
    assert local.crps < 0.93 * one.crps
    inside = abs(local.residual) < 1.96 * local.standard_error
    by_corner = inside.coarsen(x=24, y=24).mean().mean("member")
    assert by_corner.min() > 0.91 and by_corner.max() < 0.98


def test_no_seam_shows_in_the_error(small):
    """Away from the data the error is the local deviation, so any jump is the blend's."""
    line = {"x": [300.0], "y": np.linspace(-5, 25, 1201)}
    error = small.stvario.krige(to=line, model=PLANE, window={"space": 8}, neighbors="all").z_standard_error
    slopes = np.diff(error.values.ravel())
    assert np.ptp(error.values) > 0.1
    assert np.abs(np.diff(slopes)).max() < 0.03 * np.abs(slopes).max()


@pytest.mark.parametrize("chunks", [{"x": 7}, {"x": 16, "y": 9}])
def test_chunks_do_not_change_the_answer_and_nothing_is_computed_early(small, chunks):
    keywords = {"model": PLANE, "window": {"space": 15}, "neighbors": 12}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = small.chunk(chunks).stvario.interpolate_na(**keywords)
    assert lazy.z.chunks and lazy.z_local_sill.chunks
    xr.testing.assert_identical(lazy.compute(), small.stvario.interpolate_na(**keywords))


def test_observations_are_honoured(small):
    result = small.stvario.krige(to=small, model=PLANE, window={"space": 15}, neighbors=12)
    xr.testing.assert_equal(result.z.where(small.notnull()), small)
    assert result.z_standard_error.where(small.notnull()).max() == 0


def test_a_window_with_too_few_data_uses_the_global_model(small):
    sparse = small.where((small.x < 12) | ((small.x % 5 == 0) & (small.y % 5 == 0)))
    plain = sparse.stvario.interpolate_na(model=PLANE, neighbors=12)
    result = sparse.stvario.interpolate_na(model=PLANE, neighbors=12, window={"space": 6})
    assert (result.z_local_sill.isnull() == (result.z_window_count < 30)).all()
    east, west = {"x": slice(24, None)}, {"x": slice(3), "y": slice(5, 14)}
    assert set(np.unique(result.z_flag.sel(east))) == {Flag.OBSERVED, Flag.GLOBAL_MODEL}
    assert set(np.unique(result.z_flag.sel(west))) == {Flag.OBSERVED, Flag.KRIGED}
    for name in ("z", "z_standard_error"):
        xr.testing.assert_allclose(result[name].sel(east), plain[name].sel(east))


def test_a_range_stays_within_what_the_window_sees(small):
    ramp = (small.x + small.y + 0 * small).rename("z")
    model = xv.Sum({"space": xv.Spherical(1, 3)})
    result = ramp.stvario.krige(to={"x": [1.5], "y": [1.5]}, model=model, window={"space": 10})
    assert 5 < result.z_local_space_range.min() <= result.z_local_space_range.max() <= 20


def test_measurement_errors_are_not_taken_for_a_nugget(truth):
    noisy = truth[:, 12:36, 12:36] + np.random.default_rng(3).normal(0, 0.5, (4, 24, 24))
    model = xv.Sum({"space": xv.Matern(1, 1.6, 1.5)}, nugget=0.05)
    keywords = {"to": {"x": [20.5], "y": [20.5]}, "model": model, "window": {"space": 100}}
    assert noisy.stvario.krige(**keywords).z_local_nugget.item() == pytest.approx(0.25, rel=0.3)
    assert noisy.stvario.krige(error=0.5, **keywords).z_local_nugget.item() < 0.07


def test_windows_go_round_the_globe_and_survive_netcdf(globe, tmp_path):
    to = {"lat": [10.0, 90.0], "lon": [-180.0, -60.0, 179.9999]}
    window = {"space": "7000km", "time": "10d"}
    result = globe.stvario.krige(to=to, model=GLOBE, window=window, neighbors="all")
    sill = result.z_local_sill.mean("window_time").sel(window_lat=0, method="nearest")
    assert result.z_local_sill.dims == ("window_time", "window_lat", "window_lon")
    assert sill.sel(window_lon=180, method="nearest") > 5 * sill.sel(window_lon=0, method="nearest")
    error = result.z_standard_error
    np.testing.assert_allclose(error[..., 0], error[..., -1], rtol=1e-4)
    np.testing.assert_allclose(error[:, 1, 0], error[:, 1, 1], rtol=1e-9)
    result.to_netcdf(tmp_path / "field.nc")
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "field.nc").z_local_time_range, result.z_local_time_range
    )
    again = globe.stvario.krige(to=result, model=GLOBE, neighbors=8)
    assert again.z.sizes == result.z.sizes


@given(st.floats(-180, 180), st.floats(5, 350), st.floats(-85, 40), st.floats(1500, 9000))
def test_weights_add_up_and_regions_hold_their_windows(west, width, south, half_width):
    coords = {"lat": np.linspace(south, south + 45, 7), "lon": west + np.linspace(0, width, 9)}
    coords["lon"] = (coords["lon"] + 180) % 360 - 180
    layout = read_source(xr.DataArray(np.zeros((7, 9)), coords, name="z")).layout
    lattice = read_lattice({"space": half_width}, layout)
    weights = dict(lattice.weights(layout))
    np.testing.assert_allclose(sum(weights.values()), 1)
    covered = np.zeros(layout.shape)
    for place, region in lattice.regions(layout):
        inside = lattice.inside(place, layout)
        covered += inside * weights.get(place, 0)
        rows, columns = ([i for run in runs for i in range(*run)] for _, runs in region or [("", ())] * 2)
        assert (rows, columns) == (list(np.flatnonzero(inside.any(1))), list(np.flatnonzero(inside.any(0))))
    assert covered.min() > 0.7


@pytest.mark.parametrize(
    ("window", "message"),
    [
        (5, "dict of half-widths"),
        ({"time": 5}, "of the axes"),
        ({"space": 0}, "positive"),
        ({"space": 1e-9}, "check their units"),
        ({"space": "3d"}, "Cannot use a lag"),
    ],
)
def test_bad_windows_are_refused(small, window, message):
    with pytest.raises(xv.XVariographyError, match=message):
        small.stvario.interpolate_na(model=PLANE, window=window)
