"""What `secondary` accepts, and what it says of all else."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from tests.kriging import dense
from tests.kriging.secondary import cases

DAYS = pd.date_range("2020-03-01", periods=5)
EDGE = np.linspace(-10, 110, 30)
TO = {"x": [20.0, 70.0], "y": [50.0]}
MODEL = xv.Coregionalized(["v", "w"], cases.PARTS, nugget=cases.NUGGET, units={"v": "K", "w": "mm"})


def labelled(array, units):
    coords = {name: array[name].assign_attrs(units="km") for name in "xy"}
    return (
        array.assign_coords(coords).assign_coords(time=DAYS[: array.sizes["time"]]).assign_attrs(units=units)
    )


PRIMARY, GRID = map(labelled, cases.layouts("own grid"), ("K", "mm"))


def krige(secondary, primary=PRIMARY, **keywords):
    return xv.krige(primary, secondary=secondary, **{"to": TO, "model": MODEL, "neighbors": "all"} | keywords)


def in_metres(array):
    return array.assign_coords({name: (1000 * array[name]).assign_attrs(units="m") for name in "xy"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        lambda grid: [grid],
        lambda grid: grid.to_dataset(),
        lambda grid: in_metres(grid).rename(x="easting", y="northing", time="date"),
        lambda grid: grid.to_dataframe().reset_index(),
        lambda grid: xr.concat([grid - 1, grid + 1], "x").stack(cell=("y", "x")).reset_index("cell"),
    ],
    ids=["list", "dataset", "other names and units", "table", "repeats"],
)
@pytest.mark.filterwarnings("ignore:.*merged|.*mean|.*averaged")
def test_every_form_of_the_same_values_gives_the_same_field(form):
    dense.assert_same(krige(form(GRID)), krige(GRID), atol=1e-9)


def test_a_secondary_may_have_the_name_of_the_primary():
    model = xv.Coregionalized(["v", "v_secondary"], cases.PARTS, nugget=cases.NUGGET)
    dense.assert_same(krige(GRID.rename("v"), model=model), krige(GRID))


@pytest.mark.parametrize(
    ("secondary", "message"),
    [
        (GRID.assign_coords(time=GRID.time + np.timedelta64(12, "h")), "times .*03-01 12:00.* do not match"),
        (GRID.assign_coords(time=GRID.time + np.timedelta64(30, "D")), "not overlap 'v' along 'time'.*03-31"),
        (GRID.assign_coords(time=np.arange(4.0)), "holds dates, but the secondary's 'time' holds plain"),
        (GRID.assign_coords(x=GRID.x.copy(data=GRID.x + 500)), "not overlap 'v' along 'space'.*x 501 to 599"),
        (GRID.assign_coords({c: GRID[c].assign_attrs(units="pixel") for c in "xy"}), "not fit 'v'.*'pixel'"),
        (GRID.assign_attrs(units="inch"), "fitted to 'w' in 'mm', but it is now in 'inch'"),
        (GRID.isel(time=0, drop=True), "'w' has no time, but 'v' varies along it.*drift="),
        (GRID.expand_dims(level=[1, 2]), "dimension 'level'.*Select one entry"),
        (GRID.rename("rain"), "no variable 'rain', only v, w"),
        (GRID * np.nan, "'w' has no valid value"),
        ([GRID, GRID], "two variables named 'w'"),
        ("v", "'v' is the variable to krige"),
        (PRIMARY.to_dataset(), "'v' is the variable to krige"),
        ("rain", "no variable 'rain'"),
        (GRID.values, "got a ndarray"),
        (None, "the data lack w.*model.select"),
    ],
)
def test_a_secondary_that_does_not_fit_is_explained(secondary, message):
    with pytest.raises(xv.XVariographyError, match=message):
        krige(secondary)


def test_keywords_that_cannot_cokrige_say_so():
    with pytest.raises(xv.XVariographyError, match="describes one variable"):
        krige(GRID, model=dense.SPACE_TIME)
    with pytest.raises(xv.XVariographyError, match="simulate uses one variable"):
        xv.simulate(PRIMARY, to=TO, model=MODEL, secondary=GRID, conditional=False)


@pytest.mark.parametrize("function", [xv.simulate, xv.cross_validate, xv.flag_outliers])
def test_a_list_of_variables_points_to_secondary(function):
    with pytest.raises(xv.XVariographyError, match=r"pass 'v' as the variable and secondary=\['w'\]"):
        function(xr.merge(cases.layouts("own gaps"), compat="equals"), ["v", "w"])


@pytest.mark.slow
def test_a_height_that_the_secondary_lacks_is_left_out_with_a_warning():
    primary = PRIMARY.assign_coords(altitude=("station", np.arange(9.0) * 50, {"units": "m"}))
    with pytest.warns(xv.XVariographyWarning, match="'w' has no altitude"):
        model = xv.fit(primary, method="predictive", secondary=GRID)
    assert model.axis_names == ("space", "time")
    with pytest.raises(xv.XVariographyError, match="'w' has no altitude"):
        xv.interpolate_na(primary, secondary=GRID, axes=cases.AXES | {"height": "altitude"})
