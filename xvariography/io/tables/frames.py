"""A table as a Dataset of points: units taken from the headings, and dates put together."""

import re
from datetime import date, time
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.date_text import (
    DateOrder,
    compact_dates,
    dates_from_parts,
    looks_like_date,
    parse_dates,
    time_of_day,
)
from xvariography.io.cf.dates import decode_times
from xvariography.io.cf.roles import is_label, role_by_name, role_of, units_in_brackets, units_of
from xvariography.io.tables.angles import parse_angles, with_hemispheres
from xvariography.io.tables.wide import DATE_HEADINGS, lengthened

_DATE_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm"),
    "day": ("day", "dy", "dd"),
    "doy": ("doy", "day_of_year", "dayofyear", "yday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute",),
    "second": ("second",),
}
_BRACKETS = str.maketrans("（）［］", "()[]")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def split_heading(heading: Any) -> tuple[str, dict[str, str]]:
    """The name and attributes in a heading such as "Altitude (m)" or "PM10 [µg/m³]"."""
    text = " ".join(str(heading).translate(_BRACKETS).split())
    match = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]", text)
    if match is None:
        return text.replace("/", "_"), {}  # NetCDF allows no slash in a name
    units = units_in_brackets(match[1], match[2].strip())
    return match[1].replace("/", "_"), {"long_name": text} | ({} if units is None else {"units": units})


def frame_dataset(frame: pd.DataFrame, date_order: DateOrder | None = None) -> xr.Dataset:
    """The columns and the named index levels as variables along "point"."""
    frame, former = lengthened(frame, date_order)
    columns = list(frame.items())
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            name = "time"
        if name is not None and name not in frame.columns:
            columns.insert(0, (name, index.to_series()))
    short = [split_heading(heading)[0] for heading, _ in columns]
    variables: dict[str, xr.Variable] = {}
    for heading, column in columns:
        name, attrs = split_heading(heading)
        name = name if short.count(name) == 1 else attrs.get("long_name", name)
        if name in variables:
            raise XVariographyError(f"The table has two columns named {name!r}. Rename or remove one.")
        variables[name] = _column(name, column, attrs, date_order)
        if heading in former:
            variables[name].encoding[DATE_HEADINGS] = (former[heading], len(frame))
    for name, signed in with_hemispheres({name: v.values for name, v in variables.items()}).items():
        variables[name].values = signed
    _read_compact_dates(variables)
    labels = _assemble_time(variables) + [name for name in variables if is_label(name, variables[name])]
    return xr.Dataset(variables).set_coords(labels)


def _column(name: str, column: pd.Series, attrs: dict[str, str], order: DateOrder | None) -> xr.Variable:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype == object:
        column = column.astype(object).infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return xr.Variable("point", column.to_numpy(), attrs)
    known = column.dropna()
    if pd.api.types.infer_dtype(known) in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return xr.Variable("point", column.to_numpy(dtype=np.float64, na_value=np.nan), attrs)
    variable = xr.Variable("point", column.to_numpy(dtype=object, na_value=None), attrs)
    first = known.iloc[0]
    if isinstance(first, date | cftime.datetime):
        return decode_times(name, variable)
    if (angles := parse_angles(name, variable.values)) is not None:
        return xr.Variable("point", angles, attrs)
    dated = role_by_name(name).role == "time" or looks_like_date(str(first))
    if dated and isinstance(first, str) and not _is_clock(first) and not is_label(name, variable):
        return xr.Variable("point", parse_dates(name, variable.values, order), {})
    return xr.Variable("point", column.astype(object).where(column.notna(), "").to_numpy(dtype=object), attrs)


def _read_compact_dates(variables: dict[str, xr.Variable]) -> None:
    """Turn numbers such as 20200309 into dates: under a time's name, or under any if no column has one."""
    roles = {name: role_of(name, variable, False).role for name, variable in variables.items()}
    clocks = {
        name for name, v in variables.items() if v.dtype == object and any(map(_is_clock, v.values[:1]))
    }
    timed = [name for name, role in roles.items() if role == "time" and name not in clocks]
    for name in timed or [name for name, role in roles.items() if role == "other"]:
        variable = variables[name]
        undescribed = re.fullmatch(r"(yyyy.*|utc)?", units_of(variable) or "", re.IGNORECASE)
        if variable.dtype.kind not in "fiu" or not undescribed or is_label(name, variable):
            continue
        dates = compact_dates(variable.values)
        if dates is not None and (timed or _cannot_be_chance(variable.values)):
            variables[name] = xr.Variable("point", dates)


