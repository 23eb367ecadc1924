"""Default lags resolve short lags, reach far, and stay few."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.empirical.brute import CASES, field


@pytest.mark.filterwarnings("ignore:.*repeat the position")
@pytest.mark.parametrize("case", CASES)
def test_default_bins_are_few_and_mostly_filled(case):
    data, axes, _ = CASES[case]
    result = xv.variogram(data, axes=axes)
    assert result.size < 2000
    assert min(result.shape) >= 2
    assert (result.n_pairs > 0).mean() > 0.45


def test_default_bins_start_at_one_step_and_never_narrow():
    result = xv.variogram(field({"t": np.arange(5000) * 0.25}), axes=["t"])
    widths = np.diff(result.t_lag)
    assert widths[0] == 0.25
    assert (np.diff(widths) >= 0).all()
    assert result.t_lag[-1] > 20


def test_default_bins_resolve_dense_points():
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 3000))
    result = xv.variogram(field({"x": ("point", x), "y": ("point", y)}))
    assert result.space_lag[1] < 12
    assert 400 < result.space_lag[-1] < 700
    assert result.n_pairs[1:].min() > 100


def test_default_bins_do_not_depend_on_units():
    data, axes, _ = CASES["scattered"]
    metres = xv.variogram(data.assign_coords(x=data.x * 1000, y=data.y * 1000), axes=axes)
    np.testing.assert_array_equal(metres.n_pairs, xv.variogram(data, axes=axes).n_pairs)


def test_a_tolerance_takes_over_the_default_bins_below_it():
    result = xv.variogram(field({"t": np.arange(50.0)}), axes=["t"], tolerance=2)
    assert result.t_lag[1] == 3
    assert 1 < result.t_mean_lag[0] < 2


def test_two_values_make_one_pair():
    result = xv.variogram(xr.DataArray([1.0, 3.0], {"x": [0.0, 5.0]}, name="v"))
    np.testing.assert_allclose(result, [np.nan, 2])
