"""Several variables in one call give what one call for each gives."""

import pandas as pd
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


def long_table():
    table = DATA[list(MODELS)].to_dataframe().reset_index()
    table["station"] = table.groupby(["x", "y"]).ngroup().map("s{}".format)
    return pd.melt(table, ["station", "x", "y", "time"], var_name="parameter")


@pytest.mark.parametrize(("call", "target"), [(xv.krige, {"to": "2"}), (xv.interpolate_na, {})])
def test_the_parameters_of_a_long_table_are_variables(call, target):
    both = call(long_table(), ["heat", "salt"], model=MODELS, **target)
    for name, model in MODELS.items():
        alone = call(long_table(), name, model=model, **target)
        xr.testing.assert_equal(both[name].variable, alone[name].variable)


def test_a_parameter_of_a_long_table_is_simulated():
    table = long_table()
    own = table[table.parameter == "salt"].drop(columns="parameter").rename(columns={"value": "salt"})
    xr.testing.assert_equal(*(xv.simulate(rows, "salt", to="2", model=MODEL) for rows in (table, own)))
