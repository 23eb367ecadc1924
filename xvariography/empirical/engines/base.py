"""What the engines share.

An engine returns sums shaped (2 + axes, cells): the number of pairs, the sum of their squared
differences (or of the roots of their absolute differences), and the sum of their lags on each axis.
Sums add across pieces.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xvariography.geometry.bins import LagBins
from xvariography.geometry.observations import Factor, Observations
from xvariography.geometry.search import site_count


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """A way of summing over pairs.

    Attributes
    ----------
    factors
        Those of the whole array, and last one without axes for its batch dimensions.
    roots
        Whether to sum √|difference| in place of difference².
    """

    name: ClassVar[str]
    factors: tuple[Factor, ...]
    bins: LagBins
    roots: bool

    @abstractmethod
    def sums(self, head: Observations, tail: Observations | None) -> np.ndarray:
        """Sums over the pairs between two blocks, or within one, each of which has a valid value."""

    def zeros(self) -> np.ndarray:
        """The sums over no pairs."""
        return np.zeros((2 + len(self.bins.by_axis), self.bins.size))

    def without_self_pairs(
        self, sums: np.ndarray, head: Observations, tail: Observations | None
    ) -> np.ndarray:
        """Finish sums in which each value within one block was paired with itself, at half weight."""
        if tail is None:
            sums[0, self.bins.zero_cell] -= np.count_nonzero(~np.isnan(head.values)) / 2
        sums[0] = np.rint(2 * sums[0]) / 2  # on a map, half a pair may lie in the opposite square
        sums[1:, sums[0] == 0] = 0
        return sums


def arranged(block: Observations, groups: Sequence[Sequence[str]]) -> np.ndarray:
    """A block's values with one dimension per group of dimensions."""
    order = [block.layout.dims.index(dim) for group in groups for dim in group]
    return block.values.transpose(order).reshape([site_count(block.layout, group) for group in groups])


def dims_of(factors: Sequence[Factor]) -> list[str]:
    """The dimensions of some factors, in the order that numbers their sites."""
    return [dim for factor in factors for dim in factor.dims]


def centre_of(values: np.ndarray) -> float:
    """The mean of the valid values, and exactly their value if they are all equal."""
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return float(np.clip(values.mean(dtype=np.float64, where=~np.isnan(values)), low, high))


def mask_and_values(values: np.ndarray, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """Where values are valid, and the centred values in float64 with zeros elsewhere."""
    missing = np.isnan(values)
    centred = np.subtract(values, centre, dtype=np.float64, order="C")
    centred[missing] = 0
    return ~missing, centred
