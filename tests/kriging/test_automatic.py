"""The defaults: no model is given."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from benchmarks import baselines, gaps
from tests.kriging import dense
from xvariography.holdout import excerpts
from xvariography.models.storage import model_from_json

pytestmark = pytest.mark.slow

AXES = {"space": ("x", "y"), "time": ("time",)}
TO = {"x": [20.0, 60.0], "y": [30.0]}


def drawn(like, model, axes, seed):
    cells = dense.cells(like, axes)
    factor = np.linalg.cholesky(dense.covariance(model, cells, cells) + 1e-9 * np.eye(like.size))
    return like.copy(data=(factor @ np.random.default_rng(seed).normal(size=like.size)).reshape(like.shape))


def errors(filled, truth, holes):
    residual = (filled[truth.name] - truth).values[holes]
    inside = np.abs(residual) < 1.96 * filled[f"{truth.name}_standard_error"].values[holes]
    return np.sqrt(np.mean(residual**2)), inside.mean()


@pytest.mark.parametrize(
    ("like", "axes", "truth"),
    [
        (dense.points(1500), {"space": "xy"}, xv.Sum({"space": xv.Matern(2, 6, 1.0)}, nugget=0.02)),
        (
            dense.stations(50, 30),
            AXES,
            xv.Metric(xv.Nugget(0.1) + xv.Spherical(1, 70), {"space": 1, "time": 12}),
        ),
    ],
)
def test_it_predicts_unseen_values_nearly_as_well_as_the_true_model(like, axes, truth):
    field = drawn(like, truth, axes, seed=1)
    holes = np.random.default_rng(2).random(field.shape) < 0.35
    rmse, coverage = errors(xv.interpolate_na(field.where(~holes)), field, holes)
    assert rmse < 1.05 * errors(xv.interpolate_na(field.where(~holes), model=truth), field, holes)[0]
    assert 0.92 <= coverage <= 0.975


def test_pm10_beats_the_published_record(sample):
    result = sample("pm10_germany_2005").stvario.cross_validate("pm10", leave_out="station")
    assert result.rmse <= 5.55
    assert 0.92 <= result.coverage <= 0.975


@pytest.mark.parametrize("axes", [None, ["lat", "lon", "depth", "time"]])
def test_holes_in_the_ocean_are_filled_in_four_dimensions(sample, axes):
    ocean = sample("ocean_north_atlantic").temperature.isel(depth=slice(0, 8))
    holes = gaps.clouds(ocean, seed=3, size=3)
    scored = holes & (np.random.default_rng(0).random(holes.shape) < 0.2)
    filled = xv.interpolate_na(ocean.where(~holes), where=ocean.copy(data=scored), axes=axes)
    rmse, coverage = errors(filled, ocean, scored)
    in_time = (baselines.linear_in_time(ocean.where(~holes)) - ocean.values)[scored]
    assert rmse < 0.5 * np.sqrt(np.mean(in_time**2))
    assert 0.92 <= coverage <= 0.975


def test_colorado_stations_go_onto_the_terrain(sample):
    stations = sample("tmax_colorado").isel(time=slice(-6, None))
    terrain = sample("elevation_colorado").isel(lat=slice(None, None, 6), lon=slice(None, None, 6))
    field = stations.stvario.krige("tmax", to=terrain)
    assert field.tmax.dims == ("time", "lat", "lon")
    assert model_from_json(field.xvariography_model).axis_names == ("space", "height", "time")
    lapse = np.polyfit(terrain.altitude.values.ravel(), field.tmax[0].values.ravel(), 1)[0]
    assert -0.010 < lapse < -0.005  # July days cool by 5 to 10 K per km


def test_an_axis_that_the_target_lacks_is_left_out():
    data = dense.points(60).assign_coords(altitude=("point", np.arange(60.0)))
    assert model_from_json(xv.krige(data, to=TO).xvariography_model).axis_names == ("space",)


@pytest.mark.parametrize("azimuth", [65, 110])
def test_an_anisotropy_is_found_at_any_azimuth(azimuth):
    truth = xv.Sum({"space": xv.Matern(1, 15, 1.5, anisotropy=xv.Anisotropy(azimuth, 0.3))}, nugget=0.001)
    field = xv.simulate(dense.cube((1, 30, 30), missing=0)[0], model=truth, conditional=False)[0]
    holes = gaps.scattered(field, seed=1, share=0.4)
    best = errors(xv.interpolate_na(field.where(~holes), model=truth), field, holes)[0]
    assert errors(xv.interpolate_na(field.where(~holes)), field, holes)[0] < 1.05 * best


def test_a_yearly_pattern_at_each_site_is_found():
    generator = np.random.default_rng(0)
    values = np.tile(generator.normal(size=(12, 7, 7)), (4, 1, 1)) + generator.normal(0, 0.2, (48, 7, 7))
    field = (
        dense.cube((48, 7, 7))
        .copy(data=values)
        .assign_coords(time=xr.date_range("2001", periods=48, freq="MS"))
    )
    holes = gaps.scattered(field, seed=1)
    assert errors(xv.interpolate_na(field.where(~holes)), field, holes)[0] < 0.35


@pytest.mark.parametrize("whole", [True, False])
def test_the_model_is_the_same_for_any_chunks_and_order_and_is_recorded(monkeypatch, whole):
    if not whole:
        monkeypatch.setattr(excerpts, "_WHOLE", 100)
        monkeypatch.setattr(excerpts, "_WINDOW_CELLS", 100)
        monkeypatch.setattr(excerpts, "_ENOUGH", 100)
    data = dense.cube((16, 5, 4))
    result = xv.krige(data, to=TO)
    mixed = xv.krige(data[::-1, ::-1].transpose("x", "time", "y").chunk(time=3), to=TO)
    assert mixed.xvariography_model == result.xvariography_model
    xr.testing.assert_equal(result, xv.krige(data, to=TO, model=model_from_json(result.xvariography_model)))


def test_other_units_give_the_equivalent_result():
    data = dense.points(200)
    metres = (1e9 * data).assign_coords(x=1000 * data.x, y=1000 * data.y)
    result, scaled = (
        xv.krige(data, to=TO),
        xv.krige(metres, to={k: 1000 * np.array(v) for k, v in TO.items()}),
    )
    for name in ("v", "v_standard_error"):
        np.testing.assert_allclose(scaled[name] / 1e9, result[name], rtol=1e-4)


def test_the_model_is_that_of_the_residuals_from_a_drift():
    data = dense.points(200).assign_coords(w=("point", np.random.default_rng(7).normal(size=200)))
    plain, drifting = xv.cross_validate(data), xv.cross_validate(data + 50 * data.w, drift="w")
    assert drifting.standard_error.mean().item() == pytest.approx(plain.standard_error.mean().item(), rel=0.1)


def test_a_stated_measurement_error_is_not_counted_twice():
    result = xv.cross_validate(dense.points(400), error=0.25)
    assert result.standard_error.mean().item() == pytest.approx(result.rmse.item(), rel=0.12)


def test_a_constant_field_gives_that_constant():
    with pytest.warns(xv.XVariographyWarning, match="constant"):
        result = xv.krige(0 * dense.stations(9, 5) + 3.5, to=TO)
    assert (result.v == 3.5).all()
    assert result.v_standard_error.max() < 1e-50


def test_too_few_values_are_refused_and_few_are_warned_of():
    with pytest.raises(xv.XVariographyError, match="at least 3 valid values, but found 2"):
        xv.krige(dense.points(2), to=TO)
    with pytest.raises(xv.XVariographyError, match="but found 0"):
        xv.krige((np.nan * dense.points(9)).chunk(), to=TO)
    with pytest.warns(xv.XVariographyWarning, match="fitted to 5 values"):
        assert np.isfinite(xv.krige(dense.points(5), to=TO).v_standard_error).all()
