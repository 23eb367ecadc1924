"""Requests that make little sense draw one warning, and their sensible neighbours none."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from tests.io.twins import refuse_to_compute, stations, table
from xvariography.kriging.cells_to_fill import cells_to_fill
from xvariography.plan.options import Options
from xvariography.plan.reading.pairing import pair_for, source_for

MODEL = xv.Product({"space": xv.Exponential(1, 300), "time": xv.Exponential(1, 2)}, sill=1)


def said(call):
    with warnings.catch_warnings(record=True, action="always", category=xv.XVariographyWarning) as found:
        call()
    return [str(each.message) for each in found if each.category is xv.XVariographyWarning]


def pairing(data, to, variable=None, **options):
    chosen = Options(**options)
    return said(lambda: pair_for(source_for(data, variable, chosen, quiet=True), to, chosen))


def survey(seed=0, **columns):
    x, y, noise = np.random.default_rng(seed).uniform(0, 1, (3, 90))
    return pd.DataFrame({"x": x, "y": y, "v": np.sin(4 * x) + y + 0.1 * noise, **columns})


@pytest.mark.parametrize("lazy", [False, True])
def test_colorado_without_heights(sample, lazy):
    data, to = sample("tmax_colorado"), {"lat": [39.0], "lon": [-106.0]}
    (message,) = pairing(data.chunk(time=60) if lazy else data, to, "tmax")
    assert "no altitude" in message and "axes={'space': ('lat', 'lon'), 'time': ('time',)}" in message
    assert pairing(data, to, "tmax", axes={"space": ("lat", "lon"), "time": ("time",)}) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_height_matters_only_if_the_field_depends_on_it(seed):
    depth = np.random.default_rng(seed + 9).uniform(0, 1, 90)
    data, to = survey(seed, depth=depth), {"x": [0.5], "y": [0.5]}
    assert pairing(data, to) == []
    (message,) = pairing(data.assign(v=data.v + 6 * (depth - 0.5) ** 2), to)
    assert "no depth" in message


def test_pooled_times():
    to, days = {"x": [0.5], "y": [0.5]}, np.tile([0, 1, 2], 30)
    (message,) = pairing(survey(year=2004 + 5 * days), to)
    assert "3 different times are pooled" in message and "add year to the target" in message
    assert pairing(survey(year=2004 + 5 * days), to | {"year": [2004, 2009]}) == []
    cruise = survey(time=pd.Timestamp("2020") + pd.to_timedelta(days, "D"))
    assert pairing(cruise, to) == []
    assert len(pairing(cruise.assign(v=cruise.v + days), to)) == 1


@pytest.mark.parametrize(
    ("to", "advice"),
    [
        ({"lat": [0.0, 5], "lon": [49.0, 52]}, "seem to be swapped"),
        ({"lat": [-30.0], "lon": [140.0]}, "units, order and projection"),
        ({"lat": [50.0], "lon": [0.0], "altitude": [-1400.0]}, "wrong sign"),
        ({"time": ["2009-01-01"]}, "Check the dates"),
        ({"time": ["2005-01-20"]}, None),
        ({"lat": [57.0], "lon": [355.0], "altitude": [0.0]}, None),
        ({"lat": np.arange(-90.0, 91), "lon": np.arange(360.0), "altitude": [1000.0]}, None),
    ],
)
def test_targets_far_outside(to, advice):
    messages = pairing(stations(), to)
    assert [advice in message for message in messages] == [True] * bool(advice)


def test_metres_for_degrees_and_cell_numbers_for_degrees():
    (message,) = pairing(survey(), {"x": [5e5], "y": [6e6]})
    assert "outside the data on the axis 'space'" in message
    (message,) = pairing(xr.DataArray(np.eye(3), dims=("lat", "lon")), {"lat": [40.0], "lon": [10.0]})
    assert "counts cells" in message


def test_candidate_sites_far_outside():
    with pytest.warns(xv.XVariographyWarning, match="seem to be swapped"):
        xv.suggest_sites(stations(), candidates={"lat": [0.0, 5], "lon": [49.0, 52]}, model=MODEL)


def test_the_date_line_is_no_distance():
    data = xr.DataArray(np.eye(2), {"lat": [0.0, 1], "lon": [179.0, -179]})
    assert pairing(data, {"lat": [0.5], "lon": [180.0, -178.0]}) == []
    assert len(pairing(data, {"lat": [0.5], "lon": [0.0]})) == 1


def test_one_impossible_position_among_many():
    data = survey().rename(columns={"x": "lon", "y": "lat"})
    data.loc[0, "lon"], model = -790.2, xv.Sum({"space": xv.Exponential(1, 30)})
    with pytest.warns(xv.XVariographyWarning, match="1 values of 'v' with no lon, or an impossible one"):
        field = xv.krige(data, to=data[1:3], model=model)
    xr.testing.assert_equal(field, xv.krige(data[1:], to=data[1:3], model=model))
    with pytest.warns(xv.XVariographyWarning, match="1 impossible values of 'lon'"):
        assert xv.krige(data[1:], to=data, model=model).v.isnull().values.tolist() == [True] + [False] * 89


def test_only_variables_that_are_used_draw_warnings():
    data = table().assign(wind=lambda rows: np.where(rows.index == 3, -999, 5))
    data["altitude"] = data.altitude.mask(data.station == "S0").mask(data.station == "S1", -9999)
    to = {"lat": [50.0], "lon": [0.0]}
    assert pairing(data, to, "v") == pairing(data, to, "v", model=MODEL) == []
    marker, lost = pairing(data, to | {"altitude": [1000.0]}, "v")
    assert "'altitude' holds -9999" in marker and "with no altitude" in lost
    assert "'wind' holds -999" in said(lambda: xv.interpolate_na(data, "v", model=MODEL, mean="wind"))[0]


@pytest.fixture
def sea():
    """A cube with land in its first column, and one cloudy cell."""
    coords = {"time": [0.0, 1, 2], "y": [0.0, 1, 2], "x": [0.0, 1, 2, 3]}
    values = xr.DataArray(np.random.default_rng(0).normal(size=(3, 3, 4)), coords, name="v")
    values[:, :, 0] = values[1, 1, 2] = np.nan
    return values


@pytest.mark.parametrize("chunks", [None, {"x": 2}])
def test_land(sea, chunks):
    data = sea if chunks is None else sea.chunk(chunks)
    with dask.config.set(scheduler=refuse_to_compute), warnings.catch_warnings(action="ignore"):
        xv.interpolate_na(data, model=MODEL)
    (message,) = said(lambda: xv.interpolate_na(data, model=MODEL).load())
    assert "never have a value" in message and "where='observed'" in message
    with warnings.catch_warnings(action="error"):
        spared, everywhere = (
            xv.interpolate_na(data, model=MODEL, where=w).v.load() for w in ("observed", "everywhere")
        )
    assert everywhere.notnull().all()
    xr.testing.assert_equal(spared, everywhere.where(everywhere.x > 0))


def test_lazy_data_that_are_read_anyway_are_looked_at_across_chunks(sea):
    source = source_for(sea.chunk(time=1), None, Options())
    (message,) = said(lambda: cells_to_fill(source, np.isnan(source.values), None, may_read=True))
    assert message.startswith("25% of the places")


def test_the_sea_floor_is_land_too(sea):
    deep = xr.concat([sea, sea.where(sea.x > 1)], xr.DataArray([0.0, 50], dims="depth", name="depth"))
    filled = xv.interpolate_na(deep, model=MODEL, where="observed").v
    xr.testing.assert_equal(filled.notnull(), deep.notnull().any("time").broadcast_like(filled))


def test_gaps_that_are_no_land(sea):
    assert said(lambda: xv.interpolate_na(sea.isel(x=slice(1, None)), model=MODEL)) == []
    empty_station = stations().where(lambda data: data.station != "S1")
    assert said(lambda: xv.interpolate_na(empty_station, model=MODEL)) == []
    with pytest.raises(xv.XVariographyError, match="only one time"):
        xv.interpolate_na(sea[0], where="observed")


def test_a_variable_called_observed_is_still_a_mask(sea):
    data = sea.to_dataset().assign(observed=sea.x < 1)
    assert int(xv.interpolate_na(data, "v", model=MODEL, where="observed").v.isnull().sum()) == 1


@pytest.mark.parametrize("method", [xv.krige, xv.simulate])
def test_a_result_that_cannot_fit(method):
    side = np.linspace(0, 1, 1_000_000)
    with pytest.raises(xv.XVariographyError, match=r"1,000,000,000,000 cells .* GB.*chunks=.*write"):
        method(survey(), to={"x": side, "y": side})
