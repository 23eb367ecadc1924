import json
import os
import signal
import time

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.cli.support import MODEL, cube, error_of, run, start
from xvariography.io.write.staging import Staging

pytestmark = pytest.mark.slow

FILL = "fill --var heat --model model.json"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fill in.nc --var heat --var wind --model model.json", "no variable 'wind'"),
        ("fill in.nc", "--var"),
        (f"{FILL} absent.nc", "no file"),
        (f"{FILL} cut.nc", "truncated"),
        (f"{FILL} page.nc", "web page"),
        (f"{FILL} void.nc", "no valid value"),
        (f"{FILL} in.nc --neighbors many", "whole number"),
        (f"{FILL} in.nc --radius a=1,b=2", "Repeat the option"),
        (f"{FILL} in.nc --chunks level=2", "'level'"),
        (f"{FILL} in.nc --neighbours 5", "--neighbors"),
        ("fill in.nc --var heat --model cut.json", "damaged"),
        ("fill in.nc --var heat --model newer.json", "Upgrade"),
        ("fill in.nc --var heat --model absent.json", "absent.json"),
        ("krige in.nc --var heat", "--to"),
        ("fit in.nc --var heat", ".json"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(folder, line, message):
    (folder / "out.nc").write_text("an earlier result")
    (folder / "cut.nc").write_bytes((folder / "in.nc").read_bytes()[:9000])
    (folder / "page.nc").write_text("<html>Not found</html>")
    (cube() * np.nan).to_netcdf("void.nc")
    (folder / "cut.json").write_text(MODEL.to_json()[:50])
    (folder / "newer.json").write_text(json.dumps(json.loads(MODEL.to_json()) | {"version": 99}))
    before = contents(folder)
    assert message in error_of(f"{line} -o out.nc")
    assert contents(folder) == before


@pytest.mark.parametrize("large", [False, True])
def test_damage_inside_the_values_gets_one_line(folder, large, monkeypatch):
    if large:
        monkeypatch.setattr("xvariography.cli.inputs._MOST_IN_MEMORY", 0)
    xv.write(cube(side=40)[["heat"]], "in.nc", compress=True)
    content = bytearray((folder / "in.nc").read_bytes())
    content[50_000:50_100] = bytes(100)
    (folder / "in.nc").write_bytes(content)
    assert "damaged" in error_of(f"{FILL} in.nc -o out.nc")
    assert not list(folder.glob("out*"))


@pytest.mark.parametrize(
    "line",
    [
        f"{FILL} in.nc -o ./in.nc",
        f"{FILL} in.nc -o soft.nc",
        f"{FILL} soft.nc -o hard.nc",
        f"{FILL} 'i*.nc' -o in.nc",
        f"{FILL} in.zarr -o in.zarr",
        f"{FILL} in.zarr -o in.zarr/heat/out.nc",
        "krige in.zarr --var heat --to in.nc -o in.nc",
        "validate in.zarr --var heat --against in.nc -o in.nc",
        "variogram in.nc --var heat -o in.nc",
        "fit in.nc --var heat -o soft.json",
    ],
)
def test_an_input_is_never_overwritten(folder, line):
    xv.write(cube(), "in.zarr")
    os.symlink("in.nc", "soft.nc")
    os.symlink("in.nc", "soft.json")
    os.link("in.nc", "hard.nc")
    before = contents(folder)
    assert "would overwrite the input" in error_of(line)
    assert contents(folder) == before


def test_a_disk_that_takes_no_more_gets_one_line(folder):
    resource = pytest.importorskip("resource")
    (folder / "out.nc").write_text("an earlier result")
    run(f"{FILL} in.nc -o warm.nc")  # or the limit would hit the cache of compiled code
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    line = f"{FILL} in.nc --chunks time=1 -o out.nc"
    process = start(line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1])))
    (message,) = process.communicate()[1].splitlines()
    assert process.returncode == 1
    assert message.startswith("Error: Cannot write out.nc")
    assert (folder / "out.nc").read_text() == "an earlier result"
    assert "Resuming: 8 of 8" in run(line).stderr


@pytest.mark.parametrize(("stop", "output"), [(signal.SIGKILL, "out.nc"), (signal.SIGTERM, "out.zarr")])
def test_a_killed_run_resumes_in_another_process(folder, monkeypatch, stop, output):
    data = cube(steps=120, side=20)
    data.to_netcdf("in.nc")
    line = f"{FILL} in.nc --chunks time=2 --threads 1 -o {output}"
    stage = Staging(folder / output)
    with start(line) as process:
        while len(stage.finished()) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
        assert process.communicate()[1].count("Interrupted") == (stop == signal.SIGTERM)
    finished = stage.finished()
    assert 3 <= len(finished) < 60
    assert not stage.output.exists()

    assert "other inputs, settings" in error_of(f"{line} --neighbors 20")
    status = os.stat("in.nc")
    os.utime("in.nc", (0, 0))
    assert "--restart" in error_of(line)
    os.utime("in.nc", ns=(status.st_atime_ns, status.st_mtime_ns))

    redone, save = [], Staging.save
    monkeypatch.setattr(Staging, "save", lambda *arguments: (redone.append(arguments[1]), save(*arguments)))
    assert f"Resuming: {len(finished)} of 60" in run(line).stderr
    assert sorted([*finished, *redone]) == list(range(60))
    xr.testing.assert_allclose(xr.load_dataset(output), xv.interpolate_na(data, "heat", model=MODEL))
    assert not stage.folder.exists()
