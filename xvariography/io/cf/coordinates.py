"""From a labelled coordinate to the float64 column that a layout holds."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis, Role
from xvariography.geometry.units import conversion, quantity_of
from xvariography.io.cf.date_text import compact_dates
from xvariography.io.cf.dates import Clock, decode_times, holds_dates
from xvariography.io.cf.masking import LIMITS, masked
from xvariography.io.cf.precision import principal_longitude, widen
from xvariography.io.cf.roles import UNREAD, is_reversed, role_of, units_of
from xvariography.runtime.naming import in_c_order

ANGLE_LIMITS = {"latitude": 90.0, "longitude": 360.0}
_MOST_IMPOSSIBLE = 0.1  # A larger share of impossible positions means a mistake in all of them.


def coordinate(dataset: xr.Dataset, name: str, clock: Clock | None = None) -> xr.Variable:
    """A coordinate in memory, masked and with its dates decoded. A bare dimension counts from 0."""
    if name not in dataset.variables:
        return xr.Variable(name, np.arange(dataset.sizes[name], dtype=np.float64))
    variable = dataset.variables[name]
    variable = variable.compute() if variable.chunks is not None else variable
    if variable.dtype.kind in "fiub" or UNREAD in variable.attrs:
        variable = masked(name, _without_turned_range(name, variable), quiet=True)
        if may_hide_dates(name, variable) and (dates := compact_dates(variable.values)) is not None:
            return xr.Variable(
                variable.dims, dates, {k: v for k, v in variable.attrs.items() if k != "units"}
            )
    elif clock is None and variable.dtype.kind not in "mM" and role_of(name, variable).role != "time":
        raise XVariographyError(
            f"The coordinate {name!r} holds text such as {str(variable.values.flat[0])!r}, so it has no "
            "distances. Convert it to numbers or dates, or leave it out of axes."
        )
    return decode_times(name, variable, clock)


def _without_turned_range(name: str, variable: xr.Variable) -> xr.Variable:
    """Longitudes keep the valid range of their file when they are moved by 360°, and stay valid."""
    if not variable.attrs.keys() & LIMITS or role_of(name, variable).role != "longitude":
        return variable
    variable = variable.to_base_variable()
    variable.attrs = {key: value for key, value in variable.attrs.items() if key not in LIMITS}
    return variable


def may_hide_dates(name: str, variable: xr.Variable) -> bool:
    """Whether numbers such as 20050131 would be dates here."""
    if variable.dtype.kind not in "fiu" or variable.attrs.get("units") not in (None, "day as %Y%m%d.%f"):
        return False
    return role_of(name, variable).role == "time"


def numbers(name: str, variable: xr.Variable, role: Role, units: str | None, clock: Clock) -> np.ndarray:
    """A coordinate's values in an axis's units; degrees for latitude and longitude."""
    values, own_units = np.asarray(variable.values), units_of(variable)
    if values.dtype.kind == "m":
        values = np.asarray(values / np.timedelta64(1, "D"))
    elif holds_dates(variable):
        values = clock.to_days(values)
    if role in ANGLE_LIMITS:
        values = -values if is_reversed(variable) else values
        own_units, units = own_units if quantity_of(own_units) == "angle" else None, "degrees"
    try:
        factor = conversion(own_units, units)
    except XVariographyError as error:
        raise XVariographyError(f"Coordinate {name!r}: {error}") from None
    values = widen(values, ANGLE_LIMITS.get(role, 0.0) / factor)
    return values if factor == 1 else np.asarray(values * factor)


def on_globe(name: str, values: np.ndarray, role: Role) -> np.ndarray:
    """Latitudes exact at the poles, and longitudes in [-180, 180). A few impossible ones become NaN."""
    if role not in ANGLE_LIMITS:
        return values
    largest = np.fmax.reduce(np.abs(values), axis=None, initial=0.0)
    if largest > (limit := 90.001 if role == "latitude" else 720):
        impossible = np.abs(values) > limit
        if impossible.sum() > _MOST_IMPOSSIBLE * np.isfinite(values).sum():
            raise XVariographyError(
                f"{name!r} is taken as a {role} in degrees, but reaches ±{largest:g}. Check that latitude "
                "and longitude are not swapped, mask missing positions, or set its 'units' (such as 'm')."
            )
        values = np.where(impossible, np.nan, values)
    if role == "longitude":
        return principal_longitude(values)
    return np.where(np.abs(values) > 90 - 1e-9, 90 * np.sign(values), values) if largest > 89.9 else values


def spread(values: np.ndarray, own_dims: Sequence[Hashable], dims: Sequence[Hashable]) -> np.ndarray:
    """An array with one dimension per entry of `dims`, of length 1 where it has none of its own."""
    ordered = values.transpose([own_dims.index(dim) for dim in dims if dim in own_dims])
    return in_c_order(ordered)[(*(slice(None) if dim in own_dims else None for dim in dims), ...)]


def collapsed(variable: xr.Variable) -> xr.Variable:
    """A coordinate without the dimensions along which it only repeats itself, gaps aside."""
    if variable.ndim < 2 or variable.dtype.kind not in "fmM" or not variable.size:
        return variable
    values = variable.values
    for position, dim in enumerate(variable.dims):
        if values.shape[position] > 1 and not _differ(values.take(0, position), values.take(-1, position)):
            low = np.fmin.reduce(values, axis=position)
            if not _differ(low, np.fmax.reduce(values, axis=position)):
                dims = [other for other in variable.dims if other != dim]
                return collapsed(xr.Variable(dims, low, variable.attrs, variable.encoding))
    return variable


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(((first < second) | (first > second)).any())


def filled(columns: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Columns with a finite value in place of each NaN, and where all were finite (None: everywhere)."""
    result, valid = dict(columns), None
    for name, column in columns.items():
        known = np.isfinite(column)
        if known.all():
            continue
        if not known.any():
            raise XVariographyError(f"The coordinate {name!r} has no valid value. Leave it out with axes=.")
        result[name] = np.where(known, column, column.flat[known.argmax()])
        valid = known if valid is None else valid & known
    return result, valid


