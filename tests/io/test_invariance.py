"""Changes of form leave the variogram and the kriged field unchanged."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xvariography as xv
from tests.io import test_grids, test_stations
from tests.io.twins import grid, stations
from xvariography.io.cf.precision import widen

MODEL = xv.ProductSum({"space": xv.Exponential(2, 900), "time": xv.Exponential(1, 3)}, k=0.3, nugget=0.2)
LAGS = {"space": [0, 300, 700, 1500, 4000], "time": [0, 1, 2]}


def results(data, to):
    sample = xv.variogram(data, lags=LAGS)
    field = xv.krige(data, to=to, model=MODEL, neighbors=9).sortby("time")
    return sample.values, sample.n_pairs.values, field.v.values, field.v_standard_error.values


def assert_same_results(data, to, clean, clean_to):
    for found, expected in zip(results(data, to), results(clean, clean_to), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
@given(
    west=st.integers(-1800, 1799),
    starts=st.tuples(*[st.sampled_from([-180, 0, 20])] * 2),
    dtypes=st.tuples(*[st.sampled_from(["f4", "f8"])] * 2),
    order=st.permutations(["time", "lat", "lon"]),
    rows=st.permutations(range(4)),
    calendar=st.sampled_from([None, "noleap", "360_day"]),
    seam=st.booleans(),
)
def test_forms_of_a_grid_combined(west, starts, dtypes, order, rows, calendar, seam):
    def placed(tenths, start, dtype="f8"):
        return (((west + np.array(tenths) - 10 * start) % 3600 + 10 * start) / 10).astype(dtype)

    columns, wanted = range(0, 250, 50), [25, 50, 133]
    clean = grid(lon=placed(columns, -180))
    data = clean.assign_coords(lon=placed(columns, starts[0]), lat=clean.lat.astype(dtypes[0]))
    if seam:
        data = xr.concat([data, data.isel(lon=[0]).assign_coords(lon=data.lon.values[:1] + 360)], "lon")
    data = data.assign_coords(lon=data.lon.astype(dtypes[0])).isel(lat=list(rows)).transpose(*order)
    data = data if calendar is None else data.convert_calendar(calendar, align_on="date")
    to = {"lat": np.array([-10.1, 3.3], dtypes[1]), "lon": placed(wanted, starts[1], dtypes[1])}
    assert_same_results(data, to, clean, {"lat": [-10.1, 3.3], "lon": placed(wanted, -180)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["curvilinear", "varying in time", "stacked whole", "gathered", "data frame"]
)
def test_layouts_of_a_grid(form):
    to = {"lat": [-10.1, 3.3], "lon": [0.1, 2.2]}
    assert_same_results(test_grids.FORMS[form](grid()), to, grid(), to)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    order=st.permutations(range(7)),
    gaps=st.lists(st.tuples(st.integers(3, 6), st.integers(1, 5)), max_size=8),
    layout=st.sampled_from([*test_stations.LAYOUTS.values(), xr.Dataset.to_dataframe]),
)
def test_layouts_of_stations(order, gaps, layout):
    clean = stations(count=7).drop_vars("altitude")
    for cell in gaps:
        clean.v[cell] = np.nan
    to = {"lat": [48.0, 52.0], "lon": [0.0, 5.0]}
    assert_same_results(layout(clean.isel(station=list(order))), to, clean, to)


def test_two_stations_at_one_place_krige_as_their_mean():
    clean = stations().drop_vars("altitude")
    data = clean.isel(station=[0, 1, 2, 3, 4, 4]).copy(deep=True)
    data.v[4:] += xr.DataArray([1.0, -1.0], dims="station")
    to = {"lat": clean.lat.values[4:], "lon": clean.lon.values[4:]}
    with pytest.warns(xv.XVariographyWarning, match="6 values"):
        assert_same_results(data, to, clean, to)
        filled = xv.interpolate_na(data, model=MODEL)
    xr.testing.assert_equal(filled.v.where(data.v.notnull()), data.v)


@given(st.lists(st.integers(-999_999, 999_999), min_size=1, max_size=2), st.integers(0, 8))
def test_float32_gives_back_its_decimals(digits, places):
    values = np.array(digits) / 10**places
    np.testing.assert_array_equal(widen(values.astype("f4")), values)


@given(st.integers(-2000, 2000), st.sampled_from([3, 12, 24, 120]), st.integers(20, 300))
def test_float32_gives_back_an_even_spacing(start, parts, count):
    values = (start + np.arange(count)) / parts
    np.testing.assert_array_equal(widen(values.astype("f4")), values)
