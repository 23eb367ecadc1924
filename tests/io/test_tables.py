import gzip
import re

import numpy as np
import pytest

from tests.io.twins import assert_twins, rows, stations, table
from xvariography import XVariographyError, XVariographyWarning, open_data
from xvariography.io.read.source import read_source

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")


def csv(**options):
    return table().to_csv(**{"index": False, "lineterminator": "\n"} | options)


CLEAN = csv()
HEADER, BODY = CLEAN.split("\n", 1)
GROUPED = table().assign(altitude=table().altitude.map("{:,.1f}".format)).to_csv(index=False)
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": csv(sep=";"),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "thousands": GROUPED,
    "declared separator": "sep=|\n" + csv(sep="|"),
    "spaces": csv(sep=" ", na_rep="NaN").replace(" ", "   "),
    "padding": CLEAN.replace(",", " , "),
    "all quoted": csv(quoting=1),
    "row numbers": csv(index=True),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "title": "Air quality, 2005,,,,\nExported,12,,,,\n,,,,,\n" + CLEAN,
    "comments": f"# made by hand\n# {HEADER}\n{BODY}# end\n",
    "empty rows": CLEAN.replace("\nS2", "\n\n,,,,,\nS2"),
    "header repeated": f"{HEADER}\n" + BODY.replace("\nS3", f"\n{HEADER}\nS3", 1),
    "capitals": f"{HEADER.upper()}\n{BODY}",
    "units in headings": f"Site,Latitude (°N),Longitude [deg],Elevation (m),Date,PM10 (µg/m³)\n{BODY}",
    "row of units": f"{HEADER}\n,degrees_north,degrees_east,m,UTC,ppb\n{BODY}",
    "unicode minus": CLEAN.replace(",-", ",−"),
    "markers": csv(na_rep="n/a"),
    "dashes": csv(na_rep="-", sep=";", decimal=","),
    "day first": csv(date_format="%d.%m.%Y"),
    "month first": csv(date_format="%m/%d/%Y %I:%M %p"),
    "month names": csv(date_format="%d-%b-%y"),
    "compact dates": csv(date_format="%Y%m%d"),
    "unnamed dates": CLEAN.replace("time", "Datum"),
}


@pytest.fixture
def read(tmp_path):
    def opened(content, **options):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_data(tmp_path / "a.csv", **options)

    return opened


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_variants(read, variant):
    source = read_source(read(VARIANTS[variant]))
    assert source.layout.shape == (5, 6)
    assert_twins(source, stations())


def test_headings_give_names_and_units(read):
    source = read_source(read(VARIANTS["units in headings"]), "PM10 (µg/m³)")
    assert (source.name, source.array.units, source.layout.axes[1].units) == ("PM10", "µg/m³", "m")


def test_degrees_west_and_a_slash_in_a_name(read):
    source = read_source(read("lat,lon (°W),Cu/Zn\n1,20,3\n2,30,4\n"), "Cu/Zn")
    assert (source.name, rows(source).tolist()) == ("Cu_Zn", [[1, -20, 3], [2, -30, 4]])


def test_labels_stay_text(read):
    assert read("station,x,v\n007,1,2\n08,2,3\n").station.values.tolist() == ["007", "08"]


@pytest.mark.parametrize(
    "text",
    ["date,time,v\n2005-01-13,06:00,1\n2005-01-13,24:00,2\n", "year,doy,hour,v\n2005,13,6,1\n2005,14,0,2\n"],
)
def test_dates_in_several_columns(read, text):
    assert rows(read(text)).tolist() == [[12.25, 1], [13, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("S1", "Mü").encode("cp1252"), "Windows-1252"),
        (CLEAN + "Source: the agency\n", "line 32"),
        (CLEAN.replace(",\n", "\n"), "Line 19 has 5 of 6 cells"),
        (
            re.sub(r"2005-01-(\d\d)", lambda m: str(38352 + int(m[1])), CLEAN).replace("time", "date"),
            "2005-01-10",
        ),
    ],
    ids=["code page", "footnote", "short rows", "serial dates"],
)
def test_guesses_are_announced(read, content, message):
    with pytest.warns(XVariographyWarning, match=message):
        assert_twins(read(content), stations())


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("x;v\n1;1,234\n2;5,678\n", "--decimal", {"decimal": ","}, [[1, 1.234], [2, 5.678]]),
        ("x;v\n1;1.234\n2;5.678\n", "--decimal", {"decimal": ","}, [[1, 1234], [2, 5678]]),
        ("date,v\n01/02/2005,1\n01/03/2005,2\n", "--date-order", {"date_order": "dmy"}, [[31, 1], [59, 2]]),
        ("x,v\n1,1\n2,<0.5\n3,4\n", "line 3 holds '<0.5'", {"missing": "<0.5"}, [[1, 1], [3, 4]]),
    ],
)
def test_an_option_settles_what_is_ambiguous(read, text, message, options, expected):
    with pytest.raises(XVariographyError, match=message):
        rows(read(text))
    assert rows(read(text, **options)).tolist() == expected


def test_numeric_marker_and_named_encoding(read):
    data = read(
        csv(na_rep="-999.0").replace("S1", "Łódź").encode("cp1250"), missing=[-999], encoding="cp1250"
    )
    assert_twins(data, stations())
    assert "Łódź" in data.station


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,v\n1,2,3\n2,3,4,5\n3,4,5\n", "Line 3 has more cells"),
        ("x,y,v\n1,2,3\n2,3,4\n3,4", "cut short"),
        ("x y v\n1 2 3\n2 4\n3 4 5\n", "has 2 of 3 cells"),
        ("x,v,v\n1,2,3\n2,3,4\n", "two columns named 'v'"),
        ("1,2,3\n2,3,4\n", "no header"),
        ("lat,lon,v\nnorth,1,2\nsouth,2,3\n", "holds text such as"),
        ("lon,lat,v\n#DIV/0!,1,2\n1,2,3\n", "line 2 holds '#DIV/0!'"),
        ("x;v\n1;1,5\n2;2.5\n", "one mark throughout"),
        ("x,v\n1,2\n2,\0\n", "Line 3 holds a NUL"),
        ("year,month,v\n2005,13,1\n2005,1,2\n", "month 13"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(XVariographyError, match=message):
        read_source(read(text))


GEOEAS = """Clustered data
3
Xlocation
Ylocation
Primary    ppm
39.5 18.5 .06
5.5 -1.5 -1.0E21
38 5 1.5D1
1 2 1e21
"""


@pytest.mark.filterwarnings("ignore:.*undeclared")
def test_geoeas_and_its_trimming_limits(read):
    np.testing.assert_array_equal(read(GEOEAS).Primary, [0.06, -1e21, 15, np.nan])
    assert rows(read(GEOEAS, trim=(0, 1e21))).tolist() == [[38, 5, 15], [39.5, 18.5, 0.06]]
    assert read(GEOEAS, trim=(0, 15)).Ylocation.values.tolist() == [18.5, -1.5, 5, 2]
    with pytest.raises(XVariographyError, match="Line 10 has 2 values"):
        read(GEOEAS + "1 2\n")


def test_geoeas_grid(read):
    assert rows(read("Grid\n1 2 2 1\nv\n1\n2\n3\n4\n")).tolist() == [
        [0, 0, 1],
        [0, 1, 3],
        [1, 0, 2],
        [1, 1, 4],
    ]
