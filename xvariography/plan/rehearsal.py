"""Shorten the first call: while it compiles the search, a second process compiles what it will need next.

That process runs this module. It calls those functions on a few made-up values, which leaves them in the
cache on disk. If it fails or is slow, the first call simply compiles them itself.
"""

import atexit
import multiprocessing
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from dask.system import CPU_COUNT

from xvariography._jit.decorators import is_awaited
from xvariography.automatic.layers import LayeredTemplate, slot_name
from xvariography.automatic.start import first_guess
from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import Method, Neighborhood, Sharing
from xvariography.engine.core.nearby import Nearby, index_sites, order_nearby
from xvariography.engine.core.search.passes import search_each
from xvariography.engine.core.search.picks import new_picks
from xvariography.engine.core.setup import Setup, set_up
from xvariography.engine.core.solve.moving import MovingSolver
from xvariography.engine.core.solve.support import point_support
from xvariography.engine.core.targets import Targets
from xvariography.engine.core.tiles.blend import tile_sums
from xvariography.engine.core.tiles.solve import solve_tiles
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.fitting.likelihood.residuals import krige_sets
from xvariography.fitting.likelihood.sets import gathered_sets
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout

_AXIS = Axis("space", ("x", "y"))
_FEWEST_CELLS = 2_500  # of a source that may get tiles
_PYTHON = re.compile(r"python[\d.]*(w|t|_?d)?(\.exe)?", re.IGNORECASE)
_started = False


def rehearse_beside(layout: Layout, automatic: bool) -> None:
    """Start the second process, if this is the first call on this computer and there is a core for it."""
    global _started
    if _started or CPU_COUNT < 2 or multiprocessing.parent_process() or getattr(sys, "frozen", False):
        return
    if not _PYTHON.fullmatch(Path(sys.executable or "").name):  # a program that embeds Python, such as QGIS
        return
    tiled = automatic and len(layout.dims) > 1 and layout.cells_per_member >= _FEWEST_CELLS
    parts = ["tiles"] * (tiled and is_awaited(solve_tiles)) + ["fit"] * (automatic and is_awaited(krige_sets))
    if not (parts := parts + ["solver"] * is_awaited(search_each)):
        return
    searched = [path for path in sys.path if isinstance(path, str) and path]  # Import ignores all but text.
    _started, paths = True, os.pathsep.join([str(Path(__file__).parents[2]), *searched])
    with suppress(OSError, ValueError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *parts],
            env=os.environ | {"PYTHONPATH": paths},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(process.wait)
        atexit.register(process.terminate)  # This runs first.


def _grid() -> tuple[Setup, Nearby, Wanted]:
    """A small map with one gap."""
    steps, constant = np.arange(8.0), (np.ones((1, 1)),)
    layout = Layout(("y", "x"), (8, 8), (_AXIS,), {"x": steps[None], "y": steps[:, None]})
    values = np.where(np.arange(64).reshape(8, 8) == 27, np.nan, np.add.outer(steps, steps))
    setup = set_up(
        layout, first_guess(layout)._lower(layout.axes), Method(Neighborhood(4), sharing=Sharing())
    )
    nearby = order_nearby(setup, Known(layout, values, drift=constant), index_sites(setup, layout))
    return setup, nearby, Wanted(layout, np.isnan(values), constant)


def _tiles() -> None:
    setup, nearby, wanted = _grid()
    tile_sums(setup, nearby, Targets(setup, wanted), None)


def _solver() -> None:
    (setup, nearby, _), picks = _grid(), new_picks(2, 4)
    picks.sites[:], picks.counts[:] = np.arange(4), 4
    MovingSolver(setup, nearby).solve(
        0, picks, point_support(setup, nearby.sites.points[-2:], np.ones((2, 1)))
    )


def _fit() -> None:
    x, y, values = np.random.default_rng(0).random((3, 4, 5))
    likelihood = Likelihood(gathered_sets((_AXIS,), {_AXIS.name: [x, y]}, values), lines=0)
    options = Specification(
        (_AXIS,), "general_product_sum", {slot_name(_AXIS.name, "fine"): ("exponential",)}
    )
    template = LayeredTemplate(options, likelihood.scales, likelihood.floor, {})
    likelihood(template, template.space.start)


PARTS = {"tiles": _tiles, "fit": _fit, "solver": _solver}

if __name__ == "__main__":
    for part in sys.argv[1:]:
        PARTS[part]()
