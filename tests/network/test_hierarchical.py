from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.network.simulated import paper_network
from xvariography.network.posterior.results import Student
from xvariography.network.posterior.validation import relative_absolute_bias

NEW_YORK = Path(__file__).parents[3] / "shared" / "data" / "ozone_new_york_1995.nc"
QUICK = {"expansion": False}


@pytest.mark.slow
def test_the_papers_size_recovers_the_covariance_and_covers():
    data, truth, covariance = paper_network()
    network = data.stvario.fit_hierarchical(classes="kind")
    assert np.linalg.norm(network.covariance - covariance) < 0.1 * np.linalg.norm(covariance)
    assert np.diff(network.log_likelihood).min() >= 0
    filled = network.impute()
    inside = (filled.ozone_lower <= truth) & (truth <= filled.ozone_upper)
    assert 0.93 < inside.where(data.ozone.isnull()).mean() < 0.97
    for flag in (1, 2, 3):
        assert 0.92 < inside.where(filled.ozone_flag == flag).mean() < 0.98


@pytest.mark.slow
def test_more_stations_than_days(sample):
    """Ten folds leave fewer stations than one at a time does, and kriging's RMSE that way is 8.9."""
    network = sample("ozone_midwest_1987").stvario.fit_hierarchical()
    assert np.linalg.eigvalsh(network.covariance).min() > 0
    result = network.cross_validate(folds=10)
    assert result.rmse < 1.05 * 8.9
    assert 0.90 < result.coverage < 0.98


@pytest.mark.skipif(not NEW_YORK.exists(), reason="the New York ozone is not distributed")
def test_a_real_staircase():
    data = xr.load_dataset(NEW_YORK)
    network = data.stvario.fit_hierarchical()
    assert network.impute().sqrt_ozone.notnull().all()
    result = network.cross_validate()
    assert result.rmse < 0.7 * data.sqrt_ozone.std()
    assert 0.90 < result.coverage < 0.98


def test_imputation_keeps_and_flags_the_observations(small, network):
    filled = network.impute()
    xr.testing.assert_equal(filled.ozone.where(small.ozone.notnull()), small.ozone)
    assert ((filled.ozone_standard_error == 0) == small.ozone.notnull()).all()
    meanings = np.array(filled.ozone_flag.flag_meanings.split())
    assert meanings[filled.ozone_flag.values[[0, 79], [3, 5]]].tolist() == ["before_opening", "after_closing"]


@pytest.mark.slow
def test_order_layout_laziness_and_units_do_not_matter(small, network):
    random = np.random.default_rng(0)
    shuffled = small.isel(station=random.permutation(12), time=random.permutation(80)).transpose(
        "station", ...
    )
    table = small.to_dataframe().dropna().reset_index()
    expected = network.impute().ozone
    for data, factor in ((shuffled.chunk(5), 1), (table, 1), (small * 1e-9, 1e-9)):
        found = xv.fit_hierarchical(data, "ozone", expansion=1, penalty=0.001).impute().ozone
        found = found.sel(station=small.station, time=small.time).transpose("time", "station")
        np.testing.assert_allclose(found / factor, expected, atol=1e-3)


@pytest.mark.slow
def test_a_covariate_explains_its_share(small):
    heat = xr.DataArray(np.random.default_rng(0).normal(size=80), {"time": small.time})
    data = small.assign(ozone=small.ozone + 20 * heat, heat=heat)
    for covariates in ("heat", ["harmonics", xr.concat([heat, heat**2], "power")]):
        assert (
            np.diag(xv.fit_hierarchical(data, "ozone", covariates=covariates, **QUICK).covariance).max() < 50
        )
    assert np.diag(xv.fit_hierarchical(data, "ozone", **QUICK).covariance).min() > 200


@pytest.mark.slow
@pytest.mark.parametrize(
    "times",
    [
        np.arange(80.0),
        xr.date_range("2000-01-01", periods=80, freq="MS", calendar="360_day"),
        xr.date_range("1901-01-01", periods=80, freq="YS"),
    ],
)
def test_other_times(small, times):
    network = xv.fit_hierarchical(small.assign_coords(time=times), **QUICK)
    assert np.diag(network.covariance).mean() == pytest.approx(25, rel=0.35)


def test_a_day_without_reports_and_a_station_with_one_value(small):
    data = small.copy(deep=True)
    data.ozone[40] = data.ozone[1:, 0] = np.nan
    data.ozone[0, 0] = 50
    error = xv.fit_hierarchical(data, **QUICK).impute().ozone_standard_error
    assert 3.5 < error[40].min() < error[40].max() < 8
    assert 1 < error[50, 0] < error[40, 0]


@pytest.mark.slow
def test_a_held_out_station_does_not_help_to_predict_itself(small, network):
    result = network.cross_validate()
    names = {"estimate", "standard_error", "residual", "observed", "rmse", "mae", "bias", "coverage", "crps"}
    assert names | {"correlation", "count", "relative_absolute_bias"} <= set(result)
    assert result.rmse == pytest.approx(float(np.sqrt(((result.estimate - small.ozone) ** 2).mean())))
    alone = xv.fit_hierarchical(small.drop_isel(station=2), expansion=1, penalty=0.001)
    expected = alone.predict(to=small.isel(station=[2]))
    assert abs(result.estimate[:, 2] - expected.ozone[:, 0]).mean() < 0.1 * result.rmse


@pytest.mark.slow
def test_the_only_station_of_a_class_is_not_scored(small):
    network = xv.fit_hierarchical(small, classes=small.station == "s0", **QUICK)
    with pytest.warns(xv.XVariographyWarning, match="only ones of their class"):
        assert network.cross_validate()["count"] == small.ozone[:, 1:].count()


def test_the_relative_absolute_bias_is_the_mean_over_draws():
    draws = np.random.default_rng(0).normal(12, 3, 100_000)
    found = relative_absolute_bias(np.array([10.0, 0.0]), Student(np.full(2, 12.0), np.full(2, 3.0), 50))
    assert found.mean() == pytest.approx(np.abs(draws / 10 - 1).mean(), rel=0.01)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.isel(station=slice(4)), {}, "4 stations, but a network needs at least 5"),
        (lambda d: d.isel(station=0), {}, "one station"),
        (lambda d: d.isel(station=[0]), {}, "one station"),
        (lambda d: d.isel(time=slice(40, 46)), {}, "6 times"),
        (lambda d: d.isel(time=40), {}, "time"),
        (lambda d: d.where(d.station != "s4"), {}, r"empty at 1 of its stations \(station s4\)"),
        (lambda d: d * 0, {}, "constant"),
        (lambda d: d.expand_dims(member=2), {}, "Select one member"),
        (lambda d: d, {"covariates": "x"}, "differs between stations"),
        (lambda d: d, {"covariates": "wind"}, "wind"),
        (lambda d: d, {"covariates": xr.DataArray(np.eye(80), dims=("time", "day"))}, "too few for 80"),
        (lambda d: d, {"classes": "use"}, "There are: .*kind"),
        (lambda d: d, {"classes": "ozone"}, "exactly one class"),
        (lambda d: d, {"expansion": -1}, "expansion is -1"),
        (lambda d: d, {"penalty": -1}, "penalty is -1"),
        (lambda d: d, {"gaps": "linear"}, "gaps is 'linear'"),
        (lambda d: d, {"period": 0}, "period"),
    ],
)
def test_bad_input_is_explained(small, change, options, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.fit_hierarchical(change(small), **options)
