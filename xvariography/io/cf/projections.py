"""The projections of CF's appendix F, from their attributes.

pyproj puts a default in the place of whatever it misses or does not know, and that moves the map. So the
attributes are first checked, and restated in the one form that it reads rightly.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.units import conversion, quantity_of

_LATITUDE, _PARALLEL = "latitude_of_projection_origin", "standard_parallel"
_ORIGIN, _MERIDIAN = "longitude_of_projection_origin", "longitude_of_central_meridian"
_SCALE, _HEIGHT = "scale_factor_at_projection_origin", "perspective_point_height"
_FROM_POLE, _MERIDIAN_SCALE = "straight_vertical_longitude_from_pole", "scale_factor_at_central_meridian"
_PARALLEL_OR_SCALE = f"{_PARALLEL} or {_SCALE}"
_SYNONYMS = ((_ORIGIN, _MERIDIAN, _FROM_POLE), (_SCALE, _MERIDIAN_SCALE))
_REQUIRED = {
    "albers_conical_equal_area": (_PARALLEL, _MERIDIAN, _LATITUDE),
    "azimuthal_equidistant": (_ORIGIN, _LATITUDE),
    "geostationary": (_ORIGIN, _HEIGHT, "sweep_angle_axis or fixed_angle_axis"),
    "lambert_azimuthal_equal_area": (_ORIGIN, _LATITUDE),
    "lambert_conformal_conic": (_PARALLEL, _MERIDIAN, _LATITUDE),
    "lambert_cylindrical_equal_area": (_MERIDIAN, _PARALLEL_OR_SCALE),
    "latitude_longitude": (),
    "mercator": (_ORIGIN, _PARALLEL_OR_SCALE),
    "oblique_mercator": ("azimuth_of_central_line", _ORIGIN, _LATITUDE, _SCALE),
    "orthographic": (_ORIGIN, _LATITUDE),
    "polar_stereographic": (_ORIGIN, _PARALLEL_OR_SCALE, f"{_LATITUDE} or {_PARALLEL}"),
    "rotated_latitude_longitude": ("grid_north_pole_latitude", "grid_north_pole_longitude"),
    "sinusoidal": (_ORIGIN,),
    "stereographic": (_ORIGIN, _LATITUDE, _SCALE),
    "transverse_mercator": (_MERIDIAN_SCALE, _MERIDIAN, _LATITUDE),
    "vertical_perspective": (_ORIGIN, _LATITUDE, _HEIGHT),
}
# Attributes that CF does not give these mappings, and that pyproj ignores: the only value that is harmless.
_FIXED = {"geostationary": (_LATITUDE, 0), "lambert_conformal_conic": (_SCALE, 1)}
_LARGEST_IN_KM = 1e4  # No radius of the Earth in metres is smaller.


def projection_from(attrs: Mapping[str, Any], units: str | None) -> Any:
    """The pyproj CRS of coordinates in `units`. If there is none, the error says what the mapping lacks."""
    import pyproj

    try:
        given = _restated(attrs, units)
        crs: Any = pyproj.CRS.from_cf(given)
        if abs(crs.ellipsoid.semi_minor_metre - given.get("semi_minor_axis", np.nan)) > 1:
            del given["horizontal_datum_name"]  # pyproj prefers the name's ellipsoid to the numbers
            crs = pyproj.CRS.from_cf(given)
        if given["grid_mapping_name"] == "lambert_cylindrical_equal_area" and _SCALE in given:
            # pyproj turns the scale factor into a parallel on an ellipsoid of its own (Snyder's 10-13).
            ratio, scale = crs.ellipsoid.semi_minor_metre / crs.ellipsoid.semi_major_metre, given.pop(_SCALE)
            sine = np.sqrt((1 - scale**2) / (1 - scale**2 * (1 - ratio**2)))
            crs = pyproj.CRS.from_cf(given | {_PARALLEL: float(np.degrees(np.arcsin(sine)))})
        if given["grid_mapping_name"] == "oblique_mercator":
            # North is up at the centre, as in PROJ. pyproj turns the map by an angle of its own.
            skew = float(given.get("rectified_grid_angle", given["azimuth_of_central_line"]))
            crs = pyproj.CRS(re.sub(r'(?<=to Skew Grid",)[^,]+', str(skew), crs.to_wkt()))
    except XVariographyError:
        raise
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        raise XVariographyError(f"has an attribute that cannot be read ({error!s:.80})") from None
    return crs


def _restated(attrs: Mapping[str, Any], units: str | None) -> dict[str, Any]:
    given, name = dict(attrs), attrs.get("grid_mapping_name")
    if name not in _REQUIRED:
        raise XVariographyError(f"has the grid_mapping_name {name!r}, which cannot be converted")
    for synonyms in _SYNONYMS:
        if spelled := [key for key in synonyms if key in given]:
            given = dict.fromkeys(synonyms, given[spelled[0]]) | given
    for wanted in _REQUIRED[name]:
        if not given.keys() & wanted.split(" or "):
            raise XVariographyError(f"lacks {wanted}")
    key, harmless = _FIXED.get(name, ("", 0))
    if float(given.get(key, harmless)) != harmless:
        raise XVariographyError(f"has a {key} other than {harmless}, which CF's {name} does not allow")
    if _PARALLEL in given:
        _restate_parallels(name, given)
    _restate_figure(given)
    for key in given.keys() & {"false_easting", "false_northing"}:  # CF has them in the coordinates' units.
        if quantity_of(units) == "length":
            given[key] = float(given[key]) * conversion(units, "m")
        elif quantity_of(units) == "angle" and name == "geostationary":
            given[key] = float(given[key]) * conversion(units, "radians") * float(given[_HEIGHT])
    return given


def _restate_parallels(name: str, given: dict[str, Any]) -> None:
    """A cone gets two parallels. Any other map gets one parallel or a scale factor, but not both."""
    listing = given[_PARALLEL]
    parallels = np.array(listing.replace(",", " ").split() if isinstance(listing, str) else listing, float)
    first, last = np.ravel(parallels)[[0, -1]].tolist()
    if _PARALLEL_OR_SCALE not in _REQUIRED[name]:
        given[_PARALLEL] = (first, last)
        return
    if name == "polar_stereographic":
        first = float(np.copysign(first, float(given.setdefault(_LATITUDE, np.copysign(90, first)))))
        implied = (1 + np.sin(np.radians(abs(first)))) / 2  # the scale factor on a sphere
    else:
        implied = np.cos(np.radians(first))
    given[_PARALLEL], scale = first, float(given.get(_SCALE, 1))
    if implied == 1 and scale != 1:
        del given[_PARALLEL]
    elif scale == 1 or np.isclose(scale, implied, rtol=0.005):
        given.pop(_SCALE, None)
    else:
        raise XVariographyError(f"has a {_PARALLEL} and a {_SCALE} that contradict each other")


def _restate_figure(given: dict[str, Any]) -> None:
    """The Earth by its two axes in metres. Without a second number, or any flattening, it is a sphere."""
    major = given.pop("semi_major_axis", given.pop("earth_radius", None))
    if major is None:
        return
    metres = 1000.0 if float(major) < _LARGEST_IN_KM else 1.0
    major, flattening = float(major), float(given.get("inverse_flattening", 0))
    minor = major * (1 - 1 / flattening) if flattening else float(given.get("semi_minor_axis", major))
    given |= {"semi_major_axis": major * metres, "semi_minor_axis": minor * metres}
    if not flattening:
        given.pop("inverse_flattening", None)
