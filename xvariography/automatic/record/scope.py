"""When a record is learned, and when the one that a model carries is used."""

import json

from xvariography.automatic.record.stations import is_long_record
from xvariography.automatic.record.stored import Record
from xvariography.automatic.record.table import Table
from xvariography.errors import warn
from xvariography.models.base import Model
from xvariography.plan.options import Options, plain
from xvariography.plan.reading.request import Request
from xvariography.plan.stages.treatment import Treatment, given

# These ask for something other than a station's reading, or say which values may be used and how.
_LAGS_ONLY = ("block", "trend", "error", "filter_nugget", "radius", "window")
_CHANGE_VALUES = ("mean", "seasonal", "detrend")


def suits_record(options: Options, treatment: Treatment, request: Request) -> bool:
    """Whether a record may have a part. For that the target needs some of the source's times and stations.

    Regressions suit neither directions nor values that pile up at a limit, as rain does.
    """
    table, target = Table.of(request.known.layout), request.wanted.layout
    if table is None or given(options, _LAGS_ONLY) or treatment.circle or treatment.dry_spells:
        return False
    if any(axis.barrier for axis in table.site_axes):  # The regressions would reach across it.
        return False
    stored = Record.of(options.model) if options.model else None
    if stored is None and not is_long_record(table):
        return False
    places = table.places if stored is None else stored.stations.places
    return bool(table.rows_of(target).max() >= 0 and table.stations_of(target, places).max() >= 0)


def preparation(options: Options, treatment: Treatment) -> str:
    """What is done to the values before they are kriged. A record describes the values after that."""
    steps = {name: plain(getattr(options, name)) for name in given(options, ("transform", *_CHANGE_VALUES))}
    return json.dumps(steps | ({"transform": "automatic"} if treatment.chosen else {}), sort_keys=True)


def record_for(model: Model, options: Options, treatment: Treatment, request: Request) -> Record | None:
    """The model's record, if it holds under these options."""
    record = Record.of(model) if suits_record(options, treatment, request) else None
    if record is not None and record.preparation != (asked := preparation(options, treatment)):
        warn(
            f"The model's station covariances were learned with the options {record.preparation}, but these "
            f"are {asked}. So gaps are filled from lags alone. Give the same options, or leave out model."
        )
        return None
    return record
