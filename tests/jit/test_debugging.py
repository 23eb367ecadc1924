"""The compiled code can be run in ways that show its faults, and then gives the same results."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.jit import tour
from xvariography._jit import primitives
from xvariography.engine.core.search import tree

UNOPTIMISED = {"NUMBA_OPT": "0", "NUMBA_LLVM_REFPRUNE_PASS": "0"}  # Such code compiles sooner.
WITHOUT_INTERNALS = """
import numba.extending
del numba.extending.lower_getattr_generic
import xvariography as xv
print(float(xv.Sum({"t": xv.Exponential(1, 1)}).variogram(t=0.5)))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("switch", "parts"), [("NUMBA_BOUNDSCHECK", ["kriging"]), ("NUMBA_DISABLE_JIT", ["kriging", "others"])]
)
def test_a_switch_for_debugging_changes_no_result(switch, parts, tmp_path):
    environment = os.environ | {switch: "1"} | UNOPTIMISED
    command = [sys.executable, "-W", "error::RuntimeWarning", tour.__file__, tmp_path / "results.npz", *parts]
    subprocess.run(command, env=environment, check=True)
    expected = [array for part in parts for array in getattr(tour, part)()]
    with np.load(tmp_path / "results.npz") as results:
        for found, array in zip(results.values(), expected, strict=True):
            np.testing.assert_allclose(found, array, rtol=1e-6, atol=1e-9)


def test_an_inner_function_can_be_called_from_python():
    assert tree._coarse(1.0 + 2.0**-40) == 1.0
    distances = np.empty(tree.LEAF)
    tree._leaf_distances(np.arange(2.0 * tree.LEAF).reshape(2, -1), np.array([1.0, 16.0]), distances)
    np.testing.assert_array_equal(distances, (np.arange(16) - 1) ** 2 + np.arange(16) ** 2)


def test_plain_lanes_check_their_bounds():
    with pytest.raises(IndexError):
        primitives.load(np.zeros((2, 5)), 3)
    with pytest.raises(IndexError):
        primitives.store(np.zeros(10), -1, primitives.spread(1.0))


@pytest.mark.slow
def test_plain_code_takes_over_with_a_warning_if_numba_lacks_an_internal():
    command = [sys.executable, "-c", WITHOUT_INTERNALS]
    done = subprocess.run(command, env=os.environ | UNOPTIMISED, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(1 - np.exp(-0.5), rel=1e-14)
    assert "lacks something that the fastest code needs" in done.stderr
