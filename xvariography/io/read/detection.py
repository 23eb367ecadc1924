"""Which variable is meant, and which coordinates make up its axes."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.geometry.axes import HORIZONTAL_ROLES, Axis, Role
from xvariography.geometry.units import quantity_of, same_units
from xvariography.io.cf.coordinates import coordinate as read_coordinate
from xvariography.io.cf.coordinates import listed
from xvariography.io.cf.dates import holds_dates
from xvariography.io.cf.flags import is_named_after
from xvariography.io.cf.names import legal_name
from xvariography.io.cf.roles import (
    BY_METADATA,
    DOUBTFUL,
    UNREAD,
    is_rotated,
    role_by_name,
    role_of,
    text_attribute,
    units_of,
)
from xvariography.io.tables.frames import counts_time, split_heading

AxesLike = Mapping[str, str | Sequence[str]] | Sequence[str] | Sequence[Axis] | str | None
HORIZONTAL: tuple[tuple[Role, Role], ...] = (("latitude", "longitude"), ("x", "y"))
_LINKS = ("bounds", "climatology", "grid_mapping", "ancillary_variables", "coordinates", "cell_measures")
_STRUCTURE = ("cf_role", "sample_dimension", "instance_dimension", "grid_mapping_name", "compress")


def choose_variable(dataset: xr.Dataset, variable: Hashable | None) -> str:
    """The name of the variable to analyse."""
    if variable is not None:
        if (name := spelled(dataset, str(variable))) in dataset.dims:
            raise XVariographyError(
                f"{variable!r} is a dimension, not a variable. Name a variable first, or none, "
                f"and choose dimensions with axes=[{variable!r}]."
            )
        if name in dataset.variables:
            return name
        raise XVariographyError(
            f"There is no variable {variable!r}. Choose from: {listed(measured_variables(dataset))}."
        )
    names = measured_variables(dataset)
    if len(names) != 1:
        raise XVariographyError(
            f"Several variables could be meant: {listed(names)}. Name one (--var on the command line)."
            if names
            else f"There is no numeric variable to analyse among: {listed(dataset.variables)}."
        )
    return names[0]


def spelled(dataset: xr.Dataset, name: str) -> str:
    """The dataset's own name for one given in another letter case, as a full heading or as a legal name."""
    if name in dataset.variables or name in dataset.dims:
        return name
    wanted = {legal_name(text).lower() for text in (name, split_heading(name)[0])}
    alike = [str(key) for key in dataset.variables if legal_name(key).lower() in wanted]
    return alike[0] if len(alike) == 1 else name


def measured_variables(dataset: xr.Dataset) -> list[str]:
    """The numeric data variables that are neither positions nor in the service of another variable."""
    variables = dataset.variables
    linked = {word for v in variables.values() for key in _LINKS for word in text_attribute(v, key).split()}
    roles = {
        str(name): role_of(name, variables[name], False)
        for name in dataset.data_vars
        if variables[name].ndim
        and (variables[name].dtype.kind in "fiub" or UNREAD in variables[name].attrs)
        and name not in linked
        and not any(is_named_after(name, other) for other in dataset.data_vars)
        and not any(key in variables[name].attrs for key in _STRUCTURE)
    }
    plain = [name for name, found in roles.items() if found.role == "other"]
    return plain or [
        n for n, found in roles.items() if found.role == "vertical" or found.strength == DOUBTFUL
    ]


@dataclass(frozen=True)
class Candidate:
    """A variable or a bare dimension that may serve as a coordinate. A higher rank is preferred."""

    name: str
    role: Role
    dims: tuple[Hashable, ...]
    is_coordinate: bool
    rank: tuple[int, ...]


def candidates(dataset: xr.Dataset, name: str | None = None) -> list[Candidate]:
    """All that has a role among the variables that fit the named one, or among all."""
    variables, coordinates = dataset.variables, set(dataset.coords)
    dims = set(dataset.dims if name is None else variables[name].dims)
    declared = set() if name is None else set(text_attribute(variables[name], "coordinates").split())
    bounds = {text_attribute(v, key) for v in variables.values() for key in ("bounds", "climatology")}
    found = []
    for other, variable in variables.items():
        if other == name or other in bounds or not dims.issuperset(variable.dims):
            continue
        is_coordinate = other in coordinates or other in declared or "axis" in variable.attrs
        role, strength = role_of(other, variable, is_coordinate)
        if role != "other":
            standing = (other in dims, strength > DOUBTFUL, other in declared, is_coordinate)
            rank = (1, variable.size > 1, *standing, strength)
            found.append(Candidate(str(other), role, variable.dims, is_coordinate, rank))
    covered = {dim for candidate in found for dim in candidate.dims if candidate.is_coordinate}
    for dim in sorted(dims - set(variables) - covered, key=str):
        role = _index_role(dim)
        if role != "other":
            found.append(Candidate(str(dim), role, (dim,), True, (0, dataset.sizes[dim] > 1)))
    return [candidate for candidate in found if not _is_temperature(dataset, candidate, found)]


