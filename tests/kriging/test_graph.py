"""The answer depends on neither chunks, scheduler nor input order, and laziness is kept."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from tests.kriging import dense
from tests.kriging.dense import PLANE, SPACE_TIME, assert_same
from xvariography.engine.core import arrangement

TO = {"x": np.linspace(-10, 110, 9), "y": np.linspace(0, 80, 5)}


@pytest.fixture
def short_reach(monkeypatch):
    """Small data then get only a part of the source per task, as large data do."""
    monkeypatch.setattr(arrangement, "_REACH", {0: (0, 150), 1: (3, 60), 2: (2, 40)})


def globe():
    generator = np.random.default_rng(0)
    months = xr.date_range("2001-01", periods=7, freq="MS")
    coords = {
        "time": months,
        "depth": [0.0, 10, 25, 60, 150],
        "lat": np.linspace(90, -90, 13),
        "lon": np.arange(0.0, 360, 20),
    }
    values = generator.normal(size=(7, 5, 13, 18))
    values[:, :, [0, -1]] = values[:, :, [0, -1], :1]
    values[:, :, 1:-1][generator.random((7, 5, 11, 18)) < 0.1] = np.nan
    values[2:4, :, 4:9, :4] = np.nan
    marginals = {
        "space": xv.Exponential(1, 4000),
        "height": xv.Gaussian(1, 50),
        "time": xv.Exponential(1, 45),
    }
    return xr.DataArray(values, coords, name="v"), xv.ProductSum(marginals, k=[0.8, 0.5], nugget=0.1)


def shuffled(data, seed):
    generator = np.random.default_rng(seed)
    mixed = data.isel({dim: generator.permutation(size) for dim, size in data.sizes.items()})
    return mixed.transpose(*generator.permutation(data.dims))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_filling_a_globe_is_the_same_for_any_chunks_and_order(short_reach, seed):
    data, model = globe()
    expected = xv.interpolate_na(data, model=model, neighbors=16)
    assert expected.v.notnull().all()
    sizes = np.random.default_rng(seed).integers(3, 9, 4).tolist()
    lazy = (shuffled(data, seed) if seed else data).chunk(dict(zip(data.dims, sizes, strict=True)))
    assert_same(expected, xv.interpolate_na(lazy, model=model, neighbors=16).compute())


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.integers(1, 25),
    st.integers(2, 9),
    st.integers(0, 99),
    st.sampled_from([None, {"space": 30, "time": 2}]),
)
def test_kriging_stations_is_the_same_for_any_chunks_and_order(steps, columns, seed, radius):
    data, keywords = (
        dense.stations(25, 30),
        {"to": TO, "model": SPACE_TIME, "neighbors": 15, "radius": radius},
    )
    lazy = shuffled(data, seed).chunk(station=10, time=7)
    assert_same(
        xv.krige(data, **keywords), xv.krige(lazy, chunks={"time": steps, "x": columns}, **keywords).compute()
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_many_scattered_points_are_cut_by_region(short_reach, lazy):
    data = dense.points(6000)
    data = data.where(np.hypot(data.x - 50, data.y - 40) > 4)
    expected = xv.krige(data, to=TO, model=PLANE, neighbors=20)
    mixed = shuffled(data, 1).chunk(point=2500) if lazy else shuffled(data, 1)
    assert_same(
        expected, xv.krige(mixed, to=TO, model=PLANE, neighbors=20, chunks={"x": 2, "y": 2}).compute()
    )


@pytest.mark.slow
def test_regridding_is_the_same_on_threads_one_thread_and_a_cluster(short_reach):
    data = dense.cube((12, 17, 21))
    lazy = xv.krige(
        data.chunk(time=5, x=8), to=TO, model=SPACE_TIME, neighbors=15, chunks={"time": 4, "x": 3}
    )
    expected = xv.krige(data, to=TO, model=SPACE_TIME, neighbors=15)
    assert_same(expected, lazy.compute(scheduler="threads"))
    assert_same(expected, lazy.compute(scheduler="synchronous"))
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None):
        assert_same(expected, lazy.compute())


def watched(data, chunks, reads):
    def read(block, block_id=None):
        reads.append(block_id)
        return block

    return data.copy(
        data=da.from_array(data.values, chunks).map_blocks(read, meta=np.empty((0,) * data.ndim))
    )


@pytest.mark.parametrize("keywords", [{}, {"neighbors": "all"}, {"drift": 1, "error": 0.1}, {"mean": 0.0}])
def test_building_a_lazy_result_reads_no_values(keywords):
    reads = []
    data = watched(dense.cube((8, 6, 6)), (2, 3, 3), reads)
    results = (
        xv.krige(data, to=TO, model=SPACE_TIME, **keywords),
        xv.interpolate_na(data, model=SPACE_TIME, **keywords),
    )
    assert all(dask.is_dask_collection(variable) for result in results for variable in result.values())
    assert not reads


def test_a_task_reads_only_the_blocks_in_its_reach():
    reads = []
    data = watched(dense.cube((100, 30, 30)), (10, 10, 10), reads)
    filled = xv.interpolate_na(data, model=SPACE_TIME, radius={"space": 20}, neighbors=10)
    filled.isel(time=0, y=0, x=0).compute()
    assert {read[0] for read in reads} == {0, 1, 2}
    assert max(max(read[1:]) for read in reads) == 1


def test_the_result_is_lazy_only_if_something_asks_for_it():
    data, terrain = dense.stations(10, 6), xr.Dataset({"w": (("y", "x"), np.ones((5, 9)))}, TO)
    assert xv.krige(data, to=terrain, model=SPACE_TIME).v.chunks is None
    assert xv.krige(data, to=terrain.chunk(x=5), model=SPACE_TIME).v.chunksizes["x"] == (5, 4)
    assert xv.krige(data, to=terrain, model=SPACE_TIME, chunks={"time": 4}).v.chunksizes["time"] == (4, 2)


def test_members_of_a_batch_are_kriged_one_by_one():
    members = [dense.stations(10, 6, seed=seed) for seed in range(3)]
    batch = xr.concat([members[0].copy(data=member.values) for member in members], "member")
    result = xv.krige(batch.chunk(member=2), to=TO, model=SPACE_TIME, neighbors=12).compute()
    for index in range(3):
        assert_same(result.isel(member=index), xv.krige(batch[index], to=TO, model=SPACE_TIME, neighbors=12))


def test_requests_that_cannot_fit_are_refused_with_their_size():
    data = dense.cube((1, 1000, 1000), missing=0)[0]
    with pytest.raises(xv.XVariographyError, match=r"1,000,000 observations needs a matrix of 8,000\.0 GB"):
        xv.krige(data.chunk(), to=TO, model=PLANE, neighbors="all")
    with pytest.raises(xv.XVariographyError, match="neighbors=5,000 is more than"):
        xv.krige(data, to=TO, model=PLANE, neighbors=5000)
