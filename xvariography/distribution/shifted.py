"""The scales that the automatic model chooses from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xvariography.transforms.scales import Logarithm, Scale, SquareRoot


@dataclass(frozen=True)
class Shifted(Scale):
    """The sqrt or log of the values less `origin`. Those below `lowest` count as `lowest`."""

    name: str
    origin: float
    lowest: float

    @property
    def least(self) -> float:  # type: ignore[override]
        return self.plain.least

    @property
    def floor(self) -> float:  # type: ignore[override]
        return self.lowest

    @property
    def plain(self) -> Scale:
        """The scale without the shift."""
        return {"sqrt": SquareRoot, "log": Logarithm}[self.name]()

    def forward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.plain.forward(np.maximum(values, self.lowest) - self.origin, rows)

    def backward(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Rounding must not lift a value off the limit.
        at_limit = values <= self.forward(np.asarray(self.lowest), rows)
        return np.where(at_limit, self.lowest, self.plain.backward(values, rows) + self.origin)

    def limit(self, values: Any, rows: Any) -> np.ndarray:
        return self.plain.limit(np.maximum(values, self.lowest) - self.origin, rows)

    def mean(self, values: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.where(
            spread > 0, self.plain.mean(values, spread, rows) + self.origin, self.backward(values, rows)
        )

    def deviation(self, values: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.plain.deviation(values, variance, rows)
