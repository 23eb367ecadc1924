"""Cokriging with no model, on fields whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import xvariography as xv
from tests.kriging import dense
from tests.kriging.secondary import cases
from xvariography.automatic.joint.basis import Basis, Matrices
from xvariography.automatic.joint.sets import JointSets
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.fitting.minimize.semidefinite import packed, unpacked
from xvariography.models.storage import model_from_json

pytestmark = pytest.mark.slow

SMOOTH = xv.Sum({"space": xv.Exponential(1, 20)})
TRUE = xv.Coregionalized(["v", "w"], [(SMOOTH, [[1, -27], [-27, 900]])], nugget=[[0.1, 0], [0, 20]])


def soil(seed=0):
    """A primary at the first 120 of 320 samples, a secondary at all, and one that is noise."""
    like, generator = dense.points(320, seed), np.random.default_rng(seed)
    places = dense.cells(like, {"space": ("x", "y")})
    matrix = np.kron(TRUE.parts[0][1], dense.covariance(SMOOTH, places, places))
    values = np.linalg.cholesky(matrix + np.diag(np.repeat([0.1, 20], 320))) @ generator.normal(size=640)
    v, w = (like.copy(data=own) for own in values.reshape(2, -1))
    return xr.Dataset(
        {"v": v.where(v.point < 120), "w": w, "noise": like.copy(data=generator.normal(size=320))}
    ), v


def scores(field, truth, gaps):
    errors = (field.v - truth).where(gaps)
    return float(np.sqrt((errors**2).mean())), float(
        (abs(errors) < 1.96 * field.v_standard_error).sum() / gaps.sum()
    )


def model_of(field):
    return model_from_json(field.xvariography_model)


@pytest.fixture(scope="module")
def filled():
    data, truth = soil()
    return data, truth, xv.interpolate_na(data, "v", secondary=["noise", "w"])


def test_it_comes_near_the_true_model_and_its_intervals_hold(filled):
    data, truth, field = filled
    rmse, coverage = scores(field, truth, data.v.isnull())
    (best, true_coverage), (alone, _) = (
        scores(xv.interpolate_na(data, "v", model=model), truth, data.v.isnull())
        for model in (TRUE, TRUE.select("v"))
    )
    assert rmse < 1.1 * best < 0.9 * alone
    assert coverage == pytest.approx(true_coverage, abs=0.06)


def test_the_stored_model_reproduces_the_field(filled, tmp_path):
    data, _, field = filled
    xv.write(field, tmp_path / "field.nc")
    model = xv.load_model(tmp_path / "field.nc")
    assert model.variables == ("v", "w") and "no gain from noise" in repr(model)
    for secondary in (None, ["noise", "w"]):
        dense.assert_same(xv.interpolate_na(data, "v", model=model, secondary=secondary), field)
    with pytest.raises(xv.XVariographyError, match="must stay first"):
        xv.interpolate_na(data, "w", model=model)


def test_fit_gives_the_same_model_whatever_the_chunks_and_the_order(filled):
    data, _, field = filled
    shuffled = data.isel(point=np.random.default_rng(1).permutation(320)).chunk(100)
    model = xv.fit(shuffled, "v", method="predictive", secondary=["noise", "w"])
    np.testing.assert_allclose(model.sills, model_of(field).sills, rtol=1e-6)


def test_a_secondary_that_does_not_help_changes_nothing():
    data = soil(1)[0].assign(constant=lambda data: 0 * data.w + 3)
    field = xv.interpolate_na(data, "v", secondary=["noise", "constant"])
    xr.testing.assert_equal(field, xv.interpolate_na(data, "v"))
    again = xv.cross_validate(data, "v", model=model_of(field), secondary=["noise", "constant"])
    assert "noise, constant did not help" in again.title


def test_skewed_variables_are_cokriged_on_their_own_scales():
    data, truth = soil(2)
    skewed, gaps = np.exp(data.assign(w=data.w / 30)), data.v.isnull()
    field = xv.interpolate_na(skewed, "v", secondary="w", quantiles=[0.025, 0.5, 0.975])
    low, median, high = np.log(field.v_quantile)
    best = scores(xv.interpolate_na(data, "v", model=TRUE), truth, gaps)[0]
    assert np.sqrt(((median - truth)[gaps] ** 2).mean()) < 1.1 * best
    assert 0.9 < ((low < truth) & (truth < high))[gaps].mean() < 0.99
    assert "asinh(w" in repr(model_of(field))


def with_a_biased_satellite(seed):
    """The RMSE and the coverage of cokriging, and the RMSE with the satellite as a drift."""
    generator, edge = np.random.default_rng(seed), np.arange(60.0)

    def field(width):
        values = gaussian_filter(generator.normal(size=(6, 60, 60)), (0, width, width), mode="wrap")
        return xr.DataArray(values / values.std(), {"time": np.arange(6.0), "y": edge, "x": edge})

    truth = (field(10) + 0.7 * field(1.5)).rename("v")
    satellite = (5 + 0.6 * truth + 0.5 * field(12) + 0.1 * field(0)).rename("w")
    x, y = (xr.DataArray(own, dims="gauge") for own in generator.uniform(0, 59, (2, 40)))
    to = truth[:, 2::6, 2::6]
    gauges = truth.interp(x=x, y=y, method="cubic")
    rmse, coverage = scores(
        xv.krige(gauges, to=to, secondary=satellite.chunk(time=2)).compute(), to, to.notnull()
    )
    both = xr.Dataset({"v": gauges, "w": satellite.interp(x=x, y=y)})
    as_drift = xv.krige(both, "v", to=satellite[:, 2::6, 2::6].to_dataset(), drift="w")
    return rmse, coverage, scores(as_drift, to, to.notnull())[0]


@pytest.mark.slow
def test_a_biased_satellite_grid_shows_what_lies_between_gauges():
    rmse, coverage, as_drift = np.mean([with_a_biased_satellite(seed) for seed in range(3)], axis=0)
    assert rmse < as_drift < 0.4
    assert 0.9 < coverage < 0.99


def test_a_grid_helps_between_tracks():
    generator, edge = np.random.default_rng(0), np.arange(60.0)
    values = gaussian_filter(generator.normal(size=(60, 60)), 3, mode="wrap")
    truth = xr.DataArray(values / values.std(), {"y": edge, "x": edge}, name="v")
    grid = (2 * truth + generator.normal(0, 0.2, truth.shape)).rename("w")[::2, ::2]
    x, y = (xr.DataArray(own.ravel(), dims="sample") for own in np.meshgrid(edge[:-1] + 0.3, edge[2::6]))
    tracks = truth.interp(x=x, y=y, method="cubic") + np.repeat(generator.normal(0, 0.6, 10), 59)
    to = truth[5::6, ::4]
    alone, helped = (xv.krige(tracks, to=to, secondary=other) for other in (None, grid))
    assert "tracks" in repr(model_of(helped))
    assert scores(helped, to, to.notnull())[0] < scores(alone, to, to.notnull())[0]


def test_the_errors_that_are_fitted_and_their_slopes_equal_a_dense_solve():
    primary, secondary = cases.layouts("own stations")
    target = xr.DataArray([[[0.3]]], {"time": [1.0], "y": [40.0], "x": [55.0]})
    parts, matrices = zip((None, cases.NUGGET), *cases.PARTS, strict=True)
    basis = Basis(parts, xv.fit(primary, family="sum", kernels="exponential").axes)
    flat = basis.model

    def neighbors(array):
        columns = {name: list(own.T) for name, own in dense.cells(array, cases.AXES).items()}
        return Neighbors(flat.embed(columns).T[None], array.values.reshape(1, -1))

    blocks = tuple(map(neighbors, (primary, secondary)))
    sets = JointSets(flat, blocks, neighbors(target), np.empty((1, primary.size + 1, 0)), np.zeros(1))
    likelihood, x = sets.likelihood(), packed(np.array(matrices))

    def errors(x):
        return likelihood.errors(Matrices(basis, unpacked(x, 2)))

    found = np.vstack(errors(x))
    estimate, variance = cases.cokrige(primary, secondary, dense.cells(target, cases.AXES))
    np.testing.assert_allclose(found[:, 0], np.r_[0.3 - estimate, variance], rtol=1e-5)
    for entry, step in enumerate(1e-5 * np.eye(len(x))):
        slope = (np.vstack(errors(x + step)) - np.vstack(errors(x - step)))[:, 0] / 2e-5
        np.testing.assert_allclose(found[:, 1 + entry], slope, rtol=1e-4, atol=1e-8)
