"""The bounded step against SciPy's bounded least squares."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from xvariography.fitting.minimize.optimizer import _box_minimum


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_box_minimum_equals_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(size + 2, size)), rng.normal(size=size + 2)
    lower, upper = -rng.random(size) * (rng.random(size) < 0.7), rng.random(size)
    step = _box_minimum(design.T @ design, -design.T @ target, lower, upper)
    np.testing.assert_allclose(step, lsq_linear(design, target, (lower, upper), "bvls").x, atol=1e-8)
