"""Held-out values of the primary variable, each with neighbours of every variable."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from xvariography.automatic.joint.around import Around, Positions, embedded
from xvariography.automatic.model import checked_count, held_out_setup
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.holdout.cells import held_out_cells, table_of
from xvariography.models.base import Model
from xvariography.models.flat import FlatModel

_NEIGHBORS = 20  # of each variable
_HELD_OUT = 2_400  # values of the primary. Small data get half as many.
_FOLDS, _BLOCKS = 4, 32
_DEPENDENT = 1e-8  # a drift's direction with a smaller singular value is dropped


@dataclass(frozen=True, eq=False)
class JointSets:
    """Arrays whose first dimension is the sets.

    Attributes
    ----------
    neighbors
        Of each variable.
    held, variable
        The held-out value, as a single neighbour, and the number of its variable.
    drift
        (sets, terms, primary's neighbours + 1) the primary's mean besides its constant, held-out value last.
    folds
        Groups of sets whose held-out values lie apart from those of the other groups.
    """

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
        held, *neighbors = (Neighbors(b.points[rows], b.values[rows]) for b in (self.held, *self.neighbors))
        return JointSets(tuple(neighbors), held, self.drift[rows], self.folds[rows], self.variable)

    def of_secondary(self, variable: int, count: int) -> "JointSets":
        """Up to `count` sets in which a secondary variable's nearest value is held out instead."""
        usable = np.flatnonzero(~np.isnan(self.neighbors[variable].values[:, 1]))
        some = self.take(np.sort(np.random.default_rng(0).permutation(usable)[:count]))
        neighbors = list(some.neighbors)
        points, values = neighbors[variable]
        neighbors[variable] = Neighbors(points[:, 1:], values[:, 1:])
        drift = some.drift * (np.arange(self.drift.shape[2]) < self.drift.shape[2] - 1)
        return JointSets(
            tuple(neighbors), Neighbors(points[:, :1], values[:, :1]), drift, some.folds, variable
        )


def joint_sets(around: Around, parts: list[Known], alone: Model, model: FlatModel) -> tuple[JointSets, float]:
    """Sets from the parts, and the mean variance of their measurement errors.

    The primary's neighbours are picked by its model `alone`, and all points are embedded for `model`.
    """
    layout = around.layout
    setup, constant = held_out_setup(layout, alone, _NEIGHBORS), (np.ones((1,) * len(layout.dims)),)
    parts = [replace(part, drift=part.drift or constant) for part in parts]
    count = int(np.clip(3 * checked_count(parts), _HELD_OUT // 2, _HELD_OUT))
    cells = held_out_cells(setup, parts, count, seed=0)
    positions = Positions.of(setup.arrangement, cells)
    table = np.concatenate([table_of(held) for held in cells])
    values, noise, _, *drift = np.moveaxis(table[..., len(positions.coordinates) :], -1, 0)
    points, values = embedded(model, positions.coordinates, np.where(positions.present, values, np.nan))
    neighbors = (Neighbors(points[:, :-1], values[:, :-1]), *around.neighbors(positions, model, _NEIGHBORS))
    places = [positions.coordinates[name][:, -1] for name in setup.arrangement.axes[0].coordinates]
    held, terms = Neighbors(points[:, -1:], values[:, -1:]), np.reshape(drift, (-1, *values.shape))
    sets = JointSets(neighbors, held, _basis(terms, positions.present), _folds(np.column_stack(places)))
    return sets, float(noise[:, -1].mean())


def _folds(places: np.ndarray) -> np.ndarray:
    """Compact blocks of places, dealt out in turn. The sets of one site have like errors."""
    sites, which = np.unique(places, axis=0, return_inverse=True)
    blocks = np.empty(len(sites), dtype=np.int64)
    blocks[cKDTree(sites, leafsize=1).indices] = (
        np.arange(len(sites)) * min(_BLOCKS, len(sites)) // len(sites)
    )
    return blocks[which.ravel()] % _FOLDS


def _basis(terms: np.ndarray, present: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the drift's terms (terms, sets, members) over each set's neighbours."""
    terms = ((terms - terms[..., :1]) * present).transpose(1, 0, 2)
    if not terms.shape[1]:
        return terms
    terms = terms / np.maximum(np.abs(terms).max(axis=2, keepdims=True), 1e-300)
    directions, singular, _ = np.linalg.svd(terms[..., :-1], full_matrices=False)
    inverse = np.divide(1, singular, out=np.zeros_like(singular), where=singular > _DEPENDENT)
    return np.einsum("spm,spk,sk->skm", terms, directions, inverse)
