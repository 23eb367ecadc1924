"""Polygons and lines in degrees that cross the date line, with longitudes that go on beyond it."""

from typing import Any

import numpy as np

from xvariography.errors import warn
from xvariography.runtime.extras import geo_package

_JUMP = 240.0  # degrees. No edge is drawn this long by intent, except that of a box round most of the Earth.


def unwrapped(geometries: np.ndarray) -> np.ndarray:
    """The geometries, each in one piece on the plane of longitude and latitude."""
    shapely = geo_package("shapely", "Using geometries")
    west, _, east, _ = shapely.bounds(geometries).T
    geometries = geometries.copy()
    for number in np.flatnonzero((east - west >= _JUMP) & (east - west <= 361)):
        given = list(shapely.get_parts(geometries[number]))
        parts = [_unwrapped_part(shapely, part) for part in given]
        moved = [_beside(shapely, part, parts[0].bounds[0]) for part in parts]
        joined = shapely.geometrycollections(moved)
        if joined.bounds[2] - joined.bounds[0] < 180:  # as when it has been cut in two at the date line
            parts = moved
        if parts != given:
            geometries[number] = shapely.union_all(shapely.make_valid(parts))
    return geometries


def _unwrapped_part(shapely: Any, part: Any) -> Any:
    if part.geom_type == "LineString":
        return shapely.linestrings(_continuous(shapely.get_coordinates(part)))
    if part.geom_type != "Polygon" or not (jumps := _jumps(corners := np.array(part.exterior.coords))).any():
        return part
    if not np.diff(corners[:, 1])[jumps != 0].any() and part.is_valid and np.sum(jumps) == 0:
        # Edges along parallels may be meant either way. A box from west to east runs anticlockwise.
        way = "the long way round the Earth" if part.exterior.is_ccw else "across the date line"
        warn(
            f"A polygon with the bounds {part.bounds} is taken to go {way}. To settle it, give its long "
            "edges more corners, or use longitudes beyond 180."
        )
        if part.exterior.is_ccw:
            return part
    filled, *holes = (_inside(shapely, ring) for ring in shapely.get_rings(part))
    for hole in holes:
        for turn in (-360, 0, 360):
            filled = filled.difference(_turned(shapely, hole, turn))
    return filled


def _inside(shapely: Any, ring: Any) -> Any:
    """What a ring encloses. One that goes all round the Earth encloses the nearer pole."""
    corners = _continuous(shapely.get_coordinates(ring))
    if abs(corners[-1, 0] - corners[0, 0]) > 180:
        pole = np.copysign(90, corners[:, 1].mean())
        corners = np.vstack([corners, [corners[-1, 0], pole], [corners[0, 0], pole]])
    return shapely.make_valid(shapely.polygons(corners))


def _jumps(corners: np.ndarray) -> np.ndarray:
    """Per edge, 1 or -1 if its longitude jumps. An edge along a pole, or from -180 to 180, is as drawn."""
    steps = np.diff(corners[:, 0])
    at_pole = np.abs(corners[:, 1]) > 90 - 1e-6
    drawn = (np.abs(steps) > 360 - 1e-6) | (at_pole[1:] & at_pole[:-1])
    return np.asarray(np.sign(steps) * ((np.abs(steps) >= _JUMP) & ~drawn))


def _continuous(corners: np.ndarray) -> np.ndarray:
    turns = np.append(0, np.cumsum(_jumps(corners)))
    return np.column_stack([corners[:, 0] - 360 * turns, corners[:, 1]])


def _beside(shapely: Any, part: Any, longitude: float) -> Any:
    return _turned(shapely, part, 360 * np.round((longitude - part.bounds[0]) / 360))


def _turned(shapely: Any, part: Any, degrees: float) -> Any:
    return shapely.transform(part, lambda corners: corners + np.array([degrees, 0]))
