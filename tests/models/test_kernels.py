"""Kernels against their formulas, and the dimensions that they are valid in."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from scipy import special

import xvariography as xv
from tests.models.reference import PLANE, SPHERE, TIME, matrix
from xvariography.geometry.axes import Axis

LAGS = np.linspace(0.01, 12, 50)
R, CUT = LAGS / 3, np.minimum(LAGS / 3, 1)
CIRCLE = Axis("space", ("lon",), "circle", "degrees")
SOLID = Axis("space", ("x", "y", "z"))


def along(kernel, lag):
    return xv.Sum({"h": kernel}).variogram(h=lag)


@pytest.mark.parametrize(
    ("kernel", "correlation"),
    [
        (xv.Nugget(2), 0 * R),
        (xv.Exponential(2, 3), np.exp(-R)),
        (xv.Gaussian(2, 3), np.exp(-(R**2))),
        (xv.Spherical(2, 3), 1 - 1.5 * CUT + 0.5 * CUT**3),
        (xv.Linear(2, 3), 1 - CUT),
        (xv.Circular(2, 3), 1 - 2 / np.pi * (np.arcsin(CUT) + CUT * np.sqrt(1 - CUT**2))),
        (xv.HoleEffect(2, 3), np.cos(np.pi * R)),
        (xv.HoleEffect(2, 3, 0.7), np.exp(-0.7 * R) * np.cos(np.pi * R)),
        (xv.CardinalSine(2, 3), np.sin(R) / R),
        *(
            (xv.Matern(2, 3, nu), 2 ** (1 - nu) / special.gamma(nu) * R**nu * special.kv(nu, R))
            for nu in (0.05, 0.5, 1, 1.5, 2.5, 3.7, 20)
        ),
    ],
    ids=lambda value: repr(value) if isinstance(value, xv.Kernel) else "",
)
def test_formula(kernel, correlation):
    np.testing.assert_allclose(along(kernel, LAGS), 2 * (1 - correlation), atol=1e-9)
    assert along(kernel, 0) == 0


@pytest.mark.parametrize("kind", [xv.Exponential, xv.Gaussian, xv.Matern])
def test_practical_range_is_where_the_correlation_is_five_percent(kind):
    kernel = kind(1, practical_range=60)
    assert kernel.practical_range == pytest.approx(60)
    assert along(kernel, 60) == pytest.approx(1 - np.exp(-3))


@pytest.mark.parametrize(
    ("kernel", "valid", "invalid"),
    [
        (xv.Linear(1, 3), Axis("space", ("x",)), [PLANE, CIRCLE]),
        (xv.HoleEffect(1, 3, 3.1), Axis("space", ("x",)), [PLANE]),
        (xv.HoleEffect(1, 3, np.pi), PLANE, [SPHERE]),
        (xv.HoleEffect(1, 3, np.pi * np.sqrt(3)), SPHERE, [Axis("space", tuple("abcd"))]),
        (xv.Circular(1, 3), CIRCLE, [SPHERE, SOLID]),
        (xv.Spherical(1, 3), SOLID, [Axis("space", tuple("abcd"))]),
    ],
)
def test_kernels_are_refused_where_they_are_invalid(kernel, valid, invalid):
    model = xv.Sum({"space": kernel})
    assert model._lower([valid]).sill == 1
    for axis in invalid:
        with pytest.raises(xv.XVariographyError, match="valid in at most"):
            model._lower([axis])


def test_arcs_become_chords_on_the_sphere():
    model = xv.Sum({"space": xv.Gaussian(1, 9000)})._bind([SPHERE])
    quarter = np.pi / 2 * SPHERE.radius
    expected = np.exp(-2 * (SPHERE.radius / 9000) ** 2)
    assert model.covariance(space=quarter) == pytest.approx(expected)
    assert matrix(model, [SPHERE], {"space": [[0, 90], [10, 55]]})[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("length", ["6h", timedelta(hours=6), np.timedelta64(360, "m")])
def test_ranges_and_lags_may_be_lengths_of_time(length):
    model = xv.Sum({"time": xv.Exponential(1, length)})
    assert model.covariance(time=length) == pytest.approx(np.exp(-1))
    hours = Axis("time", ("t",), units="hours")
    for axis, step in [(TIME, 0.25), (hours, 6)]:
        assert matrix(model, [axis], {"time": [[0, step]]})[0, 1] == pytest.approx(np.exp(-1))
    for axis in (Axis("time", ("t",)), Axis("time", ("t",), units="m")):
        with pytest.raises(xv.XVariographyError, match=r"no units|converted"):
            model._lower([axis])


def test_lags_broadcast_as_arrays_and_data_arrays():
    model = xv.Sum({"space": xv.Linear(1, 10), "time": xv.Linear(2, 4)})
    space, time = xr.DataArray([0, -5, np.nan, np.inf], dims="h"), xr.DataArray([0, 1], dims="u")
    expected = [[0, 0.5], [0.5, 1], [np.nan, np.nan], [1, 1.5]]
    assert model.variogram(space=space, time=time).dims == ("h", "u")
    np.testing.assert_allclose(model.variogram(space=space.chunk(h=1), time=time), expected)
    np.testing.assert_allclose(3 - model.covariance(space=space.values[:, None], time=[0, 1]), expected)
    assert (model.covariance(), model.variogram(space=[]).shape) == (3, (0,))
    for lags, message in [
        ({"depth": 1}, "no axis 'depth'"),
        ({"space": [1, 2], "time": [1, 2, 3]}, "broadcast"),
    ]:
        with pytest.raises(xv.XVariographyError, match=message):
            model.variogram(**lags)


def test_kernels_are_immutable_values():
    kernel = xv.Nugget(1) + xv.Matern(2, 3, 0.7) + xv.Nugget(0.5)
    assert (kernel.sill, kernel.nugget, len(kernel.structures)) == (3.5, 1.5, 3)
    assert {kernel} == {pickle.loads(pickle.dumps(kernel))}
    assert xv.Exponential(1, 2) != xv.Gaussian(1, 2)
    with pytest.raises(AttributeError, match="immutable"):
        kernel.sill = 2


@pytest.mark.parametrize(
    "build",
    [
        lambda: xv.Nugget(-1),
        lambda: xv.Exponential(np.nan, 1),
        lambda: xv.Exponential("1", 1),
        lambda: xv.Exponential(1, 0),
        lambda: xv.Exponential(1, np.inf),
        lambda: xv.Exponential(1, "far"),
        lambda: xv.Exponential(1),
        lambda: xv.Exponential(1, 2, practical_range=6),
        lambda: xv.Exponential(1, 2, anisotropy=(30, 0.5)),
        lambda: xv.Matern(1, 2, 0),
        lambda: xv.HoleEffect(1, 2, -1),
    ],
)
def test_bad_parameters_are_refused(build):
    with pytest.raises(xv.XVariographyError):
        build()
