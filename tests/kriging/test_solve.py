"""Every variant, through both solvers, against a dense solve."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xvariography as xv
from tests.kriging import dense
from tests.kriging.dense import PLANE, SPACE_TIME, assert_matches
from xvariography.engine.core.method import Flag

AXES = {"space": ("x", "y"), "time": ("time",)}
TO = {"x": [10.0, 55.0, 120.0], "y": [20.0, 70.0], "time": [0.0, 2.5, 9.0]}
BOTH = pytest.mark.parametrize("neighbors", ["all", 62])  # 62 is more than there are valid values


@pytest.fixture
def data():
    data = dense.stations(9, 7)
    assert data.count() < 62 < data.size
    return data


def system(data, result, model=SPACE_TIME):
    known, values = dense.valid_cells(data, AXES)
    wanted = dense.cells(result.v, AXES)
    return (
        known,
        wanted,
        values,
        dense.covariance(model, known, known),
        dense.covariance(model, known, wanted),
    )


@BOTH
@pytest.mark.parametrize(
    "model",
    [
        SPACE_TIME,
        SPACE_TIME + xv.Metric(xv.Matern(1, 25, 0.8), {"space": 1, "time": 8}),
        xv.Gneiting(2, {"space": 30, "time": 2}, nugget=0.1),
        xv.Product({"space": xv.Gaussian(1, 15), "time": xv.Periodic(1, 3) + xv.Linear(1, 4)}, nugget=0.1),
    ],
)
def test_ordinary(data, model, neighbors):
    result = xv.krige(data, to=TO, model=model, neighbors=neighbors)
    known, wanted, values, *_ = system(data, result)
    assert_matches(result, dense.ordinary(model, known, values, wanted))


@BOTH
def test_varying_mean(data, neighbors):
    means = (0.01 * data.x + data.time / 7, xr.DataArray([0.5, 1.0, 2.0], {"time": TO["time"]}))
    result = xv.krige(data, to=TO, model=SPACE_TIME, mean=means, neighbors=neighbors)
    _, _, values, matrix, cross = system(data - means[0], result)
    estimate, variance = dense.solve(matrix, cross, SPACE_TIME.sill, values)
    assert_matches(result, (estimate + means[1].broadcast_like(result.v).values.ravel(), variance))


@BOTH
@pytest.mark.parametrize("trend", [False, True])
def test_drift_and_trend(data, trend, neighbors):
    result = xv.krige(
        data, to=TO, model=SPACE_TIME, drift=[1, "time", "x*time"], trend=trend, neighbors=neighbors
    )
    known, wanted, values, matrix, cross = system(data, result)
    drifts = [
        np.hstack([side["time"] ** 0, side["space"], side["time"], side["space"][:, :1] * side["time"]])
        for side in (known, wanted)
    ]
    own, cross = (0.0, 0 * cross) if trend else (SPACE_TIME.sill, cross)
    assert_matches(result, dense.solve(matrix, cross, own, values, *drifts))


@BOTH
def test_measurement_error_per_observation(data, neighbors):
    error = data.copy(data=np.random.default_rng(1).uniform(0, 1, data.shape)).where(data.notnull())
    result = xv.krige(data, to=data, model=SPACE_TIME, error=error, neighbors=neighbors)
    _, wanted, values, matrix, cross = system(data, result)
    matrix = matrix + np.diag(dense.valid_cells(error, AXES)[1] ** 2)
    ones = np.ones((len(values), 1)), np.ones((len(wanted["time"]), 1))
    assert_matches(result, dense.solve(matrix, cross, SPACE_TIME.sill, values, *ones))


@BOTH
def test_filtering_the_nugget_smooths_the_data(data, neighbors):
    smooth = xv.Product({"space": xv.Exponential(1, 40), "time": xv.Spherical(1, 6)}, sill=2)
    noisy = smooth + xv.Sum({"space": xv.Nugget(0.3)}, nugget=0.2)
    result = xv.krige(data, to=data, model=noisy, filter_nugget=True, neighbors=neighbors)
    known, wanted, values, matrix, _ = system(data, result, noisy)
    ones = np.ones((len(values), 1)), np.ones((len(wanted["time"]), 1))
    assert_matches(result, dense.solve(matrix, dense.covariance(smooth, known, wanted), 2, values, *ones))


@pytest.mark.slow
@BOTH
def test_a_block_is_the_mean_of_its_points(data, neighbors):
    model = xv.Product({"space": xv.Matern(1, 30, 1.5), "time": xv.Matern(1, 3, 1.5)}, nugget=0.2)
    to = xr.Dataset({"edges": (("time", "end"), [[1.0, 4.0]])}, {"x": [40.0], "y": [50.0]})
    to = to.assign_coords(time=("time", [2.0], {"bounds": "edges"}))
    result = xv.krige(data, to=to, model=model, block={"space": 20, "time": True}, neighbors=neighbors)
    middles = (np.arange(11) + 0.5) / 11
    fine = xr.DataArray(
        np.zeros((11, 11, 11)), {"time": 1 + 3 * middles, "y": 40 + 20 * middles, "x": 30 + 20 * middles}
    )
    (known, values), inside = dense.valid_cells(data, AXES), dense.cells(fine, AXES)
    own = (dense.covariance(model, inside, inside) - 0.2 * np.eye(fine.size)).mean()
    cross = dense.covariance(model, known, inside).mean(axis=1, keepdims=True)
    ones = np.ones((len(values), 1)), np.ones((1, 1))
    assert_matches(
        result, dense.solve(dense.covariance(model, known, known), cross, own, values, *ones), atol=2e-3
    )


@pytest.mark.parametrize("neighbors", ["all", 1, 12])
def test_data_are_reproduced_exactly(data, neighbors):
    result = xv.krige(data, to=data, model=SPACE_TIME, neighbors=neighbors)
    xr.testing.assert_equal(result.v.where(data.notnull()).transpose(*data.dims), data)
    assert result.v_standard_error.where(data.notnull()).max() == 0
    assert result.v_standard_error.where(data.isnull()).min() > 0.1


@pytest.mark.slow
@given(st.integers(1, 40), st.integers(0, 1000))
def test_any_size_of_neighbourhood_on_one_axis_is_the_nearest_points(neighbors, seed):
    data, to = dense.points(70, seed), dense.points(11, seed + 1)
    result = xv.krige(data, to=to, model=PLANE, neighbors=neighbors, search="nearest")
    for index in range(11):
        near = data[np.argsort(np.hypot(data.x - to.x[index], data.y - to.y[index]).values)[:neighbors]]
        known, values = dense.valid_cells(near, {"space": "xy"})
        expected = dense.ordinary(PLANE, known, values, dense.cells(to[[index]], {"space": "xy"}))
        assert_matches(result.isel(point=[index]), expected)


def test_the_sphere_wraps_at_the_date_line_and_the_pole():
    generator = np.random.default_rng(0)
    lat, lon = generator.uniform(70, 90, 30), generator.uniform(0, 360, 30)
    data = xr.DataArray(generator.normal(size=30), {"lat": ("p", lat), "lon": ("p", lon)}, "p", "v")
    model = xv.Sum({"space": xv.Gaussian(1, 500)}, nugget=0.1)
    result = xv.krige(data, to={"lat": [80.0, 90.0], "lon": [-180.0, 0.0, 180.0]}, model=model)

    def covariance(lat1, lon1):
        a, b, turn = np.radians(lat)[:, None], np.radians(lat1), np.radians(lon[:, None] - lon1)
        half = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
        return model.covariance(space=2 * 6371.0088 * np.sqrt(half))  # kernels take the chord

    cross = covariance(np.repeat([80.0, 90.0], 3), np.tile([-180.0, 0.0, 180.0], 2))
    assert_matches(
        result, dense.solve(covariance(lat, lon), cross, 1.1, data.values, np.ones((30, 1)), np.ones((6, 1)))
    )


@BOTH
def test_a_singular_model_is_regularised_and_flagged(data, neighbors):
    model = xv.Sum({"space": xv.Exponential(1, 40), "time": xv.Exponential(1, 3)})
    result = xv.krige(data, to=TO, model=model, neighbors=neighbors)
    assert (result.v_flag == Flag.REGULARIZED).all()
    _, _, values, matrix, cross = system(data, result, model)
    ones = np.ones((len(values), 1)), np.ones((18, 1))
    assert_matches(
        result, dense.solve(matrix + 2e-6 * np.eye(len(values)), cross, 2, values, *ones), atol=1e-6
    )


@BOTH
def test_a_drift_that_the_data_cannot_tell_from_the_mean_is_dropped_and_flagged(data, neighbors):
    to = xr.Dataset({"cover": 3.0}, TO)
    result = xv.krige(
        data.assign_coords(cover=2.0), to=to, model=SPACE_TIME, drift="cover", neighbors=neighbors
    )
    assert (result.v_flag == Flag.DRIFT_REDUCED).all()
    np.testing.assert_allclose(
        result.v, xv.krige(data, to=TO, model=SPACE_TIME, neighbors="all").v, atol=1e-9
    )
