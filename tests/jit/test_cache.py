"""The cache of compiled code, and the cost of importing."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

pytestmark = pytest.mark.slow

CALLEE = """
from xvariography._jit.decorators import compiled_inner
from constants import UNIT

@compiled_inner
def factor():
    return {} * UNIT
"""
CALLER = """
from callee import factor
from xvariography._jit.decorators import compiled

@compiled
def scaled(x):
    return x * factor()

print(scaled(1.5), sum(scaled.stats.cache_hits.values()))
"""


def run(folder, code, **environment):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")} | environment
    return subprocess.check_output(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, text=True
    ).split()


@pytest.fixture(autouse=True)
def project(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    (tmp_path / "constants.py").write_text("UNIT = 1")


def test_compiled_code_is_cached_until_any_file_that_it_draws_on_changes(tmp_path):
    assert run(tmp_path, "import caller") == ["3.0", "0"]
    assert run(tmp_path, "import caller") == ["3.0", "1"]
    (tmp_path / "callee.py").write_text(CALLEE.format(4))
    assert run(tmp_path, "import caller") == ["6.0", "0"]
    (tmp_path / "constants.py").write_text("UNIT = 2")
    assert run(tmp_path, "import caller") == ["12.0", "0"]


def test_code_runs_where_the_disk_is_full(tmp_path):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)); import caller"
    assert run(tmp_path, full) == ["3.0", "0"]
    assert run(tmp_path, "import caller") == ["3.0", "0"]


def test_code_runs_where_no_cache_can_be_written(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where the folders would go stops even root
    assert run(tmp_path, "import caller", HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["3.0", "0"]


def test_importing_the_package_loads_nothing_heavy(tmp_path):
    code = "import sys, xarray; seen = set(sys.modules); import xvariography; print(*set(sys.modules) - seen)"
    assert not {name.split(".")[0] for name in run(tmp_path, code)} & {"numba", "scipy", "dask", "matplotlib"}


def test_processes_that_start_together_compile_once_and_leave_a_sound_cache(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        results = sorted(pool.map(lambda _: run(tmp_path, "import caller"), range(4)))
    assert results == [["3.0", "0"], *[["3.0", "1"]] * 3]
    assert run(tmp_path, "import caller") == ["3.0", "1"]


NOTICED = """
import gc, numpy, xvariography._jit.notice as notice
notice._PATIENCE = -1
from xvariography.engine.core.search.picks import gather, new_picks
for kind in ("f4", "f8"):
    gather(numpy.zeros((1, 1), kind), new_picks(0, 1))
assert gc.isenabled()
"""


def test_compiling_is_announced_once_unless_silence_is_asked_for(tmp_path):
    def said(cache, quiet):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache), "XVARIOGRAPHY_QUIET": quiet}
        done = subprocess.run(
            [sys.executable, "-c", NOTICED], env=environment, capture_output=True, check=True
        )
        return done.stderr.count(b"is compiling")

    assert [said("first", ""), said("first", ""), said("second", "1")] == [1, 0, 0]
