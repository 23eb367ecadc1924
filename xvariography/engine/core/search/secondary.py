"""Neighbours from secondary variables.

Each variable is searched on its own, as if it were to be kriged at the target. That alone would not do
where it is much denser than the primary, as a satellite image is beside gauges: all its picks would lie
next to the target, and nothing would show how the two differ. So its *companions* are added, which are its
cells nearest to the primary's picks.
"""

from typing import Any, NamedTuple

import numpy as np

from xvariography.engine.core.areas import united_picks
from xvariography.engine.core.arrangement import Columns, by_axis
from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.search.picks import Picks, gather, present, trimmed
from xvariography.engine.core.search.searcher import Searcher
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.targets import Bundle, Targets
from xvariography.models.flat import FlatModel

_OWN_SHARE = 4  # one pick in so many is made before any companion
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Neighbors(NamedTuple):
    """Per target, observations of one variable. A value is NaN where there is none."""

    points: np.ndarray  # (targets, neighbors, columns) embedded for the primary's model
    values: np.ndarray  # (targets, neighbors)
    draws: np.ndarray | None = None  # (targets, neighbors, draws), if the primary's draws have their own here

    def take(self, *index: Any) -> "Neighbors":
        """Some targets, or some neighbours of each."""
        return Neighbors._make(None if array is None else array[index] for array in self)


class SecondarySearcher:
    """Searches the secondary variable `number` for the targets of one task. `own` is None out of reach."""

    def __init__(self, targets: Targets, primary: Nearby, number: int, own: Nearby | None) -> None:
        self._setup, self._primary = targets.setup, primary
        self._companions = primary.companions[number] if primary.companions else ()
        self._targets = Targets(self._setup.secondary[number], targets.wanted)
        self._searcher = None if own is None else Searcher(self._targets.setup, own, self._targets.positions)

    def search(self, bundle: Bundle, picks: Picks) -> Neighbors:
        """The neighbours of a bundle, for which the primary has `picks`."""
        own = self._own(bundle)
        most = self._setup.method.neighborhood.most
        if not (self._companions and most):
            return own
        if self._setup.method.unites:  # A polygon has that many for each of its anchors.
            most = min(own.values.shape[1] + int(picks.counts.max()), picks.sites.shape[1])
        return merged(own, self._beside(bundle, trimmed(picks)), most)

    def _own(self, bundle: Bundle) -> Neighbors:
        if self._searcher is None:
            nothing = np.full((len(bundle.cells), 1, len(self._primary.fields)), np.nan)
            return neighbors_of(bundle.support.points[:, :1], list(np.moveaxis(nothing, -1, 0)))
        nearby = self._searcher.nearby
        if self._setup.method.unites:
            picks = trimmed(united_picks(self._searcher, self._targets, bundle))
        else:
            picks = trimmed(self._searcher.search(bundle.member, *self._targets.located(bundle.rows)))
        values, *draws = (gather(nearby.member(field, bundle.member), picks) for field in nearby.fields)
        points = placed(self._setup, self._targets.setup, nearby, picks.sites, picks.slices)
        return neighbors_of(points, [np.where(present(picks), values, np.nan), *draws])

    def _beside(self, bundle: Bundle, picks: Picks) -> Neighbors:
        """The companions of the primary's picks, less those that the target may not use."""
        setup, layout = self._setup, self._targets.wanted.layout
        values, *rest = (gather(self._primary.member(a, bundle.member), picks) for a in self._companions)
        columns, usable = by_axis(layout.axes, rest), present(picks)
        points = embedded(setup.model, columns)
        for axis in (axis for axis in layout.axes if axis.name in setup.method.neighborhood.radius):
            center = [self._targets.centers(bundle.cells)[name] for name in axis.coordinates]
            chords = np.linalg.norm(axis.embed(columns[axis.name]) - axis.embed(center)[:, None], axis=-1)
            usable &= chords <= axis.chord(setup.method.neighborhood.radius[axis.name]) * (1 + 1e-9)
        if setup.method.skip_secondary:
            usable &= np.any(points != bundle.support.points[:, :1], axis=-1)
        draws = rest[sum(len(axis.coordinates) for axis in layout.axes) :]
        return neighbors_of(points, [np.where(usable, values, np.nan), *draws])


def neighbors_of(points: np.ndarray, fields: list[np.ndarray]) -> Neighbors:
    """From the values and then the draws."""
    return Neighbors(points, fields[0], np.nan_to_num(np.stack(fields[1:], axis=-1)) if fields[1:] else None)


def placed(setup: Setup, own: Setup, nearby: Nearby, sites: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """Cells of a secondary variable, whose setup is `own`, as points for the primary's model."""
    if own.model.axes == setup.model.axes:
        return np.concatenate([nearby.sites.points[sites], nearby.slice_points[slices]], axis=-1)
    coordinates = np.concatenate([nearby.sites.coordinates[sites], nearby.slice_positions[slices]], axis=-1)
    return embedded(setup.model, by_axis(own.model.axes, np.moveaxis(coordinates, -1, 0)))


def merged(own: Neighbors, companions: Neighbors, most: int) -> Neighbors:
    """The first of a variable's own picks, then the companions, then the rest. None comes twice."""
    first = np.cumsum(~np.isnan(own.values), axis=1) <= -(-most // _OWN_SHARE)
    turns = np.hstack([np.where(first, 0, 2), np.ones(companions.values.shape, dtype=np.int64)])
    both = Neighbors._make(
        None if a is None or b is None else np.hstack([a, b]) for a, b in zip(own, companions, strict=True)
    )
    points, values = both[:2]
    rows = np.arange(len(values))[:, None]
    order = np.argsort(np.where(np.isnan(values), 3, turns).astype(np.int8), axis=1, kind="stable")
    wanted = ~np.isnan(values[rows, order]) & ~_is_repeat(_keys(points)[rows, order])
    width = int(np.clip(wanted.sum(axis=1).max(), 2, most))
    kept = np.argsort(~wanted, axis=1, kind="stable")[:, :width]
    both = both.take(rows, order[rows, kept])
    return both._replace(values=np.where(wanted[rows, kept], both.values, np.nan))


def _keys(points: np.ndarray) -> np.ndarray:
    """A hash of each point, equal for points that are."""
    keys = np.zeros(points.shape[:-1], dtype=np.uint64)
    for column in np.moveaxis(points + 0.0, -1, 0):  # adding zero turns -0.0 into 0.0
        bits = column.view(np.uint64)
        keys = (keys ^ bits ^ (bits >> np.uint64(32))) * _MIXER
        keys ^= keys >> np.uint64(29)
    return keys


def _is_repeat(keys: np.ndarray) -> np.ndarray:
    """Whether an earlier entry of the same row is equal."""
    order = np.argsort(keys, axis=1, kind="stable")
    ordered, repeat = np.take_along_axis(keys, order, 1), np.zeros(keys.shape, dtype=np.bool_)
    np.put_along_axis(repeat, order[:, 1:], ordered[:, 1:] == ordered[:, :-1], 1)
    return repeat


def embedded(model: FlatModel, columns: Columns) -> np.ndarray:
    """Positions of any shape as points for a model, along a new last dimension."""
    shape = next(iter(columns.values()))[0].shape
    flat = {name: [column.ravel() for column in group] for name, group in columns.items()}
    return model.embed(flat).T.reshape(*shape, -1)
