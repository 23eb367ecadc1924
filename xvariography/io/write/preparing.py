"""From whatever `write` is given to a Dataset that a format can hold."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.masking import masked
from xvariography.io.write.coordinates import PACKING, storable
from xvariography.io.write.outlines import outline_names

_BY_BAND = ("scales", "offsets")  # Where a file's bands differ in these, rioxarray lists them for all.


def as_storable(result: Any) -> xr.Dataset:
    """A Dataset in which only numeric data variables are still lazy."""
    if isinstance(result, pd.DataFrame):
        table = result.reset_index(drop=not any(result.index.names))
        result = xr.Dataset({str(name): ("row", column.to_numpy()) for name, column in table.items()})
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="values" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset):
        raise XVariographyError(
            f"write takes a Dataset, a DataArray or a DataFrame, not a {type(result).__name__}. "
            "A model has its own save(path)."
        )
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    dataset = result.reset_index(stacked).copy()
    for name, variable in dataset.variables.items():
        if name in dataset.coords or variable.dtype.kind not in "fiub":
            variable.load()
    return storable(dataset)


def unpacked(dataset: xr.Dataset) -> xr.Dataset:
    """Values and NaN in place of numbers that their attributes still scale, or mark as missing."""
    changed = {}
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        if variable.dtype.kind not in "fiu" or not variable.attrs.keys() & {*PACKING, *_BY_BAND}:
            continue
        by_band = variable.attrs.keys() & _BY_BAND and "band" in dataset.coords
        values = _unpacked_bands(dataset[name]) if by_band else masked(name, variable)
        changed[name] = values.astype(np.result_type(np.float32, variable.dtype))
        changed[name].encoding = values.encoding
    return dataset.assign(changed)


def _unpacked_bands(raster: xr.DataArray) -> xr.Variable:
    variable, band = raster.variable.copy(deep=False), raster["band"]

    def factor(listed: str, shared: str, default: float) -> Any:
        if listed in variable.attrs:
            return xr.Variable(band.dims, np.take(variable.attrs.pop(listed), band.values - 1))
        return variable.attrs.pop(shared, default)

    scale, offset = factor("scales", "scale_factor", 1.0), factor("offsets", "add_offset", 0.0)
    stored = masked(raster.name, variable)
    return stored.copy(data=(stored * scale + offset).data)


def in_cf_order(dataset: xr.Dataset) -> xr.Dataset:
    """The quantiles, thresholds and polygons sorted by their numbers, which CF wants to rise or to fall.

    A result has them in the order in which they were asked for. The target's own coordinates keep theirs.
    """
    polygons = [dim for name in outline_names(dataset) for dim in dataset.variables[name].dims]
    for dim in ("quantile", "threshold", *polygons):
        index = dataset.indexes.get(dim)
        if index is None or index.dtype.kind not in "fiu":
            continue
        if not index.is_unique:  # Numbers that repeat can only be labels.
            dataset = dataset.drop_indexes(dim).rename_vars({dim: f"{dim}_label"})
        elif not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            dataset = dataset.sortby(dim)
    return dataset
