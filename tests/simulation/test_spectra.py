import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from xvariography.geometry.axes import Axis
from xvariography.models.evaluator import assemble, covariance_of_chords
from xvariography.models.flat import Shape
from xvariography.models.kernels import Periodic
from xvariography.simulation.spectra import Sampler, frequencies
from xvariography.simulation.waves import sum_waves


def along(kernel):
    return xv.Sum({"space": kernel})


def joint(kernel, norm="euclidean"):
    return xv.Metric(kernel, scales={"space": 1, "time": 0.5}, norm=norm)


def gneiting(**exponents):
    return xv.Gneiting(1, {"space": 2, "time": 3}, **exponents)


EVERYWHERE = [xv.Exponential(1, 2), xv.Gaussian(1, 2), xv.Spherical(1, 2), xv.CardinalSine(1, 2)]
EVERYWHERE += [xv.Matern(1, 2, nu) for nu in (0.05, 1, 1.5, 2.5, 20)] + [xv.HoleEffect(1, 2, damping=5.5)]
CASES = [(along(kernel), dimension) for kernel in EVERYWHERE for dimension in (1, 2, 3)] + [
    (along(xv.Linear(1, 2)), 1),
    (along(xv.Circular(1, 2)), 1),
    (along(xv.Circular(1, 2)), 2),
    (along(xv.HoleEffect(1, 2, damping=0)), 1),
    (along(xv.HoleEffect(1, 2, damping=0.1)), 1),
    (along(xv.HoleEffect(1, 2, damping=np.pi)), 2),
    *((along(Periodic(1, 3.3, width)), 1) for width in (0.01, 0.25, 30)),
    (joint(xv.Spherical(1, 2)), 2),
    (joint(xv.Matern(1, 2, 1.5)), 4),
    *((joint(xv.Matern(1, 2, nu), norm), 2) for nu in (0.3, 0.5) for norm in ("manhattan", "squared")),
    (gneiting(), 2),
    (gneiting(alpha=1, beta=1, gamma=1, tau=1.5), 3),
    (gneiting(alpha=0.3, beta=0.8, gamma=0.7, tau=0.8), 2),
    (gneiting(beta=0), 1),
]


def variograms(model, dimension, lags, count):
    """At lags (n, axes), in slanting directions: that of the drawn frequencies, and the evaluator's."""
    axes = (Axis("space", tuple("wxyz"[:dimension])), Axis("time", ("t",)))[: len(model.axis_names)]
    flat = model._lower(axes)
    ((_, leaf),) = flat.mixtures[0]
    parts, weights = frequencies(leaf, Sampler(np.random.default_rng(0), count))
    lags = lags[:, : len(axes)]
    phase = sum(np.outer(lag, p.sum(axis=0) / np.sqrt(len(p))) for lag, p in zip(lags.T, parts, strict=True))
    return (1 - np.cos(phase)) @ weights / count, 1 - covariance_of_chords(assemble(flat), lags.T**2)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "dimension"), CASES)
def test_frequencies_have_the_kernels_variogram(model, dimension):
    lags = np.array([[0.02, 0], [0.3, 0.1], [1, 0], [1, 2], [2, 6], [3.3, 1], [9, 20]])
    drawn, expected = variograms(model, dimension, lags, 60_000)
    np.testing.assert_allclose(drawn, expected, rtol=0.04, atol=1e-9)


def test_the_cases_cover_every_shape():
    axes = (Axis("space", ("x",)), Axis("time", ("t",)))
    shapes = {leaf.shape for model, _ in CASES for _, leaf in model._lower(axes).mixtures[0]}
    assert shapes == set(Shape) - {Shape.NUGGET}


@pytest.mark.parametrize("kernel", [xv.Exponential(1, 1), xv.Spherical(1, 1), xv.Matern(1, 1, 1)])
def test_the_waves_of_one_realization_resolve_a_thousandth_of_the_range(kernel):
    drawn, expected = variograms(along(kernel), 2, np.array([[1e-3], [1e-2], [0.1]]), 4096)
    np.testing.assert_allclose(drawn, expected, rtol=0.1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.booleans()] * 3), min_size=1, max_size=4))
def test_sum_of_waves_equals_a_plain_sum(varying):
    rng = np.random.default_rng(1)
    columns = [rng.normal(size=np.where(along, (70, 5, 4), 1)) for along in varying]
    turns, (phases, amplitudes) = rng.normal(0, 30, (len(columns), 9)), rng.random((2, 9))
    phase = phases + sum(column[..., None] * row for column, row in zip(columns, turns, strict=True))
    expected = np.cos(2 * np.pi * phase) @ amplitudes
    np.testing.assert_allclose(
        sum_waves(columns, turns, phases, amplitudes), expected, atol=1e-8, strict=True
    )
