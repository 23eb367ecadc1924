"""The sill and the ranges of a field, measured quickly, for where the model that kriges it cannot tell them.

The automatic model is fitted to near neighbours alone. Its broad layers may have any sill and range that
suit those, so they say little about the field.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xvariography.empirical.drift import without_drift
from xvariography.empirical.reduction import select
from xvariography.errors import XVariographyError
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.least_squares.pairs import pair_misfit
from xvariography.fitting.minimize.diagnosis import finish
from xvariography.fitting.minimize.search import Effort, search
from xvariography.geometry.observations import Observations
from xvariography.geometry.pieces import Index
from xvariography.models.base import Model

PAIRS = 12_000
_EFFORT = Effort(starts=1, start_size=2_000, precision=10.0, iterations=20)
_REACH = 4.0  # the longest practical range, in longest lags


def describing_model(observations: Observations, drift: Sequence[Any], pairs: int = PAIRS) -> Model | None:
    """An exponential product-sum from a sample of pairs, or None if the values are too few or constant."""
    axes = observations.layout.axes
    options = Specification(
        axes, order=tuple(a.name for a in axes), reach=_REACH, candidates=("exponential",)
    )
    residuals = replace(observations, values=without_drift(observations.values, drift or [1.0]))
    try:
        misfit = pair_misfit(_sorted(residuals), "auto", options, None, pairs, 0)
        return finish(misfit, search(misfit, options, _EFFORT), "pairs", "auto", None)
    except XVariographyError:
        return None


def _sorted(observations: Observations) -> Observations:
    """The values in the order of their coordinates, so that the sample does not depend on the input's."""
    layout = observations.layout
    index: Index = {}
    for dim, size in zip(layout.dims, layout.shape, strict=True):
        own = [
            c.ravel()
            for c in layout.coordinates.values()
            if c.shape[layout.dims.index(dim)] == size == c.size
        ]
        if own:
            index[dim] = np.lexsort(own)
    return select(observations, index)
