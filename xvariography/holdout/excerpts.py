"""A bounded part of a source to fit to: all of a small one, or windows spread over a large one."""

from collections.abc import Iterator
from math import prod

import dask
import numpy as np

from xvariography.engine.core.arrangement import Arrangement
from xvariography.engine.core.arrays import Index, Known
from xvariography.engine.core.nearby import sort_positions
from xvariography.errors import XVariographyError
from xvariography.geometry.observations import Layout

_WHOLE = 2_000_000  # cells
_WINDOW_CELLS = 200_000
_WINDOWS, _MOST_WINDOWS = 12, 96
_ENOUGH = 20_000  # valid values, after which no further windows are read
_OVERVIEW_SITES, _FEWEST_SITES, _THINNER = (
    4_096,
    32,
    4,
)  # in the first and the last, and the factor between two
_GOLDEN = (0.7548776662466927, 0.5698402909980532, 0.6180339887498949, 0.4142135623730951)


def excerpts(known: Known, arrangement: Arrangement) -> list[Known]:
    """Parts in memory, each with a valid value. They depend on neither chunks nor the input order."""
    if np.prod(known.layout.shape) <= _WHOLE:
        parts = [_computed(known)]
    else:
        parts, count = [], 0
        for number, index in enumerate(_windows(known, arrangement), start=1):
            parts.append(_computed(known.select(index)))  # one at a time, to bound the memory
            count += int(np.count_nonzero(~np.isnan(parts[-1].values)))
            if number >= _WINDOWS and count >= _ENOUGH:
                break
    return [part for part in parts if not np.isnan(part.values).all()]


def overviews(known: Known, arrangement: Arrangement) -> list[Known]:
    """The whole map at ever fewer sites, in memory. They show the scales that near neighbours cannot."""
    views, count = [], min(arrangement.site_count // _THINNER, _OVERVIEW_SITES)
    if count < _FEWEST_SITES:
        return []
    window = next(_windows(known, arrangement, count))
    slices = {dim: index for dim, index in window.items() if dim not in arrangement.site_dims}
    while count >= _FEWEST_SITES:
        views.append(known := _computed(known.select(slices | _thinned(known.layout, arrangement, count))))
        slices, count = {}, count // _THINNER
    return [view for view in views if view.most_valid() >= _FEWEST_SITES // 2]


def _thinned(layout: Layout, arrangement: Arrangement, count: int) -> dict[str, np.ndarray]:
    """About `count` sites: a random few of a list, or every so many rows and columns of a grid."""
    dims = arrangement.site_dims
    shape = [layout.shape[layout.dims.index(dim)] for dim in dims]
    columns = [column for group in arrangement.site_columns(layout, dims).values() for column in group]
    order = sort_positions(columns).indices
    if len(dims) == 1:
        return {dims[0]: np.sort(np.random.default_rng(0).permutation(order)[:count])}
    # Rows are counted from the first site in sorted order, so that it does not matter which way they run.
    step, index = (prod(shape) / count) ** (1 / len(dims)), {}
    for dim, size, along in zip(dims, shape, np.unravel_index(order, shape), strict=True):
        rows = along[np.sort(np.unique(along, return_index=True)[1])]
        kept = int(np.ceil(size / step))
        index[dim] = np.sort(rows[((np.arange(kept) + 0.5) * size / kept).astype(np.int64)])
    return index


def _computed(known: Known) -> Known:
    computed = iter(dask.compute(*known.arrays))
    return known.map(lambda _: next(computed), known.layout)


def _windows(known: Known, arrangement: Arrangement, sites: int = 0) -> Iterator[Index]:
    """Windows around the points of a low-discrepancy sequence over the sorted sites and slices.

    With a number of `sites`, each has as many slices as so many sites can afford.
    """
    layout = known.layout
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    columns = arrangement.site_columns(layout, arrangement.site_dims)
    anchors = sort_positions([column for group in columns.values() for column in group]).distinct
    points = np.ascontiguousarray(arrangement.search_points(columns).T)
    orders = {line.dim: np.argsort(layout.columns(line.axis, (line.dim,))[0]) for line in arrangement.lines}
    least = 13 if len(orders) == 1 else 7
    lengths = {line.dim: min(sizes[line.dim], max(least, 3 * line.cycle)) for line in arrangement.lines}
    count = sites or min(arrangement.site_count, max(_WINDOW_CELLS // prod(lengths.values()), 1_024))
    for dim in orders:  # With few sites, a window can afford more slices.
        lengths[dim] = min(
            sizes[dim], lengths[dim] * max(_WINDOW_CELLS // (count * prod(lengths.values())), 1)
        )
    orders |= {dim: np.arange(sizes[dim]) for dim in arrangement.batch_dims}
    for dim in arrangement.batch_dims:
        lengths[dim] = min(sizes[dim], max(_WINDOW_CELLS // (count * prod(lengths.values())), 1))
    for number in range(1, _MOST_WINDOWS + 1):
        place = [(number * _GOLDEN[i % len(_GOLDEN)]) % 1 for i in range(1 + len(orders))]
        squared = sum((row - row[anchors[int(place[0] * len(anchors))]]) ** 2 for row in points)
        near = np.flatnonzero(squared <= np.partition(squared, count - 1)[count - 1] * (1 + 1e-6))
        along = np.unravel_index(near, [sizes[dim] for dim in arrangement.site_dims])
        index = {dim: np.unique(picks) for dim, picks in zip(arrangement.site_dims, along, strict=True)}
        for (dim, order), share in zip(orders.items(), place[1:], strict=True):
            start = int(share * (sizes[dim] - lengths[dim] + 1))
            index[dim] = np.sort(order[start : start + lengths[dim]])
        yield {dim: slice(p[0], p[-1] + 1) if p[-1] - p[0] < len(p) else p for dim, p in index.items()}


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


def checked_count(parts: list[Known]) -> int:
    """The number of valid values, once one batch member is known to have enough."""
    most = max((part.most_valid() for part in parts), default=0)
    needed = 1 + 2 * max([1, *(len(part.drift) for part in parts)])
    if most < needed:
        raise XVariographyError(
            f"Fitting a model needs at least {needed} valid values, but found {most}. "
            "Check the selection and the missing values, or pass a model."
        )
    return sum(int(np.count_nonzero(~np.isnan(part.values))) for part in parts)
