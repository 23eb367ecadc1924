"""Targets that are spelled out, realisations, figures of fields, and GeoEAS output."""

import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xvariography as xv
from tests.cli.support import MODEL, cube, error_of, run
from tests.io.twins import stations
from xvariography.cli.places import Places
from xvariography.io.read.source import read_source

HEAT = "in.nc --var heat --model model.json"


def target(data, *texts):
    return Places.parse(texts).target(lambda: read_source(data))


@pytest.mark.slow
def test_simulate():
    run(f"simulate {HEAT} --to x=0.5:2.5:1 -n 3 --seed 4 -o out.nc")
    expected = xv.simulate(cube(), "heat", to={"x": [0.5, 1.5, 2.5]}, model=MODEL, realizations=3, seed=4)
    xr.testing.assert_allclose(xr.load_dataset("out.nc").heat.transpose(*expected.dims), expected)
    assert xv.load_model("out.nc").sill == MODEL.sill
    run(f"simulate {HEAT} --unconditional -o free.nc")
    expected = xv.simulate(cube(), "heat", model=MODEL, conditional=False)
    xr.testing.assert_allclose(xr.load_dataset("free.nc").heat.transpose(*expected.dims), expected)


@pytest.mark.parametrize(
    ("text", "calendar", "expected"),
    [
        ("2004-02-28:2004-03-01:1d", "standard", ["02-28T00", "02-29T00", "03-01T00"]),
        ("2004-02-29:2004-03-01:1d", "360_day", ["02-29T00", "02-30T00", "03-01T00"]),
        ("2004-01-31:2004-04:1month", "standard", ["01-31T00", "02-29T00", "03-31T00"]),
        (
            "2004-01-01T06:00:2004-01-01T19:00:6h,2004-05-01T00",
            "noleap",
            ["01-01T06", "01-01T12", "01-01T18", "05-01T00"],
        ),
    ],
)
def test_date_ranges(text, calendar, expected):
    data = xr.DataArray([1.0, 2.0], {"time": xr.date_range("2004", periods=2, calendar=calendar)})
    assert [date[5:13] for date in target(data, f"time={text}")["time"]] == expected


def test_a_grid_from_a_spacing():
    run(f"krige {HEAT} --to 5 --to time=2020-01-02:2020-01-06:2d -o out.nc")
    field = xr.load_dataset("out.nc")
    assert field.x.values.tolist() == field.y.values.tolist() == [0, 5, 10, 15]
    assert field.time.dt.day.values.tolist() == [2, 4, 6]


def test_a_spacing_on_the_globe():
    data = pd.DataFrame({"lat": [59.2, 60.8], "lon": [178.6, -179.2], "v": [1, 2]})
    grid = target(data, "1")
    assert (grid["lat"][1].tolist(), grid["lon"][1].tolist()) == ([59, 60, 61], [178, 179, 180, 181])
    grid = target(data, "55.6km")
    assert [np.diff(grid[name][1])[0] for name in ("lat", "lon")] == pytest.approx([0.5, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--to x=0:10", "needs one step"),
        ("--to time=2020-01-01:2020-01-03", "needs a step with units"),
        ("--to time=2020-01-03:2020-01-01:1d", "must lead from START to STOP"),
        ("--to 0.00001", "GB free. Choose a coarser --to"),
        ("--to 0", "A spacing of 0"),
        ("--to 5km", "no 'units' attribute"),
        ("--to 5 --at time=2020-01-01", "--at picks the slice for --plot"),
    ],
)
def test_mistakes(options, message):
    assert message in error_of(f"krige {HEAT} {options} -o out.nc")


@pytest.mark.slow
def test_plots(monkeypatch):
    drawn, plot = [], xv.plot
    monkeypatch.setattr(xv, "plot", lambda *a, **k: drawn.append(plot(*a, **k)) or drawn[-1], raising=False)
    stations().to_netcdf("stations.nc")
    run("krige stations.nc --model model.json --to 2 -o a.nc --plot a.png --at time=2005-01-12")
    run(f"fill {HEAT} -o b.nc --plot b.png")
    assert [figure.get_suptitle() for figure in drawn] == ["v: time 2005-01-12", "heat: time 2020-01-01"]
    assert [len(figure.axes[0].collections) for figure in drawn] == [2, 1]  # the stations are the second
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("a.png", "b.png"))


def test_geoeas_output():
    data = stations()
    with pytest.warns(xv.XVariographyWarning, match="leaves out station"):
        xv.write(data, "out.dat")
    lines = Path("out.dat").read_text().splitlines()
    assert lines[1:7] == ["5", "time", "lat", "lon", "altitude", "v"]
    assert lines[8].split()[::4] == ["20050111", "-1e30"]
    np.testing.assert_array_equal(read_source(xv.open_data("out.dat"), "v").array, data.v)


def test_warnings_name_the_option():
    cube().where(lambda data: data.x > 2).to_netcdf("in.nc")
    (line,) = run(f"fill {HEAT} -q -o out.nc").stderr.splitlines()
    assert line.startswith("Warning: 25% of the places") and "--where observed" in line
    assert run(f"fill {HEAT} --where observed -q -o out.nc").stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_a_day_is_appended_each_day(output):
    line = f"krige in.nc --var heat --var salt --to 5 -o {output} --to time="
    run(f"{line}2020-01-01,2020-01-02 --model model.json")
    run(f"{line}2020-01-03 --model {output} --append")
    assert "already has time 2020-01-03" in error_of(f"{line}2020-01-03 --model model.json --append time -q")
    run(f"{line.replace(output, 'all.nc')}2020-01-01:2020-01-03:1d --model model.json")
    xr.testing.assert_allclose(xr.load_dataset(output), xr.load_dataset("all.nc"))
    assert xv.load_model(output, "salt") == xv.load_model("all.nc", "salt")


@pytest.mark.slow
def test_polygons_take_their_times_and_flags_are_chosen():
    data = cube()
    data["heat_qc"] = (data.heat > 1).assign_attrs(flag_values=[0, 1], flag_meanings="good fair").astype(int)
    data.to_netcdf("flagged.nc")
    MODEL.save("given.json")
    basins = gpd.GeoSeries([shapely.box(1, 1, 5, 6)])
    with warnings.catch_warnings(action="ignore"):  # that they have no system
        basins.to_file("basins.gpkg")
    line = "krige flagged.nc --var heat --model given.json --to time=2020-01-02,2020-01-05 -o means.nc"
    run(f"{line} --to basins.gpkg --block time=3d --quality good")
    to = {"polygon": basins, "time": data.time[[1, 4]]}
    expected = xv.krige(data.heat.where(data.heat <= 1), to=to, model=MODEL, block={"time": "3d"})
    np.testing.assert_allclose(xr.load_dataset("means.nc").heat, expected.heat, rtol=1e-6)
    assert "Only a file of polygons" in error_of(f"{line} --to flagged.nc".replace("means", "other"))
