"""Pair sums by a compiled loop over nearby points, for data of any layout."""

from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled, compiled_inner
from xvariography.empirical.engines.base import Engine, arranged
from xvariography.geometry import bearing
from xvariography.geometry.bins import LagBins
from xvariography.geometry.observations import Factor, Observations
from xvariography.geometry.search import Leaves, reaches, site_positions

_LEAF_POINTS = 32
_RUN = 512  # tails measured at once, few enough that the scratch rows stay in the first cache
_SLOTS = 2048  # of the table that gives a first guess at a lag's bin
# asin x = x Σ cₖ x²ᵏ, exact to rounding up to x = 1/2; highest power first.
_ARCSINE = np.array([comb(2 * k, k) / 4**k / (2 * k + 1) for k in reversed(range(22))])

_sphere_components = compiled_inner(bearing.sphere_components)
_sector_excess = compiled_inner(bearing.sector_excess)
_raster_step = compiled_inner(bearing.raster_step)


class _Rule(NamedTuple):
    """`LagBins` as arrays, with one entry or row per axis."""

    columns: np.ndarray  # bounds of each axis's embedded columns
    reach: np.ndarray  # squared, between embedded points
    diameter: np.ndarray  # of a curved axis, else 0
    limits: np.ndarray  # padded with infinity
    scale: np.ndarray  # from a lag to its slot in `guesses`
    guesses: np.ndarray
    shares: np.ndarray  # of the cell's number, per bin; very negative past the last


class _Tree(NamedTuple):
    """`Leaves`, with the points in their order, shaped (columns, n) with the values last."""

    points: np.ndarray
    bounds: np.ndarray
    boxes: np.ndarray


@dataclass(frozen=True, eq=False)
class LoopEngine(Engine):
    """Visits the pairs one by one, and skips groups of points that lie too far apart."""

    name = "loop"

    def sums(self, head: Observations, tail: Observations | None) -> np.ndarray:
        batch = self.factors[-1].dims
        dims = tuple(dim for dim in head.layout.dims if dim not in batch)
        everything = Factor(dims, head.layout.axes)
        blocks = [head, tail] if tail else [head]
        positions = [np.hstack(site_positions(block.layout, everything)) for block in blocks]
        rule, plane = _rule(self.bins), _plane(self.bins)
        sums = np.zeros((self.bins.size, 2 + len(everything.axes)))
        for members in zip(*(arranged(block, [batch, dims]) for block in blocks), strict=True):
            if any(np.isnan(values).all() for values in members):
                continue
            trees = list(map(self._tree, positions, members))
            _visit(trees[0], trees[-1], tail is None, self.roots, rule, plane, sums)
        return sums.T.copy()

    def _tree(self, positions: np.ndarray, values: np.ndarray) -> _Tree:
        valid = np.flatnonzero(~np.isnan(values))
        reach = reaches(tuple(bins.axis for bins in self.bins.by_axis), self.bins)
        leaves = Leaves.of(positions[valid], reach, _LEAF_POINTS)
        points = np.column_stack([positions, values])[valid[leaves.order]]
        return _Tree(np.ascontiguousarray(points.T), leaves.bounds, leaves.boxes)


def _rule(bins: LagBins) -> _Rule:
    each = bins.by_axis
    limits = np.full((len(each), max(len(b.limits) for b in each) + 1), np.inf)
    shares = np.full(limits.shape, -2 * bins.size)
    for row, b in enumerate(each):
        limits[row, : len(b.limits)] = b.limits
        squares = isinstance(b.plane, bearing.LagSquares)
        shares[row, : len(b.limits)] = 0 if squares else np.arange(len(b.limits)) * bins.stride(b.axis)
    scale = np.array([(_SLOTS - 2) / max(b.limits[-1], b.radius, float(b.axis.arc(b.radius))) for b in each])
    lower = np.arange(_SLOTS) * (1 - 1e-12)
    return _Rule(
        np.cumsum([0, *(b.axis.dimension for b in each)]),
        np.array([b.radius**2 for b in each]),
        np.array([0.0 if b.axis.kind == "euclidean" else 2 * b.axis.radius for b in each]),
        limits,
        scale,
        np.array([np.searchsorted(b.limits, lower / s) for b, s in zip(each, scale, strict=True)], np.uint32),
        shares,
    )


