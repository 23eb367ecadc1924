"""Which way a lag points in a horizontal axis, and the ways of binning by it.

The functions are plain arithmetic, so that they run on arrays and also compile for scalars.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Sector:
    """Keeps lags within `tolerance` of `azimuth` (degrees) and within `bandwidth` of its line."""

    azimuth: float
    tolerance: float
    bandwidth: float

    @property
    def parameters(self) -> tuple[float, float, float, float]:
        """What `sector_excess` takes after the lag."""
        azimuth = np.radians(self.azimuth)
        return np.sin(azimuth), np.cos(azimuth), np.sin(np.radians(self.tolerance)), self.bandwidth


@dataclass(frozen=True)
class LagSquares:
    """Bins lag vectors into squares of side `width`, `half` of them to each side of the central one."""

    width: float
    half: int

    @property
    def side(self) -> int:
        """Number of squares along one side."""
        return 2 * self.half + 1


def sphere_components(x0: Any, y0: Any, z0: Any, x1: Any, y1: Any, z1: Any, lag: Any) -> tuple[Any, Any]:
    """East and north parts of a great-circle lag between embedded points, by its bearing at the midpoint.

    That bearing is the same from either end. A lag through a pole, or between antipodes, runs north.
    """
    x, y, z = x0 + x1, y0 + y1, z0 + z1
    defined = x * x + y * y > 1e-12
    east = (x * (y1 - y0) - y * (x1 - x0)) * defined
    north = (z1 - z0) * np.sqrt(x * x + y * y + z * z) * defined + (1.0 - defined)
    scale = lag / (np.sqrt(east * east + north * north) + 1e-300)
    return east * scale, north * scale


def sector_excess(
    east: Any, north: Any, lag: Any, sine: float, cosine: float, opening: float, bandwidth: float
) -> Any:
    """How far a lag's end lies outside a sector, measured across it; at most 0 inside."""
    return np.abs(east * cosine - north * sine) - np.minimum(lag * opening, bandwidth) - 1e-9 * lag


def raster_step(component: Any, width: float, slack: float) -> Any:
    """The signed number of the square that holds one part of a lag. A border belongs to the inner square."""
    return np.sign(component) * np.ceil((np.abs(component) * (1 - 1e-9) - slack) / width - 0.5)
