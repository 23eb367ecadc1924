"""Where the windows lie, which data each one holds, and how much each counts at a target.

Centres are at most one half-width apart along every coordinate. A target takes its weights from the
two nearest centres along each, so they add up to one and have a continuous slope.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, prod
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.graph.reach import Region, as_runs
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout
from xvariography.geometry.units import as_lag
from xvariography.io.cf.coordinates import listed

_MOST_WINDOWS = 100_000
_MOST_CELLS = 1_000_000  # read for one fit
_RUNS = 4  # that a dimension is cut down to, in a window with more cells
_LEAST_TAPER = 0.02
_EDGE = 1 + 1e-6  # cells of a grid fall exactly on a window's edge

Place = tuple[int, ...]  # of a window in the lattice


@dataclass(frozen=True, eq=False)
class Centers:
    """The rising positions of the windows along one coordinate."""

    axis: Axis
    name: str
    positions: np.ndarray

    @property
    def wraps(self) -> bool:
        """Whether this is a longitude, on which the first centre follows the last."""
        return self.axis.kind != "euclidean" and self.name == self.axis.coordinates[-1]

    def weights(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """The weights at some values of the coordinate, for each centre that counts at any of them."""
        knots, count = self.positions, len(self.positions)
        if self.wraps:
            knots, values = np.append(knots, knots[0] + 360), knots[0] + (values - knots[0]) % 360
        place = np.interp(values, knots, np.arange(len(knots)))
        below = place.astype(np.int64)
        share = (place - below) ** 2 * (3 - 2 * (place - below))
        lower, upper = below % count, (below + 1) % count
        used = np.union1d(lower, upper[share > 0])
        return {int(i): (1 - share) * (lower == i) + share * (upper == i) for i in used}


@dataclass(frozen=True, eq=False)
class Windows:
    """The half-width of the windows on each of some axes, and their centres along each coordinate."""

    half_widths: Mapping[Axis, float]
    centers: tuple[Centers, ...]

    @property
    def dims(self) -> tuple[str, ...]:
        """A name for each dimension of the lattice."""
        return tuple(f"window_{along.name}" for along in self.centers)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of centres along each."""
        return tuple(len(along.positions) for along in self.centers)

    @property
    def count(self) -> int:
        """The number of windows."""
        return prod(self.shape)

    def center(self, place: Place, axis: Axis) -> np.ndarray:
        """The embedded centre of a window on one axis."""
        at = {along.name: along.positions[i] for along, i in zip(self.centers, place, strict=True)}
        return axis.embed([at[name] for name in axis.coordinates])

    def inside(self, place: Place, layout: Layout) -> Any:
        """Which cells are within a window, as an array that broadcasts to the layout."""
        inside: Any = True
        for axis, half_width in self.half_widths.items():
            points = axis.embed([layout.coordinates[name] for name in axis.coordinates])
            chords = np.linalg.norm(points - self.center(place, axis), axis=-1)
            inside = inside & (chords <= axis.chord(half_width) * _EDGE)
        return inside

    def taper(self, place: Place, columns: Mapping[str, Sequence[np.ndarray]]) -> np.ndarray:
        """Weights that fall from 1 at a window's centre to nearly 0 at its edge, from coordinates by axis."""
        taper = np.ones(())
        for axis, half_width in self.half_widths.items():
            chords = np.linalg.norm(axis.embed(columns[axis.name]) - self.center(place, axis), axis=-1)
            taper = taper * np.maximum(1 - (chords / axis.chord(half_width)) ** 2, _LEAST_TAPER)
        return taper

    def regions(self, layout: Layout) -> Iterator[tuple[Place, Region | None]]:
        """Each window, and the indices that hold its cells, or None if it has none."""
        finders = {axis: _Finder(axis, layout, width) for axis, width in self.half_widths.items()}
        for place in np.ndindex(self.shape):
            picks = {dim: np.ones(n, dtype=bool) for dim, n in zip(layout.dims, layout.shape, strict=True)}
            for axis, finder in finders.items():
                for dim, near in finder.near(self.center(place, axis)).items():
                    picks[dim] &= np.bincount(near, minlength=len(picks[dim])) > 0
            yield place, _bounded(picks) if all(along.any() for along in picks.values()) else None

    def weights(self, layout: Layout) -> Iterator[tuple[Place, np.ndarray]]:
        """The windows that count at any cell of a layout, with weights that broadcast to it."""
        along = [centers.weights(layout.coordinates[centers.name]).items() for centers in self.centers]
        for parts in product(*along):
            weight = prod((weight for _, weight in parts), start=np.ones(()))
            if weight.any():
                yield tuple(index for index, _ in parts), weight

    def touched(self, layout: Layout) -> list[list[int]]:
        """Along each dimension of the lattice, the centres that count at any cell of a layout."""
        return [list(along.weights(np.unique(layout.coordinates[along.name]))) for along in self.centers]


