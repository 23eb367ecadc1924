"""Missing values: every way of marking one becomes NaN, including those that xarray ignores."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn_from_task
from xvariography.io.cf.markers import Storage, declared_markers, extremes, undeclared_marker_note
from xvariography.io.cf.roles import UNREAD
from xvariography.runtime.naming import stably_named

LIMITS = ("valid_range", "valid_min", "valid_max")
_MARKERS = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "_Unsigned", *_MARKERS)
OF_STORED_NUMBERS = (*LIMITS, *_PACKING, "actual_range")  # attributes that masking makes untrue
_FLOAT_FILL = 9.9e36  # NetCDF's default fill value is 9.97e36
_MOST_CODES = 16  # A product marks cloud, land and so on with a few numbers outside its valid range.


@dataclass(frozen=True)
class _Range:
    """The valid values. xarray keeps the attribute when the values change, so it may be stale.

    `stored` says that it was given in stored numbers, and `doubtful` that the values are known not to
    come straight from one file.
    """

    low: float
    high: float
    stored: bool
    doubtful: bool


@dataclass(frozen=True)
class _Mask:
    """Masks an array or one block of it. A value's fate does not depend on the other values."""

    name: str
    storage: Storage
    markers: tuple[tuple[float, float], ...]
    valid: _Range
    quiet: bool
    lazy: bool

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = values.astype(_float_type(values.dtype), copy=False)
        least, most = extremes(values)
        present = [(value, slack) for value, slack in self.markers if least - slack <= value <= most + slack]
        if present or max(-least, most) > _FLOAT_FILL:
            missing = np.abs(values) > _FLOAT_FILL
            for value, slack in present:
                missing |= np.abs(values - value) <= slack
            values = np.where(missing, np.nan, values)
            least, most = extremes(values)
        if least < self.valid.low or most > self.valid.high:
            values = self._within_range(values)
            least, most = extremes(values)
        if not self.quiet and (note := undeclared_marker_note(self.name, values, (least, most))):
            self._tell(note)
        return values

    def _within_range(self, values: np.ndarray) -> np.ndarray:
        valid, storage = self.valid, self.storage
        outside = np.asarray((values < valid.low) | (values > valid.high))
        span = f"{valid.low:g} to {valid.high:g}"
        if valid.stored and storage.whole and not (held := storage.holds(values[outside])).all():
            outside[outside] = held
            self._tell(
                f"{self.name!r} has values that its file's packing cannot give, so its valid range, {span}, "
                "is not applied to them. To join files that are packed differently, open them with open_data."
            )
        removed = values[outside]
        if removed.size and (valid.doubtful or not self._are_codes(np.unique(removed))):
            self._tell(
                f"{'Some' if self.lazy else removed.size} values of {self.name!r} lie outside its valid "
                f"range, {span}, and are taken as missing. If that range no longer applies, as after "
                "arithmetic or open_mfdataset, delete the attribute."
            )
        return np.where(outside, np.nan, values)

    def _are_codes(self, distinct: np.ndarray) -> bool:
        """Whether values outside the range are too few and too round to be measurements."""
        nines = np.abs(distinct) >= 999
        return distinct.size <= _MOST_CODES and (self.storage.whole or (nines | (distinct % 1 == 0)).all())

    def _tell(self, note: str) -> None:
        if not self.quiet:
            warn_from_task(note)


def _float_type(dtype: Any) -> type:
    return np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64


def masked(name: Hashable, variable: xr.Variable, *, quiet: bool = False) -> xr.Variable:
    """The variable as floats with NaN for all that is missing. Lazy stays lazy; clean is not copied.

    `quiet` holds back the warnings, for a variable that the call may not use.
    """
    if UNREAD in variable.attrs:
        raise XVariographyError(
            f"{name!r} is not all numbers: {variable.attrs[UNREAD]}. Correct it, or declare it a missing "
            "value with missing= (--missing)."
        )
    if variable.dtype.kind not in "fiub":
        raise XVariographyError(f"{name!r} holds {variable.dtype} values, not numbers. Convert it first.")
    variable = variable.to_base_variable()
    from_one_file = is_from_one_file(variable)
    if any(key in variable.attrs for key in _PACKING):
        variable = _unpacked(variable)
    storage, lazy = Storage.of(variable), variable.chunks is not None
    valid = _valid_range(name, variable, storage, not from_one_file)
    mask = _Mask(str(name), storage, declared_markers(variable, storage), valid, quiet, lazy)
    if lazy:
        meta: np.ndarray = np.empty((0,) * variable.ndim, _float_type(variable.dtype))
        values = stably_named(variable.data).map_blocks(mask, meta=meta, token="mask")
    else:
        values = mask(_loaded(name, variable))
    attrs = {key: value for key, value in variable.attrs.items() if key not in OF_STORED_NUMBERS}
    kept = ("grid_mapping", "bounds", "coordinates")
    return xr.Variable(
        variable.dims, values, attrs, {k: v for k, v in variable.encoding.items() if k in kept}
    )


def is_from_one_file(variable: xr.Variable) -> bool:
    """Whether the encoding can be trusted. Arithmetic drops it, and joined files keep that of the first."""
    original = variable.encoding.get("original_shape", variable.shape)
    grown = len(original) == variable.ndim and (np.sort(variable.shape) > np.sort(original)).any()
    return "dtype" in variable.encoding and not grown and variable.size <= np.prod(original)


def _loaded(name: Hashable, variable: xr.Variable) -> np.ndarray:
    try:
        return np.asarray(variable.values)
    except (RuntimeError, OSError) as error:
        raise XVariographyError(
            f"Cannot read {name!r} ({error}). The file may be damaged: copy it again."
        ) from None


def _unpacked(variable: xr.Variable) -> xr.Variable:
    variable = variable.copy(deep=False)
    variable.encoding = {key: value for key, value in variable.encoding.items() if key not in variable.attrs}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # several markers are all applied
        packed = xr.Dataset({"packed": variable})
        decoded = xr.decode_cf(packed, decode_times=False, decode_timedelta=False, decode_coords=False)
    return decoded.variables["packed"]


def _valid_range(name: Hashable, variable: xr.Variable, storage: Storage, doubtful: bool) -> _Range:
    """CF gives the range in stored numbers. One of another float type is in the units of the values."""
    attrs = variable.attrs
    given = [np.asarray(attrs[key]) for key in LIMITS if key in attrs]
    limits = attrs.get("valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)])
    try:
        if isinstance(limits, str):
            limits = limits.strip("[]() ").replace(",", " ").split()
        low, high = (float(np.ravel(limit)[0]) for limit in limits)
    except (TypeError, ValueError):
        raise XVariographyError(
            f"The valid range of {name!r} is {limits!r}, not two numbers. Correct or delete the attribute."
        ) from None
    stored = all(
        limit.dtype.kind in "iu" or limit.dtype.newbyteorder("=") == storage.dtype for limit in given
    )
    if stored and "_Unsigned" in variable.encoding:
        low, high = sorted((storage.value(low), storage.value(high)))
    elif stored:
        low, high = sorted(limit * storage.scale + storage.offset for limit in (low, high))
    slack = abs(storage.scale) / 2 if storage.whole else 0.0
    low, high = low - slack, high + slack
    if _float_type(variable.dtype) is np.float32:
        with np.errstate(over="ignore"):
            low, high = float(np.float32(low)), float(np.float32(high))
    return _Range(low, high, stored, doubtful)
