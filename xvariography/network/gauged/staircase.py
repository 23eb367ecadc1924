"""Station records ordered into stairs that share a running period, the longest first."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

MOST_STAIRS = 24


@dataclass(frozen=True, eq=False)
class Staircase:
    """What the numerical core knows of a network of g stations at n times, in staircase order.

    Attributes
    ----------
    values
        Shaped (n, g), with NaN where nothing was measured.
    design
        The time covariates X, shaped (n, l).
    classes
        The class indicators R, shaped (d, g).
    points
        Embedded positions, shaped (g, dimension).
    running
        Shaped (n, g): the running period of each station's stair.
    """

    values: np.ndarray
    design: np.ndarray
    classes: np.ndarray
    points: np.ndarray
    running: np.ndarray

    @cached_property
    def stairs(self) -> list[slice]:
        """The runs of stations with one period. Each is regressed on those before it."""
        changes = np.flatnonzero((self.running[:, 1:] != self.running[:, :-1]).any(axis=0)) + 1
        edges = [0, *changes.tolist(), self.running.shape[1]]
        return [slice(*pair) for pair in pairwise(edges)]

    @cached_property
    def steps(self) -> np.ndarray:
        """The cells missing in a monotone pattern: neither their stair nor any after it is running."""
        return ~np.logical_or.accumulate(self.running[:, ::-1], axis=1)[:, ::-1]

    @cached_property
    def distances(self) -> np.ndarray:
        """Between the stations."""
        return cdist(self.points, self.points)

    def select(self, stations: np.ndarray) -> "Staircase":
        """The record of some stations, still in order."""
        return replace(
            self,
            values=self.values[:, stations],
            classes=self.classes[:, stations],
            points=self.points[stations],
            running=self.running[:, stations],
        )


def arrange(observed: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The staircase order of the stations, and `Staircase.running` in that order.

    Each stair costs a factorisation, so periods are widened to a coarser lattice until few are distinct.
    Ties are broken by position, which makes the order of the input irrelevant.
    """
    first, end = periods(observed)
    step = 1
    while len(set(zip(first, end, strict=True))) > MOST_STAIRS:
        step *= 2
        first, end = first // step * step, np.minimum(-(-end // step) * step, len(observed))
    order = np.lexsort((*points.T, first, first - end))
    times = np.arange(len(observed))[:, None]
    return order, (times >= first[order]) & (times < end[order]) & observed.any(axis=1, keepdims=True)


def periods(observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each station's first time with a value, and the one after its last."""
    return observed.argmax(axis=0), len(observed) - observed[::-1].argmax(axis=0)
