"""The packages of the extra `geo`, which are imported only when they are needed."""

from importlib import import_module
from typing import Any

from xvariography.errors import XVariographyError

TIFF_STARTS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")  # tells, without them, that a file needs them


def geo_package(name: str, purpose: str) -> Any:
    """One of geopandas, rasterio, rioxarray and shapely. `purpose` starts the error if it is absent."""
    try:
        return import_module(name)
    except ImportError:
        raise XVariographyError(
            f"{purpose} needs the package {name}: pip install 'xvariography[geo]'."
        ) from None
