"""Krige arrays, lazily or now."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
from dask.system import CPU_COUNT

from xvariography.engine.core.arrays import Known, Kriged, Wanted
from xvariography.engine.core.method import MOST_IN_ONE_SYSTEM, Method
from xvariography.engine.core.setup import Setup, set_up
from xvariography.engine.core.task import krige_chunk, prepare
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.chunking import Chunks, ChunksLike, choose_chunks
from xvariography.engine.graph.mapper import Mapper, chunk_regions
from xvariography.engine.graph.reach import Region
from xvariography.errors import XVariographyError
from xvariography.io.workers import active_client, computed, local_threads
from xvariography.models.flat import FlatModel
from xvariography.runtime.progress import progress_bar

# The values of a lazy mask are unknown. It is taken to select these shares, without and with tiles.
# Those are for clouds, and hold more in memory for each target.
_LAZY_SHARE, _LAZY_SHARE_IN_TILES = 0.1, 0.3


def krige_arrays(
    known: Known, wanted: Wanted, model: FlatModel, method: Method, chunks: ChunksLike | None
) -> Kriged:
    """Dask arrays if `chunks` is given, else computed ones."""
    setup, now = checked_setup(known, wanted, model, method), chunks is None
    sizes = chunk_sizes(setup, known, wanted, chunks)
    lazy = any(dask.is_dask_collection(each.values) for each in (known, *known.secondary))
    if now and all(len(along) == 1 for along in sizes) and not lazy:
        with progress_bar("Kriging"):
            return krige_chunk(setup, prepare(setup, known), wanted, known.values.dtype)
    builder = Builder("krige", None if now else (known, wanted, model, method, sizes))
    return map_chunks(builder, setup, known, wanted, sizes, lambda chunk: (_krige_chunk,))


def chunk_sizes(setup: Setup, known: Known, wanted: Wanted, chunks: ChunksLike | None) -> Chunks:
    """The chunks of the result. If it is computed at once, they suit this machine and this mask."""
    share = 1.0
    if dask.is_dask_collection(wanted.mask):
        share = _LAZY_SHARE if setup.tiling is None else _LAZY_SHARE_IN_TILES
    if chunks is None and wanted.mask is not None:
        share = float(np.mean(wanted.mask))
    count = None
    if chunks is None:  # Tiles are so quick that reading the cells around each chunk shows in the time.
        threads = CPU_COUNT if active_client() else local_threads()
        count = 4 * CPU_COUNT if setup.tiling is None else 2 * threads if threads > 1 else 1
    return choose_chunks(setup.arrangement, known.layout, wanted.layout, chunks, share, count)


def map_chunks(
    builder: Builder,
    setup: Setup,
    known: Known,
    wanted: Wanted,
    sizes: Chunks,
    task: Callable[[Region], tuple[Any, ...]],
) -> Kriged:
    """Run a task for every chunk. It gets its own arguments, then those of `krige_chunk`."""
    mapper, dtype = Mapper(builder, setup, known, wanted), known.values.dtype
    tasks = {
        (0, *position): (*task(chunk), mapper.setup, mapper.prepared(chunk), mapper.wanted.task(chunk), dtype)
        for position, chunk in chunk_regions(wanted.layout.dims, sizes)
    }
    stacked = builder.array(tasks, ((len(setup.method.results),), *sizes), dtype)
    rows = stacked if builder.lasting else computed(stacked, "Kriging")
    return Kriged(**dict(zip(setup.method.results, rows, strict=True)))


def checked_setup(known: Known, wanted: Wanted, model: FlatModel, method: Method) -> Setup:
    """The setup for these observations, unless they are too many for one system."""
    setup = set_up(known.layout, model, method, wanted.bounds, [other.layout for other in known.secondary])
    variables = (known, *known.secondary)
    count = sum(each.layout.cells_per_member for each in variables)
    if setup.dense and count > MOST_IN_ONE_SYSTEM:
        count = sum(
            each.most_valid() if isinstance(each.values, np.ndarray) else each.layout.cells_per_member
            for each in variables
        )
    if setup.dense and count > MOST_IN_ONE_SYSTEM:
        raise XVariographyError(
            f"neighbors='all' on {count:,} observations needs a matrix of {8 * count**2 / 1e9:,.1f} GB, "
            f"and the limit is {MOST_IN_ONE_SYSTEM:,} observations. Give a number, such as neighbors=100, "
            "or a radius."
        )
    return setup


def _krige_chunk(*arguments: Any) -> np.ndarray:
    return krige_chunk(*arguments).stacked()
