"""An existing output and a result's further steps as one dataset.

The output itself is never changed. The joined dataset is written as a draft, which then takes its place.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.dates import holds_dates
from xvariography.io.cf.masking import LIMITS, OF_STORED_NUMBERS, masked
from xvariography.io.read.opening import open_data
from xvariography.io.write.coordinates import time_encoding, writable_dates
from xvariography.io.write.steps import LINKS, in_one_calendar, obstacles, with_dimension, with_variables
from xvariography.io.write.writers import extend_zarr, write_netcdf

_COMPRESSION = ("zlib", "complevel", "shuffle")
_BLOCK_CELLS = 1 << 22  # of a NetCDF variable, copied at a time


@dataclass(frozen=True)
class Earlier:
    """The steps along `dim` that the output at `path` holds already."""

    path: Path
    dataset: xr.Dataset
    dim: str

    def write(self, result: xr.Dataset, draft: Path, compress: bool) -> None:
        """Write these steps and then the result's."""
        variables = {name: self._joined(name, new) for name, new in result.variables.items()}
        if holds_dates(variables[self.dim]):
            encoding = time_encoding(variables[self.dim])  # anew, because the new steps may need a finer unit
            for variable in variables.values():
                if self.dim in variable.dims and holds_dates(variable):
                    variable.encoding |= encoding
        joined = with_variables(result, variables, _latest(self.dataset.attrs, result.attrs))
        if self.path.is_dir():
            extend_zarr(joined, draft, self.path, self.dim)
        else:
            write_netcdf(joined, draft, compress)

    def _joined(self, name: Hashable, new: xr.Variable) -> xr.Variable:
        old = self.dataset.variables[name].to_base_variable()
        attrs = _latest({key: value for key, value in old.attrs.items() if key not in LINKS}, new.attrs)
        attrs = {key: value for key, value in attrs.items() if key not in OF_STORED_NUMBERS}
        if self.dim not in new.dims:
            return xr.Variable(new.dims, new.values, attrs, new.encoding)
        # No packing is kept, since one that suits some steps may not hold the values of the others.
        encoding = {key: value for key, value in new.encoding.items() if key in (*LINKS, "calendar")}
        encoding |= {key: value for key, value in old.encoding.items() if key in _COMPRESSION}
        if name == self.dim or new.encoding.get("_FillValue", np.nan) is None:
            encoding["_FillValue"] = None
        new = new.to_base_variable().transpose(*old.dims)
        if holds_dates(new):
            joined = writable_dates(xr.Variable.concat(in_one_calendar(old, new), self.dim))
        elif new.dtype.kind in "fiub" and name in self.dataset.data_vars:
            chunks = self._chunks(old)
            parts = [_within_limits(name, part.chunk(chunks)) for part in (old, new)]
            joined = xr.Variable.concat(parts, self.dim).chunk(chunks)
        else:
            joined = xr.Variable.concat([old, new], self.dim)
        return xr.Variable(old.dims, joined.data, attrs, encoding)

    def _chunks(self, old: xr.Variable) -> dict[Any, Any]:
        """The output's own chunks. NetCDF is copied whole, which is faster with many steps at a time."""
        own = {dim: old.encoding.get("preferred_chunks", {}).get(dim, old.sizes[dim]) for dim in old.dims}
        if self.path.is_dir():
            return own
        return own | {self.dim: max(_BLOCK_CELLS * old.sizes[self.dim] // max(old.size, 1), 1)}


@contextmanager
def earlier_steps(path: Path, result: xr.Dataset, dim: str | None) -> Iterator[Earlier | None]:
    """What an output holds, if the result may follow it. None without a `dim`, or without an output."""
    if dim is None or not path.exists() or (path.is_dir() and not any(path.iterdir())):
        yield None
        return
    with open_data(path) as opened:
        if _has_groups(path):
            raise XVariographyError(f"Cannot append to {path}: its groups would be lost.")
        dataset = with_dimension(opened, dim)
        for name in dataset.variables.keys() & result.variables.keys():
            if result.variables[name].dtype.kind == "m":  # `open_data` leaves durations as numbers.
                coder = xr.coders.CFTimedeltaCoder(decode_via_units=True)
                dataset[name] = coder.decode(dataset.variables[name].to_base_variable())
        if obstacle := next(obstacles(dataset, result, dim), None):
            raise XVariographyError(f"Cannot append to {path}: {obstacle}")
        yield Earlier(path, dataset, dim)


def _has_groups(path: Path) -> bool:
    if path.is_dir():
        import zarr

        return any(zarr.open_group(path, mode="r").group_keys())
    import netCDF4

    with netCDF4.Dataset(path) as file:
        return bool(file.groups)


def _within_limits(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """A valid range is applied, because it may be in packed numbers, which the joined steps are not."""
    return masked(name, variable, quiet=True) if variable.attrs.keys() & LIMITS else variable


def _latest(old: dict[Any, Any], new: dict[Any, Any]) -> dict[Any, Any]:
    """The new attributes, and those that others have added. Ours describe one run, so none is carried on."""
    return {key: value for key, value in old.items() if not key.startswith("xvariography_")} | new
