"""Samples of raw pairs."""

import numpy as np
import pytest

from tests.empirical.brute import CASES, field, lag_vectors, observations_of
from xvariography.empirical.pairs import sample_pairs
from xvariography.geometry.observations import Layout, Observations


@pytest.mark.parametrize("case", ["date line, depth and time", "stations by months", "scattered", "ensemble"])
def test_pairs_are_true_distinct_and_in_range(case):
    data, axes, edges = CASES[case]
    observations, limits = observations_of(data, axes), {name: lags[-1] for name, lags in edges.items()}
    pairs = sample_pairs(observations, limits, 500)
    assert np.unique(pairs.cells, axis=1).shape == (2, 500)
    assert (pairs.cells[0] < pairs.cells[1]).all()
    np.testing.assert_allclose(pairs.gamma, np.diff(data.values.ravel()[pairs.cells], axis=0)[0] ** 2 / 2)
    assert np.isfinite(pairs.gamma).all()
    for axis in pairs.axes:
        columns = [np.broadcast_to(observations.layout.coordinates[c], data.shape) for c in axis.coordinates]
        ends = np.stack(columns, -1).reshape(data.size, -1)[pairs.cells]
        np.testing.assert_array_equal(np.stack(pairs.second[axis.name], 1), ends[1])
        np.testing.assert_allclose(pairs.lags[axis.name], lag_vectors(axis, *ends)[0], atol=1e-8)
        assert pairs.lags[axis.name].max() <= limits[axis.name] * (1 + 1e-8)
    if "member" in data.dims:
        np.testing.assert_array_equal(*np.unravel_index(pairs.cells, data.shape)[data.get_axis_num("member")])


@pytest.mark.parametrize("as_table", [False, True])
def test_pairs_cover_short_lags_long_lags_and_marginals(as_table):
    x, y = np.random.default_rng(0).random((2, 300))
    data = field({"x": ("site", x), "y": ("site", y), "time": np.arange(60.0)}, gaps=0)
    observations = observations_of(data, None)
    if as_table:
        layout = observations.layout
        columns = {name: np.broadcast_to(c, layout.shape).ravel() for name, c in layout.coordinates.items()}
        observations = Observations(data.values.ravel(), Layout(("row",), (data.size,), layout.axes, columns))
    pairs = sample_pairs(observations, {"space": 0.5, "time": 20}, 5000)
    for name, reach in (("space", 0.5), ("time", 20)):
        lag = pairs.lags[name] / reach
        assert min(np.mean(lag == 0), np.mean((lag > 0) & (lag <= 0.1)), np.mean(lag > 0.5)) > 0.07


def test_the_sample_depends_on_the_seed_and_not_on_chunks():
    data, axes, _ = CASES["curvilinear"]
    eager, lazy = observations_of(data, axes), observations_of(data.chunk(3), axes)
    np.testing.assert_array_equal(sample_pairs(eager, count=300).gamma, sample_pairs(lazy, count=300).gamma)
    assert not np.array_equal(
        sample_pairs(eager, count=300).gamma, sample_pairs(eager, count=300, seed=1).gamma
    )
