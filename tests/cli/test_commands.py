import inspect
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xvariography as xv
from tests.cli.support import MODEL, cube, error_of, run
from xvariography.cli import main
from xvariography.cli.inputs import block_sizes
from xvariography.plan.options import KrigingKeywords

FILL = "fill --var heat --model model.json"
SHAPE_NO_MODEL = {"model", "window", "block", "trend", "filter_nugget", "quantiles", "exceedance", "chunks"}
SHAPE_NO_MODEL |= {"radius", "search", "max_per_sector", "min_neighbors"}


def filled(variable="heat", **keywords):
    return xv.interpolate_na(cube(), variable, **{"model": MODEL} | keywords)


@pytest.mark.slow
def test_help_loads_no_numerical_code():
    code = (
        "import sys; from xvariography.cli import main\n"
        "try: main(['krige', '--help'])\n"
        "finally: assert not {'numba', 'distributed', 'scipy.spatial'} & set(sys.modules)"
    )
    assert "Examples:" in subprocess.check_output([sys.executable, "-c", code], text=True)
    assert run("--version").stdout == f"xvariography {xv.__version__}\n"


@pytest.mark.parametrize(
    ("command", "function", "absent"),
    [
        ("variogram", "variogram", set()),
        ("fit", "fit", SHAPE_NO_MODEL),
        ("krige", "krige", set()),
        ("fill", "interpolate_na", {"block", "trend"}),
        ("validate", "cross_validate", {"chunks", "trend"}),
    ],
)
def test_every_keyword_has_its_option(command, function, absent):
    keywords = set()
    for name in (function, "open_data"):
        for parameter in inspect.signature(getattr(xv, name)).parameters.values():
            if parameter.kind is parameter.VAR_KEYWORD:
                keywords |= set(KrigingKeywords.__annotations__)
            elif parameter.kind is parameter.KEYWORD_ONLY and (name, parameter.name) != (
                "open_data",
                "chunks",
            ):
                keywords.add(parameter.name)
    assert keywords - {parameter.name for parameter in main.commands[command].params} == absent


@pytest.mark.slow
def test_variogram_fit_and_krige_give_what_python_gives():
    run("variogram in.nc --var heat --lags space=0:6:1.5 --lags time=3 -o vg.nc")
    variogram = xv.variogram(cube(), "heat", lags={"space": [0, 1.5, 3, 4.5, 6], "time": 3})
    xr.testing.assert_allclose(xr.load_dataarray("vg.nc"), variogram)

    printed = run(
        "fit vg.nc --kernels exponential --order space,time --fixed time.range=4 -o fit.json"
    ).stdout
    model = xv.load_model("fit.json")
    expected = xv.fit(variogram, kernels="exponential", order=["space", "time"], fixed={"time.range": 4})
    assert model.parameters == pytest.approx(expected.parameters, rel=1e-4, abs=1e-6)
    assert str(model) in printed

    grid = xr.Dataset(coords={"x": [0.5, 2.5, 4.5], "y": [1.0, 3.0]})
    grid.to_netcdf("grid.nc")
    field = xv.krige(cube(), "heat", to=grid, model=model, neighbors=12, radius={"time": "2d"})
    for target in ("grid.nc", "x=0.5:4.5:2 --to y=1,3"):
        run(
            f"krige in.nc --var heat --model fit.json --neighbors 12 --radius time=2d -o out.nc --to {target}"
        )
        xr.testing.assert_allclose(xr.load_dataset("out.nc"), field)
    assert xv.load_model("out.nc") == model


