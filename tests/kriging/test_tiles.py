"""Targets that share their neighbours in tiles."""

import json
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import xvariography as xv
from tests.kriging import dense
from xvariography.automatic.sharing import with_sharing
from xvariography.distribution.stored import Distribution
from xvariography.engine.core import arrangement, task
from xvariography.engine.core.method import Sharing
from xvariography.engine.core.tiles.tiling import Ruler
from xvariography.models.storage import model_from_json

AXES = {"space": ("x", "y"), "time": ("time",)}
EVERYTHING = 1e14  # an effort at which a small source is taken in whole
ON_GLOBE = xv.ProductSum(
    {"space": xv.Matern(1, 900, nu=1.5), "time": xv.Exponential(1, 3)}, k=0.6, nugget=0.01
)


def tiled(model, effort=1.0, **distribution):
    return with_sharing(Distribution(**distribution).attached_to(model), Sharing(effort))


def smooth(shape, width, seed):
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return values / values.std()


def cloudy_map(side=150, size=5, seed=0):
    """The truth, and the same with 30% under clouds."""
    shape, steps = (side, side), np.arange(float(side))
    values = smooth(shape, 12, seed) + 0.3 * smooth(shape, 2, seed + 1) + 0.05 * smooth(shape, 0, seed + 2)
    truth = xr.DataArray(values, {"y": steps, "x": steps}, name="v")
    return truth, truth.where(smooth(shape, size, seed + 3) < 0.52)


def globe():
    shape = (2, 91, 125)
    values = np.where(smooth(shape, (0, 2, 2), 1) < 0.6, smooth(shape, (1, 2, 2), 0), np.nan)
    values[:, [0, -1], 1:] = np.nan  # A pole is one place.
    coords = {"time": np.arange(2.0), "lat": np.linspace(-90, 90, 91), "lon": 2.88 * np.arange(125)}
    return xr.DataArray(values, coords, name="v")


@pytest.fixture
def alone(monkeypatch):
    """Grows by the number of targets that search for neighbours of their own."""
    counts, solve = [], task._solve_moving
    monkeypatch.setattr(task, "_solve_moving", lambda *a: (counts.append(len(a[2].cells)), solve(*a))[1])
    monkeypatch.setattr("xvariography.plan.making.checked", lambda request, _: request)
    return counts


@pytest.fixture(scope="module")
def filled():
    truth, cloudy = cloudy_map()
    field = xv.interpolate_na(cloudy)
    return truth, cloudy, field, model_from_json(field.attrs["xvariography_model"])


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["ordinary", "simple", "drift", "noise"]))
def test_tiles_that_take_in_everything_equal_a_dense_solve(seed, kind):
    data = dense.cube((4, 7, 8), 0.3, seed)
    errors = xr.DataArray(np.random.default_rng(seed).uniform(0.1, 0.5, data.shape), data.coords)
    options = {"simple": {"mean": 0.0}, "drift": {"drift": 1}, "noise": {"error": errors}}.get(kind, {})
    field = xv.interpolate_na(data, model=tiled(dense.SPACE_TIME, EVERYTHING), **options)
    (known, values), gaps = dense.valid_cells(data, AXES), data.isnull().values
    wanted = {name: points[gaps.ravel()] for name, points in dense.cells(data, AXES).items()}
    matrix = dense.covariance(dense.SPACE_TIME, known, known) + np.diag(errors.values[~gaps] ** 2) * (
        kind == "noise"
    )
    columns = [np.pad(side["space"], ((0, 0), (1, 0)), constant_values=1) for side in (known, wanted)]
    drift = [] if kind == "simple" else [own[:, : 3 if kind == "drift" else 1] for own in columns]
    cross = dense.covariance(dense.SPACE_TIME, known, wanted)
    expected = dense.solve(matrix, cross, dense.SPACE_TIME.sill, values, *drift)
    np.testing.assert_allclose(
        [field.v.values[gaps], field.v_standard_error.values[gaps] ** 2], expected, atol=1e-9
    )


def test_tiles_between_stations_equal_a_dense_solve_and_keep_the_stations(alone):
    data = dense.stations(30, 4)
    data = data.assign_coords(x=data.x.round(), y=data.y.round())
    to = {"x": np.arange(101.0), "y": np.unique([*range(0, 100, 3), *data.y.values[:5]])}
    field = xv.krige(data, to=to, model=tiled(dense.SPACE_TIME, EVERYTHING))
    expected = dense.ordinary(dense.SPACE_TIME, *dense.valid_cells(data, AXES), dense.cells(field.v, AXES))
    at_station = np.isin(dense.cells(field.v, AXES)["space"] @ [1, 1j], data.x + 1j * data.y)
    assert sum(alone) == at_station.sum() >= 20
    found = np.array([field.v.values.ravel(), field.v_standard_error.values.ravel() ** 2])
    np.testing.assert_allclose(found[:, ~at_station], np.array(expected)[:, ~at_station], atol=1e-9)
    first = data.isel(station=0).dropna("time")
    np.testing.assert_array_equal(field.v.sel(x=first.x, y=first.y, time=first.time), first)


