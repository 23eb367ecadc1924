import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xvariography as xv
from xvariography.io.read.source import read_source
from xvariography.models.evaluator import assemble, covariance_matrix
from xvariography.models.kernels import Periodic

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2020-01-01", periods=4)
STATIONS = {name: ("station", RNG.uniform(0, 3, 6)) for name in ("x", "y")}
GLOBE = {"lat": [-60.0, 0.0, 70.0], "lon": [0.0, 100.0, 170.0, 200.0, 350.0]}
EXPONENTIAL = xv.Sum({"space": xv.Exponential(2, 6)})
STRETCH = xv.Anisotropy(azimuth=60, ratio=0.3)
NESTED = {"space": xv.Nugget(0.5) + xv.Spherical(1, 4), "time": xv.Nugget(0.3) + xv.Exponential(1, 3)}
PLUME = {"along": xv.Nugget(0.2) + xv.Linear(1, 5), "across": xv.Gaussian(1, 1)}
CASES = {
    "stations": (STATIONS | {"time": DAYS}, xv.ProductSum(NESTED, k=0.6, nugget=0.2)),
    "stretched": (
        {"x": np.arange(5.0), "y": np.arange(4.0)},
        xv.Sum({"space": xv.Exponential(1, 4, anisotropy=STRETCH)}),
    ),
    "rotated": (STATIONS, xv.Product(PLUME).rotate(30)),
    "globe": (GLOBE, xv.Sum({"space": xv.Matern(1, 5000, 1.5)})),
    "scattered": (
        STATIONS | {"time": ("station", pd.date_range("2020-01-01", periods=6))},
        xv.Gneiting(1, {"space": 3, "time": 2}, nugget=0.1),
    ),
    "three axes": (
        {"x": [0.0, 1.0], "y": [0.0, 2.0], "depth": [1.0, 4.0], "time": DAYS[:3]},
        xv.Product({"space": xv.Gaussian(1, 3), "height": xv.Linear(1, 9), "time": Periodic(1, 2)}),
    ),
}


