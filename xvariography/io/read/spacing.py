"""The grid that a spacing, such as "10km", lays over the data."""

import re
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import EARTH_RADIUS_KM, HORIZONTAL_ROLES, Axis
from xvariography.geometry.units import as_lag
from xvariography.io.read.source import Source

_SPACING = re.compile(r"\s*(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<units>[A-Za-z]*)\s*")
_MOST_STEPS = 10_000_000  # along one coordinate. More are a slip of the units.
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def grid_over(spacing: str, source: Source) -> dict[str, Any]:
    """The multiples of a spacing that cover the data's horizontal coordinates, as `to` takes them."""
    parts = _SPACING.fullmatch(spacing)
    if parts is None:
        raise XVariographyError(
            f"Cannot read {spacing!r} as the spacing of a grid, such as '10km' or '0.25'. "
            "If it is a file, open it with open_data."
        )
    axes = [axis for axis in source.layout.axes if HORIZONTAL_ROLES & set(axis.roles) or axis.name == "space"]
    if not axes:
        raise XVariographyError(
            f"The data have no horizontal coordinates to space by {spacing}. Name the coordinates."
        )
    grid = {}
    for axis in axes:
        columns = [source.layout.coordinates[name] for name in axis.coordinates]
        steps = _steps(parts, axis, columns)
        for name, role, column, step in zip(axis.coordinates, axis.roles, columns, steps, strict=True):
            if role == "longitude":  # the date line splits no region
                column = min((column, column % 360), key=lambda turned: round(np.ptp(turned), 6))
            if not (0 < step < np.inf and np.ptp(column) / step < _MOST_STEPS):
                raise XVariographyError(
                    f"A spacing of {spacing} must cross {name!r} in fewer than {_MOST_STEPS:,} steps."
                )
            units = _DEGREES.get(role, axis.units)  # the axis's, which may not be those of the variable
            grid[name] = (name, _multiples(step, column, role), {"units": units} if units else {})
    return grid


def _steps(spacing: re.Match[str], axis: Axis, columns: list[np.ndarray]) -> list[float]:
    """The spacing along each coordinate. On a sphere a plain number is in degrees."""
    if axis.kind != "sphere":
        return [as_lag(spacing[0], axis)] * len(columns)
    if not spacing["units"]:
        return [float(spacing["number"])] * 2
    degrees = np.degrees(as_lag(spacing[0], axis) / EARTH_RADIUS_KM)
    middle = np.radians(columns[0].min() + columns[0].max()) / 2
    return [degrees, degrees / max(np.cos(middle), 0.1)]


def _multiples(step: float, column: np.ndarray, role: str) -> np.ndarray:
    """Those that cover a column, but pass no pole and go round the globe only once."""
    first, last = np.floor(column.min() / step + 1e-9), np.ceil(column.max() / step - 1e-9)
    values = np.round(np.arange(first, last + 1) * step, 10)
    if role == "latitude":
        return values[np.abs(values) <= 90]
    if role == "longitude":
        return values[values < values[0] + 360]
    return values
