"""Many files as one dataset: split by time, by region, by variable, by station, or into batches of rows."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import HORIZONTAL_ROLES
from xvariography.geometry.units import same_units
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.cf.masking import LIMITS, masked
from xvariography.io.cf.roles import role_of
from xvariography.io.cf.vertical import check_same_kind, relative_sign
from xvariography.io.read.containers import as_dataset
from xvariography.io.read.detection import candidates, measured_variables
from xvariography.io.read.systems import joined_sites, on_one_system

_PER_FILE = (*LIMITS, "scale_factor", "add_offset")


def combine(parts: list[xr.Dataset]) -> xr.Dataset:
    """One dataset. Each part is masked first, since each may have its own packing and valid range."""
    parts = [_masked(as_dataset(part)) for part in parts]
    for part in parts[1:]:
        _check_alike(parts[0], part)
    try:
        converted = on_one_system(parts)
        _match_units(converted or parts)
        return _joined(parts) if converted is None else joined_sites(converted)
    except XVariographyError:
        raise
    except (ValueError, TypeError) as error:
        raise XVariographyError(
            f"The files do not fit together ({str(error).splitlines()[0]}). Narrow the pattern, "
            "or combine them with xarray."
        ) from None


def _masked(part: xr.Dataset) -> xr.Dataset:
    """A call that uses a variable masks it again, and warns then."""
    measured = measured_variables(part)
    changed = {
        name: masked(name, variable, quiet=True)
        for name, variable in part.variables.items()
        if variable.dtype.kind in "fiub"
        and (name in measured or (variable.attrs | variable.encoding).keys() & _PER_FILE)
    }
    coords = {name: changed.pop(name) for name in list(changed) if name in part.coords}
    return part.assign(changed).assign_coords(coords)


def _check_alike(first: xr.Dataset, other: xr.Dataset) -> None:
    """Refuse a variable whose numbers or dates mean one thing in one file and another in the next."""
    for name in sorted(first.variables.keys() & other.variables.keys(), key=str):
        pair = [(name, part.variables[name]) for part in (first, other)]
        if "vertical" in (role_of(name, variable, name in first.coords).role for _, variable in pair):
            check_same_kind(pair[0], pair[1], ("One file", "another"))
        if relative_sign(*pair) < 0:
            raise XVariographyError(
                f"{name!r} is positive up in one file and down in another. Change the sign in one first."
            )
        if name in first.coords and all(holds_dates(variable) for _, variable in pair):
            calendars = {Clock.of(variable.values).calendar or "standard" for _, variable in pair}
            if len(calendars - {"standard", "proleptic_gregorian"}) and len(calendars) > 1:
                raise XVariographyError(
                    f"The files give {name!r} in the calendars {' and '.join(sorted(calendars))}. "
                    "Use convert_calendar on one first."
                )


def _match_units(parts: list[xr.Dataset]) -> None:
    """Give each variable the first file's spelling of its units. Other units are an error."""
    units: dict[Hashable, str] = {}
    for part in parts:
        for name, variable in part.variables.items():
            if "units" not in variable.attrs:
                continue
            own = str(variable.attrs["units"])
            if not same_units(own, units.setdefault(name, own)):
                raise XVariographyError(
                    f"The files give {name!r} in {', '.join(sorted([units[name], own]))}. Convert them first."
                )
            variable.attrs["units"] = units[name]


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    first = parts[0]
    if len(parts) == 1:
        return first
    options: dict[str, Any] = {"combine_attrs": "drop_conflicts", "compat": "no_conflicts"}
    measured = measured_variables(first)
    alike = all(set(measured_variables(part)) == set(measured) for part in parts)
    found = candidates(first, measured[0]) if measured and alike else []
    differing = [
        c for c in found if not all(first[c.name].variable.equals(p[c.name].variable) for p in parts)
    ]
    moving = [c for c in differing if c.role in HORIZONTAL_ROLES]
    dims = first[measured[0]].dims if found else ()
    if moving and not moving[0].dims:  # one station a file
        parts = [part.set_coords([c.name for c in found if not c.dims]) for part in parts]
        options["compat"] = "equals"
        return xr.concat(parts, "station", "all", "different", join="outer", **options)
    if len(dims) == 1 and any(c.dims == dims and c.name != dims[0] for c in found):  # rows
        return xr.concat(parts, dims[0], "minimal", "minimal", join="exact", **options)
    if differing and not any(c.dims for c in differing):  # one time or level a file
        return _joined([part.set_coords(differing[0].name).expand_dims(differing[0].name) for part in parts])
    along = {c.dims for c in differing if len(c.dims) == 1}
    nest = all(len(c.dims) > 2 and c.dims[:1] in along for c in moving)  # a map of positions at each time
    if len(along) == 1 and nest:
        (dim,) = along.pop()
        key = next(c.name for c in differing if c.dims == (dim,))
        parts = sorted(parts, key=lambda part: part[key].values.min())
        return xr.concat(parts, dim, "minimal", "minimal", join="exact", **options)
    options |= {"data_vars": "minimal", "coords": "minimal", "join": "exact"}
    return xr.combine_by_coords(parts, **options)  # type: ignore[return-value]