@pytest.mark.slow
def test_fill_needs_no_option():
    image = cube().heat.isel(time=0, drop=True)
    image.to_netcdf("image.nc")
    run("fill image.nc -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), xv.interpolate_na(image))


@pytest.mark.slow
def test_directions_and_groups(folder):
    run("variogram in.nc --var heat --direction 0,90 --direction-tolerance 10 --bandwidth 2 -o vg.nc")
    directions = [xv.Direction(azimuth, 10, 2) for azimuth in (0, 90)]
    xr.testing.assert_allclose(xr.load_dataarray("vg.nc"), xv.variogram(cube(), "heat", direction=directions))
    cube(steps=2).to_netcdf("two.nc")
    fit = "fit two.nc --var heat --by time.day --axes space=x,y --kernels exponential -o"
    assert "{group}" in error_of(f"{fit} day.json")
    run(f"{fit} day_{{group}}.json")
    assert sorted(file.name for file in folder.glob("day*")) == ["day_1.json", "day_2.json"]


@pytest.mark.slow
def test_several_variables_keep_their_own_models():
    models = {"heat": MODEL, "salt": xv.Metric(xv.Exponential(9, 4), scales={"space": 1, "time": 2})}
    for name, model in models.items():
        model.save(f"{name}.json")
    run("fill in.nc --var heat --var salt --model {var}.json -o both.nc")
    run("fill in.nc --var heat --var salt --model both.nc -o again_{var}.zarr")
    both = xr.load_dataset("both.nc")
    assert "xvariography_model" not in both.attrs
    for name, model in models.items():
        expected = filled(name, model=model)
        xr.testing.assert_allclose(both[list(expected)], expected)
        xr.testing.assert_allclose(xr.load_dataset(f"again_{name}.zarr"), expected)
        assert json.loads(both[name].attrs["xvariography_model"]) == json.loads(expected.xvariography_model)
    assert "{var}" in error_of("variogram in.nc --var heat --var salt -o vg.nc")


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("source", ["'part_*.nc'", "part_1.nc part_0.nc", "in.zarr", "turned.nc"])
def test_any_form_of_input_gives_the_same_field(source, large, monkeypatch):
    if large:
        monkeypatch.setattr("xvariography.cli.inputs._MOST_IN_MEMORY", 0)
        monkeypatch.setattr("xvariography.cli.inputs._BLOCK_CELLS", 300)
        monkeypatch.setattr("xvariography.engine.graph.regions._MOST_UNTRIMMED", 0)
    for number in range(2):
        cube().isel(time=slice(4 * number, 4 * number + 4)).to_netcdf(f"part_{number}.nc")
    xv.write(cube(), "in.zarr")
    cube().transpose("y", "x", "time").to_netcdf("turned.nc")
    run(f"{FILL} {source} --chunks time=5 --chunks x=7 -o out.nc")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), filled())


def test_blocks_are_compact_and_never_cut_a_compressed_chunk():
    variable = xr.Variable(("time", "depth", "y", "x"), np.broadcast_to(0, (200, 20, 360, 360)))
    assert block_sizes(variable) == {"time": 7, "depth": 10, "y": 45, "x": 90}
    variable.encoding = {"zlib": True, "preferred_chunks": {"time": 1, "depth": 1, "y": 360, "x": 360}}
    assert block_sizes(variable) == {"time": 2, "depth": 2, "y": 360, "x": 360}


def test_a_spreadsheet_in_and_a_table_out(folder):
    rows = [
        "x;y;date;heat",
        "0;0;01.02.2020;1,5",
        "2;0;01.02.2020;2,5",
        "0;2;02.02.2020;-9",
        "2;2;02.02.2020;3",
    ]
    (folder / "in.csv").write_text("\n".join(rows))
    (folder / "to.csv").write_text("name;x;y;date\n=cmd();2;0;01.02.2020\nwell;0;0;01.02.2020\n")
    krige = "krige in.csv --var heat --to to.csv --model model.json --missing -9 -o out.csv"
    assert "--date-order" in error_of(krige)
    run(f"{krige} --date-order dmy")
    table = pd.read_csv("out.csv")
    assert table["heat"].tolist() == pytest.approx([2.5, 1.5])
    assert table["name"].tolist() == ["'=cmd()", "well"]


@pytest.mark.slow
def test_validate_prints_the_scores_and_writes_the_residuals():
    validate = "validate in.nc --var heat --model model.json"
    printed = run(f"{validate} --leave-out x=4 --leave-out y=4 --folds 3 --seed 2 -o cv.nc").stdout
    expected = xv.cross_validate(cube(), "heat", model=MODEL, leave_out={"x": 4, "y": 4}, folds=3, seed=2)
    xr.testing.assert_allclose(xr.load_dataset("cv.nc"), expected)
    assert f"rmse {float(expected.rmse):.4g}" in " ".join(printed.split())
    (cube() + 1).to_netcdf("warm.nc")
    assert run(f"{validate} --against warm.nc -o cv.csv --quiet").output == ""
    assert pd.read_csv("cv.csv")["residual"].mean() == pytest.approx(-1)


def test_a_warning_is_one_line():
    cube().fillna(-999).to_netcdf("marked.nc")
    (line,) = run("variogram marked.nc --var heat -o vg.nc").stderr.splitlines()
    assert line.startswith("Warning: 'heat' holds -999")


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(monkeypatch):
    monkeypatch.setattr("xvariography.runtime.progress._LINE_SECONDS", -1)
    assert "out.nc: 4 of 4 pieces" in run(f"{FILL} in.nc --chunks time=2 -o out.nc").stderr
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "100%" in run(f"{FILL} in.nc --chunks time=2 -o out.nc").stderr