def _is_temperature(dataset: xr.Dataset, candidate: Candidate, found: list[Candidate]) -> bool:
    """Whether it is a table's bare column T that does not behave as a time."""
    variable = dataset.variables.get(candidate.name)
    if variable is None or candidate.name not in ("t", "T") or candidate.is_coordinate or variable.ndim != 1:
        return False
    if variable.dtype.kind not in "fiu" or units_of(variable) or candidate.rank[-1] > DOUBTFUL:
        return False
    places = {
        c.role: dataset[c.name].values
        for c in found
        if c.role in HORIZONTAL_ROLES and c.dims == variable.dims
    }
    return bool(places) and not counts_time(candidate.name, variable.values, places)


def warn_of_bare_t(dataset: xr.Dataset, name: str, axes: tuple[Axis, ...]) -> None:
    """Say that a column t is not the time, unless it is a T beside latitude and longitude."""
    roles = {role for axis in axes for role in axis.roles}
    for key in ("t", "T") if "x" in roles else ("t",):
        if "time" in roles or key == name or key not in dataset.data_vars or units_of(dataset.variables[key]):
            continue
        if dataset[key].ndim == 1 and dataset[key].dims == dataset[name].dims:
            warn(
                f"The column {key!r} is taken as a measurement, since it does not behave as a time. If it is "
                "the time, name it 'time' or add it to axes."
            )


def _index_role(dim: Hashable) -> Role:
    """A dimension without values counts cells, so it is never in degrees."""
    role = role_by_name(dim).role
    return "y" if role == "latitude" else "x" if role == "longitude" else role


def best(dataset: xr.Dataset, found: Sequence[Candidate], role: Role) -> Candidate | None:
    """The candidate for a role. Equally good ones with different values are an error."""
    able = [candidate for candidate in found if candidate.role == role]
    if len(able) > 1:  # dates that label a dimension say more than its step numbers
        dated = [c for c in able if c.is_coordinate and holds_dates(dataset.variables.get(c.name))]
        able = [c for c in able if c in dated or all(c.dims != other.dims for other in dated)]
    if not able:
        return None
    able = [c for c in able if c.rank == max(candidate.rank for candidate in able)]
    if role == "time":  # UTC goes before local time, and a forecast's valid time before its start.
        able = [c for c in able if re.search("utc|gmt|^valid", c.name.lower())] or able
    first, *rivals = able
    if first.rank[1] and not all(
        dataset[c.name].variable.equals(dataset[first.name].variable) for c in rivals
    ):
        raise XVariographyError(
            f"The {role} coordinate is ambiguous: it could be {listed(c.name for c in (first, *rivals))}. "
            "Drop the others, or choose with axes={...} (--axes on the command line)."
        )
    return first


def resolve_axes(dataset: xr.Dataset, name: str, axes: AxesLike) -> tuple[Axis, ...]:
    """The axes of a variable: detected, named by the user, or matched to those that a model remembers."""
    if axes is None:
        groups = _detect(dataset, name)
    elif isinstance(axes, Mapping):
        groups = {key: list(value) if np.ndim(value) else [str(value)] for key, value in axes.items()}
    else:
        groups = {}
        for item in [axes] if isinstance(axes, str) else axes:
            if isinstance(item, Axis):
                groups[item.name] = _recall(dataset, name, item)
            else:
                groups[item] = [item]
    groups = {key: [spelled(dataset, str(item)) for item in group] for key, group in groups.items()}
    used = [coordinate for group in groups.values() for coordinate in group]
    if not groups or not all(groups.values()) or len(set(used)) < len(used):
        raise XVariographyError(
            f"Each axis needs coordinates of its own, but axes={axes!r}. "
            "Write it as {'space': ('lat', 'lon'), 'time': 'time'} or as a list of coordinates."
        )
    built = [_build(dataset, name, key, group) for key, group in groups.items()]
    # A model that measured the x and y of a geographic raster in degrees goes on doing so.
    flat = {a.name: a for a in axes or () if isinstance(a, Axis) and {*a.roles} == {"x", "y"}}
    return tuple(
        flat[a.name]
        if a.kind == "sphere" and a.name in flat and {*a.coordinates} == {*flat[a.name].coordinates}
        else a
        for a in built
    )


