"""A keyword whose value asks for nothing changes nothing, whatever the model has learned."""

from functools import cache

import numpy as np
import pytest
import shapely
import xarray as xr

import xvariography as xv
from tests.kriging.test_tiles import cloudy_map
from tests.plan.world import World

NEUTRAL = {
    "error": 1e-6,
    "radius": 1e4,
    "window": {"space": 1e4},
    "neighbors": 40,
    "min_neighbors": 2,
    "max_per_sector": 40,
    "drift": 0,
    "secondary": [],
    "barrier": shapely.box(-900, -900, -800, -800),
    "chunks": -1,
    "quantiles": 0.5,
    "quality": False,
}
IN_THE_FIT = ["error", "radius", "window", "drift"]


@cache
def case(name):
    """The truth, the data with gaps, and the stages that their model is to have."""
    if name == "map":
        return *cloudy_map(80, 1), {"tiles"}
    world = World(days=90, count=25, kinds=0.5)
    return world.readings.v.isel(world.sites["station"]), world.stations.v, {"scale", "record"}


@cache
def filled(name):
    return xv.interpolate_na(case(name)[1], where="everywhere")


def applied(result):
    return set(xv.explain(result).stages.query("applied").stage)


def rmse(name, result):
    truth, data, _ = case(name)
    return float(np.sqrt(((result[data.name] - truth).where(data.isnull()) ** 2).mean()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*barrier")
@pytest.mark.parametrize("name", ["record", "map"])
def test_neutral_keywords_keep_the_stages_and_the_error(name):
    _, data, learned = case(name)
    default = filled(name)
    assert learned <= applied(default)
    stored = [{key: value, "model": xv.load_model(default)} for key, value in NEUTRAL.items()]
    for keywords in [*stored, {key: NEUTRAL[key] for key in IN_THE_FIT}]:
        result = xv.interpolate_na(data, where="everywhere", **keywords).compute()
        assert rmse(name, result) == pytest.approx(rmse(name, default), rel=0.01), [*keywords]
        assert learned <= applied(result), [*keywords]


@pytest.mark.parametrize(
    ("name", "keywords", "stage", "reason"),
    [
        ("record", {"radius": 8}, "record", "radius along space shuts out"),
        ("record", {"filter_nugget": True}, "record", "filter_nugget"),
        ("record", {"limits": False}, "scale", "no lower limit"),
        ("map", {"radius": 8}, "tiles", "radius along space shuts out"),
        ("map", {"neighbors": 12}, "tiles", "number of each target's neighbours"),
        ("map", {"search": "nearest"}, "tiles", "search='nearest'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The model's station covariances")
def test_a_keyword_that_rules_out_a_stage_is_named(name, keywords, stage, reason):
    result = xv.interpolate_na(
        case(name)[1], where="everywhere", model=xv.load_model(filled(name)), **keywords
    )
    row = xv.explain(result).stages.set_index("stage").loc[stage]
    assert not row.applied and reason in row.why and row.gain


def test_an_error_keeps_the_record_and_leaves_its_own_variance_out():
    data = case("record")[1]
    default = filled("record")
    result = xv.interpolate_na(data, model=xv.load_model(default), error=0.5)
    assert {"record", "scale", "error"} <= applied(result)
    assert rmse("record", result) < 1.03 * rmse("record", default)
    assert float((result.v_standard_error / default.v_standard_error).where(data.isnull()).median()) < 1


@pytest.mark.slow
def test_far_from_the_data_a_known_mean_holds_on_any_scale():
    random = np.random.default_rng(0)
    x = np.arange(600.0)
    rough = np.convolve(random.normal(size=604), np.ones(5) / 5**0.5, "valid")
    data = xr.DataArray(np.exp(rough), {"x": x}, name="v", attrs={"units": "ug m-3"})
    result = xv.krige(data, to={"x": [1e7]}, mean=float(np.exp(0.5)))
    assert "scale" in applied(result)
    assert result.v.item() == pytest.approx(np.exp(0.5), rel=0.15)
