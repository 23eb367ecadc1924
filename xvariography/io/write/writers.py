"""The writer for each format, and those of NetCDF and Zarr, which work block by block."""

import json
import os
import shutil
from collections.abc import Callable, Hashable
from importlib.util import find_spec
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any

import dask
import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.names import legal_name
from xvariography.io.write.coordinates import PACKING
from xvariography.io.write.geotiff import write_geotiff
from xvariography.io.write.tables import write_csv, write_geoeas
from xvariography.runtime.extras import geo_package

Writer = Callable[[xr.Dataset, Path, bool], None]

_STORED_CELLS = 1 << 18  # in a NetCDF chunk, which a reader has to take whole
_NETCDF = Lock()  # its library cannot write two files at once
_LAYOUT = ("chunks", "chunksizes", "preferred_chunks", "contiguous", "original_shape", "shards")
_ZARR_CODECS = ("compressor", "compressors", "filters", "serializer")


def writer_for(path: Path) -> Writer:
    """The writer that a path's suffix asks for."""
    suffix = path.suffix.lower()
    if suffix == ".zarr" and find_spec("zarr") is None:
        raise XVariographyError("Writing Zarr needs a further package: pip install 'xvariography[zarr]'.")
    if suffix not in _WRITERS:
        raise XVariographyError(
            f"Cannot tell a format from the name {path}. End it in .nc, .zarr, .tif or .csv, "
            "or in .dat for GeoEAS."
        )
    if _WRITERS[suffix] is write_geotiff:
        geo_package("rasterio", "Writing GeoTIFF")
    return _WRITERS[suffix]


def write_netcdf(dataset: xr.Dataset, path: Path, compress: bool, scheduler: Any = "synchronous") -> None:
    """NetCDF-4, in chunks that no two blocks share."""
    dataset = legally_named(_without(dataset, _LAYOUT))
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        if not (variable.ndim and variable.size and variable.dtype.kind in "fiub"):
            continue
        if compress:
            variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": True}
        if variable.chunks:
            variable.encoding["chunksizes"] = _stored_chunk([max(sizes) for sizes in variable.chunks])
    with _NETCDF:
        dask.compute(
            dataset.to_netcdf(path, engine="netcdf4", compute=False),
            scheduler=scheduler,
            optimize_graph=False,
        )


def write_zarr(dataset: xr.Dataset, path: Path, compress: bool, scheduler: Any = "synchronous") -> None:
    """Zarr 2, which more tools read than Zarr 3. It is always compressed."""
    dask.compute(begin_zarr(dataset, path), scheduler=scheduler)


def begin_zarr(dataset: xr.Dataset, path: Path) -> Any:
    """Write all but the lazy values, and return the work of writing those."""
    dataset = legally_named(_without(dataset, _LAYOUT + _ZARR_CODECS))
    for variable in dataset.variables.values():
        if variable.chunks:  # Zarr's chunks are all of one size
            variable.data = variable.data.rechunk(variable.data.chunksize, method="tasks")
    # A chunk of zeros would be left out, but without a fill value readers may put anything in its place.
    return dataset.to_zarr(
        path, mode="w-", zarr_format=2, consolidated=True, compute=False, write_empty_chunks=True
    )


def extend_zarr(dataset: xr.Dataset, path: Path, earlier: Path, dim: str) -> None:
    """Write a dataset that begins along `dim` with the steps of the store `earlier`, sharing its chunks."""
    begin_zarr(dataset, path)
    for name, variable in dataset.variables.items():
        if variable.chunks:
            start = _share_chunks(earlier / str(name), path / str(name), variable.get_axis_num(dim))
            rest = {dim: slice(start, None)}
            part = xr.Dataset({name: (variable.dims, variable[rest].data)})
            work = part.to_zarr(
                path, mode="r+", region=rest, consolidated=False, compute=False, write_empty_chunks=True
            )
            dask.compute(work, scheduler="synchronous")


def _share_chunks(earlier: Path, array: Path, axis: int) -> int:
    """Link an earlier array's full chunks into a longer one, and return the number of steps that they hold.

    That is none if they are encoded in another way, or if some are missing.
    """
    if not (earlier / ".zarray").exists():
        return 0
    old, new = (json.loads((folder / ".zarray").read_text()) for folder in (earlier, array))
    packed = json.loads((earlier / ".zattrs").read_text()).keys() & PACKING
    if packed or old | {"shape": new["shape"]} != new:
        return 0
    counts = [-(-size // chunk) for size, chunk in zip(old["shape"], old["chunks"], strict=True)]
    counts[axis] = old["shape"][axis] // old["chunks"][axis]
    files = [earlier / ".".join(map(str, position)) for position in np.ndindex(*counts)]
    if not all(file.exists() for file in files):
        return 0
    for file in files:
        try:
            os.link(file, array / file.name)
        except OSError:  # Some file systems have no hard links.
            shutil.copyfile(file, array / file.name)
    return counts[axis] * old["chunks"][axis]


def _without(dataset: xr.Dataset, keys: tuple[str, ...]) -> xr.Dataset:
    """A copy that has forgotten how some earlier file stored it."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding = {key: value for key, value in variable.encoding.items() if key not in keys}
    return dataset


def legally_named(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with headings such as "% cover" turned into names, and kept as `long_name`."""
    names: dict[Hashable, str] = {}
    for name in dict.fromkeys([*dataset.variables, *dataset.dims]):
        if (legal := legal_name(name, [*dataset.variables, *names.values()])) != name:
            names[name] = legal
            if name in dataset.variables:
                dataset.variables[name].attrs.setdefault("long_name", str(name))
    return dataset.rename(names)


def _stored_chunk(sizes: list[int]) -> tuple[int, ...]:
    for axis in range(len(sizes) - 1):
        if prod(sizes) > _STORED_CELLS:
            sizes[axis] = 1
    return tuple(sizes)


_WRITERS: dict[str, Writer] = {
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), write_netcdf),
    ".zarr": write_zarr,
    **dict.fromkeys((".tif", ".tiff"), write_geotiff),
    ".csv": write_csv,
    **dict.fromkeys((".dat", ".out", ".gslib", ".geoeas"), write_geoeas),
}
