"""Values that their own file calls bad are left out, once and with a count."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from xvariography.io.read.source import read_source
from xvariography.io.read.target import match_space

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
LEVELS = {"flag_values": [0, 1, 2], "flag_meanings": "good suspect bad_data"}
BITS = {"flag_masks": [1, 2, 4], "flag_meanings": "day sensor_failure not_rejected"}
SEADATANET = {"flag_values": [48, 49, 50, 52], "flag_meanings": "no_qc good_value probably_good bad_value"}


def flagged(flag_name, flags, attrs=None, name="v", **own):
    variables = {name: ("x", [1.0, 2.0, 3.0, 4.0], own), flag_name: ("x", flags, attrs)}
    return xr.Dataset(variables, {"x": [0.0, 1.0, 2.0, 3.0]})


def kept(data, name="v", **keywords):
    values = np.asarray(read_source(data, name, **keywords).values)
    return values[~np.isnan(values)].tolist()


LINKED = flagged("state", [0, 1, 2, 0], LEVELS, ancillary_variables="state")
ARGO = flagged(
    "V_QC", np.array([b"1", np.nan, b"4", b"2"], object), {"conventions": "Argo reference table 2"}
)
FORMS = {
    "values": LINKED,
    "coordinates": LINKED.set_coords("state").v,
    "bits": flagged("state", [0, 1, 3, 5], BITS, ancillary_variables="state"),
    "text attributes": flagged("v_qc", [0.0, 1, 2, np.nan], LEVELS | {"flag_values": "0b, 1b, 2b"}),
    "argo": ARGO,
    "argo by the file": flagged("v_qc", [1, 2, 3, 8]).assign_attrs(Conventions="Argo-3.1 CF-1.6"),
    "seadatanet": flagged("v_SEADATANET_QC", np.int8([49, 50, 52, 48]), SEADATANET),
    "ghrsst": flagged("quality_level", [5, 2, 1, 4]).assign_attrs(gds_version_id="2.0"),
    "position": flagged("POSITION_QC", [1, 1, 4, 1]).assign_attrs(Conventions="OceanSITES"),
    "words": pd.DataFrame({"x": range(4), "v": [1, 2, 3, 4], "Quality": ["Good", "", "Bad", "Good"]}),
}


@pytest.mark.parametrize("data", FORMS.values(), ids=FORMS)
def test_bad_values_are_left_out_with_a_count(data):
    with pytest.warns(xv.XVariographyWarning, match="^1 values of 'v' are left out") as caught:
        assert kept(data) == [1, 2, 4]
    assert len(caught) == 1
    assert kept(data, quality=False) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("form", "quality", "expected"),
    [
        ("values", 0, [1, 4]),
        ("values", ["Suspect", "2"], [2, 3]),
        ("bits", "day", [1, 2]),
        ("argo", [1, 2], [1, 4]),
        ("seadatanet", [1, 2], [1, 2]),
        ("seadatanet", 49, [1]),
        ("ghrsst", range(4, 6), [1, 4]),
        ("ghrsst", "best_quality", [1]),
    ],
)
def test_the_flags_to_keep_are_given_by_value_or_meaning(form, quality, expected):
    assert kept(FORMS[form], quality=quality) == expected


def test_a_flag_that_does_not_exist_is_refused():
    with pytest.raises(xv.XVariographyError, match=r"no flag 'best'.*good \(0\)"):
        kept(LINKED, quality="best")
    with pytest.raises(xv.XVariographyError, match="its flags are in: none"):
        kept(LINKED.drop_vars("state"), quality=1)


def test_flags_that_cannot_be_applied_are_pointed_out():
    with pytest.warns(xv.XVariographyWarning, match="Nothing says"):
        assert kept(flagged("v_qc", [1, 1, 4, 1])) == [1, 2, 3, 4]
    with pytest.warns(xv.XVariographyWarning, match="Pass the whole Dataset"):
        kept(flagged("qc", [0, 1, 2, 0], LEVELS, ancillary_variables="qc").v)


def test_lazy_values_and_flags_are_not_read_at_the_call():
    with dask.config.set(scheduler=lambda *args, **keywords: pytest.fail("computed")):
        source = read_source(ARGO.assign(v=ARGO.v.chunk(2), V_QC=ARGO.V_QC.chunk(3)), "v")
    with pytest.warns(xv.XVariographyWarning, match="Some values"):
        np.testing.assert_array_equal(source.values.compute(scheduler="synchronous"), [1, 2, np.nan, 4])


@pytest.mark.parametrize(("quality", "count", "said"), [(None, 3, 1), (False, 4, 0), ([2], 1, 0)])
def test_a_source_that_is_read_again_keeps_its_choice(quality, count, said):
    data = LINKED.assign_coords(y=LINKED.x**2, lat=LINKED.x + 40, lon=LINKED.x)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        source = match_space(read_source(data, "v", quiet=True, quality=quality), {"x": [1.0], "y": [1.0]})
    assert source.layout.axes[0].coordinates == ("x", "y")
    assert (np.isfinite(source.values).sum(), len(caught)) == (count, said)


def test_flags_apply_before_rows_become_stations_and_to_each_variable():
    table = pd.DataFrame({"x": [0, 0, 0, 1, 1], "time": [0, 1, 1, 0, 1], "v": [1, 2, 9, 3, 4], "w": 5.0})
    table = table.assign(v_qc=["good", "good", "bad", "good", "good"], w_qc=["bad", *["good"] * 4])
    with pytest.warns(xv.XVariographyWarning, match="1 values of 'v' are left out"):
        source = read_source(table, "v")
    assert source.values.tolist() == [[1, 2], [3, 4]]
    with pytest.warns(xv.XVariographyWarning, match="1 values of 'w' are left out"):
        assert len(kept(source.dataset, "w")) == 3


def test_the_flags_of_our_results_leave_nothing_out():
    attrs = LEVELS | {"long_name": "status of the estimate of v"}
    assert kept(flagged("v_flag", [0, 1, 2, 0], attrs, ancillary_variables="v_flag")) == [1, 2, 3, 4]


def test_public_functions_pass_quality_on():
    assert xv.variogram_cloud(LINKED, quality="good", max_lag=5).values.tolist() == [4.5]
    assert xv.normal_scores(LINKED, quality="good").count() == 2
