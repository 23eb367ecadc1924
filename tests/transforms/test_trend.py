import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xvariography as xv


def uneven(seed=0):
    generator = np.random.default_rng(seed)
    values = np.where(generator.random((3, 80)) < 0.2, np.nan, generator.normal(size=(3, 80)))
    return xr.DataArray(values, {"x": [0.0, 1, 2], "time": np.sort(generator.uniform(0, 50, 80))}, name="z")


@given(st.integers(0, 3), st.integers(1, 3), st.integers(0, 99))
def test_the_trend_is_the_least_squares_one(degree, harmonics, seed):
    data = uneven(seed)
    parts = data.stvario.detrend(degree=degree, period=7.3, harmonics=harmonics)
    angles = 2 * np.pi * np.outer(data.time, np.arange(1, harmonics + 1)) / 7.3
    design = np.column_stack([np.vander(data.time, degree + 1), np.cos(angles), np.sin(angles)])
    for values, trend in zip(data.values, parts.trend.values, strict=True):
        valid = ~np.isnan(values)
        np.testing.assert_allclose(
            trend, design @ np.linalg.lstsq(design[valid], values[valid])[0], atol=1e-7
        )
    np.testing.assert_allclose(parts.residual + parts.trend, data, atol=1e-12)


def test_a_surface_per_step_across_the_date_line():
    coords = {"time": [0.0, 1.0], "lat": np.linspace(-20, 30, 6), "lon": [160.0, 170, -180, -170, -160]}
    grid = xr.Dataset(coords=coords)
    data = ((1 + grid.time) * np.cos(np.radians(grid.lat)) * np.sin(np.radians(grid.lon))).rename("z")
    for array in (data, data.chunk(lat=2, time=1)):
        np.testing.assert_allclose(array.stvario.detrend(along="space").residual, 0, atol=1e-9)


def test_a_short_record_is_not_extrapolated():
    data = uneven() * 0.1 + uneven().time
    data[2, 5:] = np.nan
    trend = data.rename("z").stvario.detrend(degree=3).trend
    assert abs(trend[2] - data.time).max() < 0.5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"degree": -1}, "degree must"),
        ({"period": 5, "harmonics": 0}, "harmonics must"),
        ({"along": "depth"}, "along names"),
        ({"period": 50, "harmonics": 50}, "No series has enough"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        uneven().stvario.detrend(**keywords)
