import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xvariography as xv
from xvariography.cli import main


@pytest.mark.parametrize(("charset", "shown"), [("cp1252", r"\u0141ód\u017a"), ("utf-8", "Łódź")])
def test_any_station_name_is_printed(charset, shown):
    x = np.arange(30.0)
    names = [f"Łódź\a{number}" for number in range(30)]
    values = np.sin(x) + 50 * (x == 9)
    xr.DataArray(values, {"station": names, "x": ("station", x)}, "station", "v").to_netcdf("named.nc")
    xv.Sum({"space": xv.Exponential(1, 3)}).save("line.json")
    result = CliRunner(charset).invoke(main, "screen named.nc --var v --model line.json -o out.csv")
    assert f"{shown} 9" in result.stdout
    assert pd.read_csv("out.csv").station.tolist() == names
