"""Thin-plate splines that carry a property of the stations to new sites."""

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy

_SMOOTHINGS = np.geomspace(1e-5, 1e3, 17)
_CURVED = 0.2  # a network on the sphere whose depth is below this share of its width is taken as flat


class Spline:
    """A smoothing spline per column of `values`, each with the least leave-one-out error.

    Attributes
    ----------
    errors
        Per column, the mean squared leave-one-out error.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, on_sphere: bool) -> None:
        self._centre = points.mean(axis=0)
        _, sizes, directions = np.linalg.svd(points - self._centre, full_matrices=False)
        spanned = sizes > sizes[0] * np.array([1e-3, 1e-3, _CURVED] if on_sphere else 1e-3)
        self._projection = directions[spanned].T * np.sqrt(len(points)) / sizes[0]
        flat = self._flat(points)
        errors = leave_one_out(flat, values, _SMOOTHINGS)
        self.errors = errors.min(axis=0)
        self._limits = values.min(axis=0), values.max(axis=0)
        self._splines = [
            RBFInterpolator(flat, column, smoothing=_SMOOTHINGS[best], kernel="thin_plate_spline")
            for column, best in zip(values.T, errors.argmin(axis=0), strict=True)
        ]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at new sites, kept within those of the stations, since a spline's slope never ends."""
        columns = np.array([spline(self._flat(points)) for spline in self._splines])
        return np.clip(columns.reshape(-1, len(points)).T, *self._limits)

    def _flat(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) @ self._projection


def leave_one_out(points: np.ndarray, values: np.ndarray, smoothings: np.ndarray) -> np.ndarray:
    """Mean squared errors per smoothing and column: each coefficient over its diagonal of the inverse."""
    distances = cdist(points, points)
    contrasts = null_space(np.column_stack([np.ones(len(points)), points]).T)
    roughness, vectors = np.linalg.eigh(contrasts.T @ xlogy(distances**2, distances) @ contrasts)
    basis, errors = contrasts @ vectors, []
    for smoothing in smoothings:
        scaled = basis / (roughness + smoothing)
        diagonal = np.maximum(np.sum(scaled * basis, axis=1), 1e-15)
        errors.append(np.mean((scaled @ (basis.T @ values) / diagonal[:, None]) ** 2, axis=0))
    return np.array(errors)
