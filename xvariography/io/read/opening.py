"""Opening files: NetCDF, Zarr and text tables, one or many, told apart by their content."""

import glob
import gzip
import os
import warnings
import zlib
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import coordinate
from xvariography.io.cf.date_text import DateOrder
from xvariography.io.cf.roles import text_attribute
from xvariography.io.cf.time_units import step_and_origin
from xvariography.io.cf.version import FORMAT_VERSION, VERSION_ATTRIBUTE
from xvariography.io.read.classic import declared_size
from xvariography.io.read.combining import combine
from xvariography.io.read.containers import assign_crs
from xvariography.io.read.groups import open_group
from xvariography.io.read.mosaics import arranged
from xvariography.io.read.rasters import open_raster
from xvariography.io.read.shapes import VECTOR_SUFFIXES, open_vector
from xvariography.io.read.text import TableOptions, read_table
from xvariography.runtime.extras import TIFF_STARTS

PathLike = str | os.PathLike[str]
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CALENDAR = ("units", "calendar", "month_lengths", "leap_year", "leap_month")
_FOREIGN = {
    b"GRIB": "a GRIB file. Convert it with 'cdo -f nc copy'",
    b"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"<!doctype": "a web page, as a failed download leaves. Download the data again",
    b"<html": "a web page, as a failed download leaves. Download the data again",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with 'git lfs pull'",
}


def open_data(
    path: PathLike | Sequence[PathLike],
    *,
    chunks: Any = None,
    group: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: DateOrder | None = None,
    missing: Sequence[str | float] | str | float = (),
    trim: tuple[float, float] | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Open NetCDF, Zarr, GeoTIFF, CSV, GeoEAS or vector data, also where `xarray.open_dataset` cannot.

    Parameters
    ----------
    path
        A file, a Zarr store, a glob pattern, or a list of these. Several files are combined.
    chunks
        As in `xarray.open_dataset`: anything but None makes NetCDF, Zarr and GeoTIFF data lazy.
    group
        The NetCDF or Zarr group, or the layer of a GeoPackage, to open.
    encoding, separator, decimal
        A table's text encoding, cell separator and decimal mark. Detected by default.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, for a table whose dates could be read in several ways.
    missing
        Further texts or numbers that mark a missing value in a table, or stored numbers that do in a GeoTIFF.
    trim
        GSLIB's trimming limits for a table: a measurement below the first, or at or above the second,
        is missing. GeoEAS files have ±1e21 by default.
    crs
        The coordinate reference system of x and y, as in `assign_crs`.

    Returns
    -------
    xarray.Dataset
        With dates decoded. The rows of a table lie along the dimension ``point``.

    Examples
    --------
    >>> import tempfile
    >>> import xvariography as xv
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xv.load_sample("pm10_germany_2005").to_netcdf(f"{folder}/pm10_2005.nc")
    ...     xv.open_data(f"{folder}/pm10_*.nc")["pm10"].shape
    (69, 365)
    """
    markers = [missing] if isinstance(missing, str | float | int) else list(missing)
    options = TableOptions(encoding, separator, decimal, date_order, markers, trim)
    patterns = [path] if isinstance(path, str | os.PathLike) else path
    files = dict.fromkeys(file for pattern in patterns for file in matching_files(pattern))
    if not files:
        raise XVariographyError("The list of files is empty.")
    parts = opened = [_open_one(file, chunks, group, options) for file in files]
    if len(opened) > 1 and all(_engine(file) == "raster" for file in files):
        parts = arranged(opened, list(files))
    if crs is not None:
        parts = [_with_crs(part, crs) for part in parts]
    if len(opened) == 1:
        return parts[0]
    combined = combine(parts)
    combined.set_close(lambda: [part.close() for part in opened])  # type: ignore[arg-type,func-returns-value]
    return combined


def matching_files(pattern: PathLike) -> list[Path]:
    """The file of that name, or else the files that match it as a glob pattern."""
    name = os.path.expanduser(pattern)
    found = [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True))
    if not found:
        raise XVariographyError(f"There is no file {name!r}. Check the path.")
    return [Path(file) for file in found]


def _with_crs(part: xr.Dataset, crs: Any) -> xr.Dataset:
    placed: xr.Dataset = assign_crs(part, crs)
    placed.set_close(part.close)
    return placed


def _open_one(path: Path, chunks: Any, group: str | None, options: TableOptions) -> xr.Dataset:
    try:
        engine = _engine(path)
        if engine is not None and (options.trim or (options.missing and engine != "raster")):
            raise XVariographyError(
                "missing and trim apply to tables, and missing to GeoTIFF too. Set missing_value or "
                "valid_range instead."
            )
        if engine == "vector":
            return open_vector(path, group)
        if engine is not None:
            return _open_arrays(path, engine, chunks, group, options.missing)
        content = path.read_bytes()
        return read_table(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content, options)
    except XVariographyError as error:
        raise XVariographyError(f"{path}: {error}") from None
    except (OSError, EOFError, RuntimeError, ValueError, LookupError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or str(error).split("\n")[0]
        advice = (
            "" if isinstance(error, PermissionError) else " It may be truncated or damaged: copy it again."
        )
        raise XVariographyError(f"{path}: Cannot read it ({reason}).{advice}") from None


def _engine(path: Path) -> str | None:
    """The xarray engine for a file's content, "raster", "vector", or None for text."""
    if path.is_dir():
        if not any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zmetadata")):
            raise XVariographyError(f"It is a folder but no Zarr store. Name its files, as in '{path}/*.nc'.")
        if find_spec("zarr") is None:
            raise XVariographyError("Reading Zarr needs a further package: pip install 'xvariography[zarr]'.")
        return "zarr"
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(4104)
        stream.seek(0)
        if head.startswith(_CLASSIC) and size < (declared := declared_size(stream)):
            raise XVariographyError(f"It is truncated: it has {size} of {declared} bytes. Copy it again.")
    if head.startswith(_CLASSIC) or any(
        head[at:].startswith(b"\x89HDF") for at in (0, 512, 1024, 2048, 4096)
    ):
        return "netcdf4"
    if head.startswith(TIFF_STARTS):
        return "raster"
    if path.suffix.lower() in VECTOR_SUFFIXES:
        return "vector"
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic) or head.lstrip().lower().startswith(magic):
            raise XVariographyError(f"It is {kind}.")
    if not size:
        raise XVariographyError("It is empty. Copy it again.")
    return None


