"""Ranking families and kernels."""

import numpy as np
import pytest

import xvariography as xv
from tests.fitting.cases import AXES, exact_variogram, stations

STEPS = {"a": (10.0, 10), "b": (1.0, 8)}
MARGINALS = {"a": xv.Exponential(3, 30), "b": xv.Exponential(2, 3)}
METRIC = xv.Metric(xv.Spherical(4, 90), {"a": 1, "b": 12})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("product_sum", xv.ProductSum(MARGINALS, k=0.2)),
        ("product", xv.Product(MARGINALS)),
        ("sum", xv.Sum(MARGINALS)),
        ("metric", xv.Metric(xv.Exponential(4, 40), {"a": 1, "b": 12})),
        ("gneiting", xv.Gneiting(3, {"a": 40, "b": 2}, beta=0.9, tau=1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_auto_takes_the_simplest_family_that_fits(family, truth):
    exact = exact_variogram(truth, STEPS)
    noisy = exact.copy(data=exact.values * np.random.default_rng(0).normal(1, 0.002, exact.shape))
    assert xv.fit(noisy, family="auto", kernels="exponential").report.family == family


def test_table_is_ranked_and_holds_the_models():
    variogram = exact_variogram(METRIC, STEPS)
    table = variogram.stvario.compare(families=["product", "metric"], kernels=["gaussian", "spherical"])
    assert list(table.index) == [1, 2, 3, 4]
    assert table.criterion.is_monotonic_increasing
    assert (table.family[1], table.kernels[1], table.n_parameters[1]) == ("metric", "joint: Spherical", 4)
    assert table.model[1] == xv.fit(variogram, family="metric", kernels="spherical")


def test_a_candidate_that_cannot_be_fitted_is_left_out_with_a_warning():
    variogram = exact_variogram(METRIC, STEPS)
    with pytest.warns(xv.XVariographyWarning, match="metric candidate is left out"):
        assert list(xv.compare(variogram, families=["metric", "sum"], kernels="linear").family) == ["sum"]
    with pytest.raises(xv.XVariographyError, match="at most 1 dimension"):
        xv.compare(variogram, families=["metric"], kernels="linear")
    with pytest.raises(TypeError, match="famly"):
        xv.compare(variogram, famly="sum")


def test_likelihoods_are_compared_per_group():
    truth = xv.Product({"space": xv.Exponential(1, 40), "time": xv.Exponential(1, 3)})
    data = stations(truth, 15, 10, seed=0, members=2)
    keywords = {"axes": AXES, "by": "member", "method": "likelihood", "kernels": "exponential"}
    table = xv.compare(data, families=["sum", "product"], **keywords)
    assert list(table.xs(1, level="rank").family) == ["product", "product"]