def _detect(dataset: xr.Dataset, name: str) -> dict[str, list[str]]:
    found = candidates(dataset, name)
    space = _horizontal(dataset, found)
    site_dims = {dim for candidate in space for dim in candidate.dims}
    scattered = len(site_dims) < 2 or dataset.attrs.get("featureType") is not None
    variables = dataset.variables

    def usable(candidate: Candidate) -> bool:
        """On a grid a data variable is another field, unless it is declared as time."""
        if candidate.is_coordinate or (candidate.role == "time" and candidate.rank[-1] >= BY_METADATA):
            return True
        declared = candidate.rank[-1] >= BY_METADATA
        return scattered and (len(candidate.dims) < 2 or declared) and _any_valid(variables[candidate.name])

    found = [c for c in found if c.role in ("vertical", "time") and usable(c)]
    groups = {"space": [candidate.name for candidate in space]} if space else {}
    for key, role in (("height", "vertical"), ("time", "time")):
        chosen = best(dataset, found, role)  # type: ignore[arg-type]
        if chosen is not None:
            groups[key] = [chosen.name]
    if not groups:
        raise XVariographyError(
            f"Found no space, height or time coordinate for {name!r} among: {_choices(dataset, name)}. "
            "Name the axes, as in axes={'space': ('x', 'y')} (--axes on the command line)."
        )
    return groups


def _any_valid(variable: xr.Variable) -> bool:
    return variable.dtype.kind != "f" or variable.chunks is not None or not np.isnan(variable.values).all()


def _horizontal(dataset: xr.Dataset, found: Sequence[Candidate]) -> list[Candidate]:
    """Latitude and longitude, else x and y: a whole pair before half of one, and one that varies first."""

    def merit(roles: tuple[Role, Role]) -> tuple[bool, int]:
        able = [candidate for candidate in found if candidate.role in roles]
        return any(c.rank[1] for c in able), len({c.role for c in able})

    chosen = [best(dataset, found, role) for role in max(HORIZONTAL, key=merit)]
    return [candidate for candidate in chosen if candidate is not None]


def _recall(dataset: xr.Dataset, name: str, axis: Axis) -> list[str]:
    found, names = candidates(dataset, name), []
    for coordinate, role in zip_longest(axis.coordinates, axis.roles):
        if not _fits(dataset, name, coordinate):
            chosen = best(dataset, found, role)
            if chosen is None:
                raise XVariographyError(
                    f"The model needs {coordinate!r} (axis {axis.name!r}), but {name!r} has only "
                    f"{_choices(dataset, name)}. Add it to the data, or fit with axes={{...}}."
                )
            coordinate = chosen.name
        names.append(coordinate)
    return names


def _fits(dataset: xr.Dataset, name: str, coordinate: Hashable) -> bool:
    dims = dataset.variables[name].dims
    if coordinate in dataset.variables:
        return coordinate != name and set(dataset.variables[coordinate].dims) <= set(dims)
    return coordinate in dims


def _choices(dataset: xr.Dataset, name: str) -> str:
    return listed(n for n in dict.fromkeys([*dataset.dims, *dataset.variables]) if _fits(dataset, name, n))


def _build(dataset: xr.Dataset, name: str, key: str, group: list[str]) -> Axis:
    roles: list[Role] = []
    units: list[str | None] = []
    for coordinate in group:
        if not _fits(dataset, name, coordinate):
            raise XVariographyError(
                f"Axis {key!r} names {coordinate!r}, which is not a coordinate of {name!r}. "
                f"Choose from: {_choices(dataset, name)}."
            )
        variable = dataset.variables.get(coordinate)
        role = _index_role(coordinate) if variable is None else role_of(coordinate, variable).role
        if variable is not None and role in ("x", "y") and is_rotated(coordinate, variable):
            role = "latitude" if role == "y" else "longitude"  # a rotation keeps distances
        if role == "time" and variable is not None and not holds_dates(variable):
            variable = read_coordinate(dataset, coordinate)  # text and numbers may turn out to be dates
        roles.append(role)
        units.append(None if variable is None else units_of(variable))
    if sorted(roles) == ["latitude", "longitude"]:
        ordered = group if roles[0] == "latitude" else group[::-1]
        return Axis(key, tuple(ordered), "sphere", "km", ("latitude", "longitude"))
    if len(group) == 1 and roles[0] in ("latitude", "longitude"):
        kind = "circle" if roles[0] == "longitude" else "euclidean"
        return Axis(key, tuple(group), kind, "degrees", tuple(roles))  # type: ignore[arg-type]
    known = [unit for unit in units if unit is not None]
    one_quantity = len({quantity_of(unit) for unit in known}) == 1 and quantity_of(known[0]) is not None
    alike = one_quantity or all(same_units(unit, known[0]) for unit in known)
    if {"latitude", "longitude"} & set(roles) or not alike:
        raise XVariographyError(
            f"Axis {key!r} has no one distance: {listed(group)} are in {listed(units)}. Give them separate "
            "axes, as in axes={'space': ('lat', 'lon'), 'height': 'depth'}."
        )
    return Axis(key, tuple(group), "euclidean", known[0] if known else None, tuple(roles))
