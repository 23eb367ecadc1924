"""Slow, obvious helpers that the tests of models and of fitting share."""

import numpy as np

from xvariography.geometry.axes import Axis
from xvariography.models.evaluator import assemble, covariance_matrix

PLANE = Axis("space", ("x", "y"), units="km", roles=("x", "y"))
SPHERE = Axis("space", ("lat", "lon"), "sphere", "km", ("latitude", "longitude"))
TIME = Axis("time", ("time",), units="days", roles=("time",))


def matrix(model, axes, columns):
    """The covariance matrix of points, given per axis name as a list of coordinates."""
    flat = model._lower(axes)
    points = flat.embed(columns)
    return covariance_matrix(assemble(flat), points, points)


def simulate(model, axes, columns, rng, count=1):
    """Exact Gaussian fields, shaped (count, points)."""
    covariance = matrix(model, axes, columns)
    factor = np.linalg.cholesky(covariance + 1e-9 * model.sill * np.eye(len(covariance)))
    return rng.normal(size=(count, len(factor))) @ factor.T