def read_lattice(window: Any, layout: Layout) -> Windows:
    """The lattice that covers a source, from half-widths by the name of an axis."""
    names = {axis.coordinates[0]: axis for axis in layout.axes if len(axis.coordinates) == 1}
    names |= {axis.name: axis for axis in layout.axes}
    if not isinstance(window, Mapping) or not window or not set(window) <= set(names):
        raise XVariographyError(
            f"window must be a dict of half-widths along some of the axes "
            f"{listed(axis.name for axis in layout.axes)}, but is {window!r}."
        )
    given = {names[name]: as_lag(width, names[name]) for name, width in window.items()}
    if not all(0 < width < np.inf for width in given.values()):
        raise XVariographyError(f"A window's half-widths must be positive and finite, but are {window!r}.")
    half_widths = {axis: given[axis] for axis in sorted(given, key=lambda axis: _rank(axis, layout))}
    centers = [along for axis, width in half_widths.items() for along in _centers(axis, layout, width)]
    lattice = Windows(half_widths, tuple(centers))
    _check_count(lattice.count)
    return lattice


def _rank(axis: Axis, layout: Layout) -> tuple[bool, bool, int]:
    """Time, height, then the rest, as CF recommends."""
    return "time" not in axis.roles, "vertical" not in axis.roles, layout.axes.index(axis)


def _check_count(count: float) -> None:
    if count > _MOST_WINDOWS:
        raise XVariographyError(
            f"These half-widths make at least {count:,.0f} windows, and the limit is {_MOST_WINDOWS:,}. "
            "Widen them, or check their units: km on latitude and longitude, days on dates."
        )


def _centers(axis: Axis, layout: Layout, half_width: float) -> list[Centers]:
    distinct = [np.unique(layout.coordinates[name]) for name in axis.coordinates]
    if axis.kind == "circle":
        positions = [_around(distinct[0], half_width)]
    elif axis.kind == "sphere":
        step = float(np.degrees(half_width / axis.radius))
        south, north = distinct[0][[0, -1]]
        widest = np.cos(np.radians(np.clip(0, south, north)))
        # All windows of a row on a pole are one, so that no seam meets there.
        south, north = -90 if south - step < -90 else south, 90 if north + step > 90 else north
        positions = [_between(south, north, step), _around(distinct[1], step / widest)]
    elif len(distinct) == 1 and np.ptp(distinct[0]) / half_width >= len(distinct[0]) - 1:
        positions = distinct  # no more than a window per step
    else:
        positions = [_between(values[0], values[-1], half_width) for values in distinct]
    centers = [Centers(axis, *pair) for pair in zip(axis.coordinates, positions, strict=True)]
    return centers[::-1] if axis.roles == ("x", "y") else centers


def _between(first: float, last: float, step: float) -> np.ndarray:
    gaps = (last - first) / step / _EDGE
    _check_count(gaps)
    return np.linspace(first, last, ceil(gaps) + 1) if gaps > 1 else np.array([(first + last) / 2])


def _around(longitudes: np.ndarray, step: float) -> np.ndarray:
    """Centres from one side of the widest gap to the other, or all the way round if that gap is slight."""
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    if gaps.max() <= step * _EDGE and gaps.max() < 180:
        return _between(-180, 180, min(step, 180))[:-1]
    first = longitudes[(gaps.argmax() + 1) % len(gaps)]
    return _between(first, first + 360 - gaps.max(), step)


class _Finder:
    """The indices, along each dimension of one axis, of the cells near a centre."""

    def __init__(self, axis: Axis, layout: Layout, half_width: float) -> None:
        self._sizes = {dim: layout.shape[layout.dims.index(dim)] for dim in layout.dims_of(axis)}
        self._tree = cKDTree(
            axis.embed(layout.columns(axis, tuple(self._sizes))), 64, False, balanced_tree=False
        )
        self._radius = float(axis.chord(half_width)) * _EDGE
        self._seen: dict[bytes, dict[str, np.ndarray]] = {}

    def near(self, center: np.ndarray) -> dict[str, np.ndarray]:
        key = center.tobytes()
        if key not in self._seen:
            cells = np.array(
                self._tree.query_ball_point(center, self._radius, return_sorted=False), dtype=np.int64
            )
            index = np.unravel_index(cells, tuple(self._sizes.values()) or (1,))
            self._seen[key] = dict(
                zip(self._sizes, (np.flatnonzero(np.bincount(along)) for along in index), strict=False)
            )
        return self._seen[key]


def _bounded(picks: Mapping[str, np.ndarray]) -> Region:
    """The picked indices as runs. Of too many cells, a few evenly spread runs stay."""
    counts = {dim: int(along.sum()) for dim, along in picks.items()}
    kept = dict(counts)
    while prod(kept.values()) > _MOST_CELLS:
        kept[max(kept, key=kept.__getitem__)] //= 2
    region = []
    for dim, along in picks.items():
        place = ((np.cumsum(along) - 0.5) * _RUNS / counts[dim]) % 1
        region.append((dim, as_runs(along & (np.abs(place - 0.5) <= 0.5 * kept[dim] / counts[dim]))))
    return tuple(region)
