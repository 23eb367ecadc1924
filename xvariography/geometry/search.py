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


def in_reaches(positions: list[np.ndarray], axes: tuple[Axis, ...], bins: LagBins) -> np.ndarray:
    """Positions side by side, scaled so that no binned pair differs by more than 1 in any column."""
    return np.hstack([points / bins[axis].radius for axis, points in zip(axes, positions, strict=True)])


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

    Leaf k holds the points ``order[bounds[k]:bounds[k + 1]]``. `boxes` has, for each level from the
    root down, the lower and upper corners of its nodes, shaped (columns, nodes).
    """

    order: np.ndarray
    bounds: np.ndarray
    boxes: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, points: np.ndarray, size: int) -> "Leaves":
        """Group points, shaped (n, columns), into leaves of at most `size`."""
        bounds = np.array([0, len(points)])
        while np.diff(bounds).max() > size:
            bounds = np.sort(np.concatenate([bounds, bounds[:-1] + np.diff(bounds) // 2]))
        order = cKDTree(points, leafsize=size).indices if len(points) > size else np.arange(len(points))
        columns = points[order].T
        boxes = [(np.minimum.reduceat(columns, bounds[:-1], 1), np.maximum.reduceat(columns, bounds[:-1], 1))]
        while boxes[0][0].shape[1] > 1:
            low, high = boxes[0]
            boxes.insert(0, (np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])))
        return cls(order, bounds, boxes)

    def near(self, other: "Leaves") -> tuple[np.ndarray, np.ndarray]:
        """For each leaf, the leaves of `other` within 1 in every column, in rising order.

        Those of leaf k are ``leaves[starts[k]:starts[k + 1]]``; returns `starts` and `leaves`.
        """
        first = second = np.zeros(1, dtype=np.int64)
        for level in range(max(len(self.boxes), len(other.boxes))):
            if 0 < level < len(other.boxes):
                first, second = np.repeat(first, 2), np.add.outer(2 * second, [0, 1]).ravel()
            if 0 < level < len(self.boxes):
                first, second = np.concatenate([2 * first, 2 * first + 1]), np.tile(second, 2)
            own, others = (tree.boxes[min(level, len(tree.boxes) - 1)] for tree in (self, other))
            close = np.ones(len(first), dtype=bool)
            for low, high, other_low, other_high in zip(*own, *others, strict=True):
                close &= np.maximum(low[first] - other_high[second], other_low[second] - high[first]) <= 1
            first, second = first[close], second[close]
        counts = np.bincount(first, minlength=len(self.bounds) - 1)
        return np.concatenate([[0], np.cumsum(counts)]), second[np.argsort(first, kind="stable")]
