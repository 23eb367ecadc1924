"""What a variable is, by its CF metadata or else by its name. The rules are tables."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import xarray as xr

from xvariography.geometry.axes import Role
from xvariography.geometry.units import quantity_of
from xvariography.io.cf.dates import holds_dates
from xvariography.io.cf.time_units import step_and_origin


def _table(**words: str) -> dict[str, Role]:
    return {word: role for role, text in words.items() for word in text.split()}  # type: ignore[misc]


_STANDARD_NAMES = _table(
    latitude="latitude",
    longitude="longitude",
    x="projection_x_coordinate projection_x_angular_coordinate grid_longitude",
    y="projection_y_coordinate projection_y_angular_coordinate grid_latitude",
    vertical="altitude height depth surface_altitude height_above_mean_sea_level model_level_number "
    "height_above_reference_ellipsoid height_above_geopotential_datum depth_below_geoid",
    time="time",
)
_UNITS = _table(
    latitude="degrees_north degree_north degrees_n degree_n degreesn degreen degrees_south degree_south",
    longitude="degrees_east degree_east degrees_e degree_e degreese degreee degrees_west degree_west",
)
_AXIS_LETTERS = _table(x="x", y="y", vertical="z", time="t")
_NAMES = _table(
    latitude="lat latitude lats latitudes nav_lat xlat xlat_m tlat geolat lat_rho latcell decimallatitude",
    longitude="lon longitude long lng lons longitudes nav_lon xlong xlong_m tlong geolon lon_rho "
    "loncell decimallongitude",
    x="x easting xc xcoord x_coord xlocation x_location utm_x utmx rlon",
    y="y northing yc ycoord y_coord ylocation y_location utm_y utmy rlat",
    vertical="z altitude alt elevation elev height depth level lev plev zcoord z_coord zlocation "
    "deptht pressure_level isobaricinhpa",
    time="time times date datetime date_time timestamp valid_time",
)
# These often name a measurement, a part of a date or a staggered grid, so any other candidate goes first.
_DOUBTFUL_NAMES = _table(
    time="t year day",
    latitude="xlat_u xlat_v xlat_c lat_u lat_v lat_psi",
    longitude="xlong_u xlong_v xlong_c lon_u lon_v lon_psi",
)
# These count only on a coordinate: as data variables they are measurements.
_COORDINATE_WORDS = _table(vertical="pressure pres air_pressure sea_water_pressure sigma s_rho layer")
_QUANTITIES = {
    "latitude": {"angle"},
    "longitude": {"angle"},
    "x": {"length", "angle"},
    "y": {"length", "angle"},
    "vertical": {"length", "pressure"},
    "time": {"time"},
}
_PLAIN_UNITS = {None, "level", "levels", "layer", "index", "pixel", "pixels", "sigma_level"}
_REVERSED = r"(?!deg(ree)?s$)(°|deg|degrees?)?[ _]?(w|west|s|south)"  # The s of "degrees" is no south.
_ABOVE_OR_BELOW = r"(?<=.)(a?msl|[ab][sg][lf])$"  # as in masl: metres above sea level
_OF_A_POSITION = r"^[xyz]$|east|north|utm|epsg|wgs|nad|navd|etrs|grid|above|below|msl|[ab]\.?[sg]\.?[lf]"
_PLANAR: dict[Role, Role] = {"latitude": "y", "longitude": "x"}

_LABELS = [
    *(
        f"{word}{suffix}"
        for suffix in ("", "_id", "id", "_code", "_name")
        for word in ("station", "site", "stn")
    ),
    *("profile", "profile_id", "cast"),
]

DOUBTFUL, BY_NAME, BY_METADATA = 1, 2, 3
UNREAD = "xvariography_unread"  # attribute that says why a column of numbers was left as text


class Evidence(NamedTuple):
    """A role, and how sure it is."""

    role: Role
    strength: int = 0


def text_attribute(variable: xr.Variable, key: str) -> str:
    """An attribute's text, wherever xarray put it; empty if there is none."""
    value = variable.attrs.get(key, variable.encoding.get(key, ""))
    return value.strip() if isinstance(value, str) else ""


def units_of(variable: xr.Variable) -> str | None:
    """The units of a coordinate's numbers. Dates and durations count in days."""
    if variable.dtype.kind == "m" or holds_dates(variable):
        return "days"
    units = str(variable.attrs.get("units", "")).strip()
    return None if units.lower() in ("", "1", "none", "unknown", "-") else units


