"""The second process that shortens the first call."""

import os
import subprocess
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import xvariography as xv
from tests.kriging.test_tiles import cloudy_map
from xvariography.engine.core.solve import lockstep, moving
from xvariography.engine.core.tiles.solve import solve_tiles
from xvariography.fitting.likelihood.residuals import krige_sets, number_lags
from xvariography.geometry.observations import Layout
from xvariography.plan import rehearsal


@pytest.mark.slow
def test_it_compiles_the_very_functions_that_a_call_needs(monkeypatch):
    functions = (solve_tiles, krige_sets, number_lags, lockstep._solve_all, moving._cross)
    xv.interpolate_na(cloudy_map(70)[1])
    before = [list(function.signatures) for function in functions]
    for part in rehearsal.PARTS.values():
        part()
    assert all(before)
    assert [function.signatures for function in functions] == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cold", "cores", "automatic", "parts"),
    [
        (True, 2, True, [["tiles", "fit", "solver"]]),
        (True, 2, False, [["solver"]]),
        (False, 2, True, []),
        (True, 1, True, []),
    ],
)
def test_it_starts_once_and_only_if_it_can_help(monkeypatch, cold, cores, automatic, parts):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    for name, value in {"_started": False, "CPU_COUNT": cores, "is_awaited": lambda _: cold}.items():
        monkeypatch.setattr(rehearsal, name, value)
    for _ in range(2):
        rehearsal.rehearse_beside(
            Layout(
                ("y", "x"), (60, 60), (rehearsal._AXIS,), {"x": np.zeros((1, 60)), "y": np.zeros((60, 1))}
            ),
            automatic,
        )
    assert [process.args[4:] for process in started] == parts
    assert not any(process.wait() for process in started)


@pytest.mark.parametrize(
    ("program", "starts"),
    [
        *((name, True) for name in ("/bin/python", "/bin/python3.13t", "pythonw.exe", "/MacOS/Python")),
        *((name, False) for name in ("/python/bin/qgis", "qgis-bin.exe", "PythonService.exe", "", None)),
    ],
)
def test_only_python_is_started_and_with_the_paths_that_import_uses(monkeypatch, program, starts):
    monkeypatch.setattr(subprocess, "Popen", popen := Mock())
    host = Mock(executable=program, frozen=False, path=["", Path("a"), b"b", None, "c"])
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    for name, value in {"_started": False, "CPU_COUNT": 2, "is_awaited": lambda _: True, "sys": host}.items():
        monkeypatch.setattr(rehearsal, name, value)
    rehearsal.rehearse_beside(Layout((), (), (), {}), automatic=False)
    paths = [call.kwargs["env"]["PYTHONPATH"].split(os.pathsep)[1:] for call in popen.call_args_list]
    assert paths == [["c"]] * starts
