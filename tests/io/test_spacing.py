import pytest
import xarray as xr

from xvariography import XVariographyError
from xvariography.io.read.source import read_source
from xvariography.io.read.spacing import grid_over
from xvariography.io.read.target import read_target

PLACES = {"x": ("site", [1_200.0, 19_000], {"units": "m"}), "y": ("site", [-500.0, 9_000], {"units": "m"})}
SOURCE = read_source(xr.DataArray([1.0, 2.0], PLACES, "site", "v"))


@pytest.mark.parametrize("spacing", ["10km", " 10 km ", "1e4"])
def test_the_grid_covers_the_data(spacing):
    grid = read_target(grid_over(spacing, SOURCE), SOURCE).dataset
    assert grid.x.values.tolist() == [0, 10_000, 20_000]
    assert grid.y.values.tolist() == [-10_000, 0, 10_000]


@pytest.mark.parametrize(
    ("spacing", "message"),
    [
        ("grid.nc", "open it with open_data"),
        ("", "as the spacing of a grid"),
        ("-5km", "as the spacing of a grid"),
        ("0km", "A spacing of 0km"),
        ("1e999", "A spacing of 1e999"),
        ("3h", "lag in 'h'"),
    ],
)
def test_other_text_is_refused(spacing, message):
    with pytest.raises(XVariographyError, match=message):
        grid_over(spacing, SOURCE)
