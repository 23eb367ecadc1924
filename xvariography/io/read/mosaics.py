"""Several rasters as one: tiles side by side, and dated files one after another."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.grid_mappings import MAPPING
from xvariography.io.read.raster_names import dated, without_tile
from xvariography.io.read.rasters import TRANSFORM, UNEVEN, nameless_band


def arranged(parts: list[xr.Dataset], paths: list[Path]) -> list[xr.Dataset]:
    """Rasters that can be combined: with one name for each variable, with their times, and on one grid."""
    if not all("x" in part.coords and "y" in part.coords for part in parts):
        return parts
    systems = [part[MAPPING].attrs.get("crs_wkt") for part in parts]
    grids = [
        (wkt, p[MAPPING].attrs.get(TRANSFORM), p.x.size, p.y.size)
        for wkt, p in zip(systems, parts, strict=True)
    ]
    labels = dated([path.stem for path in paths], grids)
    if all(date is None for _, date in labels):  # The date may be the folder's name.
        folders = dated([path.parent.name for path in paths], grids)
        labels = [(name, date) for (name, _), (_, date) in zip(labels, folders, strict=True)]
    names = without_tile([name for name, _ in labels], grids, len(set(systems)) == 1)
    groups = defaultdict(list)
    for part, path, name, (_, date) in zip(parts, paths, names, labels, strict=True):
        if path.stem in part.data_vars and (nameless_band(part) or "band" in part.dims):
            part = part.rename_vars({path.stem: name if name and name not in part.coords else "value"})
        if date is not None and "time" not in part.dims:
            part = part.expand_dims(time=[date])
        times = tuple(part["time"].values) if "time" in part.dims else ()
        groups[part[MAPPING].attrs.get("crs_wkt"), tuple(part.data_vars), times].append(part)
    lattices = {}
    for system in set(systems):
        own = [part for part, other in zip(parts, systems, strict=True) if other == system]
        lattices[system] = {dim: _lattice(own, dim) for dim in "yx"}
    return [_mosaic(tiles, lattices[system]) for (system, _, _), tiles in groups.items()]


def _mosaic(tiles: list[xr.Dataset], centers: dict[str, xr.Variable]) -> xr.Dataset:
    """Tiles as one raster with the given cells. It is missing where there is no tile."""
    spans = [{dim: _span(tile, dim, centers[dim]) for dim in "yx"} for tile in tiles]
    rows, columns = (
        list(pairwise(sorted({0, centers[dim].size, *(end for span in spans for end in span[dim])})))
        for dim in "yx"
    )
    mosaic = tiles[0].drop_dims(["y", "x"]).assign_coords(centers)
    for name, first in tiles[0].data_vars.variables.items():
        arrays = [tile.variables[name].data for tile in tiles]
        blocks = [[_block(arrays, spans, row, column) for column in columns] for row in rows]
        values = da.block(blocks) if first.chunks else np.block(blocks)
        mosaic[name] = xr.Variable(first.dims, values, first.attrs, {"grid_mapping": MAPPING})
    return mosaic


def _step(tile: xr.Dataset, dim: str) -> float:
    return float(tile[MAPPING].attrs[TRANSFORM].split()[1 if dim == "x" else 5])


def _lattice(tiles: list[xr.Dataset], dim: str) -> xr.Variable:
    """The centres of the cells along one side of all tiles."""
    first, step = tiles[0].variables[dim], _step(tiles[0], dim)
    places = (np.concatenate([tile[dim].values for tile in tiles]) - first.values[0]) / step
    same_size = all(np.isclose(_step(tile, dim), step, rtol=1e-4, atol=0) for tile in tiles)
    if not same_size or np.abs(places - np.rint(places)).max() > UNEVEN:
        raise XVariographyError(
            f"The rasters' cells differ in size or do not line up along {dim}, so they are no tiles of one "
            "grid. Open each by itself, or resample them with GDAL."
        )
    numbers = np.arange(round(places.min()), round(places.max()) + 1)
    centers = first.values if numbers.size == first.size else first.values[0] + step * numbers
    return xr.Variable(dim, centers, first.attrs)


def _span(tile: xr.Dataset, dim: str, centers: xr.Variable) -> tuple[int, int]:
    start = int(np.abs(centers.values - tile[dim].values[0]).argmin())
    return start, start + tile.sizes[dim]


def _block(arrays: list[Any], spans: list[dict[str, tuple[int, int]]], row: Any, column: Any) -> Any:
    """A rectangle of the mosaic that no edge of a tile crosses."""
    pieces = []
    for array, span in zip(arrays, spans, strict=True):
        (top, bottom), (left, right) = span["y"], span["x"]
        if top <= row[0] < bottom and left <= column[0] < right:
            pieces.append(array[..., row[0] - top : row[1] - top, column[0] - left : column[1] - left])
    lazy, dtype = isinstance(arrays[0], da.Array), arrays[0].dtype
    if not pieces:
        shape = (*arrays[0].shape[:-2], row[1] - row[0], column[1] - column[0])
        return (da.full if lazy else np.full)(shape, np.nan, dtype=dtype)
    if len(pieces) == 1:
        return pieces[0]
    if lazy:
        return da.map_blocks(_overlap, *(piece.rechunk(pieces[0].chunks) for piece in pieces), dtype=dtype)
    return _overlap(*pieces)


def _overlap(*pieces: np.ndarray) -> np.ndarray:
    low, high = np.fmin.reduce(pieces), np.fmax.reduce(pieces)
    if not np.allclose(low, high, rtol=1e-6, atol=0, equal_nan=True):
        raise XVariographyError(
            "The rasters overlap and differ there, so they are no tiles of one map. Open each by itself, or "
            "put its date in its name, as in ndvi_2021-05-01.tif."
        )
    return np.asarray(low)
