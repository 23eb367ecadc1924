"""Opening files."""

import os
from typing import Any

import xarray as xr


def open_data(path: str | os.PathLike[str], *, chunks: Any = None) -> xr.Dataset:
    """Open a NetCDF file."""
    return xr.open_dataset(path, chunks=chunks)
