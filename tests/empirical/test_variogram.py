"""The public variogram: reference figures, options and errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from conftest import ROOT
from tests.empirical.brute import CASES, assert_matches, brute_sums, field, observations_of
from xvariography.empirical import sampling

PLANE_TIME = {"space": ("x", "y"), "time": "time"}


def test_pm10_equals_gstat(sample):
    lags = {"space": np.arange(0, 301, 20), "time": 6}
    result = sample("pm10_germany_2005").stvario.variogram("pm10", axes=PLANE_TIME, lags=lags)
    expected = pd.read_csv(ROOT / "tests/reference/pm10_variogram_gstat.csv")
    assert result.dims == ("space_lag", "time_lag")
    np.testing.assert_array_equal(result.n_pairs.T.values.ravel(), expected.n_pairs)
    np.testing.assert_allclose(result.T.values.ravel(), expected.gamma, rtol=1e-9)
    np.testing.assert_allclose(result.space_mean_lag.T.values.ravel(), expected.mean_distance_km, rtol=1e-9)


def test_a_count_of_lags_on_months_is_calendar_months():
    data, axes, edges = CASES["stations by months"]
    result = xv.variogram(data, axes=axes, lags=edges | {"time": 12})
    for months in (1, 2, 12):
        squares = (data - data.shift(time=months)) ** 2 / 2
        assert result.n_pairs[0, 0, months] == squares.count()
        assert float(result[0, 0, months]) == pytest.approx(float(squares.mean()))
    assert result.time_lag[12] == 365.25


@pytest.mark.parametrize("start", [0.0, 170.3, -359.95])
def test_float32_jitter_moves_no_pair_across_an_edge(start):
    exact = field({"x": start + 0.1 * np.arange(40), "y": 0.1 * np.arange(12)})
    single = exact.assign_coords(x=exact.x.astype("f4"), y=exact.y.astype("f4"))
    axes, edges = {"space": ("x", "y")}, {"space": 0.1 * np.arange(8)}
    expected = brute_sums(observations_of(exact, axes), edges)[0]
    for data, lags in ((single, edges), (single, 7), (single.to_dataframe().reset_index(), edges)):
        np.testing.assert_array_equal(xv.variogram(data, "v", axes=axes, lags=lags).n_pairs, expected)


def test_float32_globe_keeps_its_poles_and_closes():
    exact = field({"lat": np.linspace(-90, 90, 8), "lon": np.arange(14) * 360 / 14})
    exact[[0, -1], 1:] = np.nan
    edges = {"space": np.arange(6) * np.radians(360 / 14) * 6371.0088}
    single = exact.assign_coords(lat=exact.lat.astype("f4"), lon=exact.lon.astype("f4"))
    expected = brute_sums(observations_of(exact, None), edges)[0]
    np.testing.assert_array_equal(xv.variogram(single, lags=edges).n_pairs, expected)


def test_lags_and_tolerance_take_units(sample):
    data = sample("pm10_germany_2005").pm10[:20]
    plain = xv.variogram(
        data, axes=PLANE_TIME, lags={"space": [0, 90], "time": [0, 1, 2]}, tolerance={"space": 50}
    )
    lags = {"space": [0, "90000m"], "time": pd.to_timedelta([0, 24, 48], "h")}
    xr.testing.assert_allclose(
        xv.variogram(data, axes=PLANE_TIME, lags=lags, tolerance={"space": "50km"}), plain
    )


def test_cressie_follows_its_formula_and_resists_an_outlier():
    data, axes, edges = CASES["flat grid"]
    count, roots, _ = brute_sums(observations_of(data, axes), edges, roots=True)[:, 1:]
    robust = xv.variogram(data, axes=axes, lags=edges, estimator="cressie")
    np.testing.assert_allclose(robust[1:], (roots / count) ** 4 / (0.457 + 0.494 / count) / 2)
    spoilt = data.copy()
    spoilt[8, 8] = 150
    assert xv.variogram(spoilt, axes=axes, lags=edges, estimator="cressie").max() < 1.5
    assert xv.variogram(spoilt, axes=axes, lags=edges).min() > 5


def test_directions_add_a_dimension():
    data, axes, edges = CASES["flat grid"]
    result = xv.variogram(data, axes=axes, lags=edges, direction=[90, xv.Direction(30, 10, 1.0)])
    assert result.dims == ("direction", "space_lag")
    for azimuth, sector in ((90, (90, 22.5, np.inf)), (30, (30, 10, 1))):
        assert_matches(result.sel(direction=azimuth), observations_of(data, axes), edges, sector=sector)
    xr.testing.assert_identical(xv.variogram(data, axes=axes, lags=edges, direction=90), result[0])


@pytest.mark.parametrize("axes", [{"space": ("x", "y")}, {"space": ("y", "x")}, {"space": ("lat", "lon")}])
def test_azimuth_zero_is_north(axes):
    north, east = ("lat", "lon") if "lat" in axes["space"] else ("y", "x")
    data = field({north: np.arange(9.0), east: np.arange(9.0)})
    rising_east = 0 * data + data[east]
    result = xv.variogram(rising_east, axes=axes, direction=[xv.Direction(0, 1), xv.Direction(90, 1)])
    assert result[0].max() < 1e-12
    assert result[1].min() >= 0.49


@pytest.mark.parametrize(
    ("by", "name", "label", "pick"),
    [
        ("season", "season", "JJA", lambda data: data.sel(time=data.time.dt.season == "JJA")),
        ("time.month", "month", 2, lambda data: data.sel(time=data.time.dt.month == 2)),
        ({"a": slice(None, "2001-05"), "b": slice("2001-04", None)}, "period", "b", lambda data: data[:, 3:]),
        ("site", "site", 4, lambda data: data.isel(site=4)),
    ],
)
def test_a_group_equals_its_own_variogram(by, name, label, pick):
    data, axes, edges = CASES["stations by months"]
    data = data.transpose("site", "time")
    lags = {"time": edges["time"]} if by == "site" else edges
    grouped = xv.variogram(data, axes=axes, lags=edges, by=by)
    assert grouped.dims[0] == name
    assert_matches(grouped.sel({name: label}), observations_of(pick(data), axes), lags)


def test_binned_labels_group_stations(tmp_path):
    data, axes, edges = CASES["stations by months"]
    bands = xr.DataArray(pd.cut(data.depth.values, [0, 50, 100]), dims="site", name="band")
    xv.variogram(data, axes=axes, lags=edges, by=bands).to_netcdf(tmp_path / "bands.nc")
    deep = xr.load_dataarray(tmp_path / "bands.nc").sel(band="(50, 100]")
    assert_matches(deep, observations_of(data.isel(site=data.depth > 50), axes), edges)


def test_seasons_come_in_calendar_order_and_empty_groups_are_nan():
    data, axes, _ = CASES["stations by months"]
    result = xv.variogram(data.where(data.time.dt.season != "MAM"), axes=axes, by="season")
    assert list(result.season.values) == ["DJF", "MAM", "JJA", "SON"]
    assert result.sel(season="MAM").isnull().all()


@pytest.mark.parametrize("case", ["scattered", "ensemble", "many stations"])
def test_a_sample_is_seeded_recorded_and_the_same_when_lazy(case):
    data, axes, edges = CASES[case]
    whole, half = (xv.variogram(data, axes=axes, lags=edges, sample=share) for share in (False, 0.5))
    assert "sample_fraction" not in whole.attrs
    assert (half.sample_fraction, half.seed) == (pytest.approx(0.5, abs=0.01), 0)
    assert half.n_pairs.sum() / whole.n_pairs.sum() == pytest.approx(0.25, rel=0.25)
    assert half.weighted(half.n_pairs).mean() == pytest.approx(1, rel=0.25)
    lazy = xv.variogram(data.chunk({data.dims[0]: 200}), axes=axes, lags=edges, sample=int(data.count()) // 2)
    assert lazy.sample_fraction == pytest.approx(0.5, abs=0.01)
    xr.testing.assert_allclose(xv.variogram(data.chunk(200), axes=axes, lags=edges, sample=0.5), half)
    assert not half.equals(xv.variogram(data, axes=axes, lags=edges, sample=0.5, seed=1))


def test_only_irregular_sites_are_thinned_past_the_budget(monkeypatch):
    monkeypatch.setattr(sampling, "PAIR_BUDGET", 200_000)
    monkeypatch.setattr(sampling, "_BUDGET_SECONDS", 1e-5)
    x, y = np.random.default_rng(0).random((2, 4000))
    points = field({"x": ("point", x), "y": ("point", y)})
    thinned = xv.variogram(points)
    assert thinned.sample_fraction < 0.5
    assert thinned.n_pairs.sum() == pytest.approx(200_000, rel=0.3)
    assert "sample_fraction" not in xv.variogram(points, sample=False).attrs
    assert "sample_fraction" not in xv.variogram(field({"x": np.arange(70.0), "y": np.arange(70.0)})).attrs


@pytest.mark.parametrize("case", ["flat grid", "scattered", "stations by months"])
def test_a_constant_field_gives_zeros(case):
    data, axes, edges = CASES[case]
    result = xv.variogram(0 * data + 0.1, axes=axes, lags=edges)
    np.testing.assert_array_equal(result, np.where(result.n_pairs > 0, 0, np.nan))


@pytest.mark.parametrize("chunks", [None, 9])
def test_all_nan_is_refused(chunks):
    data = CASES["flat grid"][0] * np.nan
    with pytest.raises(xv.XVariographyError, match="no valid value"):
        xv.variogram(data.chunk(chunks) if chunks else data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": {"space": 10**9}}, "1,000,000,001 lag bins.*GB.*fewer"),
        ({"lags": {"space": np.arange(40_000), "time": np.arange(25_000)}}, "1,000,000,000 lag bins"),
        ({"lags": {"depth": 3}}, "axes are .'space', 'time'."),
        ({"lags": [0, 1]}, "must name them"),
        ({"lags": {"space": [1, 2]}}, "start at 0"),
        ({"lags": {"space": [0, 2, 2]}}, "rise"),
        ({"lags": {"space": 2.5}}, "whole number"),
        ({"lags": {"space": -1}}, "positive"),
        ({"lags": {"space": [0, 1e-9], "time": [0, 0.5]}}, "No pair"),
        ({"lags": {"time": 2}, "tolerance": {"time": 1}}, "below the upper edge"),
        ({"estimator": "median"}, "'matheron' or 'cressie'"),
        ({"direction": [0, 0]}, "only once"),
        ({"direction": "north"}, "clockwise"),
        ({"direction": 0, "axes": ["x", "y", "time"]}, "two coordinates"),
        ({"by": "colour"}, "Cannot group"),
        ({"by": "x"}, "one dimension"),
        ({"by": {"never": slice("1990", "1991")}}, "holds no"),
        ({"sample": 1.5}, "number of observations"),
        ({"sample": 0.5, "seed": -1}, "seed"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.variogram(CASES["curvilinear"][0], **options)
