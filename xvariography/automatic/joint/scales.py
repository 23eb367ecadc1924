"""The scale on which each secondary variable enters the automatic model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xvariography.automatic.joint.sets import JointSets
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.secondary.variables import compressed


@dataclass(frozen=True)
class SecondaryScale:
    """A secondary variable is fitted as factor · `compressed`(value, knee). No factor: it is of no use."""

    knee: float | None = None
    factor: float = 0.0


def choose_scale(sets: JointSets, number: int) -> SecondaryScale:
    """The scale on which a secondary variable is most nearly linear in the primary, and varies as much."""
    points, values, _ = sets.neighbors[number]
    seen = values[~np.isnan(values)]
    if np.count_nonzero(~np.isnan(values[:, 1])) < 10 or not np.nanmax(np.abs(values - values[:, :1])) > 0:
        return SecondaryScale()
    primary = sets.neighbors[0]
    steps = sets.held.values - primary.values
    # The same differences of the secondary: between its values nearest to the two ends of each.
    gaps = ((primary.points[:, :, None] - points[:, None]) ** 2).sum(axis=-1)
    partners = np.where(np.isnan(values[:, None]), np.inf, gaps).argmin(axis=-1)
    knees: list[float | None] = [None]
    if seen.min() >= 0:
        knees += [float(np.quantile(seen[seen > 0], share)) for share in (0.6, 0.02)]

    def agreement(knee: float | None) -> float:
        own = compressed(values, knee)
        theirs = own[:, :1] - np.take_along_axis(own, partners, axis=1)
        first, second = np.nan_to_num(steps + 0 * theirs), np.nan_to_num(theirs + 0 * steps)
        return float(np.sum(first * second) ** 2 / max(np.sum(second**2), 1e-300))

    knee = max(knees, key=lambda knee: agreement(knee) * (1.02 if knee is None else 1))
    own = compressed(values, knee)
    return SecondaryScale(
        knee, float(np.sqrt(np.nanmean(steps**2) / np.nanmean((own[:, 1:] - own[:, :1]) ** 2)))
    )


def rescaled(sets: JointSets, scales: Mapping[int, SecondaryScale]) -> JointSets:
    """The sets with each secondary variable on its scale."""
    secondary = (
        Neighbors(own.points, compressed(own.values, scale.knee) * scale.factor)
        for own, scale in zip(sets.neighbors[1:], scales.values(), strict=True)
    )
    return replace(sets, neighbors=(sets.neighbors[0], *secondary))
