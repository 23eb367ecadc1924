"""Directions. Their cosines and sines are kriged, and the error is an angle about the resulting direction."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xvariography.io.cf.directions import TURN

Circle = tuple[float, float]  # where a turn starts, and its length

_SHORTEST = 0.1  # A shorter mean vector says next to nothing about the direction.


def turn_of(attrs: Mapping[str, Any]) -> float | None:
    """The length of a full turn, if the CF standard name is that of a direction, or it was read as one."""
    if TURN in attrs:
        return float(attrs[TURN])
    name = str(attrs.get("standard_name", "")).strip()
    named = name.endswith(("_from_direction", "_to_direction", "azimuth_angle")) or name.startswith(
        "direction_of_"
    )
    if not named and "_direction_at_" not in name and name not in ("platform_course", "platform_orientation"):
        return None
    return 2 * np.pi if str(attrs.get("units", "")).startswith("rad") else 360.0


def components(angles: Any, turn: float) -> tuple[Any, Any]:
    """Cosines and sines."""
    radians = angles.astype(np.float64) * (2 * np.pi / turn)
    return np.cos(radians), np.sin(radians)


def direction(cosine: Any, sine: Any, variance: Any, turn: float) -> tuple[Any, Any]:
    """The direction of a kriged vector and its variance, given the variance of either component.

    A unit vector can only vary across its length, so both components' variance lies that way.
    """
    per_radian = turn / (2 * np.pi)
    squared_length = np.maximum(cosine**2 + sine**2, _SHORTEST**2)
    return np.arctan2(sine, cosine) * per_radian, np.minimum(
        2 * variance / squared_length, np.pi**2 / 3
    ) * per_radian**2


def wrapped(angles: Any, circle: Circle) -> Any:
    """Angles within the one turn."""
    start, turn = circle
    return (angles - start) % turn + start


def nearest_turn(angles: Any, to: Any, turn: float) -> Any:
    """The same directions, written within half a turn of `to`."""
    return to + wrapped(angles - to, (-turn / 2, turn))
