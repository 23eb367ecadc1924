"""The scales that the automatic model chooses from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xvariography.distribution.integrals import moments_between
from xvariography.transforms.scales import Identity, Logarithm, Scale, SquareRoot


@dataclass(frozen=True)
class Shifted(Scale):
    """The sqrt or log of the values less `origin`. Those below `lowest` count as `lowest`.

    The data say nothing of how the tail goes on above `highest`. So the scale goes straight on from there,
    and a wide error cannot make a mean run away.
    """

    name: str
    origin: float
    lowest: float
    highest: float = np.inf

    @property
    def least(self) -> float:  # type: ignore[override]
        return self._curve.least

    @property
    def floor(self) -> float:  # type: ignore[override]
        return self.lowest

    @property
    def knee(self) -> float:
        """`highest` on the scale."""
        return float(self._curve.limit(self.highest - self.origin, 0))

    @property
    def _curve(self) -> Scale:
        return {"sqrt": SquareRoot, "log": Logarithm}[self.name]()

    @property
    def _slope(self) -> float:
        """Of `backward`, above the knee."""
        if np.isinf(self.highest):
            return 1.0
        return self.highest - self.origin if self.name == "log" else 2 * self.knee

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        curved = self._curve.forward(np.clip(values, self.lowest, self.highest) - self.origin, rows)
        return curved + np.maximum(values - self.highest, 0) / self._slope

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Rounding must not lift a value off the limit.
        at_limit = values <= self.forward(np.asarray(self.lowest), rows)
        curved = self._curve.backward(np.minimum(values, self.knee), rows) + self.origin
        return np.where(at_limit, self.lowest, curved + np.maximum(values - self.knee, 0) * self._slope)

    def limit(self, values: Any, rows: Any) -> np.ndarray:
        values = np.asarray(values, dtype=np.float64)
        curved = self._curve.limit(np.clip(values, self.lowest, self.highest) - self.origin, rows)
        return (
            curved + (np.maximum(values, self.highest) - self.highest) / self._slope
            if np.isfinite(self.highest)
            else curved
        )

    def mean(self, values: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """This and `deviation` hold far below the knee."""
        return np.where(
            spread > 0, self._curve.mean(values, spread, rows) + self.origin, self.backward(values, rows)
        )

    def deviation(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._curve.deviation(np.minimum(values, self.knee), variance, rows)

    def recentered(self, values: Any, variance: Any, wider: Any) -> Any:
        """The location at which a `wider` variance leaves the mean in the data's units about as it was."""
        slope = 1.0 if self.name == "log" else np.maximum(values, np.sqrt(wider) + 1e-30)
        return values - (wider - variance) / (2 * slope)

    def moments_between(
        self, center: np.ndarray, spread: np.ndarray, ends: np.ndarray, about: np.ndarray
    ) -> np.ndarray:
        """As the function of that name: the curved part, and then the straight one."""
        knee = np.clip((self.knee - center) / spread, *ends)
        curved = moments_between(
            self._curve, center, spread, np.array([ends[0], knee]), about - self.origin, 0
        )
        if np.isinf(self.highest):
            return np.array(curved)
        line = self.highest + (center - self.knee) * self._slope, spread * self._slope
        return np.add(curved, moments_between(Identity(), *line, np.array([knee, ends[1]]), about, 0))
