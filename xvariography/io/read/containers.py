"""Whatever holds the user's data, as a plain Dataset."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.crs import Crs
from xvariography.io.cf.date_text import parse_dates
from xvariography.io.cf.dates import holds_dates
from xvariography.io.cf.grid_mappings import georeferenced
from xvariography.io.cf.masking import masked
from xvariography.io.read.placement import with_mapping
from xvariography.io.read.shapes import as_shapes, shapes_dataset
from xvariography.io.tables.frames import frame_dataset

Data: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame
UNNAMED = "value"
LEVELS = "xvariography_levels"  # attribute that lists the levels of a former MultiIndex


def as_dataset(data: Any) -> xr.Dataset:
    """The same content with no MultiIndex and no ragged array. A table's rows lie along "point"."""
    if not isinstance(data, xr.Dataset) and as_shapes(data) is not None:
        return georeferenced(shapes_dataset(data))
    if isinstance(data, pd.DataFrame | pd.Series):
        return frame_dataset(pd.DataFrame(data))
    if isinstance(data, xr.DataTree):
        data = data.to_dataset()  # with the coordinates of its ancestors
    if isinstance(data, xr.DataArray):
        name = UNNAMED if data.name is None else str(data.name)
        data = data.drop_vars(name, errors="ignore").to_dataset(name=name)
    if not isinstance(data, xr.Dataset):
        raise XVariographyError(
            f"Expected a Dataset, a DataArray or a DataFrame, not {type(data).__name__}. "
            "Open a file with xvariography.open_data(path)."
        )
    return georeferenced(_unragged(_without_multiindex(_with_wrf_times(data))))


def assign_crs(data: Data, crs: Any) -> Any:
    """Say which coordinate reference system the data's x and y are in. No position changes.

    Parameters
    ----------
    data
        A Dataset, a DataArray or a DataFrame. Any grid mapping that it has is replaced.
    crs
        A code such as ``"EPSG:32632"``, WKT, a PROJ string, a pyproj or rasterio CRS, or the attributes
        of a CF grid mapping. Coordinates without units are in the system's own.

    Returns
    -------
    Dataset or DataArray
        With the grid mapping ``spatial_ref``, as rioxarray writes it. A table becomes a Dataset.

    Examples
    --------
    >>> import xvariography as xv
    >>> stations = xv.load_sample("pm10_germany_2005").drop_vars(["lat", "lon"])
    >>> xv.assign_crs(stations, "EPSG:32632").spatial_ref.attrs["projected_crs_name"]
    'WGS 84 / UTM zone 32N'
    """
    labelled = data if isinstance(data, xr.Dataset | xr.DataArray) else as_dataset(data)
    return with_mapping(labelled, Crs.given(crs).attributes())


def _with_wrf_times(dataset: xr.Dataset) -> xr.Dataset:
    """WRF writes its times as text, and its preprocessor writes the year 0000 where there is no time."""
    times = dataset.variables.get("Times")
    if times is None or times.dtype.kind not in "SUO" or holds_dates(times):
        return dataset
    texts = times.values.astype(str)
    if times.ndim == 2:  # characters that were not joined
        texts = np.array(["".join(row) for row in texts])
    if not all(re.fullmatch(r"\d{4}-\d\d-\d\d_[\d:_]+", text) for text in texts.flat):
        return dataset
    if all(text.startswith("0000") for text in texts.flat):
        return dataset.drop_vars("Times")
    spelled = [f"{text[:10]} {text[11:].replace('_', ':')}" for text in texts.flat]
    dates = parse_dates("Times", spelled).reshape(texts.shape)
    return dataset.drop_vars("Times").assign_coords(Times=(times.dims[:1], dates))


def _without_multiindex(dataset: xr.Dataset) -> xr.Dataset:
    for dim in list(dataset.dims):
        variable = dataset.variables.get(dim)
        if isinstance(variable, xr.IndexVariable) and (levels := variable.level_names):
            dataset = dataset.reset_index(dim).assign_attrs({LEVELS: list(levels)})
    return dataset


def _unragged(dataset: xr.Dataset) -> xr.Dataset:
    """Repeat what belongs to a station, profile or track for each of its observations (CF 8.2, 9.3)."""
    for key in ("instance_dimension", "sample_dimension", "compress"):  # outer levels first
        for name in [name for name, variable in dataset.variables.items() if key in variable.attrs]:
            link = dataset.variables[name].to_base_variable().compute()
            dims = str(link.attrs[key]).split()
            if link.ndim == 1 and all(dim in dataset.dims for dim in dims):
                dataset = _expanded(dataset, str(name), link, key, dims)
            elif key != "compress":
                raise XVariographyError(
                    f"{name!r} describes a ragged array over {dims[0]!r}, which is not in the data. "
                    "Pass the whole Dataset."
                )
    return dataset


def _expanded(dataset: xr.Dataset, name: str, link: xr.Variable, key: str, dims: list[str]) -> xr.Dataset:
    numbers = masked(name, link, quiet=True).values.astype(np.float64)
    if key == "sample_dimension":
        (owner,), sample = link.dims, dims[0]
        counts = np.nan_to_num(numbers).astype(np.intp)
        if counts.min(initial=0) < 0 or counts.sum() > dataset.sizes[sample]:
            raise _damaged(name, f"counts {counts.sum()} observations, but there are {dataset.sizes[sample]}")
        used: Any = slice(counts.sum())
        indexers = {owner: np.repeat(np.arange(counts.size), counts)}
    else:
        (sample,), shape = link.dims, [dataset.sizes[dim] for dim in dims]  # type: ignore[assignment]
        used = ~np.isnan(numbers)  # CF leaves the index of an unwritten observation missing
        if ((numbers < 0) | (numbers >= np.prod(shape))).any():
            raise _damaged(name, f"must count from 0 to {np.prod(shape) - 1}, but goes outside that")
        indexers = dict(zip(dims, np.unravel_index(numbers[used].astype(np.intp), shape), strict=True))
    numbered = {dim: np.arange(dataset.sizes[dim]) for dim in indexers if dim not in dataset.variables}
    dataset = (
        dataset.assign_coords(numbered if key != "compress" else {}).drop_vars(name).isel({sample: used})
    )
    return dataset.isel({dim: xr.Variable(sample, index) for dim, index in indexers.items()})


def _damaged(name: str, problem: str) -> XVariographyError:
    return XVariographyError(
        f"The ragged array is inconsistent: {name!r} {problem}. Pass the file whole, with no selection."
    )
