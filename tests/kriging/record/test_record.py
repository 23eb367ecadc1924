import numpy as np
import pytest
import xarray as xr

import xvariography as xv
from tests.autoregression.simulated import network, outages
from xvariography.automatic.record import stations
from xvariography.automatic.record.stored import NAME
from xvariography.models.storage import ATTRIBUTE, model_from_json

TRUTH = network(stations=10, days=900)
HIDDEN = outages(TRUTH.shape, 30, 15)
HIDDEN[[100, 101, 500]] = HIDDEN[:600, 0] = HIDDEN[400:, 1] = True  # silences, a late start, an early end
DATA = TRUTH.where(~HIDDEN)


def model_of(field):
    return model_from_json(field.attrs[ATTRIBUTE])


def rmse(field, cells):
    return float(np.sqrt(np.mean((field.v - TRUTH).values[cells] ** 2)))


def assert_same(found, expected):
    for name in ("v", "v_standard_error"):
        own = found[name].reindex_like(expected).transpose(*expected[name].dims)
        np.testing.assert_allclose(own, expected[name], atol=1e-6)


@pytest.fixture(scope="module")
def filled():
    return xv.interpolate_na(DATA)


@pytest.fixture(scope="module")
def model(filled):
    return model_of(filled)


@pytest.fixture(scope="module")
def lags(model):
    return model._detach(NAME)


@pytest.mark.slow
def test_outages_are_filled_better_than_by_lags_and_the_intervals_hold(filled, lags):
    by_lags = xv.interpolate_na(DATA, model=lags)
    for columns in (slice(2), slice(2, None)):
        cells = np.zeros_like(HIDDEN)
        cells[:, columns] = HIDDEN[:, columns]
        assert rmse(filled, cells) < 0.8 * rmse(by_lags, cells)
    assert 0.92 < np.mean((abs(filled.v - TRUTH) < 1.96 * filled.v_standard_error).values[HIDDEN]) < 0.98
    xr.testing.assert_equal(filled.v.where(~HIDDEN), DATA)


def test_the_stored_model_reproduces_the_field(filled, tmp_path):
    filled.to_netcdf(tmp_path / "field.nc")
    stored = xv.load_model(tmp_path / "field.nc")
    xr.testing.assert_equal(xv.interpolate_na(DATA, model=stored), filled)
    assert "10 stations" in repr(stored)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [{"time": 250}, {"station": 4, "time": 700}])
def test_chunks_and_order_do_not_matter(filled, model, chunks):
    random = np.random.default_rng(0)
    shuffled = DATA.isel(station=random.permutation(10), time=np.roll(np.arange(900)[::-1], 200)).T
    lazy = xv.interpolate_na(shuffled.chunk(chunks), model=model)
    assert lazy.v.chunks is not None
    assert_same(lazy.compute(), filled)


@pytest.mark.slow
def test_the_same_record_is_learned_from_lazy_data_in_another_order(filled):
    assert_same(xv.interpolate_na(DATA[::-1, ::-1].T.chunk(time=400)).compute(), filled)


def test_krige_uses_the_record_at_stations_and_lags_elsewhere(filled, model, lags):
    x, y, days = DATA.x.values, DATA.y.values, DATA.time.values[[50, 50, 450]]
    to = xr.Dataset(
        coords={"x": ("p", [x[0], x[0] + 1, x[1]]), "y": ("p", y[[0, 0, 1]]), "time": ("p", days)}
    )
    field, by_lags = (xv.krige(DATA, to=to, model=own).v.values for own in (model, lags))
    np.testing.assert_allclose(field, [filled.v[50, 0], by_lags[1], filled.v[450, 1]])
    assert field[0] != by_lags[0]


def test_a_stored_model_serves_other_times_and_fewer_stations(model, lags):
    part = {"time": slice(600, 800), "station": slice(1, None)}
    errors = [(xv.interpolate_na(DATA[part], model=own).v - TRUTH).std() for own in (model, lags)]
    assert errors[0] < 0.8 * errors[1]