def test_a_few_places_between_stations_search_for_themselves():
    data, to = dense.stations(60, 6), {"x": [10.0, 50.0], "y": [20.0, 80.0]}
    models = (tiled(dense.SPACE_TIME), dense.SPACE_TIME)
    dense.assert_same(*(xv.krige(data, to=to, model=model) for model in models), atol=0)


def test_a_transform_gets_its_lagrange_term(alone):
    data, model = np.exp(dense.cube((3, 7, 7), 0.3)), tiled(dense.SPACE_TIME, EVERYTHING, transform="log")
    field = xv.interpolate_na(data, model=model, drift=1)
    assert not alone
    dense.assert_same(field, xv.interpolate_na(data, model=model, drift=1, neighbors="all"), atol=1e-8)


@given(st.floats(-1e3, 1e3), st.floats(0.1, 50), st.floats(0.05, 1), st.integers(0, 10**6))
def test_weights_add_up_to_one_and_never_jump(start, spacing, share, seed):
    """The steepest slope of 3x² − 2x³ is 1.5."""
    ruler = Ruler(np.empty(0), start, spacing, share * spacing)
    places = np.sort(np.random.default_rng(seed).uniform(-3, 3, 400)) * spacing
    tiles, weights = ruler.shares(places)
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    assert np.all(np.abs(np.diff(weights)) <= 1.5 * np.diff(places) / ruler.ramp + 1e-9)
    assert np.all((np.abs(ruler.middles(tiles) - places) < ruler.half_width + 1e-9) | (weights == 0))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"window": {"space": 6_000}}])
def test_chunks_threads_and_the_order_of_the_input_change_nothing(monkeypatch, alone, options):
    monkeypatch.setitem(arrangement._REACH, 1, (1, 3_600))  # so that a chunk holds only a part of the source
    data, options = globe(), options | {"model": tiled(ON_GLOBE)}
    with dask.config.set(scheduler="synchronous"):
        whole = xv.interpolate_na(data, **options)[["v", "v_standard_error", "v_flag"]]
    # Gaps at a pole search alone: once for each window near them, and once as repeats of one place.
    at_poles = int(data[:, [0, -1]].isnull().sum())
    assert sum(alone) <= at_poles * (1 + (4 if "window" in options else 1)) < data.isnull().sum() / 2
    dense.assert_same(whole, xv.interpolate_na(data.chunk(time=1, lat=23, lon=33), **options).compute())
    order = np.random.default_rng(0).permutation(125)
    turned = data.isel(lat=slice(None, None, -1), lon=order).transpose("lon", "time", "lat")
    dense.assert_same(whole, xv.interpolate_na(turned, **options), atol=1e-8)


def test_a_target_gets_the_same_whichever_others_are_wanted():
    data, model = dense.cube((3, 20, 20), 0.3), tiled(dense.SPACE_TIME)
    some = data.isel(x=slice(3, 9), y=slice(None, None, 4), time=[1])
    kriged = xv.krige(data, to=some.coords.to_dataset(), model=model)
    dense.assert_same(kriged[["v", "v_standard_error"]], xv.interpolate_na(data, model=model))


def test_a_batch_is_kriged_member_by_member():
    members, model = [dense.cube((3, 12, 12), 0.3, seed) for seed in range(2)], tiled(dense.SPACE_TIME)
    both = xv.interpolate_na(xr.concat(members, "member"), model=model, axes=AXES)
    dense.assert_same(xv.interpolate_na(members[1], model=model), both.isel(member=1))


def test_a_wild_value_is_still_confined():
    data = dense.cube((3, 20, 20), 0.3)
    data[1, 10, 10] = 1e4
    field = xv.interpolate_na(data, model=tiled(dense.SPACE_TIME, tame=(-9.0, 9.0)))
    assert abs(field.v[[0, 2]]).max() < 4 < 100 < field.v[1].where(data[1].isnull()).max()


def test_a_drift_that_a_tile_cannot_tell_is_flagged():
    data = dense.cube((2, 8, 8), 0.3)
    data = data.assign_coords(flat=xr.ones_like(data.x))
    field = xv.interpolate_na(data, model=tiled(dense.SPACE_TIME), drift="flat")
    assert set(field.v_flag.values[data.isnull().values]) == {3}


def test_a_drift_of_many_columns_is_left_to_own_neighbours():
    data = dense.cube((2, 12, 12), 0.3)
    models = (tiled(dense.SPACE_TIME), dense.SPACE_TIME)
    dense.assert_same(*(xv.interpolate_na(data, model=model, drift=3) for model in models))


