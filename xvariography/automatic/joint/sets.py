"""Held-out values of the primary variable, each with neighbours of every variable.

Kriging searches each secondary variable, which needs all of it that is in reach. A fit must not load a whole
satellite record. So it reads a small patch around each held-out cell, and the companions of its neighbours.
"""

from dataclasses import dataclass, replace

import dask
import numpy as np
from scipy.spatial import cKDTree

from xvariography.automatic.sample import Sample
from xvariography.engine.core.arrangement import by_axis
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.search.secondary import Neighbors, embedded, merged
from xvariography.fitting.likelihood.conditional import UNSCALED, Likelihood
from xvariography.fitting.likelihood.sets import distance_axes, gathered_sets
from xvariography.geometry.observations import Observations
from xvariography.holdout.cells import Held, held_out_setup
from xvariography.holdout.excerpts import checked_count
from xvariography.holdout.sets import Holdouts, hold_out
from xvariography.models.base import Model
from xvariography.models.flat import FlatModel
from xvariography.secondary.nearest import NearestCells, cells_at

_NEIGHBORS = 20  # of each variable
_HELD_OUT = 2_400  # values of the primary. Small data get half as many.
_FOLDS, _BLOCKS = 4, 32
_PATCH = 32  # cells
_HIDDEN = 3  # Every third value is held out with the secondary values of its site, as at a new place.


class Around:
    """Reads some secondary variables around cells that were held out from a sample's parts."""

    def __init__(self, sample: Sample, secondary: list[Observations]) -> None:
        self.layout, self._indices, self._secondary = sample.source.layout, sample.indices, secondary
        self._searches = [NearestCells(other.layout) for other in secondary]

    def neighbors(self, holdouts: Holdouts, model: FlatModel, most: int) -> list[Neighbors]:
        """Of each variable, embedded for a model."""
        members = [np.repeat(self._member(held)[None], len(held.sites), axis=0) for held in holdouts.cells]
        batch = dict(zip(self.layout.batch_dims, np.concatenate(members).T[..., None], strict=True))
        pairs = zip(self._secondary, self._searches, strict=True)
        return [merged(*_read(other, search, holdouts, batch, model), most) for other, search in pairs]

    def _member(self, held: Held) -> np.ndarray:
        """The source's index along each batch dimension."""
        along = [
            self._indices[held.part][self.layout.dims.index(dim)].ravel() for dim in self.layout.batch_dims
        ]
        place = np.unravel_index(held.member, [len(indices) for indices in along] or [1])
        return np.array([indices[n] for indices, n in zip(along, place, strict=False)], dtype=np.int64)


def _read(
    other: Observations, search: NearestCells, holdouts: Holdouts, batch: dict, model: FlatModel
) -> tuple[Neighbors, Neighbors]:
    """A variable's patches, and its companions."""
    layout, (count, width) = other.layout, holdouts.values.shape
    coordinates = {
        name: column
        for axis in holdouts.axes
        for name, column in zip(axis.coordinates, holdouts.columns[axis.name], strict=True)
    }
    held = {name: column[:, -1] for name, column in coordinates.items()}
    patch = search.patch(held, _PATCH)
    companions = search.index({name: column[:, :-1] for name, column in coordinates.items()})
    index = {dim: np.hstack([patch[dim], companions[dim]]) for dim in patch} | batch
    shape = np.broadcast_shapes((count, 1), *(picks.shape for picks in index.values()))
    shape = shape if patch else (count, width)
    index = {dim: np.broadcast_to(picks, shape) for dim, picks in index.items()}

    def read(array: np.ndarray) -> np.ndarray:
        [cells] = dask.compute(cells_at(array, layout.dims, index, ("cell", "neighbor")))
        return np.broadcast_to(cells, shape).astype(np.float64)

    at = {name: read(column) for name, column in layout.coordinates.items()}
    at_site = np.all([at[name] == held[name][:, None] for name in model.axes[0].coordinates], axis=0)
    hidden = at_site & (np.arange(count)[:, None] % _HIDDEN == 0)
    points = embedded(model, {axis.name: [at[name] for name in axis.coordinates] for axis in model.axes})
    values = np.where(hidden, np.nan, read(other.values))
    split = shape[1] - (width - 1)
    return Neighbors(points[:, :split], values[:, :split]), Neighbors(points[:, split:], values[:, split:])


