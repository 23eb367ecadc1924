"""Several variables in one call give what one call for each gives."""

import pytest
import xarray as xr

import xvariography as xv
from tests.cli.support import MODEL, cube

DATA = cube(steps=4, side=6)
MODELS = {"heat": MODEL, "salt": xv.Sum({"space": xv.Exponential(9, 4), "time": xv.Exponential(9, 2)})}


@pytest.mark.parametrize(("call", "target"), [(xv.krige, {"to": "2"}), (xv.interpolate_na, {})])
def test_each_has_its_own_keywords_and_model(call, target):
    errors = {"heat": 0.2, "salt": None}
    both = call(DATA, ["heat", "salt"], model=MODELS, error=errors, radius={"space": 4}, **target)
    for name, model in MODELS.items():
        alone = call(DATA, name, model=model, error=errors[name], radius={"space": 4}, **target)
        xr.testing.assert_equal(both[list(alone)], alone)
        assert xv.load_model(both, name) == xv.load_model(alone)


@pytest.mark.parametrize(
    ("names", "keywords", "message"),
    [
        (["heat", "heat"], {}, "distinct"),
        (["heat", "wind"], {}, "wind"),
        (["heat", "salt"], {"error": {"heat": 1}}, "Give each an entry"),
    ],
)
def test_mistakes_are_refused(names, keywords, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.interpolate_na(DATA, names, model=MODEL, **keywords)
