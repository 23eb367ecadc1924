"""Keep held-out values out of what is learned from a record.

A record has dozens of coefficients for each station. Unlike the few of a covariance, they would remember the
held-out values, so they are fitted afresh without them.
"""

from dataclasses import replace

import numpy as np

from xvariography.automatic.record.blend import estimates_at
from xvariography.automatic.record.stations import excerpt, fit_stations, is_long_record
from xvariography.automatic.record.stretches import Estimates, Stretches
from xvariography.automatic.record.table import Table
from xvariography.engine.core.arrays import Known
from xvariography.plan.plan import Plan
from xvariography.runtime.threads import single_threaded
from xvariography.validation.folds import fold_numbers

_MOST_FITS = 10  # More folds than this share fits, and each such fit sees none of its folds.
_FITS_FOR_POINTS = 5


def with_held_out_record(plan: Plan, numbers: np.ndarray) -> Plan:
    """The plan with the record's estimate of each value. `numbers` are the folds, or 0 for single values."""
    table, record, tame = Table.of(plan.source.layout), plan.record, plan.applied.tame
    if record is None or table is None:
        return plan
    layout, one_by_one = table.layout, plan.purpose.skip_own
    if not numbers.any():
        numbers = fold_numbers(layout, "point", _FITS_FOR_POINTS, 0)
    groups = (np.random.default_rng(0).permutation(numbers.max() + 1) % _MOST_FITS)[numbers]
    total = np.zeros((4, *layout.shape))
    for group in np.unique(groups) if is_long_record(table) else ():
        out = np.broadcast_to(groups == group, layout.shape)
        values = plan.on(plan.source, plan.target, None, out).fields[0].values
        kept, out = np.where(out, np.nan, values), out & ~np.isnan(values)
        part = excerpt(Known(layout, kept), table)
        with single_threaded():
            stations = fit_stations(table.on(part.layout), table.arranged(part.values), tame)
        if stations is None:
            continue
        stretches = Stretches(replace(stations, adaptive=record.stations.adaptive), table, tame)
        # One by one, each value is estimated from all others. Else it is from those of the other groups.
        seen, left_out = (table.arranged(a)[table.order] for a in (values if one_by_one else kept, out))
        columns = table.stations_of(layout, stations.places)
        rows = np.where(out & (columns >= 0), table.rows_of(layout), -1)
        total += estimates_at(stretches, seen, rows, columns, left_out if one_by_one else None)
    return replace(plan, held_out=Estimates(*total))
