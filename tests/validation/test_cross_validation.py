import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import xvariography as xv
from tests.kriging import dense
from tests.kriging.dense import PLANE, SPACE_TIME
from xvariography.distribution.predictive import normal_crps

AXES = {"space": ("x", "y"), "time": ("time",)}


def expected(data, labels):
    """Dense kriging of each group of cells from all the others."""
    estimate, variance = np.full((2, data.size), np.nan)
    labels, cells = np.broadcast_to(labels, data.shape), dense.cells(data, AXES)
    for label in np.unique(labels):
        out = ((labels == label) & data.notnull().values).ravel()
        if out.any():
            known, values = dense.valid_cells(data.where(labels != label), AXES)
            wanted = {name: points[out] for name, points in cells.items()}
            estimate[out], variance[out] = dense.ordinary(SPACE_TIME, known, values, wanted)
    return estimate.reshape(data.shape), variance.reshape(data.shape)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 47])
@pytest.mark.parametrize(
    ("leave_out", "labels"),
    [
        ("point", np.arange(48).reshape(8, 6)),
        ("station", np.arange(8)[:, None]),
        ("time", np.arange(6)),
        ({"time": 4}, np.arange(6) // 4),
        ({"time": 2, "station": 1}, np.arange(6) // 2 + 3 * np.arange(8)[:, None]),
    ],
)
def test_held_out_values_equal_a_dense_solve(leave_out, labels, neighbors):
    data = dense.stations(8, 6)
    result = data.stvario.cross_validate(model=SPACE_TIME, leave_out=leave_out, neighbors=neighbors)
    estimate, variance = expected(data, labels)
    np.testing.assert_allclose(result.estimate, estimate, atol=1e-9)
    np.testing.assert_allclose(result.standard_error**2, variance, atol=1e-9)
    residual = estimate - data.values
    np.testing.assert_allclose(result.residual, residual, atol=1e-9)
    valid = data.notnull().values
    assert result.rmse == pytest.approx(np.sqrt(np.nanmean(residual**2)))
    assert result.mae == pytest.approx(np.nanmean(abs(residual)))
    assert result.bias == pytest.approx(np.nanmean(residual))
    assert result.correlation == pytest.approx(stats.pearsonr(estimate[valid], data.values[valid])[0])
    assert result.coverage == pytest.approx(np.mean((abs(residual) < 1.96 * np.sqrt(variance))[valid]))


def test_leaving_out_a_station_is_kriging_to_it_from_the_others():
    data = dense.stations(20, 12)
    result = xv.cross_validate(data, model=SPACE_TIME, leave_out="station", neighbors=15).isel(station=4)
    kriged = xv.krige(data.drop_isel(station=4), to=data[[4]], model=SPACE_TIME, neighbors=15).squeeze()
    np.testing.assert_allclose(result.estimate, kriged.v.where(data[4].notnull()), atol=1e-12)


def test_a_point_never_predicts_itself_on_one_axis():
    data = dense.points(90)
    result = xv.cross_validate(data, model=PLANE, neighbors=10)
    for index in (0, 44):
        kriged = xv.krige(data.drop_isel(point=index), to=data[[index]], model=PLANE, neighbors=10)
        assert result.estimate[index] == pytest.approx(kriged.v.item())


def test_folds_are_seeded_and_do_not_depend_on_the_input_order():
    data = dense.points(60)
    first, again, other = (
        xv.cross_validate(d, model=PLANE, folds=4, seed=s) for d, s in [(data, 1), (data[::-1], 1), (data, 2)]
    )
    np.testing.assert_allclose(first.estimate, again.estimate[::-1])
    assert first.rmse != other.rmse
    assert first.standard_error.mean() > xv.cross_validate(data, model=PLANE).standard_error.mean()


def test_against_a_second_data_set():
    data, second = dense.stations(10, 6), dense.stations(4, 6, seed=5)
    result = xv.cross_validate(data, model=SPACE_TIME, against=second)
    kriged = xv.krige(data, to=second, model=SPACE_TIME)
    assert result.rmse == pytest.approx(np.sqrt(((kriged.v - second) ** 2).mean()))
    assert result["count"] == second.count()


def test_lazy_data_give_the_same_scores_and_the_result_can_be_stored(tmp_path):
    data = dense.stations(8, 6)
    for leave_out in ("point", "station"):
        result = xv.cross_validate(data.chunk(time=2), model=SPACE_TIME, leave_out=leave_out)
        assert result.crps == pytest.approx(
            xv.cross_validate(data, model=SPACE_TIME, leave_out=leave_out).crps
        )
    result.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "scores.nc"), result)


def test_values_out_of_reach_are_counted_in_a_warning():
    with pytest.warns(xv.XVariographyWarning, match="could not be predicted"):
        result = xv.cross_validate(dense.points(40), model=PLANE, radius=8)
    assert result["count"] == result.estimate.count() < 40


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"leave_out": "site"}, "names 'site'"),
        ({"folds": 1}, "folds must be"),
        ({"leave_out": {"time": 99}}, "all the data at once"),
        ({"leave_out": "time", "model": PLANE}, "on no axis"),
        ({"trend": True}, "cannot check a trend"),
    ],
)
def test_bad_requests_are_named(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.cross_validate(dense.stations(8, 6), **{"model": SPACE_TIME} | keywords)


def test_crps_is_its_defining_integral():
    below = integrate.quad(lambda x: stats.norm.cdf(x, 1.0, 2.0) ** 2, -40, 0.3)[0]
    above = integrate.quad(lambda x: stats.norm.sf(x, 1.0, 2.0) ** 2, 0.3, 40)[0]
    np.testing.assert_allclose(normal_crps(np.array([0.7, -0.7]), np.array([2.0, 0.0])), [below + above, 0.7])
