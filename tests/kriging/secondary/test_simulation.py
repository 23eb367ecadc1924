"""Realisations under cokriging have the mean and the covariance of a dense solve."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import xvariography as xv
from tests.kriging import dense
from tests.kriging.secondary import cases


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["own gaps", "own grid"])
def test_whitened_realisations_are_standard_normal(layout):
    primary, secondary = cases.layouts(layout)
    to = {"time": [1.0, 2.0], "y": [50.0], "x": [30.0, 36.0, 70.0]}
    keywords = {"model": cases.MODEL, "secondary": secondary, "neighbors": "all"}
    fields = xv.simulate(primary, to=to, realizations=300, **keywords)

    (first, z), (second, w) = (dense.valid_cells(array, cases.AXES) for array in (primary, secondary))
    known, wanted = [first, second], dense.cells(fields[0], cases.AXES)
    matrix = np.block([[cases.covariance(known[i], i, known[j], j) for j in (0, 1)] for i in (0, 1)])
    means = block_diag(np.ones((len(z), 1)), np.ones((len(w), 1)))
    sides = np.vstack([*(cases.covariance(known[i], i, wanted, 0) for i in (0, 1)), np.ones(6), np.zeros(6)])
    weights = np.linalg.solve(np.block([[matrix, means], [means.T, np.zeros((2, 2))]]), sides)
    covariance = cases.covariance(wanted, 0, wanted, 0) - sides.T @ weights
    errors = fields.values.reshape(300, 6) - np.r_[z, w] @ weights[:-2]
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.2)
    np.testing.assert_allclose(np.cov(white), np.eye(6), atol=0.25)
