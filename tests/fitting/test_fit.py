"""Fits to binned variograms: the reference figures, known models, weights, limits and reports."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.fitting.cases import AXES, exact_variogram
from xvariography import Exponential, Gaussian, Matern, Nugget, ProductSum, Spherical

STEPS = {"a": (10.0, 12), "b": (1.0, 10)}
TRUTH = ProductSum({"a": Nugget(0.5) + Exponential(3, 30), "b": Spherical(2, 6.5)}, k=0.2, nugget=0.3)
KERNELS = {"a": "exponential", "b": "spherical"}
PM10_KERNELS = {"space": "exponential", "time": "spherical"}


@pytest.fixture(scope="module")
def pm10(sample):
    lags = {"space": np.arange(0, 301, 20), "time": 6}
    return xv.variogram(sample("pm10_germany_2005"), "pm10", axes=AXES, lags=lags)


@pytest.fixture(scope="module")
def exact():
    return exact_variogram(TRUTH, STEPS)


def modelled(model, variogram):
    return model.variogram(**{name: variogram[f"{name}_mean_lag"] for name in model.axis_names})


def assert_recovered(model, truth):
    expected = truth.parameters
    assert {name: model.parameters[name] for name in expected} == pytest.approx(expected, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("family", "kernels", "limit"),
    [
        ("product", PM10_KERNELS, 64.1),
        ("product_sum", PM10_KERNELS, 49.7),
        ("metric", {"joint": "exponential"}, 74.3),
        ("sum_metric", {"space": "spherical", "time": "exponential", "joint": "spherical"}, 37.1),
    ],
)
def test_reaches_the_reference_errors(pm10, family, kernels, limit):
    model = pm10.stvario.fit(family=family, kernels=kernels, weights="equal")
    error = float(((modelled(model, pm10) - pm10) ** 2).mean())
    assert error <= limit
    assert (model.report.objective, model.report.n_data) == (pytest.approx(error), 111)
    assert model.report.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "steps"),
    [
        (TRUTH, STEPS),
        (
            ProductSum(
                {"a": Gaussian(2, 40), "c": Exponential(1, 0.02), "b": Spherical(3, 6.5)},
                [0.3, 0.1],
                nugget=0.2,
            ),
            STEPS | {"c": (0.01, 7)},
        ),
        (
            ProductSum(
                {
                    "b": Spherical(1, 4.5),
                    "d": Matern(2, 900),
                    "a": Exponential(3, 20),
                    "c": Gaussian(1, 0.03),
                },
                [0.4, 0.1, 0.18],
                nugget=0.1,
            ),
            {"a": (10.0, 6), "b": (1.0, 6), "c": (0.01, 6), "d": (1000.0, 5)},
        ),
    ],
    ids=["2 axes", "3 axes", "4 axes"],
)
def test_recovers_kernels_order_and_parameters(truth, steps):
    model = xv.fit(exact_variogram(truth, steps))
    assert model.axis_names == truth.axis_names
    assert_recovered(model, truth)
    for name, kernel in truth.marginals.items():
        assert type(model.marginals[name].structures[-1]) is type(kernel.structures[-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "keywords"),
    [
        (xv.Sum(TRUTH.marginals, nugget=0.2), {"family": "sum"}),
        (
            xv.Product({"a": Nugget(0.2) + Gaussian(0.8, 40), "b": Exponential(1, 3)}, 5),
            {"family": "product"},
        ),
        (xv.Metric(Nugget(1) + Spherical(4, 90), {"a": 1, "b": 12}), {"family": "metric"}),
        (xv.Metric(Exponential(4, 50), {"a": 1, "b": 12}, norm="manhattan"), {"family": "metric"}),
        (xv.Metric(Exponential(4, 2500), {"a": 1, "b": 12}, norm="squared"), {"family": "metric"}),
        (
            xv.Sum(TRUTH.marginals) + xv.Metric(Nugget(1) + Gaussian(4, 40), {"a": 1, "b": 12}),
            {"family": "sum_metric"},
        ),
        (xv.Gneiting(3, {"a": 40, "b": 2}, alpha=0.8, beta=0.7, tau=1, nugget=0.2), {"family": "gneiting"}),
        (
            xv.Sum({"a": Matern(1, 20, 0.8), "b": xv.Linear(1, 5.5)}),
            {"kernels": {"a": "matern", "b": "linear"}},
        ),
        (
            xv.Sum({"a": xv.HoleEffect(1, 25, 0.4), "b": xv.HoleEffect(2, 2.7)}),
            {"kernels": {"a": "damped_hole_effect", "b": "hole_effect"}},
        ),
        (
            xv.Sum({"a": xv.Circular(1, 75), "b": Exponential(1, 1.2) + Gaussian(2, 6)}),
            {"kernels": {"a": "circular", "b": ["exponential", "gaussian"]}},
        ),
    ],
    ids=lambda value: value._name if isinstance(value, xv.Model) else "",
)
def test_recovers_every_family_and_kernel(truth, keywords):
    keywords = {"family": "sum", "norm": getattr(truth, "norm", "euclidean")} | keywords
    assert_recovered(xv.fit(exact_variogram(truth, STEPS), **keywords), truth)


def test_general_family_fits_what_no_nesting_can():
    marginals = {"a": Exponential(1, 30), "b": Spherical(1, 6.5), "c": Gaussian(1, 3)}
    truth = xv.GeneralProductSum(marginals, {("a", "b"): 1, ("a", "c"): 2, ("b", "c"): 3})
    variogram = exact_variogram(truth, STEPS | {"c": (1.0, 6)})
    assert_recovered(xv.fit(variogram, family="general_product_sum"), truth)
    assert xv.fit(variogram, kernels=KERNELS | {"c": "gaussian"}).report.objective > 1e-5


def test_each_weighting_minimises_its_own_loss(pm10):
    counts = pm10.n_pairs
    given = 1 / (1 + pm10.space_lag)
    losses = {
        "equal": lambda gamma: ((pm10 - gamma) ** 2).mean(),
        "pairs": lambda gamma: ((pm10 - gamma) ** 2).weighted(counts).mean(),
        "cressie": lambda gamma: ((pm10 / gamma - 1) ** 2).weighted(counts).mean(),
        "given": lambda gamma: ((pm10 - gamma) ** 2).weighted(given).mean(),
    }
    fits = {n: xv.fit(pm10, kernels=PM10_KERNELS, weights=given if n == "given" else n) for n in losses}
    for name, loss in losses.items():
        values = {other: float(loss(modelled(model, pm10))) for other, model in fits.items()}
        assert min(values, key=values.get) == name == fits[name].report.weights
        assert fits[name].report.objective == pytest.approx(values[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed",
    [
        {"a.range": 20.0},
        {"nugget": 0.0, "a.nugget": 0.0},
        {"k": 0.1},
        {"a.sill": 2.0, "b.nugget": 0.25},
        {"k": 0.4},
    ],
    ids=str,
)
def test_fixed_parameters_are_kept_exactly(exact, fixed):
    model = xv.fit(exact, kernels=KERNELS, fixed=fixed)
    assert {name: model.parameters[name] for name in fixed} == pytest.approx(fixed, rel=1e-7)
    assert model.report.n_parameters == 8 - len(fixed)
    assert not set(fixed) & {*model.report.on_bound, *model.report.undetermined}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["k", "sill", "a.sill", "a.nugget", "b.range"])
def test_fixing_a_true_value_recovers_the_rest(exact, name):
    assert_recovered(xv.fit(exact, kernels=KERNELS, fixed={name: TRUTH.parameters[name]}), TRUTH)


def test_bounds_hold_and_are_reported(pm10):
    bounds = {"space": {"range": ("200km", None)}, "sill": (None, 110), "time.range": (1, "240h")}
    model = xv.fit(pm10, kernels=PM10_KERNELS, bounds=bounds, weights="equal")
    assert model.parameters["space.range"] == pytest.approx(200)
    assert model.sill == pytest.approx(110, rel=1e-6)
    assert {"space.range", "sill"} <= set(model.report.on_bound)
    assert "time.range" not in model.report.on_bound


def test_reports_what_the_lags_cannot_determine(exact):
    assert xv.fit(exact, kernels=KERNELS).report.undetermined == ()
    marginals_only = exact.where((exact.a_lag == 0) | (exact.b_lag == 0))
    undetermined = xv.fit(marginals_only, kernels=KERNELS, fixed={"nugget": 0.3}).report.undetermined
    assert set(undetermined) == {"k", "sill"}


def test_a_variogram_without_a_sill_ends_on_the_bound_of_its_range(exact):
    model = xv.fit(exact.copy(data=(exact.a_mean_lag + exact.b_mean_lag).values), kernels="exponential")
    assert {"a.range", "b.range"} <= set(model.report.on_bound)
    assert model.marginals["a"].structures[-1].practical_range == pytest.approx(30 * 120)


def test_a_given_order_is_kept(exact):
    assert xv.fit(exact, kernels=KERNELS, order=["b", "a"]).axis_names == ("b", "a")


def test_data_and_a_reopened_variogram_give_the_same_model(sample, pm10, tmp_path):
    pm10.to_netcdf(tmp_path / "variogram.nc")
    lags = {"space": np.arange(0, 301, 20), "time": 6}
    model = sample("pm10_germany_2005").stvario.fit("pm10", axes=AXES, lags=lags, kernels=PM10_KERNELS)
    assert model == xr.load_dataarray(tmp_path / "variogram.nc").stvario.fit(kernels=PM10_KERNELS)
    assert ([axis.units for axis in model.axes], model.value_units) == (["km", "days"], "ug m-3")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "cubic"}, "family must be one of"),
        ({"method": "guess"}, "method must be one of"),
        ({"method": "likelihood"}, "needs the data themselves"),
        ({"kernels": {"c": "gaussian"}}, "A key of kernels"),
        ({"kernels": "cubic"}, "kernel of 'a' must be one of"),
        ({"kernels": "nugget"}, "needs a kernel with a range"),
        ({"family": "metric", "kernels": "linear"}, "at most 1 dimension"),
        ({"family": "metric", "kernels": "gaussian", "norm": "manhattan"}, "completely monotone"),
        ({"order": ["a"]}, "order must be"),
        ({"weights": "heavy"}, "weights must be one of"),
        ({"weights": [1, 2]}, "broadcast"),
        ({"weights": -1}, "not negative"),
        ({"weights": 0}, "too few to fit"),
        ({"fixed": {"a.rang": 1}}, "no parameter 'a.rang'.*a.range"),
        ({"fixed": {"a.range": 0}}, "cannot be 0"),
        ({"fixed": {"a.sill": -1}}, "cannot be -1"),
        ({"fixed": {"k": np.nan}}, "finite number"),
        ({"fixed": {"k": 1, "a.sill": 3}, "kernels": KERNELS}, "No valid product_sum"),
        ({"fixed": {"k": 1}, "bounds": {"k": (0, 1)}}, "both fixed and bounds"),
        ({"bounds": {"k": (2, 1)}}, "above its upper"),
        ({"bounds": {"k": 2}}, r"\(lower, upper\)"),
        ({"anisotropy": True}, "two or three coordinates"),
        ({"lags": 5}, "lags= has no meaning"),
        ({"neighbors": 5}, "neighbors= has no meaning"),
    ],
)
def test_bad_keywords_are_refused(exact, keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.fit(exact, **keywords)


@pytest.mark.parametrize("method", ["joint", "sequential", "pairs", "likelihood"])
def test_a_constant_field_is_refused(method):
    data = xr.DataArray(np.full((9, 9), 0.1), {"a": np.arange(9.0), "b": np.arange(9.0)}, name="z")
    with pytest.raises(xv.XVariographyError, match="constant"):
        xv.fit(data, axes=["a", "b"], method=method)


def test_an_axis_without_lags_is_warned_of(exact):
    with pytest.warns(xv.XVariographyWarning, match="along 'b'"):
        model = xv.fit(exact.isel(b_lag=[0]), kernels=KERNELS)
    assert "b.range" in model.report.undetermined
