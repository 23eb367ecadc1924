import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xvariography as xv
from tests.kriging.fields import gaussian
from xvariography.cli.program import main

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
MODEL = xv.Sum({"space": xv.Exponential(1, 30)})


@pytest.mark.slow
def test_faults_are_found_even_side_by_side_and_their_neighbours_are_not():
    clean = gaussian(400)
    pair = np.argsort(np.hypot(clean.x - 50, clean.y - 50).values)[:2]
    data = clean.copy()
    data[pair] += [80, 60]
    data[3] -= 4
    data[5] = np.nan
    found = data.stvario.flag_outliers()
    assert set(np.flatnonzero(found.outlier)) == {*pair, 3} and found.outlier.dtype == bool
    assert found.score[3] < 0 < found.score[pair[0]] and np.isnan(found.score[5])
    assert abs(found.expected - clean).max() < 2 and 0.85 < found.score[~found.outlier].std() < 1.15


def test_the_score_of_a_given_model_is_the_standardised_residual():
    data = gaussian(100)
    found, scores = xv.flag_outliers(data, model=MODEL), xv.cross_validate(data, model=MODEL)
    np.testing.assert_allclose(found.score, -scores.residual / scores.standard_error, atol=1e-9)
    assert not found.outlier.any() and xv.flag_outliers(data, model=MODEL, threshold=1.5).outlier.any()


def test_a_value_outside_the_limits_is_an_outlier():
    data = np.maximum(gaussian(100), 0)
    data[4] = -0.1
    found = xv.flag_outliers(data, model=MODEL, limits=(0, None))
    assert list(np.flatnonzero(found.outlier)) == [4] and found.score[4] == -np.inf


@pytest.mark.parametrize(
    "keywords", [{"threshold": 0}, {"threshold": "3"}, {"trend": True}, {"quantiles": 0.5}]
)
def test_what_has_no_meaning_is_refused(keywords):
    with pytest.raises(xv.XVariographyError, match=next(iter(keywords))):
        xv.flag_outliers(gaussian(20), model=MODEL, **keywords)


@pytest.mark.slow
def test_the_commands_list_outliers_and_write_quantiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = gaussian(40, 3)
    data[6, 1] = 25
    data.to_netcdf("data.nc")
    MODEL.save("model.json")

    def run(line):
        result = CliRunner().invoke(main, f"{line} data.nc --model model.json".split())
        assert result.exit_code == 0, result.output
        return result.output

    listing = run("screen -o scores.csv")
    assert "1 of 120 values" in listing and "2020-01-02" in listing
    table = pd.read_csv("scores.csv")
    assert list(table.observed[table.outlier.astype(bool)]) == [25]
    run("screen -o scores.nc")
    assert xr.load_dataset("scores.nc").outlier.sum() == 1
    keywords = {"quantiles": [0.1, 0.9], "exceedance": 1, "limits": (-5, None), "transform": False}
    flags = "--quantiles 0.1,0.9 --exceedance 1 --limits=-5,none --transform false"
    expected = xv.krige(data, to={"x": [10.0, 20], "y": [30.0, 40]}, model=MODEL, **keywords)
    run(f"krige --to x=10,20 --to y=30,40 {flags} -o field.nc")
    written = xr.load_dataset("field.nc")
    for name in ("v_quantile", "v_exceedance"):
        np.testing.assert_allclose(written[name].transpose(*expected[name].dims), expected[name])
    run(f"krige --to x=10,20 --to y=30,40 {flags} -o field.csv")
    assert len(pd.read_csv("field.csv")) in (12, 24)
    run(f"validate {flags} -o residuals.nc")
