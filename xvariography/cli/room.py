"""The refusal of a field that its disk cannot hold, before a model is fitted and the work is planned."""

import shutil
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import xarray as xr

from xvariography.errors import XVariographyError

_FEW_CELLS = 10_000_000  # Planning so few is quick, and the writer then checks the exact size.
_LEAST_BYTES = 4  # a cell


def check_room(data: xr.Dataset, variable: str | None, keywords: Mapping[str, Any], output: Path) -> None:
    """Refuse the field of a call with these keywords, if even its values alone exceed the free space."""
    from xvariography.io.read.matching import target_dataset
    from xvariography.plan.options import Options
    from xvariography.plan.reading.pairing import pair_for, source_for

    to, draws = keywords.get("to"), keywords.get("realizations", 1)
    resumed = output.with_name(f"{output.name}.partial").exists()
    if to is None or resumed or prod(target_dataset(to).sizes.values()) * draws < _FEW_CELLS:
        return
    options = Options(model=keywords.get("model"), axes=keywords.get("axes"), quality=keywords.get("quality"))
    source = source_for(data, variable, options, quiet=True, searched=False)
    layout = pair_for(source, to, options, areas=True)[1].layout
    cells, free = prod(layout.shape) * draws, shutil.disk_usage(output.resolve().parent).free
    if cells * _LEAST_BYTES > free:
        raise XVariographyError(
            f"The result has {cells:,} cells, so {output} needs over {cells * _LEAST_BYTES / 1e9:,.0f} GB, "
            f"but its disk has {free / 1e9:,.0f} GB free. Choose a coarser --to, or write elsewhere."
        )