def draw(coordinates, model=EXPONENTIAL, **keywords):
    return xv.simulate(coordinates, model=model, conditional=False, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_whitened_realizations_are_independent_standard_normals(case):
    coordinates, model = CASES[case]
    fields = draw(coordinates, model, realizations=300)
    layout = read_source(fields[0].drop_vars("realization")).layout
    flat = model._lower(layout.axes)
    points = flat.embed({axis.name: layout.columns(axis, layout.dims) for axis in layout.axes})
    sizes, vectors = np.linalg.eigh(covariance_matrix(assemble(flat), points, points))
    kept, scores = sizes > 1e-9, fields.values.reshape(300, -1) @ vectors
    white = scores[:, kept] / np.sqrt(sizes[kept])
    assert np.abs(scores[:, ~kept]).max(initial=0) < 1e-6
    assert np.abs(white.T @ white / 300 - np.eye(kept.sum())).max() < 0.3
    assert white.var() == pytest.approx(1, abs=3.5 * np.sqrt(2 / white.size))
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


def test_one_large_realization_has_the_models_variogram():
    model = xv.Sum({"space": xv.Nugget(0.2) + xv.Spherical(1, 8)})
    field = draw({"x": np.arange(600.0), "y": np.arange(500.0)}, model, mean=5).values[0]
    lags = [1, 2, 4, 8, 20]
    for values in (field, field.T):
        found = [np.mean((values[lag:] - values[:-lag]) ** 2) / 2 for lag in lags]
        np.testing.assert_allclose(found, model.variogram(space=lags), rtol=0.05)
    assert field.mean() == pytest.approx(5, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [xv.Exponential(1, 0.3), xv.Spherical(1, 1.5)])
def test_means_over_many_ranges_are_normal(kernel):
    grid = {"x": np.arange(40.0) / 2, "y": np.arange(40.0) / 2}
    model = xv.Sum({"space": kernel})
    means = draw(grid, model, realizations=200).mean(["x", "y"]).values
    steps = np.arange(-39, 40)
    pairs = np.outer(40 - abs(steps), 40 - abs(steps))
    variance = np.sum(pairs * model.covariance(space=np.hypot(steps[:, None], steps) / 2)) / 40**4
    assert stats.kstest(means / np.sqrt(variance), "norm").pvalue > 0.01


def test_a_place_has_one_value_in_any_layout():
    model = xv.Sum({"space": xv.Nugget(1) + xv.Exponential(1, 3000)})
    grid = draw(GLOBE, model, seed=3)
    points = draw({"lat": ("site", [70.0, 0.0]), "lon": ("site", [-10.0, 100.0])}, model, seed=3)
    np.testing.assert_allclose(points[0], [grid[0, 2, 4], grid[0, 1, 1]], atol=1e-6)
    assert not np.allclose(grid, draw(GLOBE, model, seed=4))


def test_members_of_a_batch_are_independent():
    model = xv.Sum({"space": xv.Nugget(1) + xv.Exponential(1, 0.5)})
    fields = draw({"member": [1, 2, 3], "x": np.arange(2000.0)}, model)[0].transpose("member", "x")
    np.testing.assert_allclose(np.cov(fields), 2 * np.eye(3), atol=0.25)


def test_coordinates_alone_in_any_container():
    grid = {"y": np.arange(3.0), "x": np.arange(4.0)}
    expected = draw(grid, variable="rain", mean=7)
    empty = xr.DataArray(np.full((3, 4), np.nan), grid, name="rain")
    assert expected.name == "rain"
    xr.testing.assert_identical(draw(xr.Dataset(coords=grid), variable="rain", mean=7), expected)
    xr.testing.assert_identical(draw(empty, mean=7), expected)
    slope = expected.x * 10
    np.testing.assert_allclose(draw(grid, mean=slope), expected - 7 + slope)
    np.testing.assert_allclose(draw(grid, mean=7, transform="log"), np.exp(expected))
    table = draw(pd.DataFrame({"x": [0.0, 3.0], "y": [1.0, 2.0]}), mean=7)
    np.testing.assert_allclose(table[0], [expected[0, 1, 0], expected[0, 2, 3]])


@pytest.mark.slow
def test_huge_grids_are_lazy():
    fields = draw({"y": np.arange(2e4), "x": np.arange(2e4)}, realizations=2, chunks={"realization": 1})
    corner = draw({"y": np.arange(3.0), "x": np.arange(3.0)}, realizations=2)
    np.testing.assert_allclose(fields[1, :3, :3], corner[1], atol=1e-6)


def test_without_a_model_the_fields_vary_as_the_data_do():
    data = draw(
        {"x": np.arange(40.0), "y": np.arange(40.0)}, xv.Sum({"space": xv.Exponential(4, 2)}), mean=10
    )
    data = data[0].drop_vars("realization")
    fields = xv.simulate(data, conditional=False, realizations=20)
    assert float(fields.mean()) == pytest.approx(float(data.mean()), abs=0.2)
    assert float(fields.var()) == pytest.approx(float(data.var()), rel=0.2)
    assert abs(float(xr.corr(fields, data))) < 0.1
    assert json.loads(fields.xvariography_settings)["conditional"] is False


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"conditional": True}, "no values to condition on"),
        ({"model": None}, "fit a model"),
        ({"transform": "normal_score"}, "normal scores"),
        ({"realizations": 0}, "realizations must"),
        ({"seed": -1}, "seed must"),
        ({"seed": None}, "seed must"),
        ({"trend": True}, "no trend"),
        ({"window": {"space": 3}}, "no window"),
        ({"drift": 1}, "no drift"),
        ({"error": 1.0}, "no error"),
        ({"chunks": {"z": 3}}, "chunks names 'z'"),
        ({"data": {"x": [0.0, 1.0], "realization": [0, 1]}}, "Rename it"),
        ({"data": {}}, "no coordinates"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.simulate(**{"data": {"x": [0.0, 1.0]}, "model": EXPONENTIAL, "conditional": False} | keywords)


def test_blocks_vary_as_much_as_the_mean_of_their_points():
    far_apart = {"x": np.arange(0.0, 4000, 100), "y": [0.0]}
    fields = xv.simulate(far_apart, model=EXPONENTIAL, block=8, conditional=False, realizations=40)
    x, y = (side.ravel() for side in np.meshgrid(*[np.arange(0.2, 8, 0.4)] * 2))
    expected = EXPONENTIAL.covariance(space=np.hypot(x - x[:, None], y - y[:, None])).mean()
    assert float(fields.var()) == pytest.approx(expected, rel=0.12)