def _plane(bins: LagBins) -> np.ndarray | None:
    """Axis, east and north columns, slack, stride (0 for a sector), and the plane's own parameters."""
    for position, b in enumerate(bins.by_axis):
        if isinstance(b.plane, bearing.Sector):
            return np.array([position, *b.east_north, b.slack, 0, *b.plane.parameters])
        if isinstance(b.plane, bearing.LagSquares):
            return np.array(
                [position, *b.east_north, b.slack, bins.stride(b.axis), b.plane.width, b.plane.half]
            )
    return None


@compiled
def _visit(
    heads: _Tree,
    tails: _Tree,
    same: bool,
    roots: bool,
    rule: _Rule,
    plane: np.ndarray | None,
    sums: np.ndarray,
) -> None:
    """Add all near pairs to `sums`. If heads and tails are the `same`, each pair once."""
    n_axes, last, room = len(rule.reach), len(heads.points) - 1, _RUN + _LEAF_POINTS
    near, squares, lags = np.empty((last + 1, room)), np.empty((n_axes, room)), np.empty((n_axes, room))
    kept, cells = np.empty(room, np.int64), np.empty(room, np.int64)
    n_leaves = len(heads.bounds) - 1
    for leaf in range(n_leaves):
        begin, box = heads.bounds[leaf], heads.boxes[n_leaves + leaf]
        node, own = (n_leaves + leaf if same else 1), same
        while node:
            node, count = _gather(tails, node, box, rule, near)
            for head in range(begin, heads.bounds[leaf + 1]):
                # A leaf's own points come first among its tails.
                skip = head - begin + 1 if own else 0
                found = _measure(heads.points, head, near, skip, count, rule, squares, kept)
                _classify(squares, kept, found, rule, lags, cells)
                if plane is not None:
                    _orient(heads.points, head, near, kept, found, rule, plane, lags, cells)
                _tally(heads.points[last, head], near[last], kept, found, roots, lags, cells, sums)
            own = False


@compiled_inner
def _gather(tails: _Tree, node: int, box: np.ndarray, rule: _Rule, near: np.ndarray) -> tuple[int, int]:
    """Walk the tree rightwards from a node, and copy a run of the points within reach of a box to `near`.

    Returns the node to go on from, or 0 at the end, and the number of points.
    """
    count, n_leaves = 0, len(tails.bounds) - 1
    while node and count < _RUN:
        inside = True
        for axis in range(len(rule.reach)):
            square = 0.0
            for column in range(rule.columns[axis], rule.columns[axis + 1]):
                low, high = tails.boxes[node, column, 0], tails.boxes[node, column, 1]
                square += max(low - box[column, 1], box[column, 0] - high, 0.0) ** 2
            inside &= square <= rule.reach[axis]
        if inside and node < n_leaves:
            node *= 2
            continue
        if inside:
            begin, end = tails.bounds[node - n_leaves], tails.bounds[node - n_leaves + 1]
            count = _copy_near(tails.points, begin, end, box, rule, near, count)
        while node & 1:
            node >>= 1
        node += node > 0
    return node, count


@compiled_inner
def _copy_near(
    points: np.ndarray, begin: int, end: int, box: np.ndarray, rule: _Rule, near: np.ndarray, count: int
) -> int:
    for point in range(np.uint64(begin), np.uint64(end)):
        inside = True
        for axis in range(len(rule.reach)):
            square = 0.0
            for column in range(np.uint64(rule.columns[axis]), np.uint64(rule.columns[axis + 1])):
                x = points[column, point]
                near[column, np.uint64(count)] = x
                gap = x - min(max(x, box[column, 0]), box[column, 1])
                square += gap * gap
            inside &= square <= rule.reach[axis]
        near[len(box), np.uint64(count)] = points[len(box), point]
        count += inside
    return count


