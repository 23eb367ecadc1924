"""Plots of validation and exploration, and text from files in all plots."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import xvariography as xv

MODEL = xv.Sum({"space": xv.Exponential(200, 200), "time": xv.Exponential(100, 2)}, nugget=20)


@pytest.fixture(scope="module")
def ozone(sample):
    return sample("ozone_midwest_1987").ozone.isel(time=slice(6), station=slice(40))


def test_validation_shows_the_held_out_values_their_coverage_and_the_error_by_station(ozone):
    result = xv.cross_validate(ozone, model=MODEL)
    fit, _, coverage, _, _, place, _ = result.stvario.plot().axes
    scored = result.residual.notnull().values
    expected = [result.observed.values[scored], result.estimate.values[scored]]
    np.testing.assert_array_equal(fit.collections[0].get_offsets().T, expected)
    assert np.interp(95, *coverage.lines[0].get_data()) == pytest.approx(100 * float(result.coverage))
    rmse = (result.residual**2).mean("time") ** 0.5
    np.testing.assert_allclose(place.collections[0].get_array().filled(np.nan), rmse)


def test_the_cloud_shows_every_pair(ozone):
    cloud = xv.variogram_cloud(ozone, max_lag={"space": 100, "time": 1})
    space, time = cloud.stvario.plot().axes
    np.testing.assert_array_equal(space.lines[0].get_data(), [cloud.space_lag, cloud])
    np.testing.assert_allclose(time.lines[1].get_ydata(), cloud.groupby("time_lag").mean())


def test_the_map_has_north_up(ozone):
    found = xv.variogram_map(ozone)
    ax = found.T.stvario.plot().axes[0]
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), found)
    assert ax.get_ylabel() == "lag to the north [km]"


def test_moments_show_the_spread_against_the_mean(ozone):
    course, by_time, _ = xv.moments(ozone).stvario.plot().axes
    np.testing.assert_allclose(course.lines[0].get_ydata(), ozone.mean("station"))
    expected = [ozone.mean("station"), ozone.std("station", ddof=1)]
    np.testing.assert_allclose(by_time.collections[0].get_offsets().T, expected)


BROKEN = r"$\nosuch{$"  # drawing it as maths raises


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        lambda data: xv.plot_marginals(xv.variogram(data, by="kind")),
        lambda data: xv.plot_surface(xv.variogram(data, by="kind")),
        lambda data: xv.plot_surface(xv.variogram(data), model=MODEL, kind="3d"),
        lambda data: xv.plot(xv.variogram_cloud(data)),
        lambda data: xv.plot(xv.variogram_map(data)),
        lambda data: xv.plot(xv.moments(data)),
        lambda data: xv.plot(xv.cross_validate(data, model=MODEL)),
        lambda data: xv.plot(xv.interpolate_na(data, model=MODEL)),
    ],
)
def test_text_from_files_stays_text(ozone, draw):
    kinds = xr.DataArray([f"{BROKEN}{index % 2}" for index in range(40)], dims="station")
    figure = draw(ozone.rename(BROKEN).assign_attrs(units=BROKEN).assign_coords(kind=kinds))
    figure.draw_without_rendering()
    assert any(BROKEN in text.get_text() for text in figure.findobj(Text))
