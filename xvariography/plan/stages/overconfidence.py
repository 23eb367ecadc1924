"""A net under fitted models: a warning if their intervals miss many values that are held out."""

from dataclasses import replace
from itertools import chain
from math import prod
from typing import Any

import dask
import numpy as np

from xvariography.engine.core.arrays import Known, Wanted
from xvariography.engine.core.method import Z_95, Method, Neighborhood
from xvariography.engine.core.setup import set_up
from xvariography.engine.core.task import predict, prepare
from xvariography.errors import warn
from xvariography.geometry.observations import Layout
from xvariography.io.write.checks import deferred, with_check
from xvariography.models.base import Model
from xvariography.runtime.naming import token

_SAMPLE, _FEWEST, _NEIGHBORS = 300, 12, 24
_BOX_CELLS = 200_000


def checked(known: Known, model: Model) -> Known:
    """The observations, once a fitted model is checked on them. Lazy ones carry the check on to `write`."""
    if model.report is None:
        return known
    parts = [replace(known, draws=()).select(box) for box in boxes(known.layout, _BOX_CELLS)]
    if not any(map(dask.is_dask_collection, known.arrays)):
        if message := _complaint(parts, model):
            warn(message)
        return known
    shells = dask.delayed(([part.map(lambda _: 0, part.layout) for part in parts], model), traverse=False)
    check = deferred(_lazy_complaint, token(known, model), shells, [part.arrays for part in parts])
    return known.map(lambda a: with_check(a, check) if dask.is_dask_collection(a) else a, known.layout)


def boxes(layout: Layout, most_cells: int) -> list[dict[str, slice]]:
    """All of a small array, or three boxes along the diagonal of a large one."""
    lengths = list(layout.shape)
    while prod(lengths) > most_cells:
        lengths[np.argmax(lengths)] = -(-max(lengths) // 2)
    sides = list(zip(layout.dims, layout.shape, lengths, strict=True))
    return [
        {dim: slice(start := int(share * (size - length)), start + length) for dim, size, length in sides}
        for share in ((0.5,) if tuple(lengths) == layout.shape else (0.5, 0.15, 0.85))
    ]


def some_valid(values: np.ndarray, count: int) -> np.ndarray:
    """A seeded mask of up to `count` valid cells."""
    cells, mask = np.flatnonzero(~np.isnan(values)), np.zeros(values.shape, dtype=np.bool_)
    mask.flat[np.random.default_rng(0).choice(cells, min(count, len(cells)), replace=False)] = True
    return mask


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
    mask = some_valid(known.values, count)
    if mask.sum() < 2:
        return np.zeros(0, dtype=np.bool_)
    plain = Method(Neighborhood(_NEIGHBORS), skip_own=True)
    wanted, flat = Wanted(known.layout, mask, known.drift), model._lower(known.layout.axes)
    setup = set_up(known.layout, flat, plain)
    kriged = predict(setup, prepare(setup, known), wanted, known.values.dtype)[0]
    noise = 0.0 if known.noise is None else np.broadcast_to(known.noise, mask.shape)[mask]
    miss, error = np.abs(kriged.estimate - known.values)[mask], kriged.standard_error[mask]
    return (miss <= Z_95 * np.sqrt(error**2 + noise))[~np.isnan(miss)]
