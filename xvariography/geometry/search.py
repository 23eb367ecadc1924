"""Finding the pairs of sites that lie within the largest lags."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod

import numpy as np
from scipy.spatial import cKDTree

from xvariography.geometry.axes import Axis
from xvariography.geometry.bins import LagBins
from xvariography.geometry.observations import Factor, Layout


def site_count(layout: Layout, dims: Sequence[str]) -> int:
    """Number of cells along some dimensions."""
    return prod(layout.shape[layout.dims.index(dim)] for dim in dims)


def site_positions(layout: Layout, factor: Factor) -> list[np.ndarray]:
    """Per axis of a factor, its embedded sites, in C order over the factor's dimensions."""
    return [axis.embed(layout.columns(axis, factor.dims)) for axis in factor.axes]


def site_columns(layout: Layout, axis: Axis, dims: tuple[str, ...], sites: np.ndarray) -> list[np.ndarray]:
    """An axis's coordinates at some sites, numbered in C order over `dims`, without listing all sites."""
    shape = [size if dim in dims else 1 for dim, size in zip(layout.dims, layout.shape, strict=True)]
    index = np.unravel_index(sites, shape)
    return [np.broadcast_to(layout.coordinates[name], shape)[index] for name in axis.coordinates]


def reaches(axes: tuple[Axis, ...], bins: LagBins) -> np.ndarray:
    """Per embedded column of some axes, a difference that no binned pair exceeds."""
    return np.repeat([bins[axis].radius for axis in axes], [axis.dimension for axis in axes])


def in_reaches(positions: list[np.ndarray], axes: tuple[Axis, ...], bins: LagBins) -> np.ndarray:
    """Positions side by side, in units of `reaches`."""
    return np.hstack(positions) / reaches(axes, bins)


@dataclass(frozen=True, eq=False)
class SitePairs:
    """Ordered pairs of a head site and a tail site, with their share of the cell's number."""

    first: np.ndarray
    second: np.ndarray
    cells: np.ndarray
    weights: np.ndarray
    lags: dict[Axis, np.ndarray]

    def take(self, index: np.ndarray | slice) -> "SitePairs":
        """Some of the pairs."""
        lags = {axis: lag[index] for axis, lag in self.lags.items()}
        return SitePairs(self.first[index], self.second[index], self.cells[index], self.weights[index], lags)

    def unordered(self) -> "SitePairs":
        """For one set of sites: each pair once, and a site with itself at half weight."""
        half = self.take(np.flatnonzero(self.first <= self.second))
        half.weights[half.first == half.second] /= 2
        return half

    def by_cell(self) -> tuple["SitePairs", np.ndarray]:
        """The pairs sorted by cell, and the bounds of each cell's run."""
        pairs = self.take(np.lexsort((self.first, self.cells)))
        starts = np.flatnonzero(np.diff(pairs.cells, prepend=-1))
        return pairs, np.append(starts, len(pairs.cells))


def site_pairs(head: Layout, tail: Layout, factors: Sequence[Factor], bins: LagBins) -> SitePairs:
    """All binned pairs of the sites that some factors span together, numbered in C order.

    A factor without axes is a batch, whose members pair only with themselves.
    """

    def extend(pairs: SitePairs, factor: Factor) -> SitePairs:
        more = _factor_pairs(head, tail, factor, bins)
        count = len(more.cells)
        return SitePairs(
            np.add.outer(pairs.first * site_count(head, factor.dims), more.first).ravel(),
            np.add.outer(pairs.second * site_count(tail, factor.dims), more.second).ravel(),
            np.add.outer(pairs.cells, more.cells).ravel(),
            np.ones(len(pairs.cells) * count),
            {axis: np.repeat(lag, count) for axis, lag in pairs.lags.items()}
            | {axis: np.tile(lag, len(pairs.cells)) for axis, lag in more.lags.items()},
        )

    return reduce(extend, factors, own_pairs(1))


def own_pairs(count: int) -> SitePairs:
    """Each of `count` sites paired with itself."""
    return SitePairs(np.arange(count), np.arange(count), np.zeros(count, dtype=np.int64), np.ones(count), {})


def near_pairs(head: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices of the pairs of points that differ by at most 1 in every column."""
    found = cKDTree(head).sparse_distance_matrix(cKDTree(tail), 1.0, p=np.inf, output_type="ndarray")
    return found["i"].astype(np.int64), found["j"].astype(np.int64)


def _factor_pairs(head: Layout, tail: Layout, factor: Factor, bins: LagBins) -> SitePairs:
    if not factor.axes:
        return own_pairs(site_count(head, factor.dims))
    heads, tails = site_positions(head, factor), site_positions(tail, factor)
    first, second = near_pairs(in_reaches(heads, factor.axes, bins), in_reaches(tails, factor.axes, bins))
    cells, lags = bins.measure(factor.axes, [p[first] for p in heads], [p[second] for p in tails])
    return SitePairs(first, second, cells, np.ones(len(cells)), lags).take(np.flatnonzero(cells >= 0))


@dataclass(frozen=True, eq=False)
class Leaves:
    """Points halved again and again into compact groups.

    Leaf k holds the points ``order[bounds[k]:bounds[k + 1]]``. `boxes`, shaped (nodes, columns, 2), has
    each node's lower and upper corner. Node 1 is the root, node n has the children 2n and 2n + 1, and
    the leaves are the second half.
    """

    order: np.ndarray
    bounds: np.ndarray
    boxes: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, reach: np.ndarray, size: int) -> "Leaves":
        """Group points, shaped (n, columns), into leaves of at most `size`, compact in units of `reach`."""
        bounds = np.array([0, len(points)])
        while np.diff(bounds).max() > size:
            bounds = np.sort(np.concatenate([bounds, bounds[:-1] + np.diff(bounds) // 2]))
        order = cKDTree(points / reach, size).indices if len(points) > size else np.arange(len(points))
        ordered, count = points[order], len(bounds) - 1
        boxes = np.zeros((2 * count, points.shape[1], 2))
        for corner, extreme in enumerate((np.minimum, np.maximum)):
            level = extreme.reduceat(ordered, bounds[:-1])
            while len(level):
                boxes[len(level) : 2 * len(level), :, corner] = level
                level = extreme(level[:-1:2], level[1::2])
        return cls(order, bounds, boxes)

    def points(self, leaf: int) -> np.ndarray:
        """Indices of a leaf's points."""
        return self.order[self.bounds[leaf] : self.bounds[leaf + 1]]

    def near(self, box: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """The leaves that come within reach of a box in every column."""
        own = self.boxes[len(self.boxes) // 2 :]
        return np.flatnonzero((np.maximum(own[..., 0] - box[:, 1], box[:, 0] - own[..., 1]) <= reach).all(1))
