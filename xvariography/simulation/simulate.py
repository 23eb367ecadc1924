"""Gaussian realisations of a field, conditional on the data or not."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack, cast

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xvariography.engine.core.arrays import Wanted
from xvariography.engine.graph.chunking import requested_chunks
from xvariography.engine.graph.mapper import chunked_like
from xvariography.engine.graph.run import checked_setup, krige_arrays
from xvariography.errors import XVariographyError
from xvariography.io.cf.version import FORMAT_VERSION, VERSION_ATTRIBUTE
from xvariography.io.read.containers import Data
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target, own_target
from xvariography.io.workers import computed
from xvariography.io.write.output import REALIZATION, realization_array
from xvariography.kriging.result_size import check_fits_in_memory
from xvariography.models.flat import FlatModel
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.pipeline import estimate_field, fit_known, fit_record
from xvariography.plan.reading.checks import within_limits
from xvariography.plan.reading.pairing import pair_for, source_for
from xvariography.plan.reading.request import Request, chunks_for, read_request
from xvariography.plan.reading.secondary import refuse_secondary
from xvariography.plan.stages.positions import position_errors
from xvariography.plan.stages.temporal import TemporalTerms
from xvariography.plan.stages.transforms import transformed
from xvariography.plan.stages.treatment import transform_for
from xvariography.simulation.field import Field, numbered
from xvariography.simulation.graph import conditional_graph, unconditional_graph
from xvariography.simulation.inputs import check_options, check_without_values, stand_in
from xvariography.simulation.marginals import as_predicted, in_data_units, unconditional_options


def simulate(
    data: Data | Mapping[str, Any],
    variable: Hashable | None = None,
    *,
    to: Data | Mapping[str, Any] | None = None,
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
        As in `krige`, except for `block`, `trend`, `window`, `quantiles` and `exceedance`.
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
    given = Options.of(options)
    check_options(given, realizations, seed, conditional)
    original, target, chosen = _read(data, variable, to, given, conditional)
    check_fits_in_memory(target, chosen, realizations)
    chosen = replace(chosen, transform=transform_for(chosen))
    original = within_limits(original, chosen) if conditional else original
    source, inverse = transformed(original, chosen)
    request = read_request(source, target, chosen)
    if chosen.model is None and not conditional:
        chosen = unconditional_options(original, source.with_values(request.known.values), chosen)
    fitted = fit_record(
        fit_known(original, source, request.known, inverse, chosen), original, request, chosen
    )
    model, treatment = fitted.model, fitted.treatment
    chunks = _result_chunks(request, target, chosen, realizations)
    batch_dims = [dim for dim in source.layout.batch_dims if dim in target.layout.dims]
    run = _Run(int(seed), int(realizations), chunks, batch_dims)
    flat = treatment.covariance(model)._lower(source.layout.axes)
    method = replace(request.method, tame=treatment.tame)
    request = replace(request, known=treatment.fields(request.known)[0], method=method)
    values = run.conditional(request, flat) if conditional else run.unconditional(request, flat)
    if inverse.temporal is not None:
        values = run.with_terms(values, inverse.temporal, target, request, flat if conditional else None)
    if conditional and (not treatment.is_plain or fitted.record or position_errors(target)):
        lazily = replace(
            chosen,
            chunks=None if chunks is None else dict(zip(target.layout.dims, values.chunks[1:], strict=True)),
        )
        values = as_predicted(values, estimate_field(original, target, lazily, fitted=fitted))
    else:
        values = in_data_units(values, treatment, inverse.scale, target)
    result = realization_array(original, target, values)
    further = {"seed": int(seed), "conditional": bool(conditional)}
    result.attrs |= {VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION), **given.recorded(model, further)}
    return result if chunks is None else result.chunk(chunks)


@dataclass(frozen=True)
class _Run:
    """Which realisations to draw. They are computed at once if `chunks` is None."""

    seed: int
    count: int
    chunks: dict[str, tuple[int, ...]] | None
    batch_dims: list[str]

    def unconditional(self, request: Request, model: FlatModel) -> Any:
        """Realisations about the given mean, or the data's."""
        mean = np.nanmean(request.known.values, dtype=np.float64) if request.mean is None else request.mean
        return _plus(self._drawn(self._field(request, model), request.wanted), mean)

    def conditional(self, request: Request, model: FlatModel) -> Any:
        """Realisations about the kriged values."""
        setup = checked_setup(request.known, request.wanted, model, request.method)
        known = replace(request.known, layout=numbered(request.known.layout, self.batch_dims))
        field, wanted = self._field(request, model), self._numbered(request.wanted)
        values = self._result(conditional_graph(field, setup, known, wanted, self.count, self._group))
        return values if request.mean is None else _plus(values, request.mean)

    def with_terms(
        self,
        values: Any,
        temporal: TemporalTerms,
        target: Target,
        request: Request,
        kriged_by: FlatModel | None,
    ) -> Any:
        """Add cycles and trends back, with the uncertainty that `krige` gives them."""
        terms = temporal.at(target, request.wanted.mask, None if self.chunks is None else values.chunks[1:])
        if kriged_by is not None:  # at the data's own sites, they widen the kriging error
            center = self._result(
                krige_arrays(request.known, request.wanted, kriged_by, request.method, "auto").estimate
            )
            errors = values - (center if request.mean is None else center + request.mean)
            values = values + errors * np.where(terms.variance > 0, 0.0, np.sqrt(temporal.widening) - 1)
        if np.ndim(terms.variance):  # at new sites, they are kriged themselves
            across = temporal.model._lower(
                [a for a in target.layout.axes if a.name in temporal.model.axis_names]
            )
            errors = self._drawn(Field.of(across, (self.seed, 1)), request.wanted)
            values = values + errors * np.sqrt(terms.variance / across.sill)
        return _plus(values, terms.values)

    def _field(self, request: Request, model: FlatModel) -> Field:
        return replace(Field.of(model, (self.seed, 0)), filtered=request.method.filtered)

    @property
    def _group(self) -> int:
        return max((self.chunks or {}).get(REALIZATION, (self.count,)))

    def _numbered(self, wanted: Wanted) -> Wanted:
        return replace(wanted, layout=numbered(wanted.layout, self.batch_dims))

    def _drawn(self, field: Field, wanted: Wanted) -> Any:
        return self._result(unconditional_graph(field, self._numbered(wanted), self.count, self._group))

    def _result(self, graph: da.Array) -> Any:
        return computed(graph, "Simulating") if self.chunks is None else graph


