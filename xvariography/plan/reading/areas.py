"""From a target's polygons to the points over which their means are taken."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xvariography.bases.drift import drift_columns
from xvariography.engine.core.method import Area
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.read.placement import horizontal_axis
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.plan.options import Options

# The mean over the nodes differs a little from that over the polygon, which adds to the error. It adds
# little if there are many nodes for each site, and several within the model's shortest range.
_FEWEST_NODES, _MOST_NODES = 100, 2_000
_NODES_PER_SITE, _NODES_PER_RANGE = 10, 3
_FEWEST_ANCHORS, _MOST_ANCHORS = 8, 400
POLYGONS = "polygons"  # what `block` is for such a target


def with_polygons(options: Options, target: Target) -> Options:
    """The options for a target. Polygons are blocks, so whatever holds for `block` holds for them."""
    if target.polygons is None:
        return options
    if options.block not in (None, False, True):
        raise XVariographyError("Polygons are blocks already, so they take no block. Leave it out.")
    return replace(options, block=POLYGONS)


def target_areas(source: Source, target: Target, options: Options) -> tuple[Area, ...]:
    """An area for each polygon. One that is empty, or all land, has no nodes."""
    polygons, axis = target.polygons, horizontal_axis(source.layout.axes)
    if polygons is None or axis is None:
        return ()
    sites = cKDTree(axis.plain.embed(source.layout.columns(axis, source.layout.dims_of(axis))))
    ranges = [] if options.model is None else options.model._lower(source.layout.axes).ranges(axis)
    areas = []
    for number in range(len(polygons.shapes.geometries)):
        nodes, weights = polygons.nodes(number, _FEWEST_NODES)
        near = 0
        if len(weights):
            points = _embedded(axis, nodes)
            radius = np.linalg.norm(points - weights @ points, axis=1).max()
            near = sites.query_ball_point(weights @ points, radius, return_length=True)
            count = max(
                _NODES_PER_SITE * near, np.pi * (_NODES_PER_RANGE * radius / min(ranges, default=np.inf)) ** 2
            )
            if count > _FEWEST_NODES:
                nodes, weights = polygons.nodes(number, int(min(count, _MOST_NODES)))
        if axis.barrier is not None:
            wet = ~axis.barrier.on_land(*(nodes[name] for name in axis.coordinates))
            nodes, weights = (
                {name: column[wet] for name, column in nodes.items()},
                weights[wet] / weights[wet].sum(),
            )
        anchors = _spread(_embedded(axis, nodes), int(np.clip(near // 2, _FEWEST_ANCHORS, _MOST_ANCHORS)))
        areas.append(Area(nodes, weights, anchors))
    return tuple(areas)


def area_numbers(target: Target, areas: tuple[Area, ...]) -> np.ndarray | None:
    """Per cell of the target, the number of its area, or -1 if that has no nodes."""
    if target.polygons is None:
        return None
    numbers = np.array([number if len(area.weights) else -1 for number, area in enumerate(areas)])
    return numbers.reshape([-1 if dim == target.polygons.dim else 1 for dim in target.layout.dims])


def mean_drift(drift: Any, source: Source, target: Target, areas: tuple[Area, ...]) -> tuple[Any, ...]:
    """The drift's columns, averaged over each area. A polygon's own variable is taken to be its mean."""
    assert target.polygons is not None
    dim, sizes = target.polygons.dim, [len(area.weights) for area in areas]
    position, index = target.layout.dims.index(dim), {dim: np.repeat(np.arange(len(areas)), sizes)}
    shape = [-1 if other == dim else 1 for other in target.layout.dims]
    layout = target.layout.select(index)
    nodes = {
        name: np.concatenate([area.nodes[name] for area in areas]).reshape(shape) for name in areas[0].nodes
    }
    at_nodes = replace(
        target,
        layout=replace(layout, coordinates={**layout.coordinates, **nodes}),
        dataset=target.dataset.isel(index),
    )

    def averaged(column: Any) -> Any:
        if column.shape[position] == 1:
            return column
        parts = np.split(np.moveaxis(np.asarray(column), position, -1), np.cumsum(sizes)[:-1], axis=-1)
        return np.stack([part @ area.weights for part, area in zip(parts, areas, strict=True)], axis=position)

    return tuple(map(averaged, drift_columns(drift, source, at_nodes)))


def _embedded(axis: Axis, nodes: dict[str, np.ndarray]) -> np.ndarray:
    return axis.plain.embed([nodes[name] for name in axis.coordinates])


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """Indices of evenly spread points: the most central, and then always the farthest from those so far."""
    if not len(points):
        return np.empty(0, dtype=np.int64)
    chosen, gaps = (
        [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())],
        np.full(len(points), np.inf),
    )
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)
