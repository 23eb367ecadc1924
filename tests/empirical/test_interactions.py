"""Mixed increments against plain NumPy, and how a variogram keeps them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import comb

import xvariography as xv
from xvariography.empirical.interactions import sums
from xvariography.empirical.interactions.table import ATTRIBUTE

STEPS = {"time": 1.0, "y": 2.0, "x": 3.0}


def grid(shape=(9, 14, 20), seed=0, gaps=0.1):
    rng = np.random.default_rng(seed)
    coords = {dim: step * np.arange(size) for (dim, step), size in zip(STEPS.items(), shape, strict=True)}
    values = rng.normal(size=shape).cumsum(2)
    return xr.DataArray(np.where(rng.random(shape) < gaps, np.nan, values), coords, name="z")


def increments(data, row):
    values = data.values
    for position, (dim, step) in enumerate(STEPS.items()):
        order, cells = int(row[f"{dim}_order"]), round(row[f"{dim}_lag"] / step)
        for _ in range(order):
            values = np.delete(values, slice(cells), position) - np.delete(
                values, slice(-cells, None), position
            )
        values = values / np.sqrt(comb(2 * order, order))
    return values[~np.isnan(values)]


def rows(variogram):
    return xv.interactions(variogram).to_dataframe().to_dict("records")


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(3, 12)] * 3), st.integers(0, 99), st.sampled_from([400, 10**6]))
def test_a_grid_equals_numpy_for_any_tiles(shape, seed, tile):
    data = grid(shape, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sums, "_TILE_CELLS", tile)
        found = rows(xv.variogram(data))
    assert any(row["time_order"] and row["x_order"] and row["y_order"] for row in found)
    for row in found:
        expected = increments(data, row)
        assert (row["n_increments"], row["interaction"]) == (
            len(expected),
            pytest.approx(np.mean(expected**2)),
        )


def test_the_robust_estimator_is_cressie_and_hawkins():
    data = grid()
    for row in rows(xv.variogram(data, estimator="cressie"))[::9]:
        roots = np.sqrt(np.abs(increments(data, row)))
        assert row["interaction"] == pytest.approx(roots.mean() ** 4 / (0.457 + 0.494 / len(roots)))


def test_stations_equal_a_loop_over_pairs():
    rng = np.random.default_rng(1)
    (x, y), values = rng.random((2, 9)) * 100, rng.normal(size=(9, 30))
    values[rng.random(values.shape) < 0.2] = np.nan
    coords = {"x": ("site", x), "y": ("site", y), "time": np.arange(30.0)}
    found = xv.interactions(
        xv.variogram(xr.DataArray(values, coords, ("site", "time")), lags={"space": [0, 40, 200]})
    )
    found = found[(found.site_order == 1) & (found.time_order == 1) & (found.time_lag == 2)]
    first, second = np.triu_indices(9, 1)
    apart, near = values[first] - values[second], np.hypot(x[first] - x[second], y[first] - y[second]) <= 40
    mixed = (apart[:, 2:] - apart[:, :-2]) ** 2 / 4
    np.testing.assert_allclose(found, [np.nanmean(mixed[near]), np.nanmean(mixed[~near])])


def test_differences_on_uneven_levels_cancel_a_line():
    depth = np.array([0.0, 10, 20, 35, 55, 85, 125, 185, 270, 400])
    data = xr.DataArray(np.outer(depth, np.arange(8.0)), {"depth": depth, "time": np.arange(8.0)})
    found = xv.interactions(xv.variogram(data))
    assert (found.depth_order == 2).any() and found[found.depth_order == 2].max() < 1e-20
    assert found[(found.depth_order == 1) & (found.time_order == 1)].min() > 10


def test_a_curvilinear_grid_is_differenced_along_its_lines():
    data = grid()
    x, y = xr.broadcast(data.x, data.y)
    turned = data.rename(x="i", y="j").drop_vars(["i", "j"])
    turned = turned.assign_coords(
        x=(("i", "j"), (0.6 * x - 0.8 * y).values), y=(("i", "j"), (0.8 * x + 0.6 * y).values)
    )
    lags = {"space": [0, 5, 13], "time": 2}
    ours, plain = (xv.interactions(xv.variogram(each, lags=lags)) for each in (turned, data))
    np.testing.assert_allclose(np.sort(ours), np.sort(plain))


@pytest.mark.slow
@pytest.mark.parametrize("budget", [10**6, 1000])
def test_chunks_and_input_order_change_nothing(monkeypatch, budget):
    monkeypatch.setattr(sums, "_TILE_CELLS", 400)
    monkeypatch.setattr("xvariography.empirical.variogram.BUDGET", budget)
    data = grid()
    expected = xv.interactions(xv.variogram(data))
    assert (expected.share < 1) == (budget < data.size)
    shuffled = data.isel(x=np.random.default_rng(0).permutation(20), y=slice(None, None, -1))
    for other in (data.chunk(time=2, x=7), shuffled):
        xr.testing.assert_allclose(xv.interactions(xv.variogram(other)), expected, rtol=1e-12)


def test_each_group_and_marginal_keeps_its_own():
    data = grid().assign_coords(half=("time", ["a"] * 5 + ["b"] * 4))
    lags = {"space": 2, "time": 2}
    grouped, alone = xv.variogram(data, by="half", lags=lags), xv.variogram(data[5:], lags=lags)
    xr.testing.assert_allclose(xv.interactions(grouped.sel(half="b")), xv.interactions(alone))
    along_time = xv.interactions(xv.marginal(alone, "time"))
    np.testing.assert_allclose(along_time[along_time.time_order == 1], xv.marginal(alone, "time")[1:])
    with pytest.raises(xv.XVariographyError, match="Select one"):
        xv.interactions(grouped)


def test_changed_values_are_fitted_without_the_old_interactions():
    variogram = xv.variogram(grid())
    doubled = variogram.copy(data=2 * variogram.values)
    with pytest.raises(xv.XVariographyError, match="no interactions"):
        xv.interactions(doubled)
    assert xv.fit(doubled, kernels="exponential") == xv.fit(
        doubled, kernels="exponential", interactions=False
    )


def test_a_damaged_table_is_refused():
    variogram = xv.variogram(grid())
    variogram.attrs[ATTRIBUTE] = variogram.attrs[ATTRIBUTE].replace('"counts":[', '"counts":[1,')
    with pytest.raises(xv.XVariographyError, match="damaged"):
        xv.fit(variogram)


@pytest.mark.slow
def test_stored_variograms_of_both_versions_fit(sample):
    folder = Path(__file__).parent
    old = xr.load_dataarray(folder / "variogram_v1.nc").sel(season="JJA", direction=0)
    assert xv.fit(old, kernels="exponential").joint is None
    stored = xr.load_dataarray(folder / "variogram_v2.nc")
    fresh = xv.variogram(sample("tmax_colorado").tmax.isel(time=slice(24)), lags=3, drift="altitude")
    xr.testing.assert_allclose(xv.interactions(stored), xv.interactions(fresh), rtol=1e-4)
    assert xv.fit(stored, kernels="exponential")._attached("drift")["terms"] == ("altitude",)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, 4])
def test_a_drift_is_taken_out_by_least_squares(chunks):
    data = grid() + 0.0
    data = data.assign_coords(x=data.x + 5e5)
    data = data + 2 * (data.x - 5e5) - 0.3 * data.y * data.time
    x, y, time = (c.values.ravel() for c in xr.broadcast(data, data.x - 5e5, data.y, data.time)[1:])
    design, valid = np.column_stack([np.ones_like(x), x, y, y * time]), data.notnull().values.ravel()
    trend = design @ np.linalg.lstsq(design[valid], data.values.ravel()[valid])[0]
    found = xv.variogram(data.chunk(chunks) if chunks else data, drift=[1, "y*time"])
    xr.testing.assert_allclose(found, xv.variogram(data - trend.reshape(data.shape)), rtol=1e-7)


def test_a_drift_with_holes_is_refused():
    data = grid(gaps=0).to_dataset()
    with pytest.raises(xv.XVariographyError, match="drift is missing"):
        xv.variogram(data.assign(height=data.x.where(data.x > 0)), "z", drift="height")


@pytest.mark.parametrize("days", [1, 30])
def test_default_lags_span_a_burst_and_reach_the_next(days):
    seconds = (np.arange(3)[:, None] * 86400 * days + np.arange(600)).ravel()
    time = pd.Timestamp("2020") + pd.to_timedelta(seconds, "s")
    variogram = xv.variogram(xr.DataArray(np.sin(seconds / 50), {"time": time}))
    lags = variogram.time_lag.values * 86400
    assert lags[1] < 2 and 500 < lags[lags < 3600].max() < 700 and lags[-1] > 2 * 86400 * days
    assert variogram[1:].notnull().all()
