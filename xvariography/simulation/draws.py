"""The realisations of a plan, as lazy arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Kriged, Wanted
from xvariography.engine.core.setup import block_points, without_nuggets
from xvariography.engine.graph.mapper import chunked_like
from xvariography.engine.graph.run import checked_setup
from xvariography.errors import XVariographyError
from xvariography.io.write.output import REALIZATION
from xvariography.models.base import Model
from xvariography.plan.plan import Plan
from xvariography.plan.reading.request import Request, at_nodes
from xvariography.plan.run import predict
from xvariography.plan.stages.blocks import node_mean, nodes_for, thinned
from xvariography.plan.stages.temporal import System
from xvariography.simulation.field import Field, numbered
from xvariography.simulation.graph import conditional_graph, unconditional_graph
from xvariography.simulation.marginals import NO_DIRECTIONS, at_scores, in_data_units
from xvariography.transforms.scales import Identity

_FIELD, _TERMS = 0, 1  # the random streams of the field, and of its cycles and trends


@dataclass(frozen=True)
class Draws:
    """Which realisations of a plan to draw, as lazy arrays. `chunks` is None if they are wanted at once."""

    plan: Plan
    seed: int
    count: int
    chunks: dict[str, tuple[int, ...]] | None

    def conditional(self) -> Any:
        """Values from the distributions that the plan predicts, as correlated as its kriging errors are."""
        plan, wanted, known = self.plan, self.plan.request.wanted, self.plan.fields[0]
        model, method = plan.covariance._lower(known.layout.axes), plan.method
        method = replace(method, period=method.period and thinned(method.period, wanted))
        scores, kriged = self._conditioned((known, wanted, model, method), _FIELD)
        tiles = dict(zip(wanted.layout.dims, scores.chunks[1:], strict=True))
        prediction = predict(replace(plan, chunks=None if self.chunks is None else tiles), kriged)
        if (share := prediction.of_terms) is not None and (temporal := plan.inverse.temporal):
            further = self._conditioned(temporal.at_one_time(wanted, method.areas), _TERMS)[0]
            share, further = chunked_like(share[None], scores), chunked_like(further, scores)
            scores = np.sqrt(np.maximum(1 - share, 0)) * scores + np.sqrt(share) * np.nan_to_num(further)
        return at_scores(scores, prediction)

    def _conditioned(self, system: System, stream: int) -> tuple[Any, Kriged]:
        """Normal scores that are as correlated as the kriging errors of a system, and its kriged field."""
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
        field = Field.of(plan.covariance._lower(wanted.layout.axes), (self.seed, _FIELD))
        known = plan.fields[0].values
        level = np.nanmean(known, dtype=np.float64) if mean is None else plan.latent.level(mean)
        values = _plus(self._drawn(replace(field, filtered=filtered), wanted), level)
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


def _plus(values: Any, term: Any) -> Any:
    """Add the same to every realisation."""
    return values + (chunked_like(term[None], values) if np.ndim(term) else term)
