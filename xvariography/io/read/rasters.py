"""GeoTIFF files as datasets, through rioxarray."""

import json
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.grid_mappings import MAPPING, is_mapping, mapping_of
from xvariography.io.read.placement import Placement, placements
from xvariography.io.read.raster_names import dated
from xvariography.runtime.extras import geo_package

NAMELESS = (
    "xvariography_nameless"  # attribute of a raster's only band, if the file does not say what it holds
)
TRANSFORM = "GeoTransform"
UNEVEN = 0.02  # of a cell, which allows for coordinates that were rounded
CONTENTS_TAG = "xvariography_contents"  # says how the bands of a file that we wrote make up its variables


def open_raster(path: Path, chunks: Any, missing: Sequence[str | float] = ()) -> xr.Dataset:
    """A variable per described band, or per series of dated ones. Others make one, named after the file."""
    rioxarray = geo_package("rioxarray", "Reading GeoTIFF")
    rasterio = geo_package("rasterio", "Reading GeoTIFF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, driver="GTiff") as file:
            descriptions, units, tags, placed = (
                file.descriptions,
                file.units,
                file.tags(),
                not file.transform.is_identity,
            )
            scales, offsets = file.scales, file.offsets
        if not placed:
            raise XVariographyError(
                "It is a TIFF image with no position on a map. Georeference it with GDAL."
            )
        raster = rioxarray.open_rasterio(
            path, masked=True, chunks=chunks, cache=False, decode_times=False, driver="GTiff"
        )
    close, raster = raster.close, raster.drop_attrs(deep=False)
    if missing:  # Like the file's own mark of no data, these are stored numbers.
        markers = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce")
        raster = raster.where(~raster.isin(markers.to_numpy(dtype=raster.dtype)))
    if any(factor != 1 for factor in scales) or any(offsets):
        dims, shape = raster.dims[:-2], raster.shape[:-2]
        scale, offset = (xr.Variable(dims, np.reshape(numbers, shape)) for numbers in (scales, offsets))
        raster = raster * scale + offset
    raster.encoding = {"grid_mapping": MAPPING}

    def band(index: Any, unit: str | None) -> xr.DataArray:
        return _in_units(raster.isel(band=index, drop=True), unit)

    contents = json.loads(tags.get(CONTENTS_TAG, "{}"))
    labels = dated([text or "" for text in descriptions], [None] * len(descriptions))
    if "band" not in raster.dims:  # GDAL made it from NetCDF, and its tags give the bands their dimensions.
        dataset = xr.Dataset({_stem(path, raster): _in_units(raster, units[0])})
    elif contents and _still_true(contents, descriptions):
        dataset = _as_written(raster, contents)
    elif all(date is not None for _, date in labels) and len(set(labels)) == len(labels):
        dataset = _as_series(raster, [(name or _stem(path, raster), date) for name, date in labels], units)
    elif all(descriptions) and len(set(descriptions)) == len(descriptions):
        dataset = xr.Dataset({name: band(index, units[index]) for index, name in enumerate(descriptions)})
    elif len(descriptions) == 1:
        dataset = xr.Dataset({_stem(path, raster): band(0, units[0]).assign_attrs({NAMELESS: 1})})
    else:
        dataset = xr.Dataset({_stem(path, raster): band(slice(None), units[0])})
    dataset.attrs = _our_tags(tags, "") | ({"title": tags["title"]} if contents and "title" in tags else {})
    for name, array in dataset.items():  # With several variables, each has its own model and settings.
        array.attrs |= _our_tags(tags, f"{name}#")
    dataset.set_close(close)
    return dataset


def _our_tags(tags: dict[str, str], prefix: str) -> dict[Any, str]:
    ours = (key for key in tags if key.startswith(f"{prefix}xvariography_") and key != CONTENTS_TAG)
    return {key.removeprefix(prefix): tags[key] for key in ours}


def without_lone_band(dataset: xr.Dataset) -> xr.Dataset:
    """A target as rioxarray opens it has a dimension "band" of length one, which says nothing."""
    if dataset.sizes.get("band") != 1 or not any(map(is_mapping, dataset.variables.values())):
        return dataset
    dataset = dataset.isel(band=0, drop=True)
    names = [name for name in dataset.data_vars if dataset.variables[name].ndim]
    if len(names) == 1 and names[0] in ("band_data", "value"):  # as xarray calls it, and as we do
        dataset = dataset.assign({names[0]: dataset[names[0]].assign_attrs({NAMELESS: 1})})
    return dataset


def nameless_band(dataset: xr.Dataset) -> str | None:
    """A raster's only band, if it has no name. It stands for whichever variable is asked for."""
    return next(
        (str(name) for name, variable in dataset.variables.items() if NAMELESS in variable.attrs), None
    )


def stored_transform(dataset: xr.Dataset, placement: Placement) -> list[float] | None:
    """GDAL's six numbers that place a raster's cells, as rioxarray keeps them in the grid mapping."""
    name = mapping_of(dataset, placement.x)
    numbers = str(dataset.variables[name].attrs.get(TRANSFORM, "") if name else "").split()
    return [float(number) for number in numbers] if len(numbers) == 6 else None


def transform_holds(dataset: xr.Dataset, placement: Placement) -> bool:
    """Whether those numbers still give the coordinates. A selection leaves them behind unchanged."""
    x, y, numbers = (
        dataset.variables[placement.x],
        dataset.variables[placement.y],
        stored_transform(dataset, placement),
    )
    sizes = {**y.sizes, **x.sizes}
    if numbers is None or len(sizes) != 2:
        return False
    row, column = (xr.Variable(dim, np.arange(size) + 0.5) for dim, size in sizes.items())
    scale = placement.crs.scale if placement.crs and placement.convertible else 1.0
    return all(
        abs(edge + across * column + down * row - centers * scale).max() <= UNEVEN * np.hypot(across, down)
        for (edge, across, down), centers in ((numbers[:3], x), (numbers[3:], y))
    )


def mapping_attributes(dataset: xr.Dataset, name: Hashable) -> dict[Any, Any]:
    """A grid mapping's attributes for a result, without a transform that would put it in the wrong place."""
    attrs = dict(dataset.variables[name].attrs)
    if TRANSFORM in attrs and not any(transform_holds(dataset, each) for each in placements(dataset)):
        del attrs[TRANSFORM]
    return attrs


def _stem(path: Path, raster: xr.DataArray) -> str:
    return "value" if path.stem in raster.coords else path.stem


def _in_units(array: xr.DataArray, unit: str | None) -> xr.DataArray:
    return array.assign_attrs({"units": unit} if unit else {})


def _as_series(
    raster: xr.DataArray, labels: list[tuple[str, Any]], units: Sequence[str | None]
) -> xr.Dataset:
    """A variable in time for each name among the bands' names and dates."""
    raster, series = raster.assign_coords(band=[date for _, date in labels]).rename(band="time"), []
    for name in dict.fromkeys(name for name, _ in labels):
        bands = [number for number, (own, _) in enumerate(labels) if own == name]
        series.append(_in_units(raster[bands], units[bands[0]]).sortby("time").to_dataset(name=name))
    return xr.merge(series, join="outer", compat="override")


def _still_true(contents: dict[str, Any], descriptions: Sequence[str | None]) -> bool:
    """Whether the bands are those that we wrote. Other programs keep our tag when they pick some."""
    names: list[str] = []
    for name, entry in contents["variables"].items():
        names += [name] * int(np.prod(list(entry["sizes"].values())))
    if len(names) != len(descriptions):
        return False
    return all(not text or text.startswith(name) for name, text in zip(names, descriptions, strict=True))


def _as_written(raster: xr.DataArray, contents: dict[str, Any]) -> xr.Dataset:
    """The variables of a result, with the dimensions that their bands were flattened from."""
    variables, start = {}, 0
    for name, entry in contents["variables"].items():
        count = int(np.prod(list(entry["sizes"].values())))
        values = raster[start : start + count].data.reshape(*entry["sizes"].values(), *raster.shape[1:])
        variables[name] = xr.Variable((*entry["sizes"], "y", "x"), values, entry["attrs"], raster.encoding)
        start += count
    coords = {
        name: (name, entry["values"], entry["attrs"]) for name, entry in contents["coordinates"].items()
    }
    return xr.Dataset(variables, coords | dict(raster.drop_vars("band").coords.variables))
