"""The other families, anisotropy and rotation against their formulas, and what models remember."""

from dataclasses import replace

import numpy as np
import pytest

import xvariography as xv
from tests.models.reference import PLANE, SPHERE, TIME, matrix
from xvariography import Anisotropy, Exponential, Nugget
from xvariography.geometry.axes import Axis

H, U = np.linspace(0, 90, 7)[:, None], np.linspace(0, 8, 5)
ZERO = (H == 0) & (U == 0)
MARGINALS = {"space": Exponential(2, 30), "time": Nugget(1) + Exponential(3, 4)}
SPACE, TIMING = np.exp(-H / 30), 0.25 * (U == 0) + 0.75 * np.exp(-U / 4)
SCALES = {"space": 1, "time": 9}
PSI = 1 + (U / 2) ** 1.6
FORMULAS = [
    (xv.Sum(MARGINALS, nugget=0.5), 2 * SPACE + 4 * TIMING + 0.5 * ZERO),
    (xv.Product(MARGINALS), 8 * SPACE * TIMING),
    (xv.Product(MARGINALS, sill=3, nugget=1), 3 * SPACE * TIMING + ZERO),
    (xv.GeneralProductSum(MARGINALS, {"time": 2, ("time", "space"): 5}), 2 * TIMING + 5 * SPACE * TIMING),
    (xv.Metric(Nugget(1) + Exponential(2, 50), SCALES), ZERO + 2 * np.exp(-np.hypot(H, 9 * U) / 50)),
    (xv.Metric(Exponential(2, 50), SCALES, norm="manhattan"), 2 * np.exp(-(H + 9 * U) / 50)),
    (xv.Metric(Exponential(2, 900), SCALES, norm="squared"), 2 * np.exp(-(H**2 + 81 * U**2) / 900)),
    (
        xv.Sum(MARGINALS) + xv.Metric(Nugget(1) + Exponential(2, 50), SCALES),
        2 * SPACE + 4 * TIMING + ZERO + 2 * np.exp(-np.hypot(H, 9 * U) / 50),
    ),
    (
        xv.Gneiting(2, {"space": 40, "time": 2}, alpha=0.8, beta=0.6, gamma=0.7, tau=1.2),
        2 * PSI**-1.2 * np.exp(-((H / 40) ** 1.4) / PSI ** (0.6 * 0.7)),
    ),
]


@pytest.mark.parametrize(("model", "expected"), FORMULAS, ids=[model._name for model, _ in FORMULAS])
def test_formula_scaling_and_units(model, expected):
    np.testing.assert_allclose(model.covariance(space=H, time=U), expected)
    np.testing.assert_allclose(model._scaled(1e9).covariance(space=H, time=U), 1e9 * expected)
    assert model.sill == pytest.approx(expected[0, 0])
    h, u = (lag.ravel() for lag in np.broadcast_arrays(H, U))
    axes = replace(TIME, units="hours"), replace(PLANE, units="m")
    converted = matrix(model._bind([PLANE, TIME]), axes, {"space": [600 * h, 800 * h], "time": [24 * u]})
    np.testing.assert_allclose(converted[0], expected.ravel())


def test_a_model_refuses_axes_that_it_cannot_use():
    model = xv.Sum(MARGINALS)._bind([PLANE, TIME])
    with pytest.raises(xv.XVariographyError, match="needs the axis 'time'"):
        model._lower([PLANE])
    with pytest.raises(xv.XVariographyError, match="in km, but the data in degrees"):
        model._lower([replace(PLANE, units="degrees"), TIME])
    metres = xv.Sum(MARGINALS)._bind([replace(PLANE, units="m"), TIME])
    with pytest.raises(xv.XVariographyError, match="same units"):
        model + metres
    assert metres._bind([PLANE, TIME]).axes[0].units == "m"


