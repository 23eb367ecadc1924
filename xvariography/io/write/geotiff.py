"""A result on a regular grid as a GeoTIFF: a band for each variable at each time."""

import json
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.io.cf.grid_mappings import georeferenced, mapping_of
from xvariography.io.read.placement import Placement, placements
from xvariography.io.read.rasters import CONTENTS_TAG, UNEVEN, stored_transform, transform_holds
from xvariography.runtime.extras import geo_package

_MOST_BANDS = 65_535
_STRIP_CELLS = 1 << 22  # written at a time
_DESCRIPTIVE = ("standard_name", "long_name", "units", "calendar", "positive", "flag_meanings")


class Raster:
    """How a dataset lies in a GeoTIFF. It is refused here, before anything is computed, if it cannot."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._rasterio = geo_package("rasterio", "Writing GeoTIFF")
        dataset = georeferenced(dataset)
        self.placement, self.dims, self.dataset, self.transform = _on_raster(dataset, self._rasterio.Affine)
        self.names = [name for name, array in dataset.items() if set(self.dims) <= set(array.dims)]
        self.count = sum(
            dataset[name].size // dataset.sizes[self.dims[0]] // dataset.sizes[self.dims[1]]
            for name in self.names
        )
        if not 0 < self.count <= _MOST_BANDS:
            raise XVariographyError(
                f"A GeoTIFF holds 1 to {_MOST_BANDS:,} bands, not {self.count:,}. Write NetCDF."
            )

    def write(self, path: Path, compress: bool) -> None:
        """Write the bands in the order of the variables, with NaN for no data."""
        dataset, wkt = self.dataset, self._system()
        if others := [str(n) for n, array in dataset.items() if n not in self.names and array.ndim]:
            warn(
                f"The GeoTIFF leaves out {', '.join(others)}, on other dimensions. NetCDF and Zarr hold all."
            )
        if wkt is None:
            warn("The grid's reference system is not known, so the GeoTIFF has none. See assign_crs.")
        height, width = (dataset.sizes[dim] for dim in self.dims)
        dtype = np.result_type(np.float32, *(dataset[name].dtype for name in self.names))
        profile = {"driver": "GTiff", "interleave": "band", "bigtiff": "if_safer", "nodata": np.nan}
        profile |= {"compress": "deflate", "predictor": 3} if compress else {}
        rows = max(_STRIP_CELLS // width, 1)
        with (
            # A system that GeoTIFF has no keys for, such as a rotated pole, goes into a file beside it.
            self._rasterio.Env(GDAL_PAM_ENABLED="YES"),
            self._rasterio.open(
                path,
                "w",
                width=width,
                height=height,
                count=self.count,
                crs=wkt,
                transform=self.transform,
                dtype=dtype,
                **profile,
            ) as file,
        ):
            file.update_tags(**{str(key): str(value) for key, value in dataset.attrs.items()})
            for name in self.names:  # With several variables, each has its own model and settings.
                own = {
                    key: text for key, text in dataset[name].attrs.items() if key.startswith("xvariography_")
                }
                file.update_tags(**{f"{name}#{key}": text for key, text in own.items()})
            file.update_tags(**{CONTENTS_TAG: json.dumps(self._contents(), default=str)})
            for number, (description, band) in enumerate(self._bands(), start=1):
                file.set_band_description(number, description)
                file.set_band_unit(number, str(band.attrs.get("units", "")))
                for top in range(0, height, rows):
                    strip = band[top : top + rows].values.astype(dtype)
                    file.write(strip, number, window=((top, top + len(strip)), (0, width)))

    def _system(self) -> str | None:
        """The system as WKT. The mapping's own text may say more: a height datum, or a local grid."""
        crs = self.placement.crs if self.placement.convertible else None
        name = mapping_of(self.dataset, self.placement.x)
        text = self.dataset.variables[name].attrs.get("crs_wkt") if name else None
        # From the newer form of WKT, GDAL may store another height datum than the one that it names.
        has_heights = crs and ("crs_wkt", text) in crs.parameters and str(text).startswith("COMPD_CS")
        if text and (crs is None or has_heights):
            with suppress(self._rasterio.errors.CRSError):
                return self._rasterio.CRS.from_wkt(text).to_wkt()
        return crs.projection.to_wkt() if crs else None

    def _bands(self) -> Any:
        """Each band's description, such as "tmax time=1997-01-01", and its values."""
        for name in self.names:
            variable = self.dataset.variables[name].transpose(..., *self.dims)
            labels = [[f"{dim}={text}" for text in _texts(self.dataset[dim])] for dim in variable.dims[:-2]]
            for index, words in zip(np.ndindex(variable.shape[:-2]), product(*labels), strict=True):
                yield " ".join([str(name), *words]), variable[index]

    def _contents(self) -> dict[str, Any]:
        """What `open_data` needs to put the bands together again."""
        dataset, contents = self.dataset, dict[str, Any](variables={}, coordinates={})
        for name in self.names:
            sizes = {dim: size for dim, size in dataset[name].sizes.items() if dim not in self.dims}
            contents["variables"][name] = {"sizes": sizes, "attrs": _descriptive(dataset.variables[name])}
            for dim in (dim for dim in sizes if dim in dataset.variables):
                encoded = xr.coders.CFDatetimeCoder().encode(dataset.variables[dim].to_base_variable())
                encoded = xr.coders.CFTimedeltaCoder().encode(encoded)
                contents["coordinates"][dim] = {
                    "values": encoded.values.tolist(),
                    "attrs": _descriptive(encoded),
                }
        return contents


