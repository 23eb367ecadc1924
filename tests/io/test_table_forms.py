"""Positions and dates in other forms give the rows of the clean table."""

import pandas as pd
import pytest

from tests.io.twins import assert_twins, rows, table
from xvariography import XVariographyError, open_data
from xvariography.io.read.source import read_source

CLEAN = (
    table().drop(columns="altitude").assign(lat=lambda t: (t.lat - 50).round(2), lon=lambda t: t.lon.round(2))
)


def lettered(form):
    def spelled(angle, letters):
        minutes = round(abs(angle) * 60 % 60, 6)
        parts = {"d": int(abs(angle)), "m": minutes, "whole": int(minutes), "s": minutes % 1 * 60}
        return form.format(abs(angle), letter=letters[angle < 0], **parts)

    return CLEAN.assign(
        lat=CLEAN.lat.map(lambda a: spelled(a, "NS")), lon=CLEAN.lon.map(lambda a: spelled(a, "EW"))
    )


def wide(form=None):
    frame = CLEAN.pivot(index=["station", "lat", "lon"], columns="time", values="v")
    return frame if form is None else frame.rename(columns=lambda day: day.strftime(form)).reset_index()


def compact(heading):
    return CLEAN.drop(columns="time").assign(**{heading: CLEAN.time.dt.strftime("%Y%m%d").astype(int)})


FORMS = {
    **{form: lettered(form) for form in ("{}{letter}", "{letter} {}", "{}° {letter}", "{d} {m}{letter}")},
    "seconds": lettered("{d}°{whole}'{s:.3f}\"{letter}"),
    "letter columns": CLEAN.assign(
        lat=CLEAN.lat.abs(),
        lon=CLEAN.lon.abs(),
        ns=CLEAN.lat.map(lambda a: "NS"[a < 0]),
        ew=CLEAN.lon.map(lambda a: "EW"[a < 0]),
    )[["station", "lat", "ns", "lon", "ew", "time", "v"]],
    **{form: wide(form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%Y%m%d", "X%Y.%m.%d", "t_%Y-%m-%d (K)")},
    "compact": compact("MESS_DATUM"),
    "compact with its form": compact("Tag (YYYYMMDD)"),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    FORMS[form].to_csv(tmp_path / "a.csv", index=False)
    assert_twins(open_data(tmp_path / "a.csv"), CLEAN, rtol=1e-12)
    assert_twins(FORMS[form], CLEAN, rtol=1e-12)


def test_dates_as_column_labels():
    assert_twins(wide(), CLEAN)


def test_a_column_per_year(tmp_path):
    (tmp_path / "a.csv").write_text("x,2004,2010\n0,1,2\n5,3,4\n")
    assert rows(open_data(tmp_path / "a.csv")).tolist() == [
        [0, 2004, 1],
        [0, 2010, 2],
        [5, 2004, 3],
        [5, 2010, 4],
    ]


def test_one_column_of_dates_can_still_be_named():
    day = CLEAN[CLEAN.time == "2005-01-12"]
    assert rows(wide("%Y-%m-%d"), "2005-01-12").tolist() == rows(day).tolist()


def test_compact_dates_take_the_hour():
    assert_twins(compact("date").assign(hour=6), CLEAN.assign(time=CLEAN.time + pd.Timedelta("6h")))


def test_other_large_numbers_are_no_dates():
    frame = pd.DataFrame(
        {"x": [0, 1, 2], "people": [20200309, 20201345, 19000101], "area": [200101, 200102, 200103]}
    )
    assert [read_source(frame, name).array[0] for name in ("people", "area")] == [20200309, 200101]


def test_a_latitude_cannot_be_east():
    with pytest.raises(XVariographyError, match=r"'13.4E' in 'lat'.*swapped"):
        read_source(pd.DataFrame({"lat": ["13.4E", "9E"], "lon": ["52N", "53N"], "v": [1, 2]}))
