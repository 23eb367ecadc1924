"""A k-d tree whose queries skip missing values and break ties by the order of the sites.

scipy's tree does neither, and cannot be called from compiled code.
"""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop, integer
from xvariography._jit.primitives import LANES, add_product, load, spread, store, subtract

LEAF = 2 * LANES
_SAMPLE = 2 * LEAF  # sites of a node that show its shape. A leaf has fewer, so its box is exact.


class Tree(NamedTuple):
    """A complete binary tree: node 1 is the root, and node n has the children 2n and 2n + 1."""

    points: np.ndarray  # (sites, columns)
    leaves: np.ndarray  # (leaves, columns, LEAF) positions, padded with infinity
    leaf_sites: np.ndarray  # (leaves, LEAF) sites, padded with -1
    boxes: np.ndarray  # (nodes, 2, columns) least and greatest position
    # Per axis with a radius: its first and its end column, the square of the farthest that the radius
    # reaches in the search space, and the square of the radius itself.
    limits: np.ndarray
    unmap: np.ndarray  # (columns, columns) turns an offset in the search space into a true one


class Found(NamedTuple):
    """The result of a query, nearest first, and its work space."""

    squared: np.ndarray
    sites: np.ndarray
    stack: np.ndarray
    gaps: np.ndarray
    listed: np.ndarray


def build_tree(points: np.ndarray, limits: np.ndarray, unmap: np.ndarray) -> Tree:
    """The tree of points shaped (sites, columns)."""
    points = np.ascontiguousarray(points)
    count = 1 << max(0, int(np.ceil(np.log2(len(points) / LEAF))))
    leaves = np.full((count, points.shape[1], LEAF), np.inf)
    leaf_sites = np.full((count, LEAF), -1, dtype=np.int32)
    tree = Tree(points, leaves, leaf_sites, np.zeros((2 * count, 2, points.shape[1])), limits, unmap)
    _split_all(
        tree,
        np.arange(len(points), dtype=np.uint32),
        np.empty(len(points)),
        np.zeros((2 * count, 2), dtype=np.int64),
    )
    return tree


def occupancy(tree: Tree, valid: np.ndarray) -> np.ndarray:
    """Which nodes (slices, nodes) hold a valid value, given validity shaped (slices, sites)."""
    occupied = np.zeros((len(valid), len(tree.boxes)), dtype=np.bool_)
    _mark(tree.leaf_sites, valid, occupied)
    return occupied


def new_found(most: int) -> Found:
    """Room for the results of queries for up to `most` sites."""
    return Found(
        np.empty(most),
        np.empty(most, np.int32),
        np.empty(64, np.int64),
        np.empty(64 + LEAF),
        np.empty(LEAF, np.int64),
    )


@compiled_inner
def nearest(
    tree: Tree,
    valid: np.ndarray,
    occupied: np.ndarray,
    query: np.ndarray,
    origin: np.ndarray,
    radius: float,
    wanted: int,
    found: Found,
) -> int:
    """Find the valid sites nearest to `query`, within `radius` of it and the tree's limits of `origin`."""
    stack, gaps, listed, first_leaf = found.stack, found.gaps, found.listed, len(tree.leaves)
    bound, count, depth = radius * radius * (1 + 1e-8), integer(0), 1
    stack[0], gaps[LEAF] = 1, 0.0
    while depth > 0:
        depth -= 1
        node = stack[depth]
        if gaps[LEAF + depth] > bound or not occupied[node]:
            continue
        if len(tree.limits) and not _box_in_reach(tree.limits, tree.boxes[node], origin):
            continue
        if node < first_leaf:
            left, right = _gap(tree.boxes, 2 * node, query), _gap(tree.boxes, 2 * node + 1, query)
            closer = 2 * node + (right < left)
            stack[depth], gaps[LEAF + depth] = closer ^ 1, max(left, right)
            stack[depth + 1], gaps[LEAF + depth + 1] = closer, min(left, right)
            depth += 2
            continue
        _leaf_distances(tree.leaves[node - first_leaf], query, gaps)
        near, sites = 0, tree.leaf_sites[node - first_leaf]
        for position in range(LEAF):  # Listing the near ones takes no branch, which would be hard to predict.
            listed[np.uint64(near)] = position
            near += gaps[position] <= bound
        for entry in range(near):
            position = listed[entry]
            site = sites[np.uint64(position)]
            if gaps[np.uint64(position)] > bound or site < 0 or not valid[np.uint64(site)]:
                continue
            if len(tree.limits) and not _in_radius(tree.limits, tree.unmap, tree.points[site], origin):
                continue
            count = _insert(found.squared, found.sites, count, wanted, _coarse(gaps[position]), site)
            if count == wanted:
                bound = min(bound, found.squared[count - 1] * (1 + 1e-8))
    return count


@compiled_inner
def _coarse(squared: float) -> float:
    """Keep 30 bits, so that distances that differ by rounding alone are tied (Veltkamp's splitting)."""
    scaled = squared * 8388608.0 + squared
    return scaled - (scaled - squared)


