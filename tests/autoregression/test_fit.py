import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.autoregression.simulated import network, outages, persistent
from xvariography.autoregression.fit import adapted, fit_autoregression, spell_weights
from xvariography.autoregression.prior import choose_predictors, fit_prior
from xvariography.autoregression.series import REACH, Series
from xvariography.autoregression.smoother import Smoother


def series_of(values):
    return Series.of(values, np.ones((len(values), 1)), np.arange(len(values)))


def filled(model, series, weights):
    mean, variance = Smoother(model.frame.anomalies(series), model.whitening(series, weights)).moments()
    return model.frame.in_units(mean, series), np.sqrt(variance) * model.frame.spread


def test_short_absences_become_rows_and_long_ones_end_a_run():
    steps = np.array([0, 1, 4, 50, 51])
    series = Series.of(np.ones((5, 2)), np.column_stack([np.ones(5), steps]), steps)
    assert series.origin.tolist() == [0, 1, -1, -1, 2, 3, 4]
    assert series.age.tolist() == [0, 1, 2, 3, 4, 0, 1]
    assert series.design[:, 1].tolist() == [0, 1, 2, 3, 4, 50, 51]


def test_the_middle_of_a_long_silence_is_left_out():
    values = np.ones((300, 2))
    values[10:290] = np.nan
    series = series_of(values)
    assert np.isnan(series.restored(series.age, 300)).sum() == 280 - 2 * REACH


@pytest.mark.slow
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(2, 70), st.integers(1, 4), st.integers(1, 30))
def test_no_station_depends_on_itself_at_equal_times(count, order, places):
    """Stations may coincide, as those on one mast do."""
    predictors = choose_predictors(np.random.default_rng(count).integers(places, size=(count, 2)), order)
    left = set(range(count))
    while free := {station for station in left if not left.intersection(predictors[station])}:
        left -= free
    assert not left


def test_the_prior_finds_a_separable_covariance():
    random = np.random.default_rng(0)
    points = random.uniform(0, 100, (15, 2))
    space = np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / 40)
    values = persistent(random, (4000, 15), 0.7) @ np.linalg.cholesky(space).T
    values[random.random(values.shape) < 0.2] = np.nan
    expected = 0.7 ** np.arange(3)[:, None, None] * space
    np.testing.assert_allclose(fit_prior(values, points, 2).covariance, expected, atol=0.05)


def test_a_far_station_that_leads_by_a_step_is_found():
    data, noise = network(days=1500), 0.3
    truth, points = data.values, np.column_stack([data.x, data.y])
    truth[1:, 0] = 10 + 2 * truth[:-1, 7] + np.random.default_rng(2).normal(0, noise, 1499)
    hidden = outages(truth.shape, 30, 40)
    series = series_of(np.where(hidden, np.nan, truth))
    model = fit_autoregression(series, points)
    mean, error = filled(model, series, spell_weights(model, series))
    own = hidden[:, 0] & ~np.roll(hidden[:, 7], 1)
    assert np.std((mean - truth)[own, 0]) < 1.4 * noise < 0.1 * truth[:, 0].std()
    assert np.std((mean - truth)[hidden] / error[hidden]) == pytest.approx(1, abs=0.15)


def test_errors_follow_calm_and_rough_spells():
    data = network(days=800)
    truth = data.values * np.where(np.arange(800) // 50 % 2, 3.0, 1.0)[:, None]
    hidden = outages(truth.shape, 3, 200)
    series = series_of(np.where(hidden, np.nan, truth))
    model = fit_autoregression(series, np.column_stack([data.x, data.y]))
    error = np.where(hidden, filled(model, series, spell_weights(model, series))[1], np.nan)
    calm, rough = np.nanmean(error.reshape(8, 2, -1), axis=(0, 2))
    assert 1.7 < rough / calm < 3.3


def test_a_stretch_adapts_to_a_relation_that_changed():
    data = network(days=2400)
    truth, points = data.values, np.column_stack([data.x, data.y])
    truth[:, 0] = np.r_[truth[:1800, 3], truth[1800:, 8]] + np.random.default_rng(2).normal(0, 0.3, 2400)
    values = truth.copy()
    values[2100:2160, 0] = np.nan
    model, late = fit_autoregression(series_of(values), points), series_of(values[1800:])
    local, weights = adapted(model, late, np.ones(600))
    steady, own = (np.std((filled(m, late, weights)[0] - truth[1800:])[300:360, 0]) for m in (model, local))
    assert own < 0.6 * steady
