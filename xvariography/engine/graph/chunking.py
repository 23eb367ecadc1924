"""How targets are cut into chunks."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from dask.array.core import normalize_chunks

from xvariography.engine.core.arrangement import Arrangement, dims_of
from xvariography.engine.graph.reach import Reach
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout

Chunks = tuple[tuple[int, ...], ...]
ChunksLike = int | str | Mapping[str, Any]

_MOST_CELLS = 1 << 22  # in a chunk
_MOST_TARGETS = 1 << 19  # a few seconds of work
_LEAST_TARGETS = 1 << 10
_MOST_IN_REACH = 18_000_000  # source cells that a chunk draws on, which set a task's memory
_WORTH_HALVING = 0.8  # the share of those that half a chunk may still need


def choose_chunks(
    arrangement: Arrangement,
    source: Layout,
    target: Layout,
    given: ChunksLike | None,
    share: float,
    count: int | None,
) -> Chunks:
    """The given chunks, completed with our own.

    `share` of the cells are to be kriged. `count` is how many chunks would fill this machine's cores.
    Without it, the choice is the same on every machine.
    """
    fixed = requested_chunks(target, given)
    cells = int(np.prod(target.shape))
    most = min(_MOST_CELLS, _MOST_TARGETS / max(share, 1e-9))
    most = min(most, max(cells / (count or 8), _LEAST_TARGETS / max(share, 1e-9)))
    sizes = {
        dim: max(fixed[dim]) if dim in fixed else n for dim, n in zip(target.dims, target.shape, strict=True)
    }
    if len(fixed) and count is None:
        most = _MOST_CELLS * 4  # those who choose chunks get what they chose, short of the unworkable
    site_dims = dims_of(target, arrangement.site_axes)
    steps = {dim: 4 * line.reach for line in arrangement.lines for dim in target.dims_of(line.axis)}
    side = 128 if np.isfinite(arrangement.reach) else 8
    # Halve first where a cut costs least. Batch members share nothing, so cutting between them is free.
    # A cut between sites or slices makes both halves read the cells near it.
    scale = {dim: side if dim in site_dims else steps.get(dim, 1e-9) for dim in sizes}
    while np.prod(list(sizes.values())) > most and (
        free := [d for d in sizes if d not in fixed and sizes[d] > 1]
    ):
        dim = max(free, key=lambda name: sizes[name] / scale[name])
        sizes[dim] = -(-sizes[dim] // 2)
    if np.prod(source.shape) > _MOST_IN_REACH:
        sizes = _within_memory(Reach(arrangement, source, target), source, target, sizes, fixed)
    return normalize_chunks(tuple(fixed.get(dim, sizes[dim]) for dim in target.dims), target.shape)


def _within_memory(
    reach: Reach, source: Layout, target: Layout, sizes: dict[str, int], fixed: Mapping[str, Any]
) -> dict[str, int]:
    """Halve a chunk while a central one draws on too much of the source, and halving helps."""

    def drawn_on(sizes: dict[str, int]) -> int:
        chunk = tuple(
            (dim, (((n - sizes[dim]) // 2, (n + sizes[dim]) // 2),))
            for dim, n in zip(target.dims, target.shape, strict=True)
        )
        near = {dim: sum(b - a for a, b in runs) for dim, runs in reach.sites(chunk) + reach.slices(chunk)}
        return prod(near.get(dim, n) for dim, n in zip(source.dims, source.shape, strict=True))

    while (cells := drawn_on(sizes)) > _MOST_IN_REACH:
        halves = [sizes | {dim: -(-size // 2)} for dim, size in sizes.items() if dim not in fixed]
        best = min(halves, key=drawn_on, default=sizes)
        if drawn_on(best) > _WORTH_HALVING * cells:
            break
        sizes = best
    return sizes


def requested_chunks(target: Layout, given: ChunksLike | None) -> dict[str, tuple[int, ...]]:
    """The chunks along each dimension for which the user chose them."""
    if given is None or given == "auto":
        return {}
    requests = given if isinstance(given, Mapping) else dict.fromkeys(target.dims, given)
    chunks = {}
    for dim, request in requests.items():
        if dim not in target.dims:
            raise XVariographyError(
                f"chunks names {dim!r}, but the result's dimensions are {', '.join(target.dims)}."
            )
        if request == "auto":
            continue
        try:
            chunks[dim] = normalize_chunks((request,), (target.shape[target.dims.index(dim)],))[0]
            if min(chunks[dim]) < 1:
                raise ValueError("a chunk is empty")
        except (ValueError, TypeError, ZeroDivisionError, IndexError) as error:
            raise XVariographyError(
                f"Cannot cut {dim!r} into chunks of {request!r}. Give a positive size, -1 or 'auto'."
            ) from error
    return chunks
