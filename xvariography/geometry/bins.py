"""Lag bins: the one rule by which every engine assigns a pair to a cell."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from xvariography.geometry.axes import Axis
from xvariography.geometry.bearing import LagSquares, Sector, raster_step, sector_excess, sphere_components

SNAP = 1e-9  # a lag above an edge by less than this share of it lies on the edge


@dataclass(frozen=True, eq=False)
class AxisBins:
    """Bin 0 holds zero lag, and bin i the lags in ``(edges[i - 1], edges[i]]``.

    Attributes
    ----------
    tolerance
        Lags up to this count as zero.
    slack
        How far rounding of the coordinates can have moved a lag.
    margin
        How far the edges lie above the nominal lags, where steps are only nearly even (months).
    plane
        A filter on the direction of a lag, or squares that replace the bins.
    """

    axis: Axis
    edges: np.ndarray
    tolerance: float = 0.0
    slack: float = 0.0
    margin: float = 0.0
    plane: Sector | LagSquares | None = None

    @property
    def size(self) -> int:
        """Number of bins, with that of zero lag."""
        return self.plane.side**2 if isinstance(self.plane, LagSquares) else len(self.edges)

    @cached_property
    def limits(self) -> np.ndarray:
        """The largest lag that each bin takes."""
        limits = np.concatenate([[self.tolerance], self.edges[1:]])
        return np.where(limits > 0, limits * (1 + SNAP) + self.slack, 0.0)

    @cached_property
    def radius(self) -> float:
        """A positive distance between embedded points, safely beyond every binned pair."""
        return float(self.axis.chord(self.limits[-1])) * (1 + 1e-6) + 1e3 * min(self.slack, 1e-9) + 1e-100

    @property
    def east_north(self) -> tuple[int, int]:
        """Which embedded columns of a flat two-coordinate axis point east and north."""
        roles = self.axis.roles
        return (1, 0) if roles and (roles[0] in ("y", "latitude") or roles[1] == "x") else (0, 1)

    def measure(self, head: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bin (-1 if none) and the lag between embedded points, which broadcast."""
        parts = [tail[..., column] - head[..., column] for column in range(head.shape[-1])]
        lag = self.axis.arc(np.sqrt(sum(part * part for part in parts)))
        index = np.searchsorted(self.limits, lag)
        inside = index < len(self.limits)
        if self.plane is None:
            return np.where(inside, index, -1), lag
        if self.axis.kind == "sphere":
            (x0, y0, z0), (x1, y1, z1) = np.moveaxis(head, -1, 0), np.moveaxis(tail, -1, 0)
            east, north = sphere_components(x0, y0, z0, x1, y1, z1, lag)
        else:
            east, north = (parts[column] for column in self.east_north)
        if isinstance(self.plane, Sector):
            inside &= (index == 0) | (sector_excess(east, north, lag, *self.plane.parameters) <= self.slack)
        else:
            column, row = (raster_step(part, self.plane.width, self.slack) for part in (east, north))
            inside &= np.maximum(np.abs(column), np.abs(row)) <= self.plane.half
            index = (row * self.plane.side + column).astype(np.int64) + self.size // 2
        return np.where(inside, index, -1), lag


@dataclass(frozen=True, eq=False)
class LagBins:
    """The bins of every axis. A cell is one bin of each, numbered in C order."""

    by_axis: tuple[AxisBins, ...]

    def __getitem__(self, axis: Axis) -> AxisBins:
        return self.by_axis[self.position(axis)]

    def changed(self, bins: AxisBins) -> "LagBins":
        """These bins, with other ones on one axis."""
        return LagBins(tuple(bins if old.axis == bins.axis else old for old in self.by_axis))

    def position(self, axis: Axis) -> int:
        """Where an axis comes in the order of the lag dimensions."""
        return [bins.axis.name for bins in self.by_axis].index(axis.name)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Number of bins per axis."""
        return tuple(bins.size for bins in self.by_axis)

    @property
    def size(self) -> int:
        """Number of cells."""
        return prod(self.shape)

    def stride(self, axis: Axis) -> int:
        """How far one bin of an axis moves the cell's number."""
        return prod(self.shape[self.position(axis) + 1 :])

    @property
    def zero_cell(self) -> int:
        """The cell of zero lag on every axis."""
        return sum(b.size // 2 * self.stride(b.axis) for b in self.by_axis if isinstance(b.plane, LagSquares))

    def measure(
        self, axes: tuple[Axis, ...], heads: list[np.ndarray], tails: list[np.ndarray]
    ) -> tuple[np.ndarray, dict[Axis, np.ndarray]]:
        """Some axes' share of the cell's number (negative if the pair is in no bin), and their lags."""
        cells, lags = np.zeros((), dtype=np.int64), {}
        for axis, head, tail in zip(axes, heads, tails, strict=True):
            index, lags[axis] = self[axis].measure(head, tail)
            cells = cells + np.where(index < 0, -self.size, index * self.stride(axis))
        return cells, lags
