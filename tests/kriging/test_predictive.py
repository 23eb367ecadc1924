"""The automatic model from `fit`, and what it says about the field."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xvariography as xv

AXES = {"space": ("x", "y"), "time": "time"}
TARGET = {"x": [100.0], "y": [100.0]}


def days(ranges, count):
    """Independent days of variance 4.2 at 70 stations, `count` of them for each practical range."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 300, (70, 2))
    roots = [
        np.linalg.cholesky(4 * np.exp(-3 * cdist(points, points) / a) + 0.2 * np.eye(70)) for a in ranges
    ]
    values = np.vstack([rng.normal(size=(count, 70)) @ root.T for root in roots])
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1]), "time": np.arange(len(values) + 0.0)}
    return xr.DataArray(values, coords, ("time", "site"), "z")


@pytest.mark.slow
def test_it_is_the_model_that_krige_fits_and_describes_the_field(tmp_path):
    data = days([120], 24)
    xv.fit(data, method="predictive", drift="x").save(tmp_path / "model.json")
    model = xv.load_model(tmp_path / "model.json")
    xr.testing.assert_equal(xv.krige(data, to=TARGET, model=model), xv.krige(data, to=TARGET, drift="x"))
    assert model._attached("held_out")["rmse"] == pytest.approx(
        xv.cross_validate(data, model=model).rmse.item(), 0.01
    )
    assert model._attached("predictive")["ranges"]["space"] == pytest.approx(120, rel=0.4)
    assert [line.split()[0] for line in repr(model).splitlines()[:4]] == [
        "Automatic",
        "range",
        "noise",
        "held",
    ]


@pytest.mark.slow
def test_window_maps_describe_the_field():
    maps = xv.krige(days([240, 50], 30), to=TARGET, window={"time": 10}).sel(
        window_time=[10, 50], method="nearest"
    )
    np.testing.assert_allclose(maps.z_local_space_range, [240, 50], rtol=0.5)
    np.testing.assert_allclose(maps.z_local_sill, 4.2, rtol=0.35)


@pytest.mark.parametrize("keywords", [{"family": "sum"}, {"lags": 3}, {"window": {"time": 5}}], ids=str)
def test_keywords_that_do_not_shape_it_are_refused(keywords):
    with pytest.raises(xv.XVariographyError, match=f"{min(keywords)}= has no meaning"):
        xv.fit(days([100], 5), method="predictive", **keywords)


def test_other_methods_refuse_the_keywords_of_kriging():
    with pytest.raises(xv.XVariographyError, match="transform= has no meaning"):
        xv.fit(days([100], 5), transform="log")


def test_a_printed_model_opens_with_its_reach_and_noise():
    model = xv.Sum({"space": xv.Nugget(1) + xv.Exponential(2, 100), "time": xv.Linear(1, "10d")})
    assert repr(model).splitlines()[1:4] == [
        "  range  correlation reaches 300 along space, 9.5 days along time",
        "  noise  a nugget of ±1 along space, 25% of the variance",
        "Parameters",
    ]
