"""The extent of targets: the bounds of blocks, and the points over which a polygon's mean is taken."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.core.method import Area, Period
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import EARTH_RADIUS_KM, Axis
from xvariography.geometry.observations import Layout
from xvariography.geometry.units import as_lag
from xvariography.io.cf.coordinates import axis_coordinates, listed
from xvariography.io.read.placement import horizontal_axis
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.plan.options import Options

# The mean over the nodes differs a little from that over the polygon, which adds to the error. It adds
# little if there are many nodes for each site, and several within the model's shortest range.
_FEWEST_NODES, _MOST_NODES = 100, 2_000
_MOST_IN_PERIODS = 400  # The nodes are repeated at every step.
_NODES_PER_SITE, _NODES_PER_RANGE = 10, 3
_FEWEST_ANCHORS, _MOST_ANCHORS = 8, 400
_UNEVEN = 0.15  # of a time step, by which calendar months may differ from it
Bounds = dict[str, tuple[np.ndarray, np.ndarray]]


def target_areas(source: Source, target: Target, options: Options) -> tuple[Area, ...]:
    """An area for each polygon. One that is empty, or all land, has no nodes."""
    polygons, axis = target.polygons, horizontal_axis(source.layout.axes)
    if polygons is None or axis is None:
        return ()
    sites = cKDTree(axis.plain.embed(source.layout.columns(axis, source.layout.dims_of(axis))))
    # The automatic model is not fitted yet. When it is stored and given again, it must get the same nodes.
    automatic = options.model is None or options.model._attached("predictive") is not None
    ranges = [] if automatic or not options.model else options.model._lower(source.layout.axes).ranges(axis)
    areas, most = [], _MOST_IN_PERIODS if block_bounds(options.block, target) else _MOST_NODES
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
                nodes, weights = polygons.nodes(number, int(min(count, most)))
        if axis.barrier is not None:
            wet = ~axis.barrier.on_land(*(nodes[name] for name in axis.coordinates))
            nodes = {name: column[wet] for name, column in nodes.items()}
            weights = weights[wet] / weights[wet].sum()
        anchors = _spread(_embedded(axis, nodes), int(np.clip(near // 2, _FEWEST_ANCHORS, _MOST_ANCHORS)))
        areas.append(Area(nodes, weights, anchors))
    return tuple(areas)


def area_numbers(target: Target, areas: tuple[Area, ...]) -> np.ndarray | None:
    """Per cell of the target, the number of its area, or -1 if that has no nodes."""
    if target.polygons is None:
        return None
    numbers = np.array([number if len(area.weights) else -1 for number, area in enumerate(areas)])
    return numbers.reshape([-1 if dim == target.polygons.dim else 1 for dim in target.layout.dims])


def _embedded(axis: Axis, nodes: dict[str, np.ndarray]) -> np.ndarray:
    return axis.plain.embed([nodes[name] for name in axis.coordinates])


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """Indices of evenly spread points: the most central, and then always the farthest from those so far."""
    if not len(points):
        return np.empty(0, dtype=np.int64)
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)


def block_bounds(block: Any, target: Target) -> Bounds:
    """Lower and upper bounds of each coordinate along which the targets have an extent."""
    if block is None or block is False:
        return {}
    layout = target.layout
    if block is True:
        found = {name: bounds for name in layout.coordinates if (bounds := target.bounds(name)) is not None}
        if not found and target.polygons is None:
            raise XVariographyError(
                "block=True needs CF bounds on the target's coordinates, and it has none. "
                f"Give sizes instead, such as block={{{layout.axes[0].name!r}: 10}}."
            )
        return found
    if not isinstance(block, Mapping | str | list | tuple):
        block = {layout.axes[0].name: block}
    requests = (
        block
        if isinstance(block, Mapping)
        else dict.fromkeys([block] if isinstance(block, str) else block, True)
    )
    found = {}
    for key, size in requests.items():
        named = axis_coordinates(layout.axes)
        matches = [(a, name) for a, name, _ in named if key in (a.name, name, target.names[name])]
        if not matches:
            known = listed(dict.fromkeys([*(axis.name for axis in layout.axes), *layout.coordinates]))
            raise XVariographyError(f"block names {key!r}, but the axes and coordinates are {known}.")
        if target.polygons is not None and matches[0][0] == horizontal_axis(layout.axes):
            raise XVariographyError(
                f"Polygons are blocks already, so they take no block along {key!r}. Give only a period or a "
                "range of heights, as in block={'time': '30d'}."
            )
        for axis, name in matches:
            found[name] = _own_bounds(target, name) if size is True else _sized(target, axis, name, key, size)
    return {name: bounds for name, bounds in found.items() if np.any(bounds[1] > bounds[0])}


def period_of(bounds: Mapping[str, Any], source: Layout) -> Period | None:
    """The source's time steps, continued through its gaps and beyond its ends, if they fill every block."""
    for axis in (f.axes[0] for f in source.factors if len(f.axes) == len(f.dims) == 1):
        if axis.roles != ("time",) or (name := axis.coordinates[0]) not in bounds:
            continue
        times, (low, high) = np.unique(source.coordinates[name]), bounds[name]
        step = float(np.median(np.diff(times)))
        numbers = np.append(0, np.cumsum(np.rint(np.diff(times) / step)))
        if np.abs(np.diff(times) / step - np.diff(numbers)).max() > _UNEVEN or np.diff(numbers).min() < 1:
            continue
        step = np.ptp(times) / numbers[-1]
        ends = np.floor((low.min() - times[0]) / step) - 2, np.ceil((high.max() - times[0]) / step) + 2
        every = np.arange(*ends)
        period = Period(
            name, np.interp(every, numbers, times) + step * (every - np.clip(every, 0, numbers[-1]))
        )
        if period.within(low, high)[1].min() > 0:
            return period
    return None


def _own_bounds(target: Target, name: str) -> tuple[np.ndarray, np.ndarray]:
    bounds = target.bounds(name)
    if bounds is None:
        raise XVariographyError(
            f"The target's {target.names[name]!r} has no CF bounds. Give block a size for it."
        )
    return bounds


def _sized(target: Target, axis: Axis, name: str, key: str, size: Any) -> tuple[np.ndarray, np.ndarray]:
    """A size for a spherical axis is in km, and one for its latitude or longitude in degrees."""
    center = target.layout.coordinates[name]
    in_degrees = axis.kind == "sphere" and key != axis.name
    half: Any = as_lag(size, Axis(key, (name,), units="degrees") if in_degrees else axis) / 2
    if not 0 <= half < np.inf:
        raise XVariographyError(
            f"The block size for {key!r} must not be negative or infinite, but is {size!r}."
        )
    if axis.kind == "sphere" and not in_degrees:
        half = np.degrees(half / EARTH_RADIUS_KM)
        if name == axis.coordinates[1]:
            half = np.minimum(half / np.cos(np.radians(target.layout.coordinates[axis.coordinates[0]])), 180)
    return center - half, center + half
