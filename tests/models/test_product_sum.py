"""The product-sum against the papers' equations and figures."""

import numpy as np
import pytest

import xvariography as xv
from xvariography import Exponential, Gaussian, Nugget, ProductSum, Spherical

H, U = np.linspace(0, 900, 7)[:, None], np.linspace(0, 8, 5)
COVARIANCES = {"space": Nugget(1.2) + Exponential(8, 500), "time": Nugget(0.5) + Spherical(9, 5.5)}
CS, CT = (
    xv.Sum({"h": COVARIANCES["space"]}).covariance(h=H),
    xv.Sum({"u": COVARIANCES["time"]}).covariance(u=U),
)


def test_nesting_follows_the_recursion():
    marginals = {
        "a": Nugget(1) + Exponential(2, 1),
        "b": Gaussian(1, 2),
        "c": Spherical(4, 3),
        "d": Gaussian(2, 1),
    }
    ks, lags = (
        [0.3, 0.11, 0.05],
        dict(zip("abcd", np.random.default_rng(0).random((4, 30)).round(1), strict=True)),
    )
    first, *later = (
        xv.Sum({name: kernel}).variogram(**{name: lags[name]}) for name, kernel in marginals.items()
    )
    for k, gamma in zip(ks, later, strict=True):
        first = first + gamma - k * first * gamma
    model = ProductSum(marginals, ks, nugget=0.5)
    np.testing.assert_allclose(model.variogram(**lags), first + 0.5)
    assert ProductSum(marginals, sill=model.sills[1:]).k == pytest.approx(ks)
    assert model.sill == pytest.approx(model.sills[-1] + 0.5)
    for sill in (4, 7, 9.99):
        assert ProductSum(marginals, sill=sill).sill == pytest.approx(sill)


def test_order_matters_unless_the_k_are_equal():
    a, b, c = Exponential(1, 1), Exponential(2, 2), Exponential(1.5, 3)

    def both(k):
        orders = ({"a": a, "b": b, "c": c}, {"a": a, "c": c, "b": b})
        return [ProductSum(order, k).variogram(a=1, b=2, c=1) for order in orders]

    assert np.ptp(both(0.2)) < 1e-14
    assert np.ptp(both([0.4, 0.1])) > 0.01


def test_figures_of_de_cesare():
    structures = {"space": [(2, 410, 22000)], "time": [(2, 235, 9), (1, 130, 72)]}
    model = ProductSum.from_gslib(structures, nuggets={"space": 60}, sill=500)
    coefficients = [model.coefficients()[name] for name in ("k1", "k2", "k3")]
    assert coefficients == pytest.approx([0.00195278, 0.287234, 0.0821918], rel=3e-6)
    assert model.variogram(space=22000) == pytest.approx(60 + 410 * (1 - np.exp(-3)))


def test_the_model_of_derakhshan_is_refused_with_its_bound():
    space = Nugget(0.1) + Spherical(0.9, 150)
    time = Nugget(0.08) + Exponential(0.132, 50) + Spherical(0.2537, 190)
    with pytest.raises(xv.XVariographyError, match=r"0 < k ≤ 1 / max\(1, 0.4657\) = 1\b"):
        ProductSum({"space": space, "time": time}, k=1.0137)
    assert ProductSum({"space": space, "time": time}, k=1).sill == pytest.approx(1)


def test_equations_of_kruminiene():
    k1, k2, k3 = 0.7, 0.4, 1.3
    ks, kt, sill = k2 + k1 * 9.5, k3 + k1 * 9.2, k1 * 9.2 * 9.5 + k2 * 9.2 + k3 * 9.5
    model = ProductSum.from_coefficients(COVARIANCES, k1=k1, k2=k2, k3=k3)
    np.testing.assert_allclose(model.covariance(space=H, time=U), k1 * CS * CT + k2 * CS + k3 * CT)
    np.testing.assert_allclose(model.variogram(space=H), ks * (9.2 - CS), atol=1e-12)
    np.testing.assert_allclose(model.variogram(time=U), kt * (9.5 - CT), atol=1e-12)
    k = (ks * 9.2 + kt * 9.5 - sill) / (ks * 9.2 * kt * 9.5)
    expected = {"k": k, "k1": k1, "k2": k2, "k3": k3, "ks": ks, "kt": kt, "sill": sill}
    assert model.coefficients(ks=ks, kt=kt) == pytest.approx(
        expected | {"sill_s": ks * 9.2, "sill_t": kt * 9.5}
    )
    other = ProductSum.from_proportions(COVARIANCES, ks=ks, kt=kt, sill=sill)
    assert other.parameters == pytest.approx(model.parameters)


def test_gstat_convention():
    model = ProductSum.from_gstat(COVARIANCES, k=1.4)
    marginals = {
        "space": Nugget(17.16) + Exponential(114.4, 500),
        "time": Nugget(6.94) + Spherical(124.92, 5.5),
    }
    assert model.parameters == pytest.approx(ProductSum(marginals, sill=141.06).parameters)
    np.testing.assert_allclose(model.covariance(space=H, time=U), CS + CT + 1.4 * CS * CT)
    back = model.to_gstat()
    assert (back["k"], back["covariances"]["space"].sill) == pytest.approx((1.4, 9.2))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either k or sill"),
        ({"k": 0.1, "sill": 10}, "not both"),
        ({"k": 0}, "0 < k"),
        ({"k": -0.1}, "0 < k"),
        ({"k": [0.1, 0.1]}, "1 value"),
        ({"sill": 9.4}, "at least 9.5 and below 18.7"),
        ({"sill": 18.7}, "at least 9.5 and below 18.7"),
        ({"k": 0.1, "nugget": -1}, "nugget"),
    ],
)
def test_inadmissible_models_are_refused(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        ProductSum(COVARIANCES, **keywords)
