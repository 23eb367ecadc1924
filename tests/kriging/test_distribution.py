"""The automatic model's distribution, on simulated fields whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xvariography as xv
from tests.kriging.fields import covered, gaussian, krige_at, places
from xvariography.distribution.stored import Distribution
from xvariography.models.storage import model_from_json

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")
MODEL = xv.Sum({"space": xv.Exponential(1, 30)})


def model_of(result):
    return model_from_json(result.attrs["xvariography_model"])


@pytest.fixture(scope="module")
def rain():
    """Gauges, the truth at other places, and the automatic result there. The fourth day is dry."""
    truth = (6 * np.maximum(gaussian(90, 40, length=80) - 0.2, 0) ** 1.6).round(1).assign_attrs(units="mm")
    truth[:, 3] = 0
    gauges, truth = truth[:40], truth[40:]
    return gauges, truth, krige_at(gauges, truth, quantiles=[0.1, 0.9], exceedance=[0, 1])


@pytest.mark.slow
def test_rain_is_never_negative_and_its_chances_are_true(rain):
    _, truth, result = rain
    assert result.v.min() >= 0 and result.v_lower.min() == 0 and result.v_quantile.min() == 0
    assert covered(result, truth).values[result.v.values > 2].mean() > 0.9
    assert result.v.mean() == pytest.approx(truth.values.mean(), rel=0.1)
    chance, wet = result.v_exceedance.sel(threshold=1).values, truth.values > 1
    for group in (chance < 0.1, (chance > 0.1) & (chance < 0.7), chance > 0.7):
        assert wet[group].mean() == pytest.approx(chance[group].mean(), abs=0.06)
    assert result.v_quantile.dims == ("quantile", "station", "time") and result.threshold.units == "mm"


def test_a_day_with_every_gauge_dry_is_likely_dry_but_not_certainly(rain):
    day = rain[2].isel(time=3)
    assert day.v.mean() < 0.02 * rain[1].mean() and day.v_standard_error.min() > 0
    assert day.v_exceedance.min() > 0 and day.v_exceedance.sel(threshold=1).mean() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, {"station": 13, "time": 7}])
def test_the_stored_model_reproduces_the_field_for_any_chunks(rain, chunks, tmp_path):
    gauges, truth, result = rain
    result.to_netcdf(tmp_path / "rain.nc")
    source = gauges.chunk(time=9, station=11) if chunks else gauges
    keywords = {"quantiles": [0.1, 0.9], "exceedance": [0, 1], "chunks": chunks}
    again = krige_at(source, truth, model=xv.load_model(tmp_path / "rain.nc"), **keywords)
    assert (again.v_quantile.chunks is not None) == bool(chunks)
    xr.testing.assert_allclose(again, result, atol=1e-8)


@pytest.mark.slow
def test_realisations_have_the_kriged_distribution(rain):
    gauges, truth, result = rain
    gauges, to, model = gauges[:, :4], truth[:6, :4], model_of(result)
    kriged = krige_at(gauges, to, model=model, exceedance=1)
    drawn = xv.simulate(gauges, to=places(to), model=model, realizations=400)
    assert drawn.min() == 0 and drawn.max() > 1 and (drawn.isel(time=3) > 0).mean() < 0.05
    assert abs((drawn > 1).mean("realization") - kriged.v_exceedance).max() < 0.09
    assert (abs(drawn.mean("realization") - kriged.v) <= 0.25 * kriged.v_standard_error).all()
    lazy = xv.simulate(gauges, to=places(to), model=model, realizations=3, chunks={"time": 3})
    np.testing.assert_allclose(lazy, drawn[:3], atol=1e-6)
    np.testing.assert_allclose(xv.simulate(gauges, model=model)[0], gauges, atol=1e-10)


def test_filling_keeps_valid_values_in_every_result(rain):
    gauges, _, result = rain
    holed = gauges.where(np.random.default_rng(0).random(gauges.shape) > 0.1)
    filled = xv.interpolate_na(holed, model=model_of(result), quantiles=0.9, exceedance=1)
    valid = holed.notnull().values
    for name in ("v", "v_lower", "v_upper", "v_quantile"):
        np.testing.assert_array_equal(filled[name].squeeze().values[valid], holed.values[valid])
    np.testing.assert_array_equal(filled.v_exceedance[0].values[valid], holed.values[valid] > 1)
    assert filled.v_quantile.notnull().all() and filled.v.min() >= 0


def test_validation_scores_the_real_distribution(rain):
    gauges, truth, result = rain
    levels = (np.arange(200) + 0.5) / 200
    scores = xv.cross_validate(gauges, against=truth, model=model_of(result), quantiles=levels)
    miss = scores.v_quantile - truth
    assert scores.crps == pytest.approx(float((2 * miss * ((miss > 0) - miss["quantile"])).mean()), rel=0.01)
    assert scores.coverage == pytest.approx(float(covered(result, truth).mean()))
    assert stats.kstest(scores["rank"].values.ravel(), "uniform").statistic < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords", [{"block": {"space": 5}}, {"error": 0.2}, {"transform": False}, {"mean": 2}]
)
def test_a_stored_model_serves_options_in_the_datas_units(rain, keywords):
    gauges, truth, result = rain
    other = krige_at(gauges, truth, model=model_of(result), **keywords)
    assert other.v.min() >= 0 and abs(other.v - result.v).mean() < 0.2 * truth.mean()


def test_a_gaussian_field_is_left_as_it_is():
    data = 20 + 3 * gaussian(400)
    result = krige_at(data[:300], data[300:], quantiles=0.8)
    assert "v_lower" not in result
    np.testing.assert_allclose(result.v_quantile[0], stats.norm.ppf(0.8, result.v, result.v_standard_error))


@pytest.mark.slow
def test_a_lognormal_field_is_kriged_nearly_as_well_as_by_its_true_model():
    data = np.exp(1.2 * gaussian(900, seed=1))
    automatic = xv.cross_validate(data[:400], against=data[400:])
    true = xv.cross_validate(data[:400], against=data[400:], model=MODEL._scaled(1.44), transform="log")
    assert Distribution.of(model_of(automatic)).chosen.name == "log"
    assert automatic.crps < 1.03 * true.crps and automatic.v_lower.min() >= 0
    for half in np.array_split(np.argsort(automatic.estimate.values), 2):
        assert 0.9 < np.mean(abs(automatic["rank"].values[half] - 0.5) < 0.475) < 0.985


@pytest.mark.slow
def test_fractions_pile_up_at_both_ends():
    data = (0.5 + 0.7 * gaussian(700, seed=2)).clip(0, 1)
    result = krige_at(data[:400], data[400:], exceedance=[0, 0.999999, 1])
    assert (
        result.v_lower.min() == 0 and result.v_upper.max() == 1 and covered(result, data[400:]).mean() > 0.92
    )
    expected = [float((data[400:] > threshold).mean()) for threshold in result.threshold.values]
    np.testing.assert_allclose(result.v_exceedance.mean("station"), expected, atol=0.05)


@pytest.mark.slow
def test_the_variance_follows_the_field_in_space_and_time():
    data = gaussian(110, 24, length=15)
    stormy, east = np.arange(24) >= 12, data.x.values[70:] > 50
    data = (data * np.where(stormy, 3, 1) * np.exp(data.x / 50)).rename("v")
    inside = covered(krige_at(data[:70], data[70:]), data[70:]).values
    for part in (inside[:, stormy], inside[:, ~stormy], inside[east], inside[~east]):
        assert 0.89 < part.mean() < 0.995


def test_a_drift_stays_in_the_datas_units():
    data = np.exp(gaussian(150))
    data = data.assign_coords(height=("station", np.random.default_rng(0).exponential(1, 150)))
    data = (data + 50 * data.height).rename("v")
    to = {"x": ("point", [50, 50]), "y": ("point", [50, 50]), "height": ("point", [1, 3])}
    result = xv.krige(data, to=to, drift="height", axes={"space": ("x", "y")})
    assert result.v.diff("point").item() == pytest.approx(100, abs=1)


def test_limits_apply_to_a_given_model_and_must_fit_the_data():
    data = np.maximum(gaussian(80), 0)
    to, model = places(gaussian(200, seed=1)), xv.Sum({"space": xv.Gaussian(1, 20)}, nugget=0.01)
    plain, limited = (xv.krige(data, to=to, model=model, limits=limits) for limits in (None, (0, None)))
    assert plain.v.min() < 0 <= limited.v.min() and "v_lower" not in plain and limited.v_lower.min() == 0
    far = (plain.v > 0.1 * plain.v_standard_error).values
    np.testing.assert_allclose(limited.v[far], plain.v[far], rtol=1e-3)
    assert xv.simulate(data, to=to, model=model, limits=(0, None), conditional=False).min() == 0
    with pytest.raises(xv.XVariographyError, match=r"outside the limits \(0, 0.5\)"):
        xv.krige(data, to=to, model=model, limits=(0, 0.5))
    lazy = xv.krige(data.chunk(), to=to, model=model, limits=(0, 0.5))
    with pytest.raises(xv.XVariographyError, match="outside the limits"):
        lazy.compute()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantiles": [5, 95]}, "probabilities between 0 and 1"),
        ({"quantiles": []}, "probabilities"),
        ({"exceedance": ["high"]}, "thresholds"),
        ({"transform": "log", "mean": 100}, "as if in the data's units"),
        ({"transform": "sqrt", "mean": 100}, "as if in the data's units"),
        ({"detrend": True, "mean": 100}, "as if in the data's units"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(keywords, message):
    data = 100 + 10 * gaussian(10, 12)
    with pytest.raises(xv.XVariographyError, match=message):
        krige_at(data, data, **keywords)


@pytest.mark.slow
def test_class_codes_are_refused_but_their_chances_are_not():
    codes = (
        xr.where(gaussian(40) > 0, 10, 80).rename("v").assign_attrs(flag_values=[10, 80], flag_meanings="a b")
    )
    with pytest.raises(xv.XVariographyError, match="class codes"):
        krige_at(codes, codes)
    chance = krige_at(codes.copy(data=codes.values == 80), gaussian(30, seed=1)).v
    assert chance.min() >= 0 and chance.max() <= 1 and chance.std() > 0.1


def directions(seed, spread):
    return (spread * gaussian(400, seed=seed, length=60) % 360).assign_attrs(
        standard_name="wind_from_direction"
    )


@pytest.mark.slow
@pytest.mark.parametrize("spread", [25, 90])
def test_intervals_of_directions_are_true(spread):
    fields = [directions(seed, spread) for seed in range(4)]
    assert 0.9 < np.mean([xv.cross_validate(own[:150], against=own[150:]).coverage for own in fields]) < 0.99


@pytest.mark.slow
def test_directions_are_kriged_on_the_circle():
    angles = directions(0, 25)
    scores = xv.cross_validate(angles[:150], against=angles[150:])
    assert scores.rmse < 10
    assert scores.estimate.min() >= 0 and scores.estimate.max() < 360
    turned = angles.copy(data=(angles + 180) % 360)
    again = krige_at(turned[:150], angles[150:], model=model_of(scores))
    np.testing.assert_allclose(again.v, (scores.estimate + 180) % 360, atol=1e-6)
    drawn = xv.simulate(angles[:150], to=places(angles[150:160]), model=model_of(scores), realizations=200)
    spread = np.sqrt((((drawn - scores.estimate[:10] + 180) % 360 - 180) ** 2).mean("realization"))
    np.testing.assert_allclose(spread, scores.standard_error[:10], rtol=0.25)
    with pytest.warns(xv.XVariographyWarning, match="plain numbers"):
        krige_at(angles[:150], angles[150:], model=MODEL)
