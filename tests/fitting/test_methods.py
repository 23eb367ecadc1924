"""Pairs, likelihood and sequential fits to simulated data, with anisotropy, rotation and groups."""

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.fitting.cases import AXES, exact_variogram, scattered, stations
from tests.models.reference import SPHERE, simulate
from xvariography import Anisotropy, Exponential, Nugget, ProductSum, Spherical
from xvariography.geometry.axes import Axis

pytestmark = pytest.mark.slow

TRUTH = ProductSum({"space": Exponential(3, 20), "time": Exponential(2, 5)}, k=0.25, nugget=0.2)
SPACE = {"space": ("x", "y")}
QUICK = {"joint": {}, "pairs": {"sample": 40_000}, "likelihood": {"neighbors": 12}}


@pytest.fixture(scope="module")
def irregular():
    return scattered(TRUTH, 1500, seed=0, members=40, size=(100, 100, 60))


@pytest.mark.parametrize(("method", "keywords"), [("pairs", {}), ("likelihood", {"sample": 20_000})])
def test_recovers_the_truth_without_coincident_or_collocated_pairs(irregular, method, keywords):
    model = xv.fit(irregular, axes=AXES, method=method, kernels="exponential", **keywords)
    for name in ("space.sill", "space.range", "time.sill", "time.range", "k"):
        assert model.parameters[name] == pytest.approx(TRUTH.parameters[name], rel=0.2), name
    assert model.nugget == pytest.approx(0.2, abs=0.1)
    assert model.marginals["space"].nugget == model.marginals["time"].nugget == 0


def test_tolerances_add_a_nugget_to_a_sequential_fit(irregular):
    keywords = {"axes": AXES, "method": "sequential", "kernels": "exponential"}
    with pytest.raises(xv.XVariographyError, match="tolerance"):
        xv.fit(irregular, **keywords)
    lags = {"space": [0, 7, 10, 15, 20, 30, 40], "time": [0, 2.5, 4, 6, 8, 11, 14]}
    nuggets = [
        xv.fit(irregular, lags=lags, tolerance={"space": 6, "time": time}, **keywords)
        .marginals["space"]
        .nugget
        for time in (0.2, 2.0)
    ]
    leaked = TRUTH.variogram(time=1.0) - TRUTH.variogram(time=0.1)  # at the mean lags within the tolerances
    assert nuggets[1] - nuggets[0] == pytest.approx(leaked, rel=0.5)
    assert nuggets[1] > 2 * TRUTH.nugget


def test_sequential_fit_recovers_marginals_order_and_k():
    marginals = {"a": Nugget(0.4) + Exponential(2, 30), "c": Exponential(1, 2), "b": Spherical(3, 6.5)}
    truth = ProductSum(marginals, [0.3, 0.1])
    variogram = exact_variogram(truth, {"a": (10.0, 8), "b": (1.0, 9), "c": (1.0, 6)})
    model = xv.fit(variogram, method="sequential")
    assert model.axis_names == truth.axis_names
    assert model.parameters == pytest.approx(truth.parameters, rel=1e-4, abs=1e-5)
    limited = xv.fit(variogram, method="sequential", fixed={"a.nugget": 0}, bounds={"c.k": (0.2, None)})
    assert (limited.parameters["a.nugget"], limited.parameters["c.k"]) == pytest.approx((0, 0.2))
    assert "c.k" in limited.report.on_bound
    for keywords in ({"family": "sum"}, {"fixed": {"sill": 3}}, {"fixed": {"c.k": 5}}):
        with pytest.raises(xv.XVariographyError, match=r"sequential|0 < k"):
            xv.fit(variogram, method="sequential", **keywords)
    with pytest.raises(xv.XVariographyError, match="zero lag"):
        xv.fit(variogram.isel(a_lag=slice(1, None)), method="sequential")


@pytest.mark.parametrize("method", QUICK)
def test_fits_anisotropy_in_a_plane(method):
    truth = xv.Sum({"space": Exponential(1, 15, anisotropy=Anisotropy(120, 0.4))}, nugget=0.05)
    data = scattered(truth, 500, seed=0, members=12)
    model = xv.fit(data, axes=SPACE, method=method, kernels="exponential", anisotropy=True, **QUICK[method])
    assert model.parameters["space.azimuth"] == pytest.approx(120, abs=6)
    assert model.parameters["space.ratio"] == pytest.approx(0.4, abs=0.1)
    assert model.parameters["space.range"] == pytest.approx(15, rel=0.25)


def test_a_directional_variogram_is_fitted_with_anisotropy_or_keeps_a_given_one():
    stretch = Anisotropy(30, 0.5)
    truth = xv.Metric(Spherical(2, 40, anisotropy=stretch), {"space": 1, "time": 4})
    sample = xv.variogram(stations(truth, 40, 8, 0), axes=AXES, direction=[0, 60, 120])
    gamma = truth.variogram(space=sample.space_mean_lag, time=sample.time_mean_lag, azimuth=sample.direction)
    exact = sample.copy(data=gamma.transpose(*sample.dims).values)
    for anisotropy in (None, stretch):
        model = xv.fit(exact, family="metric", anisotropy=anisotropy)
        assert model.parameters == pytest.approx(truth.parameters, rel=1e-4, abs=1e-6)
    with pytest.raises(xv.XVariographyError, match="lags with directions"):
        xv.fit(xv.variogram(stations(truth, 9, 4, 0), axes=AXES), anisotropy=True)


