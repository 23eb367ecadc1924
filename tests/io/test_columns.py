"""What the headings and the columns of a table say: positions, directions, parameters, and ODV's stations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from xvariography.distribution.circle import turn_of
from xvariography.io.read.source import read_source

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")


@pytest.mark.parametrize(
    ("east", "north", "units"),
    [
        ("Longitude (x)", "Latitude (y)", "km"),
        ("Lon [NAD83]", "Lat [NAD83]", "km"),
        ("X (longitude)", "Y (latitude)", "km"),
        ("Longitude (WGS84) [deg]", "Latitude (WGS84) [deg]", "km"),
        ("Easting (UTM 32N, m)", "Northing (UTM 32N, m)", "m"),
        ("X (easting)", "Y (northing)", None),
    ],
)
def test_brackets_after_a_position_need_not_hold_units(east, north, units):
    table = pd.DataFrame({east: [5.0, 6.0], north: [50.0, 51.0], "Elevation (masl)": [3, 9], "v": [1, 2]})
    layout = read_source(table.assign(**{"Z (dBZ)": [4, 5]}), "v").layout
    assert [axis.units for axis in layout.axes] == [units, "m"]
    assert sorted(layout.coordinates[name][0] for name in layout.axes[0].coordinates) == [5, 50]


@pytest.mark.parametrize(
    ("heading", "turn"),
    [
        ("wind_direction (degrees)", 360),
        ("WDIR (degT)", 360),
        ("currentDirection [rad]", 2 * np.pi),
        ("Wind Dir (10s deg)", 36),
        ("wind_direction", 360),
        ("wind_direction_std (degrees)", None),
        ("slope (degrees)", None),
        ("dd (degC)", None),
    ],
)
def test_a_direction_is_known_by_its_name_and_units(heading, turn):
    assert turn_of(read_source(pd.DataFrame({"x": [0, 1], heading: [10, 350]})).array.attrs) == turn


LONG = pd.DataFrame(
    {"x": [0, 1, 0, 1], "Parameter": ["no2", "no2", "co", "co"], "unit": ["ppb", "ppb", "ppm", "ppm"]}
).assign(value=[20, 30, 0.2, 0.3])


def test_a_long_table_gives_one_parameter_by_its_name():
    source = read_source(LONG, "co")
    assert (source.values.tolist(), source.array.units) == ([0.2, 0.3], "ppm")


@pytest.mark.parametrize(
    ("table", "cause"),
    [(LONG, "'Parameter' tells apart: no2, co"), (LONG.drop(columns="Parameter"), "ppb, ppm")],
)
def test_parameters_and_units_are_not_mixed_even_at_different_places(table, cause):
    with pytest.raises(xv.XVariographyError, match=cause):
        read_source(table.assign(x=range(4)))


def test_a_rock_unit_is_no_unit_and_any_label_of_merged_rows_is_named():
    with pytest.warns(xv.XVariographyWarning, match="They differ in unit"):
        read_source(LONG.drop(columns="Parameter").rename(columns={"value": "porosity"}))


ODV = {
    "seadatanet": """//<Encoding>UTF-8</Encoding>
Cruise|Station|Type|yyyy-mm-ddThh:mm:ss.sss|Longitude [degrees_east]|Latitude [degrees_north]|Bot. Depth [m]|\
Pres [dbar]|QV:SEADATANET|Temp [degC]|QV:SEADATANET
A|1|C|2019-03-04T09:30:00.000|5.5|60|80|0|1|8.5|1
|||||||20|1|30|4
//<History>checked</History>
A|2|C|2019-03-04T12:00:00.000|6.5|61||0|1|7.5|A
|||||||20|1|7|1
""",
    "old": """Cruise|Station|Type|mon/day/yr|hh:mm|Lon (°E)|Lat (°N)|Depth [m]|QF|Temp [degC]|QF
A|1|B|03/04/2019|09:30|5.5|60|0|0|8.5|0
|||||||20|0|30|8
A|2|B|03/04/2019|12:00|6.5|61|0|0|7.5|1
|||||||20|0|7
""",
}


@pytest.mark.parametrize("text", ODV.values(), ids=ODV)
def test_an_odv_spreadsheet_opens_with_its_stations_and_flags(text, tmp_path):
    (tmp_path / "casts.txt").write_text(text.replace("|", "\t"), encoding="utf-8")
    data = xv.open_data(tmp_path / "casts.txt")
    assert data.date.values[1] == np.datetime64("2019-03-04T09:30")
    with pytest.warns(xv.XVariographyWarning, match="1 values of 'Temp' are left out"):
        source = read_source(data, "Temp")
    assert [axis.name for axis in source.layout.axes] == ["space", "height", "time"]
    xr.testing.assert_equal(source.array.variable, xr.Variable(source.array.dims, [[8.5, np.nan], [7.5, 7]]))


def test_an_agency_table_as_a_spreadsheet_saves_it(tmp_path):
    text = "Site Name|Lat （y）|Lon （x）|Depth (m)|Date GMT|Time GMT|v\n"
    text += "Old Mill Pond|50|5|2 m|44391|10:00|1.5\n"
    (tmp_path / "a.txt").write_text(text.replace("|", "\t"), encoding="utf-8")
    with pytest.warns(xv.XVariographyWarning, match="spreadsheet's dates"):
        data = xv.open_data(tmp_path / "a.txt")
    assert (data.Lat.item(), data.Depth.item()) == (50, 2)
    assert data["Date GMT"].values[0] == np.datetime64("2021-07-14T10")