@compiled_inner
def _insert(keys: np.ndarray, sites: np.ndarray, count: int, wanted: int, key: float, site: int) -> int:
    if count == wanted:
        if key > keys[count - 1] or (key == keys[count - 1] and site > sites[count - 1]):
            return count
        count -= 1
    one, position = np.uint64(1), np.uint64(count)  # unsigned indices need no test for wrapping round
    while position > 0 and (
        keys[position - one] > key or (keys[position - one] == key and sites[position - one] > site)
    ):
        keys[position], sites[position] = keys[position - one], sites[position - one]
        position -= one
    keys[position], sites[position] = key, site
    return count + 1


@compiled_inner
def _leaf_distances(leaf: np.ndarray, query: np.ndarray, out: np.ndarray) -> None:
    low = high = spread(0.0)
    for column in range(len(query)):
        center = spread(query[column])
        first = subtract(load(leaf, column * LEAF), center)
        second = subtract(load(leaf, column * LEAF + LANES), center)
        low, high = add_product(low, first, first), add_product(high, second, second)
    store(out, 0, low)
    store(out, LANES, high)


@compiled_inner
def _gap(boxes: np.ndarray, node: int, query: np.ndarray) -> float:
    total, box = 0.0, boxes[np.uint64(node)]
    for column in range(len(query)):
        total += max(box[0, column] - query[column], query[column] - box[1, column], 0.0) ** 2
    return total


@compiled_inner
def _box_in_reach(limits: np.ndarray, box: np.ndarray, origin: np.ndarray) -> bool:
    for axis in range(len(limits)):
        total = 0.0
        for column in range(int(limits[axis, 0]), int(limits[axis, 1])):
            total += max(box[0, column] - origin[column], origin[column] - box[1, column], 0.0) ** 2
        if total > limits[axis, 2]:
            return False
    return True


@compiled_inner
def _in_radius(limits: np.ndarray, unmap: np.ndarray, point: np.ndarray, origin: np.ndarray) -> bool:
    for axis in range(len(limits)):
        total = 0.0
        for row in range(int(limits[axis, 0]), int(limits[axis, 1])):
            offset = 0.0
            for column in range(len(point)):
                offset += unmap[row, column] * (point[column] - origin[column])
            total += offset * offset
        if total > limits[axis, 3]:
            return False
    return True


@compiled_loop
def _split_all(tree: Tree, order: np.ndarray, keys: np.ndarray, spans: np.ndarray) -> None:
    """Halve each node along its widest column, as a sample shows it. Then bound it by its children."""
    points, boxes, first_leaf = tree.points, tree.boxes, len(tree.leaves)
    spans[1, 1] = len(order)
    for node in range(1, len(spans)):
        start, stop, widest, width = spans[node, 0], spans[node, 1], 0, -1.0
        for column in range(points.shape[1]):
            low, high = np.inf, -np.inf
            for position in range(start, stop, (stop - start) // _SAMPLE | 1):
                value = points[order[np.uint64(position)], column]
                low, high = min(low, value), max(high, value)
            boxes[node, 0, column], boxes[node, 1, column] = low, high
            if high - low > width:
                widest, width = column, high - low
        if node < first_leaf:
            middle = (start + stop) // 2
            for position in range(start, stop):
                keys[np.uint64(position)] = points[order[np.uint64(position)], widest]
            _partition(keys, order, start, stop - 1, middle)
            spans[2 * node, 0], spans[2 * node, 1] = start, middle
            spans[2 * node + 1, 0], spans[2 * node + 1, 1] = middle, stop
            continue
        for position in range(stop - start):
            tree.leaf_sites[node - first_leaf, position] = order[start + position]
            for column in range(points.shape[1]):
                tree.leaves[node - first_leaf, column, position] = points[order[start + position], column]
    for node in range(first_leaf - 1, 0, -1):
        for column in range(points.shape[1]):
            boxes[node, 0, column] = min(boxes[2 * node, 0, column], boxes[2 * node + 1, 0, column])
            boxes[node, 1, column] = max(boxes[2 * node, 1, column], boxes[2 * node + 1, 1, column])


@compiled_inner
def _partition(keys: np.ndarray, order: np.ndarray, low: int, high: int, middle: int) -> None:
    """Hoare's selection: no key before `middle` is greater than any from it on."""
    while low < high:
        pivot, left, right = keys[middle], low, high
        while left <= right:
            while keys[np.uint64(left)] < pivot:
                left += 1
            while keys[np.uint64(right)] > pivot:
                right -= 1
            if left <= right:
                one, other = np.uint64(left), np.uint64(right)
                keys[one], keys[other] = keys[other], keys[one]
                order[one], order[other] = order[other], order[one]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@compiled_loop
def _mark(leaf_sites: np.ndarray, valid: np.ndarray, occupied: np.ndarray) -> None:
    first_leaf = len(leaf_sites)
    for row in range(len(valid)):
        for leaf in range(first_leaf):
            for site in leaf_sites[leaf]:
                if site >= 0 and valid[row, site]:
                    occupied[row, first_leaf + leaf] = True
                    break
        for node in range(first_leaf - 1, 0, -1):
            occupied[row, node] = occupied[row, 2 * node] or occupied[row, 2 * node + 1]
