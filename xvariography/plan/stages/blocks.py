"""Means over blocks that are not linear in what is kriged, by kriging their nodes as points.

`distribution/blocks.py` has the formulas.
"""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from xvariography.distribution.blocks import Matched, Summands
from xvariography.engine.core.arrays import Kriged, Wanted
from xvariography.engine.core.method import Flag, Method, Period
from xvariography.engine.core.nodes import Nodes, nodes_of
from xvariography.engine.core.setup import block_points
from xvariography.engine.graph.mapper import chunked_like, stacked
from xvariography.geometry.observations import Layout
from xvariography.io.workers import computed
from xvariography.models.base import Model
from xvariography.plan.prediction import Prediction
from xvariography.plan.reading.areas import period_of
from xvariography.plan.reading.request import Request

_FEWEST_POINTS, _MOST_POINTS, _MOST_IN_ALL = 3, 16, 1_024  # along one coordinate of a block, and in all
_CELL_NEIGHBORS, _CELL_STEPS = 120, 6  # in one system over a cell's period. Cells are many, so it is small.

Krige = Callable[[Wanted, Method], Kriged]  # block kriging with the covariance alone


def stepwise(request: Request) -> Request:
    """The request, with the period of a cell as the mean over the data's steps, like that of a polygon."""
    bounds, method = request.wanted.bounds, request.method
    period = None if method.areas else period_of(bounds, request.known.layout)
    if period is None or period.within(*bounds[period.name])[1].max() < 2:
        return request
    period = replace(period, most=_CELL_NEIGHBORS, most_steps=_CELL_STEPS)
    return replace(request, method=replace(method, period=period))


def nodes_for(request: Request, model: Model) -> Nodes:
    """The automatic model's ranges say little, so under it there are two nodes from one site to the next."""
    wanted, source = request.wanted, request.known.layout
    points = block_points(wanted.bounds, model._lower(source.axes), request.method)
    for name in points if model._attached("predictive") is not None else ():
        low, high = wanted.bounds[name]
        count = np.clip(2 * np.max(high - low) / _spacing(source, name), _FEWEST_POINTS, _MOST_POINTS)
        points[name] = int(min(np.ceil(count), _MOST_IN_ALL ** (1 / len(points))))
    return nodes_of(wanted, request.method, points)


def _spacing(layout: Layout, name: str) -> float:
    """From one site to the next along a coordinate, if they were spread evenly."""
    factor = next(f for f in layout.factors if any(name in axis.coordinates for axis in f.axes))
    sites = prod(layout.shape[layout.dims.index(dim)] for dim in factor.dims)
    across = sites ** (1 / sum(len(axis.coordinates) for axis in factor.axes))
    return float(np.ptp(layout.coordinates[name]) / across) or np.inf


def node_mean(values: Any, nodes: Nodes, mask: Any) -> Any:
    """The weighted mean over the nodes where `mask` is true. The values may have leading dimensions."""
    ahead = (None,) * (values.ndim - len(nodes.layout.dims))
    weights = chunked_like((nodes.weights * mask)[ahead], values)
    along = tuple(range(-len(nodes.along), 0))
    total = weights.sum(axis=along)
    return np.where(weights > 0, values * weights, 0.0).sum(axis=along) / np.where(total > 0, total, np.nan)


def over_nodes(at_nodes: Prediction, plain: Any, nodes: Nodes, mask: Any, blocks: Kriged) -> Prediction:
    """The blocks' distributions, lazy if `blocks` are. `plain` are the nodes' kriging standard errors."""
    summands = stacked(Summands(at_nodes.family), *at_nodes.arrays, plain)
    means, variance = node_mean(summands, nodes, mask), blocks.standard_error.astype(np.float64) ** 2
    if isinstance(variance, np.ndarray):
        means = computed(means, "Kriging")
    matched, rows = Matched.like(at_nodes.family), at_nodes.rows[(..., *[0] * len(nodes.along))]
    mean, deviation, kriged, error = stacked(matched, variance, rows, *means)
    missing = np.isnan(mean + deviation)
    unflagged = missing & (blocks.flag < Flag.TOO_FEW_NEIGHBORS)
    flag = np.where(unflagged, int(Flag.TOO_FEW_NEIGHBORS), blocks.flag)
    mean, kriged = np.where(missing, np.nan, mean), np.where(missing, np.nan, kriged)
    return Prediction(Kriged(kriged, error, flag), matched.family, rows, None, moments=(mean, deviation))


def block_errors(krige: Krige, wanted: Wanted, method: Method) -> Kriged:
    """Block kriging, for its standard errors. One system cannot hold all the observations of a long period.

    So each step gets its share of the neighbours, and the variance is then lowered by as much as all of
    them lower that of one step. Beyond `most_steps`, it is taken to fall as a + b / steps.
    """
    if method.period is None or method.neighborhood.most is None:
        return krige(wanted, method)
    period = method.period
    first, count = period.within(*wanted.bounds[period.name])
    steps = min(int(count.max()), period.most_steps)

    def variance(length: Any, own: Period) -> Any:
        """Over so many steps in the middle of the period."""
        start = first + (count - length) // 2
        bounds = {**wanted.bounds, period.name: (period.steps[start], period.steps[start + length])}
        kriged = krige(replace(wanted, bounds=bounds), replace(method, period=own))
        return kriged.standard_error.astype(np.float64) ** 2

    spread = thinned(period, wanted)
    kriged = krige(wanted, replace(method, period=spread))
    total = kriged.standard_error.astype(np.float64) ** 2
    one = variance(1, replace(period, most=period.most // steps))
    if count.max() > steps:  # Steps that are spread out share only `a`, and those in a row tell `b`.
        apart, in_a_row = spread.within(*wanted.bounds[period.name])[1], np.minimum(count, steps)
        lasting = np.maximum((apart * total - one) / np.maximum(apart - 1, 1), 0)
        total = lasting + np.maximum(variance(in_a_row, period) - lasting, 0) * in_a_row / count
    share = np.minimum(variance(1, period) / np.maximum(one, 1e-300), 1)
    return kriged._replace(standard_error=np.sqrt(total * share))


def thinned(period: Period, wanted: Wanted) -> Period:
    """Evenly spread steps, few enough for one system but still some in each target's period."""
    count = period.within(*wanted.bounds[period.name])[1]
    stride = min(-(-int(count.max()) // period.most_steps), int(count.min()))
    return replace(period, steps=period.steps[::stride])
