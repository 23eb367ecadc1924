import numpy as np
import pytest

import xvariography as xv
from tests.kriging.dense import points


def test_the_vectorised_exponential_is_exact_to_rounding():
    lags = np.geomspace(1e-12, 200, 5001)
    np.testing.assert_allclose(
        xv.Sum({"a": xv.Exponential(1, 1)}).covariance(a=lags), np.exp(-lags), rtol=5e-14
    )


def test_the_periodic_kernel_follows_its_formula_and_is_valid_on_a_line_only():
    model, lags = xv.Sum({"time": xv.Periodic(2, 12, 0.1)}), np.linspace(0, 40, 161)
    expected = 2 * np.exp(-((np.sin(np.pi * lags / 12) / (0.1 * np.pi)) ** 2))
    np.testing.assert_allclose(model.covariance(time=lags), expected, atol=1e-13)
    assert np.linalg.eigvalsh(model.covariance(time=lags[:, None] - lags)).min() > -1e-11
    with pytest.raises(xv.XVariographyError, match="dimension"):
        xv.krige(points(9), to=points(2), model=xv.Sum({"space": xv.Periodic(2, 12)}))
