from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_t

from tests.network.dense import matric_t_log_density, small_case, stair_terms
from xvariography.network.gauged.conjugate import log_likelihood, posterior, posterior_moments
from xvariography.network.gauged.em import MOST_STRENGTH, maximize
from xvariography.network.gauged.imputation import draw, impute

LATE = st.lists(st.integers(0, 14), min_size=2, max_size=18).map(lambda late: (0, *sorted(late)))


def likelihood(record, filled, prior):
    return log_likelihood(record, prior, posterior(record, filled, prior))


def test_the_dense_density_is_scipys_for_one_column():
    deviation, rows = np.array([[0.3], [-1.0]]), np.array([[2.0, 0.5], [0.5, 1.0]])
    expected = multivariate_t(shape=3 * rows, df=5).logpdf(deviation[:, 0])
    assert matric_t_log_density(deviation, rows, np.array([[3.0]]), 5) == pytest.approx(expected)


@given(st.integers(0, 99), LATE)
def test_the_likelihood_is_a_product_of_dense_matric_t_densities(seed, late):
    record, filled, prior = small_case(seed, late)
    expected = 0
    for stair in record.stairs:
        location, rows, lam, delta = stair_terms(record, prior, stair, filled.values)
        seen, freedom = record.running[:, stair.start], delta - len(lam) + 1
        deviation = (record.values[:, stair] - location)[seen]
        expected += matric_t_log_density(deviation, rows[np.ix_(seen, seen)], lam / freedom, freedom)
    assert likelihood(record, filled, prior) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 99), LATE)
def test_the_likelihood_never_falls(seed, late):
    record, filled, prior = small_case(seed, late)
    fitted, history = maximize(record, filled, prior)
    assert np.diff(history).min() > -1e-8
    assert history[-1] > history[0]
    assert history[-1] == pytest.approx(likelihood(record, filled, fitted))
    assert fitted.strength.max() <= MOST_STRENGTH * 16


@pytest.mark.slow
@pytest.mark.parametrize("name", ["class_means", "spread", "kernel", "strength"])
def test_em_ends_near_a_maximum(name):
    record, filled, prior = small_case(count=60)
    fitted, history = maximize(record, filled, prior)
    value = getattr(fitted, name)
    for change in np.eye(value.size).reshape(-1, *value.shape):
        for factor in (0.8, 1.25):
            assert (
                likelihood(record, filled, replace(fitted, **{name: value * factor**change}))
                < history[-1] + 0.1
            )


def test_stairs_of_one_strength_give_the_inverse_wishart_posterior():
    record, filled, prior = small_case(late=(0, 0, 0, 4, 4, 9))
    values = np.random.default_rng(1).normal(size=(16, 6))
    record, prior = replace(record, values=values), replace(prior, strength=np.full(6, 5.0))
    record.running[:] = True
    record.__dict__["stairs"] = [slice(0, 3), slice(3, 5), slice(5, 6)]
    moments = posterior_moments(record, prior, posterior(record, replace(filled, values=values), prior))
    x, b0 = record.design, prior.class_means @ record.classes
    solved = np.linalg.solve(np.eye(16) + x * prior.spread @ x.T, values - x @ b0)
    expected = (5 * prior.covariance(record.distances) + (values - x @ b0).T @ solved) / (5 + 16)
    np.testing.assert_allclose(moments.covariance, expected)
    np.testing.assert_allclose(moments.coefficients, b0 + (x * prior.spread).T @ solved)


def test_imputation_is_the_dense_conditional_matric_t():
    record, filled, prior = small_case(late=(0, 0, 0, 5, 5))
    mean = record.design @ prior.class_means @ record.classes
    imputed = impute(record, filled, posterior(record, filled, prior), mean)
    location, rows, lam, delta = stair_terms(record, prior, slice(3, 5), filled.values)
    deviation, inverse = (record.values[:, 3:] - location)[5:], np.linalg.inv(rows[5:, 5:])
    np.testing.assert_allclose(imputed.values[:5, 3:], location[:5] + rows[:5, 5:] @ inverse @ deviation)
    phi = np.diag(rows[:5, :5] - rows[:5, 5:] @ inverse @ rows[5:, :5])
    psi, freedom = lam + deviation.T @ inverse @ deviation, delta - 2 + 11 + 1
    np.testing.assert_allclose(imputed.errors[:5], phi[:, None, None] * psi / (freedom - 2))


@pytest.mark.slow
def test_draws_have_the_moments_of_several_steps():
    record, filled, prior = small_case()
    fixed = (
        record,
        filled,
        posterior(record, filled, prior),
        record.design @ prior.class_means @ record.classes,
    )
    imputed, random = impute(*fixed), np.random.default_rng(0)
    draws = np.array([draw(*fixed, random)[0, 3:] for _ in range(3000)])
    scale = np.sqrt(np.diag(imputed.errors[0]))
    assert np.abs((draws.mean(axis=0) - imputed.values[0, 3:]) / scale).max() < 0.06
    assert np.abs((np.cov(draws.T) - imputed.errors[0]) / np.outer(scale, scale)).max() < 0.1
