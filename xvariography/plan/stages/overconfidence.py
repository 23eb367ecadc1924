"""A net under fitted models: a warning if their intervals miss many values that are held out."""

from dataclasses import replace
from itertools import chain
from typing import Any

import dask
import numpy as np

from xvariography.automatic.scales import Latent
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.method import Z_95
from xvariography.errors import warn
from xvariography.holdout.cells import held_out_setup, left_out
from xvariography.holdout.excerpts import boxes
from xvariography.holdout.gaps import some_valid
from xvariography.io.write.checks import deferred, with_check
from xvariography.models.base import Model
from xvariography.plan.reading.request import Request
from xvariography.runtime.naming import token

_SAMPLE, _FEWEST, _NEIGHBORS = 300, 12, 24
_BOX_CELLS = 200_000


def checked(request: Request, model: Model) -> Request:
    """The request, once a fitted model is checked on it. Lazy observations carry the check on to `write`."""
    if model.report is None:
        return request
    (known,) = Latent().fields(request.known, request.known_mean)
    parts = [replace(known, draws=()).select(box) for box in boxes(known.layout, _BOX_CELLS)]
    if not any(map(dask.is_dask_collection, known.arrays)):
        if message := _complaint(parts, model):
            warn(message)
        return request
    shells = dask.delayed(([part.map(lambda _: 0, part.layout) for part in parts], model), traverse=False)
    check = deferred(_lazy_complaint, token(known, model), shells, [part.arrays for part in parts])
    carrying = request.known.map(
        lambda a: with_check(a, check) if dask.is_dask_collection(a) else a, known.layout
    )
    return replace(request, known=carrying)


def _lazy_complaint(shells: tuple[list[Known], Model], arrays: list[list[Any]]) -> str | None:
    values = chain.from_iterable(arrays)
    return _complaint([part.map(lambda _: next(values), part.layout) for part in shells[0]], shells[1])


def _complaint(parts: list[Known], model: Model) -> str | None:
    inside = np.concatenate([_covered(part, model, _SAMPLE // len(parts)) for part in parts])
    # Heavy tails can bring a sound model down to 90%, and chance a little further.
    if len(inside) < _FEWEST or inside.mean() >= 0.9 - 1.1 / np.sqrt(len(inside)):
        return None
    return (
        f"The model's 95% intervals hold only {inside.mean():.0%} of {len(inside)} held-out values, so its "
        "standard errors are too small. Fit these data with the defaults, or leave out the model."
    )


def _covered(known: Known, model: Model, count: int) -> np.ndarray:
    """For some values, whether each lies in its interval when it is kriged from the others."""
    cells = np.flatnonzero(some_valid(known.values, count))
    if len(cells) < 2:
        return np.zeros(0, dtype=np.bool_)
    kriged = left_out(held_out_setup(known.layout, model, _NEIGHBORS), known, cells, cells[:0])
    noise = 0.0 if known.noise is None else np.broadcast_to(known.noise, known.values.shape).flat[cells]
    miss = np.abs(kriged.estimate - known.values.flat[cells])
    return (miss <= Z_95 * np.sqrt(kriged.standard_error**2 + noise))[~np.isnan(miss)]
