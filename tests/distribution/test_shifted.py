"""The scales of the automatic model, which go straight on above the data."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import xvariography as xv
from tests.kriging.fields import gaussian, krige_at
from xvariography.distribution.predictive import Family, Predictive
from xvariography.distribution.shifted import Shifted
from xvariography.distribution.tails import Tails


@given(st.sampled_from(["sqrt", "log"]), st.floats(0, 1e4))
def test_the_way_back_undoes_the_way_there(name, value):
    scale = Shifted(name, -0.5, 0.0, 20.0)
    there = scale.forward(np.array(value), 0)
    assert scale.backward(there, 0) == pytest.approx(value, abs=1e-9)
    assert scale.limit(value, 0) == pytest.approx(there)


@pytest.mark.parametrize("name", ["sqrt", "log"])
@pytest.mark.parametrize(("kriged", "error"), [(1.0, 0.1), (2.5, 1.0), (6.0, 0.5), (2.0, 40.0)])
def test_moments_are_those_of_the_quantiles(name, kriged, error):
    family = Family(Shifted(name, -0.5, 0.0, 20.0), (0.0, np.inf), Tails(0.3))
    predictive = Predictive(family, np.array([kriged]), np.array([error]))
    values = predictive.at_score(ndtri((np.arange(200_000) + 0.5) / 200_000))
    np.testing.assert_allclose(np.ravel(predictive.moments()), [values.mean(), values.std()], rtol=5e-3)


def test_a_stored_model_with_a_lean_and_a_doubt_gives_its_field_again():
    stored = xr.load_dataset(Path(__file__).with_name("distribution_v3.nc"))
    data = np.exp(1.2 * gaussian(130, seed=1))
    again = krige_at(data[:120], data[120:], model=xv.load_model(stored), neighbors="all")
    xr.testing.assert_allclose(again[["v", "v_standard_error"]], stored[["v", "v_standard_error"]])
