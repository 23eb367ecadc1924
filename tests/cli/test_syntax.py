import pytest

from xvariography.cli.syntax import parse_values


@pytest.mark.parametrize(
    ("texts", "value"),
    [
        (["50"], 50),
        (["all"], "all"),
        (["false"], False),
        (["lat,lon", "time"], ["lat", "lon", "time"]),
        (["space=lat, lon", "time=time"], {"space": ["lat", "lon"], "time": "time"}),
        (["time=0,6h", "space=0:0.3:0.1,1"], {"time": [0, "6h"], "space": [0, 0.1, 0.2, 0.3, 1]}),
        (["lat=2:-1:-2"], {"lat": [2, 0]}),
        (["time=2020-01-01T06:00:00"], {"time": "2020-01-01T06:00:00"}),
        (["space.range=none,1e3"], {"space.range": [None, 1000.0]}),
    ],
)
def test_values_are_read_as_python_would_write_them(texts, value):
    assert parse_values(texts) == value


@pytest.mark.parametrize(
    "texts",
    [
        ["a=1", "2"],
        ["a=1", "a=2"],
        ["a=1,b=2"],
        ["=1"],
        ["a="],
        ["0:1:0"],
        ["0:1:-1"],
        ["0:1e12:1"],
        ["0:nan:1"],
    ],
)
def test_nonsense_is_refused(texts):
    with pytest.raises(ValueError):
        parse_values(texts)
