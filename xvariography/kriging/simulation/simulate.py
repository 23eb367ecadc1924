"""Gaussian realisations of a field, conditional on the data or not."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack, cast

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.fitting.fit import fit
from xvariography.geometry.observations import Observations
from xvariography.io.containers import Data
from xvariography.io.output import FORMAT_VERSION, VERSION_ATTRIBUTE, labelled
from xvariography.io.source import Source
from xvariography.io.target import Target, own_target
from xvariography.kriging.fields import Wanted
from xvariography.kriging.options import KrigingKeywords, Options
from xvariography.kriging.plan.chunking import _requested
from xvariography.kriging.plan.graph import chunked_like
from xvariography.kriging.plan.run import _checked_setup
from xvariography.kriging.prediction import _chunks, model_for
from xvariography.kriging.problem import Problem, pose
from xvariography.kriging.reading import pair_for, source_for
from xvariography.kriging.simulation.field import Field, numbered
from xvariography.kriging.simulation.graph import conditional_graph, unconditional_graph
from xvariography.kriging.simulation.inputs import check_options, check_without_values, stand_in
from xvariography.kriging.transformed import Inverse, transformed
from xvariography.models.base import Model
from xvariography.models.storage import ATTRIBUTE

REALIZATION = "realization"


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
    """Draw Gaussian fields that vary as the model says, and by default pass through the data.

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
        Whether the realisations honour the data, with the mean and variance that `krige` gives. If not,
        they vary about `mean`: by default the data's average, or 0 without data.
    **options
        As in `krige`, except for `block`, `trend` and `window`. `chunks` may name ``"realization"``.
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
    source, inverse = transformed(original, chosen)
    problem = pose(source, target, chosen)
    if chosen.model is None and not conditional:
        # The model that kriges best may have a sill far above the data's variance.
        residuals = replace(source, observations=Observations(problem.known.values, source.layout))
        chosen = replace(chosen, model=fit(residuals))
    model, chunks = model_for(source, problem, chosen), _result_chunks(problem, target, chosen, realizations)
    batch_dims = [dim for dim in source.layout.batch_dims if dim in target.layout.dims]
    run = _Run(int(seed), int(realizations), chunks, batch_dims)
    values = run.undone(run.values(problem, model, conditional), inverse, target, problem.wanted)
    result = labelled(original, target, values, (REALIZATION,))
    further = {"seed": int(seed), "conditional": bool(conditional)}
    result.attrs |= {
        VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION),
        ATTRIBUTE: model.to_json(),
        "xvariography_settings": json.dumps(given.settings(further)),
    }
    numbers = xr.Variable(
        REALIZATION, np.arange(realizations, dtype=np.int32), {"standard_name": REALIZATION}
    )
    result = result.assign_coords({REALIZATION: numbers})
    return result if chunks is None else result.chunk(chunks)


@dataclass(frozen=True)
class _Run:
    """Which realisations to draw. They are computed at once if `chunks` is None."""

    seed: int
    count: int
    chunks: dict[str, tuple[int, ...]] | None
    batch_dims: list[str]

    def values(self, problem: Problem, model: Model, conditional: bool) -> Any:
        """Realisations of the values as they are kriged."""
        known, flat = problem.known, model._lower(problem.known.layout.axes)
        field = replace(Field.of(flat, (self.seed, 0)), filtered=problem.method.filtered)
        if not conditional:
            mean = problem.mean
            if mean is None:
                mean = np.nanmean(known.values, dtype=np.float64)
            return _plus(self._unconditional(field, problem.wanted), mean)
        setup = _checked_setup(known, flat, problem.method)
        known = replace(known, layout=numbered(known.layout, self.batch_dims))
        graph = conditional_graph(
            field, setup, known, self._numbered(problem.wanted), self.count, self._group
        )
        return self._result(graph) if problem.mean is None else _plus(self._result(graph), problem.mean)

    def undone(self, values: Any, inverse: Inverse, target: Target, wanted: Wanted) -> Any:
        """In the data's units. Cycles and trends that are kriged to new sites bring their own errors."""
        terms = inverse.terms(target, wanted.mask, None if self.chunks is None else values.chunks[1:])
        if terms is not None and inverse.removed is not None:
            values = _plus(values, terms.values)
            if np.ndim(terms.variance):
                across = inverse.removed.model
                flat = across._lower([axis for axis in target.layout.axes if axis.name in across.axis_names])
                errors = self._unconditional(Field.of(flat, (self.seed, 1)), wanted)
                values = values + errors * np.sqrt(terms.variance / flat.sill)
        return replace(inverse, removed=None).values(target, values)

    @property
    def _group(self) -> int:
        return max((self.chunks or {}).get(REALIZATION, (self.count,)))

    def _numbered(self, wanted: Wanted) -> Wanted:
        return replace(wanted, layout=numbered(wanted.layout, self.batch_dims))

    def _unconditional(self, field: Field, wanted: Wanted) -> Any:
        return self._result(unconditional_graph(field, self._numbered(wanted), self.count, self._group))

    def _result(self, graph: da.Array) -> Any:
        return graph.compute() if self.chunks is None else graph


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
    source = source_for(cast(Data, data), variable, options)
    source, target = (source, own_target(source)) if to is None else pair_for(source, to, options)
    if REALIZATION in target.layout.dims:
        raise XVariographyError(
            f"There is a dimension {REALIZATION!r} already. Rename it, or select one member."
        )
    return source, target, options


def _result_chunks(
    problem: Problem, target: Target, options: Options, count: int
) -> dict[str, tuple[int, ...]] | None:
    """The chunks that were asked for or inherited, or None if the result is to be computed."""
    given = _chunks(problem, target, options)
    if given is None:
        return None
    layout = target.layout
    if isinstance(given, int) and not isinstance(given, bool):
        given = dict.fromkeys(layout.dims, given)
    return _requested(replace(layout, dims=(REALIZATION, *layout.dims), shape=(count, *layout.shape)), given)
