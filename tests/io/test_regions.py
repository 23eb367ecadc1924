"""Outputs that are written while they are computed."""

import threading

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.io.test_writing import CALLS, _fresh_counts, job, stop_at_the_seventh_piece  # noqa: F401
from xvariography.io.write import regions
from xvariography.io.write.staging import Staging


@pytest.fixture
def writers(monkeypatch):
    """For each region that is written, whether the calling thread did it."""
    found, write = [], regions.Region.write
    main = threading.current_thread()
    monkeypatch.setattr(
        regions.Region, "write", lambda *a: (found.append(threading.current_thread() is main), write(*a))[1]
    )
    return found


def test_workers_write_zarr_with_its_encoding(tmp_path, writers):
    values = np.where(np.arange(35).reshape(5, 7) % 7 < 3, np.nan, np.arange(35).reshape(5, 7) / 4)
    dataset = xr.Dataset({"a": (("y", "x"), values), "% cover": ("x", np.arange(7) > 2)}).chunk(x=3)
    dataset.a.encoding = {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1}
    xv.write(dataset, tmp_path / "out.zarr")
    assert writers == [False] * 6
    a, cover = (xr.load_dataset(tmp_path / "out.zarr")[name] for name in ("a", "percent_cover"))
    np.testing.assert_array_equal(a, values)
    np.testing.assert_array_equal(cover, dataset["% cover"])
    assert a.encoding["dtype"] == np.int16


def test_the_caller_writes_what_a_worker_cannot_reach(tmp_path, writers, monkeypatch):
    begin = Staging.begin
    monkeypatch.setattr(Staging, "begin", lambda stage, *a: (begin(stage, *a), stage.mark.unlink()))
    xv.write(job(), tmp_path / "out.zarr")
    assert writers == [True] * 10
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.zarr"), job().compute())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "harm", "redone"),
    [("value/3", lambda path: path.write_bytes(b"torn"), [3]), ("error/2", lambda path: path.unlink(), [2])],
)
def test_a_damaged_chunk_is_redone_on_resuming(tmp_path, file, harm, redone):
    stop_at_the_seventh_piece(tmp_path / "out.zarr")
    harm(tmp_path / "out.zarr.partial" / "draft" / file)
    xv.write(job(), tmp_path / "out.zarr")
    assert [number for number in range(6) if CALLS[number] > 1] == redone
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.zarr"), job().compute())


@pytest.mark.slow
@pytest.mark.parametrize("other", [lambda: job(2.0), lambda: job().compute()])
def test_a_refused_job_leaves_the_unfinished_store_alone(tmp_path, other):
    stop_at_the_seventh_piece(tmp_path / "out.zarr")
    with pytest.raises(xv.XVariographyError, match="other inputs"):
        xv.write(other(), tmp_path / "out.zarr")
    CALLS.clear()
    xv.write(job(), tmp_path / "out.zarr")
    assert not set(CALLS) & set(range(6))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.zarr"), job().compute())


def test_netcdf_is_assembled_as_the_pieces_arrive(tmp_path, monkeypatch):
    loaded, load = [], Staging.load
    monkeypatch.setattr(
        Staging, "load", lambda stage, *a: (loaded.append(len(stage.finished())), load(stage, *a))[1]
    )
    xv.write(job(), tmp_path / "out.nc")
    assert loaded == [number for number in range(1, 11) for _ in range(2)]
