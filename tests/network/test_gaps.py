import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xvariography as xv
from tests.network.dense import small_case
from tests.network.simulated import paper_network
from xvariography.network.gauged.gaps import Moments, fill_from_network
from xvariography.network.gauged.staircase import MOST_STAIRS, arrange


@given(st.integers(0, 99), st.integers(3, 80))
def test_any_periods_become_few_stairs_with_the_longest_first(seed, count):
    random = np.random.default_rng(seed)
    first, last = np.sort(random.integers(0, 100, (2, count)), axis=0)
    observed = (np.arange(100)[:, None] >= first) & (np.arange(100)[:, None] <= last)
    order, running = arrange(observed, random.random((count, 2)))
    assert sorted(order) == list(range(count))
    assert running[observed[:, order]].all()
    assert np.unique(running, axis=1).shape[1] <= MOST_STAIRS
    if count <= MOST_STAIRS:
        np.testing.assert_array_equal(running, observed[:, order])
        assert np.all(np.diff(running.sum(axis=0)) <= 0)


def test_a_gap_gets_its_gaussian_conditional():
    record, _, prior = small_case()
    record.values[12, 1] = np.nan
    covariance, others = prior.covariance(record.distances), [0, 2, 3, 4, 5]
    filled = fill_from_network(record, Moments(np.zeros((2, 6)), covariance))
    weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, 1])
    variance = covariance[1, 1] - weights @ covariance[others, 1]
    assert filled.values[12, 1] == pytest.approx(weights @ record.values[12, others])
    np.testing.assert_allclose(filled.unseen[0], np.diag([0, variance, 0]))


def test_harmonic_filling_is_the_papers_regression():
    data = paper_network()[0].isel(station=slice(10, 16))
    filled = xv.fit_hierarchical(data, gaps="harmonic", period="122d", expansion=False).impute()
    angle = np.pi * np.arange(1, 1587) / 61
    leap = data.time.dt.is_leap_year.values * np.pi / 61  # there, 1 June is a day later in the year
    x = np.column_stack([np.sin(angle + leap), np.cos(angle + leap), np.eye(13).repeat(122, axis=0)])
    series = data.ozone.values[:, 0]
    gaps = np.isnan(series)
    coefficients = np.linalg.lstsq(x[~gaps], series[~gaps])[0]
    gaps[[0, -1]] = False  # outside the running period
    expected = x[gaps] @ coefficients
    np.testing.assert_allclose(filled.ozone.values[gaps, 0], expected)
    assert filled.ozone_standard_error.values[gaps, 0] == pytest.approx(np.nanstd(series), rel=0.2)


@pytest.mark.slow
def test_noise_is_seeded_and_of_the_residuals_size(small):
    def fill(**options):
        return xv.fit_hierarchical(small, expansion=False, **options).impute()

    plain, noisy = fill(gaps="harmonic"), fill(gaps="harmonic_noise", seed=1)
    xr.testing.assert_identical(noisy, fill(gaps="harmonic_noise", seed=1))
    assert not noisy.equals(fill(gaps="harmonic_noise", seed=2))
    z = ((noisy.ozone - plain.ozone) / plain.ozone_standard_error).where(plain.ozone_flag == 1)
    assert 0.6 < z.std() < 1.3
