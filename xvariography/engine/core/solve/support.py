"""What a target is: a point, or the mean over a block, by Gauss-Legendre quadrature."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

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


def block_support(
    setup: Setup,
    centers: Mapping[str, np.ndarray],
    bounds: Mapping[str, tuple[np.ndarray, np.ndarray]],
    drift: np.ndarray,
) -> Support:
    """Targets that extend between bounds along some coordinates, and lie at `centers` along the rest."""
    rules = [np.polynomial.legendre.leggauss(setup.block_points[name]) for name in bounds]
    nodes = [mesh.ravel() for mesh in np.meshgrid(*(x for x, _ in rules), indexing="ij")]
    weights = np.prod(np.meshgrid(*(w for _, w in rules), indexing="ij"), axis=0).ravel()
    shape = (len(drift), len(weights))
    spread = {name: np.broadcast_to(center[:, None], shape) for name, center in centers.items()}
    for (name, (low, high)), node in zip(bounds.items(), nodes, strict=True):
        spread[name] = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * node
    sizes, weights = [high - low for low, high in bounds.values()], np.broadcast_to(weights, shape)
    for axis in setup.model.axes:
        if axis.kind == "sphere":
            latitude = spread[axis.coordinates[0]] = np.clip(spread[axis.coordinates[0]], -90, 90)
            weights = weights * np.cos(np.radians(latitude))
            sizes.append(latitude[:, 0])
            if any(distance.matrix for distance in setup.model.distances):
                sizes.append(spread[axis.coordinates[1]][:, 0])
    weights = weights / weights.sum(axis=1, keepdims=True)
    columns = {axis.name: [spread[name].ravel() for name in axis.coordinates] for axis in setup.model.axes}
    points = np.ascontiguousarray(setup.model.embed(columns).T).reshape(*shape, -1)
    _, first, kinds = np.unique(np.stack(sizes, axis=1), axis=0, return_index=True, return_inverse=True)
    variances = [
        weights[i] @ covariance_matrix(setup.target_program, points[i].T, points[i].T) @ weights[i]
        for i in first
    ]
    return Support(points, weights, np.array(variances)[kinds.ravel()], drift)
