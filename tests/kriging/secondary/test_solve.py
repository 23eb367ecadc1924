"""Cokriging with a given model, against a dense solve and against gstat."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from tests.kriging import dense
from tests.kriging.secondary import cases
from tests.kriging.secondary.cases import AXES, GSTAT, MODEL, VARIANTS
from tests.kriging.test_gstat import table

TARGET = xr.DataArray(np.zeros((2, 2, 3)), {"time": [1.0, 2.5], "y": [1.0, 60], "x": [1.0, 47, 80]})
WANTED = dense.cells(TARGET, AXES)


@pytest.mark.parametrize("variant", VARIANTS)
def test_cokriging_matches_gstat(variant):
    expected, keywords = table("cokriging_gstat.csv"), {"neighbors": "all"} | VARIANTS[variant]
    data, to = table("cokriging_data.csv"), expected[["x", "y"]]
    result = xv.krige(data, "a", to=to, secondary=["c", "b"], model=GSTAT, **keywords)
    tolerance = 1e-6 if variant == "block" else 1e-9  # gstat holds its quadrature in single precision
    np.testing.assert_allclose(result.a, expected[f"{variant}_estimate"], rtol=0, atol=tolerance)
    variance = result.a_standard_error**2
    np.testing.assert_allclose(variance, expected[f"{variant}_variance"], rtol=0, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 64])  # 64 is every value, in a moving neighbourhood
@pytest.mark.parametrize("layout", cases.LAYOUTS)
def test_cokriging_equals_a_dense_solve(layout, neighbors):
    primary, secondary = cases.layouts(layout)
    result = xv.krige(primary, to=TARGET, secondary=secondary, model=MODEL, neighbors=neighbors)
    dense.assert_matches(result, cases.cokrige(primary, secondary, WANTED))
    assert not result.v_flag.any()


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 64])
@pytest.mark.parametrize(
    ("keywords", "reference"),
    [
        ({"mean": 3.0}, {"mean": 3.0}),
        ({"error": 0.5}, {"noise": 0.25}),
        ({"drift": 1}, {"drift": lambda points: points["space"].T}),
    ],
)
def test_mean_error_and_drift_belong_to_the_primary(keywords, reference, neighbors):
    primary, secondary = cases.layouts("own stations")
    result = xv.krige(primary, to=TARGET, secondary=secondary, model=MODEL, neighbors=neighbors, **keywords)
    dense.assert_matches(result, cases.cokrige(primary, secondary, WANTED, **reference))


def test_any_variable_of_the_model_can_be_the_primary_and_the_others_need_no_naming():
    data = xr.merge(cases.layouts("own gaps"), compat="equals")
    swapped = [(part, np.flip(matrix)) for part, matrix in cases.PARTS]
    model = xv.Coregionalized(["w", "v"], swapped, nugget=np.flip(cases.NUGGET))
    result = xv.krige(data, "v", to=TARGET, model=model, neighbors="all")
    dense.assert_matches(result, cases.cokrige(data.v, data.w, WANTED))


def test_gaps_are_filled_and_values_are_kept():
    data = xr.merge(cases.layouts("own gaps"), compat="equals")
    filled = xv.interpolate_na(data, "v", secondary="w", model=MODEL, neighbors=64)
    estimate, variance = cases.cokrige(data.v, data.w, dense.cells(data.v, AXES))
    dense.assert_matches(filled, (estimate, np.maximum(variance, 0)), atol=1e-8)


def test_a_secondary_out_of_reach_leaves_plain_kriging():
    primary, secondary = cases.layouts("own stations")
    secondary = secondary.where(secondary.time == 4)
    keywords = {"to": TARGET, "radius": {"time": 1}}
    alone = xv.krige(primary, model=MODEL.select("v"), **keywords)
    dense.assert_same(xv.krige(primary, secondary=secondary, model=MODEL, **keywords), alone)


@pytest.mark.slow
def test_few_neighbours_of_a_fine_grid_are_nearly_as_good_as_all():
    """Cells next to the target alone would not show how the grid differs from the stations."""
    primary, secondary = cases.draw(dense.stations(15, 2, missing=0), cases.grid(2, 22, missing=0))
    to = {"x": np.arange(10.0, 100, 20), "y": np.arange(10.0, 100, 20)}
    alone, few, every = (
        xv.krige(primary, to=to, model=MODEL, secondary=other, neighbors=count).v_standard_error.mean()
        for other, count in (([], 20), (secondary, 20), (secondary, "all"))
    )
    assert every < few < every + 0.25 * (alone - every)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.sampled_from(cases.LAYOUTS), st.integers(1, 3), st.integers(0, 99))
def test_neither_chunks_nor_the_order_of_the_input_matter(layout, size, seed):
    arrays, generator = cases.layouts(layout), np.random.default_rng(seed)
    keywords = {"to": TARGET, "model": MODEL, "neighbors": 8}
    expected = xv.krige(arrays[0], secondary=arrays[1], **keywords)
    primary, secondary = (a.isel({d: generator.permutation(n) for d, n in a.sizes.items()}) for a in arrays)
    lazy = xv.krige(primary, secondary=secondary.chunk(3), chunks=size, **keywords)
    dense.assert_same(lazy.compute(scheduler="synchronous"), expected)


def test_a_lazy_secondary_is_not_read_and_only_its_chunks_within_reach_are():
    primary, secondary = dense.stations(6, 60), cases.grid(60, 5).rename("w")
    read = []

    def noted(block, block_id=None):
        read.append(block_id)
        return block

    lazy = secondary.copy(data=secondary.chunk(time=10).data.map_blocks(noted, meta=np.empty((0, 0, 0))))
    keywords = {"to": {"x": [50.0], "y": [50.0]}, "model": MODEL, "radius": {"time": 2}}
    result = xv.krige(primary, secondary=lazy, chunks={"time": 10}, **keywords)
    assert not read
    first = result.isel(time=slice(10)).compute(scheduler="synchronous")
    assert {number for number, _, _ in read} == {0, 1}
    dense.assert_same(first, xv.krige(primary, secondary=secondary, **keywords).isel(time=slice(10)))
    assert dask.is_dask_collection(xv.krige(primary, secondary=lazy, **keywords))


def test_other_secondary_values_give_another_name():
    primary, secondary = cases.layouts("own grid")
    names = [
        xv.krige(primary, to=TARGET, secondary=other, model=MODEL, chunks=2, search="nearest").v.data.name
        for other in (secondary, secondary.copy(), secondary + 1)
    ]
    assert names[0] == names[1] != names[2]


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", ["all", 6])
def test_members_of_a_batch_are_matched_by_label(neighbors):
    primary, secondary = cases.layouts("own grid")
    factor = xr.DataArray([1.0, -2.0, 3.0], {"member": ["a", "b", "c"]})
    keywords = {"to": TARGET, "model": MODEL, "neighbors": neighbors}
    others = (secondary * factor**2).rename("w").sel(member=["c", "a"])
    result = xv.krige((primary * factor).rename("v"), secondary=others, **keywords)
    for member, other in (("a", secondary), ("b", []), ("c", 9 * secondary)):
        expected = xv.krige(primary * factor.sel(member=member).item(), secondary=other, **keywords)
        dense.assert_same(result.sel(member=member, drop=True), expected)


def test_the_mean_over_a_polygon_is_that_over_the_same_block():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    primary, secondary = cases.layouts("own grid")
    keywords = {"secondary": secondary, "model": MODEL, "neighbors": 64}
    area = xv.krige(primary, to=geopandas.GeoDataFrame(geometry=[shapely.box(40, 45, 60, 55)]), **keywords)
    block = xv.krige(primary, to={"x": [50.0], "y": [50.0]}, block={"x": 20, "y": 10}, **keywords)
    np.testing.assert_allclose(area.v.squeeze(), block.v.squeeze(), atol=0.01)
