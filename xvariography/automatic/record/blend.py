"""Blend a record's estimates into a kriged field, lazily or now."""

from typing import Any

import dask
import numpy as np
from dask.task_spec import List

from xvariography.automatic.record.stored import Record
from xvariography.automatic.record.stretches import Estimates, Stretches
from xvariography.automatic.record.table import Table
from xvariography.autoregression.series import typical_step
from xvariography.engine.core.arrays import Known, Kriged, take
from xvariography.engine.graph.builder import Builder
from xvariography.engine.graph.mapper import chunk_regions
from xvariography.engine.graph.reach import as_index
from xvariography.engine.graph.regions import Regions
from xvariography.geometry.observations import Layout

_Part = tuple[int, np.ndarray]  # a stretch's first row, and its estimates


def with_record(
    kriged: Kriged, known: Known, target: Layout, record: Record, tame: tuple[float, float] | None
) -> Kriged:
    """The field, changed only at the gaps of the record's stations at the source's own times."""
    table = Table.of(known.layout)
    if table is None or not is_near(typical_step(table.times), record.stations.step):
        return kriged
    rows, stations = table.rows_of(target), table.stations_of(target, record.stations.places)
    if rows.max() < 0 or stations.max() < 0:
        return kriged
    stretches = Stretches(record.stations, table, tame)
    if dask.is_dask_collection(kriged.estimate):
        return _lazily(kriged, known, target, record, stretches, (rows, stations))
    rows = np.where(np.isnan(kriged.estimate) | (stations < 0), -1, rows)
    values = table.arranged(np.asarray(known.values))[table.order]
    return blended(kriged, estimates_at(stretches, values, rows, stations), record)


def is_near(step: float, other: float) -> bool:
    """Whether two time steps are the same, as those of calendar months are."""
    return abs(step / other - 1) < 0.15


def estimates_at(
    stretches: Stretches,
    values: np.ndarray,
    rows: np.ndarray,
    stations: np.ndarray,
    left_out: np.ndarray | None = None,
) -> Estimates:
    """The estimates at some cells of a table in memory. A row or station of -1 gets none."""
    spans = ((n, stretches.rows(n)) for n in stretches.holding(np.unique(rows[rows >= 0])))
    parts = (
        (span.start, stretches.estimate(n, values[span], None if left_out is None else left_out[span]))
        for n, span in spans
    )
    return _gathered(parts, rows, stations)


def blended(kriged: Kriged, estimates: Estimates, record: Record) -> Kriged:
    """Weighted means of the two estimates, and of their variances."""
    mean, variance, kinds = estimates.divided()
    used, dtype = estimates.weight > 0, kriged.estimate.dtype
    share, factor = record.shares[kinds] * used, record.factors[kinds]
    error = np.sqrt(factor * ((1 - share) * kriged.standard_error.astype(np.float64) ** 2 + share * variance))
    return kriged._replace(
        estimate=(kriged.estimate + share * (mean - kriged.estimate)).astype(dtype),
        standard_error=np.where(used, error, kriged.standard_error).astype(dtype),
        # The record knows its means, so its part of the estimate has no Lagrange term.
        multiplier=None if kriged.multiplier is None else (kriged.multiplier * (1 - share)).astype(dtype),
    )


def _gathered(parts: Any, rows: np.ndarray, stations: np.ndarray) -> Estimates:
    rows, stations = np.broadcast_arrays(rows, stations)
    cells = np.flatnonzero((rows >= 0) & (stations >= 0))
    cells = cells[np.argsort(rows.flat[cells], kind="stable")]
    total, own_rows, own_stations = np.zeros((4, rows.size)), rows.flat[cells], stations.flat[cells]
    for first, part in parts:
        inside = slice(*np.searchsorted(own_rows, [first, first + part.shape[1]]))
        total[:, cells[inside]] += part[:, own_rows[inside] - first, own_stations[inside]]
    return Estimates(*total.reshape(4, *rows.shape))


def _lazily(
    kriged: Kriged,
    known: Known,
    target: Layout,
    record: Record,
    stretches: Stretches,
    cells: tuple[np.ndarray, np.ndarray],
) -> Kriged:
    """One task for each stretch, and one for each chunk, which takes the stretches that it overlaps."""
    table, sizes = stretches.table, kriged.estimate.chunks
    arrays = {
        name: array for name, array in kriged._asdict().items() if name in _CHANGED and array is not None
    }
    builder = Builder("record", (arrays, known.values, known.layout, cells, record, stretches.tame))
    shared = builder.share((record, stretches), record.stations.regressions.slopes.nbytes)
    source = Regions(builder, known.values, known.layout.dims)
    fields = [Regions(builder, array, target.dims) for array in (*cells, *arrays.values())]

    def stretch(number: int) -> tuple[Any, ...]:
        index = np.sort(table.order[stretches.rows(number)])
        runs = np.split(index, np.flatnonzero(np.diff(index) > 1) + 1)
        region = ((table.time_dim, tuple((int(run[0]), int(run[-1]) + 1) for run in runs)),)
        return _stretch, shared, number, source.task(region)

    tasks = {}
    for position, chunk in chunk_regions(target.dims, sizes):
        rows, stations = (take(array, target.dims, as_index(chunk)) for array in cells)
        numbers = stretches.holding(rows[rows >= 0]) if stations.max() >= 0 else []
        parts = List(*(builder.once("stretch", n, lambda n=n: stretch(n)) for n in numbers))  # type: ignore[misc]
        tasks[(0, *position)] = (_blend_chunk, shared, parts, *(field.task(chunk) for field in fields))
    stacked = builder.array(tasks, ((len(arrays),), *sizes), kriged.estimate.dtype)
    return kriged._replace(**dict(zip(arrays, stacked, strict=True)))


_CHANGED = ("estimate", "standard_error", "multiplier")


def _stretch(shared: tuple[Record, Stretches], number: int, values: np.ndarray) -> _Part:
    """`values` hold the stretch's times in the order of the source."""
    stretches = shared[1]
    rows = stretches.rows(number)
    ranks = np.argsort(np.argsort(stretches.table.order[rows]))
    return rows.start, stretches.estimate(number, stretches.table.arranged(values)[ranks])


def _blend_chunk(
    shared: tuple[Record, Stretches],
    parts: list[_Part],
    rows: np.ndarray,
    stations: np.ndarray,
    estimate: np.ndarray,
    error: np.ndarray,
    multiplier: np.ndarray | None = None,
) -> np.ndarray:
    kriged = Kriged(estimate, error, None, multiplier)
    return blended(kriged, _gathered(parts, rows, stations), shared[0]).stacked()
