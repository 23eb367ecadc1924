"""The neighbourhoods of a bundle of targets."""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_loop

UNDECIDED = -1


class Picks(NamedTuple):
    """Per target, the cells that it is kriged from. Entries past the count are cell (0, 0)."""

    sites: np.ndarray  # (targets, neighbors)
    slices: np.ndarray  # (targets, neighbors)
    counts: np.ndarray  # (targets,) or UNDECIDED, if a search left the target to a more thorough one


def trimmed(picks: Picks) -> Picks:
    """The same neighbourhoods, in arrays no wider than the largest."""
    width = max(int(picks.counts.max()), 1)
    if width == picks.sites.shape[1]:
        return picks
    return Picks(picks.sites[:, :width].copy(), picks.slices[:, :width].copy(), picks.counts)


def first_picks(picks: Picks, most: int) -> Picks:
    """The best of each neighbourhood."""
    return Picks(picks.sites[:, :most], picks.slices[:, :most], np.minimum(picks.counts, most))


def present(picks: Picks) -> np.ndarray:
    """Which entries lie within the counts."""
    return np.arange(picks.sites.shape[1]) < picks.counts[:, None]


def new_picks(targets: int, neighbors: int) -> Picks:
    """Neighbourhoods that are all undecided."""
    sites, slices = np.zeros((2, targets, neighbors), dtype=np.int32)
    return Picks(sites, slices, np.full(targets, UNDECIDED, dtype=np.int64))


def some_picks(picks: Picks, rows: np.ndarray | slice) -> Picks:
    """The neighbourhoods of some of the targets."""
    return Picks(picks.sites[rows], picks.slices[rows], picks.counts[rows])


def gather(cells: np.ndarray, picks: Picks) -> np.ndarray:
    """The picked entries, as float64, of an array that broadcasts to (slices, sites); 0 past the count."""
    out = np.zeros(picks.sites.shape)
    _gather(cells, picks, out)
    return out


@compiled_loop
def _gather(cells: np.ndarray, picks: Picks, out: np.ndarray) -> None:
    last_slice, last_site = cells.shape[0] - 1, cells.shape[1] - 1
    for target in range(len(out)):
        for i in range(picks.counts[target]):
            out[target, i] = cells[
                min(picks.slices[target, i], last_slice), min(picks.sites[target, i], last_site)
            ]
