"""Kriging as the textbooks write it, and small data sets to compare on."""

import numpy as np
import xarray as xr

import xvariography as xv

PLANE = xv.Sum({"space": xv.Nugget(0.1) + xv.Exponential(1.4, 30)})
SPACE_TIME = xv.ProductSum(
    {"space": xv.Nugget(0.2) + xv.Exponential(1, 40), "time": xv.Spherical(1.5, 6)}, k=0.5, nugget=0.05
)


def covariance(model, first, second):
    """Between points given as {axis: (n, coordinates)}, with Euclidean lags."""
    lags = {name: np.linalg.norm(first[name][:, None] - second[name][None], axis=-1) for name in first}
    return model.covariance(**lags)


def solve(matrix, cross, own, values, drift=None, target_drift=None):
    """Estimates and variances from the bordered system. Without `drift` it is simple kriging."""
    if drift is not None:
        matrix = np.block([[matrix, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
        cross = np.vstack([cross, target_drift.T])
    weights = np.linalg.solve(matrix, cross)
    return values @ weights[: len(values)], own - np.sum(weights * cross, axis=0)


def ordinary(model, known, values, wanted):
    ones = [np.ones((len(next(iter(side.values()))), 1)) for side in (known, wanted)]
    return solve(covariance(model, known, known), covariance(model, known, wanted), model.sill, values, *ones)


def cells(array, axes):
    """The positions of all cells of a DataArray, as {axis: (n, coordinates)}."""
    return {
        name: np.column_stack(
            [array[c].broadcast_like(array).transpose(*array.dims).values.ravel() for c in own]
        )
        for name, own in axes.items()
    }


def valid_cells(array, axes):
    valid = array.notnull().values.ravel()
    return {name: points[valid] for name, points in cells(array, axes).items()}, array.values.ravel()[valid]


def points(count, seed=0):
    generator = np.random.default_rng(seed)
    x, y = generator.uniform(0, 100, (2, count))
    values = np.sin(x / 12) + y / 40 + generator.normal(0, 0.3, count)
    return xr.DataArray(values, {"x": ("point", x), "y": ("point", y)}, "point", "v")


def stations(count, steps, missing=0.15, seed=0):
    generator = np.random.default_rng(seed)
    x, y = generator.uniform(0, 100, (2, count))
    values = np.sin(x / 20)[:, None] + np.cos(np.arange(steps) / 2) + generator.normal(0, 0.4, (count, steps))
    values[generator.random(values.shape) < missing] = np.nan
    coords = {"x": ("station", x), "y": ("station", y), "time": np.arange(steps, dtype=float)}
    return xr.DataArray(values, coords, ("station", "time"), "v")


def cube(shape, missing=0.15, seed=0):
    """An even grid, on which many neighbours tie."""
    generator = np.random.default_rng(seed)
    time, y, x = (np.arange(size, dtype=float) for size in shape)
    values = np.sin(x / 4) + np.cos(y / 5)[:, None] + np.sin(time / 2)[:, None, None]
    values = values + generator.normal(0, 0.2, shape)
    values[generator.random(shape) < missing] = np.nan
    return xr.DataArray(values, {"time": time, "y": 5 * y, "x": 5 * x}, ("time", "y", "x"), "v")


def assert_matches(result, expected, atol=1e-9):
    np.testing.assert_allclose(result["v"].values.ravel(), expected[0], rtol=0, atol=atol)
    np.testing.assert_allclose(result["v_standard_error"].values.ravel() ** 2, expected[1], rtol=0, atol=atol)


def assert_same(first, second, atol=1e-11):
    """Equal by label, whatever the order of dimensions and indices."""
    for name, variable in first.data_vars.items():
        other = second[name].reindex_like(variable).transpose(*variable.dims)
        np.testing.assert_allclose(variable, other, rtol=0, atol=atol)
