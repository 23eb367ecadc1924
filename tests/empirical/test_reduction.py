"""Chunks, schedulers and memory."""

import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from tests.empirical.brute import CASES, assert_matches, field, observations_of
from xvariography.empirical import reduction

pytestmark = pytest.mark.slow


@settings(max_examples=15)
@given(
    st.sampled_from(
        ["date line, depth and time", "scattered", "curvilinear", "ensemble", "stations by months"]
    ),
    st.lists(st.integers(1, 4), min_size=4, max_size=4),
    st.sampled_from(["threads", "synchronous"]),
)
def test_any_chunking_loses_no_pair(case, parts, scheduler):
    data, axes, edges = CASES[case]
    lazy = data.chunk({dim: -(-data.sizes[dim] // n) for dim, n in zip(data.dims, parts, strict=False)})
    with dask.config.set(scheduler=scheduler):
        result = xv.variogram(lazy, axes=axes, lags=edges)
    assert result.chunks is None
    assert_matches(result, observations_of(data, axes), edges)


def test_no_task_holds_more_than_a_load_even_at_the_longest_lags(monkeypatch):
    data, sizes, run = field({"t": np.arange(1200.0)}), [], reduction._load_sums

    def watched(plan, values, layout, tail, tail_layout):
        sizes.append(values.size + (0 if tail is None else tail.size))
        return run(plan, values, layout, tail, tail_layout)

    monkeypatch.setattr(reduction, "LOAD_CELLS", 300)
    monkeypatch.setattr(reduction, "_load_sums", watched)
    edges = {"t": [0, 1, 10, 700, 1199]}
    assert_matches(xv.variogram(data.chunk(100), axes=["t"], lags=edges), observations_of(data, ["t"]), edges)
    assert max(sizes) <= 300


def test_a_large_array_in_memory_goes_to_the_configured_scheduler():
    data, calls = field({"x": np.arange(1600.0), "y": np.arange(1500.0)}), []

    def counting(graph, keys, **options):
        calls.append(len(keys))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=counting, num_workers=2):
        shared = xv.variogram(data, lags=5)
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_allclose(shared, xv.variogram(data, lags=5), rtol=1e-10)
    assert sum(calls) > 2


def test_a_cluster_gives_the_same_result_from_a_small_graph(tmp_path, monkeypatch):
    monkeypatch.setattr(Client, "scatter", None)  # scattered data would die with their worker
    grid = field({"time": np.arange(20.0), "y": np.arange(300.0), "x": np.arange(300.0)})
    grid.to_netcdf(tmp_path / "grid.nc")
    expected = xv.variogram(grid, lags=2)
    settings = {"distributed.admin.large-graph-warning-threshold": "300kB"}
    with (
        dask.config.set(settings),
        Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"),
        xr.open_dataarray(tmp_path / "grid.nc", chunks={"time": 5}) as lazy,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "Sending large graph")
        for data in (lazy, grid):
            xr.testing.assert_allclose(xv.variogram(data, lags=2), expected, rtol=1e-10)


@pytest.mark.parametrize("order", [slice(None, None, -1), np.random.default_rng(0).permutation(21)])
def test_input_order_does_not_matter(order):
    data, axes, edges = CASES["flat grid"]
    result = xv.variogram(data.isel(x=order).T.chunk(8), axes=axes, lags=edges)
    assert_matches(result, observations_of(data, axes), edges)
