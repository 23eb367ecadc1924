"""Pair sums by a compiled loop over nearby points, for data of any layout."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xvariography._compile import compiled, compiled_inner
from xvariography.empirical.engines.base import Engine, arranged
from xvariography.geometry import bearing
from xvariography.geometry.bins import LagBins
from xvariography.geometry.observations import Factor, Observations
from xvariography.geometry.search import Leaves, in_reaches, site_positions

_LEAF_POINTS = 32
_RUN = 512  # tails measured at once, few enough that the scratch rows stay in the first cache
_SLOTS = 2048  # of the table that gives a first guess at a lag's bin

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


@dataclass(frozen=True, eq=False)
class LoopEngine(Engine):
    """Visits the pairs one by one, and skips groups of points that lie too far apart."""

    name = "loop"

    def sums(self, head: Observations, tail: Observations | None) -> np.ndarray:
        batch = self.factors[-1].dims
        dims = tuple(dim for dim in head.layout.dims if dim not in batch)
        everything = Factor(dims, head.layout.axes)
        blocks = [head, tail] if tail else [head]
        positions = [site_positions(block.layout, everything) for block in blocks]
        rule, plane = _rule(self.bins), _plane(self.bins)
        sums = np.zeros((self.bins.size, 2 + len(everything.axes)))
        for members in zip(*(arranged(block, [batch, dims]) for block in blocks), strict=True):
            if any(np.isnan(values).all() for values in members):
                continue
            trees, points = zip(*map(self._sorted, positions, members), strict=True)
            near = (trees[0].bounds, trees[-1].bounds, *trees[0].near(trees[-1]))
            _visit(points[0], points[-1], *near, tail is None, self.roots, rule, plane, sums)
        return sums.T.copy()

    def _sorted(self, positions: list[np.ndarray], values: np.ndarray) -> tuple[Leaves, np.ndarray]:
        """The valid points in leaves, and their columns in that order, with the values last."""
        valid = np.flatnonzero(~np.isnan(values))
        axes = tuple(bins.axis for bins in self.bins.by_axis)
        leaves = Leaves.of(in_reaches(positions, axes, self.bins)[valid], _LEAF_POINTS)
        return leaves, np.ascontiguousarray(np.column_stack([*positions, values])[valid[leaves.order]].T)


def _rule(bins: LagBins) -> _Rule:
    each = bins.by_axis
    limits = np.full((len(each), max(len(b.limits) for b in each) + 1), np.inf)
    shares = np.full(limits.shape, -2 * bins.size)
    for row, b in enumerate(each):
        limits[row, : len(b.limits)] = b.limits
        squares = isinstance(b.plane, bearing.Raster)
        shares[row, : len(b.limits)] = 0 if squares else np.arange(len(b.limits)) * bins.stride(b.axis)
    scale = np.array([(_SLOTS - 2) / max(b.limits[-1], b.radius) for b in each])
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
        if isinstance(b.plane, bearing.Raster):
            return np.array(
                [position, *b.east_north, b.slack, bins.stride(b.axis), b.plane.width, b.plane.half]
            )
    return None


@compiled
def _visit(
    heads: np.ndarray,
    tails: np.ndarray,
    head_bounds: np.ndarray,
    tail_bounds: np.ndarray,
    starts: np.ndarray,
    leaves: np.ndarray,
    same: bool,
    roots: bool,
    rule: _Rule,
    plane: np.ndarray | None,
    sums: np.ndarray,
) -> None:
    """Add every pair of near leaves to `sums`. If heads and tails are the `same`, each pair once."""
    n_axes, last = len(rule.reach), len(heads) - 1
    near = np.empty((len(tails), _RUN + _LEAF_POINTS))
    squares, lags = np.empty((n_axes, near.shape[1])), np.empty((n_axes, near.shape[1]))
    kept, cells = np.empty(near.shape[1], np.uint32), np.empty(near.shape[1], np.int64)
    box = np.empty((last, 2))
    for leaf in range(len(head_bounds) - 1):
        begin, end = head_bounds[leaf], head_bounds[leaf + 1]
        for column in range(last):
            box[column, 0], box[column, 1] = np.inf, -np.inf
            for head in range(begin, end):
                box[column, 0] = min(box[column, 0], heads[column, head])
                box[column, 1] = max(box[column, 1], heads[column, head])
        count, own = 0, same
        for entry in range(starts[leaf], starts[leaf + 1]):
            other = leaves[entry]
            if other >= leaf or not same:
                count = _gather(tails, tail_bounds[other], tail_bounds[other + 1], box, rule, near, count)
            if count < _RUN and entry + 1 < starts[leaf + 1]:
                continue
            for head in range(begin, end):
                # A leaf's own points come first among its tails.
                skip = head - begin + 1 if own else 0
                found = _measure(heads, head, near, skip, count, rule, squares, kept)
                _classify(squares, kept, found, rule, lags, cells)
                if plane is not None:
                    _orient(heads, head, near, kept, found, rule, plane, lags, cells)
                value = heads[last, head]
                for k in range(found):
                    if cells[k] >= 0:
                        cell, difference = np.uint64(cells[k]), near[last, kept[k]] - value
                        sums[cell, 0] += 1.0
                        sums[cell, 1] += np.sqrt(abs(difference)) if roots else difference * difference
                        for axis in range(n_axes):
                            sums[cell, 2 + axis] += lags[axis, k]
            count, own = 0, False


@compiled_inner
def _gather(
    tails: np.ndarray, begin: int, end: int, box: np.ndarray, rule: _Rule, near: np.ndarray, count: int
) -> int:
    """Append to `near` the tails of a leaf that lie within reach of a box."""
    for tail in range(np.uint64(begin), np.uint64(end)):
        inside = True
        for axis in range(len(rule.reach)):
            square = 0.0
            for column in range(np.uint64(rule.columns[axis]), np.uint64(rule.columns[axis + 1])):
                x = tails[column, tail]
                near[column, np.uint64(count)] = x
                gap = x - min(max(x, box[column, 0]), box[column, 1])
                square += gap * gap
            inside &= square <= rule.reach[axis]
        near[len(box), np.uint64(count)] = tails[len(box), tail]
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
    for axis in range(len(rule.reach)):
        x = heads[rule.columns[axis], head]
        row, out = near[rule.columns[axis]], squares[axis]
        for k in range(count):
            out[k] = (row[k] - x) * (row[k] - x)
        for column in range(rule.columns[axis] + 1, rule.columns[axis + 1]):
            x, row = heads[column, head], near[column]
            for k in range(count):
                out[k] += (row[k] - x) * (row[k] - x)
        if axis > 0:  # the first axis's row also marks what the others reject
            reach, marks = rule.reach[axis], squares[0]
            for k in range(count):
                marks[k] = marks[k] if out[k] <= reach else np.inf
    found, reach = 0, rule.reach[0]
    for k in range(np.uint64(skip), np.uint64(count)):
        kept[np.uint64(found)] = k
        found += squares[0, k] <= reach
    return found


@compiled_inner
def _classify(
    squares: np.ndarray, kept: np.ndarray, found: int, rule: _Rule, lags: np.ndarray, cells: np.ndarray
) -> None:
    """Lags and cells of the kept tails. A cell is negative if the pair is in no bin."""
    for k in range(found):
        cells[k] = 0
    for axis in range(len(rule.reach)):
        lag, diameter, scale = lags[axis], rule.diameter[axis], rule.scale[axis]
        for k in range(found):
            lag[k] = squares[axis, kept[k]]
        for k in range(found):
            lag[k] = np.sqrt(lag[k])
        if diameter > 0:
            for k in range(found):
                lag[k] = diameter * np.arcsin(min(lag[k] / diameter, 1.0))
        limits, guesses, shares = rule.limits[axis], rule.guesses[axis], rule.shares[axis]
        for k in range(found):
            index = np.uint64(guesses[np.uint32(min(lag[k] * scale, _SLOTS - 1.0))])
            while lag[k] > limits[index]:
                index += np.uint64(1)
            cells[k] += shares[index]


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
