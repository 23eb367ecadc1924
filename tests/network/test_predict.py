import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.network.simulated import exponential, field, hill, places
from xvariography.network.posterior.sampling import correlate

POINTS = {"x": ("site", [20.0, 25.0, 150.0]), "y": ("site", [30.0, 30.0, 120.0])}


def test_the_mean_and_error_are_those_of_the_dense_matric_t():
    points = places(8)
    network = xv.fit_hierarchical(field(points, exponential(points), 30), expansion=False)
    gauged, shape, sites = network._state.gauged, network.parameters, network._at(POINTS)[1]
    everywhere = np.vstack([gauged.record.points, sites.positions])
    lags = np.linalg.norm(everywhere[:, None] - everywhere, axis=2)
    decay = np.exp(-((lags / shape["range"]) ** shape["power"]))
    correlation = 1 - shape["sill"] + (shape["sill"] - shape["nugget"]) * decay + shape["nugget"] * np.eye(11)
    deviations = np.r_[gauged.deviations, sites._deviations]
    sigma, x = correlation * np.outer(deviations, deviations), gauged.record.design
    trend = x @ gauged.prior.class_means
    residuals, h = gauged.record.values - trend, np.linalg.inv(sites.strength * sigma[:8, :8])
    phi = np.eye(30) + x * gauged.prior.spread @ x.T + residuals @ h @ residuals.T
    result = network.predict(to=POINTS)
    np.testing.assert_allclose(
        result.ozone, trend + residuals @ np.linalg.solve(sigma[:8, :8], sigma[:8, 8:])
    )
    expected = np.outer(np.diag(phi), sites.variances / (1 + np.trace(sigma[:8, :8] @ h)))
    np.testing.assert_allclose(result.ozone_standard_error**2, expected)


@pytest.mark.slow
def test_expansion_predicts_new_sites_better_and_their_intervals_cover():
    points = places(70, 3)
    data = field(points, exponential(np.column_stack([points, 1.5 * hill(points)])), 500, 3)
    known, new = data.isel(station=slice(35)), data.isel(station=slice(35, None))
    flat, expanded = (xv.fit_hierarchical(known, expansion=e).predict(to=new) for e in (False, "auto"))
    assert ((expanded.ozone - new.ozone) ** 2).mean() < ((flat.ozone - new.ozone) ** 2).mean()
    assert 0.92 < ((expanded.ozone_lower < new.ozone) & (new.ozone < expanded.ozone_upper)).mean() < 0.98


@pytest.mark.slow
def test_samples_have_the_predictive_moments_and_intervals(small, network):
    to = POINTS | {"time": small.time.values[[2, 50]]}
    draws, result = network.sample(to=to, realizations=1000), network.predict(to=to, level=0.8)
    assert draws.dims == ("realization", "time", "site")
    z = (draws - result.ozone) / result.ozone_standard_error
    assert abs(z.mean("realization")).max() < 0.12
    assert abs(z.std("realization") - 1).max() < 0.1
    assert ((result.ozone_lower < draws) & (draws < result.ozone_upper)).mean() == pytest.approx(
        0.8, abs=0.03
    )
    covariance = network._at(POINTS)[1].covariance(np.arange(2), np.arange(2))
    expected = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert np.corrcoef(z[:, 1, 0], z[:, 1, 1])[0, 1] == pytest.approx(expected, abs=0.1)
    xr.testing.assert_allclose(network.sample(to=to, realizations=2), draws[:2])


def test_samples_at_the_stations_keep_observations(small, network):
    draws, filled = network.sample(realizations=100), network.impute()
    xr.testing.assert_equal(draws[7].where(small.ozone.notnull()).variable, small.ozone.variable)
    z = ((draws - filled.ozone) / filled.ozone_standard_error).where(small.ozone.isnull())
    assert z.std() == pytest.approx(1, abs=0.05)


def test_sampling_by_neighbours_keeps_the_covariance(network):
    sites = network._at({"x": np.linspace(0, 200, 20), "y": np.linspace(0, 200, 20)})[1]
    root, everyone = np.eye(400), np.arange(400)
    correlate(sites, root, exact=60)
    scale = np.sqrt(np.outer(sites.variances, sites.variances))
    assert np.abs((root @ root.T - sites.covariance(everyone, everyone)) / scale).max() < 0.08


@pytest.mark.slow
def test_a_grid_of_ten_thousand_sites(small, network):
    to = {"x": np.linspace(0, 200, 100), "y": np.linspace(0, 200, 100), "time": small.time.values[:20]}
    result, draw = network.predict(to=to), network.sample(to=to)
    assert result.ozone.dims == ("time", "y", "x")
    assert ((draw - result.ozone) / result.ozone_standard_error).std() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_negative_correlations_leave_every_covariance_positive_definite():
    points = places(16)
    signs = np.where(points[:, 0] > 100, 1, -1)
    truth = (0.5 * exponential(points) + np.outer(signs, signs)) * np.outer(*[np.linspace(1, 4, 16)] * 2)
    network = xv.fit_hierarchical(field(points, truth, 600), penalty=0.01)
    assert np.linalg.norm(network.covariance - truth) < 0.15 * np.linalg.norm(truth)
    assert np.linalg.eigvalsh(network.covariance).min() > 0
    everywhere = np.vstack([points, points, 3 * places(200, 1) - 200])
    sites = network._at({"x": ("site", everywhere[:, 0]), "y": ("site", everywhere[:, 1])})[1]
    assert np.linalg.eigvalsh(sites.covariance(np.arange(232), np.arange(232))).min() > 0
    assert network.cross_validate(folds=4).correlation > 0.6


def test_times_may_follow_the_points(small, network):
    track = network.predict(to=POINTS | {"time": ("site", small.time.values[[9, 4, 9]])})
    np.testing.assert_allclose(track.ozone, network.predict(to=POINTS).ozone.values[[9, 4, 9], [0, 1, 2]])
    with pytest.raises(xv.XVariographyError, match="only at the times"):
        network.predict(to=POINTS | {"time": [np.datetime64("2030-01-01")]})


def test_a_cell_without_a_position_is_missing(network):
    result = network.predict(to=POINTS | {"x": ("site", [20, np.nan, 150])})
    np.testing.assert_allclose(result.ozone, network.predict(to=POINTS).ozone * [1, np.nan, 1])


@pytest.mark.slow
def test_classes_shift_the_mean(small):
    network = xv.fit_hierarchical(small.ozone + 10 * (small.kind == "urban"), "ozone", classes="kind")
    rural, mixed = (
        network.predict(to=POINTS | {"kind": k}) for k in ("rural", ("site", ["urban", "rural", "urban"]))
    )
    assert (mixed.ozone - rural.ozone).mean("time").values == pytest.approx([10, 0, 10], abs=1)
    for to, message in (
        (POINTS, "needs 'kind'"),
        (POINTS | {"kind": "coast"}, "No station has the class coast"),
    ):
        with pytest.raises(xv.XVariographyError, match=message):
            network.predict(to=to)
