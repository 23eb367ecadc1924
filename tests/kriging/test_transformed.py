import dask
import numpy as np
import pytest
import xarray as xr
from scipy.stats import lognorm

import xvariography as xv
from xvariography.engine.core.arrays import Wanted
from xvariography.io.read.source import read_source
from xvariography.io.read.target import own_target
from xvariography.plan.options import Options
from xvariography.plan.stages import temporal
from xvariography.plan.stages.transforms import transformed

LINE = xv.Sum({"space": xv.Exponential(1, 3)})
NETWORK = xv.Product({"space": xv.Exponential(1, 30), "time": xv.Exponential(1, "6h")}, sill=1)
ACROSS = xv.Sum({"space": xv.Exponential(12, 60)})


@pytest.fixture
def known_spread(monkeypatch):
    """The true model of the cycles across sites, in place of the slow automatic fit."""
    monkeypatch.setattr(temporal, "automatic_covariance", lambda *_: ACROSS)


def correlated(distances, length, generator, count):
    return np.linalg.cholesky(np.exp(-distances / length)) @ generator.normal(size=(len(distances), count))


@pytest.fixture(scope="module")
def network():
    """Three-hourly values: a level and a daily cycle that vary between sites, and `NETWORK`'s field."""
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 100, (2, 40))
    distances, hours = np.hypot(x - x[:, None], y - y[:, None]), np.arange(0, 24 * 16, 3)
    level, cosine, sine = np.sqrt(6) * correlated(distances, 60, generator, 3).T[..., None]
    terms = 30 + level + (8 + cosine) * np.cos(np.pi * hours / 12) + sine * np.sin(np.pi * hours / 12)
    in_time = np.linalg.cholesky(np.exp(-np.abs(hours - hours[:, None]) / 6))
    values = terms + correlated(distances, 30, generator, len(hours)) @ in_time.T
    times = xr.date_range("1998-10-17", periods=len(hours), freq="3h")
    coords = {"x": ("station", x), "y": ("station", y), "time": times}
    return xr.DataArray(values, coords, ("station", "time"), "no2", {"units": "ug m-3"})


@pytest.fixture(scope="module")
def members():
    """A new Gaussian field under `LINE` at every time, at four sites, and at a target far from them."""
    x = np.array([0.0, 1, 2.5, 3, 9])
    values = correlated(np.abs(x - x[:, None]), 3, np.random.default_rng(0), 4000)
    return xr.DataArray(values, {"x": x, "time": range(4000)}, name="z")


@pytest.mark.parametrize("neighbors", ["all", 4])
@pytest.mark.parametrize("drift", [None, 1])
def test_lognormal_kriging_equals_the_dense_formula(neighbors, drift):
    x, z, at = np.array([0.0, 1, 2.5, 4]), np.array([3.0, 9, 4, 1]), 5.5
    functions = np.vander(np.append(x, at), 2 if drift else 1)
    cross, count = np.exp(-np.abs(x - at) / 3), functions.shape[1]
    covariance = np.exp(-np.abs(x - x[:, None]) / 3)
    system = np.block([[covariance, functions[:4]], [functions[:4].T, np.zeros((count, count))]])
    weights = np.linalg.solve(system, np.append(cross, functions[4]))[:4]
    mean, own = weights @ np.log(z), weights @ covariance @ weights
    law = lognorm(np.sqrt(1 - 2 * weights @ cross + own), scale=np.exp(mean))
    result = xr.DataArray(z, {"x": x}, name="z").stvario.krige(
        to={"x": [at, 1.0]}, model=LINE, transform="log", neighbors=neighbors, drift=drift
    )
    np.testing.assert_allclose(result.z, [np.exp(mean + (1 - own) / 2), 9])
    np.testing.assert_allclose(result.z_standard_error, [law.std(), 0])
    np.testing.assert_allclose([result.z_lower[0], result.z_upper[0]], law.interval(0.95), rtol=1e-6)


