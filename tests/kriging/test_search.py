"""Which neighbours are used. Kriging is linear, so a batch of unit impulses shows the weights."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xvariography as xv
from tests.kriging import dense
from tests.kriging.dense import PLANE, SPACE_TIME
from xvariography.engine.core.method import Flag
from xvariography.engine.core.search.tree import build_tree

AXES = {"space": ("x", "y"), "time": ("time",)}


def used(data, to, model, **keywords):
    """Where a single target's weights are not zero, and its result."""
    impulses = np.where(data.isnull().values, np.nan, np.eye(data.size).reshape(data.size, *data.shape))
    batch = xr.DataArray(impulses, data.coords, ("impulse", *data.dims), "v")
    weights = xv.krige(batch, to=to, model=model, **keywords).v.values.reshape(data.shape)
    return data.copy(data=weights != 0), xv.krige(data, to=to, model=model, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("at_station", [False, True])
@pytest.mark.parametrize("time", [0.0, 4.0, 4.4, 14.0])
def test_a_moving_neighbourhood_is_a_dense_solve_of_exactly_that_many_values(at_station, time):
    data = dense.stations(12, 10)
    data[3, [0, 4]] = np.nan
    to = {"x": [data.x.item(3) if at_station else 41.0], "y": [data.y.item(3)], "time": [time]}
    picked, result = used(data, to, SPACE_TIME, neighbors=14)
    assert picked.sum() == 14
    known, values = dense.valid_cells(data.where(picked), AXES)
    dense.assert_matches(result, dense.ordinary(SPACE_TIME, known, values, dense.cells(result.v, AXES)))


@pytest.mark.slow
@pytest.mark.parametrize("mean", [None, 0.0])
def test_weights_reused_across_days_with_different_gaps_equal_a_dense_solve(mean):
    data, to = dense.stations(12, 6, missing=0.25), {"x": [41.0], "y": [63.0]}
    together = xv.krige(data, to=to, model=SPACE_TIME, neighbors=14, mean=mean)
    for time in data.time.values:
        picked, _ = used(data, to | {"time": [time]}, SPACE_TIME, neighbors=14, mean=mean)
        (known, values), day = dense.valid_cells(data.where(picked), AXES), together.sel(time=[time])
        matrix, cross = (dense.covariance(SPACE_TIME, known, p) for p in (known, dense.cells(day.v, AXES)))
        drift = (np.ones((14, 1)), np.ones((1, 1))) if mean is None else ()
        dense.assert_matches(day, dense.solve(matrix, cross, SPACE_TIME.sill, values, *drift))


def test_informative_neighbours_come_close_to_all_the_data_and_the_nearest_do_not():
    data, to = dense.stations(40, 20), {"x": np.linspace(0, 100, 7), "y": np.linspace(0, 100, 7)}
    lasting = xv.Product({"space": xv.Exponential(1, 40), "time": xv.Exponential(1, 100)}, nugget=0.01)
    variances = [
        (xv.krige(data, to=to, model=lasting, **keywords).v_standard_error ** 2).mean().item()
        for keywords in ({"neighbors": "all"}, {"neighbors": 24}, {"neighbors": 24, "search": "nearest"})
    ]
    assert 0 < variances[1] - variances[0] < 0.5 * (variances[2] - variances[0])


def test_a_target_in_a_wide_gap_sees_every_side():
    image = dense.cube((1, 60, 60), missing=0)[0]
    image[10:50, 10:50] = np.nan
    image[:10] += 100  # the far side, from a target near the opposite edge
    to, model = {"x": [150.0], "y": [200.0]}, xv.Sum({"space": xv.Exponential(1, 400)})
    spread, nearest = (
        xv.krige(image, to=to, model=model, search=s).v.item() for s in ("informative", "nearest")
    )
    whole = xv.krige(image, to=to, model=model, neighbors="all").v.item()
    assert nearest < 3 < whole
    assert spread == pytest.approx(whole, rel=0.25)


@pytest.mark.slow
def test_a_cycle_in_the_model_brings_its_slices_into_reach():
    data = dense.cube((60, 3, 3), missing=0)
    data[30, 1, 1] = np.nan
    model = xv.Product({"space": xv.Exponential(1, 2), "time": xv.Periodic(1, 24, 0.01)}, nugget=0.1)
    picked, _ = used(data, {"x": [5.0], "y": [5.0], "time": [30.0]}, model, neighbors=12)
    assert picked[[6, 54], 1, 1].all()


def test_radius_holds_on_every_axis():
    data = dense.stations(14, 9)
    picked, _ = used(
        data, {"x": [50.0], "y": [50.0], "time": [4.0]}, SPACE_TIME, radius={"space": 40, "time": 1}
    )
    inside = (np.hypot(data.x - 50, data.y - 50) <= 40) & (abs(data.time - 4) <= 1) & data.notnull()
    assert 3 < inside.sum() < 40
    xr.testing.assert_equal(picked, inside.transpose(*data.dims))


def test_radius_on_one_axis_of_scattered_points():
    data = dense.points(150).assign_coords(time=("point", np.random.default_rng(3).uniform(0, 50, 150)))
    picked, _ = used(data, {"x": [50.0], "y": [50.0], "time": [20.0]}, SPACE_TIME, radius={"time": 2})
    xr.testing.assert_equal(picked, abs(data.time - 20) <= 2)


@pytest.mark.parametrize("search", ["informative", "nearest"])
def test_each_sector_is_capped(search):
    data = dense.points(120)
    picked, _ = used(data, {"x": [30.0], "y": [60.0]}, PLANE, neighbors=30, max_per_sector=3, search=search)
    sectors = 2 * (data.x >= 30) + (data.y >= 60)
    assert np.bincount(sectors[picked]).tolist() == [3, 3, 3, 3]


def test_a_target_out_of_reach_is_nan_with_a_flag():
    to = {"x": [50.0, 500.0, np.nan], "y": [50.0]}
    result = xv.krige(dense.points(100), to=to, model=PLANE, radius=30, min_neighbors=4)
    assert result.v_flag.values.ravel().tolist() == [Flag.KRIGED, Flag.TOO_FEW_NEIGHBORS, Flag.MASKED]
    assert result.v.isnull().values.ravel().tolist() == [False, True, True]
    assert result.v_flag.flag_meanings.split()[Flag.TOO_FEW_NEIGHBORS] == "too_few_neighbors"


@pytest.mark.slow
def test_sparse_slices_still_give_a_full_neighbourhood():
    data = dense.cube((5, 12, 12), missing=0.96)
    picked, _ = used(data, {"x": [25.0], "y": [25.0], "time": [2.0]}, SPACE_TIME, neighbors=100)
    xr.testing.assert_equal(picked, data.notnull())


@given(st.integers(1, 300), st.integers(1, 4), st.integers(0, 99))
def test_the_tree_holds_each_point_once_inside_its_boxes(count, columns, seed):
    points = np.random.default_rng(seed).integers(0, 6, (count, columns)).astype(float)
    tree = build_tree(points, np.empty((0, 4)), np.eye(points.shape[1]))
    assert sorted(tree.leaf_sites[tree.leaf_sites >= 0]) == list(range(count))
    for leaf, members in enumerate(tree.leaf_sites):
        node, inside = len(tree.leaf_sites) + leaf, points[members[members >= 0]]
        while node:
            assert np.all((tree.boxes[node, 0] <= inside) & (inside <= tree.boxes[node, 1]))
            node //= 2


@pytest.mark.parametrize("search", ["informative", "nearest"])
@pytest.mark.parametrize("ratio", [1.0, 0.05])
def test_a_radius_only_filters(ratio, search):
    x, y, values = np.random.default_rng(0).uniform(0, 100, (3, 600))
    data = xr.DataArray(values, {"x": ("point", x), "y": ("point", y)}, "point", name="v")
    model = xv.Sum({"space": xv.Exponential(1, 60, anisotropy=xv.Anisotropy(azimuth=30, ratio=ratio))})
    to = {"x": np.linspace(0, 100, 7), "y": np.linspace(0, 100, 7)}
    free, wide = (
        data.stvario.krige(to=to, model=model, neighbors=12, search=search, radius=r) for r in (None, 142)
    )
    xr.testing.assert_equal(free, wide)
    limited = data.stvario.krige(to={"x": [40.0], "y": [55.0]}, model=model, neighbors=60, radius=12)
    inside = data[np.hypot(x - 40, y - 55) <= 12]
    xr.testing.assert_allclose(limited, inside.stvario.krige(to=limited, model=model, neighbors="all"))
