"""A model that is evaluated in two factors, against the same model evaluated whole."""

from dataclasses import replace

import numpy as np
import pytest

from tests.fitting.test_conditional import ragged_sets
from tests.models.reference import PLANE, SPHERE, TIME
from xvariography.automatic.layers import LayeredTemplate, slot_name
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.geometry.axes import Axis

HEIGHT = Axis("height", ("z",))


@pytest.mark.slow
@pytest.mark.parametrize("lines", [0, 1, 2])
@pytest.mark.parametrize(
    ("space", "turned", "center"),
    [(PLANE, False, None), (PLANE, True, None), (SPHERE, True, None), (SPHERE, True, (45, 5))],
)
def test_errors_variances_and_their_derivatives_are_the_same(space, turned, center, lines):
    sets, generator = ragged_sets((space, TIME), 1), np.random.default_rng(0)
    columns = {"height": [generator.integers(4, size=len(sets.values)) * 1.0], **sets.columns}
    sets = replace(sets, axes=(space, HEIGHT, TIME), columns=columns)
    layers = [
        ("matern52",) * 3,
        ("gaussian", "exponential", "matern32"),
        ("matern32", "matern32", "periodic"),
    ]
    kernels = {
        slot_name(a.name, n): (k,)
        for n, own in zip(("middle", "fine", "cyclic"), layers, strict=True)
        for a, k in zip(sets.axes, own, strict=True)
    }
    plane = space if turned else None
    options = Specification(
        sets.axes,
        "general_product_sum",
        kernels,
        limits={"time@cyclic.range": (7, 7)},
        anisotropic=plane,
        center=center,
    )
    whole, factored = Likelihood(sets, plane), Likelihood(sets, plane, lines=lines)
    assert factored.scales.aligned == whole.scales.aligned >= {"space", "height"}
    assert factored.scales.longest == pytest.approx(whole.scales.longest)
    template = LayeredTemplate(options, whole.scales, whole.floor, {})
    x = template.space.start * generator.uniform(0.8, 1.2, len(template.space.start))
    for found, expected in zip(factored.residuals(template, x), whole.residuals(template, x), strict=True):
        np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-7, atol=1e-9)
        assert np.all(
            np.linalg.norm(found - expected, axis=0) <= 2e-3 * np.linalg.norm(expected, axis=0) + 1e-9
        )
