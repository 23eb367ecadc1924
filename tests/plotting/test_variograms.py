"""Plots of variograms hold the numbers of the variogram and of the model."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv

AXES = {"space": ("x", "y"), "time": "time"}
LAGS = {"space": range(0, 301, 50), "time": 4}
MODEL = xv.Sum({"space": xv.Exponential(60, 200), "time": xv.Exponential(50, 2)}, nugget=5)


def formula(space, time):
    return 5 + 60 * (1 - np.exp(-space / 200)) + 50 * (1 - np.exp(-time / 2))


@pytest.fixture(scope="module")
def pm10(sample):
    return sample("pm10_germany_2005").pm10


@pytest.fixture(scope="module")
def vg(pm10):
    return xv.variogram(pm10, axes=AXES, lags=LAGS)


def cells(ax):
    return ax.images[0].get_array().filled(np.nan)


def test_marginals_show_the_bins_at_zero_lag_and_the_model(vg):
    space, time = vg.stvario.plot_marginals(model=MODEL).axes
    bins = vg.isel(time_lag=0, space_lag=slice(1, None))
    np.testing.assert_allclose(space.collections[0].get_offsets().T, [bins.space_mean_lag, bins])
    lags, gamma = time.lines[0].get_data()
    np.testing.assert_allclose(gamma, formula(0, lags))
    assert (space.get_xlabel(), space.get_ylabel()) == ("space lag [km]", "semivariance [(ug m-3)²]")


def test_a_missing_marginal_is_drawn_at_the_nearest_lags_and_says_so(pm10):
    vg = xv.variogram(pm10, lags={"space": [0, 100, 200], "height": [0, 200, 400], "time": 2})
    _, height, time = xv.plot_marginals(vg, model=MODEL).axes
    assert (height.get_title(), time.get_title()) == ("at space lag 0 to 100 km", "")
    bins = vg.isel(space_lag=1, time_lag=0).dropna("height_lag")
    expected = formula(np.average(bins.space_mean_lag, weights=bins.n_pairs), 0)
    np.testing.assert_allclose(height.lines[0].get_ydata(), expected)


def test_a_model_in_other_units_is_converted(pm10):
    metres = pm10.assign_coords({name: (pm10[name] * 1000).assign_attrs(units="m") for name in "xy"})
    model = xv.Sum({"space": xv.Exponential(60, "200km"), "time": xv.Exponential(50, "48h")}, nugget=5)
    space, time = xv.plot_marginals(xv.variogram(metres, axes=AXES), model=model).axes
    np.testing.assert_allclose(space.lines[0].get_ydata(), formula(space.lines[0].get_xdata() / 1000, 0))
    np.testing.assert_allclose(time.lines[0].get_ydata(), formula(0, time.lines[0].get_xdata()))


def test_the_joint_nugget_shows_along_an_axis_that_the_model_lacks(vg):
    time = xv.plot_marginals(vg, model=xv.Sum({"space": xv.Exponential(60, 200)}, nugget=5)).axes[1]
    np.testing.assert_allclose(time.lines[0].get_ydata(), 5)


def test_each_group_and_direction_gets_its_own_model(pm10):
    vg = xv.variogram(pm10, axes=AXES, lags=LAGS, by="season", direction=[0, 90])
    stretch = xv.Anisotropy(azimuth=0, ratio=0.5)
    sills = {"SON": 4, "JJA": 3, "MAM": 2, "DJF": 1}
    models = {k: xv.Sum({"space": xv.Exponential(s, 200, anisotropy=stretch)}) for k, s in sills.items()}
    axes = xv.plot_marginals(vg, model=models).axes[::2]
    assert [ax.get_title() for ax in axes] == [f"season {name}" for name in vg.season.values]
    for ax, name in zip(axes, vg.season.values, strict=True):
        for line, reach in zip(ax.lines, (200, 100), strict=True):
            lags, gamma = line.get_data()
            np.testing.assert_allclose(gamma, sills[name] * (1 - np.exp(-lags / reach)), atol=1e-12)
    alone = xv.plot_marginals(vg.sel(season="JJA", direction=0), model=models).axes[0]
    np.testing.assert_allclose(alone.lines[0].get_ydata(), axes[2].lines[0].get_ydata())


def test_heat_maps_hold_sample_model_misfit_and_pairs(vg):
    expected = formula(vg.space_mean_lag, vg.time_mean_lag)
    sample, model, _ = xv.plot_surface(vg, model=MODEL).axes
    np.testing.assert_allclose(cells(sample), vg.T)
    np.testing.assert_allclose(cells(model), expected.T)
    np.testing.assert_allclose(cells(xv.plot_residuals(vg, model=MODEL).axes[0]), (expected - vg).T)
    pairs = xv.plot_pairs(vg, along=("time", "space")).axes[0]
    np.testing.assert_allclose(cells(pairs), vg.n_pairs.where(vg.n_pairs > 0))
    assert pairs.get_xlabel() == "time lag [days]"


def test_further_axes_are_facets_and_any_left_out_are_counted():
    values = np.random.default_rng(0).normal(size=(7, 7, 7, 7))
    cube = xr.DataArray(values, {name: np.arange(7.0) for name in "abcd"}, name="v")
    vg = xv.variogram(cube, axes=list("abcd"), lags={"a": 2, "b": 3, "c": 1, "d": 5})
    figure = xv.plot_surface(vg)
    assert figure.get_suptitle() == "Variogram of v (8 of 12 planes)"
    assert figure.axes[7].get_title() == "c lag 1\nd lag 5"
    np.testing.assert_allclose(cells(figure.axes[7]), vg.sel(c_lag=1, d_lag=5).T)
    reliefs = xv.plot_surface(vg.sel(d_lag=2), kind="3d").axes
    assert [ax.get_title() for ax in reliefs] == ["c lag 0\nd lag 2", "c lag 1\nd lag 2"]


def test_one_axis_is_drawn_as_lines(vg):
    marginal = xv.marginal(vg, "time")
    line = xv.plot_residuals(marginal, model=MODEL).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), formula(0, marginal.time_mean_lag) - marginal)
    assert xv.plot_pairs(marginal).axes[0].get_yscale() == "log"


def test_a_saved_variogram_is_recognised(vg, tmp_path):
    vg.to_netcdf(tmp_path / "vg.nc")
    figure = xr.load_dataset(tmp_path / "vg.nc").stvario.plot(model=MODEL)
    assert [ax.get_xlabel() for ax in figure.axes] == ["space lag [km]", "time lag [days]"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda vg: xv.plot_surface(vg, kind="contour"), "Choose 'heatmap' or '3d'"),
        (lambda vg: xv.plot_surface(vg, along=("space", "depth")), "two of the variogram's axes"),
        (lambda vg: xv.plot_surface(xv.marginal(vg, "time")), "Use plot_marginals"),
        (lambda vg: xv.plot_residuals(vg, model=None), "need a model"),
        (lambda vg: xv.plot_marginals(vg, model="model.json"), "Give a Model"),
        (lambda vg: xv.plot_marginals(vg, model={"DJF": MODEL}), "same by="),
        (lambda vg: xv.plot_marginals(vg, model=xv.Sum({"z": xv.Nugget(1)})), "has none of them"),
        (lambda vg: xv.plot_marginals(vg.copy(data=vg.values * np.nan)), "no pairs"),
        (lambda vg: xv.plot_marginals(vg.n_pairs), "Expected a variogram"),
        (xv.plot_validation, "cross_validate"),
        (xv.plot_moments, "moments"),
        (xv.plot_variogram_cloud, "variogram_cloud"),
        (xv.plot_variogram_map, "variogram_map"),
    ],
)
def test_refusals_say_what_to_do(vg, call, message):
    with pytest.raises(xv.XVariographyError, match=message):
        call(vg)