def test_a_mostly_new_network_is_filled_by_lags(model, lags):
    moved = DATA[:120].assign_coords(x=DATA.x.copy(data=DATA.x.values + (np.arange(10) > 2)))
    found, expected = (xv.interpolate_na(moved[:100], model=own) for own in (model, lags))
    assert_same(found, expected)


@pytest.mark.parametrize("options", [{"radius": 60}, {"filter_nugget": True}])
def test_some_options_use_lags_alone(model, lags, options):
    found, expected = (xv.interpolate_na(DATA[:90], model=own, **options) for own in (model, lags))
    assert_same(found, expected)


def test_a_record_of_other_values_is_not_used_silently(model, lags):
    with pytest.warns(xv.XVariographyWarning, match="station covariances were learned with"):
        found = xv.interpolate_na(DATA[:90], model=model, mean=0.5)
    assert_same(found, xv.interpolate_na(DATA[:90], model=lags, mean=0.5))


@pytest.mark.slow
def test_a_known_mean_is_added_back():
    field = xv.interpolate_na(DATA[600:] + 100, mean=100.0)
    assert model_of(field)._attached(NAME)
    assert abs((field.v - 100 - TRUTH).values[HIDDEN[600:]].mean()) < 0.5


@pytest.mark.slow
def test_realisations_follow_the_record(filled, model):
    part = DATA[:100]
    draws, field = (
        xv.simulate(part, to=part, model=model, realizations=20),
        xv.interpolate_na(part, model=model),
    )
    assert ((draws - field.v) / field.v_standard_error).where(part.isnull()).std() == pytest.approx(
        1, abs=0.15
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cells"),
    [
        ({}, (70, 4)),
        ({"leave_out": "point", "folds": 6}, (70, 4)),
        ({"leave_out": {"time": 50, "station": 1}}, (slice(50, 100), 4)),
    ],
)
def test_held_out_values_have_no_part_in_their_estimates(model, lags, options, cells):
    data = TRUTH[:150]
    changed = data.copy()
    changed[cells] += 3
    first, second = (xv.cross_validate(own, model=model, **options) for own in (data, changed))
    for name in ("estimate", "standard_error"):
        np.testing.assert_allclose(first[name][cells], second[name][cells], atol=1e-6)
    assert first.rmse < 0.95 * xv.cross_validate(data, model=lags, **options).rmse


def test_a_held_out_station_is_a_new_site(model, lags):
    found, expected = (xv.cross_validate(DATA[:70], model=own, leave_out="station") for own in (model, lags))
    xr.testing.assert_equal(found, expected)


@pytest.mark.slow
def test_nothing_is_kept_where_there_is_nothing_to_learn():
    noise = DATA[600:].copy(data=np.random.default_rng(0).normal(size=(300, 10))).where(~HIDDEN[600:])
    assert model_of(xv.interpolate_na(noise))._attached(NAME) is None


@pytest.mark.slow
def test_beyond_the_limit_on_stations_lags_are_used(monkeypatch):
    monkeypatch.setattr(stations, "MOST_STATIONS", 9)
    assert model_of(xv.interpolate_na(DATA[600:]))._attached(NAME) is None


def test_runs_of_a_long_record_are_distinct_and_spread():
    rows = stations.spread_runs(100_000, 6_000, 12)
    assert len(np.unique(rows)) == 6_000
    assert np.bincount(rows // 25_000).min() == 1_500


def test_a_damaged_record_is_refused(model):
    stored = dict(model._attached(NAME))
    damaged = model._detach(NAME)._attach(NAME, "", **stored | {"variances": stored["variances"][1:]})
    with pytest.raises(xv.XVariographyError, match="station covariances are damaged"):
        xv.interpolate_na(DATA, model=damaged)
