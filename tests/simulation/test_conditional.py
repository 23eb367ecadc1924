import json

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import xvariography as xv

RNG = np.random.default_rng(0)
PLACES, TARGETS = RNG.uniform(0, 10, (25, 2)), RNG.uniform(0, 10, (8, 2))
MODEL = xv.Sum({"space": xv.Nugget(0.2) + xv.Exponential(2, 4)})
NETWORK = xv.ProductSum(
    {"space": xv.Nugget(17) + xv.Exponential(114, 500), "time": xv.Spherical(125, 5.5)}, sill=141, nugget=3
)


def points(places):
    return {"x": ("site", places[:, 0]), "y": ("site", places[:, 1])}


DATA = xr.DataArray(RNG.normal(20, 1.5, 25), points(PLACES), "site", "z")


@pytest.fixture
def pm10(sample):
    return sample("pm10_germany_2005").pm10.isel(time=slice(12))


def dense(model, mean=None, drift=False, error=0.0, filter_nugget=False):
    """The mean and the covariance of the targets given all data."""
    noise = error**2 * np.eye(25)
    c, c0, c00 = (
        model.covariance(space=cdist(*p)) for p in [(PLACES,) * 2, (PLACES, TARGETS), (TARGETS,) * 2]
    )
    count = 0 if mean is not None else 3 if drift else 1
    f, f0 = (np.column_stack([np.ones(len(p)), p])[:, :count] for p in (PLACES, TARGETS))
    sides = np.vstack([c0, f0.T])
    weights = np.linalg.solve(np.block([[c + noise, f], [f.T, np.zeros((count, count))]]), sides)
    estimate = weights[:25].T @ (DATA.values - (mean or 0)) + (mean or 0)
    return estimate, c00 - 0.2 * filter_nugget * np.eye(8) - sides.T @ weights


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (MODEL, {}),
        (MODEL, {"mean": 18.0}),
        (MODEL, {"drift": 1, "error": 1.0}),
        (MODEL, {"filter_nugget": True}),
        (xv.Sum({"space": xv.Nugget(1e-5) + xv.Matern(1e4, 30, 2.5)}), {}),
    ],
)
def test_mean_and_covariance_equal_a_dense_solve(model, keywords):
    fields = xv.simulate(DATA, to=points(TARGETS), model=model, realizations=400, **keywords).values
    estimate, covariance = dense(model, **keywords)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (fields - estimate).T)
    assert np.abs(white.mean(axis=1)).max() < 0.18
    assert np.abs(np.cov(white) - np.eye(8)).max() < 0.25
    assert white.var() == pytest.approx(1, abs=0.08)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("keywords", [{}, {"mean": 18.0}, {"drift": 1, "error": 0.5}])
def test_all_neighbors_give_what_a_neighborhood_that_holds_them_all_gives(keywords):
    to = points(np.vstack([TARGETS, PLACES[:2]]))
    moving, whole = (
        xv.simulate(DATA, to=to, model=MODEL, realizations=3, neighbors=n, **keywords) for n in (30, "all")
    )
    np.testing.assert_allclose(moving, whole, atol=1e-6)


@pytest.mark.parametrize("keywords", [{"neighbors": 12}, {"radius": 60, "min_neighbors": 3, "drift": "x"}])
def test_it_is_the_unconditional_field_plus_its_kriged_misfit(pm10, keywords):
    to = {"x": np.linspace(400, 800, 5), "y": np.linspace(5300, 6000, 4)}
    common = {"model": NETWORK, "axes": {"space": ("x", "y"), "time": "time"}}
    data = pm10.astype(np.float64)
    here, there = (
        xv.simulate(data, to=where, conditional=False, mean=0, realizations=2, **common)[1]
        for where in (None, to)
    )
    misfit = xv.krige(data - here.drop_vars("realization"), to=to, **common, **keywords).pm10
    fields = xv.simulate(data, to=to, realizations=2, **common, **keywords)
    np.testing.assert_allclose(fields[1], there + misfit, atol=1e-5)
    assert fields.isnull().any() == ("radius" in keywords)


@pytest.mark.slow
def test_gaps_in_a_network_vary_as_kriging_says_and_data_stay(pm10):
    data = pm10.where(np.random.default_rng(1).random(pm10.shape) > 0.3)
    fields, kriged = xv.simulate(data, model=NETWORK, realizations=64), xv.interpolate_na(data, model=NETWORK)
    assert fields.dtype == data.dtype
    assert ((fields == data) | data.isnull()).all()
    scores = ((fields - kriged.pm10) / kriged.pm10_standard_error).where(data.isnull())
    assert float(scores.std()) == pytest.approx(1, abs=0.04)
    assert float(abs(scores.mean("realization")).max()) < 4.5 / 8


@pytest.mark.slow
def test_chunks_scheduler_and_count_change_no_bit(pm10):
    to = {"lat": np.linspace(48, 54, 6), "lon": np.linspace(7, 14, 5)}
    keywords = {"to": to, "model": NETWORK, "seed": 5}
    expected = xv.simulate(pm10, realizations=5, **keywords)
    assert expected.chunks is None
    xr.testing.assert_identical(xv.simulate(pm10, realizations=2, **keywords), expected[:2])
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        chunked = xv.simulate(pm10, realizations=5, chunks={"realization": 2, "lat": 4}, **keywords)
        inherited = xv.simulate(pm10.copy(data=pm10.chunk(time=5).data), realizations=5, **keywords)
    assert (chunked.chunksizes["realization"], chunked.chunksizes["lat"]) == ((2, 2, 1), (4, 2))
    xr.testing.assert_identical(chunked.compute(scheduler="synchronous"), expected)
    xr.testing.assert_identical(inherited.compute(scheduler="threads"), expected)


