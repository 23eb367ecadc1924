import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from xvariography.io.write import staging

pytestmark = pytest.mark.slow

both = pytest.mark.parametrize("name", ["out.nc", "out.zarr"])


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def days(calendar="standard", start="2020-02-27", use_cftime=None):
    """Five steps with bounds. The last is at 1 a.m., which is no whole number of days."""
    times = xr.date_range(start, periods=120, freq="h", calendar=calendar, use_cftime=use_cftime).values
    starts = np.array([0, 24, 48, 72, 97])
    values = np.random.default_rng(0).normal(size=(5, 3)).astype("float32")
    variables = {
        "v": (("time", "x"), values, {"units": "K"}),
        "flag": (("time", "x"), np.zeros((5, 3), "int8")),
    }
    coords = {"time": times[starts], "x": [0.0, 1, 2], "name": ("x", ["a", "bb", "Łódź"])}
    dataset = xr.Dataset(variables, coords | {"edges": (("time", "side"), times[starts[:, None] + [0, 6]])})
    dataset.time.encoding = {"bounds": "edges", "units": "hours since 2000-01-01"}
    return dataset


def assert_holds(name, expected):
    with xv.open_data(name) as found:
        assert set(found.variables) == set(expected.variables)
        for key, variable in expected.variables.items():
            assert found[key].dims == variable.dims
            np.testing.assert_array_equal(found[key].values, variable.values)


@both
@pytest.mark.parametrize(
    ("calendar", "start", "chunks"),
    [("standard", "2020-02-27", None), ("360_day", "2020-02-27", 2), ("julian", "0900-12-30", 1)],
)
def test_steps_that_are_added_give_the_whole(name, calendar, start, chunks):
    whole = days(calendar, start)
    for steps in ([0, 1], 2, [4, 3]):  # 2 has a date, but no dimension for it
        part = whole.isel(time=steps)
        xv.write(part.chunk(chunks) if chunks else part, name, append="time")
    assert_holds(name, whole)
    assert xv.open_data(name).v.dtype == "float32" and os.listdir() == [name]


def test_dates_of_either_type_under_any_name_and_in_any_order_of_dimensions():
    xv.write(days().rename(time="date").isel(date=[0, 1]), "out.nc")
    xv.write(
        days(use_cftime=True).rename(time="date").isel(date=[2, 3, 4]).transpose(), "out.nc", append="time"
    )
    assert_holds("out.nc", days().rename(time="date"))


@both
def test_a_map_that_was_written_alone_takes_further_steps(name):
    whole = days()[["v"]].assign(mean=days().v.mean("x"))
    xv.write(whole.isel(time=0), name)
    xv.write(whole.isel(time=slice(1, None)), name, append="time")
    assert_holds(name, whole)


@both
def test_durations_as_steps(name):
    whole = xr.Dataset({"v": ("lead", [1.0, 2])}, {"lead": pd.to_timedelta(["1D", "30h"])})
    for step in range(2):
        xv.write(whole.isel(lead=[step]), name, append="lead")
    xr.testing.assert_equal(xr.load_dataset(name), whole)


@both
def test_an_earlier_packing_does_not_cut_the_new_values(name):
    whole = xr.Dataset({"v": ("time", [1.5, np.nan, 1e6 + 0.1])}, {"time": [0, 1, 1.5]})
    first = whole.isel(time=[0, 1]).assign_coords(time=[0, 1])
    first["v"] = first.v.fillna(50).assign_attrs(valid_max=np.int16(80))  # which is 40
    first.v.encoding = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    xv.write(first, name)
    xv.write(whole.isel(time=[2]), name, append="time")
    assert "valid_max" not in xr.load_dataset(name).v.attrs
    assert_holds(name, whole)


@both
def test_the_record_is_that_of_the_last_run(name):
    first, second = days().isel(time=[0]).copy(), days().isel(time=[1]).copy()
    first.attrs = {"xvariography_plan": "1", "xvariography_merged_values": 3, "institution": "ours"}
    second.attrs = {"xvariography_plan": "2"}
    first.v.attrs["xvariography_model"], second.v.attrs["xvariography_model"] = "1", "2"
    xv.write(first, name, append="time", compress=True)
    xv.write(second, name, append="time")
    found = xr.load_dataset(name)
    assert found.attrs == {"xvariography_plan": "2", "institution": "ours"}
    assert found.v.attrs == {"units": "K", "xvariography_model": "2"}
    assert name == "out.zarr" or found.v.encoding["zlib"]


