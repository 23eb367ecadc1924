"""Writing a result: atomically, piece by piece if it is lazy, and resumably."""

import errno
import os
import shutil
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from inspect import GEN_CLOSED, getgeneratorstate
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xvariography._version import __version__
from xvariography.errors import XVariographyError
from xvariography.io.read.opening import PathLike
from xvariography.io.workers import seceded
from xvariography.io.write.appending import Earlier, earlier_steps
from xvariography.io.write.arrival import Arrivals
from xvariography.io.write.checks import run_checks
from xvariography.io.write.coordinates import PACKING
from xvariography.io.write.geotiff import Raster, write_geotiff
from xvariography.io.write.outlines import outline_names, with_geometries
from xvariography.io.write.pieces import Pieces
from xvariography.io.write.preparing import as_storable, in_cf_order, unpacked
from xvariography.io.write.regions import fits_regions, write_if_reachable
from xvariography.io.write.staging import Staging, flush, staged, writable
from xvariography.io.write.steps import along_steps
from xvariography.io.write.streaming import Then, stream
from xvariography.io.write.writers import begin_zarr, legally_named, write_netcdf, write_zarr, writer_for
from xvariography.runtime.naming import token
from xvariography.runtime.progress import progress_bar


def write(
    result: xr.Dataset | xr.DataArray | pd.DataFrame,
    path: PathLike,
    *,
    append: str | None = None,
    compress: bool = False,
    resume: bool = True,
    progress: bool = True,
) -> None:
    """Write a result, so that the path holds either all of it or what it held before.

    A lazy result is computed piece by piece in bounded memory, on the active `distributed.Client` or
    else on threads. Finished pieces wait in the folder ``<path>.partial``, so the same call carries on
    after a crash or a kill. Workers write Zarr themselves where they can reach it. Other formats are
    written by this process, and until the end take as much disk space again as the uncompressed result.

    Parameters
    ----------
    result
        A Dataset, a DataArray or a DataFrame.
    path
        Its suffix picks the format: ``.nc``, ``.zarr``, ``.tif``, ``.csv``, or ``.dat`` for GeoEAS. In
        CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.
    append
        A dimension, such as ``"time"``, along which the result's steps are added after those of an existing
        NetCDF or Zarr output. A step that is there already, another grid and other variables are refused.
    compress
        Deflate NetCDF or GeoTIFF, without loss. Zarr is always compressed, and a table never.
    resume
        Use the pieces of an unfinished run, and refuse if that had other inputs or settings.
        False discards them.
    progress
        Show a bar on a terminal, or elsewhere a line every half minute, on standard error.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 12.0, 14.0], coords={"x": [0.0, 1.0, 2.0]}, name="depth")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xv.write(depth.chunk(2), f"{folder}/depth.nc")
    ...     xr.load_dataarray(f"{folder}/depth.nc").values
    array([10., 12., 14.])
    """
    Output(Path(path), compress, resume, progress, append=append).write(result)


