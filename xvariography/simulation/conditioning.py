"""Conditioning by kriging, for arrays in memory: the work of one task.

With U an unconditional realisation, U − (U kriged from its values at the observations) is a draw of
the kriging error. Added to the kriged data, it gives a realisation that honours them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.task import Prepared, predict
from xvariography.simulation.field import Field


def observe(field: Field, numbers: Sequence[int], known: Known) -> Known:
    """The observations with some realisations drawn at them, nuggets and measurement errors included."""
    draws = replace(field, filtered=frozenset()).draw(known.layout, numbers)
    if known.noise is not None:
        for draw, number in zip(draws, numbers, strict=True):
            draw += np.sqrt(np.maximum(known.noise, 0)) * field.noise(known.layout, number)
    return replace(known, draws=tuple(draws))


def condition(
    field: Field, numbers: Sequence[int], wanted: Wanted, setup: Setup, prepared: Prepared | None
) -> np.ndarray:
    """Those realisations at the targets, conditioned. They are NaN where kriging gives NaN."""
    if prepared is None:
        return np.full((len(numbers), *wanted.layout.shape), np.nan)
    kriged, kriged_draws = predict(setup, prepared, wanted, np.float64)
    errors = field.draw(wanted.layout, numbers) - kriged_draws
    return kriged.estimate + np.where(kriged.standard_error == 0, 0.0, errors)
