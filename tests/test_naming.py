"""A lazy result's name stands for its inputs, and for nothing else."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes

import xvariography as xv
from xvariography.runtime.naming import token

pytestmark = pytest.mark.slow

MODEL = xv.Sum({"space": xv.Matern(1, 3, nu=0.8)})
TO = {"y": [0.5, 2.5], "x": [3.5, 4.5]}
CALLS = {
    "krige": lambda data: data.stvario.krige("v", to=TO, model=MODEL, chunks=1).v,
    "fill": lambda data: data.stvario.interpolate_na("v", model=MODEL, chunks=3).v,
    "windows": lambda data: data.stvario.krige("v", to=TO, model=MODEL, window={"space": 9}, chunks=1).v,
    "mean": lambda data: data.stvario.interpolate_na("v", model=MODEL, mean="m", chunks=-1).v,
    "simulate": lambda data: data.stvario.simulate("v", to=TO, model=MODEL, seed=1, chunks=1),
}
NAMES = """
import sys, xarray as xr
from tests.test_naming import CALLS
data = xr.open_dataset(sys.argv[1]).chunk(x=2).isel(y=slice(5)) * 2
print(*(call(data).data.name for call in CALLS.values()))
"""


def field(values):
    coords = {"y": np.arange(6.0), "x": np.arange(6.0)}
    return xr.Dataset({"v": (("y", "x"), values), "m": (("y", "x"), np.nan_to_num(values))}, coords)


def values(seed=0):
    return np.where(np.eye(6), np.nan, np.random.default_rng(seed).random((6, 6)))


@given(array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=3), st.randoms())
def test_a_token_follows_the_values_and_not_their_order_in_memory(shape, random):
    array = np.arange(np.prod(shape), dtype=float).reshape(shape)
    view = array.transpose(random.sample(range(array.ndim), array.ndim))
    assert token(view) == token(view.copy())
    assert (token(view) == token(array)) == np.array_equal(view, array)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_field_and_its_transpose_can_be_computed_together(call):
    one, other = call(field(values())), call(field(values().T))
    np.testing.assert_array_equal((one - other).values, one.values - other.values)
    assert not one.equals(other)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_lazy_result_is_safe_from_the_reuse_of_its_input(call):
    data = field(values())
    expected, lazy = call(field(values())).compute(), call(data)
    data.v.values[:], data.m.values[:] = 7.0, 3.0
    xr.testing.assert_equal(lazy.compute(), expected)


def test_a_file_gives_the_same_names_in_every_process(tmp_path, pytestconfig):
    field(values()).to_netcdf(path := tmp_path / "in.nc")
    command, root = [sys.executable, "-c", NAMES, path], pytestconfig.rootpath
    first, second = (
        subprocess.check_output(command, cwd=root, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"
    )
    assert first == second


def test_other_steps_or_another_file_give_another_name(tmp_path):
    def name(step):
        with xr.open_dataset(tmp_path / "in.nc") as data:
            return CALLS["krige"](step(data)).data.name

    steps = [
        lambda data: data.chunk(x=2),
        lambda data: data.chunk(x=2) + 1,
        lambda data: data.chunk(x=2) + 2,
        lambda data: data.chunk(x=2) - 2,
        lambda data: data.rename(v="m", m="v").chunk(x=2),
        lambda data: data.isel(x=slice(None, None, -1)).assign_coords(x=data.x).chunk(x=2),
        lambda data: data.chunk(x=2).isel(x=slice(None, None, -1)).assign_coords(x=data.x),
    ]
    field(values()).to_netcdf(tmp_path / "in.nc")
    names = list(map(name, steps))
    assert names == list(map(name, steps))
    field(values(1)).to_netcdf(tmp_path / "in.nc")
    assert len({*names, name(steps[0])}) == len(steps) + 1


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_writing_from_threads_never_sets_a_scheduler(suffix, tmp_path, monkeypatch):
    changed, original = [], dask.config.set.__init__

    def spy(self, *arguments, **keywords):
        changed.extend(keywords)
        original(self, *arguments, **keywords)

    def write(number):
        xv.write(CALLS["krige"](field(values(number))), tmp_path / f"{number}.{suffix}", progress=False)

    monkeypatch.setattr(dask.config.set, "__init__", spy)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, range(4)))
    assert "scheduler" not in changed
    assert len(list(tmp_path.iterdir())) == 4