def _cannot_be_chance(numbers: np.ndarray) -> bool:
    """One number in eight passes for a year and month, and one in thirty for a day."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    return not (distinct % 1).any() and distinct.size >= (6 if distinct[0] < 1e6 else 2)


def _is_clock(item: Any) -> bool:
    return isinstance(item, time) or re.match(r"\s*\d\d?:\d\d", str(item)) is not None


def _assemble_time(variables: dict[str, xr.Variable]) -> list[str]:
    """Join a date given in several columns into one. Returns the numeric columns that it was made of."""
    numeric = {name.lower(): name for name, variable in variables.items() if variable.dtype.kind in "fiu"}
    parts = {part: numeric[key] for part, keys in _DATE_PARTS.items() for key in keys if key in numeric}
    values = {part: variables[name].values for part, name in parts.items()}
    dated = [name for name, variable in variables.items() if variable.dtype.kind == "M"]
    if not dated and "year" in parts and {"month", "doy"} & parts.keys():
        dated = ["datetime" if "time" in variables else "time"]
        variables[dated[0]] = xr.Variable("point", _calendar_dates(values))
    clocks = [n for n, v in variables.items() if v.dtype == object and any(map(_is_clock, v.values[:50]))]
    hours = [name for name in numeric.values() if re.search(r"(^|[ _])(hour|hr)[ _]|[ _]hour$", name.lower())]
    used = list(parts.values()) if len(dated) == 1 else []
    for name in dated:
        dates = variables[name].values
        if not ((dates == dates.astype("M8[D]")) | np.isnat(dates)).all():
            continue
        alone = len(dated) == 1 and len(clocks) == 1
        paired = clocks if alone else [key for key in clocks + hours if _qualifier(key) == _qualifier(name)]
        if paired and paired[0] in clocks:
            clocks = [key for key in clocks if key != paired[0]]
            elapsed = _clock_times(paired[0], variables.pop(paired[0]))
        else:
            own = {"hour": variables[paired[0]].values} if paired else values if len(dated) == 1 else {}
            seconds = sum((own[part] * size for part, size in _SECONDS.items() if part in own), 0.0)
            elapsed, used = np.rint(seconds * 1e6).astype("m8[us]"), used + paired[:1]
        variables[name] = xr.Variable("point", dates + elapsed)
    return used


def _qualifier(name: str) -> set[str]:
    """What "Date GMT" and "Time GMT" have in common, and "Date Local" has not."""
    return set(re.findall(r"[^\W_]+", re.sub("date|time|day|hour|hr", " ", name.lower())))


def counts_time(name: str, values: np.ndarray, places: dict[Any, np.ndarray]) -> bool:
    """Whether a column t or T is time. `places` are the table's positions, by role.

    It is if the rows are in its order, or if the same sites come back at each of its values. A small t is
    also time beside x and y, or in whole steps.
    """
    rows = pd.DataFrame(places | {"time": values}).dropna()
    times = rows["time"]
    if name == "t" and ("x" in places or (times % 1 == 0).all()):
        return True
    sites, cells = len(rows.drop_duplicates(list(places))), len(rows.drop_duplicates())
    return times.is_monotonic_increasing or (sites < cells and sites * times.nunique() <= 2 * cells)


def _calendar_dates(values: dict[str, np.ndarray]) -> np.ndarray:
    if "doy" in values and not {"month", "day"} <= values.keys():
        return np.asarray(
            dates_from_parts(values["year"], 1, 1) + ((values["doy"] - 1) * 86400.0).astype("m8[s]")
        )
    parts = np.broadcast_arrays(values["year"], values["month"], values.get("day", 1))
    dates = dates_from_parts(*parts)
    bad = np.isnat(dates) & ~np.isnan(np.sum(parts, axis=0))
    if bad.any():
        year, month, day = (part[bad.argmax()] for part in parts)
        raise XVariographyError(
            f"Year {year:g}, month {month:g}, day {day:g} is not a date. Correct that row."
        )
    return dates


def _clock_times(name: str, variable: xr.Variable) -> np.ndarray:
    codes, distinct = pd.factorize(variable.values)
    times = time_of_day(pd.Series(distinct))
    bad = np.isnat(times) & (distinct != "")
    if bad.any():
        raise XVariographyError(f"Cannot read {distinct[bad][0]!r} in {name!r} as a time. Write it as hh:mm.")
    return np.asarray(times[codes])
