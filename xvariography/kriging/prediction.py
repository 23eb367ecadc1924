"""A kriged field as arrays on a target's layout, before it is labelled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import dask

from xvariography.io.source import Source
from xvariography.io.target import Target
from xvariography.kriging.automatic.model import automatic_model
from xvariography.kriging.options import Options
from xvariography.kriging.plan.chunking import ChunksLike
from xvariography.kriging.problem import Problem
from xvariography.models.base import Model


@dataclass(frozen=True, eq=False)
class Prediction:
    """NumPy or dask arrays of the target's shape.

    Attributes
    ----------
    interval
        Lower and upper end of the 95% interval, where that is not the estimate ± 1.96 errors.
    extras
        Further labelled variables for the result, by the suffix of their names.
    """

    estimate: Any
    standard_error: Any
    flag: Any
    model: Model
    interval: tuple[Any, Any] | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)


def model_for(source: Source, problem: Problem, options: Options) -> Model:
    """The given model or an automatic one, remembering the source's axes."""
    units, model = source.array.attrs.get("units"), options.model
    if model is None:
        model = automatic_model(problem.known, problem.method)
    return model if model.axes and model.value_units else model._bind(source.layout.axes, units, model.report)


def chunks_for(problem: Problem, target: Target, options: Options) -> ChunksLike | None:
    """The result is lazy if anything that goes into it is, or if chunks are asked for."""
    if options.chunks is not None:
        return options.chunks
    arrays: list[Any] = [problem.mean]
    for side in (problem.known, problem.wanted):
        side.map(arrays.append, None)
    return target.chunks if target.chunks or any(map(dask.is_dask_collection, arrays)) else None
