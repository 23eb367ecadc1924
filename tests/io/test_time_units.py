import numpy as np
import pytest
import xarray as xr

from xvariography import XVariographyError, open_data
from xvariography.io.read.source import read_source

SINCE = " since 2000-01-01"
MONTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]


def series(number, **attrs):
    return xr.Dataset({"v": ("time", [1.0, 2.0])}, {"time": ("time", [0, number], attrs)})


def date_of(number, **attrs):
    return str(read_source(series(number, **attrs)).dataset.time.values[1]).replace("T", " ")[:19]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "units", "expected"),
    [
        (2, "weeks" + SINCE, "2000-01-15 00:00:00"),
        (1, "fortnight" + SINCE, "2000-01-15 00:00:00"),
        (1, "common_years" + SINCE, "2000-12-31 00:00:00"),
        (3, "hrs" + SINCE, "2000-01-01 03:00:00"),
        (2, "3 hours" + SINCE, "2000-01-01 06:00:00"),
        (2000, "msec" + SINCE, "2000-01-01 00:00:02"),
        *(
            (1, f"d {word} 2000-01-01", "2000-01-02 00:00:00")
            for word in ("after", "from", "ref", "@", "SINCE")
        ),
        (1, "days since 20000101T0630", "2000-01-02 06:30:00"),
        (1, "days since 2000-1-1 6", "2000-01-02 06:00:00"),
        (1, "days since 2000-1-1 15:15:42 0:00", "2000-01-02 15:15:42"),
        (1, "days since 2000-1-1 15:15:42 530", "2000-01-02 09:45:42"),
        (1, "days since 2000-1-1 18:00:00 -6", "2000-01-03 00:00:00"),
        (1, "days since 15-JAN-2000 00:00:00", "2000-01-16 00:00:00"),
    ],
)
@pytest.mark.parametrize("calendar", ["standard", "julian"])
def test_spellings(number, units, expected, calendar):
    assert date_of(number, units=units, calendar=calendar) == expected


@pytest.mark.parametrize(
    ("number", "attrs", "expected"),
    [
        # Five seconds were added to UTC from 2000 to 2017, the last just before the year began.
        (6210 * 86400 + 5, {"calendar": "utc"}, "2017-01-01 00:00:00"),
        (6210 * 86400 + 3, {"calendar": "utc"}, "2016-12-31 23:59:59"),
        (-365 * 86400 - 2, {"calendar": "UTC"}, "1998-12-31 23:59:59"),
        (6210 * 86400 + 5, {"calendar": "tai"}, "2017-01-01 00:00:05"),
        (30 * 86400, {"month_lengths": [30] * 12}, "2000-02-01 00:00:00"),
        (59 * 86400, {"month_lengths": MONTHS, "calendar": "ours"}, "2000-03-01 00:00:00"),
        (59 * 86400, {"month_lengths": MONTHS, "leap_year": 1996}, "2000-02-29 00:00:00"),
    ],
)
def test_calendars(number, attrs, expected):
    assert date_of(number, units="seconds" + SINCE, **attrs) == expected


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"units": "days" + SINCE, "month_lengths": [34, 31] * 6}, "calendar of its own, with month_lengths"),
        ({"units": "days" + SINCE, "calendar": "lunar"}, "lunar"),
        ({"units": "days since 2000-01-01 00:00 EST"}, "EST"),
        ({"units": "days since 01/02/2000"}, "01/02/2000"),
        ({"units": "metres" + SINCE}, "metres"),
    ],
)
def test_refusals(attrs, message):
    with pytest.raises(XVariographyError, match=message):
        date_of(1, **attrs)


def test_days_after_planting_are_plain_numbers():
    source = read_source(series(9, units="days after planting", axis="T"))
    np.testing.assert_array_equal(source.layout.coordinates["time"], [0, 9])


def test_month_lengths_that_xarray_ignored():
    with pytest.raises(XVariographyError, match="without its month_lengths"):
        read_source(xr.decode_cf(series(30, units="days" + SINCE, month_lengths=[30] * 12)))


def test_files_in_different_calendars(tmp_path):
    for name in ("noleap", "standard"):
        series(1, units="days" + SINCE, calendar=name).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.raises(XVariographyError, match="calendars noleap and standard"):
        open_data(tmp_path / "*.nc")
