"""What a target is: a point, or the mean over the nodes of a block or a polygon."""

from dataclasses import dataclass
from math import prod

import numpy as np

from xvariography.engine.core.arrays import Wanted
from xvariography.engine.core.nodes import nodes_of
from xvariography.engine.core.setup import Setup
from xvariography.models.evaluator import covariance_matrix


@dataclass(frozen=True, eq=False)
class Support:
    """A bundle of targets."""

    points: np.ndarray  # (targets, nodes, columns) embedded
    weights: np.ndarray  # (targets, nodes), adding up to one
    variance: np.ndarray | float  # of the target itself
    drift: np.ndarray  # (targets, drift columns)

    def select(self, rows: np.ndarray) -> "Support":
        """Some of the targets."""
        variance = self.variance[rows] if isinstance(self.variance, np.ndarray) else self.variance
        return Support(self.points[rows], self.weights[rows], variance, self.drift[rows])


def point_support(setup: Setup, points: np.ndarray, drift: np.ndarray) -> Support:
    """Targets at embedded points (targets, columns)."""
    origin = np.zeros((points.shape[1], 1))
    variance = covariance_matrix(setup.target_program, origin, origin)[0, 0]
    return Support(points[:, None], np.ones((len(points), 1)), variance, drift)


def block_support(setup: Setup, wanted: Wanted, drift: np.ndarray) -> Support:
    """A list of targets that extend between bounds, or over one and the same polygon, or both."""
    nodes, count = nodes_of(wanted, setup.method, setup.block_points), len(drift)
    layout = nodes.layout
    columns = {axis.name: layout.columns(axis, layout.dims) for axis in setup.model.axes}
    points = np.ascontiguousarray(setup.model.embed(columns).T).reshape(count, prod(layout.shape[1:]), -1)
    weights = np.ascontiguousarray(np.broadcast_to(nodes.weights, layout.shape)).reshape(count, -1)
    _, first, kinds = np.unique(_shapes(setup, wanted), axis=0, return_index=True, return_inverse=True)
    across = layout.shape[1] if wanted.areas is not None else weights.shape[1]
    variances = [
        _variance(setup, points[i].reshape(across, -1, points.shape[2]), weights[i].reshape(across, -1))
        for i in first
    ]
    return Support(points, weights, np.array(variances)[kinds.ravel()], drift)


def _shapes(setup: Setup, wanted: Wanted) -> np.ndarray:
    """Per target, numbers that are equal for targets of equal variance."""
    sizes, centers = [np.zeros(wanted.layout.shape)], wanted.layout.coordinates
    for name, (low, high) in wanted.bounds.items():
        if (period := setup.method.period) and name == period.name:  # Steps may be uneven, as months are.
            first, count = period.within(low, high)
            later = (period.steps[first + np.minimum(n, count - 1)] for n in range(count.max()))
            sizes += [np.round(step - period.steps[first], 9) for step in later]
        else:
            sizes.append(high - low)
    for axis in (axis for axis in setup.model.axes if axis.kind == "sphere" and wanted.areas is None):
        turned = any(distance.matrix for distance in setup.model.distances)
        sizes += [centers[name] for name in axis.coordinates[: 1 + turned]]
    return np.stack(sizes, axis=1)


def _variance(setup: Setup, points: np.ndarray, weights: np.ndarray) -> float:
    """Of the mean over nodes (across, layers, columns). A polygon's layers lie at other times or levels.

    Layers are shifted copies of each other, so pairs of them at the same lag are evaluated once.
    """
    across, layers = weights.sum(axis=1), weights.sum(axis=0)
    first, second = np.triu_indices(len(layers))
    lags = np.round(np.abs(points[0, first] - points[0, second]), 9)
    _, some, kinds = np.unique(lags, axis=0, return_index=True, return_inverse=True)
    shares = np.bincount(kinds.ravel(), layers[first] * layers[second] * np.where(first == second, 1, 2))
    total = 0.0
    for share, i, j in zip(shares, first[some], second[some], strict=True):
        total += (
            share * across @ covariance_matrix(setup.target_program, points[:, i].T, points[:, j].T) @ across
        )
    return total
