"""A coordinate reference system (CRS), and the conversion of positions from one to another."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.units import conversion, quantity_of
from xvariography.io.cf.projections import projection_from

TEXT_KEYS = ("crs_wkt", "spatial_ref", "epsg_code", "proj4_params", "proj4")  # each defines a CRS by itself
_SAME_PLACE = 1e-7  # degrees, which is about a centimetre
_METRES_PER_DEGREE = 111_000.0


@dataclass(frozen=True)
class Crs:
    """What two horizontal coordinates mean. Positions are always given east first.

    Attributes
    ----------
    parameters
        The attributes of a CF grid mapping, sorted. One that names a projection but lacks some of its
        parameters can be compared with another, but not converted.
    units
        Those of the coordinates, or None for the system's own.
    """

    parameters: tuple[tuple[str, Any], ...]
    units: str | None = None

    @classmethod
    def of_mapping(cls, attrs: Mapping[Any, Any], units: str | None = None) -> "Crs":
        """The system that a grid mapping's attributes describe."""
        text = next((attrs[key] for key in TEXT_KEYS if isinstance(attrs.get(key), str) and attrs[key]), None)
        if text is not None and _read_text(text) is not None:
            return cls((("crs_wkt", text),), units)
        kept = {str(key): _hashable(value) for key, value in attrs.items() if key not in TEXT_KEYS}
        return cls(tuple(sorted(kept.items())), units)

    @classmethod
    def given(cls, crs: Any) -> "Crs":
        """A user's system: whatever pyproj takes, such as "EPSG:32632", or CF attributes."""
        if isinstance(crs, Mapping) and "grid_mapping_name" in crs:
            if flaw := cls.of_mapping(crs).flaw:
                raise XVariographyError(f"The grid mapping {flaw}. Give all the attributes that CF asks for.")
            found = cls.of_mapping(crs).projection
        else:
            found = _read_text(crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs))
        if found is None or not (found.is_projected or found.is_geographic or found.is_engineering):
            raise XVariographyError(
                f"Cannot read {crs!r:.80} as a horizontal coordinate reference system. Give a code such as "
                "'EPSG:32632', WKT, a PROJ string, or all the attributes of a CF grid mapping."
            )
        return cls((("crs_wkt", found.to_wkt()),))

    @property
    def projection(self) -> Any:
        """The pyproj CRS, or None if the description is not complete or the system is a local one."""
        return _projection(self)[0]

    @property
    def flaw(self) -> str | None:
        """Why there is no projection, in words that follow "The grid mapping"."""
        return _projection(self)[1]

    @property
    def local(self) -> Any:
        """The pyproj CRS of a system that is not tied to the Earth, such as a mine's grid. Else None."""
        text = dict(self.parameters).get("crs_wkt")
        return _read_text(text) if text and _read_text(text).is_engineering else None

    @property
    def is_degrees(self) -> bool:
        """Whether the coordinates are true longitude and latitude in degrees."""
        if "crs_wkt" not in (given := dict(self.parameters)):
            shifted = given.get("longitude_of_prime_meridian", 0)
            return given.get("grid_mapping_name") == "latitude_longitude" and not shifted
        if (crs := self.projection) is None:
            return False
        plain = crs.is_geographic and not crs.is_derived and not crs.prime_meridian.longitude
        return bool(plain and np.isclose(crs.axis_info[0].unit_conversion_factor, np.pi / 180))

    @property
    def is_plane(self) -> bool:
        """Whether it is known to be a plane."""
        return self.local is not None or (self.projection is not None and bool(self.projection.is_projected))

    @property
    def own_units(self) -> str:
        """The unit of a projection's coordinates, as UDUNITS spells it."""
        unit = (self.projection or self.local).axis_info[0]
        named = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US_survey_foot"}
        return named.get(unit.unit_name, f"{unit.unit_conversion_factor!r} m")

    @property
    def scale(self) -> float:
        """The factor from the coordinates' units to the system's own."""
        quantity, crs = quantity_of(self.units), self.projection
        if crs.is_geographic:
            return conversion(self.units, "degrees") if quantity == "angle" else 1.0
        if quantity == "angle":  # A geostationary satellite's scanning angles.
            return conversion(self.units, "radians") * crs.to_cf().get("perspective_point_height", np.nan)
        if quantity != "length" or self.units == self.own_units:
            return 1.0
        return conversion(self.units, "m") / crs.axis_info[0].unit_conversion_factor

    @property
    def calls_northing_x(self) -> bool:
        """Whether the system's own name for what we take as y is X."""
        if self.projection is None:
            return False
        first, second = self.projection.axis_info[:2]
        northing = first if (first.direction, second.direction) == ("north", "east") else second
        return bool(northing.abbrev.upper() == "X")

    def is_made_for(self, x: np.ndarray, y: np.ndarray) -> bool:
        """Whether nearly all of some positions lie within a degree of the system's area of use."""
        if (area := self.projection.area_of_use) is None:
            return True
        east, north = self.convert(x, y, DEGREES)
        inside = (east - area.west + 1) % 360 <= (area.east - area.west) % 360 + 2
        inside &= (north >= area.south - 1) & (north <= area.north + 1)
        return bool(inside.sum() >= 0.9 * np.isfinite(x + y).sum())

    def attributes(self) -> dict[str, Any]:
        """As a grid mapping that CF readers and GDAL both understand."""
        return dict((self.projection or self.local).to_cf())

    def conflict(self, other: "Crs") -> str | None:
        """For systems that cannot be converted: a parameter in which they differ, if there is one."""
        if self.local or other.local:
            names = [getattr(crs.local or crs.projection, "name", "unnamed") for crs in (self, other)]
            return None if names[0] == names[1] else f"{names[0]} and {names[1]}, of which one is local"
        first, second = (c.attributes() if c.projection else dict(c.parameters) for c in (self, other))
        for key in sorted(first.keys() & second.keys()):
            one, two = first[key], second[key]
            if isinstance(one, str) or isinstance(two, str):
                differ = key == "grid_mapping_name" and one != two
            else:
                differ = np.size(one) != np.size(two) or not np.allclose(one, two)
            if differ:
                return f"{key}: {one} and {two}"
        return None

    def convert(self, x: Any, y: Any, to: "Crs") -> tuple[np.ndarray, np.ndarray]:
        """Positions in another system, broadcast together. They are NaN where it has none."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64))
        if self == to:
            return x, y
        with _offline():
            moved = _transformer(self, to).transform(x * self.scale, y * self.scale)
        x, y = (np.where(np.isfinite(moved[0] + moved[1]), part / to.scale, np.nan) for part in moved)
        return x, y

    def agrees(self, other: "Crs", x: np.ndarray, y: np.ndarray) -> bool:
        """Whether some positions are the same in both systems, units aside, however they are spelled."""
        if self.projection.is_geographic != other.projection.is_geographic:
            return False
        x, y = (part.flat[:: max(part.size // 1_000, 1)] for part in np.broadcast_arrays(x, y))
        shifts = np.array(self.convert(x, y, other)) * other.scale - np.array([x, y]) * self.scale
        if self.projection.is_geographic:
            shifts = ((shifts + 180) % 360 - 180) * _METRES_PER_DEGREE
        return bool(np.all(np.abs(shifts[:, np.isfinite(x + y)]) < _SAME_PLACE * _METRES_PER_DEGREE))


DEGREES = Crs((("crs_wkt", "EPSG:4326"),))  # Latitude and longitude that name no datum are taken as WGS 84.


def _hashable(value: Any) -> Any:
    items = np.ravel(value).tolist()
    return items[0] if len(items) == 1 else tuple(items)


@lru_cache(maxsize=32)
def _read_text(text: str) -> Any:
    import pyproj

    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        return None
    return crs.sub_crs_list[0] if crs.is_compound else crs


@lru_cache(maxsize=32)
def _projection(crs: Crs) -> tuple[Any, str | None]:
    given = dict(crs.parameters)
    if "crs_wkt" in given:
        found = _read_text(given["crs_wkt"])
        if found.is_projected or found.is_geographic:
            return found, None
        return None, f"is {found.name!r}, which has no known place on the Earth"
    try:
        return projection_from(given, crs.units), None
    except XVariographyError as error:
        return None, str(error)


@lru_cache(maxsize=32)
def _transformer(source: Crs, target: Crs) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source.projection, target.projection, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        names = f"{source.projection.name!r} to {target.projection.name!r}"
        raise XVariographyError(f"Cannot convert positions from {names} ({error}).") from None


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from fetching datum grids, even if PROJ_NETWORK allows it."""
    from pyproj import network

    enabled = network.is_network_enabled()
    if enabled:
        network.set_network_enabled(False)
    try:
        yield
    finally:
        if enabled:
            network.set_network_enabled(True)