def role_of(name: Hashable, variable: xr.Variable, is_coordinate: bool = True) -> Evidence:
    """The role that a variable would have as a coordinate."""
    standard_name = text_attribute(variable, "standard_name").lower()
    named = role_by_name(name)
    spelled = str(variable.attrs.get("units", ""))
    if holds_dates(variable) or step_and_origin(spelled) or spelled.startswith("day as %"):
        declared = standard_name == "time" or text_attribute(variable, "axis").upper() == "T"
        return Evidence("time", BY_METADATA + declared + (named.role == "time"))
    if variable.dtype.kind not in "fiu" and UNREAD not in variable.attrs:
        if named.role in _PLANAR and named.strength == BY_NAME:
            return named  # to be refused, not overlooked
        usable = named.role == "time" or (variable.dtype.kind == "m" and is_coordinate)
        return Evidence("time", max(named.strength, DOUBTFUL)) if usable else Evidence("other")
    units = units_of(variable)
    role = _STANDARD_NAMES.get(standard_name) or _UNITS.get((units or "").lower())
    if role is None and text_attribute(variable, "positive").lower() in ("up", "down") and is_coordinate:
        role = "vertical"
    if role is not None:
        return Evidence(role, BY_METADATA + named.strength * (named.role == role))
    lettered = _AXIS_LETTERS.get(text_attribute(variable, "axis").lower())
    if named.role in _PLANAR and quantity_of(units) == "length":
        return Evidence(_PLANAR[named.role], BY_NAME)
    if lettered is not None and lettered != _PLANAR.get(named.role):
        return Evidence(lettered, BY_METADATA)
    if named.role != "other" and (units in _PLAIN_UNITS or quantity_of(units) in _QUANTITIES[named.role]):
        return named
    if named.role in _PLANAR and re.search("deg|°|^(dd|[nesw]|wgs ?84)$", (units or "").lower()):
        return named
    words = {standard_name, str(name).lower()}
    if is_coordinate and (words & _COORDINATE_WORDS.keys() or quantity_of(units) == "pressure"):
        return Evidence("vertical", BY_NAME)
    return Evidence("other")


@lru_cache(maxsize=4096)  # A wide table's names are compared with one another.
def name_key(name: Hashable) -> str:
    """A name in small letters, with underscores between its words."""
    return re.sub(r"[\s.-]+", "_", str(name).strip().lower())


def units_in_brackets(name: str, remark: str) -> str | None:
    """The units of a column whose heading has brackets. After a position they often hold something else."""
    role, words = role_by_name(name).role, re.findall(r"[^\W\d]+", remark.lower())
    if role not in _QUANTITIES or quantity_of(remark) in ("length", "pressure", "angle"):
        return remark
    if role == "time" or remark.lower() in _UNITS or re.fullmatch(_REVERSED, remark, re.IGNORECASE):
        return remark
    if role in _PLANAR:
        return remark if re.search("deg|°", remark.lower()) else None
    if role in ("x", "y") and (angle := role_by_name(remark).role) in _PLANAR:
        return "degrees_north" if angle == "latitude" else "degrees_east"
    lengths = [re.sub(_ABOVE_OR_BELOW, "", word) for word in words]
    lengths = [word for word in lengths if quantity_of(word) == "length"]
    if not re.search(_OF_A_POSITION, remark.lower()):
        return remark
    return lengths[0] if lengths else None


def is_label_name(name: Hashable) -> bool:
    """Whether a name is one of those usual for a station's or a profile's identifier."""
    return name_key(name) in _LABELS


def is_label(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable identifies stations or profiles."""
    return is_label_name(name) or variable.attrs.get("cf_role") in ("timeseries_id", "profile_id")


def station_label(dataset: xr.Dataset, dims: set[Hashable]) -> str | None:
    """The variable along `dims` that best tells stations apart, if any does."""
    found = [str(n) for n, v in dataset.variables.items() if set(v.dims) == dims and is_label(n, v)]
    return min(found, key=lambda name: [*_LABELS, name_key(name)].index(name_key(name)), default=None)


def role_by_name(name: Hashable) -> Evidence:
    """The role that a name suggests, in any letter case."""
    key = name_key(name)
    if key in _NAMES:
        return Evidence(_NAMES[key], BY_NAME)
    if key in _DOUBTFUL_NAMES:
        return Evidence(_DOUBTFUL_NAMES[key], DOUBTFUL)
    bare = re.sub(r"_?[(\[].*", "", key)  # as in "Latitude (start)"
    if _NAMES.get(bare) in _PLANAR:
        return Evidence(_NAMES[bare], DOUBTFUL)
    key = re.sub(r"^(station|site|stn)_|_(deg|dd|degrees)$", "", key)
    return Evidence(_NAMES[key], DOUBTFUL) if key in _NAMES else Evidence("other")


def upward(name: Hashable, variable: xr.Variable) -> int:
    """1 if a vertical coordinate grows upwards, -1 if downwards, 0 if nothing says."""
    positive = text_attribute(variable, "positive").lower()
    if positive in ("up", "down"):
        return 1 if positive == "up" else -1
    words = f"{name} {text_attribute(variable, 'standard_name')}".lower()
    return -1 if "depth" in words else int(any(word in words for word in ("alt", "elev", "height")))


def is_reversed(variable: xr.Variable) -> bool:
    """Whether a latitude counts southwards, or a longitude westwards."""
    return re.fullmatch(_REVERSED, units_of(variable) or "", re.IGNORECASE) is not None


def is_rotated(name: Hashable, variable: xr.Variable) -> bool:
    """Whether this is a latitude or longitude about a displaced pole."""
    standard_name = text_attribute(variable, "standard_name")
    return standard_name in ("grid_latitude", "grid_longitude") or str(name).lower() in ("rlat", "rlon")