def write_geotiff(dataset: xr.Dataset, path: Path, compress: bool) -> None:
    """A GeoTIFF with a band for each variable at each time."""
    Raster(dataset).write(path, compress)


def _on_raster(dataset: xr.Dataset, affine: Any) -> tuple[Placement, tuple[Any, ...], xr.Dataset, Any]:
    """The grid's coordinates, its rows and columns, the dataset in their order, and the affine transform."""
    for placement in reversed(placements(dataset)):
        x, y = dataset.variables[placement.x], dataset.variables[placement.y]
        scale = placement.crs.scale if placement.crs and placement.convertible else 1.0
        numbers = stored_transform(dataset, placement)
        stored = affine.from_gdal(*numbers) if numbers else None
        dims = tuple(dict.fromkeys(y.dims + x.dims))
        if len(dims) == 2 and transform_holds(dataset, placement):
            return placement, dims, dataset, stored
        if len(dims) == 2 and x.ndim == y.ndim == 1:  # north up, as most programs expect
            east = x.values.astype(np.float64) * scale
            east, south = np.unwrap(east, period=360) if placement.in_degrees else east, -scale * y.values
            columns, rows = np.argsort(east), np.argsort(south)
            left, width = _edge_and_step(placement.x, east[columns], stored and abs(stored.a))
            top, height = _edge_and_step(
                placement.y, south[rows].astype(np.float64), stored and abs(stored.e)
            )
            dataset = dataset.isel({dims[0]: _index(rows), dims[1]: _index(columns)})
            return placement, dims, dataset, affine(width, 0, left, 0, -height, -top)
    raise XVariographyError(
        "A GeoTIFF holds a grid with one dimension to the east and one to the north, but the result "
        "has none. Krige onto such a grid, or write NetCDF or CSV."
    )


def _edge_and_step(name: str, centers: np.ndarray, step: float | None) -> tuple[float, float]:
    step = (centers[-1] - centers[0]) / (len(centers) - 1) if len(centers) > 1 else step
    if not step or np.abs(centers[0] + np.arange(len(centers)) * step - centers).max() > UNEVEN * step:
        raise XVariographyError(
            f"A GeoTIFF needs two or more evenly spaced values of {name!r}. Write NetCDF instead."
        )
    return centers[0] - step / 2, step


def _index(order: np.ndarray) -> Any:
    """A slice where that does the same, since it is cheaper on lazy values."""
    steps = set(np.diff(order).tolist())
    return slice(None, None, steps.pop()) if steps in ({1}, {-1}) else order


def _texts(labels: xr.DataArray) -> list[str]:
    if labels.dtype.kind == "M":
        return list(np.datetime_as_string(labels.values, "auto"))
    return [str(label) for label in labels.values]


def _descriptive(variable: xr.Variable) -> dict[str, Any]:
    return {key: variable.attrs[key] for key in _DESCRIPTIVE if key in variable.attrs}
