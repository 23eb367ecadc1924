import csv
import errno
import shutil
import threading
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from xvariography.io.write.staging import staged

CALLS = Counter()
BROKEN = set()


@pytest.fixture(autouse=True)
def _fresh_counts():
    CALLS.clear()
    BROKEN.clear()
    with dask.config.set(num_workers=1):
        yield
    for thread in threading.enumerate():  # a task that outlived a failed write would count in the next test
        if thread.name.startswith("xvariography"):
            thread.join()


def _both(block):
    if (first := int(block[0])) in BROKEN:
        raise ArithmeticError("stopped")
    CALLS[first] += 1
    return np.stack([block, -block])


def job(scale=1.0):
    """Ten pieces, each of which gives a block of two variables."""
    both = da.arange(10.0, chunks=1).map_blocks(_both, new_axis=0, chunks=(2, 1), meta=np.empty((0, 0)))
    return xr.Dataset({"value": ("x", both[0] * scale), "error": ("x", both[1])}, {"x": np.arange(10)})


def stop_at_the_seventh_piece(path):
    BROKEN.add(6)
    with pytest.raises(ArithmeticError):
        xv.write(job(), path)
    BROKEN.clear()


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("chunks", [None, {"time": (5, 1, 6), "lat": 20}])
def test_a_dataset_comes_back_as_it_was(sample, tmp_path, name, chunks):
    ocean = sample("ocean_north_atlantic").drop_encoding()
    (ocean.chunk(chunks) if chunks else ocean).stvario.write(tmp_path / name)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / name), ocean)
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(1, 5), st.integers(1, 7), st.integers(1, 7))
def test_variables_may_be_chunked_each_in_their_own_way(tmp_path_factory, rows, columns, others):
    values = xr.DataArray(np.arange(35.0).reshape(5, 7), dims=("y", "x"))
    lazy = values.chunk(y=rows, x=columns)
    dataset = xr.Dataset(
        {"a": lazy - lazy.mean(), "b": values.T.chunk(x=others), "c": lazy.sum(), "d": values}
    )
    path = tmp_path_factory.mktemp("chunks") / "out.nc"
    xv.write(dataset, path)
    xr.testing.assert_identical(xr.load_dataset(path), dataset.compute())


def test_compression_shrinks_the_file_and_loses_nothing(tmp_path):
    field = xr.DataArray(np.tile(np.arange(300.0), (300, 1)), name="v").chunk(100)
    xv.write(field, tmp_path / "out.nc", compress=True)
    assert (tmp_path / "out.nc").stat().st_size < field.nbytes / 10
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "out.nc"), field)


def test_an_estimate_and_its_error_come_from_one_compute(tmp_path):
    xv.write(job(), tmp_path / "out.nc")
    assert dict.fromkeys(range(10), 1) == CALLS


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_stopped_job_spares_the_old_output_and_resumes(tmp_path, name):
    old = xr.Dataset({"old": ("x", [1.0])})
    xv.write(old, tmp_path / name)
    stop_at_the_seventh_piece(tmp_path / name)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / name), old)
    with pytest.raises(xv.XVariographyError):
        xv.open_data(tmp_path / f"{name}.partial")
    xv.write(job(), tmp_path / name)
    assert [CALLS[number] for number in range(6)] == [1] * 6
    xr.testing.assert_identical(xr.load_dataset(tmp_path / name), job().compute())
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.slow
@pytest.mark.parametrize("other", [lambda: job(2.0), lambda: job().compute(), lambda: job().chunk(x=2)])
def test_another_job_does_not_take_over_the_pieces(tmp_path, other):
    stop_at_the_seventh_piece(tmp_path / "out.nc")
    with pytest.raises(xv.XVariographyError, match="other inputs, settings"):
        xv.write(other(), tmp_path / "out.nc")
    assert len(list(tmp_path.glob("*/*.piece"))) == 6
    xv.write(other(), tmp_path / "out.nc", resume=False)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), other().compute())


def test_a_damaged_piece_is_noticed_and_redone(tmp_path):
    stop_at_the_seventh_piece(tmp_path / "out.nc")
    piece = tmp_path / "out.nc.partial" / "3.piece"
    piece.write_bytes(piece.read_bytes().replace(np.float64(3).tobytes(), np.float64(4).tobytes()))
    with pytest.raises(xv.XVariographyError, match="damaged"):
        xv.write(job(), tmp_path / "out.nc")
    assert not (tmp_path / "out.nc").exists()
    xv.write(job(), tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").value.values.tolist() == list(range(10))


def test_a_job_that_finished_nothing_leaves_nothing(tmp_path):
    BROKEN.update(range(10))
    with pytest.raises(ArithmeticError):
        xv.write(job(), tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_during_assembly_costs_no_piece(tmp_path, monkeypatch):
    def fill_up(_, path, **__):
        path.write_bytes(b"half a file")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "to_netcdf", fill_up)
        with pytest.raises(xv.XVariographyError, match=r"out\.nc \(No space left"):
            xv.write(job(), tmp_path / "out.nc")
    assert not (tmp_path / "out.nc").exists()
    xv.write(job(), tmp_path / "out.nc")
    assert set(CALLS.values()) == {1}


def test_a_result_too_large_for_the_disk_is_refused_before_any_work(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=200)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(xv.XVariographyError, match="GB free"):
        xv.write(job(), tmp_path / "out.nc")
    assert not CALLS


def test_two_runs_cannot_share_an_output(tmp_path):
    with staged(tmp_path / "out.nc", "first", resume=True) as stage:
        with pytest.raises(xv.XVariographyError, match="Another run"):
            xv.write(job(), tmp_path / "out.nc")
        stage.draft.write_text("first")
    assert (tmp_path / "out.nc").read_text() == "first"


@pytest.mark.parametrize(
    ("folder", "name", "message"),
    [
        ("out.zarr", "out.zarr", "not a Zarr store"),
        ("out.nc", "out.nc", "not a file"),
        ("out.nc.partial", "out.nc", "in the way"),
        ("any", "absent/out.nc", "no folder"),
        ("any", "out.grib", "End it in"),
    ],
)
def test_what_is_not_ours_is_left_alone(tmp_path, folder, name, message):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "thesis.txt").write_text("years of work")
    with pytest.raises(xv.XVariographyError, match=message):
        xv.write(job(), tmp_path / name, resume=False)
    assert [file.name for file in tmp_path.rglob("*")] == [folder, "thesis.txt"]


