"""Gaussian realisations of a field, conditional on the data or not."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack, cast

import numpy as np
import xarray as xr

from xvariography.engine.core.arrays import Wanted
from xvariography.engine.core.setup import block_points, without_nuggets
from xvariography.engine.graph.chunking import requested_chunks
from xvariography.engine.graph.mapper import chunked_like
from xvariography.engine.graph.run import checked_setup
from xvariography.errors import XVariographyError
from xvariography.io.cf.version import FORMAT_VERSION, VERSION_ATTRIBUTE
from xvariography.io.read.containers import Data
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target, own_target
from xvariography.io.workers import computed
from xvariography.io.write.output import REALIZATION, realization_array
from xvariography.kriging.result_size import check_fits_in_memory
from xvariography.models.base import Model
from xvariography.plan.account import Stage, recorded
from xvariography.plan.making import make_plan
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.plan import Plan
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.pairing import pair_for, refuse_several, source_for
from xvariography.plan.reading.request import Request, at_nodes
from xvariography.plan.reading.secondary import refuse_secondary
from xvariography.plan.run import predict
from xvariography.plan.stages.blocks import node_mean, nodes_for, thinned
from xvariography.plan.stages.temporal import System
from xvariography.simulation.field import Field, numbered
from xvariography.simulation.graph import conditional_graph, unconditional_graph
from xvariography.simulation.inputs import check_options, check_without_values, stand_in
from xvariography.simulation.marginals import NO_DIRECTIONS, at_scores, in_data_units, unconditional_options
from xvariography.transforms.scales import Identity

_FIELD, _TERMS = 0, 1  # the random streams of the field, and of its cycles and trends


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
    run = _Run(plan, int(seed), int(realizations), _result_chunks(plan, realizations))
    values = run.conditional() if conditional else run.unconditional()
    result = realization_array(
        source, target, computed(values, "Simulating") if run.chunks is None else values
    )
    further = {"seed": int(seed), "conditional": bool(conditional)}
    result.attrs |= {
        VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION),
        **recorded(plan, further, (_stage(plan, conditional),)),
    }
    return result if run.chunks is None else result.chunk(run.chunks)


@dataclass(frozen=True)
class _Run:
    """Which realisations of a plan to draw, as lazy arrays. `chunks` is None if they are wanted at once."""

    plan: Plan
    seed: int
    count: int
    chunks: dict[str, tuple[int, ...]] | None

    def conditional(self) -> Any:
        """Values from the distributions that the plan predicts, as correlated as its kriging errors are."""
        plan, wanted, known = self.plan, self.plan.request.wanted, self.plan.fields[0]
        model, method = plan.covariance._lower(known.layout.axes), plan.request.method
        method = replace(method, period=method.period and thinned(method.period, wanted))
        scores = self._conditioned((known, wanted, model, method), _FIELD)
        tiles = dict(zip(wanted.layout.dims, scores.chunks[1:], strict=True))
        prediction = predict(replace(plan, chunks=None if self.chunks is None else tiles))
        if (share := prediction.of_terms) is not None and (temporal := plan.inverse.temporal):
            further = self._conditioned(temporal.at_one_time(wanted, method.areas), _TERMS)
            share, further = chunked_like(share[None], scores), chunked_like(further, scores)
            scores = np.sqrt(np.maximum(1 - share, 0)) * scores + np.sqrt(share) * np.nan_to_num(further)
        return at_scores(scores, prediction)

    def _conditioned(self, system: System, stream: int) -> Any:
        """Normal scores that are as correlated as the kriging errors of a system."""
        known, wanted, model, method = system
        setup = checked_setup(known, wanted, model, method)
        fields = [Field.of(model, (self.seed, stream), number) for number in range(1 + len(known.secondary))]
        known = replace(self._numbered(known), secondary=tuple(map(self._numbered, known.secondary)))
        return conditional_graph(fields, setup, known, self._numbered(wanted), self.count, self._group)

    def unconditional(self) -> Any:
        """Realisations about the given mean, or the data's. Those of blocks are means over their nodes."""
        plan, request = self.plan, self.plan.request
        if plan.applied.circle:
            raise XVariographyError(NO_DIRECTIONS)
        if not (request.wanted.bounds or request.method.areas):
            return self._at_points(request, request.method.filtered)
        nodes, model = nodes_for(request, plan.model), plan.model._lower(plan.source.layout.axes)
        points, filtered = at_nodes(request, plan.target, plan.options, nodes), request.method.filtered
        if isinstance(plan.family.scale, Identity):  # On any other scale, nuggets raise the mean.
            counts = block_points(request.wanted.bounds, model, request.method)
            filtered = without_nuggets(model.axes, request.method, counts)
        return node_mean(self._at_points(points, filtered), nodes, points.wanted.mask)

    def _at_points(self, request: Request, filtered: frozenset[str]) -> Any:
        plan, wanted, mean = self.plan, request.wanted, request.wanted_mean
        field = replace(
            Field.of(plan.covariance._lower(wanted.layout.axes), (self.seed, _FIELD)), filtered=filtered
        )
        level = (
            np.nanmean(plan.fields[0].values, dtype=np.float64) if mean is None else plan.latent.level(mean)
        )
        values = _plus(self._drawn(field, wanted), level)
        if temporal := plan.inverse.temporal:
            terms = temporal.at(wanted, None if self.chunks is None else values.chunks[1:])
            if np.ndim(terms.variance):
                values = values + self._of_terms(temporal.model, wanted) * np.sqrt(terms.variance)
            values = _plus(values, terms.values)
        return in_data_units(values, plan.family, wanted.layout)

    def _of_terms(self, model: Model, wanted: Wanted) -> Any:
        """Normal scores for the errors of cycles and trends that are kriged to new sites."""
        across = model._lower([axis for axis in wanted.layout.axes if axis.name in model.axis_names])
        return self._drawn(Field.of(across, (self.seed, _TERMS)), wanted) / np.sqrt(across.sill)

    @property
    def _group(self) -> int:
        return max((self.chunks or {}).get(REALIZATION, (self.count,)))

    def _numbered(self, arrays: Any) -> Any:
        dims = [dim for dim in self.plan.source.layout.batch_dims if dim in self.plan.target.layout.dims]
        return replace(arrays, layout=numbered(arrays.layout, dims))

    def _drawn(self, field: Field, wanted: Wanted) -> Any:
        return unconditional_graph(field, self._numbered(wanted), self.count, self._group)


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


def _plus(values: Any, term: Any) -> Any:
    """Add the same to every realisation."""
    return values + (chunked_like(term[None], values) if np.ndim(term) else term)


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
    source = source_for(cast(Data, data), variable, options, quiet=to is not None)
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
