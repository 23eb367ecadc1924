"""Held-out values with their neighbours, gathered into the arrays that a likelihood takes."""

from dataclasses import dataclass, replace

import numpy as np

from xvariography.engine.core.arrangement import by_axis
from xvariography.engine.core.arrays import Known
from xvariography.engine.core.search.picks import Picks, first_picks, gather
from xvariography.engine.core.setup import Setup
from xvariography.fitting.likelihood.sets import Sets, gathered_sets
from xvariography.geometry.axes import Axis
from xvariography.holdout.cells import Held, held_out_cells


@dataclass(frozen=True, eq=False)
class Holdouts:
    """Arrays shaped (held-out values, neighbours + 1). The held-out value comes last in its row.

    Attributes
    ----------
    values
        NaN where a row has fewer neighbours. The `columns` then repeat the held-out value's coordinates.
    drift
        The columns of the mean besides the constant, along a further dimension.
    noise
        The mean variance of the held-out values' measurement errors.
    """

    cells: list[Held]
    axes: tuple[Axis, ...]
    columns: dict[str, list[np.ndarray]]
    values: np.ndarray
    drift: np.ndarray
    noise: float

    @classmethod
    def of(cls, setup: Setup, cells: list[Held], most: int | None = None) -> "Holdouts":
        """From held-out cells, with the `most` best neighbours of each."""
        axes = setup.arrangement.axes
        count, table = sum(len(a.coordinates) for a in axes), np.concatenate([_table(c, most) for c in cells])
        coordinates = np.where(np.isnan(table[..., count, None]), table[:, -1:, :count], table[..., :count])
        columns, noise = by_axis(axes, np.moveaxis(coordinates, -1, 0)), float(table[:, -1, count + 1].mean())
        return cls(cells, axes, columns, table[..., count], table[..., count + 2 :], noise)

    @property
    def sets(self) -> Sets:
        """As conditioning sets."""
        return gathered_sets(self.axes, self.columns, self.values, self.drift)


def hold_out(setup: Setup, parts: list[Known], count: int, most: int | None = None) -> Holdouts:
    """About `count` held-out values, each with its `most` best neighbours. The mean is unknown."""
    constant = (np.ones((1,) * len(parts[0].layout.dims)),)
    parts = [replace(part, drift=part.drift or constant) for part in parts]
    return Holdouts.of(setup, held_out_cells(setup, parts, count, seed=0), most)


def joined(lots: list[Holdouts]) -> Holdouts:
    """Several lots as one, in order. They have as many neighbours each."""
    first = lots[0]
    columns = {
        name: [np.concatenate(same) for same in zip(*(lot.columns[name] for lot in lots), strict=True)]
        for name in first.columns
    }
    values, drift = np.concatenate([lot.values for lot in lots]), np.concatenate([lot.drift for lot in lots])
    return replace(
        first, cells=[held for lot in lots for held in lot.cells], columns=columns, values=values, drift=drift
    )


def _table(held: Held, most: int | None) -> np.ndarray:
    """Coordinates, value, noise and drift, along the last dimension."""
    nearby, picks = held.nearby, first_picks(held.picks, most) if most else held.picks
    sites, slices = np.column_stack([picks.sites, held.sites]), np.column_stack([picks.slices, held.slices])
    everyone = Picks(sites.astype(np.int32), slices.astype(np.int32), np.full(len(sites), sites.shape[1]))
    arrays = (nearby.values, np.zeros((1, 1, 1)) if nearby.noise is None else nearby.noise, *nearby.drift[1:])
    gathered = np.nan_to_num(np.stack([gather(nearby.member(a, held.member), everyone) for a in arrays], -1))
    gathered[:, :-1, 0][np.arange(sites.shape[1] - 1) >= picks.counts[:, None]] = np.nan
    return np.concatenate([nearby.sites.coordinates[sites], nearby.slice_positions[slices], gathered], -1)
