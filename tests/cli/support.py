"""A small problem, and ways to run the program on it."""

import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import xarray as xr
from click.testing import CliRunner

import xvariography as xv
from xvariography.cli import main

MODEL = xv.ProductSum({"space": xv.Exponential(1, 6), "time": xv.Exponential(1, 3)}, k=0.6, nugget=0.05)


def cube(steps=8, side=12, gaps=0.1):
    """Two smooth, noisy variables with scattered gaps."""
    generator = np.random.default_rng(0)
    t, y, x = np.ogrid[:steps, :side, :side]
    values = np.sin(x / 3 + t / 4) + np.cos(y / 4 - t / 5) + generator.normal(0, 0.1, (2, steps, side, side))
    values[generator.random(values.shape) < gaps] = np.nan
    coords = {"time": pd.date_range("2020-01-01", periods=steps), "y": 1.0 * y.ravel(), "x": 1.0 * x.ravel()}
    return xr.Dataset({"heat": (tuple(coords), values[0]), "salt": (tuple(coords), 3 * values[1])}, coords)


def run(line):
    """Run a command that should succeed, in this process."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def error_of(line):
    """The one line that a failing command prints."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code != 0
    (message,) = result.stderr.splitlines()
    assert message.startswith("Error: ")
    assert "TRACEBACK" not in message
    return message


def start(line, **keywords):
    """Start a command as a process of its own."""
    command = [sys.executable, "-m", "xvariography", *shlex.split(line)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **keywords)