def _plus(values: Any, term: Any) -> Any:
    """Add the same to every realisation."""
    if dask.is_dask_collection(values):
        return values + (chunked_like(term[None], values) if np.ndim(term) else term)
    return np.add(values, term, out=values)


def _read(
    data: Data | Mapping[str, Any],
    variable: Hashable | None,
    to: Data | Mapping[str, Any] | None,
    options: Options,
    conditional: bool,
) -> tuple[Source, Target, Options]:
    if (positions := stand_in(data, variable, options)) is not None:
        data, variable = positions
        check_without_values(positions[1], options, conditional)
        options = replace(options, mean=0.0) if options.mean is None else options
    source = source_for(cast(Data, data), variable, options, quiet=to is not None)
    refuse_secondary(source, "simulate")
    source, target = (source, own_target(source)) if to is None else pair_for(source, to, options)
    if REALIZATION in target.layout.dims:
        raise XVariographyError(
            f"There is a dimension {REALIZATION!r} already. Rename it, or select one member."
        )
    return source, target, options


def _result_chunks(
    request: Request, target: Target, options: Options, count: int
) -> dict[str, tuple[int, ...]] | None:
    """The chunks that were asked for or inherited, or None if the result is to be computed."""
    given = chunks_for(request, target.source, target, options)
    if given is None:
        return None
    layout = target.layout
    if isinstance(given, int) and not isinstance(given, bool):
        given = dict.fromkeys(layout.dims, given)
    return requested_chunks(
        replace(layout, dims=(REALIZATION, *layout.dims), shape=(count, *layout.shape)), given
    )
