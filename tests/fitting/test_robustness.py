"""No fit crashes or is invalid, and changes of unit give the equivalent model."""

import numpy as np
import pytest

import xvariography as xv
from tests.fitting.cases import AXES, scattered, stations
from tests.models.reference import PLANE, TIME, matrix
from xvariography.fitting.form.specification import FAMILIES
from xvariography.models.storage import model_from_json

KINDS = [xv.Exponential, xv.Gaussian, xv.Spherical, xv.Matern]
NAMES = ["exponential", "gaussian", "spherical", "matern32"]
TRUTH = xv.ProductSum({"space": xv.Exponential(3, 30), "time": xv.Exponential(2, 3)}, k=0.2, nugget=0.3)


def random_model(rng):
    def kernel(reach):
        return xv.Nugget(rng.choice([0, rng.random()])) + rng.choice(KINDS)(
            1, reach * 10 ** rng.uniform(-2, 1)
        )

    marginals, nugget = {"space": kernel(100), "time": kernel(10)}, rng.choice([0, 0.01, 3])
    return [
        xv.ProductSum(marginals, k=rng.uniform(0.01, 0.5), nugget=nugget),
        xv.Product(marginals, nugget=nugget),
        xv.Sum(marginals, nugget=nugget),
        xv.Metric(kernel(100), {"space": 1, "time": 10}),
        xv.Gneiting(1, {"space": 30, "time": 3}, beta=rng.random(), nugget=nugget),
    ][rng.integers(5)]


def rescaled(data, length, duration, value):
    changed = {name: data[name] * length for name in "xy"} | {"time": data.time * duration}
    return (data * value).assign_coords({name: (c.dims, c.values) for name, c in changed.items()})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200))
def test_any_data_give_a_valid_model(seed):
    rng = np.random.default_rng(seed)
    truth, method = random_model(rng), ["joint", "joint", "pairs", "likelihood", "sequential"][seed % 5]
    if method == "sequential" or rng.random() < 0.5:
        data = stations(truth, rng.integers(8, 16), rng.integers(5, 14), seed)
    else:
        data = scattered(truth, rng.integers(20, 150), seed)
    data = rescaled(data + rng.choice([0, 1e3]), *10 ** rng.uniform([-3, -3, -9], [6, 3, 9]))
    keywords = {"method": method, "kernels": None if seed % 8 == 0 else rng.choice(NAMES)}
    keywords |= {} if method == "sequential" else {"family": FAMILIES[seed % len(FAMILIES)]}
    keywords |= {"pairs": {"sample": 1000}, "likelihood": {"neighbors": 8}}.get(method, {})
    model = xv.fit(data, axes=AXES, **keywords)

    points = data.isel(member=0).to_dataframe().reset_index()
    covariance = matrix(model, model.axes, {"space": [points.x, points.y], "time": [points.time]})
    assert np.linalg.eigvalsh(covariance)[0] > -1e-10 * model.sill
    semivariance = np.mean(model.sill - covariance)
    assert 0.02 < semivariance / float(data.var()) < 50
    assert model_from_json(model.to_json()).report == model.report


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "sequential", "pairs", "likelihood"])
def test_changes_of_unit_give_the_equivalent_model(method):
    data = stations(TRUTH, 20, 15, seed=1)
    keywords = {"axes": AXES, "method": method} | ({"sample": False} if method == "pairs" else {})
    model = xv.fit(data, **keywords)
    columns = {"space": [data.x.values[:15], data.y.values[:15]], "time": [data.time.values]}
    for length, duration, value, units in [(1000, 1, 1e9, ("m", "days")), (1, 24, 1e-9, ("km", "hours"))]:
        other = rescaled(data, length, duration, value)
        for name, unit in zip(("x", "y", "time"), (units[0], *units), strict=True):
            other[name].attrs["units"] = unit
        fitted = xv.fit(other, **keywords)
        expected = matrix(model, (PLANE, TIME), columns)
        np.testing.assert_allclose(matrix(fitted, (PLANE, TIME), columns) / value**2, expected, 1e-5, 1e-8)