@pytest.mark.parametrize(
    ("transform", "inverse"), [("log", np.exp), ("sqrt", lambda y: (y + 3) ** 2), ("normal_score", np.exp)]
)
def test_the_back_transform_is_unbiased_where_the_lagrange_term_is_large(members, transform, inverse):
    field = inverse(members)
    model = xv.Product({"space": xv.Exponential(1, 3), "time": xv.Nugget(1)}, sill=1)
    keywords = {"model": model, "transform": transform, "radius": {"time": 0}, "neighbors": 4}
    result = field[:4].stvario.krige(to={"x": [9.0]}, **keywords).squeeze("x")
    assert result.z.mean() == pytest.approx(float(field.mean()), rel=0.025)
    assert 0.935 < ((result.z_lower <= field[4]) & (field[4] <= result.z_upper)).mean() < 0.965


def test_a_forecast_is_the_kriged_residual_plus_the_last_cycle(network):
    past, day = network[:, :-8], network[:, -8:]
    seasonal, keywords = {"period": "24h", "segments": 2}, {"model": NETWORK, "neighbors": 12}
    forecast = past.stvario.krige(to={"time": day.time}, seasonal=seasonal, **keywords)
    parts = past.stvario.deseasonalize(**seasonal)
    residual = parts.residual.stvario.krige(to={"time": day.time}, **keywords).residual
    cycle = (parts.seasonal + parts.level)[:, -8:].assign_coords(time=day.time)
    np.testing.assert_allclose(forecast.no2, residual + cycle)
    assert xr.corr(forecast.no2, day) > 0.95
    assert 0.9 < (abs(forecast.no2 - day) < 1.96 * forecast.no2_standard_error).mean() < 0.995


def test_a_trend_and_a_cycle_go_on_between_and_beyond_the_steps():
    def exact(time):
        return 0.5 * time + np.interp(time % 4, range(5), [1, 3, -1, -3, 1])

    data = xr.DataArray(exact(np.arange(40.0)), {"time": np.arange(40.0)}, name="z")
    to, model = np.array([-3, 7.5, 50.25]), xv.Sum({"time": xv.Exponential(1, 2)})
    result = data.stvario.krige(to={"time": to}, model=model, seasonal=4, detrend=True)
    np.testing.assert_allclose(result.z, exact(to), atol=1e-8)


def test_cycles_carried_to_new_sites_add_their_error(network, known_spread):
    result = network.stvario.cross_validate(
        leave_out="station", folds=8, model=NETWORK, seasonal="24h", neighbors=12
    )
    assert 0.92 < result.coverage < 0.98
    assert result.standard_error.mean() > 2 * 0.6  # twice that of the residuals alone
    assert result.rmse < 0.3 * network.std()


def test_new_sites_as_a_grid_as_points_and_at_one_time(network, known_spread):
    keywords = {"model": NETWORK, "seasonal": "24h", "detrend": 1, "neighbors": 12, "transform": "sqrt"}
    times = network.time.values[[5, 60]] + np.timedelta64(1, "h")
    grid = network.stvario.krige(to={"x": [20.0, 70], "y": [30.0, 40], "time": times}, **keywords)
    points = {name: ("point", grid[name].values) for name in ("x", "y", "time")}
    lazy = network.chunk(time=50).stvario.krige(to=xr.Dataset(coords=points), chunks=1, **keywords)
    once = network.stvario.krige(to={"x": [20.0], "y": [30.0], "time": times[0]}, **keywords)
    for name in ("no2", "no2_standard_error", "no2_upper"):
        np.testing.assert_allclose(lazy[name], np.einsum("iii->i", grid[name]))
        np.testing.assert_allclose(once[name].item(), grid[name][0, 0, 0])


def test_the_model_across_sites_is_fitted_when_a_site_has_no_values(network):
    data = network[:15, :32]
    result = data.where(data.station > 0).stvario.interpolate_na(model=NETWORK, seasonal="24h", neighbors=12)
    assert xr.corr(result.no2[0], data[0]) > 0.9
    assert result.no2_standard_error[0].min() > 1


