"""Cross-validation with secondary values visible or hidden, against a dense solve without them."""

import json

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.kriging import dense
from tests.kriging.secondary import cases
from tests.kriging.secondary.cases import AXES, MODEL

PRIMARY, SECONDARY = cases.layouts("own gaps")


@pytest.mark.slow
@pytest.mark.parametrize("hide", [False, True])
@pytest.mark.parametrize(
    ("leave_out", "neighbors"), [("point", "all"), ("point", 64), ("station", 64), ("time", "all")]
)
def test_held_out_values_equal_a_dense_solve(leave_out, neighbors, hide):
    shuffled = SECONDARY.isel(station=[4, 2, 0, 8, 1, 7, 3, 5]).rename(station="buoy").T
    keywords = {"leave_out": leave_out, "neighbors": neighbors, "hide_secondary": hide}
    result = xv.cross_validate(PRIMARY, secondary=shuffled, model=MODEL, **keywords)
    for station, time in np.argwhere(PRIMARY.notnull().values)[::5]:
        cell = PRIMARY.isel(station=[station], time=[time])

        def without(array, cell=cell):
            place, moment = array.x == cell.x.item(), array.time == cell.time.item()
            return array.where(~{"point": place & moment, "station": place, "time": moment}[leave_out])

        visible = without(shuffled) if hide else shuffled
        estimate, variance = cases.cokrige(without(PRIMARY), visible, dense.cells(cell, AXES))
        found = result.isel(station=station, time=time)
        np.testing.assert_allclose([found.estimate, found.standard_error**2], np.r_[estimate, variance])
    assert json.loads(result.attrs["xvariography_settings"])["hide_secondary"] is hide
    assert f"with w {'hidden' if hide else 'visible'} at the held-out places" in result.title


def test_a_hidden_value_is_no_companion_of_a_neighbour_either():
    primary = dense.stations(9, 5, missing=0)
    secondary = primary.isel(station=[0, 1]).rename("w")  # so each is the nearest to several stations
    changed = secondary.copy(deep=True)
    changed[0, 2] += 100
    keywords = {"model": MODEL, "neighbors": 12, "hide_secondary": True}
    before, after = (
        xv.cross_validate(primary, secondary=w, **keywords).estimate for w in (secondary, changed)
    )
    assert abs(after - before)[0, 2] < 1e-9 < abs(after - before)[0, 1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"secondary": cases.layouts("own grid")[1]}, "none to hide"),
        ({"secondary": []}, "no secondary variable to hide"),
        ({"against": PRIMARY}, "nothing is hidden"),
        ({"hide_secondary": "no"}, "True or False"),
    ],
)
def test_hiding_that_would_hide_nothing_is_refused(keywords, message):
    data = xr.merge([PRIMARY, SECONDARY], compat="equals")
    with pytest.raises(xv.XVariographyError, match=message):
        xv.cross_validate(data, "v", model=MODEL, **{"hide_secondary": True} | keywords)
