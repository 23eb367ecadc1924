"""Secondary values around held-out cells, found from coordinates alone.

Kriging searches each secondary variable, which needs all of it that is in reach. A fit must not load a whole
satellite record. So it reads a small patch around each held-out cell, and the companions of its neighbours.
"""

from dataclasses import dataclass

import dask
import numpy as np

from xvariography.automatic.sample import Sample
from xvariography.engine.core.arrangement import Arrangement
from xvariography.engine.core.search.secondary import Neighbors, merged
from xvariography.geometry.observations import Observations
from xvariography.holdout.cells import Held, table_of
from xvariography.models.flat import FlatModel
from xvariography.secondary.nearest import NearestCells, cells_at

_PATCH = 32  # cells
_HIDDEN = 3  # Every third value is held out with the secondary values of its site, as at a new place.


@dataclass(frozen=True, eq=False)
class Positions:
    """Of held-out cells, which come last, and their neighbours. Arrays are (cells, neighbors + 1)."""

    coordinates: dict[str, np.ndarray]
    present: np.ndarray
    cells: list[Held]

    @classmethod
    def of(cls, arrangement: Arrangement, cells: list[Held]) -> "Positions":
        """The positions of cells that were held out under this arrangement."""
        names = [name for axis in arrangement.axes for name in axis.coordinates]
        table = np.concatenate([table_of(held)[..., : len(names)] for held in cells])
        present = np.arange(table.shape[1]) < np.concatenate([held.picks.counts for held in cells])[:, None]
        present[:, -1] = True
        table = np.where(present[..., None], table, table[:, -1:])
        return cls(dict(zip(names, np.moveaxis(table, -1, 0), strict=True)), present, cells)


class Around:
    """Reads some secondary variables around cells that were held out from a sample's parts."""

    def __init__(self, sample: Sample, secondary: list[Observations]) -> None:
        self.layout, self._indices, self._secondary = sample.source.layout, sample.indices, secondary
        self._searches = [NearestCells(other.layout) for other in secondary]

    def neighbors(self, positions: Positions, model: FlatModel, most: int) -> list[Neighbors]:
        """Of each variable, embedded for a model."""
        members = [np.repeat(self._member(held)[None], len(held.sites), axis=0) for held in positions.cells]
        batch = dict(zip(self.layout.batch_dims, np.concatenate(members).T[..., None], strict=True))
        pairs = zip(self._secondary, self._searches, strict=True)
        return [merged(*_read(other, search, positions, batch, model), most) for other, search in pairs]

    def _member(self, held: Held) -> np.ndarray:
        """The source's index along each batch dimension."""
        along = [
            self._indices[held.part][self.layout.dims.index(dim)].ravel() for dim in self.layout.batch_dims
        ]
        place = np.unravel_index(held.member, [len(indices) for indices in along] or [1])
        return np.array([indices[n] for indices, n in zip(along, place, strict=False)], dtype=np.int64)


def embedded(model: FlatModel, coordinates: dict[str, np.ndarray], values: np.ndarray) -> Neighbors:
    """Values with their points for a model."""
    columns = {axis.name: [coordinates[name].ravel() for name in axis.coordinates] for axis in model.axes}
    return Neighbors(model.embed(columns).T.reshape(*values.shape, -1), values)


def _read(
    other: Observations, search: NearestCells, positions: Positions, batch: dict, model: FlatModel
) -> tuple[Neighbors, Neighbors]:
    """A variable's patches, and its companions."""
    layout, (count, width) = other.layout, positions.present.shape
    held = {name: column[:, -1] for name, column in positions.coordinates.items()}
    patch = search.patch(held, _PATCH)
    companions = search.index({name: column[:, :-1] for name, column in positions.coordinates.items()})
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
    points, values = embedded(model, at, np.where(hidden, np.nan, read(other.values)))
    split = shape[1] - (width - 1)
    return Neighbors(points[:, :split], values[:, :split]), Neighbors(points[:, split:], values[:, split:])
