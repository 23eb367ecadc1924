"""Errors where the data pin little down, or hold wild values."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.kriging.fields import covered, gaussian, krige_at
from xvariography.automatic.tracks import offset_variance
from xvariography.distribution.stored import Distribution
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import Method, Neighborhood
from xvariography.engine.graph.run import krige_arrays
from xvariography.io.read.source import read_source
from xvariography.models.storage import model_from_json

MODEL = xv.Product({"space": xv.Exponential(1, 30), "time": xv.Exponential(1, 0.5)}, sill=2, nugget=0.1)


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("neighbors", [None, 30])
def test_roughness_is_the_quadratic_form_of_the_residuals(neighbors, constant):
    """Of 30 values, 30 neighbours are all of them, so every solver has the same system."""
    data = 3 + gaussian(12, 3)
    data.values.flat[[1, 5, 12, 20, 22, 34]] = np.nan
    source, target = read_source(data), read_source(gaussian(4, 3, seed=1)).layout
    drift = (np.ones((1, 1)),) * constant
    method, flat = Method(Neighborhood(neighbors), roughness=True), MODEL._lower(source.layout.axes)
    kriged = krige_arrays(
        Known(source.layout, source.values, None, drift), Wanted(target, None, drift), flat, method, None
    )
    sites, times = np.nonzero(data.notnull().values)
    lags = np.hypot(*(data[c].values[sites, None] - data[c].values[sites] for c in "xy"))
    inverse = np.linalg.inv(2 * np.exp(-lags / 30 - abs(times[:, None] - times) / 0.5) + 0.1 * np.eye(30))
    values = data.values[sites, times]
    residuals = values - constant * inverse.sum(0) @ values / inverse.sum()
    np.testing.assert_allclose(kriged.roughness, residuals @ inverse @ residuals / (30 - constant))


def test_shared_weights_give_the_roughness_of_a_solve():
    data = (300 + gaussian(60, 30)).where(np.random.default_rng(0).random((60, 30)) > 0.1)
    source, target, drift = read_source(data), read_source(gaussian(5, 30, seed=1)).layout, (np.ones((1, 1)),)
    request = (
        Known(source.layout, source.values, None, drift),
        Wanted(target, None, drift),
        MODEL._lower(source.layout.axes),
    )
    shared, solved = (  # the Lagrange term needs a solve
        krige_arrays(*request, Method(Neighborhood(20), multiplier=solve, roughness=True), None)
        for solve in (False, True)
    )
    np.testing.assert_allclose(shared.roughness, solved.roughness, rtol=1e-7)


@pytest.mark.slow
def test_a_wild_value_is_named_and_shows_only_on_its_own_map():
    data = gaussian(60, 16).rolling(time=3, min_periods=1).mean()
    spiked = data[:30].copy()
    spiked[7, 8] = 500
    with pytest.warns(xv.XVariographyWarning, match="1 wild value: 500 at station=7, time=2020-01-09"):
        result = krige_at(spiked, data)
    model = model_from_json(result.attrs["xvariography_model"])
    clean = krige_at(data[:30], data, model=model)
    assert abs(result.v - clean.v).drop_isel(time=8).max() < 0.3
    assert np.sqrt(((result.v - data)[30:].drop_isel(time=8) ** 2).mean()) < 0.45
    assert result.v[7, 8] == 500 and result.v[30:, 8].max() > 30 and spiked[7, 8] == 500
    assert covered(result, data)[30:, 8].mean() > 0.85
    lazy = krige_at(spiked.chunk(time=3), data, model=model, chunks={"time": 5, "station": 20})
    xr.testing.assert_allclose(lazy, result)


@pytest.mark.slow
def test_eight_stations_give_honest_errors():
    coverages = []
    for seed in range(5):
        data = gaussian(48, 61, seed, length=40)
        data = data[:, 1:] + 1.5 * data[:, 0].values[:, None]
        result = krige_at(data[:8], data[8:])
        weights = np.hypot(*(data[c].values[8:, None] - data[c].values[:8] for c in "xy")) ** -2
        inverse_distance = weights @ data.values[:8] / weights.sum(1, keepdims=True)
        assert ((result.v - data[8:]) ** 2).mean() < 1.3**2 * ((inverse_distance - data[8:]) ** 2).mean()
        coverages.append(covered(result, data[8:]).mean())
    assert np.mean(coverages) > 0.9


def tracks(offsets):
    """Six straight tracks over a smooth field, and that field elsewhere."""
    generator = np.random.default_rng(0)
    waves, phases = generator.normal(size=(2, 100)) / 40, generator.uniform(0, 7, 100)
    along = np.linspace(-50, 50, 80)[:, None]
    lines = [generator.uniform(30, 70, 2) + along * [np.cos(a), np.sin(a)] for a in np.arange(6) / 2]
    points = np.vstack([*lines, generator.uniform(15, 85, (300, 2))])
    values = np.cos(points @ waves + phases).sum(1) / 50**0.5
    values[:480] += np.repeat(offsets, 80) + 0.02 * generator.normal(size=480)
    data = xr.DataArray(values, {"x": ("point", points[:, 0]), "y": ("point", points[:, 1])}, "point", "v")
    return data[:480], data[480:]


@pytest.mark.slow
def test_offsets_between_tracks_widen_the_errors_off_them():
    data, truth = tracks([0.6, -0.5, 0.2, -0.7, 0.5, -0.1])
    result = krige_at(data, truth)
    stored = Distribution.of(model_from_json(result.attrs["xvariography_model"]))
    assert 0.3 < np.sqrt(stored.tracks.offsets) < 0.8 and covered(result, truth).mean() > 0.9


def test_tracks_without_offsets_and_scattered_points_have_none():
    for data in tracks(np.zeros(6)):
        source = read_source(data)
        assert offset_variance(Known(source.layout, source.values)) < 1e-3


@pytest.mark.parametrize("chunks", [None, 2])
def test_repeats_that_disagree_are_not_exact(chunks):
    data = gaussian(40)
    data = xr.concat([data, data[:2] + np.array([3, 0]), data[:1] - 1], "station")
    with pytest.warns(xv.XVariographyWarning, match="merged"):
        result = krige_at(data, data[:3], chunks=chunks)
    np.testing.assert_allclose(result.v, data[:3] + np.array([2 / 3, 0, 0]))
    np.testing.assert_allclose(result.v_standard_error, [np.std([0, 3, -1], ddof=1) * (4 / 3) ** 0.5, 0, 0])


def test_a_gap_in_a_pole_row_has_the_spread_of_that_row():
    lon = np.arange(0, 360, 30.0)
    wind = xr.DataArray(
        np.cos(np.radians(lon)) * np.ones((3, 1)), {"lat": [80, 85, 90], "lon": lon}, name="v"
    )
    wind[-1, 0] = np.nan
    for data in (wind, wind.chunk(lon=5)):
        filled = xv.interpolate_na(data, model=xv.Sum({"space": xv.Exponential(1, 1500)}))
        assert filled.v_standard_error[-1, 0] == pytest.approx(wind[-1].std(ddof=1) * (12 / 11) ** 0.5)


@pytest.mark.slow
def test_short_records_do_not_take_the_regional_weather_into_their_cycles():
    generator, months = np.random.default_rng(0), np.arange(96)
    data = gaussian(50, 97, length=80)
    data = (0.5 * data[:, 1:] + data[:, 0].values[:, None]).assign_coords(time=months)
    data += 10 * np.sin(np.pi * months / 6) + 2 * generator.normal(size=96)
    start = generator.integers(0, 66, (24, 1))
    short = data[:24].where(((months >= start) & (months < start + 30)) | (np.arange(24)[:, None] < 12))
    result = krige_at(short, data[24:], seasonal=12, axes={"space": ("x", "y"), "time": "time"})
    rmse = np.sqrt(((result.v - data[24:]) ** 2).mean())
    assert rmse < 0.6 and 0.75 < np.sqrt((result.v_standard_error**2).mean()) / rmse < 1.3


@pytest.mark.slow
def test_gaps_have_true_errors_under_a_cycle_from_two_periods():
    """Such a cycle takes in all of the middle period's weather, whose residuals then look calm."""
    generator, steps = np.random.default_rng(0), np.arange(220.0)
    x, y = generator.uniform(0, 300, (2, 12))
    factor = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 300) + 0.02 * np.eye(12))
    values = factor @ generator.normal(size=(12, 220)) + 5 * np.sin(2 * np.pi * steps / 100)
    truth = xr.DataArray(values, {"x": ("s", x), "y": ("s", y), "time": steps}, ("s", "time"), "v")
    hidden = generator.random(values.shape) < 0.1
    filled = xv.interpolate_na(truth.where(~hidden), seasonal=100)
    inside = abs(filled.v - truth) < 1.96 * filled.v_standard_error
    assert 0.9 < inside.values[hidden].mean() < 0.99
