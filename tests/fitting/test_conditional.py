"""The conditional likelihood against dense algebra, and its maximum."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.stats import multivariate_normal

import xvariography as xv
from tests.fitting.cases import AXES, scattered, stations
from tests.models.reference import PLANE, SPHERE, TIME, matrix
from xvariography.fitting.form.specification import FAMILIES, read_options
from xvariography.fitting.form.template import Template
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.fitting.likelihood.sets import Sets, gathered_sets
from xvariography.fitting.minimize.search import Effort, first_guess, search

TRUTH = xv.ProductSum({"space": xv.Exponential(3, 20), "time": xv.Exponential(2, 4)}, k=0.25, nugget=0.3)


def ragged_sets(axes, drifts):
    rng = np.random.default_rng(0)
    place, shape = rng.integers(12, size=(700, 14)), (700, 14)
    time = rng.permuted(np.tile(np.arange(14.0), (700, 1)), axis=1) + rng.random((700, 1))
    columns = {"space": [rng.uniform(40, 50, 12)[place], rng.uniform(0, 9, 12)[place]], "time": [time]}
    columns["space"][0][::2] += rng.random((350, 14))
    values, counts, drift = (
        rng.normal(5, 2, shape),
        rng.integers(6, 14, 700),
        rng.normal(size=(*shape, drifts)),
    )
    values[:, :-1][np.arange(13) >= counts[:, None]] = np.nan
    return gathered_sets(axes, columns, values, drift)


def dense_residual(model, sets, row):
    members = sets.members[row][sets.members[row] >= 0]
    covariance = matrix(model, sets.axes, {k: [c[members] for c in v] for k, v in sets.columns.items()})
    design = np.column_stack([np.ones(len(members)), sets.drift[members]])
    system = np.block(
        [[covariance[:-1, :-1], design[:-1]], [design[:-1].T, np.zeros((design.shape[1],) * 2)]]
    )
    side = np.append(covariance[-1, :-1], design[-1])
    solution = np.linalg.solve(system, side)
    values = sets.values[members]
    return values[-1] - solution[: len(members) - 1] @ values[:-1], covariance[-1, -1] - solution @ side


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("space", "drifts", "anisotropy"), [(PLANE, 0, None), (SPHERE, 2, True)])
def test_residuals_equal_dense_kriging_and_gradients_equal_differences(family, space, drifts, anisotropy):
    sets = ragged_sets((space, TIME), drifts)
    keywords = {"kernels": ["exponential", "matern"], "anisotropy": anisotropy, "center": (45, 5)}
    options = read_options(sets.axes, family, **keywords)
    likelihood = Likelihood(sets, options.anisotropic)
    template = Template(first_guess(options), likelihood.scales, likelihood.floor)
    x = template.space.start
    errors, variances = likelihood.residuals(template, x)
    rows = np.arange(0, 700, 71)
    expected = [dense_residual(template.model(x), sets, row) for row in rows]
    np.testing.assert_allclose(np.column_stack([errors[rows, 0], variances[rows, 0]]), expected, rtol=1e-8)

    step = 1e-5 * np.random.default_rng(1).normal(size=len(x))
    change = (likelihood(template, x + step).value - likelihood(template, x - step).value) / 2
    gradient = likelihood(template, x).gradient
    assert gradient @ step == pytest.approx(change, abs=2e-4 * np.abs(gradient) @ np.abs(step))


def test_drifts_that_repeat_or_are_constant_are_dropped():
    sets = ragged_sets((PLANE, TIME), 1)
    redundant = replace(
        sets, drift=np.hstack([sets.drift, 1e6 - 3 * sets.drift, np.full_like(sets.drift, 7)])
    )
    one, other = Likelihood(sets), Likelihood(redundant)
    template = Template(first_guess(read_options(sets.axes)), one.scales)
    assert other(template, template.space.start).value == pytest.approx(
        one(template, template.space.start).value
    )


@pytest.mark.parametrize("make", [lambda: scattered(TRUTH, 40, 0, 2), lambda: stations(TRUTH, 8, 5, 0, 2)])
def test_complete_sets_give_the_exact_restricted_likelihood(make):
    data = make() + 100
    model = xv.fit(data, axes=AXES, method="likelihood", neighbors=39, kernels="exponential")
    exact = 0.0
    for member in data:
        points = member.to_dataframe().reset_index()
        covariance = matrix(model, model.axes, {"space": [points.x, points.y], "time": [points.time]})
        contrasts = np.diff(np.eye(40), axis=0)
        exact += multivariate_normal(cov=contrasts @ covariance @ contrasts.T).logpdf(contrasts @ points.z)
    assert -model.report.objective == pytest.approx(exact, rel=1e-10)


def test_a_drift_is_filtered_out_exactly():
    data = scattered(TRUTH, 200, 0)
    keywords = {"axes": AXES, "method": "likelihood", "kernels": "exponential", "drift": ["x", "time"]}
    tilted = (data + 3 * data.x - 10 * data.time).rename("z")
    assert xv.fit(tilted, **keywords).parameters == pytest.approx(
        xv.fit(data, **keywords).parameters, rel=1e-5
    )


@pytest.mark.slow
def test_standard_errors_match_the_spread_of_estimates():
    truth = xv.Sum({"space": xv.Exponential(2, 8)}, nugget=0.5)
    fields = scattered(truth, 500, 0, members=40)
    keywords = {
        "axes": {"space": ("x", "y")},
        "method": "likelihood",
        "kernels": "exponential",
        "neighbors": 10,
    }
    models = [xv.fit(field, **keywords) for field in fields]
    for name in ("space.range", "space.sill", "nugget"):
        errors = [model.report.standard_errors[name] for model in models]
        estimates = [model.parameters[name] for model in models]
        assert np.std(estimates) == pytest.approx(np.mean(errors), rel=0.3)
        assert np.mean(estimates) == pytest.approx(truth.parameters[name], rel=0.15)


def neighbourhoods(x, y, values, count):
    nearest = KDTree(np.column_stack([x, y])).query(np.column_stack([x, y]), count + 1)[1]
    return Sets((PLANE,), {"space": [x, y]}, values, nearest[:, ::-1])


def test_a_smooth_field_is_fitted_with_calibrated_errors():
    x, y = np.random.default_rng(0).random((2, 800)) * 100
    sets = neighbourhoods(x, y, np.sin(x / 15) * np.cos(y / 25) + x / 100, 25)
    likelihood, effort = Likelihood(sets), Effort(starts=1, start_size=400, precision=1.0, iterations=60)
    best = search(likelihood, read_options(sets.axes, kernels=["exponential", "gaussian"]), effort)
    errors, variances = (rows[:, 0] for rows in likelihood.residuals(best.template, best.x))
    assert np.median(np.abs(errors)) < 1e-4
    assert np.mean(errors**2 / variances) == pytest.approx(1, rel=0.1)


def test_weights_count_sets_as_often_as_they_say():
    sets = ragged_sets((PLANE, TIME), 1)
    half = Likelihood(replace(sets, members=sets.members[:350]))
    weighted = Likelihood(replace(sets, weights=2.0 * (np.arange(700) < 350)), scales=half.scales)
    template = Template(first_guess(read_options(sets.axes)), half.scales)
    for found, once in zip(*(each(template, template.space.start) for each in (weighted, half)), strict=True):
        np.testing.assert_allclose(found, 2 * once, rtol=1e-8, atol=1e-8)
