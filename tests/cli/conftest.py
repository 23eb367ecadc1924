import pytest

from tests.cli.support import MODEL, cube


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with in.nc and model.json."""
    monkeypatch.chdir(tmp_path)
    cube().to_netcdf("in.nc")
    MODEL.save("model.json")
    return tmp_path
