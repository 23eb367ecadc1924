"""Scores that are those of a map: `like=`, and the warning about clusters."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xvariography as xv
from tests.kriging.fields import gaussian

MODEL = xv.Sum({"space": xv.Exponential(1, 40)})
CUBE = xv.Product({"space": xv.Exponential(1, 8), "time": xv.Exponential(1, 3)})
GRID = {"x": np.linspace(2, 98, 25), "y": np.linspace(2, 98, 25)}


def clustered(seed):
    generator = np.random.default_rng(seed)
    points = (generator.uniform(5, 95, (14, 1, 2)) + generator.normal(0, 1.2, (14, 8, 2))).reshape(-1, 2)
    values = np.linalg.cholesky(np.exp(-cdist(points, points) / 40)) @ generator.normal(size=len(points))
    return xr.DataArray(values, {"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}, "site", "v")


def cube():
    coords = {"time": np.arange(12.0), "y": np.arange(20.0), "x": np.arange(20.0)}
    return xr.DataArray(np.random.default_rng(0).normal(size=(12, 20, 20)), coords, name="v")


def rms(array):
    return float(np.sqrt((array**2).mean()))


@pytest.mark.slow
def test_the_score_of_clustered_sites_is_that_of_their_map():
    """The model is the true one, so the map's standard errors are its true errors."""
    fields = [clustered(seed) for seed in range(6)]
    true = np.mean([rms(xv.krige(data, to=GRID, model=MODEL).v_standard_error) for data in fields])
    scores = [xv.cross_validate(data, like=GRID, model=MODEL).rmse for data in fields]
    assert np.mean(scores) == pytest.approx(true, rel=0.2)
    with pytest.warns(xv.XVariographyWarning, match=r"clustered.*like="):
        assert xv.cross_validate(fields[0], model=MODEL).rmse < 0.5 * true


@pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
def test_evenly_random_sites_draw_no_warning():
    assert xv.cross_validate(gaussian(100), model=MODEL)["count"] == 100


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["new sites", "gaps", "a mask", "a forecast"])
def test_held_out_values_are_as_uncertain_as_the_targets(kind):
    data = like = cube()
    if kind == "new sites":
        data, like = gaussian(60, 6), GRID
        data = data.assign_coords(time=np.arange(6.0))
        wanted = xv.krige(data, to=like, model=CUBE).v_standard_error
    elif kind == "a forecast":
        like = {"x": data.x, "y": data.y, "time": [14.0]}
        wanted = xv.krige(data, to=like, model=CUBE).v_standard_error
    else:
        gaps = ((abs(data.x - 9) < 4) & (abs(data.y - 9) < 4)).broadcast_like(data)
        data = data.where(~gaps)
        like = gaps if kind == "a mask" else data
        wanted = xv.interpolate_na(data, model=CUBE, where=gaps).v_standard_error.where(gaps)
    scores = xv.cross_validate(data, like=like, model=CUBE)
    assert rms(scores.standard_error) == pytest.approx(rms(wanted), rel=0.2)
    assert scores["count"] == scores.observed.count() > 300
    np.testing.assert_array_equal(scores.observed, data.where(scores.observed.notnull()))


def test_the_order_of_the_sites_does_not_matter():
    data = clustered(0)[:40]
    one, other = (xv.cross_validate(own, like=GRID, model=MODEL) for own in (data, data[::-1]))
    np.testing.assert_allclose(one.estimate, other.estimate[::-1])


@pytest.mark.parametrize("keywords", [{"folds": 3}, {"leave_out": "site"}, {"against": clustered(1)}])
def test_another_way_to_leave_out_is_refused(keywords):
    with pytest.raises(xv.XVariographyError, match="like= chooses what is left out"):
        xv.cross_validate(clustered(0), like=GRID, model=MODEL, **keywords)


def test_a_target_without_gaps_is_refused():
    with pytest.raises(xv.XVariographyError, match="no cell without a value"):
        xv.cross_validate(cube()[:2, :5, :5], like=cube()[:2, :5, :5], model=CUBE)
