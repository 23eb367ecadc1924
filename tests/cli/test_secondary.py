import pytest
import xarray as xr

import xvariography as xv
from tests.cli.support import error_of, run
from tests.kriging import dense
from tests.kriging.secondary import cases
from tests.kriging.secondary.cases import MODEL

BOTH = xr.merge(cases.layouts("own gaps"), compat="equals")
GAUGES, GRID = cases.layouts("own grid")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BOTH.to_netcdf("both.nc")
    GAUGES.to_netcdf("gauges.nc")
    GRID.to_netcdf("grid.nc")
    xr.Dataset({"w": GRID, "quality": GRID**2}).to_netcdf("product.nc")
    MODEL.save("joint.json")


@pytest.mark.slow
@pytest.mark.parametrize("secondary", ["grid.nc", "product.nc:w"])
def test_a_secondary_comes_from_a_file_of_its_own(secondary):
    run(f"krige gauges.nc --secondary {secondary} --model joint.json --to x=10,50 --to y=20,30 -o field.nc")
    expected = xv.krige(GAUGES, to={"x": [10, 50], "y": [20, 30]}, secondary=GRID, model=MODEL)
    dense.assert_same(expected, xr.load_dataset("field.nc"))


def test_two_variables_fill_one_another():
    run("fill both.nc --var v --var w --secondary v,w --model joint.json -o filled.nc")
    for name in "vw":
        dense.assert_same(xv.interpolate_na(BOTH, name, model=MODEL), xr.load_dataset("filled.nc"))


@pytest.mark.parametrize(("flag", "hidden"), [("", False), ("--hide-secondary", True)])
def test_validation_says_what_is_hidden(flag, hidden):
    printed = run(f"validate both.nc --var v --secondary w --model joint.json {flag}").stdout
    expected = xv.cross_validate(BOTH, "v", model=MODEL, hide_secondary=hidden)
    assert expected.title in printed and f"{expected.rmse.item():.4g}" in printed


@pytest.mark.slow
def test_cross_variograms_are_written_drawn_and_fitted(tmp_path):
    run("variogram both.nc --var v --var w --cross -o {var}.nc --plot cross.png")
    run("variogram both.nc --var v --var w --cross -o table.csv")
    run("fit v_w.nc --kernels exponential -o fitted.json --plot fitted.png")
    assert xv.load_model("fitted.json") == xv.fit(BOTH, ["v", "w"], kernels="exponential")
    assert (tmp_path / "table.csv").read_text().startswith("first,second,")


@pytest.mark.slow
def test_the_automatic_model_is_fitted_with_a_secondary():
    assert "secondary" in run("fit both.nc --var v --secondary w --method predictive").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fill gauges.nc --secondary grid.nc --model joint.json -o grid.nc", "would overwrite the input"),
        ("fill gauges.nc --secondary nowhere.nc -o out.nc", "nowhere.nc"),
        ("fill gauges.nc --secondary product.nc:rain -o out.nc", "no variable 'rain'"),
        ("fill both.nc --var v --secondary pm2.5 -o out.nc", "no variable 'pm2.5'"),
        ("fit both.nc --var v --secondary w", "--method predictive"),
        ("variogram both.nc --var v --cross -o out.nc", "two or more"),
    ],
)
def test_mistakes_are_explained(line, message):
    assert message in error_of(line)
