"""The distributions against closed forms, and against plain simulation of their definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xvariography.distribution.learning import Trials, learn
from xvariography.distribution.predictive import Family, Predictive
from xvariography.distribution.shifted import Shifted
from xvariography.distribution.tails import Tails
from xvariography.transforms.scales import Identity, Logarithm, NormalScores

FAMILIES = {
    "heavy": Family(tails=Tails(0.5)),
    "floor": Family(limits=(0, np.inf), tails=Tails(0.3)),
    "both": Family(limits=(0, 1.5)),
    "root": Family(Shifted("sqrt", -0.2, 0), (0, np.inf), Tails(0.4)),
    "log": Family(Shifted("log", -0.1, 0), (0, 9), Tails(0.2)),
}


def one(family, kriged, error):
    return Predictive(family, np.array([float(kriged)]), np.array([float(error)]))


def draws(predictive, count=400_000):
    """By the definition: a part of the mixture, a normal value, the inverse scale, the limits."""
    family, generator = predictive.family, np.random.default_rng(0)
    shares, widths = np.transpose(family.tails.parts)
    latent = predictive.center + predictive.error * generator.choice(
        widths, count, p=shares
    ) * generator.normal(size=count)
    if isinstance(family.scale, Shifted):
        latent = (
            np.maximum(latent, 0) ** 2 if family.scale.name == "sqrt" else np.exp(latent)
        ) + family.scale.origin
    return np.clip(latent, *family.limits)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_result_agrees_with_draws(name):
    predictive = one(FAMILIES[name], 0.7, 0.6)
    sample, observed = draws(predictive), np.array([1.1])
    np.testing.assert_allclose(np.ravel(predictive.moments()), [sample.mean(), sample.std()], rtol=0.01)
    for probability in (0.05, 0.5, 0.9):
        assert predictive.quantile(probability) == pytest.approx(np.quantile(sample, probability), abs=0.02)
    for threshold in (-1.0, 0.0, 0.8, 1.5):
        assert predictive.exceedance(threshold) == pytest.approx(np.mean(sample > threshold), abs=0.003)
    crps = np.abs(sample - observed).mean() - np.abs(sample - sample[::-1]).mean() / 2
    assert predictive.crps(observed) == pytest.approx(crps, rel=0.01)
    assert stats.norm.cdf(predictive.normal_score(observed)) == pytest.approx(
        np.mean(sample < 1.1), abs=0.003
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_ranks_of_draws_are_uniform_even_with_piles(name):
    predictive = one(FAMILIES[name], 0.7, 0.6)
    ranks = predictive.rank(draws(predictive, 20_000), np.random.default_rng(1).random(20_000))
    assert stats.kstest(ranks, "uniform").statistic < 0.012


def test_limits_cut_off_normal_scores_too():
    scale = NormalScores.overall(np.random.default_rng(0).gamma(2, size=5000))
    predictive = one(Family(scale, (1, 3)), 0.1, 0.8)
    sample = np.clip(
        scale.backward(predictive.center + 0.8 * stats.norm.ppf(np.arange(0.5, 2000) / 2000), 0), 1, 3
    )
    np.testing.assert_allclose(np.ravel(predictive.moments()), [sample.mean(), sample.std()], rtol=0.002)


def test_the_log_scale_gives_the_lognormal():
    predictive, reference = one(Family(Logarithm()), 1, 0.5), stats.lognorm(0.5, scale=np.e)
    np.testing.assert_allclose(np.ravel(predictive.moments()), [reference.mean(), reference.std()])
    assert predictive.quantile(0.1) == pytest.approx(reference.ppf(0.1))
    assert predictive.exceedance(4.0) == pytest.approx(reference.sf(4))
    assert predictive.exceedance(0.0) == predictive.exceedance(-1.0) == 1


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.floats(-2, 3), st.floats(1e-3, 3), st.floats(0, 0.8), st.sampled_from([1.0, np.inf]))
def test_limits_hold_and_leave_the_kriged_mean_alone(kriged, error, heaviness, high):
    predictive = one(Family(Identity(), (0, high), Tails(heaviness), 1e-3), kriged, error)
    values = np.ravel([predictive.quantile(p) for p in (1e-4, 0.3, 0.7, 1 - 1e-4)])
    assert values[0] >= 0 and values[-1] <= high and (np.diff(values) >= 0).all()
    assert predictive.moments()[0] == pytest.approx(np.clip(kriged, 0, high), abs=2e-3 * error)


@pytest.mark.parametrize("name", FAMILIES)
def test_no_error_is_a_certain_value(name):
    family = FAMILIES[name]
    for value in (0.0, 1.25):
        predictive = one(family, family.scale.limit(value, 0), 0)
        assert np.ravel(predictive.moments()) == pytest.approx([value, 0], abs=1e-14)
        assert predictive.exceedance(value) == 0 and predictive.exceedance(value - 0.01) == 1


def trials(exponent, heaviness):
    generator = np.random.default_rng(2)
    kriged, variance, roughness = generator.normal(size=6000), *np.exp(generator.normal(size=(2, 6000)))
    noise = Tails(heaviness).from_normal(generator.normal(size=6000))
    return Trials(kriged + noise * np.sqrt(variance * roughness**exponent), kriged, variance, roughness, 6000)


def test_learning_finds_the_tails_and_the_local_variance():
    family, local, gain = learn(trials(0.8, 0.4), Family())
    assert gain > 0.05
    assert family.tails.heaviness == pytest.approx(0.4, abs=0.05)
    assert local.weights[1:3] == pytest.approx([0.8, 0], abs=0.06)


def test_learning_leaves_normal_errors_alone():
    family, local, _ = learn(trials(0, 0), Family())
    assert family.is_normal and local is None