def _open_arrays(
    path: Path, engine: str, chunks: Any, group: str | None, missing: Sequence[str | float]
) -> xr.Dataset:
    def opener(name: str | None) -> xr.Dataset:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", ".*(multiple fill values|separate the stored chunks|consolidated)"
            )
            return xr.open_dataset(
                path, engine=engine, chunks=chunks, group=name, decode_times=False, decode_timedelta=False
            )

    if engine == "raster":
        dataset = open_raster(path, chunks, missing)
    else:
        dataset = open_group(path, group, opener) if group else opener(None)
    version = dataset.attrs.get(VERSION_ATTRIBUTE, 0)
    if not str(version).isdigit() or int(version) > FORMAT_VERSION:
        dataset.close()
        raise XVariographyError(
            f"It has format version {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade xvariography."
        )
    if not dataset.variables:
        dataset.close()
        raise XVariographyError("It has no variables here. If they are in a group, set group (--group).")
    _decode_dates(dataset)
    return dataset


def _decode_dates(dataset: xr.Dataset) -> None:
    """Decode what can be. Times that cannot be are left as numbers, and explained if they are used."""
    for variable in dataset.variables.values():
        for link in ("bounds", "climatology"):
            edges = dataset.variables.get(text_attribute(variable, link))
            if edges is not None and step_and_origin(text_attribute(variable, "units")):
                edges.attrs = {k: v for k, v in variable.attrs.items() if k in _CALENDAR} | edges.attrs
    for name, variable in list(dataset.variables.items()):
        if step_and_origin(text_attribute(variable, "units")) and (
            variable.ndim < 3 or name in dataset.coords
        ):
            with suppress(XVariographyError):
                target = dataset.coords if name in dataset.coords else dataset
                target[name] = coordinate(dataset, str(name))
