"""Cross-variograms, against a loop over pairs and against gstat."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.kriging import dense
from tests.kriging.secondary.cases import AXES, scattered
from tests.kriging.test_gstat import table

LAGS = {"space": [0, 12, 33, 61], "time": [0, 1.5, 3.5]}


def two_variables(like, seed=0):
    """They have their own gaps, and scales that are far apart."""
    generator = np.random.default_rng(seed)
    a, noise = generator.normal(size=(2, *like.shape))
    values = np.where(generator.random((2, *like.shape)) < 0.15, np.nan, [1e-6 * a, 1e5 * (noise - a)])
    arrays = zip("ab", values, ("kg", "Pa"), strict=True)
    return xr.Dataset({name: like.copy(data=own).assign_attrs(units=units) for name, own, units in arrays})


def by_pairs(data, first, second):
    points, (a, b) = dense.cells(data[first], AXES), (data[name].values.ravel() for name in (first, second))
    i, j = np.triu_indices(len(a), 1)
    products = (a[i] - a[j]) * (b[i] - b[j]) / 2
    used = ~np.isnan(products)
    lags = [np.linalg.norm(points[name][i] - points[name][j], axis=1)[used] for name in LAGS]
    edges = [np.r_[-1, np.add(own, 1e-9)] for own in LAGS.values()]
    counts, sums = (np.histogram2d(*lags, edges, weights=w)[0] for w in (None, products[used]))
    return counts, sums / np.where(counts, counts, np.nan)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, 5])
@pytest.mark.parametrize(
    "like",
    [dense.stations(12, 6), dense.cube((5, 6, 6)), scattered(60, 5)],
    ids=["stations", "cube", "points"],
)
def test_every_entry_equals_a_loop_over_pairs(like, chunks):
    data = two_variables(like)
    given = data.assign(b=data.b.T)
    result = xv.variogram(given.chunk(chunks) if chunks else given, ["a", "b"], lags=LAGS)
    assert result.dims == ("first", "second", "space_lag", "time_lag")
    for first, second in ("aa", "ab", "ba", "bb"):
        entry, (counts, gamma) = result.sel(first=first, second=second), by_pairs(data, first, second)
        np.testing.assert_array_equal(entry.n_pairs, counts)
        np.testing.assert_allclose(entry, gamma, rtol=1e-8)


def test_it_matches_gstat():
    expected = table("cross_variogram_gstat.csv").to_dataframe().set_index("id")
    result = xv.variogram(table("cross_variogram_data.csv"), ["a", "b"], lags=np.arange(0, 51, 10))
    for name, pair, orders in (("a", "aa", 1), ("b", "bb", 1), ("a.b", "ab", 2)):
        entry = result.sel(first=pair[0], second=pair[1])[1:]
        np.testing.assert_allclose(entry, expected.gamma[name], rtol=1e-10)
        np.testing.assert_array_equal(orders * entry.n_pairs, expected.np[name])  # gstat counts each way


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{"estimator": "cressie"}, {"direction": [0, 90]}, {"by": "half"}, {"sample": 0.5}]
)
def test_the_keywords_of_one_variable_apply(keywords):
    a = dense.stations(20, 8).assign_coords(half=("time", np.arange(8) // 4))
    result = xv.variogram(xr.Dataset({"a": a, "b": -3 * a}), ["a", "b"], lags=LAGS, **keywords)
    alone = xv.variogram(a, lags=LAGS, **keywords)
    np.testing.assert_allclose(result.sel(first="a", second="b"), -3 * alone, rtol=1e-8)
    assert xv.marginal(result, "space").dims == ("first", "second", *alone.dims[:-1])


def test_variables_that_share_no_cell_are_pointed_to_secondary():
    data = two_variables(dense.stations(8, 4))
    apart = data.assign(a=data.a.where(data.time < 2), b=data.b.where(data.time >= 2))
    for given in (apart, data.assign(b=data.b.isel(time=0, drop=True))):
        with pytest.raises(xv.XVariographyError, match="secondary="):
            xv.variogram(given, ["a", "b"])
    with pytest.raises(xv.XVariographyError, match="once"):
        xv.variogram(data, ["a", "a"])
