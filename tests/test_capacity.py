"""A grid of 200,000 × 200,000 cells stays lazy, or is refused before anything is computed."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from xvariography.runtime.capacity import refusing_vast_arrays

GRID = {"y": np.arange(200_000.0), "x": np.arange(200_000.0)}
VAST = xr.DataArray(da.ones((200_000, 200_000), chunks=20_000), GRID, name="v")
FEW = xr.DataArray([[1.0, 2], [3, 5]], {"y": [0.0, 9], "x": [0.0, 9]}, name="v")
MODEL = xv.Sum({"space": xv.Exponential(1, 30)})


@pytest.fixture(autouse=True)
def small_machine_that_computes_nothing(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 8 << 30)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("Something was computed.")):
        yield


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: xv.krige(VAST, to=FEW, model=MODEL, radius=5), "40,000,000,000 positions.*Select a region"),
        (lambda: xv.krige(VAST, to=FEW, axes=["x", "y"]), "positions"),
        (lambda: xv.interpolate_na(VAST), "positions"),
        (lambda: xv.simulate(VAST, model=MODEL), "positions"),
        (lambda: xv.cross_validate(VAST, model=MODEL), "positions"),
        (lambda: xv.flag_outliers(VAST, model=MODEL), "positions"),
        (lambda: xv.fit(VAST, method="predictive"), "positions"),
        (lambda: xv.fit(VAST.to_dataset(), method="likelihood"), "loads it whole"),
        (lambda: xv.variogram(VAST, sample=0.1), "smaller sample"),
        (lambda: xv.variogram(VAST, estimator="cressie"), "smaller sample"),
        (lambda: xv.cross_validate(FEW, against=VAST, model=MODEL), "data set to predict"),
        (lambda: xv.simulate(GRID, model=MODEL, conditional=False), "chunks='auto'"),
        (lambda: xv.krige(FEW, to=GRID, model=MODEL), "chunks='auto'"),
        (lambda: xv.krige(FEW, to=GRID, model=MODEL, chunks=-1), "smaller chunks"),
        (lambda: xv.krige(FEW, to=GRID, model=MODEL, chunks=50), "larger chunks"),
    ],
)
def test_what_cannot_fit_is_refused(call, message):
    with pytest.raises(xv.XVariographyError, match=message):
        call()


def test_a_vast_target_and_a_long_record_stay_lazy():
    assert xv.krige(FEW, to=VAST, model=MODEL).v.shape == VAST.shape
    record = xr.DataArray(da.ones((40_000, 1000, 1000), chunks=(400, -1, -1)), dims=("member", "y", "x"))
    record = record.assign_coords({dim: GRID[dim][:1000] for dim in GRID}).rename("v")
    assert xv.krige(record, to=FEW, model=MODEL, radius=3).v.shape == (40_000, 2, 2)


def test_an_unconditional_simulation_needs_no_search():
    assert xv.simulate(VAST, to=FEW, model=MODEL, mean=0, conditional=False).shape == (1, 2, 2)


def test_only_an_array_beyond_all_memory_is_explained():
    with pytest.raises(xv.XVariographyError, match="held whole"), refusing_vast_arrays():
        np.empty((1 << 29, 1 << 29))
    with pytest.raises(MemoryError), refusing_vast_arrays():
        raise MemoryError
