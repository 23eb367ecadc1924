"""Evenly spaced coordinates: finding their step, and removing float32 jitter from them."""

from dataclasses import dataclass, replace

import numpy as np

from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Factor, Layout

_SPARSEST = 8  # a lattice has at most this many places per distinct value


@dataclass(frozen=True)
class Lattice:
    """The values ``origin + k * step`` for k from 0 to `last`, of which some may be absent.

    `jitter` bounds the float32 rounding of the values, and is 0 if they are exact. `wraps` marks a
    longitude.
    """

    origin: float
    step: float
    last: int
    wraps: bool
    jitter: float

    @property
    def period(self) -> int:
        """The number of steps round the circle, or 0 if the lattice does not close on itself."""
        turns = 360 / self.step
        return round(turns) if self.wraps and abs(turns - round(turns)) < 1e-7 else 0

    def places(self, column: np.ndarray) -> np.ndarray:
        """The k of each value."""
        shift = column - self.origin
        if self.wraps:
            margin = (360 - self.last * self.step) / 2
            shift = (shift + margin) % 360 - margin
        return np.rint(shift / self.step).astype(np.int64)


def wraps(axis: Axis, name: str) -> bool:
    """Whether a coordinate of an axis is a longitude."""
    return axis.kind != "euclidean" and name == axis.coordinates[-1]


def distinct_values(column: np.ndarray, wrapping: bool) -> np.ndarray:
    """Sorted distinct values. Longitudes are unwrapped to start after their widest gap."""
    if not wrapping:
        return np.unique(column)
    values = np.unique(column % 360)
    start = int(np.argmax(np.diff(values, prepend=values[-1] - 360)))
    return np.concatenate([values[start:] - 360 * (start > 0), values[:start]])


def find_lattice(column: np.ndarray, wrapping: bool) -> Lattice | None:
    """The lattice that a coordinate lies on, in any order and with gaps, or None."""
    values = distinct_values(column, wrapping)
    gaps = np.diff(values)
    if not gaps.size or values[-1] - values[0] > _SPARSEST * values.size * gaps.min():
        return None
    places = np.concatenate([[0], np.cumsum(np.rint(gaps / gaps.min()))])
    step = (values[-1] - values[0]) / places[-1]
    error = np.abs(values - values[0] - places * step).max()
    largest = max(np.abs(column).max(), 360 * wrapping)
    jitter = 0.0
    if error > 1e-10 * step + 4 * np.spacing(largest):
        jitter = 2 * float(np.spacing(np.float32(np.abs(column).max())))
        if error > min(jitter, step / 50) or not _is_single(column):
            return None
    if wrapping and abs(round(360 / step) * step - 360) * places[-1] * step <= 360 * (jitter + 1e-12):
        step = 360 / round(360 / step)
    return Lattice(float(values[0]), float(step), int(places[-1]), wrapping, jitter)


def snap(layout: Layout) -> tuple[Layout, dict[str, float]]:
    """Move evenly spaced float32 coordinates onto their lattice.

    Also returns, per axis name, how far rounding of the coordinates can have moved a lag.
    """
    coordinates, slack = dict(layout.coordinates), {}
    for axis in layout.axes:
        error = 0.0
        for name in axis.coordinates:
            column = coordinates[name]
            error += 4 * np.spacing(np.abs(column).max())
            lattice = find_lattice(column, wraps(axis, name)) if _is_single(column) else None
            if lattice and lattice.jitter:
                snapped = lattice.origin + lattice.places(column) * lattice.step
                # The last value stays as it is, because a pole must remain exactly a pole.
                coordinates[name] = np.where((column == column.max()) & (not lattice.wraps), column, snapped)
                error += lattice.jitter
        slack[axis.name] = float(error * (np.radians(axis.radius) if axis.kind == "sphere" else 1))
    return replace(layout, coordinates=coordinates), slack


def grid_dims(layout: Layout, factor: Factor) -> dict[str, str]:
    """Each coordinate's own dimension if the factor is one axis on a rectilinear grid, else nothing."""
    names = factor.axes[0].coordinates
    varying = [
        [dim for dim, size in zip(layout.dims, layout.coordinates[name].shape, strict=True) if size > 1]
        for name in names
    ]
    if len(factor.axes) > 1 or len(factor.dims) != len(names) or any(len(dims) != 1 for dims in varying):
        return {}
    return {name: dims[0] for name, dims in zip(names, varying, strict=True)}


def _is_single(column: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool((column.astype(np.float32) == column).all())
