"""Parameters, and the scaled coordinates in which the optimiser moves them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from xvariography.errors import XVariographyError

Values = Mapping[str, Any]  # by parameter name: floats, or arrays over a batch of points


@dataclass(frozen=True)
class Parameter:
    """One number of a fit. Its coordinate is value / `unit`, or the logarithm of that.

    A "variance" enters the coefficients of the correlations; the other kinds enter the correlations.
    """

    name: str
    kind: Literal["variance", "log", "linear"]
    start: float
    lower: float = 0.0
    upper: float = math.inf
    unit: float = 1.0

    def coordinate(self, value: float) -> float:
        """The coordinate of a value."""
        return math.log(value / self.unit) if self.kind == "log" else value / self.unit

    def check(self, upper: float) -> None:
        """Refuse an upper limit that leaves no valid value."""
        if (self.kind == "variance" and upper < 0) or (self.kind == "log" and upper <= 0):
            raise XVariographyError(f"{self.name!r} cannot be {upper:g} or less. Change fixed or bounds.")

    def limited(self, lower: float, upper: float) -> "Parameter":
        """The parameter within a user's limits, which replace the default ones where they are finite."""
        self.check(upper)
        if lower == -math.inf or (self.kind != "linear" and lower < 0) or (self.kind == "log" and lower == 0):
            lower = min(self.lower, upper)
        upper = max(self.upper, lower) if upper == math.inf else upper
        return replace(self, lower=lower, upper=upper, start=min(max(self.start, lower), upper))


class Space:
    """The free parameters as a box of coordinates."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.fixed = {p.name: p.lower for p in parameters if p.lower == p.upper}
        self.free = [p for p in parameters if p.lower < p.upper]
        self.names = [p.name for p in self.free]
        self.start = np.array([p.coordinate(p.start) for p in self.free])
        self.lower = np.array([p.coordinate(p.lower) for p in self.free])
        self.upper = np.array([p.coordinate(p.upper) for p in self.free])
        self.is_variance = np.array([p.kind == "variance" for p in self.free], dtype=bool)
        self._logarithmic = np.array([p.kind == "log" for p in self.free], dtype=bool)
        self._units = np.array([p.unit for p in self.free])

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """All values at coordinates shaped (free,), or (batch, free)."""
        natural = np.array(x)
        natural[..., self._logarithmic] = np.exp(natural[..., self._logarithmic])
        natural *= self._units
        return self.fixed | dict(zip(self.names, natural.T if x.ndim > 1 else natural.tolist(), strict=True))

    def nearest(self, values: Values) -> np.ndarray:
        """The coordinates nearest to some values, and the start for the others."""
        return self.carried({p.name: p.coordinate(values[p.name]) for p in self.free if p.name in values})

    def carried(self, coordinates: Mapping[str, float]) -> np.ndarray:
        """The start, with the coordinates of another fit wherever the names agree."""
        x = [coordinates.get(name, start) for name, start in zip(self.names, self.start, strict=True)]
        return np.clip(x, self.lower, self.upper)
