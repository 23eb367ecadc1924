"""How to krige, in the plain numbers that the numerical core works with, and the flags that it sets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

DEFAULT_NEIGHBORS = 40
MOST_NEIGHBORS = 1_000  # in a moving neighbourhood
MOST_IN_ONE_SYSTEM = 20_000  # with neighbors="all": a matrix of 3.2 GB
Z_95 = 1.959963984540054  # standard deviations each way that hold 95% of a normal distribution
_SAME_STEP = 1e-7  # of the time axis's unit


class Flag(IntEnum):
    """What happened at a target. The numbers are stored in files, so they never change."""

    KRIGED = 0
    OBSERVED = 1
    REGULARIZED = 2
    DRIFT_REDUCED = 3
    TOO_FEW_NEIGHBORS = 4
    MASKED = 5
    GLOBAL_MODEL = 6


@dataclass(frozen=True)
class Neighborhood:
    """Which observations a target may use. `most` is None for all of them."""

    most: int | None
    least: int = 1
    radius: Mapping[str, float] = field(default_factory=dict)
    per_sector: int | None = None
    informative: bool = True


@dataclass(frozen=True)
class Sharing:
    """How the targets of a tile share their neighbours.

    Attributes
    ----------
    effort
        A greater one takes in less important neighbours, and so more of them.
    roughness
        The factor that makes a tile's roughness like that of a target's own neighbours.
    """

    effort: float = 1.0
    roughness: float = 1.0


@dataclass(frozen=True, eq=False)
class Area:
    """A polygon as weighted points.

    Attributes
    ----------
    nodes, weights
        The points' two horizontal coordinates by name, and weights that add up to one.
    anchors
        Indices of a few nodes spread over the polygon. Their neighbours together are the polygon's.
    """

    nodes: Mapping[str, np.ndarray]
    weights: np.ndarray
    anchors: np.ndarray


@dataclass(frozen=True, eq=False)
class Period:
    """A mean along the coordinate `name` over those of some rising `steps` that lie within a target's bounds.

    A step at the lower bound counts, and one at the upper bound does not. One kriging system holds `most`
    neighbours, and spans `most_steps` steps.
    """

    name: str
    steps: np.ndarray
    most: int = 600  # Eight such systems are solved in a fifth of a second.
    most_steps: int = 32

    def within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of bounds, the index of its first step and the number of its steps."""
        first, stop = (np.searchsorted(self.steps, bound - _SAME_STEP) for bound in (low, high))
        return first, stop - first


@dataclass(frozen=True)
class Method:
    """A kriging variant.

    Attributes
    ----------
    trend
        Estimate the mean and drift, not the field.
    filtered
        Names of the axes whose nuggets the estimate leaves out.
    skip_own
        Leave out the observation at the target itself.
    skip_secondary
        Leave out those of the secondary variables there too.
    multiplier
        Also give `Kriged.multiplier`.
    roughness
        Also give `Kriged.roughness`.
    tame
        Values outside this range are wild, and count only near their own place and slice.
    areas
        The polygons that the targets are means over, if any.
    period
        Set if the polygons' means are also over some of the source's time steps.
    bridges
        In a record of stations, also take values from the times at which an idle station had some.
    sharing
        If set, targets share their neighbours in tiles wherever the source has those.
    """

    neighborhood: Neighborhood
    trend: bool = False
    filtered: frozenset[str] = frozenset()
    skip_own: bool = False
    multiplier: bool = False
    roughness: bool = False
    tame: tuple[float, float] | None = None
    areas: tuple[Area, ...] = ()
    skip_secondary: bool = False
    sharing: Sharing | None = None
    period: Period | None = None
    bridges: bool = False

    @property
    def unites(self) -> bool:
        """Whether a target takes the neighbours of several points: across a polygon, or along a period."""
        return bool(self.areas or self.period)

    @property
    def results(self) -> tuple[str, ...]:
        """The names of the arrays that `Kriged` then has."""
        optional = [name for name in ("multiplier", "roughness") if getattr(self, name)]
        return ("estimate", "standard_error", "flag", *optional)
