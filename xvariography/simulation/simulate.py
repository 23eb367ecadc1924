"""Gaussian realisations of a field, conditional on the data or not."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np
import xarray as xr

from xvariography.engine.graph.chunking import requested_chunks
from xvariography.errors import XVariographyError
from xvariography.io.cf.version import FORMAT_VERSION, VERSION_ATTRIBUTE
from xvariography.io.read.containers import Data
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target, own_target
from xvariography.io.workers import computed
from xvariography.io.write.output import REALIZATION, realization_array
from xvariography.kriging.result_size import check_fits_in_memory
from xvariography.plan.account import Stage, recorded
from xvariography.plan.making import make_plan
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.plan import Plan
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.areas import block_bounds
from xvariography.plan.reading.pairing import pair_for, refuse_several, source_for
from xvariography.plan.reading.secondary import refuse_secondary
from xvariography.runtime.capacity import refusing_vast_arrays
from xvariography.simulation.draws import Draws
from xvariography.simulation.inputs import check_options, check_without_values, stand_in
from xvariography.simulation.marginals import unconditional_options


@refusing_vast_arrays()
def simulate(
    data: Data | Mapping[str, Any],
    variable: Hashable | None = None,
    *,
    to: Data | Mapping[str, Any] | str | None = None,
    realizations: int = 1,
    seed: int = 0,
    conditional: bool = True,
    **options: Unpack[KrigingKeywords],
) -> xr.DataArray:
    """Draw fields that vary as the model says, and by default pass through the data.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant. With
        ``conditional=False`` and a model, coordinates are enough, and `variable` names the result.
    to
        As in `krige`. By default the data's own cells, gaps included.
    realizations
        How many to draw.
    seed
        Realisation i of a seed is the same for any chunks, scheduler and number of realisations.
    conditional
        Whether the realisations honour the data, with the distribution that `krige` gives. If not,
        they vary about `mean`: by default the data's average, or 0 without data.
    **options
        As in `krige`, except for `trend`, `quantiles` and `exceedance`.
        `chunks` may name ``"realization"``.
        The default model is that of `krige`, or of `fit` if the simulation is unconditional.

    Returns
    -------
    DataArray
        In the data's units, with ``realization`` as its first dimension, and the model and the settings
        in its attributes. It is NaN where kriging is.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 14.0], coords={"x": [0.0, 2.0]}, name="depth")
    >>> model = xv.Sum({"space": xv.Linear(4, 4)})
    >>> fields = depth.stvario.simulate(to={"x": [0.0, 1.0]}, model=model, realizations=200)
    >>> fields.mean("realization").values.round(), fields.std("realization").values.round()
    (array([10., 12.]), array([0., 1.]))
    """
    chosen = Options.of(options)
    check_options(chosen, realizations, seed, conditional)
    source, target, chosen = _read(data, variable, to, chosen, conditional)
    check_fits_in_memory(target, chosen, realizations)
    if not conditional and chosen.model is None:
        chosen = unconditional_options(source, target, chosen)
    plan = make_plan(source, target, chosen, purpose=None if conditional else Purpose(new_sites=True))
    run = Draws(plan, int(seed), int(realizations), _result_chunks(plan, realizations))
    values = run.conditional() if conditional else run.unconditional()
    values = computed(values, "Simulating") if run.chunks is None else values
    result = realization_array(source, target, values, list(block_bounds(chosen.block, target)))
    further = {"seed": int(seed), "conditional": bool(conditional)}
    result.attrs |= {
        VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION),
        **recorded(plan, further, (_stage(plan, conditional),)),
    }
    return result if run.chunks is None else result.chunk(run.chunks)


def _stage(plan: Plan, conditional: bool) -> Stage:
    """What `explain` says of the realisations."""
    if not conditional:
        return Stage(
            "conditioning", False, "the realisations are Gaussian on their scale, and ignore the values"
        )
    beside = ["the windows"] * (not plan.left_out["windows"]) + ["the record"] * bool(plan.record)
    note = f"; {' and '.join(beside)} set only their mean and spread" if beside else ""
    return Stage(
        "conditioning", True, f"the realisations are as correlated as the model's kriging errors{note}"
    )


def _read(
    data: Data | Mapping[str, Any],
    variable: Hashable | None,
    to: Data | Mapping[str, Any] | str | None,
    options: Options,
    conditional: bool,
) -> tuple[Source, Target, Options]:
    refuse_several(variable)
    if (positions := stand_in(data, variable, options)) is not None:
        data, variable = positions
        check_without_values(positions[1], options, conditional)
        options = replace(options, mean=0.0) if options.mean is None else options
    source = source_for(cast(Data, data), variable, options, quiet=to is not None, searched=conditional)
    if not conditional:
        refuse_secondary(source, "With conditional=False, simulate")
    source, target = (source, own_target(source)) if to is None else pair_for(source, to, options, areas=True)
    if REALIZATION in target.layout.dims:
        raise XVariographyError(
            f"There is a dimension {REALIZATION!r} already. Rename it, or select one member."
        )
    return source, target, options


def _result_chunks(plan: Plan, count: int) -> dict[str, tuple[int, ...]] | None:
    """The chunks that were asked for or inherited, or None if the result is to be computed."""
    given, layout = plan.chunks, plan.target.layout
    if given is None:
        return None
    if isinstance(given, int) and not isinstance(given, bool):
        given = dict.fromkeys(layout.dims, given)
    return requested_chunks(
        replace(layout, dims=(REALIZATION, *layout.dims), shape=(count, *layout.shape)), given
    )
