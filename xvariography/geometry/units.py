"""Conversions between the units that coordinates and lags come in."""

import math
import re
from datetime import timedelta
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis

_YEAR = 365.2425 * 86400
_SPELLINGS = {
    "length": {
        "mm millimeter millimetre": 1e-3,
        "cm centimeter centimetre": 1e-2,
        "m meter metre gpm": 1.0,
        "km kilometer kilometre": 1e3,
        "ft foot feet": 0.3048,
        "us_survey_foot us_survey_feet": 1200 / 3937,
        "fathom": 1.8288,
        "mi mile": 1609.344,
        "nmi nautical_mile": 1852.0,
    },
    "time": {
        "ns nanosecond": 1e-9,
        "us microsecond": 1e-6,
        "ms millisecond": 1e-3,
        "s sec second": 1.0,
        "min minute": 60.0,
        "h hr hour": 3600.0,
        "d day": 86400.0,
        "w week": 7 * 86400.0,
        "month": _YEAR / 12,
        "yr year": _YEAR,
    },
    "pressure": {
        "pa pascal": 1.0,
        "hpa hectopascal mb mbar millibar": 1e2,
        "kpa kilopascal": 1e3,
        "dbar decibar": 1e4,
        "bar": 1e5,
        "atm": 101325.0,
    },
    "angle": {
        "deg degree ° degree_north degrees_north degree_n degrees_n degreen degreesn": 1.0,
        "degree_east degrees_east degree_e degrees_e degreee degreese": 1.0,
        "rad radian": 180 / math.pi,
    },
}
_UNITS = {
    spelling: (quantity, size)
    for quantity, sizes in _SPELLINGS.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}
_TERM = r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z_°]*)\s*"


def _look_up(units: str) -> tuple[str | None, float]:
    key = units.strip().lower().replace(" ", "_")
    return _UNITS.get(key) or _UNITS.get(key.removesuffix("s"), (None, 1.0))


def quantity_of(units: str | None) -> str | None:
    """What the units measure: "length", "time", "pressure", "angle", or None if unknown."""
    return None if units is None else _look_up(units)[0]


def conversion(from_units: str | None, to_units: str | None) -> float:
    """The factor that turns a number in one unit into the other; 1 if either is unknown."""
    if from_units is None or to_units is None or from_units == to_units:
        return 1.0
    (quantity, size), (other_quantity, other_size) = _look_up(from_units), _look_up(to_units)
    if quantity is None or quantity != other_quantity:
        raise XVariographyError(
            f"Cannot convert {from_units!r} to {to_units!r}. Give both in the same units, "
            "or correct the 'units' attribute."
        )
    return size / other_size


def as_lag(value: Any, axis: Axis) -> float:
    """A lag in the axis's units, from a number, a timedelta, or text such as "6h" or "50km"."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.timedelta64):
        unit = np.datetime_data(value.dtype)[0]
        if unit in ("M", "Y"):
            return _in_axis_units(float(value.astype("m8[M]").astype(np.int64)), "months", axis)
        return _in_axis_units(float(value / np.timedelta64(1, "s")), "s", axis)
    if isinstance(value, timedelta):
        return _in_axis_units(value.total_seconds(), "s", axis)
    if isinstance(value, str) and re.fullmatch(f"(?:{_TERM}){{1,4}}", value.strip()):
        terms = re.findall(_TERM, value)
        if len(terms) == 1 or all(units for _, units in terms):
            return sum(_in_axis_units(float(number), units, axis) for number, units in terms)
    try:
        return float(value)
    except (TypeError, ValueError):
        raise XVariographyError(
            f"Cannot read {value!r} as a lag on axis {axis.name!r}. "
            "Give a number, a timedelta, or text such as '6h' or '50km'."
        ) from None


def _in_axis_units(number: float, units: str, axis: Axis) -> float:
    if not units:
        return number
    (quantity, size), (axis_quantity, axis_size) = _look_up(units), _look_up(axis.units or "")
    if units != axis.units and (quantity is None or quantity != axis_quantity):
        found = f"is in {axis.units!r}" if axis.units else "has no 'units' attribute"
        known = ", ".join(spellings.split()[0] for spellings in _SPELLINGS.get(axis_quantity or "", ()))
        raise XVariographyError(
            f"Cannot use a lag in {units!r} on axis {axis.name!r}, which {found}. "
            f"Give a plain number{known and f', or one in {known}'}."
        )
    return number * size / axis_size
