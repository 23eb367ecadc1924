"""Every engine equals brute force, whole and cut into pieces."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.empirical.brute import CASES, brute_sums, field, observations_of
from xvariography.empirical.engines import choice, fft
from xvariography.empirical.engines.choice import plans
from xvariography.empirical.reduction import pair_sums
from xvariography.geometry.bearing import Sector
from xvariography.geometry.lags import lag_bins
from xvariography.geometry.lattice import snap
from xvariography.geometry.pieces import Limits

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat the position")
HORIZONTAL = [name for name, (_, _, edges) in CASES.items() if "space" in edges]


def check_engines(data, axes, edges, *, pieces=1, roots=False, tolerance=None, sector=None):
    """Compare all engines that apply with brute force, and return their names."""
    observations = observations_of(data, axes)
    expected = brute_sums(observations, edges, roots, tolerance, sector)
    bins = lag_bins(observations.layout, edges, tolerance, snap(observations.layout)[1])
    if sector:
        bins = bins.changed(replace(bins.by_axis[0], plane=Sector(*sector)))
    found = plans(observations, bins, roots)
    for plan in found:
        sums = pair_sums(observations, replace(plan, tile=Limits(data.size / pieces), seconds=0)).reshape(
            expected.shape
        )
        np.testing.assert_array_equal(sums[0], expected[0], err_msg=plan.engine.name)
        np.testing.assert_allclose(sums[1:], expected[1:], rtol=1e-8, atol=1e-8, err_msg=plan.engine.name)
    return {plan.engine.name for plan in found}


@pytest.mark.slow
@pytest.mark.parametrize("pieces", [1, 5])
@pytest.mark.parametrize("case", CASES)
def test_engines_equal_brute_force(case, pieces):
    irregular = case in ("scattered", "stations by months")
    assert check_engines(*CASES[case], pieces=pieces) == {"loop", "matrix"} | (
        set() if irregular else {"fft"}
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_sums_of_roots(case):
    assert check_engines(*CASES[case], roots=True, pieces=1.5) == {"loop", "matrix"}


@pytest.mark.slow
@pytest.mark.parametrize("case", [name for name in HORIZONTAL if name != "globe with poles"])
@pytest.mark.parametrize(("azimuth", "angle", "band"), [(0, 45, np.inf), (60, 25, 0.25)])
def test_directions(case, azimuth, angle, band):
    data, axes, edges = CASES[case]
    assert check_engines(data, axes, edges, pieces=1.5, sector=(azimuth, angle, band * edges["space"][-1]))


@pytest.mark.parametrize("case", ["flat grid", "scattered", "date line, depth and time"])
def test_tolerance(case):
    data, axes, edges = CASES[case]
    edges = {name: [0, lags[-1]] for name, lags in edges.items()}
    assert check_engines(data, axes, edges, tolerance={name: 0.4 * lags[-1] for name, lags in edges.items()})


@pytest.mark.slow
@pytest.mark.parametrize("case", ["scattered", "date line, depth and time", "stations by months"])
def test_an_axis_with_only_zero_lag(case):
    data, axes, edges = CASES[case]
    for name in edges:
        assert check_engines(data, axes, edges | {name: [0]}, pieces=1.5)


@pytest.mark.slow
@given(
    shape=st.lists(st.integers(2, 6), min_size=1, max_size=3),
    uneven=st.sets(st.integers(0, 2)),
    reach=st.integers(1, 7),
    pieces=st.integers(1, 4),
    seed=st.integers(0, 99),
)
def test_random_grids(shape, uneven, reach, pieces, seed):
    coords = {f"c{k}": np.arange(size) ** (1.3 if k in uneven else 1.0) for k, size in enumerate(shape)}
    data = field(coords, seed=seed, member=3)
    assert check_engines(data, list(coords), dict.fromkeys(coords, np.arange(reach + 1)), pieces=pieces)


def test_long_lists_of_site_pairs_are_cut(monkeypatch):
    lengths, listing = [], fft.site_pairs

    def watched(*arguments):
        lengths.append(len((pairs := listing(*arguments)).cells))
        return pairs

    monkeypatch.setattr(choice, "_LISTED_PAIRS", 2000)
    monkeypatch.setattr(fft, "site_pairs", watched)
    observations = observations_of(*CASES["many stations"][:2])
    bins = lag_bins(observations.layout, {"space": [0, 0.7], "time": 1}, None, snap(observations.layout)[1])
    plan = next(plan for plan in plans(observations, bins, False) if plan.engine.name == "fft")
    sums = pair_sums(observations, replace(plan, seconds=0))
    np.testing.assert_array_equal(
        sums[0], brute_sums(observations, {"space": [0, 0.7], "time": [0, 1]})[0].ravel()
    )
    assert max(lengths) <= 2000 < sum(lengths)


def test_a_large_offset_costs_no_precision():
    data, axes, edges = CASES["flat grid"]
    assert check_engines(data + 1e9, axes, edges)