@pytest.mark.slow
@pytest.mark.parametrize("leave_out", ["point", "station"])
@pytest.mark.parametrize(
    "option", [{"seasonal": "24h"}, {"detrend": 2}, {"transform": "normal_score_by_slice"}]
)
def test_a_held_out_value_has_no_part_in_its_own_estimate(network, known_spread, leave_out, option):
    data = network[:14, :32]
    changed = data.copy()
    changed[3, 17] += 100
    keywords = {"leave_out": leave_out, "folds": 4 if leave_out == "station" else None, "neighbors": 8}
    first, second = (d.stvario.cross_validate(model=NETWORK, **keywords, **option) for d in (data, changed))
    assert first.estimate.notnull().all() and not first.estimate.equals(second.estimate)
    assert first.estimate[3, 17] == pytest.approx(float(second.estimate[3, 17]), rel=1e-12)


def test_scores_by_slice_follow_each_slice(network):
    factor = xr.DataArray(np.resize([1.0, 100.0], 16), dims="time")
    gappy = network[:, :16].where(network.station % 7 > 0)
    keywords = {"model": NETWORK, "transform": "normal_score_by_slice", "neighbors": 8}
    plain, scaled = (
        data.stvario.interpolate_na(**keywords) for data in (gappy, (gappy * factor).rename("no2"))
    )
    for name in ("no2", "no2_standard_error", "no2_lower"):
        np.testing.assert_allclose(scaled[name], plain[name] * factor)


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["log", "normal_score", "normal_score_by_slice"])
def test_lazy_data_give_the_same_lazily(network, transform):
    gappy = network[:16, :48].where(np.random.default_rng(0).random((16, 48)) > 0.1)
    keywords = {"model": NETWORK, "transform": transform, "seasonal": "24h", "detrend": True, "neighbors": 8}
    lazy = gappy.chunk(time=20, station=9).stvario.interpolate_na(**keywords)
    assert lazy.no2.chunks == lazy.no2_upper.chunks == ((9, 7), (20, 20, 8))
    xr.testing.assert_allclose(lazy.compute(), gappy.stvario.interpolate_na(**keywords))


@pytest.mark.slow
def test_a_logarithm_in_windows_computes_nothing_early(network):
    keywords = {"model": NETWORK, "transform": "log", "window": {"time": "3d"}, "neighbors": 8}
    data, to = network[:12, :40], {"x": [50.0], "y": [50.0]}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = data.copy(data=data.chunk(time=16).data).stvario.krige(to=to, **keywords)
    assert lazy.no2_local_sill.max() < 0.2  # the model's 1 is far too much for these logarithms
    xr.testing.assert_allclose(lazy.compute(), data.stvario.krige(to=to, **keywords))


@pytest.mark.parametrize("transform", ["log", "sqrt", "normal_score", "normal_score_by_slice"])
def test_the_inverse_gives_back_the_data(network, transform):
    options = Options(transform=transform, seasonal=["24h", "4d"], detrend={"degree": 2})
    kriged, inverse = transformed(read_source(network), options)
    target = own_target(kriged)
    twice = np.stack([kriged.values + inverse.temporal.at(Wanted(target.layout), None).values] * 2)
    np.testing.assert_allclose(inverse.scale.backward(twice, inverse.scale.rows(target.layout))[1], network)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"transform": "boxcox"}, "must be one of"),
        ({"seasonal": "24h", "trend": True}, "trend=True"),
        ({"transform": "log"}, "zero or less"),
        ({"transform": "sqrt"}, "negative"),
        ({"transform": "normal_score_by_slice"}, "own time steps"),
        ({"seasonal": True}, "A period is"),
        ({"seasonal": {"periods": 1}}, "seasonal takes"),
        ({"detrend": {"along": "space"}}, "use drift"),
    ],
)
def test_what_makes_no_sense_is_refused(network, keywords, message):
    to = {"x": [1.0], "y": [1.0], "time": [np.datetime64("1999-01-01")]}
    with pytest.raises(xv.XVariographyError, match=message):
        (network - 30).stvario.krige(to=to, model=NETWORK, neighbors=8, **keywords)


def test_a_model_of_the_raw_values_draws_a_warning(network):
    data, to = network[:5, :4], {"x": [1.0], "y": [1.0]}
    raw = NETWORK._bind(read_source(data).layout.axes, "ug m-3")
    with pytest.warns(xv.XVariographyWarning, match="transformed values"):
        data.stvario.krige(to=to, model=raw, transform="log")
