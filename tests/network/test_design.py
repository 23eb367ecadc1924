from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import xvariography as xv
from tests.cli.support import error_of, run
from xvariography.network.design import entropy

GRID = {"y": np.linspace(0, 200, 10), "x": np.linspace(0, 200, 10)}
MODEL = xv.Sum({"space": xv.Nugget(1) + xv.Exponential(20, 150)})


def exhaustive(matrix, count):
    subsets = np.array(list(combinations(range(len(matrix)), count)))
    logs = np.linalg.slogdet(matrix[subsets[:, :, None], subsets[:, None]])[1]
    return subsets[logs.argmax()].tolist(), logs.max() / 2


def lookup(matrix):
    return (lambda first, second: matrix[np.ix_(first, second)]), np.diag(matrix)


@given(st.integers(0, 999), st.integers(1, 12))
def test_branch_and_bound_is_exhaustive_from_any_start(seed, count):
    root = np.random.default_rng(seed).normal(size=(12, 13))
    found = entropy.branch_and_bound(root @ root.T, np.arange(count))
    assert sorted(found) == exhaustive(root @ root.T, count)[0]


def test_no_exchange_improves_a_large_search():
    points = np.random.default_rng(0).random((120, 2))
    matrix = np.exp(-cdist(points, points))
    design = entropy.best_sites(*lookup(matrix), 8)
    assert not design.exact
    assert design.entropy > np.log(entropy.greedy(*lookup(matrix), np.arange(120), 8)[1]).sum() / 2
    swaps = np.array([[*np.delete(design.chosen, slot), site] for slot in range(8) for site in range(120)])
    best = np.linalg.slogdet(matrix[swaps[:, :, None], swaps[:, None]])[1].max() / 2
    assert design.entropy == pytest.approx(best)


@pytest.mark.slow
def test_three_of_a_hundred_equal_exhaustive_search(network):
    sites, everyone = network.suggest_sites(GRID, n=3), np.arange(100)
    chosen, value = exhaustive(network._at(GRID)[1].covariance(everyone, everyone), 3)
    assert (sorted(sites.candidate.values), sites.search) == (chosen, "exact")
    assert sites.entropy == pytest.approx(value)
    np.testing.assert_array_equal(sites.x, GRID["x"][sites.candidate.values % 10])
    np.testing.assert_array_equal(sites.y, GRID["y"][sites.candidate.values // 10])


def test_twenty_of_ten_thousand_are_spread_out(network):
    sites = network.suggest_sites({"y": np.linspace(0, 200, 100), "x": np.linspace(0, 200, 100)}, n=20)
    points = np.column_stack([sites.x, sites.y])
    assert np.sort(cdist(points, points))[:, 1].min() > 15


def test_a_kriging_model_gives_the_dense_optimum(small):
    sites = small.stvario.suggest_sites(candidates=GRID, n=3, model=MODEL)
    cells = np.array([(x, y) for y in GRID["y"] for x in GRID["x"]])
    own = np.column_stack([small.x, small.y])
    system = np.block([[MODEL.covariance(space=cdist(own, own)), np.ones((12, 1))], [np.ones(12), 0]])
    right = np.vstack([MODEL.covariance(space=cdist(own, cells)), np.ones(100)])
    errors = MODEL.covariance(space=cdist(cells, cells)) - right.T @ np.linalg.solve(system, right)
    chosen, value = exhaustive(errors, 3)
    assert sorted(sites.candidate.values) == chosen
    assert sites.entropy == pytest.approx(value)
    np.testing.assert_allclose(sites.standard_error, np.sqrt(np.diag(errors))[sites.candidate.values])


def test_a_space_time_model_is_taken_at_one_time(small):
    timed = xv.Product(
        {"space": xv.Nugget(1) + xv.Exponential(20, 150), "time": xv.Exponential(1, 2)}, sill=21
    )
    first, second = (xv.suggest_sites(small, candidates=GRID, n=2, model=m) for m in (timed, MODEL))
    np.testing.assert_allclose(first.standard_error, second.standard_error)


def test_candidates_keep_their_names_and_may_be_masked(network):
    plots = pd.DataFrame(
        {"x": [900, np.nan, 100, -500], "y": [0, 0, 100, 0]}, pd.Index(list("abcd"), name="site")
    )
    sites = network.suggest_sites(plots.to_xarray(), n=2)
    assert sorted(sites.candidate.values) == [0, 3]
    assert sorted(sites.site_label.values) == ["a", "d"]


def test_impossible_requests_are_refused(small, network):
    for n in (0, 101, 2.5):
        with pytest.raises(xv.XVariographyError, match="from 1 to the 100 candidates"):
            network.suggest_sites(GRID, n=n)
    with pytest.raises(xv.XVariographyError, match="Only 0 of the candidates"):
        xv.suggest_sites(small, candidates=small, model=MODEL)
    with pytest.raises(xv.XVariographyError, match="need"):
        network.suggest_sites({"time": small.time})


@pytest.mark.slow
def test_the_command(small, network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small.to_netcdf("in.nc")
    MODEL.save("model.json")
    line = "design in.nc --candidates x=0:200:50 --candidates y=0:200:50 -n 2"
    grid = dict.fromkeys("xy", np.arange(0.0, 201, 50))
    assert "exact" in run(f"{line} --expansion 1 --penalty 0.001 -o sites.csv").stdout
    np.testing.assert_array_equal(pd.read_csv("sites.csv").x, network.suggest_sites(grid, n=2).x)
    run("design in.nc --candidates sites.csv --model model.json -o best.nc")
    assert xv.open_data("best.nc").sizes["site"] == 1
    assert "hierarchical method" in error_of(f"{line} --model model.json --classes kind")
