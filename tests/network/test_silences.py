import numpy as np
import pytest

import xvariography as xv
from tests.autoregression.simulated import network, persistent

MEMORY, SIZE = 0.95, 10.0


@pytest.fixture(scope="module")
def case():
    """A slow signal that all stations share, and every tenth day without any report."""
    truth = 0.1 * network(days=600, local=0.0)
    truth += 50 + SIZE * persistent(np.random.default_rng(5), (600, 1), MEMORY)
    silent = np.arange(600) % 10 == 5
    data = truth.where(np.random.default_rng(6).random(truth.shape) > 0.1)
    data[silent] = np.nan
    return truth, silent, xv.fit_hierarchical(data[:, 1:], expansion=False)


def test_silent_times_are_bridged_as_well_as_the_true_law_allows(case):
    truth, silent, model = case
    filled, best = model.impute().isel(time=silent), SIZE * np.sqrt((1 - MEMORY**2) / (1 + MEMORY**2))
    assert np.sqrt(((filled.v - truth) ** 2).mean()) < 1.2 * best
    assert filled.v_standard_error.mean() == pytest.approx(best, rel=0.2)


@pytest.mark.slow
def test_new_sites_and_draws_are_bridged_too(case):
    truth, silent, model = case
    site = truth[:, :1].to_dataset().drop_vars("v")
    predicted = model.predict(to=site).isel(time=silent)
    assert np.sqrt(((predicted.v - truth) ** 2).mean()) < 0.3 * SIZE
    for to, summary in ((site, predicted), (None, model.impute().isel(time=silent))):
        z = (model.sample(to=to, realizations=30).isel(time=silent) - summary.v) / summary.v_standard_error
        assert z.std() == pytest.approx(1, abs=0.07)
