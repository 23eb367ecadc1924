"""Variogram, fit and krige with their defaults give intervals that hold, on fields with a known truth."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xvariography as xv
from benchmarks import simulated
from tests.fitting.cases import AXES, stations
from tests.models.reference import PLANE, TIME
from xvariography import Exponential, Matern, Nugget, ProductSum
from xvariography.empirical.interactions.labelled import measured_interactions
from xvariography.fitting.least_squares.increments import modelled_increments
from xvariography.models.storage import model_from_json


@pytest.fixture(scope="module")
def cube():
    """Broad smooth patterns that hide a little fine detail, and a fifth of the cells held out."""
    field = simulated.trending_cube(0, (8, 1, 22, 22)).isel(height=0, drop=True)
    hidden = field.copy(data=np.random.default_rng(0).random(field.shape) < 0.2)
    return field, field.where(~hidden), hidden


def scores(cube, model):
    field, cut, hidden = cube
    filled = xv.interpolate_na(cut, model=model, where="everywhere")
    errors, spread = (array.values[hidden] for array in (filled.z - field, filled.z_standard_error))
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * spread)


@pytest.fixture(scope="module")
def classical(cube):
    return xv.fit(cube[1], interactions=False)


@pytest.mark.slow
def test_the_default_fit_holds_where_bins_alone_do_not(cube, classical):
    model = xv.fit(xv.variogram(cube[1]))
    with pytest.warns(xv.XVariographyWarning, match="too small"):
        before = scores(cube, classical)
    rmse, coverage = scores(cube, model)
    assert type(model) is ProductSum and before[1] < 0.8
    assert 0.92 < coverage < 0.98 and rmse < before[0]
    assert model_from_json(model.to_json()).parameters == model.parameters
    assert {*model.report.on_bound, *model.report.undetermined} - {"space.nugget", "time.nugget"} <= {
        *model.parameters, "joint.space.nugget", "joint.time.nugget"
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{"method": "sequential"}, {"method": "pairs", "sample": 10_000}], ids=str
)
def test_the_classical_methods_hold_too(cube, keywords):
    assert 0.9 < scores(cube, xv.fit(cube[1], **keywords))[1] < 0.99


def test_expected_increments_equal_a_dense_quadratic_form():
    stretched = Matern(2, 9, 1.5, anisotropy=xv.Anisotropy(30, 0.5))
    model = ProductSum({"space": Nugget(0.1) + stretched, "time": Exponential(1, 2)}, k=0.3, nugget=0.2)
    coords = {"time": np.arange(9.0), "y": 2.0 * np.arange(20), "x": 3.0 * np.arange(20)}
    variogram = xv.variogram(xr.DataArray(np.random.default_rng(0).random((9, 20, 20)), coords))
    sample, table = measured_interactions(variogram)
    found = modelled_increments(model, table, sample.axes)
    assert [column.dim for column in table.columns] == ["time", "x", "y"]
    for row in range(len(found)):
        weights, places = np.ones(()), []
        for column in table.columns:
            weights = np.multiply.outer(
                weights, np.diff(np.eye(column.order[row] + 1), column.order[row])[:, 0]
            )
            places.append(next(iter(column.lags.values()))[row] * np.arange(column.order[row] + 1))
        u, x, y = (np.subtract.outer(p.ravel(), p.ravel()) for p in np.meshgrid(*places, indexing="ij"))
        covariance = model.covariance(space=np.hypot(x, y), time=u, azimuth=np.degrees(np.arctan2(x, y)))
        weights = weights.ravel() / np.linalg.norm(weights)
        assert found[row] == pytest.approx(weights @ covariance @ weights, rel=1e-6)


def test_a_joint_structure_adds_to_a_product_sum():
    plain = ProductSum({"space": Exponential(4, 50), "time": Exponential(5, 3)}, k=0.1, nugget=0.5)
    joint = xv.Product({"space": Exponential(1, 5), "time": Exponential(1, 1)}, 2)
    model, lags = (
        plain._replace(joint=joint),
        {"space": np.array([0.0, 3, 40]), "time": np.array([[0.0], [1]])},
    )
    np.testing.assert_allclose(model.covariance(**lags), plain.covariance(**lags) + joint.covariance(**lags))
    np.testing.assert_allclose(model._scaled(3).covariance(**lags), 3 * model.covariance(**lags))
    assert (model.sill, model.k, model.sills) == (9.5, plain.k, plain.sills)
    for wrong in (Exponential(1, 1), xv.Sum({"depth": Exponential(1, 1)}), joint._bind([PLANE, TIME])):
        with pytest.raises(xv.XVariographyError, match="joint must"):
            plain._replace(joint=wrong)


def test_a_true_product_sum_gets_no_joint_structure():
    truth = ProductSum({"space": Exponential(2, 30), "time": Exponential(3, 2)}, k=0.25, nugget=0.3)
    model = xv.fit(stations(truth, 25, 30, seed=0, members=20), axes=AXES)
    assert model.joint is None and model.k == pytest.approx(0.25, rel=0.25)


@pytest.mark.slow
def test_few_scattered_values_are_covered_on_average():
    coverages = []
    for seed in range(6):
        known, held = simulated.scattered(seed, coordinates=("x", "y"), nugget=0.0)
        field = xv.krige(known, to=held.coords.to_dataset(), model=xv.fit(xv.variogram(known)))
        coverages.append(np.mean(abs(field.z - held) < 1.96 * field.z_standard_error))
    assert 0.9 < np.mean(coverages) < 0.99 and min(coverages) > 0.8


@pytest.fixture(scope="module")
def mountains():
    rng = np.random.default_rng(0)
    points, height = rng.random((60, 2)) * 100, rng.random(60) * 2000
    field = rng.normal(size=(40, 60)) @ np.linalg.cholesky(np.exp(-cdist(points, points) / 8)).T
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1]), "altitude": ("site", height)}
    return xr.DataArray(field - 0.01 * height, coords | {"time": np.arange(40.0)}, ("time", "site"), "z")


@pytest.mark.slow
def test_a_trend_is_reported_and_a_drift_removes_it(mountains):
    model = xv.fit(mountains, kernels="matern32")
    assert model.report.no_sill == {"height": "altitude"}
    assert "No sill along height" in str(model.report) and "drift='altitude'" in str(model.report)
    assert repr(model).splitlines()[0].endswith("no sill along height")
    assert model_from_json(model.to_json()).report == model.report


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "sequential", "pairs", "likelihood"])
def test_every_method_takes_a_drift_and_an_error(mountains, method):
    noisy = mountains + 0.7 * np.random.default_rng(1).normal(size=mountains.shape)
    keywords = {"axes": AXES, "method": method, "kernels": "exponential", "drift": "altitude"}
    keywords |= {"pairs": {"sample": 20_000}, "likelihood": {"sample": 1200}}.get(method, {})
    model = xv.fit(noisy, error=0.7, **keywords)
    assert model.variogram(space=60, time=5) == pytest.approx(1, abs=0.25)
    assert model._attached("drift")["terms"] == ("altitude",) and not model.report.no_sill


def test_kriging_uses_the_models_drift_or_says_that_it_cannot(mountains):
    model = xv.fit(xv.variogram(mountains, axes=AXES, drift="altitude"), kernels="exponential")
    to = xr.Dataset(coords={"x": [50.0], "y": [50.0], "altitude": 5000.0})
    carried, given = (
        xv.krige(mountains, to=to, model=model, **drift).z for drift in ({}, {"drift": "altitude"})
    )
    xr.testing.assert_equal(carried, given)
    assert float(carried.mean()) == pytest.approx(-50, abs=1)
    with pytest.warns(xv.XVariographyWarning) as caught:
        xv.krige(mountains, to={"x": [50.0], "y": [50.0]}, model=model)
    assert "fitted with the drift altitude" in str(caught[0].message)


@pytest.mark.slow
def test_a_drift_may_be_an_array(mountains):
    keywords = {"axes": AXES, "kernels": "exponential"}
    named, array = (xv.fit(mountains, drift=d, **keywords) for d in ("altitude", 2 * mountains.altitude))
    assert array.parameters == pytest.approx(named.parameters, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"drift": "altitude"}, "Pass it to variogram"),
        ({"error": "spread"}, "Give a number"),
        ({"error": -1}, "at least 0"),
        ({"method": "predictive"}, "needs the data"),
    ],
)
def test_what_a_variogram_cannot_take_is_refused(mountains, keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.fit(xv.variogram(mountains, axes=AXES), **keywords)


def test_write_checks_a_lazy_result(cube, classical, tmp_path):
    lazy = xv.interpolate_na(cube[1].chunk(time=4), model=classical, where="everywhere").transpose()
    with pytest.warns(xv.XVariographyWarning, match="of 300 held-out values"):
        xv.write(lazy, tmp_path / "filled.nc", progress=False)


def test_small_data_are_checked_too():
    known, _ = simulated.scattered(0, coordinates=("x", "y"), nugget=0.3, count=40)
    model = xv.fit(known, kernels="exponential")
    xv.krige(known, to={"x": [50.0], "y": [50.0]}, model=model)
    with pytest.warns(xv.XVariographyWarning, match="of 40 held-out values"):
        xv.krige(10 * known, to={"x": [50.0], "y": [50.0]}, model=model)


def test_the_plot_shows_what_was_measured_and_modelled(cube, classical):
    import matplotlib.pyplot as plt

    variogram = xv.variogram(cube[1])
    figure, found = xv.plot_interactions(variogram, model=classical), xv.interactions(variogram)
    plt.close(figure)
    assert [ax.get_title() for ax in figure.axes] == ["y × time", "x × time", "All increments"]
    own = found[(found.x_order == 1) & (found.y_order == 0) & (found.time_order == 1) & (found.time_lag == 1)]
    measured, modelled = figure.axes[1].lines[:2]
    np.testing.assert_allclose(measured.get_xydata(), np.column_stack([own.x_lag, own]))
    h, gamma = own.x_lag.values, classical.variogram
    np.testing.assert_allclose(
        modelled.get_ydata(), gamma(space=h) + gamma(time=1) - gamma(space=h, time=1), atol=1e-9
    )