@dataclass(frozen=True)
class Output:
    """Where and how to write. `inputs` identifies whatever a result's dask names might miss."""

    path: Path
    compress: bool = False
    resume: bool = True
    progress: bool = True
    inputs: str = ""
    append: str | None = None

    def check(self) -> Path:
        """The real path, once it is known that it can be written."""
        if self.append is not None and writer_for(self.path) not in (write_netcdf, write_zarr):
            raise XVariographyError(f"Cannot append to {self.path}: only NetCDF and Zarr take further steps.")
        return writable(self.path, store=writer_for(self.path) is write_zarr)

    def write(self, result: xr.Dataset | xr.DataArray | pd.DataFrame) -> None:
        """As the function `write`."""
        real, dataset, dim = self.check(), as_storable(result), None
        if writer_for(self.path) in (write_netcdf, write_zarr):
            dataset = with_geometries(in_cf_order(dataset))
        else:  # These record no packing, and no geometry.
            dataset = unpacked(dataset.drop_vars(outline_names(dataset)))
        if self.append is not None:
            dataset, dim = along_steps(legally_named(unpacked(dataset)), self.append)
        if writer_for(self.path) is write_geotiff:
            Raster(dataset)  # refuses what is no regular grid before the long part
        direct = writer_for(self.path) is write_zarr and dim is None and fits_regions(dataset.variables)
        pieces = Pieces(legally_named(dataset) if direct else dataset)
        identity = token(_described(dataset, direct), self.inputs, __version__, direct) if pieces.keys else ""
        # For the whole write: a task that kept its thread while it waited for a lock would starve the holder.
        with seceded(), ExitStack() as stack:
            with self._explained(real):
                stage = stack.enter_context(staged(real, identity, self.resume, keeps_draft=direct))
            with earlier_steps(real, dataset, dim) as earlier:  # under the stage's lock
                if pieces.keys:
                    run_checks(pieces.graph)
                    self._check_room(pieces, stage)
                if direct:
                    self._write_regions(pieces, stage)
                elif earlier:
                    self._append(pieces, stage, earlier)
                else:
                    self._assemble(pieces, stage)
            with self._explained(real):
                stack.close()

    def _write_regions(self, pieces: Pieces, stage: Staging) -> None:
        """Each worker writes its piece into the draft. If it cannot, this process does."""
        with self._explained(stage.output):
            stage.remove("labels.tmp")
            begin_zarr(pieces.dataset, stage.folder / "labels.tmp")
            # Over those of an earlier run, whose attributes may have been corrected since.
            shutil.copytree(stage.folder / "labels.tmp", stage.draft, dirs_exist_ok=True)
            stage.remove("draft/*/*.partial")  # Zarr's own unfinished files
            for number in stage.finished():
                if not np.array_equal(stage.load(number, 0), pieces.region(number).checksums(stage.draft)):
                    stage.remove(f"{number}.piece")

        def then(number: int) -> Callable[[list[Any]], Any]:
            return partial(write_if_reachable, pieces.region(number), stage.draft, stage.mark)

        def recorded(number: int, result: Any) -> list[np.ndarray]:
            return [
                result if isinstance(result, np.ndarray) else pieces.region(number).write(stage.draft, result)
            ]

        deque(self._computed(pieces, stage, then, recorded), maxlen=0)

    def _append(self, pieces: Pieces, stage: Staging, earlier: Earlier) -> None:
        """Make the draft from the output's steps and the saved pieces."""
        deque(self._computed(pieces, stage), maxlen=0)
        with progress_bar(f"Appending to {self.path.name}", self.progress), self._explained(stage.output):
            earlier.write(pieces.saved(stage.load), stage.draft, self.compress)
            flush(stage.draft)
            stage.remove("*.piece")  # Left by a kill once these steps are in, they would stop the next run.

    def _assemble(self, pieces: Pieces, stage: Staging) -> None:
        """Make the draft from the saved pieces: NetCDF and Zarr as they arrive, others after the last."""
        writer: Any = writer_for(self.path)
        with closing(self._computed(pieces, stage)) as computing:
            if not pieces.keys or writer not in (write_netcdf, write_zarr):
                deque(computing, maxlen=0)
                with (
                    progress_bar(f"Writing {self.path.name}", self.progress and bool(pieces.keys)),
                    self._explained(stage.output),
                ):
                    writer(pieces.saved(stage.load), stage.draft, self.compress)
                return
            arrivals = Arrivals(stage, computing)
            try:
                writer(pieces.saved(arrivals.load), stage.draft, self.compress, arrivals.get)
            except (OSError, RuntimeError):
                if getgeneratorstate(computing) == GEN_CLOSED and len(stage.finished()) < len(pieces.keys):
                    raise  # The computation failed, and not the writer.
                deque(computing, maxlen=0)  # The pieces may still fit, and then the next run has them.
                with self._explained(stage.output):
                    raise

    def _check_room(self, pieces: Pieces, stage: Staging) -> None:
        left = 1 - len(stage.finished()) / len(pieces.keys)
        copies = left + (writer_for(self.path) is write_netcdf and not self.compress)
        if (needed := pieces.nbytes * copies) > (free := shutil.disk_usage(stage.folder).free):
            raise XVariographyError(
                f"Writing {self.path} needs {needed / 1e9:,.2f} GB for the pieces and the file, "
                f"but its disk has {free / 1e9:,.2f} GB free. Make room, or write elsewhere."
            )

    def _computed(
        self,
        pieces: Pieces,
        stage: Staging,
        then: Then | None = None,
        recorded: Callable[[int, Any], list[np.ndarray]] = lambda _, blocks: blocks,
    ) -> Generator[int, None, None]:
        """Compute the unfinished pieces, save what is `recorded` of each, and yield its number."""
        finished = stage.finished()
        left = {number: keys for number, keys in enumerate(pieces.keys) if number not in finished}
        with (
            progress_bar(
                f"Computing {self.path.name}", self.progress, len(pieces.keys), len(finished), at_once=True
            ) as advance,
            closing(stream(pieces.graph, left, then)) as results,
        ):
            for number, result in results:
                with self._explained(stage.output):
                    stage.save(number, recorded(number, result))
                advance()
                yield number

    @contextmanager
    def _explained(self, real: Path) -> Iterator[None]:
        """Failures of the disk in one line. The NetCDF library reports them without their cause."""
        try:
            yield
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or str(error)
            full = not shutil.disk_usage(real.parent).free
            raise XVariographyError(
                f"Cannot write {self.path} ({os.strerror(errno.ENOSPC) if full else reason}). "
                "Check the free space, quota and permissions there, and run again."
            ) from error


def _described(dataset: xr.Dataset, direct: bool) -> list[Any]:
    """What makes a result what it is, in terms that are the same in every process.

    Pieces that go directly into a store are encoded already, so for those the encoding counts too.
    """

    def encoding(variable: xr.Variable) -> list[str]:
        return [str(variable.encoding.get(key)) for key in ("dtype", *PACKING)] if direct else []

    def content(variable: xr.Variable) -> Any:
        if variable.chunks is not None:
            return variable.data, variable.chunks
        return variable.values.astype(str) if variable.dtype.kind == "O" else variable.values

    return [(str(name), v.dims, content(v), encoding(v)) for name, v in dataset.variables.items()]
