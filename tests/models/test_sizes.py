import json

import numpy as np
import pytest

import xvariography as xv
from xvariography.models.storage import model_from_json

PLAIN = xv.Sum({"time": xv.Exponential(2, 3)})


def with_record(**fields):
    return PLAIN._attach("station_covariances", "", **fields)


def test_the_largest_fitted_record_is_read():
    model = with_record(order=4, periods=[1.0] * 4, places=np.zeros((500, 3)), predictors=np.zeros((500, 85)))
    assert model_from_json(model.to_json()) == model


@pytest.mark.parametrize(
    "fields",
    [
        {"order": 3_000},
        {"order": "3000"},
        {"order": -1},
        {"periods": [1.0] * 99},
        {"points": np.zeros((50_000, 1), "int8")},
        {"predictors": np.zeros((3, 50_000), "int8")},
    ],
)
def test_a_record_that_would_exhaust_memory_is_neither_read_nor_saved(fields, tmp_path):
    model, message = with_record(**fields), f"size of '{next(iter(fields))}'"
    with pytest.raises(xv.XVariographyError, match=message):
        model_from_json(model.to_json())
    with pytest.raises(xv.XVariographyError, match=message):
        model.save(tmp_path / "model.json")


@pytest.mark.parametrize(("axes", "copies", "message"), [(2, 700, "kernels and parts"), (10, 150, "terms")])
def test_a_sum_of_too_many_parts_is_refused(axes, copies, message):
    part = xv.ProductSum({f"axis{n}": xv.Exponential(1, 1) for n in range(axes)}, sill=1.5)
    document = json.loads((part + part).to_json())
    document["model"]["parts"] = document["model"]["parts"][:1] * copies
    with pytest.raises(xv.XVariographyError, match=f"number of {message}"):
        model_from_json(json.dumps(document))