def axis_coordinates(axes: Sequence[Axis]) -> list[tuple[Axis, str, Role]]:
    """Every coordinate of the axes, with its axis and its role."""
    return [(axis, *pair) for axis in axes for pair in zip(axis.coordinates, axis.roles, strict=True)]


def align(
    item: Hashable | xr.DataArray, dataset: xr.Dataset, sizes: Mapping[str, int], owner: str
) -> xr.Variable:
    """A variable of the dataset, or a DataArray matched to it by label, on the given dimensions."""
    if isinstance(item, xr.DataArray):
        name, variable = item.name or "the array", _matched(item, dataset, owner).variable
    elif not isinstance(item, Hashable):
        raise XVariographyError(
            f"Expected a variable's name or a DataArray, not a {type(item).__name__}. "
            f"Give it the {owner}'s dimensions, as in xr.DataArray(values, dims={tuple(sizes)})."
        )
    elif item in dataset.variables:
        name, variable = item, dataset.variables[item]
    else:
        raise XVariographyError(f"The {owner} has no variable {item!r}. It has: {listed(dataset.variables)}.")
    if any(sizes.get(str(dim)) != size for dim, size in variable.sizes.items()):
        raise XVariographyError(
            f"{name!r} has dimensions {dict(variable.sizes)}, which do not fit the {owner}'s {dict(sizes)}. "
            f"Give it on the {owner}'s own cells."
        )
    variable = masked(name, variable)
    return xr.Variable(tuple(sizes), spread(variable.data, variable.dims, tuple(sizes)), variable.attrs)


def _matched(array: xr.DataArray, dataset: xr.Dataset, owner: str) -> xr.DataArray:
    for dim in array.dims:
        own, wanted = array.indexes.get(dim), dataset.indexes.get(dim)
        if own is None or wanted is None or own.equals(wanted):
            continue
        if not own.is_unique or (picks := own.get_indexer(wanted)).min() < 0:
            raise XVariographyError(
                f"{array.name or 'The array'!r} lacks some of the {owner}'s {dim!r} labels. "
                f"Interpolate or reindex it onto the {owner} first."
            )
        array = array.isel({dim: picks})
    return array


def listed(names: Iterable[object]) -> str:
    """Names for a message."""
    return ", ".join(map(str, names)) or "none"
