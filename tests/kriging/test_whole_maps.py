"""The defaults far from the data: in voids, at edges, and in totals."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import xvariography as xv
from benchmarks import crops
from tests.kriging.fields import covered, gaussian, krige_at

pytestmark = pytest.mark.slow


def at_points(points, values):
    return xr.DataArray(values, {"x": ("point", points[:, 0]), "y": ("point", points[:, 1])}, "point", "v")


def smooth(points, lengths, generator, nugget=0.01):
    """A Matérn 3/2 field at some points, and its covariance."""
    lags = np.sqrt(3) * cdist(points / lengths, points / lengths)
    covariance = (1 + lags) * np.exp(-lags) + nugget * np.eye(len(points))
    return np.linalg.cholesky(covariance) @ generator.normal(size=len(points)), covariance


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_no_random_crop_is_far_worse_than_inverse_distance():
    """Each simulated field once or twice, and each view."""
    scores = np.array(
        [crops.score(crops.crop(seed, crops.SIMULATED)) for seed in (2, 9, 12, 13, 16, 20, 21, 23)]
    )
    assert scores[:, 0].max() < 1.25 and scores[:, 0].mean() < 1
    assert scores[:, 1].min() > 0.8 and 0.9 < scores[:, 1].mean() < 0.99


def test_a_broad_pattern_under_fine_texture_is_in_the_model():
    generator = np.random.default_rng(0)
    fine, broad = (gaussian_filter(generator.normal(size=(120, 120)), width) for width in (0.7, 25))
    field = xr.DataArray(
        fine / fine.std() + 2 * broad / broad.std(), {"y": range(120), "x": range(120)}, name="v"
    )
    model = xv.load_model(xv.krige(field, to={"y": [0.5], "x": [0.5]}))
    actual = 0.25 * sum(float(((field - field.shift({dim: 50})) ** 2).mean()) for dim in "yx")
    lone = xv.krige(field[:1, :2], to={"y": [35.0], "x": [35.0]}, model=model, neighbors="all")
    assert 0.7 < lone.v_standard_error.item() / np.sqrt(2 * actual) < 1.6


def test_far_outside_the_data_a_slope_settles_and_errors_are_about_the_spread():
    points = np.random.default_rng(0).uniform(0, 100, (150, 2))
    data = at_points(points, points[:, 0] / 30 + np.sin(points[:, 1] / 25))
    far = xv.krige(data, to={"x": [350.0], "y": [50.0]}).squeeze()
    assert abs(far.v - data.mean()) < 3 * data.std()
    assert data.std() < far.v_standard_error < 3 * data.std()


def test_beyond_the_range_the_mean_is_that_of_the_nearest_data():
    generator = np.random.default_rng(0)
    points, model = generator.uniform(0, 100, (3000, 2)), xv.Matern(1, 1, nu=2.5)
    data = at_points(points, points[:, 1])
    levels = data.expand_dims(depth=[0.0, 1.0])
    to = {"x": [30.0, 60.0], "y": [115.0]}
    deep = xv.Product({"space": model, "height": xv.Exponential(1, 5)}, nugget=0.01)
    assert xv.krige(data, to=to, model=xv.Sum({"space": model}, nugget=0.01)).v.min() > 90
    assert xv.krige(levels, to=to, model=deep).v.min() > 90


def test_an_anisotropy_is_found_in_few_values():
    generator = np.random.default_rng(1)
    points = generator.uniform(0, 100, (450, 2))
    values, covariance = smooth(points @ [[0.8, -0.6], [0.6, 0.8]], [60, 10], generator)
    best = covariance[150:, :150] @ np.linalg.solve(covariance[:150, :150], values[:150])
    data = at_points(points, values)
    assert rms(krige_at(data[:150], data[150:]).v - data[150:]) < 1.15 * rms(best - values[150:])


def test_means_between_clusters_of_skewed_values_do_not_run_away():
    for seed in range(4):
        generator = np.random.default_rng(seed)
        clusters = generator.uniform(10, 90, (7, 1, 2)) + generator.normal(0, 2, (7, 14, 2))
        points = np.vstack([clusters.reshape(-1, 2), generator.uniform(0, 100, (200, 2))])
        data = at_points(points, np.exp(1.3 * smooth(points, 15, generator)[0]))
        field = krige_at(data[:98], data[98:]).v
        assert field.max() < 2.5 * data[:98].max() and field.mean() < 2.5 * data[:98].mean()


@pytest.mark.parametrize("gauges", [8, 25])
def test_showers_keep_their_total_and_dry_gauges_leave_a_chance(gauges):
    rain = (8 * np.maximum(gaussian(gauges + 60, 300, seed=3, length=25) - 1, 0) ** 1.3).round(1)
    result = krige_at(rain[:gauges].assign_attrs(units="mm"), rain[gauges:], exceedance=1)
    assert result.v.mean() == pytest.approx(rain[:gauges].mean().item(), rel=0.07)
    dry = (rain[:gauges] == 0).all("station").values
    chance, frequency = result.v_exceedance[..., dry].mean(), (rain[gauges:, dry] > 1).mean()
    assert frequency / 3 < chance < 3 * frequency + 0.02


@pytest.mark.parametrize("side", [9, 36])
def test_stations_that_open_late_make_no_trend(side):
    """The finer grid is kriged in tiles."""
    weather = gaussian(50, 80, seed=1, length=60)
    climate = 3 * np.sin(weather.x / 20) * np.cos(weather.y / 30) + gaussian(50, seed=1, length=5)
    whole = (weather + climate).rename("v")
    opening = whole.where((climate > climate.median()) | (whole.time >= whole.time[40]))
    to = {"x": np.linspace(5, 95, side), "y": np.linspace(5, 95, side)}
    result = xv.krige(opening, to=to)
    model, tiled = xv.load_model(result), xv.explain(result).stages.set_index("stage").applied["tiles"]
    # A search that takes only running stations is off by 1.5 or more.
    missed = (result.v - xv.krige(whole, to=to, model=model).v).mean(["x", "y"])
    assert tiled == (side > 9) and abs(missed[:40].mean()) < 0.3 and abs(missed[40:].mean()) < 0.05
    lazy = xv.krige(opening.chunk(time=9), to=to, model=model, chunks={"time": 30, "x": 20})
    xr.testing.assert_allclose(lazy, result)


def test_errors_of_the_error_free_field_are_true_under_heavy_noise():
    generator = np.random.default_rng(0)
    points, noise = generator.uniform(0, 60, (2300, 2)), generator.uniform(0.4, 1.5, 2000)
    truth = at_points(points, 2 * np.sin(points[:, 0] / 6) * np.cos(points[:, 1] / 8))
    data = (truth[:2000] + generator.normal(0, noise)).assign_coords(error=("point", noise))
    result = krige_at(data, truth[2000:], error="error")
    assert 0.7 < rms(result.v_standard_error) / rms(result.v - truth[2000:]) < 1.5


@pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
def test_a_plume_that_its_neighbours_lead_up_to_is_not_wild():
    field = gaussian(450, 8, seed=2, length=80)
    plume = 40 * np.exp(-((field.x - 50) ** 2 + (field.y - 50) ** 2) / 120)
    field[:, 4] += plume
    result, inside = krige_at(field[:150], field[150:]), (plume[150:] > 3).values
    plain = krige_at(field[:150, 4], field[150:, 4], model=xv.Sum({"space": xv.Exponential(1, 80)}))
    assert rms((result.v - field[150:])[inside, 4]) < 1.25 * rms((plain.v - field[150:, 4])[inside])


def test_a_patch_of_faulty_values_is_wild():
    field = gaussian(150, 8, seed=2, length=80)
    field[np.argsort(np.hypot(field.x - 50, field.y - 50).values)[:3], 4] = 300
    with pytest.warns(xv.XVariographyWarning, match="3 wild values"):
        assert krige_at(field, gaussian(50, 8)).v.drop_isel(time=4).max() < 5


def test_terraces_get_errors_of_the_size_of_their_steps():
    heights = gaussian_filter(np.random.default_rng(0).normal(size=(45, 45)), 6)
    heights = 30 * np.round(2 * np.exp(0.5 * heights / heights.std()))
    field = xr.DataArray(heights, {"y": range(45), "x": range(45)}, name="v")
    void = (abs(field.y - 20) < 8) & (abs(field.x - 25) < 8)
    filled = xv.interpolate_na(field.where(~void))
    assert (
        filled.v_standard_error.max() < np.ptp(heights) and covered(filled, field).values[void].mean() > 0.85
    )
