"""The weighted points over which the mean of a block or a polygon is taken."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Wanted
from xvariography.engine.core.method import Area, Method
from xvariography.geometry.observations import Layout

# Coordinates by name, and weights. They have the targets' dimensions, and a last one for the nodes.
_Rule = tuple[dict[str, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Nodes:
    """The targets' layout with a further dimension for each way in which they extend, a polygon's first.

    `weights` broadcast to that, and add up to one for each target. Where a target has fewer nodes than
    others, the rest have no weight. `along` holds the positions of the further dimensions.
    """

    layout: Layout
    weights: np.ndarray
    along: tuple[int, ...]

    def spread(self, array: Any) -> Any:
        """An array on the targets' dimensions, so that it broadcasts to the nodes."""
        return array[(..., *[None] * len(self.along))]


def nodes_of(wanted: Wanted, method: Method, points: Mapping[str, int]) -> Nodes:
    """The nodes of some targets. `points` has the number of Gauss-Legendre points along each coordinate."""
    layout, rules = wanted.layout, list(_rules(wanted, method, points))
    along = tuple(range(len(layout.dims), len(layout.dims) + len(rules)))
    coordinates = {name: np.expand_dims(column, along) for name, column in layout.coordinates.items()}
    weights = np.ones((1,) * (len(layout.dims) + len(rules)))
    for position, (columns, shares) in zip(along, rules, strict=True):
        others = tuple(other for other in along if other != position)
        coordinates |= {name: np.expand_dims(column, others) for name, column in columns.items()}
        weights = weights * np.expand_dims(shares, others)
    for latitude in (axis.coordinates[0] for axis in layout.axes if axis.kind == "sphere"):
        if latitude in wanted.bounds:
            coordinates[latitude] = np.clip(coordinates[latitude], -90, 90)
            weights = weights * np.cos(np.radians(coordinates[latitude]))
    dims = (*layout.dims, *(f" node {n}" for n in along))
    shape = layout.shape + weights.shape[len(layout.dims) :]
    nodes = replace(layout, dims=dims, shape=shape, coordinates=coordinates)
    return Nodes(nodes, weights / weights.sum(axis=along, keepdims=True), along)


def _rules(wanted: Wanted, method: Method, points: Mapping[str, int]) -> Iterator[_Rule]:
    if wanted.areas is not None:
        yield _over_areas(np.asarray(wanted.areas, dtype=np.int64), method.areas)
    for name, (low, high) in wanted.bounds.items():
        if method.period and name == method.period.name:
            first, count = (array[..., None] for array in method.period.within(low, high))
            numbers = np.arange(count.max())
            yield {name: method.period.steps[first + np.minimum(numbers, count - 1)]}, 1.0 * (numbers < count)
        else:
            places, shares = np.polynomial.legendre.leggauss(points[name])
            column = (low + high)[..., None] / 2 + (high - low)[..., None] / 2 * places
            yield {name: column}, shares.reshape(*[1] * low.ndim, -1)


def _over_areas(numbers: np.ndarray, areas: tuple[Area, ...]) -> _Rule:
    """A polygon without nodes, which is masked, borrows those of another."""
    stand_in = next((area for area in areas if len(area.weights)), None)
    stand_in = stand_in or Area(dict.fromkeys(areas[0].nodes, np.zeros(1)), np.ones(1), np.zeros(1))
    used, index = np.unique(numbers, return_inverse=True)
    chosen = [stand_in if number < 0 else areas[number] for number in used]
    width = max(len(area.weights) for area in chosen)

    def table(rows: list[np.ndarray], mode: Any) -> np.ndarray:
        padded = np.array([np.pad(row, (0, width - len(row)), mode) for row in rows])
        return padded[index.reshape(numbers.shape)]

    columns = {name: table([area.nodes[name] for area in chosen], "edge") for name in stand_in.nodes}
    return columns, table([area.weights for area in chosen], "constant")
