"""The extent of target blocks, from CF bounds or from sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import EARTH_RADIUS_KM, Axis
from xvariography.geometry.units import as_lag
from xvariography.io.cf.coordinates import axis_coordinates, listed
from xvariography.io.read.target import Target

Bounds = dict[str, tuple[np.ndarray, np.ndarray]]


def block_bounds(block: Any, target: Target) -> Bounds:
    """Lower and upper bounds of each coordinate along which the targets have an extent."""
    if block is None or block is False or target.polygons is not None:
        return {}
    layout = target.layout
    if block is True:
        found = {name: bounds for name in layout.coordinates if (bounds := target.bounds(name)) is not None}
        if not found:
            raise XVariographyError(
                "block=True needs CF bounds on the target's coordinates, and it has none. "
                f"Give sizes instead, such as block={{{layout.axes[0].name!r}: 10}}."
            )
        return found
    if not isinstance(block, Mapping | str | list | tuple):
        block = {layout.axes[0].name: block}
    requests = (
        block
        if isinstance(block, Mapping)
        else dict.fromkeys([block] if isinstance(block, str) else block, True)
    )
    found = {}
    for key, size in requests.items():
        named = axis_coordinates(layout.axes)
        matches = [(a, name) for a, name, _ in named if key in (a.name, name, target.names[name])]
        if not matches:
            known = listed(dict.fromkeys([*(axis.name for axis in layout.axes), *layout.coordinates]))
            raise XVariographyError(f"block names {key!r}, but the axes and coordinates are {known}.")
        for axis, name in matches:
            found[name] = _own_bounds(target, name) if size is True else _sized(target, axis, name, key, size)
    return {name: bounds for name, bounds in found.items() if np.any(bounds[1] > bounds[0])}


def _own_bounds(target: Target, name: str) -> tuple[np.ndarray, np.ndarray]:
    bounds = target.bounds(name)
    if bounds is None:
        raise XVariographyError(
            f"The target's {target.names[name]!r} has no CF bounds. Give block a size for it."
        )
    return bounds


def _sized(target: Target, axis: Axis, name: str, key: str, size: Any) -> tuple[np.ndarray, np.ndarray]:
    """A size for a spherical axis is in km, and one for its latitude or longitude in degrees."""
    center = target.layout.coordinates[name]
    in_degrees = axis.kind == "sphere" and key != axis.name
    half: Any = as_lag(size, Axis(key, (name,), units="degrees") if in_degrees else axis) / 2
    if not 0 <= half < np.inf:
        raise XVariographyError(
            f"The block size for {key!r} must not be negative or infinite, but is {size!r}."
        )
    if axis.kind == "sphere" and not in_degrees:
        half = np.degrees(half / EARTH_RADIUS_KM)
        if name == axis.coordinates[1]:
            half = np.minimum(half / np.cos(np.radians(target.layout.coordinates[axis.coordinates[0]])), 180)
    return center - half, center + half
