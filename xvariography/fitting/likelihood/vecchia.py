"""Vecchia's conditioning sets: each observation with some near ones from earlier in a random order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xvariography.errors import XVariographyError
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.likelihood.conditional import Likelihood
from xvariography.fitting.likelihood.sets import Sets
from xvariography.fitting.minimize.search import Effort, Minimum, search
from xvariography.geometry.observations import Layout, Observations

MOST_OBSERVATIONS = 200_000  # by default
_PILOT_SETS = 1500
_PILOT_EFFORT = Effort(starts=1, start_size=400, choice_size=3000, precision=1.0, iterations=60)
_STRETCH = 20.0  # of one axis at a time, to find the neighbours that share its position
_TICKS = 2.0**20  # per length
_GROWTH = 1.25  # from one tree of earlier points to the next


@dataclass(frozen=True, eq=False)
class Ordered:
    """Observations in a random order within each batch member. `bounds` are where the members start."""

    sets: Sets
    bounds: np.ndarray

    def conditioned(self, lengths: Mapping[str, float], neighbors: int, most: int | None = None) -> Sets:
        """The sets of all observations, or of about `most`, with nearness in units of `lengths`."""
        sets = self.sets
        parts = [axis.embed(sets.columns[axis.name]) / lengths[axis.name] for axis in sets.axes]
        # On a lattice many neighbours tie. Rounding breaks the ties alike in any units.
        parts = [np.rint((part - part[0]) * _TICKS) for part in parts]
        first = 1 + (0 if sets.drift is None else sets.drift.shape[1])  # earlier ones only settle the mean
        stride = 1 if most is None else max(len(sets.values) // most, 1)
        width = min(neighbors, int(np.diff(self.bounds).max()) - 1)
        rows = []
        for start, stop in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            held = np.arange(first, stop - start, stride)
            earlier = _earlier([part[start:stop] for part in parts], held, width)
            rows.append(np.column_stack([np.where(earlier < 0, -1, earlier + start), held + start]))
        members = np.concatenate(rows)
        if len(members) < 2:
            raise XVariographyError(f"{len(sets.values)} valid value(s) are too few to fit a model to.")
        return replace(sets, members=members)


def vecchia_likelihood(
    observations: Observations,
    drift: Sequence[Any],
    options: Specification,
    neighbors: int,
    sample: Any,
    rng: np.random.Generator,
) -> Likelihood:
    """The restricted likelihood. A pilot fit sets how lags on different axes compare in nearness."""
    ordered = _ordered(observations, drift, sample, rng)
    lengths = _spacings(observations.layout)
    if len(lengths) > 1 and len(ordered.sets.values) > neighbors + 1:
        pilot = Likelihood(ordered.conditioned(lengths, min(neighbors, 20), _PILOT_SETS))
        plain = Specification(options.axes, "metric", candidates=("exponential",))
        lengths = _metric_lengths(search(pilot, plain, _PILOT_EFFORT), lengths)
    return Likelihood(ordered.conditioned(lengths, neighbors), options.anisotropic)


def _ordered(
    observations: Observations, drift: Sequence[Any], sample: Any, rng: np.random.Generator
) -> Ordered:
    layout, values = observations.layout, np.asarray(observations.values)
    terms = [np.broadcast_to(np.asarray(term), layout.shape) for term in drift]
    cells = np.flatnonzero(~np.isnan(values))
    index = np.unravel_index(rng.choice(cells, _sample_size(sample, len(cells)), replace=False), layout.shape)
    member = np.zeros(len(index[0]), dtype=np.int64)
    for position in map(layout.dims.index, layout.batch_dims):
        member = member * layout.shape[position] + index[position]
    order = np.argsort(member, kind="stable")
    index = tuple(along[order] for along in index)
    columns = {
        axis.name: [np.broadcast_to(layout.coordinates[c], layout.shape)[index] for c in axis.coordinates]
        for axis in layout.axes
    }
    design = np.column_stack([term[index] for term in terms]) if terms else None
    if design is not None and not np.isfinite(design).all():
        raise XVariographyError(
            "A drift is missing where there are values. Fill it in, or mask those values."
        )
    sets = Sets(layout.axes, columns, values[index], np.empty((0, 1), dtype=np.int64), design)
    return Ordered(sets, np.append(np.unique(member[order], return_index=True)[1], len(member)))


def _sample_size(sample: Any, available: int) -> int:
    if available < 3:
        raise XVariographyError(f"{available} valid value(s) are too few to fit a model to.")
    if sample is None or sample is False:
        return available if sample is False else min(available, MOST_OBSERVATIONS)
    if isinstance(sample, bool) or not isinstance(sample, int | float | np.number) or not 0 < sample < np.inf:
        raise XVariographyError(f"sample must be a count, a share below 1, or False for all, not {sample!r}.")
    return min(available, max(round(float(sample * available if sample < 1 else sample)), 1))


def _spacings(layout: Layout) -> dict[str, float]:
    """Per axis, the gap between sites if they were spread evenly."""
    spacings = {}
    for factor in layout.factors:
        sites = np.prod([layout.shape[layout.dims.index(dim)] for dim in factor.dims])
        per_side = sites ** (1 / sum(len(axis.coordinates) for axis in factor.axes))
        for axis in factor.axes:
            points = axis.plain.embed(layout.columns(axis, layout.dims_of(axis)))
            spacings[axis.name] = float(np.ptp(points, axis=0).max() / per_side) or 1.0
    return spacings


def _metric_lengths(metric: Minimum, spacings: Mapping[str, float]) -> dict[str, float]:
    """Lengths that a metric model finds equally far, each a spacing times a power of √2 up to 1."""
    values = metric.template.space.values(metric.x)
    steps = {name: values[f"{name}.scale"] * spacing for name, spacing in spacings.items()}
    powers = {name: round(2 * np.log2(min(steps.values()) / step)) for name, step in steps.items()}
    return {name: spacings[name] * 2 ** (power / 2) for name, power in powers.items()}


def _earlier(parts: list[np.ndarray], held: np.ndarray, width: int) -> np.ndarray:
    """Up to `width` earlier points per held-out one, padded with -1. The first ones get all there are.

    Half are the nearest. The rest are nearest with one axis stretched, because a product-sum has
    terms that stay correlated however far apart two points are on the other axes.
    """
    result = np.where(np.arange(width) < held[:, None], np.arange(width), -1)
    stretched = range(len(parts)) if len(parts) > 1 else ()
    spaces = [
        np.hstack([p * (_STRETCH if i == k else 1) for i, p in enumerate(parts)]) for k in (-1, *stretched)
    ]
    start = width + 1
    while len(held) and start <= held[-1]:
        stop = min(int(start * _GROWTH) + 1, len(parts[0]))
        rows = slice(*np.searchsorted(held, [start, stop]))
        result[rows] = _merged([space[:stop] for space in spaces], held[rows], width)
        start = stop
    return result


def _merged(spaces: list[np.ndarray], held: np.ndarray, width: int) -> np.ndarray:
    """The first `width` distinct earlier points, taken in turns from the nearest in each space."""
    found, turns = [], []
    for number, space in enumerate(spaces):
        count = min(int(1.5 * width / (2 if number else 1)) + 3, len(space))
        nearest = KDTree(space).query(space[held], list(range(1, count + 1)))[1]
        earlier = nearest < held[:, None]
        found.append(nearest)
        turns.append(
            np.where(earlier, np.cumsum(earlier, axis=1) * (len(spaces) - 1 if number else 1), np.inf)
        )
    points, turn = np.hstack(found), np.hstack(turns)
    order = np.lexsort((turn, points))
    points, turn = np.take_along_axis(points, order, 1), np.take_along_axis(turn, order, 1)
    turn[:, 1:][points[:, 1:] == points[:, :-1]] = np.inf
    order = np.argsort(turn, axis=1, kind="stable")[:, :width]
    return np.where(np.isinf(np.take_along_axis(turn, order, 1)), -1, np.take_along_axis(points, order, 1))
