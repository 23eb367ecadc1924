"""Fitting several variables to their variograms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from tests.kriging import dense
from xvariography.fitting.minimize.semidefinite import minimize_quadratic, packed
from xvariography.fitting.parts import split

BROAD, FINE = (xv.Sum({"space": xv.Exponential(1, length)}) for length in (30, 5))
SPACE_TIME = xv.Coregionalized(
    ["a", "b"],
    [
        (xv.Product({"space": xv.Exponential(1, 30), "time": xv.Exponential(1, 2)}), [[1, -70], [-70, 1e4]]),
        (BROAD, [[0.5, 30], [30, 4e3]]),
        (xv.Sum({"time": xv.Exponential(1, 2)}), [[0.2, 0], [0, 6e3]]),
    ],
    nugget=[[0.1, 5], [5, 500]],
)
TWO_RANGES = xv.Coregionalized(["a", "b"], [(BROAD, [[1, 0], [0, 0]]), (FINE, [[0.3, 0.5], [0.5, 2]])])


def exact(model, like, **keywords):
    """Variograms that lie on a model."""
    data = xr.Dataset({"a": like.assign_attrs(units="K"), "b": like**2})
    result = xv.variogram(data, ["a", "b"], **keywords)
    for first, second in ("aa", "ab", "ba", "bb"):
        entry = result.loc[first, second]
        entry[:] = model.cross_variogram(first, second, **mean_lags(entry, model))
    return result


def mean_lags(entry, model):
    return {name: entry[f"{name}_mean_lag"].values for name in model.axis_names}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "like", "tolerance"),
    [(SPACE_TIME, dense.stations(40, 14), 0.01), (TWO_RANGES, dense.points(150), 0.04)],
)
def test_a_known_model_is_recovered(truth, like, tolerance, tmp_path):
    exact(truth, like).to_netcdf(tmp_path / "variograms.nc")
    variograms = xr.load_dataarray(tmp_path / "variograms.nc")
    model = xv.fit(variograms, kernels="exponential")
    for first, second in ("aa", "ab", "bb"):
        entry = variograms.loc[first, second]
        scale = np.sqrt(truth.sills.loc[first, first] * truth.sills.loc[second, second]).item()
        fitted = model.cross_variogram(first, second, **mean_lags(entry, model))
        np.testing.assert_allclose(fitted, entry, atol=tolerance * scale)
    assert model.units == {"a": "K"} and model.report.converged
    model.save(tmp_path / "model.json")
    assert xv.load_model(tmp_path / "model.json") == model


def test_a_cross_variogram_that_no_model_can_have_gives_the_nearest_valid_one():
    variograms = exact(xv.Coregionalized(["a", "b"], [(BROAD, np.ones((2, 2)))]), dense.points(100))
    variograms.values[[0, 1], [1, 0]] *= 1.5
    sills = xv.fit(variograms, kernels="exponential").sills.values
    np.testing.assert_allclose(sills, 1.25, rtol=0.02)


@pytest.mark.slow
def test_data_are_fitted_by_group_and_in_the_order_given():
    a = dense.stations(25, 8).assign_coords(half=("time", np.arange(8) // 4))
    data = xr.Dataset({"a": a, "b": -2 * a})
    models = xv.fit(data, ["b", "a"], by="half", axes={"space": ("x", "y")}, kernels="exponential")
    assert list(models) == [0, 1] and models[0].variables == ("b", "a")
    np.testing.assert_allclose(models[1].sills / models[1].sill, [[1, -0.5], [-0.5, 0.25]], rtol=0.02)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "likelihood"}, "method='predictive' and secondary="),
        ({"method": "predictive"}, r"secondary=\['b'\]"),
        ({"fixed": {"space.sill": 1}}, "each variable has its own"),
        ({"weights": np.ones(3)}, "by name"),
        ({"drift": 1}, "drift="),
    ],
)
def test_what_several_variables_cannot_take_is_explained(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.fit(xr.Dataset({"a": dense.points(30), "b": dense.points(30) ** 2}), ["a", "b"], **keywords)


@pytest.mark.parametrize(
    "model",
    [
        dense.SPACE_TIME,
        dense.SPACE_TIME + xv.Metric(xv.Nugget(0.3) + xv.Exponential(2, 9), scales={"space": 1, "time": 4}),
        xv.Gneiting(2, {"space": 9, "time": 2}, nugget=0.3),
        xv.ProductSum(dense.SPACE_TIME.marginals, k=0.3, joint=xv.Product({"space": xv.Gaussian(2, 3)})),
    ],
)
def test_the_parts_of_a_model_add_up_to_it(model):
    lags = {"space": np.array([0, 0, 2.0, 2, 50]), "time": np.array([0, 1.0, 0, 1, 4])}
    parts = split(model)
    total = parts.pop(None) * np.array([1, 0, 0, 0, 0])
    for part, variance in parts.items():
        total = total + variance / part.sill * part.covariance(**{n: lags[n] for n in part.axis_names})
    np.testing.assert_allclose(total, model.covariance(**lags))


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(0, 99))
def test_the_nearest_semi_definite_matrices_are_those_with_their_negative_eigenvalues_removed(size, seed):
    wanted = np.random.default_rng(seed).normal(size=(3, size, size))
    wanted, start = wanted + wanted.transpose(0, 2, 1), np.tile(np.eye(size), (3, 1, 1))
    counts = packed(2 - start)  # An entry off the diagonal stands for two.
    found = minimize_quadratic(counts * packed(start - wanted), np.diag(counts), start, 1e-9)
    values, vectors = np.linalg.eigh(wanted)
    np.testing.assert_allclose(
        found, vectors * values.clip(0)[:, None] @ vectors.transpose(0, 2, 1), atol=1e-4
    )