def test_the_joint_nugget_spans_axes_that_the_model_lacks():
    covariance = matrix(
        xv.Sum({"space": Exponential(1, 9)}, nugget=2),
        [PLANE, TIME],
        {"space": [[0, 0]] * 2, "time": [[0, 1]]},
    )
    np.testing.assert_allclose(covariance, [[3, 1], [1, 3]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: xv.Sum({}), "axis names"),
        (lambda: xv.Sum({"space": "exponential"}), "must be a kernel"),
        (lambda: xv.Sum({"space": Nugget(0)}), "no variance"),
        (lambda: xv.Product({"space": Nugget(0)}, 1), "above zero"),
        (lambda: xv.GeneralProductSum(MARGINALS, {("space", "depth"): 1}), "distinct axes"),
        (lambda: xv.GeneralProductSum(MARGINALS, {"space": -1}), "at least 0"),
        (lambda: xv.Metric(xv.Linear(1, 1), SCALES), "at most 1 dimension"),
        (lambda: xv.Metric(xv.Spherical(1, 1), SCALES)._lower([SPHERE, TIME]), "sphere counts 3"),
        (lambda: xv.Metric(xv.Matern(1, 1), SCALES, norm="squared"), "completely monotone"),
        (lambda: xv.Metric(Exponential(1, 1), {"space": 0}), "positive"),
        (lambda: xv.Gneiting(1, SCALES, beta=1, tau=1)._lower([SPHERE, TIME]), "tau ≥"),
        (lambda: xv.Gneiting(1, SCALES, alpha=1.1), "alpha"),
        (lambda: xv.Sum(MARGINALS) + Nugget(1), "nugget="),
        (lambda: xv.Sum(MARGINALS).rotate(30), "'along' and 'across'"),
        (lambda: xv.Sum({"along": Nugget(1)}).rotate(30)._lower([SPHERE]), "center="),
        (lambda: stretched(Anisotropy(30, 0.5))._lower([SPHERE]), "center="),
        (lambda: stretched(Anisotropy(30, 0.5, dip=5))._lower([PLANE]), "three coordinates"),
        (lambda: stretched(Anisotropy(30, 0.5))._lower([Axis("space", ("x",))]), "two or three"),
        (lambda: Anisotropy(0, 0), "positive"),
        (lambda: Anisotropy(0, 1, center=(100, 0)), "latitude"),
    ],
)
def test_invalid_models_are_refused(build, message):
    with pytest.raises(xv.XVariographyError, match=message):
        build()


def stretched(anisotropy):
    return xv.Sum({"space": Exponential(1, 10, anisotropy=anisotropy)})


def ranges_towards(model, axis, points):
    """The range that an exponential shows from the first point to each other one."""
    columns = np.transpose(points)
    distances = np.linalg.norm(axis.embed(columns) - axis.embed(columns)[0], axis=1)
    return distances[1:] / -np.log(matrix(model, [axis], {"space": columns})[0, 1:])


def test_azimuth_is_clockwise_from_north_in_either_order_of_coordinates():
    model, points = stretched(Anisotropy(30, 0.25)), np.array([[0, 0], [1, 3**0.5], [3**0.5, -1]])
    np.testing.assert_allclose(ranges_towards(model, PLANE, points), [10, 2.5])
    swapped = Axis("space", ("y", "x"), roles=("y", "x"))
    np.testing.assert_allclose(ranges_towards(model, swapped, points[:, ::-1]), [10, 2.5])
    np.testing.assert_allclose(model.covariance(space=[10, 2.5], azimuth=[210, 120]), np.exp(-1))
    assert model.covariance(space=10) == pytest.approx(np.exp(-1))


def test_dip_and_rake_turn_the_ellipsoid():
    solid, points = Axis("space", ("x", "y", "z")), [[0, 0, 0], [1, 0, 1], [0, 1, 0], [-1, 0, 1]]
    for rake, expected in [(0, [10, 5, 2]), (90, [10, 2, 5])]:
        model = stretched(Anisotropy(90, 0.5, dip=45, rake=rake, vertical_ratio=0.2))
        np.testing.assert_allclose(ranges_towards(model, solid, points), expected)


@pytest.mark.parametrize(
    ("anisotropy", "points", "expected"),
    [
        (Anisotropy(90, 0.5), [[0, 20], [0, 20.01], [0.01, 20]], [10, 5]),
        (Anisotropy(0, 0.5), [[0, 20], [0, 20.01], [0.01, 20]], [5, 10]),
        (Anisotropy(45, 0.5, center=(60, 180)), [[60, 180], [60.01, -179.98], [60.01, 179.98]], [10, 5]),
    ],
)
def test_anisotropy_on_the_sphere(anisotropy, points, expected):
    np.testing.assert_allclose(ranges_towards(stretched(anisotropy), SPHERE, points), expected, rtol=1e-3)


def test_a_rotated_model_equals_its_own_on_rotated_coordinates():
    plume = xv.ProductSum({"along": xv.Linear(1, 8), "across": xv.HoleEffect(2, 3), "time": Nugget(1)}, 0.3)
    x, y, time = np.random.default_rng(0).random((3, 12)) * 9
    along, across = x / 2 + y * 3**0.5 / 2, x * 3**0.5 / 2 - y / 2
    own_axes = [Axis("along", ("a",)), Axis("across", ("b",)), TIME]
    expected = matrix(plume, own_axes, {"along": [along], "across": [across], "time": [time]})
    np.testing.assert_allclose(
        matrix(plume.rotate(30), [PLANE, TIME], {"space": [x, y], "time": [time]}), expected
    )


def test_text_and_html_show_the_model_and_escape_its_names():
    name = "<script>alert(1)</script>"
    model = xv.Sum({name: Exponential(2, 30)})._bind([Axis(name, ("x",), units="<km>")], "<b>K")
    assert repr(model) == f"Sum on {name} [<km>]: sill 2 (<b>K)²\n  {name}  Exponential(sill=2, range=30)"
    html = model._repr_html_()
    assert "&lt;script&gt;" in html
    assert not any(raw in html for raw in ("<script", "<km", "<b>"))
