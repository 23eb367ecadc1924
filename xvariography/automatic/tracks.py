"""Offsets between tracks: the lines along which a ship, an aircraft or a satellite has sampled.

Along a track all values share its offset, so held-out values do not show it. It is estimated apart, by the
likelihood of a few hundred values under a simple field plus one random offset for each track. That is a dense
likelihood, not the one of `fitting/`, whose sets of near neighbours seldom hold two tracks.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import minimize
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from xvariography.engine.core.arrays import Known

_FEWEST, _TRACED, _FITTED = 60, 3_000, 300  # values: in all, to find tracks among, and to fit offsets to
_NEAREST = 7  # points, which show whether the first of them lies on a line
_THIN = 0.1  # the greatest ratio of the variances across and along a line
_ON_LINES = 0.6  # the least share of such points
_EVIDENCE = 1.5  # of the log-likelihood, for offsets


def offset_variance(part: Known) -> float:
    """The variance of the tracks' offsets. It is 0 if the values lie on no tracks, or show no offsets."""
    layout = part.layout
    shapes = {column.shape for column in layout.coordinates.values()}
    cells = np.flatnonzero(~np.isnan(part.values))
    if shapes != {layout.shape} or len(layout.axes[0].coordinates) < 2 or len(cells) < _FEWEST:
        return 0.0
    columns = {name: column.flat[cells] for name, column in layout.coordinates.items()}
    generator = np.random.default_rng(0)
    picks = generator.permutation(np.lexsort(list(columns.values())))[:_TRACED]
    embedded = [axis.plain.embed([columns[name][picks] for name in axis.coordinates]) for axis in layout.axes]
    points = [(own - own.mean(axis=0)) / (np.linalg.norm(np.ptp(own, axis=0)) or 1.0) for own in embedded]
    tracks = _trace(points)
    kept = np.flatnonzero(tracks >= 0)[:_FITTED]
    values = part.values.flat[cells[picks[kept]]].astype(np.float64)
    if len(np.unique(tracks[kept])) < 2 or not np.ptp(values):
        return 0.0
    return _fit_offsets([own[kept] for own in points], tracks[kept], values)


def _trace(points: list[np.ndarray]) -> np.ndarray:
    """The number of each point's track, or −1. A crossing belongs to none, and cuts its tracks in two."""
    joint = np.hstack(points)
    nearest = cKDTree(joint).query(joint, _NEAREST)[1]
    around = joint[nearest] - joint[nearest].mean(axis=1, keepdims=True)
    spreads = np.linalg.svd(around, compute_uv=False) ** 2
    moving = np.ptp(points[0][nearest], axis=1).any(axis=1)  # A mooring or a profile is no track.
    on_line = (spreads[:, 1] < _THIN * spreads[:, 0]) & moving
    if on_line.mean() < _ON_LINES:
        return np.full(len(joint), -1)
    first, second = np.repeat(np.arange(len(joint)), _NEAREST), nearest.ravel()
    linked = on_line[first] & on_line[second]
    graph = sparse.coo_array((np.ones(linked.sum()), (first[linked], second[linked])), (len(joint),) * 2)
    return np.where(on_line, sparse.csgraph.connected_components(graph, directed=False)[1], -1)


def _fit_offsets(points: list[np.ndarray], tracks: np.ndarray, values: np.ndarray) -> float:
    """The offsets' variance of greatest restricted likelihood. The field is Matérn 3/2, with a nugget."""
    squares, same = np.array([cdist(own, own, "sqeuclidean") for own in points]), tracks[:, None] == tracks
    sides, freedom = np.column_stack([np.ones(len(values)), values - values.mean()]), len(values) - 1

    def loss_and_sill(logs: np.ndarray, offsets: float) -> tuple[float, float]:
        """`logs` holds the nugget and each axis's range. Nugget and offsets are shares of the sill."""
        distance = np.sqrt(3 * np.tensordot(np.exp(-2 * logs[1:]), squares, 1))
        matrix = (1 + distance) * np.exp(-distance) + offsets * same + np.exp(logs[0]) * np.eye(len(values))
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        ones, whitened = linalg.solve_triangular(factor, sides, lower=True, check_finite=False).T
        sill = (whitened @ whitened - (ones @ whitened) ** 2 / (ones @ ones)) / freedom
        return np.log(np.diag(factor)).sum() + (np.log(ones @ ones) + freedom * np.log(sill)) / 2, sill

    bounds, precision = [(-14.0, 4.0), *[(-5.0, 3.0)] * len(points)], {"ftol": 1e-4}
    start = np.array([-3.0, *[-1.5] * len(points)])
    plain = minimize(lambda x: loss_and_sill(x, 0.0)[0], start, bounds=bounds, options=precision)
    full = minimize(
        lambda x: loss_and_sill(x[1:], np.exp(x[0]))[0],
        np.append(-1.5, start),
        bounds=[(-10.0, 4.0), *bounds],
        options=precision,
    )
    offsets = float(np.exp(full.x[0]))
    return offsets * float(loss_and_sill(full.x[1:], offsets)[1]) if plain.fun - full.fun > _EVIDENCE else 0.0
