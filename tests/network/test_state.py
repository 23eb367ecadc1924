import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xvariography as xv

TO = {"x": [20.0, 150.0], "y": [30.0], "kind": "urban"}
FIXTURE = Path(__file__).with_name("network_v1.nc")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"expansion": 1, "classes": "kind"}, {"expansion": 0, "gaps": "harmonic"}]
)
def test_a_loaded_network_gives_the_same_results(small, tmp_path, options):
    network = xv.fit_hierarchical(small, **options)
    network.save(tmp_path / "network.nc")
    loaded = xv.load_network(tmp_path / "network.nc")
    assert repr(loaded) == repr(network)
    for use in (lambda m: m.impute(), lambda m: m.predict(to=TO), lambda m: m.cross_validate(folds=3)):
        xr.testing.assert_allclose(use(loaded), use(network))
    assert [file.name for file in tmp_path.iterdir()] == ["network.nc"]


def test_version_one_still_loads():
    network = xv.load_network(FIXTURE)
    assert network.parameters["dimensions"] == 1
    np.testing.assert_allclose(network.predict(to=TO).ozone[0, 0], [48.517896, 49.43297], rtol=1e-6)


def test_other_files_are_refused(small, tmp_path):
    stored, path = xr.load_dataset(FIXTURE), tmp_path / "file.nc"
    newer = json.dumps(json.loads(stored.xvariography_network) | {"version": 2})
    cases = {
        "Upgrade": stored.assign_attrs(xvariography_network=newer),
        "damaged": stored.drop_vars("network_kernel"),
        "holds no network": small,
    }
    for message, dataset in cases.items():
        dataset.to_netcdf(path)
        with pytest.raises(xv.XVariographyError, match=message):
            xv.load_network(path)
    with pytest.raises(xv.XVariographyError, match="Cannot read"):
        xv.load_network(tmp_path / "absent.nc")
