"""The numbers that stand for a missing value: those that are declared, and those that only look so."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
_CUSTOMARY = r"-?99+(\.9+)?|-999\.25|-?32767|-32768|65535"
_SINGLE = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Storage:
    """How a file held a variable: value = stored number × scale + offset."""

    dtype: np.dtype
    scale: float
    offset: float
    precision: float  # the relative rounding error of the values

    @classmethod
    def of(cls, variable: xr.Variable) -> "Storage":
        """The storage that a decoded variable remembers, or else that of its own values."""
        encoding = variable.encoding
        dtype = np.dtype(encoding.get("dtype", variable.dtype if variable.dtype.kind in "iu" else "f8"))
        kind = {"true": "u", "false": "i"}.get(str(encoding.get("_Unsigned")).lower())
        dtype = np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype
        packing = (encoding.get("scale_factor", 1), encoding.get("add_offset", 0))
        scale, offset = (float(np.ravel(number)[0]) for number in packing)
        single = variable.dtype.kind == "f" and variable.dtype.itemsize == 4
        return cls(dtype.newbyteorder("="), scale, offset, _SINGLE if single else 1e-15)

    @property
    def whole(self) -> bool:
        """Whether the stored numbers are integers."""
        return self.dtype.kind in "iu"

    @property
    def packed(self) -> bool:
        """Whether the values differ from the stored numbers."""
        return (self.scale, self.offset) != (1, 0)

    def value(self, number: float) -> float:
        """The value of a number from an attribute. A signed -1 stands for the unsigned byte 255."""
        if self.dtype.kind == "u" and -(256**self.dtype.itemsize) / 2 <= number < 0:
            number += 256**self.dtype.itemsize
        return number * self.scale + self.offset

    def rounding(self, values: Any) -> Any:
        """How far unpacking may have moved values."""
        return 2 * self.precision * (np.abs(values) + abs(self.offset))

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Where values are ones that stored integers can give."""
        numbers = (values.astype(np.float64) - self.offset) / self.scale
        nearest = np.clip(np.rint(numbers), np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)
        return np.asarray(np.abs(numbers - nearest) * abs(self.scale) <= self.rounding(values))


def declared_markers(variable: xr.Variable, storage: Storage) -> tuple[tuple[float, float], ...]:
    """The markers that xarray may have missed, each as a value and how near to it a value must be.

    xarray compares a marker with the stored numbers as it is, and knows nothing of default fill values.
    """
    encoding, found = variable.encoding, []
    step = abs(storage.scale) / 2
    default = _DEFAULT_FILLS.get(storage.dtype.str[1:])
    if default and encoding.get("_FillValue") is None and "_Unsigned" not in encoding:
        found.append((storage.value(default), min(step, storage.rounding(storage.value(default)))))
    for key in ("_FillValue", "missing_value"):
        for number in _numbers(encoding.get(key)):
            value = storage.value(number)
            if not storage.whole:  # it may have been rounded to single precision, or the data may
                found.append((value, _SINGLE * (abs(value) + abs(storage.offset))))
            elif storage.holds(np.array(value)):
                if isinstance(encoding[key], str | bytes) or (number < 0 and storage.dtype.kind == "u"):
                    found.append((value, min(step, storage.rounding(value))))
            elif storage.packed:  # no stored number can equal it, so it is in the units of the values
                found.append((number, step))
    return tuple(found)


def _numbers(attribute: Any) -> list[float]:
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    if isinstance(attribute, str):
        return [float(text) for text in re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", attribute)]
    numbers = np.ravel([] if attribute is None else attribute)
    return [float(number) for number in numbers if numbers.dtype.kind in "fiu" and np.isfinite(number)]


def extremes(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value that is not NaN."""
    if not values.size:
        return np.nan, np.nan
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def undeclared_marker_note(
    name: Hashable, values: np.ndarray, ends: tuple[float, float] | None = None
) -> str | None:
    """What to say if the least or the greatest value is a customary marker, far from all the others.

    `ends` are those two values, if the caller has them at hand.
    """
    for extreme in ends or extremes(values):
        if not (abs(extreme) >= 1e20 or re.fullmatch(_CUSTOMARY, f"{extreme:.7g}")):
            continue
        gaps = np.abs(values[(values < extreme) | (values > extreme)].astype(np.float64) - extreme)
        # Many quantities have a long upper tail, so a positive marker must stand further apart.
        apart = not (gaps < (0.25 if extreme < 0 else 0.5) * abs(extreme)).any()
        if apart and (gaps.size or not 0 < extreme < 9999):
            return (
                f"{name!r} holds {extreme:.7g}, which looks like an undeclared missing value and is used as "
                f"data. If it is one, set missing_value={extreme:.7g} (--missing for a table or GeoTIFF)."
            )
    return None
