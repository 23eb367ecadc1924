"""What `simulate` accepts: the kriging options that have a meaning for it, and positions without values."""

from collections.abc import Hashable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.io.cf.roles import text_attribute
from xvariography.io.read.containers import UNNAMED, Data
from xvariography.io.read.detection import candidates, choose_variable, measured_variables, spelled
from xvariography.io.read.matching import target_dataset
from xvariography.io.read.shores import STAND_IN
from xvariography.io.read.source import rows_of
from xvariography.plan.options import Options
from xvariography.plan.stages.transforms import is_learned
from xvariography.runtime.capacity import check_memory
from xvariography.runtime.counts import checked_seed, whole_number

_REFUSED = {
    "trend": "Estimate the trend with krige.",
    "quantiles": "Take quantiles of the realisations, or pass it to krige.",
    "exceedance": "Count the realisations above the threshold, or pass it to krige.",
}
_NEED_CONDITIONING = {
    "drift": "Give the trend as mean=, which krige(trend=True) can estimate.",
    "window": "Windows are fitted to observations, which play no part. Simulate each with its own model.",
    "error": "It describes observations, which play no part. Leave it out.",
}


def check_options(options: Options, realizations: Any, seed: Any, conditional: bool) -> None:
    """Refuse what cannot be simulated."""
    whole_number("realizations", realizations)
    checked_seed(seed)
    for name, advice in _REFUSED.items():
        if options.given(name):
            raise XVariographyError(f"simulate takes no {name}. {advice}")
    for name, advice in _NEED_CONDITIONING.items():
        if not conditional and getattr(options, name) is not None:
            raise XVariographyError(f"With conditional=False, simulate takes no {name}. {advice}")


def stand_in(
    data: Data | Mapping[str, Any], variable: Hashable | None, options: Options
) -> tuple[xr.Dataset, str] | None:
    """For positions without values, a dataset with a variable of ones, and its name. Else None."""
    if isinstance(data, xr.DataArray):
        variable = data.name or variable or UNNAMED
        data = data.rename(variable)
    dataset = rows_of(target_dataset(data), variable)
    if variable is None:
        has_values = bool(measured_variables(dataset))
    else:
        has_values = spelled(dataset, str(variable)) in dataset.variables
    if has_values:
        name = choose_variable(dataset, variable)
        template = dataset.variables[name]
        if template.chunks is not None or template.notnull().any():
            return None
        sizes, attrs = template.sizes, {k: v for k, v in template.attrs.items() if not k.startswith("valid_")}
    else:
        name, sizes, attrs = str(variable or UNNAMED), _position_sizes(dataset), {}
        if options.model is not None and options.model.value_units and not options.transform:
            attrs["units"] = options.model.value_units
    shape = tuple(sizes.values())
    lazy = options.chunks is not None or any(v.chunks is not None for v in dataset.variables.values())
    if not lazy:
        check_memory("The grid", sizes, 8, "Choose a coarser one, or pass chunks='auto'.")
    ones = xr.Variable(tuple(sizes), da.ones(shape) if lazy else np.ones(shape), attrs | {STAND_IN: 1})
    return dataset.assign({name: ones}), name


def check_without_values(name: str, options: Options, conditional: bool) -> None:
    """Refuse what needs observations."""
    missing = "The data hold no values" + ("" if name == UNNAMED else f" of {name!r}")
    if conditional:
        raise XVariographyError(f"{missing} to condition on. Check the selection, or pass conditional=False.")
    if options.model is None:
        raise XVariographyError(f"{missing} to fit a model to. Pass one as model=.")
    if is_learned(options):
        raise XVariographyError(f"{missing} to estimate cycles, trends or normal scores from. Give a mean=.")


def _position_sizes(dataset: xr.Dataset) -> dict[Hashable, int]:
    variables = dataset.variables
    bounds = {text_attribute(v, key) for v in variables.values() for key in ("bounds", "climatology")}
    dims = [dim for name in dataset.coords if name not in bounds for dim in variables[name].dims]
    dims += [dim for candidate in candidates(dataset) for dim in candidate.dims]
    if not dims:
        raise XVariographyError(
            "There are no coordinates to simulate on. Give some, such as {'x': ..., 'y': ...}."
        )
    return {dim: dataset.sizes[dim] for dim in dims}