def test_a_link_and_the_permissions_of_its_file_are_kept(tmp_path):
    (tmp_path / "real.nc").touch(0o600)
    (tmp_path / "link.nc").symlink_to("real.nc")
    xv.write(job(), tmp_path / "link.nc")
    assert (tmp_path / "link.nc").is_symlink()
    assert (tmp_path / "real.nc").stat().st_mode & 0o777 == 0o600
    assert "value" in xr.load_dataset(tmp_path / "real.nc")


def test_text_stays_text_in_csv(tmp_path):
    names = ["=1+1", "+1", "-x", "@A1", "\t=1", " =1", 'Zürich, "Nord"']
    xv.write(pd.DataFrame({"=name": names, "value": -np.arange(1, 8)}), tmp_path / "out.csv")
    header, *rows = rows_of(tmp_path / "out.csv")
    assert header == ["'=name", "value"]
    assert [row[0] for row in rows] == [f"'{name}" for name in names[:-1]] + names[-1:]
    assert rows[0][1] == "-1"


def test_a_lazy_field_becomes_one_long_table(tmp_path, monkeypatch):
    monkeypatch.setattr("xvariography.io.write.tables._ROWS", 2)
    times = pd.to_datetime(["2020-01-01 00:00", "2020-01-01 06:00"])
    values = np.array([[0.1, np.nan, 2], [3, 4, 5]], dtype=np.float32)
    field = xr.DataArray(values, {"time": times, "station": [b"a", b"=b", b"c"]}, name="v")
    xv.write(field.chunk(station=2), tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    assert rows[:3] == [
        ["time", "station", "v"],
        ["2020-01-01T00:00:00", "a", "0.1"],
        ["2020-01-01T00:00:00", "'=b", ""],
    ]
    assert [row[2] for row in rows[3:]] == ["2.0", "3.0", "4.0", "5.0"]


def test_a_table_warns_of_what_it_cannot_hold(tmp_path):
    dataset = xr.Dataset({"v": ("x", [1, 2]), "sill": ("window", [3, 4, 5]), "rmse": 6})
    with pytest.warns(xv.XVariographyWarning, match="leaves out sill"):
        xv.write(dataset, tmp_path / "out.csv")
    assert rows_of(tmp_path / "out.csv") == [["v", "rmse"], ["1", "6"], ["2", "6"]]


def test_a_model_is_pointed_to_its_own_method(tmp_path):
    with pytest.raises(xv.XVariographyError, match=r"save\(path\)"):
        xv.write(xv.Sum({"time": xv.Exponential(2, 3)}), tmp_path / "out.nc")


@pytest.mark.parametrize("chunks", [None, (2, 2), (1, 3)])
def test_a_zarr_chunk_of_zeros_is_stored(tmp_path, chunks):
    flags = xr.Dataset({"flag": (("time", "x"), np.zeros((1, 4), "int8"))}, {"time": [0], "crs": 0})
    xv.write(flags.chunk(x=chunks) if chunks else flags, tmp_path / "out.zarr")
    stored = {str(file.relative_to(tmp_path / "out.zarr")) for file in tmp_path.glob("*/*/[0-9]*")}
    assert stored == {"time/0", "crs/0", "flag/0.0"} | ({"flag/0.1"} if chunks else set())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_resumed_job_has_the_attributes_of_its_last_run(tmp_path, name):
    stop_at_the_seventh_piece(tmp_path / name)
    corrected = job().assign_attrs(title="corrected")
    corrected.value.attrs["units"], corrected.x.attrs["units"] = "degC", "km"
    xv.write(corrected, tmp_path / name)
    assert [CALLS[number] for number in range(6)] == [1] * 6
    xr.testing.assert_identical(xr.load_dataset(tmp_path / name), corrected.compute())


@pytest.mark.slow
def test_pieces_in_a_store_are_not_resumed_under_another_packing(tmp_path):
    stop_at_the_seventh_piece(tmp_path / "out.zarr")
    packed = job()
    packed.value.encoding = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    with pytest.raises(xv.XVariographyError, match="other inputs, settings"):
        xv.write(packed, tmp_path / "out.zarr")


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_numbers_that_are_still_packed_keep_their_values(tmp_path, name):
    attrs = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": -99}
    xv.write(xr.DataArray(np.int16([2, -99, 5]), dims="x", name="v", attrs=attrs).chunk(2), tmp_path / name)
    np.testing.assert_array_equal(xv.open_data(tmp_path / name).v, [11, np.nan, 12.5])
