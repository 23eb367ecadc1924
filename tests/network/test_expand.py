import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist, pdist

import xvariography as xv
from tests.network.simulated import exponential, field, hill, places
from xvariography.network.expansion.latent import Expansion, LatentFit, Pairs, pack
from xvariography.network.expansion.selection import semivariances
from xvariography.network.expansion.shape import deviance
from xvariography.network.expansion.splines import Spline, leave_one_out

POINTS = places(30)


@pytest.fixture(scope="module")
def planted():
    return field(POINTS, exponential(np.column_stack([POINTS, hill(POINTS)])), 1500)


def mismatch(found, hidden):
    """Up to sign and shift, as a share of the hidden coordinate's spread."""
    return min(np.std(found - hidden), np.std(found + hidden)) / np.std(hidden)


def test_the_gradient_is_that_of_finite_differences():
    random = np.random.default_rng(0)
    problem = LatentFit(Pairs(random.random(21), random.random(21)), random.random((7, 2)), 2.0)
    start = pack(Expansion(random.normal(size=(7, 2)), 0.9, 0.2, 1.3, 1.2, 0.0))
    numeric = approx_fprime(start, lambda x: problem.cost(x, 0.05, problem.squared())[0])
    np.testing.assert_allclose(problem.cost(start, 0.05, problem.squared())[1], numeric, atol=1e-6)


def test_the_likelihoods_gradient_is_that_of_finite_differences():
    logs, scatter, start = np.log(pdist(POINTS / 100)), exponential(POINTS), np.array([-0.2, -2, 0.3, 1.2])
    numeric = approx_fprime(start, lambda x: deviance(x, logs, scatter)[0])
    np.testing.assert_allclose(deviance(start, logs, scatter)[1], numeric, atol=1e-5)


def test_semivariances_use_shared_times():
    pairs = semivariances(np.array([[1, 3, np.nan], [2, 6, 1], [0, np.nan, np.nan]]))
    np.testing.assert_allclose([pairs.gamma, pairs.weights], [[5, 0.5, 12.5], [2, 1, 1]])


@pytest.mark.slow
def test_a_hidden_dimension_is_recovered_by_both_routes(planted):
    expanded = planted.stvario.expand_dimensions()
    assert expanded.latent_coordinates == "latent_1"
    assert mismatch(expanded.latent_1.values, hill(POINTS)) < 0.25
    (latent,) = planted.stvario.fit_hierarchical().latent.values.T
    assert mismatch(latent, hill(POINTS)) < 0.25


@pytest.mark.slow
def test_two_rough_hidden_dimensions_are_recovered():
    hidden = np.random.default_rng(0).normal(0, [60, 35], (30, 2))
    network = xv.fit_hierarchical(field(POINTS, exponential(np.hstack([POINTS, hidden])), 1500))
    assert network.parameters["dimensions"] == 2
    found, true = (cdist(z, z) for z in (network.latent.values, hidden))
    assert np.linalg.norm(found - true) < 0.2 * np.linalg.norm(true)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "times", "seed"), [(10, 60, 5), (25, 200, 6), (25, 1500, 7)])
@pytest.mark.parametrize("smooth", [False, True])
def test_none_is_invented_for_a_stationary_field(count, times, seed, smooth):
    points = places(count, seed)
    r = cdist(points, points) / 40
    covariance = 0.97 * (1 + r) * np.exp(-r) + 0.03 * np.eye(count) if smooth else exponential(points)
    data = field(points, covariance, times, seed)
    assert xv.expand_dimensions(data).latent_coordinates == ""
    assert xv.fit_hierarchical(data).latent.shape == (count, 0)


def test_a_heavy_penalty_removes_coordinates(planted):
    once = xv.expand_dimensions(planted, expansion=2, penalty=0.0)
    assert "latent_2" in once.coords
    assert "latent_1" not in xv.expand_dimensions(once, expansion=2, penalty=5.0).coords


@pytest.mark.slow
def test_latent_coordinates_improve_ordinary_kriging(planted):
    known, new = planted.isel(station=slice(24)), planted.isel(station=slice(24, None), time=slice(200))
    target = xv.expand_dimensions(known, to=new, expansion=1, penalty=0.001)
    assert abs(np.corrcoef(target.latent_1, hill(POINTS)[24:])[0, 1]) > 0.8
    source = xv.expand_dimensions(known, expansion=1, penalty=0.001)
    misfits = []
    for space in (("x", "y"), ("x", "y", "latent_1")):
        model = xv.variogram(source, axes={"space": space}).stvario.fit(kernels={"space": "exponential"})
        kriged = xv.krige(source.isel(time=slice(200)), to=target, model=model)
        z = (kriged.ozone - new.ozone) / kriged.ozone_standard_error
        misfits.append(float((z**2 + 2 * np.log(kriged.ozone_standard_error)).mean()))
    assert misfits[1] < misfits[0]


def test_leave_one_out_errors_are_those_of_refitted_splines():
    points, values = POINTS / 100, hill(POINTS)
    errors = [
        RBFInterpolator(np.delete(points, i, 0), np.delete(values, i), smoothing=0.1)(points[[i]]) - values[i]
        for i in range(30)
    ]
    assert leave_one_out(points, values[:, None], [0.1]).item() == pytest.approx(np.mean(np.square(errors)))


def test_splines_take_stations_on_a_line_and_stay_in_range():
    along = np.linspace(0, 1, 8)
    spline = Spline(np.column_stack([along, 2 * along]), along[:, None], on_sphere=False)
    np.testing.assert_allclose(spline(np.array([[0.5, 1.0], [9.0, 18.0]])), [[0.5], [1.0]])


def test_new_sites_carry_the_error_of_their_latent_coordinate(sample):
    ozone = sample("ozone_midwest_1987").isel(station=slice(0, None, 5))
    own = xv.expand_dimensions(ozone, expansion=1, penalty=0.001)
    sites = xv.expand_dimensions(ozone, expansion=1, penalty=0.001, to={"lat": [40.0], "lon": [-88.0, -86.0]})
    assert "position_standard_error" not in own.latent_1.attrs
    assert 0.3 < sites.latent_1.position_standard_error / own.latent_1.std() < 1.3