@pytest.mark.parametrize(
    ("stretch", "length", "latitudes", "longitudes"),
    [
        (Anisotropy(50, 0.4, center=(60, 180)), 200, (56, 64), (172, 188)),
        (Anisotropy(90, 0.4), 2500, (-60, 60), (0, 360)),
    ],
    ids=["regional", "global"],
)
def test_fits_anisotropy_on_the_sphere(stretch, length, latitudes, longitudes):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(*latitudes, 400), rng.uniform(*longitudes, 400)
    truth = xv.Sum({"space": Exponential(1, length, anisotropy=stretch)})
    values = simulate(truth, (SPHERE,), {"space": [lat, lon]}, rng, 6)
    data = xr.DataArray(values, {"lat": ("point", lat), "lon": ("point", lon)}, ("member", "point"), "z")
    fitted = xv.fit(
        data, method="likelihood", kernels="exponential", anisotropy=True, neighbors=12
    ).parameters
    assert fitted["space.azimuth"] == pytest.approx(stretch.azimuth, abs=5)
    assert fitted["space.ratio"] == pytest.approx(0.4, abs=0.07)


def test_fits_anisotropy_in_three_coordinates():
    rng, axis = np.random.default_rng(0), Axis("space", ("x", "y", "w"))
    points = rng.random((3, 400)) * 100
    truth = xv.Sum({"space": Exponential(1, 60, anisotropy=Anisotropy(40, 0.6, dip=25, vertical_ratio=0.25))})
    coords = {name: ("point", column) for name, column in zip(axis.coordinates, points, strict=True)}
    data = xr.DataArray(
        simulate(truth, (axis,), {"space": points}, rng, 10), coords, ("member", "point"), "z"
    )
    keywords = {"axes": {"space": axis.coordinates}, "kernels": "exponential", "anisotropy": True}
    model = xv.fit(data, method="likelihood", neighbors=12, **keywords)
    lags = {"space": 10, "azimuth": np.arange(0, 360, 45)[:, None], "dip": [0, 30, 60, 90]}
    np.testing.assert_allclose(model.variogram(**lags), truth.variogram(**lags), rtol=0.2)
    with pytest.raises(xv.XVariographyError, match="'pairs' or 'likelihood'"):
        xv.fit(data, **keywords)


@pytest.mark.parametrize("method", ["joint", "likelihood"])
def test_fits_axes_along_and_across_a_plume(method):
    truth = xv.Product({"along": Exponential(1, 30), "across": Exponential(1, 6)}, nugget=0.05).rotate(60)
    data = scattered(truth, 500, seed=0, members=12)
    keywords = {"family": "product", "kernels": "exponential", "method": method} | QUICK[method]
    model = xv.fit(data, axes=SPACE, rotate=60, **keywords)
    assert [axis.coordinates for axis in model.axes] == [("x", "y")]
    assert model.parameters["along.range"] == pytest.approx(30, rel=0.25)
    assert model.parameters["across.range"] == pytest.approx(6, rel=0.25)


@pytest.mark.parametrize("method", ["joint", "likelihood"])
def test_groups_get_their_own_models(method):
    data = stations(TRUTH, 15, 16, seed=0)
    data = data.assign_coords(period=("time", np.repeat(["calm", "wild"], 8)))
    data[..., 8:] = 10 * data.values[..., :8]
    keywords = {"axes": AXES, "by": "period", "kernels": "exponential", "method": method}
    models = xv.fit(data, **keywords)
    assert list(models) == ["calm", "wild"]
    assert models["wild"].sill == pytest.approx(100 * models["calm"].sill, rel=1e-4)
    with pytest.warns(xv.XVariographyWarning, match="group 'wild' is left out"):
        assert list(xv.fit(data.where(data.period == "calm"), **keywords)) == ["calm"]


def test_a_grouped_variogram_gives_a_model_per_station():
    variogram = xv.variogram(stations(TRUTH, 3, 40, seed=0), axes=AXES, by="station")
    models = xv.fit(variogram, kernels="exponential")
    assert list(models) == [0, 1, 2]
    assert models[1] == xv.fit(variogram.isel(station=1), kernels="exponential")
    assert models[1].axis_names == ("time",)


@pytest.mark.parametrize("method", QUICK)
def test_lazy_data_give_the_same_model(method):
    data = stations(TRUTH, 12, 10, seed=0)
    keywords = {"axes": AXES, "kernels": "exponential", "method": method}
    assert xv.fit(data.chunk(time=4), **keywords).parameters == pytest.approx(
        xv.fit(data, **keywords).parameters
    )
