"""A plan: one call with its keywords, data, model and stages resolved. `run.py` carries it out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xvariography.automatic.record.stored import Record
from xvariography.automatic.record.stretches import Estimates
from xvariography.automatic.scales import Latent
from xvariography.distribution.predictive import Family
from xvariography.distribution.stored import Distribution
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import Method, Sharing
from xvariography.engine.graph.chunking import ChunksLike
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.models.base import Model
from xvariography.plan.options import Options
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.checks import within_limits
from xvariography.plan.reading.request import Request, chunks_for, read_request
from xvariography.plan.stages.transforms import Inverse, transformed
from xvariography.secondary.variables import cokriged
from xvariography.transforms.scales import Identity, by_value
from xvariography.windows.models import LocalModels


@dataclass(frozen=True, eq=False)
class Plan:
    """A stage runs if the plan holds it. `left_out` has, by stage, the planner's reason if it may not.

    Attributes
    ----------
    source, request, inverse
        The observations as they were read, what the transforms have made of them, and the way back.
    chunks
        Of the result, or None if it is computed at once.
    applied
        The parts of the model's distribution that hold, with `calibration` and `tame` for the scale in use.
    local
        The models of the windows. They give maps of their parameters even where they are left out.
    held_out
        In cross-validation, the record's estimates of the source's own values, made without them.
    """

    options: Options
    purpose: Purpose
    source: Source
    target: Target
    request: Request
    inverse: Inverse
    chunks: ChunksLike | None
    model: Model
    applied: Distribution
    left_out: Mapping[str, str]
    sharing: Sharing | None = None
    local: LocalModels | None = None
    record: Record | None = None
    held_out: Estimates | None = None

    @property
    def family(self) -> Family:
        """That of the distributions at the targets."""
        scale = self.applied.chosen.scale if self.applied.chosen else self.inverse.scale or Identity()
        return self.applied.calibration.family(scale, self.applied.limits)

    @property
    def latent(self) -> Latent:
        """The way from the values to what is kriged."""
        return Latent(self.applied.chosen, self.applied.circle)

    @property
    def covariance(self) -> Model:
        """The model on the scale that is kriged."""
        chosen = self.applied.chosen
        return self.model._scaled(chosen.factor) if chosen else self.model

    @property
    def method(self) -> Method:
        """How each target is kriged from neighbours of its own."""
        local, bridges = self.applied.calibration.local is not None, not self.left_out["bridges"]
        return replace(self.request.method, roughness=local, bridges=bridges)

    @cached_property
    def fields(self) -> list[Known]:
        """What is kriged, with the secondary variables that the model uses."""
        known = cokriged(self.request.known, self.source, self.model, self.request.method.neighborhood)
        return self.latent.fields(known, self.request.known_mean)

    def on(self, source: Source, target: Target, mask: Any, hidden: Any = None) -> "Plan":
        """The same model and stages for a part of the data, as cross-validation needs for each fold.

        The transforms are estimated afresh, and do not see the values where `hidden` is true.
        """
        _, request, inverse = read_call(
            source, target, self.options, self.purpose, mask, hidden, self.inverse
        )
        chunks = chunks_for(request, source, target, self.options)
        return replace(self, source=source, target=target, request=request, inverse=inverse, chunks=chunks)


def read_call(
    source: Source,
    target: Target,
    options: Options,
    purpose: Purpose,
    mask: Any = None,
    hidden: Any = None,
    whole: Inverse | None = None,
) -> tuple[Source, Request, Inverse]:
    """The source as the transforms leave it, the request to krige that, and the way back."""
    kriged, inverse = transformed(within_limits(source, options), options, hidden=hidden, whole=whole)
    request = read_request(kriged, target, options, mask)
    known, scale = request.known, inverse.scale
    if scale and known.noise is not None:
        noise = by_value(scale.noise, source.values, np.sqrt(known.noise), scale.rows(source.layout))
        known = replace(known, noise=noise**2)
    method = replace(request.method, skip_own=purpose.skip_own, skip_secondary=purpose.skip_secondary)
    return kriged, replace(request, known=known, method=method), inverse