@pytest.mark.slow
def test_the_default_is_as_accurate_as_own_neighbours_and_as_honest(filled):
    truth, cloudy, field, model = filled
    own, gaps = xv.interpolate_na(cloudy, model=model, search="informative"), cloudy.isnull().values
    errors = [(result.v - truth).values[gaps] for result in (field, own)]
    assert np.std(errors[0] - errors[1]) > 0
    assert np.std(errors[0]) < 1.02 * np.std(errors[1])
    assert 0.92 < np.mean(abs(errors[0]) < 1.96 * field.v_standard_error.values[gaps]) < 0.98


@pytest.mark.parametrize("name", ["v", "v_standard_error"])
def test_maps_have_no_seams(filled, name):
    """A seam would put the largest steps at the same place in every tile. There are nine cells to a tile."""
    _, cloudy, field, _ = filled
    steps = abs(field[name].where(cloudy.isnull()).diff("x"))
    by_place = steps.groupby(steps.x % 9).mean(...)
    assert by_place.max() < 1.15 * by_place.min()


@pytest.mark.slow
def test_windows_in_tiles_are_like_the_blend_of_windows(filled, alone):
    truth, cloudy, _, model = filled
    scale = 1 + 3 * (truth.x > 75) * np.minimum((truth.x - 75) / 30, 1)
    data, options = (cloudy * scale).rename("v"), {"model": model, "window": {"space": 40}}
    field = xv.interpolate_na(data, **options)
    assert not alone
    blend, gaps = xv.interpolate_na(data, **options, search="informative"), cloudy.isnull()
    ratio = (field.v_standard_error / blend.v_standard_error).where(gaps)
    for side in (truth.x < 40, truth.x > 110):
        assert 0.85 < ratio.where(side).median() < 1.15
    assert (field.v - truth * scale).std() < 1.03 * (blend.v - truth * scale).std()


def test_the_stored_model_and_settings_reproduce_the_field(filled, tmp_path):
    _, cloudy, field, _ = filled
    field.to_netcdf(tmp_path / "field.nc")
    settings = json.loads(field.attrs["xvariography_settings"])
    assert settings == {"neighbors": 40, "search": "auto"}
    for given_settings in ({}, settings):
        again = xv.interpolate_na(cloudy, model=xv.load_model(tmp_path / "field.nc"), **given_settings)
        dense.assert_same(field, again)


@pytest.mark.parametrize(
    "options",
    [{"neighbors": 40}, {"radius": 1e5}, {"max_per_sector": 40}, {"min_neighbors": 2}, {"secondary": []}],
)
def test_a_word_on_the_neighbourhood_that_changes_nothing_keeps_the_tiles(options, alone):
    data = dense.cube((3, 10, 10), 0.3)
    field = xv.interpolate_na(data, model=tiled(dense.SPACE_TIME), **options)
    dense.assert_same(field, xv.interpolate_na(data, model=tiled(dense.SPACE_TIME)))
    assert not alone


def test_a_tile_with_too_few_neighbours_gives_no_estimate():
    data = dense.cube((1, 5, 5), 0.3)
    assert xv.interpolate_na(data, model=tiled(dense.SPACE_TIME), min_neighbors=30).v.count() == data.count()


@pytest.mark.parametrize(
    "options", [{"neighbors": 39}, {"search": "informative"}, {"radius": 30}, {"max_per_sector": 9}]
)
def test_a_limit_on_the_neighbourhood_gives_each_target_its_own(options):
    data = dense.cube((3, 10, 10), 0.3)
    field = xv.interpolate_na(data, model=tiled(dense.SPACE_TIME), **options)
    dense.assert_same(field, xv.interpolate_na(data, model=dense.SPACE_TIME, **options), atol=0)
    assert json.loads(field.attrs["xvariography_settings"])["search"] == "informative"


@pytest.mark.slow
def test_tiles_are_not_used_where_they_would_lose_accuracy(monkeypatch):
    monkeypatch.setattr("xvariography.automatic.sharing._EFFORTS", {0: (0.01,)})
    assert xv.fit(cloudy_map(80, 1)[1], method="predictive")._attached("tiles") is None


def test_a_stored_model_with_tiles_keeps_its_numbers():
    stored = xr.load_dataset(Path(__file__).with_name("tiled_v1.nc"))
    model = xv.load_model(Path(__file__).with_name("tiled_v1.nc"))
    again = xv.interpolate_na(stored.v.where(stored.v_flag == 1).drop_attrs(deep=False), model=model)
    dense.assert_same(stored[["v", "v_standard_error"]], again, atol=1e-7)


def test_damaged_tiles_are_refused():
    model = tiled(dense.SPACE_TIME)._attach("tiles", "", effort=-1.0, roughness=1.0)
    with pytest.raises(xv.XVariographyError, match="tiles are damaged"):
        xv.interpolate_na(dense.cube((2, 5, 5)), model=model)
