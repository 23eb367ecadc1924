"""Models in JSON files and in kriged files."""

import json
import os
from pathlib import Path

import pytest
import xarray as xr

import xvariography as xv
from tests.models.reference import SPHERE, TIME
from xvariography.models.storage import MAX_BYTES, model_from_json

FIXTURE = Path(__file__).with_name("model_v1.json")
STRETCH = xv.Anisotropy(30, 0.5, center=(50, 10))
MARGINALS = {
    "time": xv.Nugget(1) + xv.HoleEffect(2, "36h", 0.5),
    "space": xv.Matern(3, 90, 0.8, anisotropy=STRETCH),
}
MODEL = (
    xv.ProductSum(MARGINALS, k=0.2, nugget=0.1)
    + xv.GeneralProductSum(MARGINALS, {"time": 1, ("time", "space"): 2})
    + xv.Product({"along": xv.Linear(1, 50), "across": xv.Circular(1, 5)}).rotate(60, center=(50, 10))
    + xv.Sum({"space": xv.Spherical(1, 70)})
    + xv.Metric(xv.Exponential(1, 200) + xv.Gaussian(1, 20), {"space": 1, "time": 40})
    + xv.Gneiting(1, {"space": 300, "time": 2})
)._bind(
    [SPHERE, TIME],
    "K",
    xv.FitReport("sum", "likelihood", None, 1.5, 9.0, True, 80, 3, ("k",), (), {"sill": 0.2}),
)


def assert_same(model):
    assert (model, model.value_units, model.report) == (MODEL, "K", MODEL.report)


def test_version_1_still_opens():
    assert_same(xv.load_model(FIXTURE))


def test_round_trip_survives_a_tool_that_sorts_keys(tmp_path):
    MODEL.save(tmp_path / "model.json")
    assert_same(
        model_from_json(json.dumps(json.loads((tmp_path / "model.json").read_text()), sort_keys=True))
    )


@pytest.mark.parametrize("name", ["classic.nc", "kriged.nc", "kriged.zarr"])
def test_reads_the_model_of_a_kriged_file(tmp_path, name):
    dataset = xr.Dataset({"z": ("x", [1.0])}, attrs={"xvariography_model": MODEL.to_json()})
    if name.endswith("zarr"):
        dataset.to_zarr(tmp_path / name, consolidated=False)
    else:
        dataset.to_netcdf(tmp_path / name, format="NETCDF3_CLASSIC" if "classic" in name else "NETCDF4")
    assert_same(xv.load_model(tmp_path / name))


def test_reads_the_model_of_one_variable(tmp_path):
    other = xv.Sum({"time": xv.Exponential(2, 3)})
    models = {"a": MODEL, "b": other}
    dataset = xr.Dataset(
        {name: ("x", [1.0], {"xvariography_model": m.to_json()}) for name, m in models.items()}
    )
    dataset.to_netcdf(tmp_path / "both.nc")
    dataset.b.to_netcdf(tmp_path / "one.nc")
    assert_same(xv.load_model(tmp_path / "both.nc", "a"))
    assert xv.load_model(tmp_path / "both.nc", "b") == xv.load_model(tmp_path / "one.nc") == other
    for name in (None, "c"):
        with pytest.raises(xv.XVariographyError, match="a model for a, b"):
            xv.load_model(tmp_path / "both.nc", name)


def changed(old, new):
    text = MODEL.to_json()
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a model's JSON"),
        (MODEL.to_json()[:200], "damaged"),
        ("[1]", "not a saved model"),
        (" " * (MAX_BYTES + 1), "at most"),
        ("[" * 100_000, "damaged"),
        (changed('"k": [0.2]', '"k": ' + "[" * 50 + "]" * 50), "nested more than"),
        (changed('"version": 3', '"version": 4'), "Upgrade xvariography"),
        (changed('"version": 3', '"version": "1"'), "format version is '1'"),
        (changed('"k": [0.2]', '"k": [0.9]'), "0 < k ≤"),
        (changed('"k": [0.2]', '"k": [NaN]'), "finite"),
        (changed('"Matern"', '"Cubic"'), "'Cubic' is missing or unknown"),
        (changed('"nu"', '"mu"'), "damaged"),
        (changed('"sphere"', '"torus"'), "axis 'space' is malformed"),
        (changed('"objective": 1.5', '"objective": "low"'), "damaged"),
    ],
    ids=lambda value: value[:20],
)
def test_damaged_or_newer_files_are_refused(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(xv.XVariographyError, match=rf"model\.json.*{message}"):
        xv.load_model(tmp_path / "model.json")


def test_paths_without_a_model_are_refused(tmp_path):
    xr.Dataset({"z": 1.0}).to_netcdf(tmp_path / "plain.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "plain.nc").read_bytes()[:50])
    (tmp_path / "binary").write_bytes(bytes(range(128, 256)))
    for name, message in [
        ("plain.nc", "no model"),
        ("cut.nc", "Cannot"),
        ("binary", "JSON"),
        ("absent", "Cannot"),
        ("", "as zarr"),
    ]:
        with pytest.raises(xv.XVariographyError, match=message):
            xv.load_model(tmp_path / name)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(xv.XVariographyError, match="No space left"):
        MODEL.save(tmp_path / "model.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.json", "old")]


def test_a_model_that_could_not_be_read_back_is_not_saved(tmp_path):
    class Mine(xv.Exponential):
        pass

    with pytest.raises(xv.XVariographyError, match="your own class"):
        xv.Sum({"time": Mine(1, 2)}).save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_result_in_memory_gives_its_model():
    record = {"xvariography_model": MODEL.to_json()}
    whole = xr.Dataset({"v": ("x", [1.0])}, attrs=record)
    several = xr.Dataset({"a": ("x", [1.0], record), "b": ("x", [1.0], record)})
    assert xv.load_model(whole) == xv.load_model(several, "a") == xv.load_model(several.b) == MODEL
    for result, message in [(whole.v, "whole Dataset"), (several, "a, b"), (xr.Dataset(), "no model")]:
        with pytest.raises(xv.XVariographyError, match=message):
            xv.load_model(result)