def test_tiles_leave_no_seam():
    grid = {"x": np.linspace(0, 10, 300), "y": np.linspace(0, 10, 250)}
    keywords = {"model": MODEL, "neighbors": 4}
    fields = xv.simulate(DATA, to=grid, chunks="auto", **keywords)
    assert fields.data.npartitions > 1
    some = xv.simulate(DATA, to={name: values[::17] for name, values in grid.items()}, **keywords)
    np.testing.assert_allclose(fields[:, ::17, ::17], some, atol=1e-6)


def test_members_of_a_batch_keep_their_own_data():
    data = xr.concat([DATA, DATA + 100], "member").where(lambda z: z.x > 2)
    fields = xv.simulate(data, model=MODEL, realizations=30)
    assert ((fields == data) | data.isnull()).all()
    errors = (fields - fields.mean("realization")).where(data.isnull())
    assert abs(float(xr.corr(errors.sel(member=0), errors.sel(member=1)))) < 0.35


def test_a_transform_is_undone_value_by_value():
    keywords = {"to": points(np.vstack([TARGETS, PLACES[:3]])), "model": MODEL, "realizations": 3}
    fields = xv.simulate(DATA, transform="log", **keywords)
    np.testing.assert_allclose(fields, np.exp(xv.simulate(np.log(DATA), **keywords)))
    scored = xv.simulate(DATA, transform="normal_score", **keywords)
    np.testing.assert_allclose(scored[:, 8:], np.tile(DATA[:3], (3, 1)))


@pytest.mark.slow
def test_trends_come_back_with_their_error_at_new_sites():
    rng, days = np.random.default_rng(2), pd.date_range("2020-01-01", periods=10)
    values = rng.normal(0, 5, (25, 1)) + np.arange(10) + rng.normal(0, 0.3, (25, 10))
    data = xr.DataArray(values, points(PLACES) | {"time": days}, ("site", "time"), "z")
    model = xv.Product({"space": xv.Exponential(0.1, 1), "time": xv.Exponential(0.1, 1)}, sill=0.1)
    keywords = {"to": points(TARGETS), "model": model, "detrend": 1}
    fields, kriged = xv.simulate(data, realizations=100, **keywords), xv.krige(data, **keywords)
    scores = (fields - kriged.z) / kriged.z_standard_error
    assert float(kriged.z_standard_error.min()) > 1
    assert abs(float(scores.mean())) < 0.25
    assert float(scores.std()) == pytest.approx(1, abs=0.15)


def test_trends_widen_the_error_at_the_datas_own_sites():
    rng, days = np.random.default_rng(2), pd.date_range("2020-01-01", periods=8)
    values = np.where(rng.random((25, 8)) < 0.2, np.nan, np.arange(8) + rng.normal(size=(25, 8)))
    data = xr.DataArray(values, points(PLACES) | {"time": days}, ("site", "time"), "z")
    model = xv.Product({"space": xv.Exponential(1, 1), "time": xv.Exponential(1, 1)}, sill=1)
    fields = xv.simulate(data, realizations=60, model=model, detrend=1)
    kriged = xv.interpolate_na(data, model=model, detrend=1)
    assert float(abs(fields - data).max()) < 1e-12
    scores = ((fields - kriged.z) / kriged.z_standard_error).where(data.isnull())
    assert float(scores.std()) == pytest.approx(1, abs=0.06)


def test_the_result_records_how_it_was_made(tmp_path):
    with pytest.warns(xv.XVariographyWarning, match="25 values"):
        fields = DATA.stvario.simulate(to=points(TARGETS), seed=7, realizations=2)
    fields.to_netcdf(tmp_path / "fields.nc")
    with xr.open_dataarray(tmp_path / "fields.nc") as stored:
        assert json.loads(stored.xvariography_settings)["seed"] == 7
        (tmp_path / "model.json").write_text(stored.xvariography_model)
    model = xv.load_model(tmp_path / "model.json")
    xr.testing.assert_equal(
        xv.simulate(DATA, to=points(TARGETS), seed=7, realizations=2, model=model), fields
    )


@pytest.mark.parametrize("conditional", [True, False])
@pytest.mark.parametrize(("block", "methods"), [(None, None), (1, "area: mean"), ({"x": 1}, "x: mean")])
def test_blocks_have_the_cell_methods_that_kriging_gives(block, methods, conditional):
    data = xr.DataArray([[1.0, 2], [3, 5]], {"y": [0.0, 2], "x": [0.0, 2]}, name="v")
    call = {"to": {"x": [0.5, 1.5], "y": [0.5, 1.5]}, "model": xv.Sum({"space": xv.Exponential(1, 3)})}
    drawn = xv.simulate(data, block=block, conditional=conditional, **call)
    kriged = xv.krige(data, block=block, **call).v
    assert drawn.attrs.get("cell_methods") == kriged.attrs.get("cell_methods") == methods
