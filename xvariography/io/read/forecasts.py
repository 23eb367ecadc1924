"""Forecasts have two times: when each run began, and when each of its steps is valid."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.units import conversion, quantity_of
from xvariography.io.cf.coordinates import coordinate
from xvariography.io.cf.dates import holds_dates
from xvariography.io.cf.roles import name_key, text_attribute, units_of
from xvariography.io.read.detection import candidates

# By CF standard name, the usual names of each.
_NAMES = {
    "forecast_reference_time": r"(forecast_)?(ref|reference|init|initial|issue|run|base)_?(time|date)",
    "forecast_period": r"step|forecast_(period|hour)|lead(_?time)?|prediction_timedelta",
    "time": r"valid(ity)?_?(time|date)",
}


def _is(kind: str, name: Hashable, variable: xr.Variable) -> bool:
    declared = text_attribute(variable, "standard_name")
    return declared == kind if declared else re.fullmatch(_NAMES[kind], name_key(name)) is not None


def _step(dataset: xr.Dataset) -> str | None:
    for name, variable in dataset.variables.items():
        lasting = variable.ndim < 2 and quantity_of(units_of(variable)) == "time"
        if lasting and _is("forecast_period", name, variable):
            return str(name)
    return None


def _is_start(dataset: xr.Dataset, name: str) -> bool:
    """Whether a time is when the runs began. An undescribed one is, if steps count from it."""
    variable, step = dataset.variables[name], _step(dataset)
    if _is("time", name, variable) or not holds_dates(variable):
        return False
    crossed = step is not None and bool(set(dataset.variables[step].dims) - set(variable.dims))
    return crossed or _is("forecast_reference_time", name, variable)


def with_valid_time(dataset: xr.Dataset, time: str) -> tuple[xr.Dataset, str]:
    """The dataset with the times at which its values hold, and their name. Mostly that is `time` itself."""
    if time not in dataset.variables or not (time == _step(dataset) or _is_start(dataset, time)):
        return dataset, time
    for name, variable in dataset.variables.items():
        if name == time or not holds_dates(variable):
            continue
        if _is("time", name, variable) or (name == "time" and not _is_start(dataset, "time")):
            return dataset, str(name)
    step = _step(dataset)
    if step is None or dataset.variables[time].dtype.kind != "M":
        return dataset, time
    elapsed = coordinate(dataset, step).to_base_variable()
    if elapsed.dtype.kind != "m":
        seconds = np.rint(elapsed.values * conversion(units_of(elapsed), "s"))
        elapsed = xr.Variable(elapsed.dims, seconds.astype("m8[s]"))
    valid = dataset.variables[time].to_base_variable() + elapsed
    return dataset.assign_coords(valid_time=(valid.dims, valid.data, {"standard_name": "time"})), "valid_time"


def asks_for_valid_time(target: xr.Dataset, source: xr.Dataset, time: str) -> bool:
    """Whether the target's times are when the values hold, while the source's `time` is a start or a step."""
    if with_valid_time(source, time)[1] == time:
        return False
    times = [
        each.name for each in candidates(target) if each.role == "time" and each.name in target.variables
    ]
    if not times:
        return False
    own = time if time in times else times[0]
    if _is("time", own, target.variables[own]):
        return True
    if _step(target) or _is_start(target, own) or target.variables[own].dtype.kind in "fium":
        return False
    return own != time or not np.isin(coordinate(target, own).values, source.variables[time].values).all()


def same_time(target: xr.Dataset, own: str, source: xr.Dataset, time: str) -> tuple[xr.Dataset, str]:
    """The target with a time like the source's `time`, and its name. `own` matches by name or role."""
    if own not in target.variables or time not in source.variables:
        return target, own
    if not _is_start(source, time):
        return with_valid_time(target, own) if holds_dates(source.variables[time]) else (target, own)
    valid = with_valid_time(source, time)[1]
    if valid == time or _step(target) or _is_start(target, own):
        return target, own
    if own != time and asks_for_valid_time(target, source, time):
        raise XVariographyError(
            f"The target's {own!r} is when the values hold, but the time axis is the forecast's {time!r}. "
            f"Choose the axis with axes={{..., 'time': {valid!r}}}, or name the target's times {time!r}."
        )
    warn(
        f"The target's {own!r} is taken as the start of the forecast's runs. For the times at which the "
        "values hold, name it 'valid_time'."
    )
    return target, own
