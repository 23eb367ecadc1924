"""Long calls in Python show how far they are."""

import io
import sys
import time

import pytest

import xvariography as xv
from tests.kriging import dense
from xvariography.runtime import progress as _progress

CALLS = {
    "Kriging: 16 of 16 pieces": lambda data: xv.krige(
        data, to={"x": range(50), "y": range(50)}, model=dense.SPACE_TIME
    ),
    "Fitting windows: 1 of": lambda data: xv.interpolate_na(data, model=dense.SPACE_TIME, window={"time": 3}),
    "Cross-validating: 3 of 3": lambda data: xv.cross_validate(
        data, model=dense.SPACE_TIME, leave_out="station", folds=3
    ),
    "Simulating: 1 of": lambda data: xv.simulate(data, to={"x": [1.0], "y": [2.0]}, model=dense.SPACE_TIME),
}


@pytest.mark.slow
@pytest.mark.parametrize("line", CALLS)
def test_a_long_call_reports_and_a_short_or_quiet_one_does_not(line, monkeypatch, capsys):
    data = dense.stations(30, 4)
    monkeypatch.setattr("xvariography.engine.graph.run.CPU_COUNT", 2)
    monkeypatch.setattr(_progress, "_LINE_SECONDS", -1)
    CALLS[line](data)
    assert line in capsys.readouterr().err
    monkeypatch.setenv("XVARIOGRAPHY_QUIET", "1")
    CALLS[line](data)
    monkeypatch.undo()
    CALLS[line](data)
    assert capsys.readouterr().err == ""


def test_a_terminal_gets_one_bar_once_the_wait_is_long(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with _progress.progress_bar("Short"):
        pass
    monkeypatch.setattr(_progress, "_PATIENCE", 0.0)
    shown, deadline = "", time.monotonic() + 30
    with _progress.progress_bar("Outer", total=2) as advance, _progress.progress_bar("Inner", at_once=True):
        advance()
        while "50%" not in (shown := shown + capsys.readouterr().err) and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "Outer" in shown and "50%" in shown
    assert "Short" not in shown and "Inner" not in shown


def test_a_notebook_gets_one_line_that_is_rewritten_and_then_cleared(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_PATIENCE", -1)
    with _progress.progress_bar("Work", total=2) as advance:
        advance()
        advance()
    assert [line[:12].strip() for line in stream.getvalue().split("\r")] == [
        "",
        "Work: 1 of 2",
        "Work: 2 of 2",
        "",
        "",
    ]
