"""Every model that can be built gives a positive semi-definite matrix, and survives storage."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import xvariography as xv
from tests.models.reference import matrix
from xvariography.geometry.axes import Axis
from xvariography.models.storage import model_from_json

KINDS = [
    xv.Exponential,
    xv.Gaussian,
    xv.Spherical,
    xv.Linear,
    xv.Circular,
    xv.Matern,
    xv.HoleEffect,
    xv.CardinalSine,
]
SHAPES = [("euclidean", 1)] * 3 + [("euclidean", 2), ("euclidean", 3), ("sphere", 2), ("circle", 1)]


def random_axis(rng, name):
    """An axis, points on it that repeat, and its extent."""
    kind, count = SHAPES[rng.integers(len(SHAPES))]
    low, high = {"euclidean": (0, 1), "circle": (-180, 360), "sphere": ([[-90], [-180]], [[90], [180]])}[kind]
    points = rng.uniform(low, high, (count, 100))[:, rng.integers(rng.choice([6, 100]), size=100)]
    extent = {"euclidean": 1, "circle": 180, "sphere": 20_000}[kind]
    return Axis(name, tuple(f"{name}{i}" for i in range(count)), kind), points, extent


def random_kernel(rng, axis, extent):
    kind = rng.choice(KINDS)
    extra = {xv.Matern: [rng.uniform(0.05, 4)], xv.HoleEffect: [rng.choice([0, np.pi, 5.45])]}.get(kind, [])
    stretch = xv.Anisotropy(rng.uniform(0, 180), rng.uniform(0.1, 1), center=(rng.uniform(-90, 90), 10))
    stretch = stretch if len(axis.coordinates) > 1 and rng.random() < 0.5 else None
    kernel = kind(rng.uniform(0.1, 3), extent * 10 ** rng.uniform(-1, 0.5), *extra, anisotropy=stretch)
    return kernel + xv.Nugget(rng.random()) if rng.random() < 0.2 else kernel


def random_model(rng, axes, extents):
    marginals = {a.name: random_kernel(rng, a, extent) for a, extent in zip(axes, extents, strict=True)}
    names, sills = list(marginals), [kernel.sill for kernel in marginals.values()]
    scales = {name: 1 / extent for name, extent in zip(names, extents, strict=True)}
    norm = str(rng.choice(["euclidean", "manhattan", "squared"]))
    alpha, beta, gamma = rng.uniform(0.1, 1.3, 3).clip(max=1)
    ranges = dict(zip(names[:2], extents, strict=False))
    return rng.choice(
        [
            lambda: xv.ProductSum(marginals, rng.uniform(0, 1.3, len(axes) - 1) / max(sills)),
            lambda: xv.ProductSum(marginals, sill=max(sills)),
            lambda: xv.Product(marginals),
            lambda: xv.GeneralProductSum(marginals, {tuple(names): 1, tuple(names[1:] or names): 2}),
            lambda: xv.Metric(random_kernel(rng, axes[0], 1), scales, norm=norm),
            lambda: xv.Sum(marginals) + xv.Metric(random_kernel(rng, axes[0], 1), scales),
            lambda: xv.Gneiting(1, ranges, alpha=alpha, beta=beta, gamma=gamma, tau=rng.uniform(0.1, 1.6)),
        ]
    )()


@pytest.mark.slow
@settings(max_examples=400)
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_every_model_that_can_be_built_is_valid_and_can_be_stored(seed, count):
    rng = np.random.default_rng(seed)
    axes, points, extents = zip(*(random_axis(rng, name) for name in "abcd"[:count]), strict=True)
    model = None
    for _ in range(10):
        try:
            model = random_model(rng, axes, extents)._bind(axes)
            break
        except xv.XVariographyError:
            continue
    assume(model is not None)
    covariance = matrix(model, axes, {axis.name: columns for axis, columns in zip(axes, points, strict=True)})
    np.testing.assert_allclose(np.diag(covariance), model.sill)
    assert np.linalg.eigvalsh(covariance)[0] > -1e-9 * model.sill
    assert model_from_json(model.to_json()) == model
