import dask
import numpy as np
import pytest
import xarray as xr

from tests.io.test_stations import contiguous
from tests.io.twins import assert_twins, grid, refuse_to_compute, stations, table
from xvariography import XVariographyError, open_data
from xvariography.io.read.source import read_source

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]


def save(data, path, kind="NETCDF4", **options):
    data.to_netcdf(path, format=kind, engine="netcdf4", **options)
    return path


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kind", FORMATS)
def test_whole_files_open_and_truncated_ones_do_not(tmp_path, kind, unlimited):
    path = save(grid(), tmp_path / "data.txt", kind, unlimited_dims=unlimited)
    with open_data(path) as data:
        assert_twins(data, grid())
    content = path.read_bytes()
    for size in (len(content) - 4, len(content) // 2, 20):
        (tmp_path / "cut.nc").write_bytes(content[:size])
        with pytest.raises(XVariographyError, match=r"^[^\n]*cut\.nc[^\n]*truncated[^\n]*$"):
            open_data(tmp_path / "cut.nc")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_and_groups(tmp_path):
    grid().to_zarr(tmp_path / "a.zarr")
    assert_twins(open_data(tmp_path / "a.zarr", chunks={}), grid())
    path = save(grid(), tmp_path / "a.nc", group="inner")
    assert_twins(open_data(path, group="inner"), grid())
    with pytest.raises(XVariographyError, match="--group"):
        open_data(path)


def test_ragged_file_opened_lazily(tmp_path):
    assert_twins(open_data(save(contiguous(stations()), tmp_path / "a.nc"), chunks=4), stations())


def test_times_that_xarray_refuses(tmp_path):
    time = ("time", [0, 1, 2], {"units": "months since 2001-01-01", "bounds": "edges"})
    data = grid().assign_coords(time=time).assign(edges=(("time", "side"), [[0, 1], [1, 2], [2, 3]]))
    data["launch"] = ((), 1.0, {"units": "days since launch"})
    opened = open_data(save(data, tmp_path / "a.nc"))
    assert opened.time.dt.month.values.tolist() == [1, 2, 3]
    assert opened.edges.dt.month.values[:, 1].tolist() == [2, 3, 4]


SPLITS = {
    "time": (grid, lambda d: [d.isel(time=[2]), d.isel(time=[0, 1])]),
    "scalar time": (grid, lambda d: [d.isel(time=step) for step in (1, 2, 0)]),
    "tiles": (grid, lambda d: [d.isel(lat=a, lon=b) for a in ([0, 1], [2, 3]) for b in ([0], [1, 2, 3, 4])]),
    "stations by time": (stations, lambda d: [d.isel(time=slice(3)), d.isel(time=slice(3, 6))]),
    "one station each": (stations, lambda d: [d.isel(station=n).dropna("time") for n in range(5)]),
    "some stations each": (stations, lambda d: [d.isel(station=[0, 1]), d.isel(station=[2, 3, 4])]),
    "ragged": (stations, lambda d: [contiguous(d.isel(station=part)) for part in ([0, 1], [2, 3, 4])]),
}


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("split", SPLITS)
def test_many_files(tmp_path, split, chunks):
    clean, parts = SPLITS[split]
    for number, part in enumerate(parts(clean())):
        packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": float(number), "_FillValue": -32768}
        save(part, tmp_path / f"{number}.nc", encoding={"v": packing})
    with open_data(tmp_path / "*.nc", chunks=chunks) as data:
        assert (data.v.chunks is None) == (chunks is None)
        assert_twins(data, clean(), rtol=1e-12)


def test_opening_many_grids_computes_nothing(tmp_path):
    paths = [save(grid().isel(time=[step]), tmp_path / f"{step}.nc") for step in range(3)]
    with dask.config.set(scheduler=refuse_to_compute):
        assert read_source(open_data(paths, chunks={})).array.chunks[0] == (1, 1, 1)


def test_one_variable_a_file_and_many_tables(tmp_path):
    save(grid(), tmp_path / "v.nc")
    save(grid().rename(v="w"), tmp_path / "w.nc")
    assert set(open_data(tmp_path / "*.nc").data_vars) == {"v", "w"}
    for name, part in table().groupby("station"):
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    assert_twins(open_data(tmp_path / "*.csv"), stations())


def test_files_that_disagree(tmp_path):
    first, second = grid().isel(time=[0]), grid().isel(time=[1])
    paths = [save(first.assign(v=first.v.assign_attrs(units="K")), tmp_path / "a.nc")]
    with pytest.raises(XVariographyError, match="'v' in K, degC"):
        open_data([*paths, save(second.assign(v=second.v.assign_attrs(units="degC")), tmp_path / "b.nc")])
    with pytest.raises(XVariographyError, match="do not fit together"):
        open_data([*paths, save(first + 1, tmp_path / "c.nc")])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"GRIB\0\0\0\2", "GRIB"),
        (b"PK\3\4sheet", "Excel"),
        (b"\n<!DOCTYPE html><p>404", "web page"),
        (np.random.default_rng(0).bytes(500), "not NetCDF, Zarr, CSV or GeoEAS"),
        (b"Dear colleague,\nthe data follow.\n", "no header"),
        (b"\x1f\x8b\x08\0", "damaged"),
    ],
    ids=range(7),
)
def test_foreign_files(tmp_path, content, message):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(XVariographyError, match=f"^[^\n]*a.nc: [^\n]*{message}[^\n]*$"):
        open_data(tmp_path / "a.nc")


def test_damage_inside_a_file(tmp_path):
    data = xr.Dataset({"v": ("x", np.random.default_rng(0).random(20_000))})
    path = save(data, tmp_path / "a.nc", encoding={"v": {"zlib": True}})
    content = path.read_bytes()
    path.write_bytes(content[:60_000] + bytes(100) + content[60_100:])
    with pytest.raises(XVariographyError, match="damaged"):
        read_source(open_data(path))


def test_paths_that_lead_nowhere(tmp_path):
    with pytest.raises(XVariographyError, match="no file"):
        open_data(tmp_path / "*.nc")
    with pytest.raises(XVariographyError, match="folder"):
        open_data(tmp_path)
