import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xvariography as xv


def series(values, freq="D", start="2001-01-01", **calendar):
    values = np.atleast_2d(values)
    times = xr.date_range(start, periods=values.shape[1], freq=freq, **calendar)
    return xr.DataArray(
        values, {"x": np.arange(len(values)) * 1.0, "time": times}, name="z", attrs={"units": "K"}
    )


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def textbook_cycle(values, period, max_gap):
    """Brockwell and Davis's estimate, step by step."""
    observed = pd.Series(values)
    gaps = observed.isna().groupby(observed.notna().cumsum()).transform("sum")
    filled = observed.interpolate(limit_area="inside").where(observed.notna() | (gaps <= max_gap))
    weights = np.ones(period) if period % 2 else np.r_[0.5, np.ones(period - 1), 0.5]
    smooth = filled.rolling(len(weights), center=True).apply(lambda part: part @ weights / period, raw=True)
    means = (observed - smooth).groupby(observed.index % period).mean()
    return np.resize(means - means.mean(), len(values))


@pytest.mark.slow
@given(st.integers(2, 9), st.integers(0, 3), st.integers(0, 99))
def test_the_cycle_is_the_textbook_one_and_the_parts_add_up(period, max_gap, seed):
    values = noise(200, seed=seed) + np.linspace(0, 9, 200)
    values[[0, 20, 50, 51, 90, 91, 92]] = np.nan
    parts = series(values).stvario.deseasonalize(period=period, max_gap=max_gap)
    np.testing.assert_allclose(parts.seasonal[0], textbook_cycle(values, period, max_gap), atol=1e-10)
    np.testing.assert_allclose((parts.residual + parts.seasonal + parts.level)[0], values, atol=1e-10)
    assert abs(parts.residual.mean()) < 1e-10


@pytest.mark.parametrize("segments", ["month", ["2001-01-01", "2001-02-01"], 2, "672h"])
def test_each_segment_has_its_own_cycle_and_level(segments):
    wave, later = np.sin(2 * np.pi * np.arange(1344) / 24), np.arange(1344) >= 672
    data = series(np.where(later, 20 + 3 * wave, 10 - wave), "h", "2001-01-04")
    parts = data.stvario.deseasonalize(period="24h", segments=segments)
    np.testing.assert_allclose(parts.level[0], np.where(later, 20, 10), atol=1e-9)
    np.testing.assert_allclose(parts.residual, 0, atol=1e-9)


def test_a_daily_cycle_by_month_and_a_yearly_one():
    days = np.arange(3 * 365 * 4) / 4
    cycles = 2 * np.cos(2 * np.pi * days) + 8 * np.cos(2 * np.pi * days / 365.2425)
    data = series(5 + cycles + noise(len(days)), "6h")
    for segments in (None, "month"):
        parts = data.stvario.deseasonalize(period=["1yr", "1d"], segments=segments)
        assert np.std(parts.seasonal[0].values - cycles) < 0.45


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap"])
def test_calendar_months_with_absent_and_shuffled_steps(calendar):
    cycle = noise(12) - noise(12).mean()
    data = series(np.tile(cycle, 20), "MS", calendar=calendar)
    data = data.isel(time=np.random.default_rng(0).permutation(np.r_[:100, 140:240]))
    parts = data.stvario.deseasonalize(period="1yr")
    np.testing.assert_allclose(parts.seasonal[0], cycle[data.time.dt.month - 1], atol=1e-9)


def test_short_runs_are_left_out():
    values = noise(100)
    values[[10, 11, 12, 20, 21, 22, 60]] = np.nan
    parts = series(values).stvario.deseasonalize(period=4, max_gap="24h", min_run=10)
    assert list(np.flatnonzero(parts.residual.isnull())) == [*range(10, 23), 60]
    values[13:20] = np.nan
    np.testing.assert_allclose(parts.seasonal[0], textbook_cycle(values, 4, 1))


def test_a_site_with_too_short_a_record_borrows_the_cycle():
    values = np.array([[1.0], [3], [2]]) * np.tile([1, 0, -1, 0], 10) + [[0], [0], [50]]
    values[2, 3:] = np.nan
    parts = series(values).stvario.deseasonalize(period=4)
    np.testing.assert_allclose(parts.level[2], 50)
    np.testing.assert_allclose(parts.residual[2, :3], 0, atol=1e-12)


def test_lazy_data_give_the_same_lazily(sample):
    tmax = sample("tmax_colorado").tmax[:40]
    keywords = {"period": "1yr", "segments": 2, "min_run": 30}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = tmax.copy(data=tmax.chunk(time=50, station=15).data).stvario.deseasonalize(**keywords)
    xr.testing.assert_allclose(lazy.compute(), tmax.stvario.deseasonalize(**keywords), atol=1e-5)
    parts = tmax.stvario.deseasonalize(period="1yr")
    assert parts.residual.count() == tmax.count() and parts.residual.std() < 0.3 * tmax.std()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"period": "6h"}, "under two steps"),
        ({"period": "1yr"}, "two periods"),
        ({"period": -4}, "positive length"),
        ({"period": []}, "empty"),
        ({"period": 10, "segments": 6}, "longer segments"),
        ({"period": 4, "segments": "fortnight"}, "segments takes"),
        ({"period": 4, "segments": [10, 20]}, "list dates"),
        ({"period": 4, "max_gap": 1.5}, "number of steps"),
        ({"period": 4, "min_run": 99}, "No site has runs"),
        ({"period": 4, "axes": {"space": "x"}}, "time axis"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        series(noise(2, 60)).stvario.deseasonalize(**keywords)


def test_uneven_times_are_refused():
    data = xr.DataArray(noise(40), {"time": np.cumsum(np.exp(noise(40)))}, name="z")
    with pytest.raises(xv.XVariographyError, match="evenly spaced"):
        data.stvario.deseasonalize(period=8)
