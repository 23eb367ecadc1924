"""A record's estimates for cross-validation, each from regressions that never saw the value."""

from dataclasses import replace

import numpy as np

from xvariography.automatic.record.blend import estimates_at
from xvariography.automatic.record.stations import excerpt, fit_stations, is_long_record
from xvariography.automatic.record.stored import Record
from xvariography.automatic.record.stretches import Stretches
from xvariography.automatic.record.table import Table
from xvariography.engine.core.arrays import Known
from xvariography.runtime.threads import single_threaded


def held_out_estimates(
    known: Known, record: Record, tame: tuple[float, float] | None, out: np.ndarray, one_by_one: bool
) -> np.ndarray:
    """The `Estimates` of the values where `out` is true, as one array shaped (4, *layout).

    The regressions are fitted afresh without those values. With `one_by_one`, each of them is then estimated
    from all other values, and else from those that are not `out`.
    """
    table, nothing = Table.of(known.layout), np.zeros((4, *known.layout.shape))
    if table is None or not is_long_record(table):
        return nothing
    kept = replace(known, values=np.where(out, np.nan, known.values))
    part = excerpt(kept, table)
    with single_threaded():
        stations = fit_stations(table.on(part.layout), table.arranged(part.values), tame)
    if stations is None:
        return nothing
    stretches = Stretches(replace(stations, adaptive=record.stations.adaptive), table, tame)
    out = out & ~np.isnan(known.values)
    values, left_out = (table.arranged(a)[table.order] for a in ((known if one_by_one else kept).values, out))
    rows, columns = table.rows_of(known.layout), table.stations_of(known.layout, stations.places)
    cells = np.where(out & (columns >= 0), rows, -1), columns
    return np.array(estimates_at(stretches, values, *cells, left_out if one_by_one else None))
