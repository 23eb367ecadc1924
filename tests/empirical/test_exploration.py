"""Marginals, the cloud, the map, moments and the non-separability ratio."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.empirical.brute import CASES, all_pairs, field, observations_of
from xvariography.empirical import sampling
from xvariography.empirical.engines.choice import plans
from xvariography.geometry.pieces import Limits


def test_a_marginal_holds_the_pairs_that_differ_on_one_axis():
    data, axes, edges = CASES["date line, depth and time"]
    along_time = xv.variogram(data, axes=axes, lags=edges).stvario.marginal("time")
    assert along_time.dims == ("time_lag",)
    assert float(along_time[1]) == pytest.approx(float((data.diff("time") ** 2).mean() / 2))


def test_a_missing_marginal_asks_for_a_tolerance():
    data, axes, edges = CASES["scattered"]
    with pytest.raises(xv.XVariographyError, match="tolerance"):
        xv.marginal(xv.variogram(data, axes=axes, lags=edges), "space")
    loose = xv.variogram(data, axes=axes, lags=edges, tolerance={"t": 0.2})
    assert xv.marginal(loose, "space")[1:].notnull().all()
    with pytest.raises(xv.XVariographyError, match="no axis 'time'"):
        xv.marginal(loose, "time")


@pytest.mark.parametrize("case", ["scattered", "ensemble", "date line, depth and time"])
def test_the_cloud_holds_every_pair(case):
    data, axes, edges = CASES[case]
    cloud = xv.variogram_cloud(data, axes=axes, max_lag={name: lags[-1] for name, lags in edges.items()})
    differences, lags = all_pairs(observations_of(data, axes))
    keep = np.all([lag <= edges[name][-1] * (1 + 1e-9) for name, (lag, _) in lags.items()], axis=0)
    np.testing.assert_allclose(cloud, differences[keep] ** 2 / 2)
    np.testing.assert_allclose(cloud.space_lag, lags["space"][0][keep], atol=1e-8)
    assert "sample_fraction" not in cloud.attrs


def test_a_large_cloud_is_sampled_and_its_positions_select_the_data():
    time = xr.date_range("2000", periods=30, calendar="360_day", use_cftime=True)
    data = field({"time": time, "lat": np.arange(20.0), "lon": np.arange(170.0, 190)})
    cloud = xv.variogram_cloud(data.chunk(time=10), max_pairs=2000)
    assert cloud.size == 2000
    assert cloud.sample_fraction < 0.001
    first, second = (
        data.sel({dim: cloud[f"{end}_{dim}"] for dim in data.dims}) for end in ("first", "second")
    )
    np.testing.assert_allclose(cloud, (first.values - second.values) ** 2 / 2)


@pytest.mark.parametrize(
    ("case", "width"), [("flat grid", 1), ("half uneven grid", 16.3), ("date line, depth and time", 230)]
)
def test_the_map_equals_brute_force_in_every_engine(case, width, monkeypatch):
    data, axes, _ = CASES[case]
    differences, lags = all_pairs(observations_of(data, axes))
    lag, azimuth = lags.pop("space")
    keep = np.all([lag >= 0, *(other == 0 for other, _ in lags.values())], axis=0)
    north, east = (np.tile(lag * way(np.radians(azimuth)), (2, 1)) * [[1], [-1]] for way in (np.cos, np.sin))
    counts, squares = (
        np.histogram2d(
            north.ravel(), east.ravel(), np.arange(-3.5, 4) * width, weights=np.tile(keep * weights, 2)
        )[0]
        for weights in (1.0, differences**2)
    )
    counts[3, 3], squares[3, 3] = counts[3, 3] / 2, squares[3, 3] / 2
    for engine in ("fft", "matrix", "loop"):

        def forced(*arguments, engine=engine):
            return [
                replace(plan, tile=Limits(data.size / 2))
                for plan in plans(*arguments)
                if plan.engine.name == engine
            ]

        monkeypatch.setattr(sampling, "plans", forced)
        result = xv.variogram_map(data, axes=axes, width=width, max_lag=3 * width)
        assert (result.dims, result.engine) == (("north_lag", "east_lag"), engine)
        np.testing.assert_array_equal(result.n_pairs, counts)
        np.testing.assert_allclose(result.fillna(0) * counts * 2, squares)


def test_the_map_ignores_the_altitude_of_stations(sample):
    data = sample("pm10_germany_2005").pm10
    flat = xv.variogram_map(data, axes={"space": ("lat", "lon"), "time": "time"}, width=50)
    xr.testing.assert_allclose(xv.variogram_map(data, width=50), flat)


@pytest.mark.parametrize("chunks", [None, 5])
def test_moments_show_the_proportional_effect(chunks):
    noise = field({"x": np.arange(40.0), "time": np.arange(50.0)}, member=2) - 100
    data = ((noise + 3) * (1 + noise.x)).rename("v")
    found = xv.moments(data.chunk(x=chunks) if chunks else data)
    np.testing.assert_allclose(found.mean_by_time, np.nanmean(data, axis=(0, 2)))
    np.testing.assert_allclose(found.variance_by_site, np.nanvar(data, axis=(1, 2), ddof=1))
    np.testing.assert_array_equal(found.count_by_site, data.count(["time", "member"]))
    assert found.correlation_by_site > 0.95
    with pytest.raises(xv.XVariographyError, match="dimensions of their own"):
        xv.moments(CASES["flat grid"][0])


COVARIANCES = {
    "product": lambda h, u: np.exp(-h / 6 - u / 4),
    "product with a nugget": lambda h, u: 0.6 * np.exp(-h / 9 - u / 7) + 0.4 * (h + u == 0),
    "product-sum": lambda h, u: 0.3 * np.exp(-h / 6) + 0.3 * np.exp(-u / 4) + 0.4 * np.exp(-h / 6 - u / 4),
    "metric": lambda h, u: np.exp(-np.hypot(h / 6, u / 4)),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCES)
def test_nonseparability_of_simulated_fields(family):
    covariance, steps = COVARIANCES[family], np.arange(14.0)
    x, t = (column.ravel() for column in np.meshgrid(steps, steps, indexing="ij"))
    root = np.linalg.cholesky(covariance(np.abs(x - x[:, None]), np.abs(t - t[:, None])))
    values = (root @ np.random.default_rng(0).normal(size=(len(x), 1500))).reshape(14, 14, -1)
    data = xr.DataArray(values, {"x": steps, "time": steps}, ["x", "time", "member"], "v")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ratio = xv.nonseparability(data, axes=["x", "time"], lags=6)
        xv.nonseparability(xv.variogram(data, axes=["x", "time"], lags=13))
    h, u = np.ix_(steps[:4], steps[:4])
    np.testing.assert_allclose(
        ratio[:4, :4], covariance(h, u) / covariance(h, 0) / covariance(0, u), atol=0.05
    )
    assert ["product-sum" in str(warning.message) for warning in caught] == [True, True] * (
        family == "metric"
    )