def test_a_store_shares_its_full_chunks_and_regains_lost_ones():
    xv.write(days().isel(time=[0, 1, 2]).chunk(time=2), "out.zarr")
    os.link("out.zarr/v/0.0", "full")
    os.remove("out.zarr/flag/0.0")  # as a writer may leave out zeros
    xv.write(days().isel(time=[3, 4]), "out.zarr", append="time")
    assert os.path.samefile("full", "out.zarr/v/0.0") and os.path.exists("out.zarr/flag/0.0")
    assert_holds("out.zarr", days())


def _never(block):
    raise AssertionError("The refusal comes before the work.")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: days().isel(time=[2, 3]), "already has time 2020-02-29"),
        (lambda d: days().isel(time=[1]), "ends at time 2020-02-29"),
        (lambda d: d.isel(time=[0, 0]), "all distinct"),
        (lambda d: d.isel(x=[0, 1]), "grid differs, as 'x' has 3 entries there and 2 now"),
        (lambda d: d.assign_coords(x=d.x + 1e-6), "grid differs, as 'x' has other values"),
        (lambda d: d.assign_coords(name=("x", ["a", "b", "c"])), "'name' has other values"),
        (lambda d: xv.assign_crs(d, 32633), "reference system"),
        (lambda d: d.rename(flag="w"), "only the output has flag, and only the result has w"),
        (lambda d: d.assign(v=d.v.assign_attrs(units="degC")), "units 'K' there, and 'degC' now"),
        (lambda d: d.assign(v=d.v.isel(x=0, drop=True)), "'v' lies along"),
        (lambda d: days("noleap").isel(time=[3]), "dates of the noleap calendar now"),
        (lambda d: d.drop_vars("time"), "must name a dimension"),
    ],
)
def test_what_does_not_continue_the_output_is_refused(change, message):
    xv.write(xv.assign_crs(days().isel(time=[0, 2]), 32632), "out.nc")
    before, result = Path("out.nc").read_bytes(), change(days().isel(time=[3]))
    result = result if "spatial_ref" in result else xv.assign_crs(result, 32632)
    result["v"] = result.v.copy(data=result.v.chunk().data.map_blocks(_never, meta=result.v.values))
    with pytest.raises(xv.XVariographyError, match=message):
        xv.write(result, "out.nc", append="time")
    assert Path("out.nc").read_bytes() == before and os.listdir() == ["out.nc"]


def test_outputs_that_take_no_steps_are_left_alone():
    days().to_netcdf("groups.nc")
    days().to_netcdf("groups.nc", mode="a", group="more")
    days().isel(time=0, drop=True).to_netcdf("map.nc")
    for name, message in [
        ("groups.nc", "groups"),
        ("map.nc", "no dimension 'time'"),
        ("a.csv", "only NetCDF"),
    ]:
        with pytest.raises(xv.XVariographyError, match=message):
            xv.write(days(), name, append="time")


@pytest.mark.parametrize(("name", "swaps"), [("out.nc", True), ("out.zarr", True), ("out.zarr", False)])
def test_a_kill_at_any_step_of_publishing_loses_no_day(name, swaps, monkeypatch):
    """A copy of the folder, made before and after each rename, is what a kill would leave."""
    whole, copies = days()[["v"]], []
    Path("live").mkdir()
    xv.write(whole.isel(time=[0, 1, 2]).chunk(time=2), f"live/{name}")

    def watched(rename):
        def renamed(*paths):
            copies.append(shutil.copytree("live", str(len(copies))))
            done = rename(*paths)
            copies.append(shutil.copytree("live", str(len(copies))))
            return done

        return renamed

    with monkeypatch.context() as patch:
        patch.setattr(staging, "_exchange", watched(staging._exchange) if swaps else lambda *_: False)
        patch.setattr(Path, "rename", watched(Path.rename))
        patch.setattr(staging.Staging, "publish", watched(staging.Staging.publish))
        xv.write(whole.isel(time=[3]).chunk(), f"live/{name}", append="time")
    for copy in copies:
        path = Path(copy, name)
        count = xr.load_dataset(path).sizes["time"] if path.exists() else 3
        assert count in (3, 4)
        xv.write(whole.isel(time=slice(count, None)), path, append="time")
        assert_holds(path, whole)
