"""Results explain themselves, in memory and in files."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.cli.support import MODEL, cube, error_of, run

HERE = Path(__file__).parent
DATA = cube(steps=4, side=6)
TO = {"y": [1.5, 2.5], "x": [1.5, 2.5]}


def rows(result):
    return xv.explain(result).stages.set_index("stage")


def test_it_names_the_axes_and_what_is_on_none():
    data = DATA.heat.rename(y="north", x="east").expand_dims(member=2)
    axes = {"space": ("east", "north"), "time": "time"}
    text = data.stvario.interpolate_na(model=MODEL, axes=axes, drift=1).stvario.explain()
    assert "east" in text and "time; lags in days" in text and "member, kriged entry by entry" in text
    assert "linear in east, north" in text.stages.set_index("stage").why["mean"]


@pytest.mark.parametrize("call", [xv.interpolate_na, xv.cross_validate, xv.simulate, xv.flag_outliers])
def test_every_call_gives_its_account(call):
    stages = rows(call(DATA, "heat", model=MODEL, error=0.1))
    assert stages.applied["error"] and not stages.applied["scale"]
    assert stages.why["scale"] == "only the automatic model learns this"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.nc", "out.zarr", "out.tif"])
def test_a_file_keeps_it(tmp_path, name):
    result = xv.krige(DATA, "heat", to=TO, model=MODEL, radius=4)
    xv.write(result, tmp_path / name)
    assert xv.explain(tmp_path / name) == xv.explain(result)
    assert run(f"explain {tmp_path / name}").stdout.strip() == xv.explain(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["both.nc", "both.zarr", "both.tif"])
def test_several_variables_each_have_their_own(tmp_path, name):
    both = xv.krige(DATA, ["heat", "salt"], to=TO, model=MODEL, error={"heat": 0.1, "salt": None})
    xv.write(both, tmp_path / name)
    stages = xv.explain(tmp_path / name).stages
    assert stages.query("stage == 'error'").variable.tolist() == ["heat"]
    assert set(stages.variable) == {"heat", "salt"}
    assert "no account of 'wind'" in error_of(f"explain {tmp_path / name} --var wind")


def test_a_stored_file_has_the_measured_gains():
    stages = rows(HERE / "kriged_v3.nc")
    assert stages.applied["scale"] and "CRPS -5.0%" in stages.gain["scale"]


@pytest.mark.parametrize("name", ["kriged_v1.nc", "kriged_v2.nc"])
def test_an_earlier_file_says_what_it_knows(name):
    stages = rows(HERE / name)
    assert "does not say which of its parts" in stages.why["model"] and "neighbors" in stages.index


def test_what_has_no_account_is_refused():
    damaged = xv.krige(DATA, "heat", to=TO, model=MODEL).assign_attrs(xvariography_plan="{}")
    for result, message in [(DATA, "records nothing"), (np.zeros(2), "not a ndarray"), (damaged, "damaged")]:
        with pytest.raises(xv.XVariographyError, match=message):
            xv.explain(result)


@pytest.mark.slow
def test_quality_flags_are_applied_and_named():
    flags = xr.zeros_like(DATA.heat, dtype=int).assign_attrs(
        flag_values=[0, 1, 2], flag_meanings="good fair bad"
    )
    flags[0, 2, 2], flags[1, 3, 3] = 2, 1
    data = xr.Dataset({"heat": DATA.heat.fillna(0) + 50 * flags, "heat_qc": flags})
    with pytest.warns(xv.XVariographyWarning, match="1 values of 'heat' are left out"):
        default = xv.interpolate_na(data, "heat", model=MODEL)
    good, every = (xv.interpolate_na(data, "heat", model=MODEL, quality=q) for q in ("good", False))
    assert [int((result.heat > 40).sum()) for result in (good, default, every)] == [0, 1, 2]
    assert "heat_qc" in rows(good).why["quality"] and not rows(every).applied["quality"]
    assert not [key for key in good.heat.attrs if "screened" in key]
    clean = data.heat.where(flags == 0)
    assert xv.fit(data, "heat", kernels="exponential", quality=[0]) == xv.fit(clean, kernels="exponential")