@compiled_inner
def _measure(
    heads: np.ndarray,
    head: int,
    near: np.ndarray,
    skip: int,
    count: int,
    rule: _Rule,
    squares: np.ndarray,
    kept: np.ndarray,
) -> int:
    """Squared distances per axis from one head to the near tails. Lists those within reach in `kept`."""
    marks = squares[0]  # also marks what the other axes reject
    for axis in range(len(rule.reach)):
        begin, out = rule.columns[axis], squares[axis]
        x, row = heads[begin, head], near[begin]
        for k in range(count):
            out[k] = (row[k] - x) * (row[k] - x)
        for column in range(begin + 1, rule.columns[axis + 1]):
            x, row = heads[column, head], near[column]
            for k in range(count):
                out[k] += (row[k] - x) * (row[k] - x)
        reach = rule.reach[axis]
        for k in range(count if axis else 0):
            marks[k] = marks[k] if out[k] <= reach else np.inf
    found, reach = 0, rule.reach[0]
    for k in range(np.uint64(skip), np.uint64(count)):
        kept[np.uint64(found)] = k
        found += marks[k] <= reach
    return found


@compiled_inner
def _classify(
    squares: np.ndarray, kept: np.ndarray, found: int, rule: _Rule, lags: np.ndarray, cells: np.ndarray
) -> None:
    """Lags and cells of the kept tails. A cell is negative if the pair is in no bin."""
    for axis in range(len(rule.reach)):
        square, lag, diameter, scale = squares[axis], lags[axis], rule.diameter[axis], rule.scale[axis]
        for k in range(found):
            lag[k] = square[np.uint64(kept[k])]
        for k in range(found):
            lag[k] = np.sqrt(lag[k])
        for k in range(found if diameter else 0):
            lag[k] = diameter * _arcsine(min(lag[k] * (1 / diameter), 1.0))
        limits, guesses, shares = rule.limits[axis], rule.guesses[axis], rule.shares[axis]
        for k in range(found):
            index = np.uint64(guesses[np.uint32(lag[k] * scale)])
            while lag[k] > limits[index]:
                index += np.uint64(1)
            cells[k] = shares[index] + cells[k] if axis else shares[index]


@compiled_inner
def _arcsine(x: float) -> float:
    """The arcsine on [0, 1]. Unlike the library's, it runs on vector units."""
    square = x * x if x <= 0.5 else (1 - x) / 2
    series = 0.0
    for k in range(len(_ARCSINE)):
        series = series * square + _ARCSINE[k]
    return x * series if x <= 0.5 else np.pi / 2 - 2 * np.sqrt(square) * series


@compiled_inner
def _tally(
    value: float,
    values: np.ndarray,
    kept: np.ndarray,
    found: int,
    roots: bool,
    lags: np.ndarray,
    cells: np.ndarray,
    sums: np.ndarray,
) -> None:
    for k in range(found):
        if cells[k] >= 0:
            row, difference = sums[np.uint64(cells[k])], values[np.uint64(kept[k])] - value
            row[0] += 1.0
            row[1] += np.sqrt(abs(difference)) if roots else difference * difference
            row[2] += lags[0, k]
    for axis in range(1, len(lags)):
        for k in range(found):
            if cells[k] >= 0:
                sums[np.uint64(cells[k]), 2 + axis] += lags[axis, k]


@compiled_inner
def _orient(
    heads: np.ndarray,
    head: int,
    near: np.ndarray,
    kept: np.ndarray,
    found: int,
    rule: _Rule,
    plane: np.ndarray,
    lags: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Apply a sector or a raster to the cells."""
    axis, slack, stride = int(plane[0]), plane[3], int(plane[4])
    c = rule.columns[axis]
    for k in range(found):
        tail, lag = kept[k], lags[axis, k]
        if rule.diameter[axis] > 0:
            x, y, z = heads[c, head], heads[c + 1, head], heads[c + 2, head]
            east, north = _sphere_components(
                x, y, z, near[c, tail], near[c + 1, tail], near[c + 2, tail], lag
            )
        else:
            east = near[c + int(plane[1]), tail] - heads[c + int(plane[1]), head]
            north = near[c + int(plane[2]), tail] - heads[c + int(plane[2]), head]
        if stride == 0:
            excess = _sector_excess(east, north, lag, plane[5], plane[6], plane[7], plane[8])
            if excess > slack and lag > rule.limits[axis, 0]:
                cells[k] = -1
            continue
        column, row, half = (
            _raster_step(east, plane[5], slack),
            _raster_step(north, plane[5], slack),
            plane[6],
        )
        if max(abs(column), abs(row)) > half:
            cells[k] = -1
        else:
            cells[k] += int((row + half) * (2 * half + 1) + column + half) * stride
