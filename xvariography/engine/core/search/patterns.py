"""The order in which slices and cells are tried, and which target slices can share a ranking."""

from functools import lru_cache

import numpy as np

from xvariography.engine.core.arrangement import Line
from xvariography.engine.core.nearby import embed_slices
from xvariography.engine.core.search.passes import Patterns
from xvariography.engine.core.setup import Setup
from xvariography.geometry.cycles import LONGEST_CYCLE

SHARED_ROWS = 48
_MOST_ROWS = 4_096


@lru_cache(maxsize=16)
def search_order(lines: tuple[tuple[int, int], ...], sites: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """`Rules.template` and `Rules.cross`, for lines with these reaches and cycles.

    Both follow a hyperbolic cross: many sites in the nearest slices, and many slices at the
    nearest sites. A slice one or two cycles away counts as near.
    """
    template, costs = np.zeros((1, 0), dtype=np.int64), np.ones(1)
    for reach, cycle in lines:
        rank = np.arange(min(2 * reach + 1, _MOST_ROWS))
        steps = (rank + 1) // 2
        if cycle:
            steps = np.where(
                (steps % cycle == 0) & (steps <= min(2 * cycle, LONGEST_CYCLE)), steps // cycle, steps
            )
        products = np.outer(costs, (1.0 + steps) ** 1.3).ravel()
        best = np.argsort(products.round(9), kind="stable")[:_MOST_ROWS]
        template, costs = np.column_stack([template[best // len(rank)], best % len(rank)]), products[best]
    products = np.outer(costs[:cells], np.arange(sites) + 3.0)
    best = np.argsort(products.round(9), axis=None, kind="stable")[:cells]
    return template, np.column_stack([best % sites, best // sites])


def find_patterns(
    setup: Setup, lines: tuple[np.ndarray, ...], positions: np.ndarray, template: np.ndarray
) -> Patterns:
    """Describe the slices around targets at `positions` (slices, lines)."""
    template = template[:SHARED_ROWS]
    slices, offsets = np.zeros((len(positions), len(template)), dtype=np.int64), []
    absent = np.zeros(slices.shape, dtype=np.bool_)
    exact = np.ones(len(positions), dtype=np.bool_)
    for number, (line, known) in enumerate(zip(setup.arrangement.lines, lines, strict=True)):
        indices, offset = _around(line, known, positions[:, number])
        error = np.abs(known[indices] - positions[:, number, None] - offset)
        exact &= ~np.any((indices >= 0) & (error > 1e-11 * (line.step or 1.0)), axis=1)
        ranks = template[:, number]
        slices, absent = slices * len(known) + indices[:, ranks], absent | (indices[:, ranks] < 0)
        offsets.append(offset[:, ranks])
    table = np.ascontiguousarray(np.stack(offsets, axis=-1))
    table[np.isnan(table).any(axis=-1)] = np.inf
    keys = table.reshape(len(table), -1).view(np.dtype((np.void, table[0].nbytes))).ravel()
    _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
    distinct = np.pad(np.where(np.isinf(table[first]), np.nan, table[first]), ((0, 0), (0, 1), (0, 0)))
    points = embed_slices(setup, list(distinct.reshape(-1, len(lines)).T)).reshape(*distinct.shape[:2], -1)
    return Patterns(kinds, points, np.ascontiguousarray(np.where(absent, -1, slices)), exact)


def _around(line: Line, known: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Indices and offsets of the slices around each position, nearest first.

    On a nearly even line the offsets are nominal and run on past its ends, so that all months, or
    all days, lie alike. They only rank cells: the kriging system uses the true lags.
    """
    half = min(line.reach, max(SHARED_ROWS, LONGEST_CYCLE))
    steps = np.arange(-half, half + 1)
    if line.step is None:
        base, nominal = np.searchsorted(known, at), None
    else:
        below = np.clip(np.searchsorted(known, at, "right") - 1, 0, len(known) - 1)
        inside = (at >= known[below]) & (below < len(known) - 1)
        width = np.where(inside, known[np.minimum(below + 1, len(known) - 1)] - known[below], line.step)
        fraction = (at - known[below]) / width
        whole = np.ceil(fraction - 0.5 - 1e-9)
        rest = np.sign(fraction - whole) * np.maximum(np.round(np.abs(fraction - whole) * 8), 1) / 8
        base, nominal = below + whole.astype(np.int64), (steps - rest[:, None]) * line.step
    indices = base[:, None] + steps
    exists = (indices >= 0) & (indices < len(known))
    true = np.where(exists, known[np.clip(indices, 0, len(known) - 1)] - at[:, None], np.nan)
    offsets = true if nominal is None else nominal
    offsets = np.where(np.abs(offsets) <= 1.15 * line.radius, offsets, np.nan)
    order = np.argsort(np.abs(offsets).astype(np.float32), axis=1, kind="stable")
    indices = np.where(np.abs(true) < line.radius, indices, -1)
    return np.take_along_axis(indices, order, 1), np.take_along_axis(offsets, order, 1)
