import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import xvariography as xv
from xvariography.transforms.scales import NormalScores

ROWS = np.zeros(1, dtype=int)


@pytest.mark.parametrize("by", [(), "time"])
def test_scores_are_the_quantiles_of_the_mean_ranks(sample, by):
    ozone = sample("ozone_midwest_1987").ozone.round().transpose(..., "time")
    table = ozone.to_pandas() if by else ozone.to_pandas().stack().to_frame()
    expected = norm.ppf((table.rank() - 0.5) / table.count()).ravel()
    for data in (ozone, ozone.chunk(time=10, station=50)):
        scores = data.stvario.normal_scores(by=by)
        assert bool(scores.chunks) == bool(data.chunks)
        np.testing.assert_allclose(scores.values[scores.notnull()], expected[~np.isnan(expected)], atol=1e-6)


def test_unknown_dimensions_are_refused():
    data = xr.DataArray([1.0, 2.0], {"x": [0.0, 1.0]}, name="z")
    with pytest.raises(xv.XVariographyError, match="by takes"):
        data.stvario.normal_scores(by="time")


@given(st.lists(st.integers(-50, 500).map(lambda n: n / 8), min_size=1, max_size=300))
def test_the_table_gives_back_every_value(values):
    values = np.array(values)
    scale = NormalScores.overall(values)
    np.testing.assert_allclose(scale.backward(scale.forward(values, ROWS), ROWS), values, atol=1e-6)


def test_the_table_keeps_the_moments_of_rain():
    rain = np.maximum(np.random.default_rng(0).normal(size=5000), 0) ** 2
    scale, standard = NormalScores.overall(rain), (np.zeros(1), np.ones(1), ROWS)
    assert scale.mean(*standard) == pytest.approx(rain.mean(), rel=0.01)
    assert scale.deviation(*standard) == pytest.approx(rain.std(), rel=0.03)
    assert scale.forward(np.zeros(1), ROWS) == pytest.approx(norm.ppf(np.mean(rain == 0) / 2), abs=0.02)
