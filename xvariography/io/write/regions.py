"""Workers write the pieces of a Zarr store themselves, each into chunks that no other piece touches.

What is saved of such a piece is only the checksums of its files.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xvariography.io.write.coordinates import PACKING
from xvariography.io.write.staging import flush


@dataclass(frozen=True)
class Region:
    """Where one piece goes: its variables, which are chunked alike, and the position of their chunk."""

    names: tuple[str, ...]
    dims: tuple[Any, ...]
    slices: tuple[slice, ...]
    position: tuple[int, ...]

    def write(self, store: Path, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """Write the blocks through to the disk, and return their `checksums`."""
        part = xr.Dataset({name: (self.dims, block) for name, block in zip(self.names, blocks, strict=True)})
        region = dict(zip(self.dims, self.slices, strict=True))
        part.to_zarr(
            store, mode="r+", region=region, zarr_format=2, consolidated=False, write_empty_chunks=True
        )
        for file in self._files(store):
            flush(file)
        return self.checksums(store)

    def checksums(self, store: Path) -> np.ndarray:
        """Of each variable's file, or -1 if it is lost."""
        return np.array(
            [zlib.crc32(file.read_bytes()) if file.exists() else -1 for file in self._files(store)]
        )

    def _files(self, store: Path) -> list[Path]:
        return [store / name / ".".join(map(str, self.position)) for name in self.names]


def write_if_reachable(
    region: Region, store: Path, mark: Path, blocks: Sequence[np.ndarray]
) -> np.ndarray | Sequence[np.ndarray]:
    """A worker's task: the checksums of what it wrote, or else the blocks, for the caller to write.

    The file `mark` exists only while this run lasts. A worker that does not see it has another disk, or has
    outlived its run.
    """
    try:
        return region.write(store, blocks) if mark.exists() else blocks
    except (OSError, ImportError):  # It may have no permission, or no zarr.
        return blocks


def fits_regions(variables: Mapping[Any, xr.Variable]) -> bool:
    """Whether each lazy block can be written as one chunk of a store, where all but the last are of one size.

    Numbers that are still packed cannot, because writing a region would pack them again.
    """
    lazy = [variable for variable in variables.values() if variable.chunks is not None]
    if not lazy or any(variable.attrs.keys() & PACKING for variable in lazy):
        return False
    return all(
        chunks and all(len(set(sizes[:-1])) <= 1 and 0 < sizes[-1] <= sizes[0] for sizes in chunks)
        for chunks in (variable.chunks for variable in lazy)
    )
