import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite

from tests.io.test_grids import rotated
from tests.io.twins import grid, table
from xvariography import XVariographyError, open_data
from xvariography.io.read.source import read_source
from xvariography.io.read.target import own_target, read_target
from xvariography.io.write.output import field_dataset, labelled

HIGH = 3  # the checker's weight for what CF requires


def field(source, to=None):
    target = own_target(source) if to is None else read_target(to, source)
    values = np.arange(np.prod(target.layout.shape), dtype=float).reshape(target.layout.shape) / 3
    flag = (np.zeros(values.shape), ["estimated", "out of reach"])
    return field_dataset(source, target, values, values / 2, flag=flag, attrs={})


def with_units(data):
    return data.assign(v=data.v.assign_attrs(units="K"))


CASES = {
    "terrain": lambda get: field(
        read_source(get("tmax_colorado").isel(time=[0, 1])), get("elevation_colorado")
    ),
    "ocean": lambda get: field(
        read_source(get("ocean_north_atlantic")), {"lat": [30, 31], "lon": [-40, -39]}
    ),
    "bounds": lambda get: field(read_source(get("sst_tropics_ostia").isel(time=[0, 1]))),
    "bare": lambda get: field(read_source(with_units(grid()))),
    "rotated": lambda get: field(read_source(with_units(rotated()))),
    "stations": lambda get: field(read_source(get("pm10_germany_2005")), get("pm10_germany_2005")),
    "table": lambda get: field(
        read_source(table().rename(columns={"v": "v (K)", "altitude": "altitude (m)"})),
        table()[["lat", "lon"]],
    ),
}


@pytest.fixture(scope="module", params=CASES)
def written(request, sample, tmp_path_factory):
    result = CASES[request.param](sample)
    path = tmp_path_factory.mktemp("output") / f"{request.param}.nc"
    result.to_netcdf(path)
    return path, result


def complaints(results):
    for result in results:
        if result.value[0] != result.value[1]:
            yield from ((result.weight, message) for message in result.msgs)
            yield from complaints(result.children)


def checked(path):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as file:
        results, errors = suite.run_all(file, ["cf:1.10"], skip_checks=[])["cf:1.10"]
    assert not errors
    return list(complaints(results))


@pytest.mark.slow
def test_passes_the_cf_checker(written):
    found = checked(written[0])
    if written[0].stem in ("stations", "table"):  # CF recommends time last for these, but CDO needs it first
        found = [(weight, text) for weight, text in found if "recommended order" not in text]
    assert found == []


def test_the_checker_can_fail(tmp_path):
    grid().to_netcdf(tmp_path / "bare.nc")
    assert any(weight == HIGH for weight, _ in checked(tmp_path / "bare.nc"))


def run(*command):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_ncdump_reads_it(written):
    assert ':Conventions = "CF-1.10"' in run("ncdump", "-h", written[0])


def test_cdo_reads_the_values(written):
    path, result = written
    name = next(iter(result.data_vars))
    greatest = run("cdo", "-s", "outputf,%.3f", "-timmax", "-vertmax", "-fldmax", f"-selname,{name}", path)
    assert float(greatest) == pytest.approx(float(result[name].max()), abs=1e-3)


def test_survives_a_round_trip(written):
    with xr.open_dataset(written[0], decode_coords="all") as reopened:
        xr.testing.assert_equal(reopened, written[1])


def test_keeps_mapping_bounds_and_calendar(sample, tmp_path):
    CASES["bounds"](sample).to_netcdf(tmp_path / "sst.nc")
    sst = xr.load_dataset(tmp_path / "sst.nc")
    assert sst[sst.surface_temperature.attrs["grid_mapping"]].attrs["earth_radius"] == 6371229
    np.testing.assert_array_equal(sst[sst.time.attrs["bounds"]], sample("sst_tropics_ostia").time_bnds[:2])
    assert sst.surface_temperature_standard_error.standard_name == "surface_temperature standard_error"
    assert CASES["ocean"](sample).time.dt.calendar == "360_day"


def test_inherits_no_packing(tmp_path):
    grid().to_netcdf(
        tmp_path / "a.nc", encoding={"v": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    )
    result = field(read_source(xr.load_dataset(tmp_path / "a.nc")))
    result.to_netcdf(tmp_path / "b.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "b.nc").v.values.ravel(), np.arange(60) / 3)


@pytest.mark.parametrize(("given", "expected"), [("f4", "f4"), ("f8", "f8"), ("i2", "f8")])
def test_precision_follows_the_source(given, expected):
    result = field(read_source(grid().astype(given)))
    assert result.v.dtype == result.v_standard_error.dtype == expected


def test_results_for_several_variables_merge(sample):
    data = sample("sst_tropics_ostia").isel(time=[0, 1])
    data["other"] = data.surface_temperature + 1
    parts = [field(read_source(data, name)) for name in ("surface_temperature", "other")]
    assert len(xr.merge(parts, compat="identical", join="exact").data_vars) == 6


def test_extra_dimensions_come_first():
    source = read_source(grid())
    array = labelled(source, own_target(source), np.zeros((2, 3, 4, 5)), ["realization"])
    assert array.dims == ("realization", "time", "lat", "lon")


def test_merged_values_are_recorded():
    assert field(read_source(grid(lon=(0, 180, 360)))).attrs["xvariography_merged_values"] == 12


def test_format_versions(tmp_path):
    first = open_data(Path(__file__).parent / "fixtures" / "field_v1.nc").load()
    assert first.attrs["xvariography_format_version"] == 1
    np.testing.assert_array_equal(read_source(first).array.values.ravel(), np.arange(60) / 3)
    first.assign_attrs(xvariography_format_version=4).to_netcdf(tmp_path / "newer.nc")
    with pytest.raises(XVariographyError, match=r"version 4.*Upgrade"):
        open_data(tmp_path / "newer.nc")
