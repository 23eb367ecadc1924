"""The option --plot."""

import pytest

from tests.cli.support import MODEL, cube, error_of, run


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube().to_netcdf("in.nc")
    MODEL.save("model.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("variogram -o vg.nc", "Variogram of heat"),
        ("fit --kernels exponential --lags time=3", "model"),
        ("validate --model model.json", "Cross-validation of heat"),
    ],
)
def test_commands_draw_their_results(tmp_path, command, words):
    assert "Wrote heat.svg" in run(f"{command} in.nc --var heat --plot {{var}}.svg").stdout
    assert f"<!-- {words}" in (tmp_path / "heat.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot in.nc", "would overwrite the input"),
        ("--plot figure.txt", ".png, .pdf or .svg"),
        ("--plot absent/figure.png", "no folder"),
        ("--plot figure.png --var salt", "its own figure"),
    ],
)
def test_a_bad_path_is_refused_before_the_work(tmp_path, options, message):
    assert message in error_of(f"variogram in.nc --var heat -o {{var}}.nc {options}")
    assert not (tmp_path / "heat.nc").exists()