@dataclass(frozen=True, eq=False)
class JointSets:
    """Arrays whose first dimension is the sets.

    Attributes
    ----------
    model, neighbors
        Of each variable, embedded for that model.
    held, variable
        The held-out value, as a single neighbour, and the number of its variable.
    drift
        As in `Holdouts`, less its value at the first neighbour. It is the primary's alone.
    folds
        Groups of sets whose held-out values lie apart from those of the other groups.
    """

    model: FlatModel
    neighbors: tuple[Neighbors, ...]
    held: Neighbors
    drift: np.ndarray
    folds: np.ndarray
    variable: int = 0

    def only(self, variables: list[int]) -> "JointSets":
        """The sets of the primary variable, with the neighbours of some variables."""
        return replace(self, neighbors=tuple(self.neighbors[number] for number in variables))

    def take(self, rows: np.ndarray) -> "JointSets":
        """Some of the sets."""
        held, *neighbors = (block.take(rows) for block in (self.held, *self.neighbors))
        return replace(
            self, neighbors=tuple(neighbors), held=held, drift=self.drift[rows], folds=self.folds[rows]
        )

    def of_secondary(self, variable: int, count: int) -> "JointSets":
        """Up to `count` sets in which a secondary variable's nearest value is held out instead."""
        usable = np.flatnonzero(~np.isnan(self.neighbors[variable].values[:, 1]))
        some = self.take(np.sort(np.random.default_rng(0).permutation(usable)[:count]))
        neighbors = list(some.neighbors)
        points, values, _ = neighbors[variable]
        neighbors[variable] = Neighbors(points[:, 1:], values[:, 1:])
        held, drift = Neighbors(points[:, :1], values[:, :1]), some.drift.copy()
        drift[:, -1] = 0.0
        return replace(some, neighbors=tuple(neighbors), held=held, drift=drift, variable=variable)

    def likelihood(self) -> Likelihood:
        """That of the held-out values, given their neighbours of all variables."""
        blocks = (*self.neighbors, self.held)
        widths = [block.values.shape[1] for block in blocks]
        variables = np.repeat([*range(len(self.neighbors)), self.variable], widths)
        levels = np.nan_to_num(np.stack([block.values[:, 0] for block in self.neighbors], axis=1))
        values = np.hstack([block.values for block in blocks]) - levels[:, variables]
        drift = np.zeros((*values.shape, self.drift.shape[2]))
        drift[:, np.r_[: widths[0], -1]] = self.drift
        axes, points = distance_axes(self.model), np.hstack([block.points for block in blocks])
        sets = gathered_sets(axes, by_axis(axes, np.moveaxis(points, -1, 0)), values, drift)
        return Likelihood(replace(sets, variables=np.tile(variables, len(values))), None, UNSCALED)


def joint_sets(around: Around, parts: list[Known], alone: Model, model: FlatModel) -> tuple[JointSets, float]:
    """Sets from the parts, and the mean variance of their measurement errors.

    The primary's neighbours are picked by its model `alone`, and all points are embedded for `model`.
    """
    count = int(np.clip(3 * checked_count(parts), _HELD_OUT // 2, _HELD_OUT))
    held = hold_out(held_out_setup(around.layout, alone, _NEIGHBORS), parts, count)
    points, values = embedded(model, held.columns), held.values
    neighbors = (Neighbors(points[:, :-1], values[:, :-1]), *around.neighbors(held, model, _NEIGHBORS))
    folds = _folds(np.column_stack([column[:, -1] for column in held.columns[held.axes[0].name]]))
    own = Neighbors(points[:, -1:], values[:, -1:])
    return JointSets(model, neighbors, own, held.drift - held.drift[:, :1], folds), held.noise


def _folds(places: np.ndarray) -> np.ndarray:
    """Compact blocks of places, dealt out in turn. The sets of one site have like errors."""
    sites, which = np.unique(places, axis=0, return_inverse=True)
    blocks = np.empty(len(sites), dtype=np.int64)
    blocks[cKDTree(sites, leafsize=1).indices] = (
        np.arange(len(sites)) * min(_BLOCKS, len(sites)) // len(sites)
    )
    return blocks[which.ravel()] % _FOLDS
