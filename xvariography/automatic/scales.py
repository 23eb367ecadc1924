"""The scale on which values are kriged: the way onto it, the candidates, and the gain of each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xvariography.distribution.circle import Circle, components
from xvariography.distribution.limits import is_skewed
from xvariography.distribution.predictive import Limits, Predictive
from xvariography.distribution.stored import ChosenScale
from xvariography.engine.core.arrays import Known
from xvariography.transforms.scales import by_value

_FEWEST = 30  # values
_ROOM = 3.0  # times the largest value, up to which a scale is taken to hold
_PILE = 0.05  # the share of values at the limit from which they are treated as a pile
_LEAST_GAIN = 0.003  # of the scores, for which the data's own scale is given up
_TRUSTED = 500  # values at which the RMSE, which a few large ones decide, gets half its weight


@dataclass(frozen=True, eq=False)
class Latent:
    """From values to what is kriged, for the fit and for kriging alike. By default nothing changes."""

    chosen: ChosenScale | None = None
    circle: Circle | None = None

    def fields(self, known: Known, mean: Any = None) -> list[Known]:
        """One field, or two for directions, with the measurement errors that they then have."""
        values, noise = known.values, known.noise
        if self.circle:  # On average, half of the variance of an angle goes into each component.
            noise = None if noise is None else noise * (2 * np.pi / self.circle[1]) ** 2 / 2
            return [replace(known, values=own, noise=noise) for own in components(values, self.circle[1])]
        if self.chosen:
            noise = None if noise is None else by_value(self.chosen.scale.noise, values, noise**0.5, 0) ** 2
            values = by_value(self.chosen.scale.forward, values, 0)
        if mean is not None:
            values = values - self.level(mean).astype(values.dtype)
        return [replace(known, values=values, noise=noise)]

    def level(self, mean: Any) -> Any:
        """A known mean on the scale."""
        return by_value(self.chosen.level, mean) if self.chosen else mean


def candidate_scales(values: np.ndarray, limits: Limits) -> list[ChosenScale]:
    """None unless the values are skewed above a lower limit. The first makes them most symmetric."""
    low = limits[0]
    high = low + _ROOM * (float(values.max()) - low)
    above = values[values > low] - low
    if np.isinf(low) or len(above) < _FEWEST or not is_skewed(values) or np.mean(values >= limits[1]) > 0.01:
        return []
    if len(above) < (1 - _PILE) * len(values):
        # A plain root would open a wide gap between the pile and the least value that a gauge can report.
        return [ChosenScale("sqrt", low - float(np.median(above)), low, highest=high)]
    # The small shift keeps the limit, and values next to it, from lying far out on the log scale.
    scales = [
        ChosenScale("sqrt", low, low, highest=high),
        ChosenScale("log", low - float(np.quantile(above, 0.02)), low, highest=high),
    ]

    def asymmetry(candidate: ChosenScale) -> float:
        low, middle, high = on_scale(candidate, np.quantile(values, [0.03, 0.5, 0.97]))
        return float(abs(high + low - 2 * middle) / (high - low))

    return sorted(scales, key=asymmetry)


def on_scale(candidate: ChosenScale | None, values: np.ndarray) -> np.ndarray:
    """Values on a candidate scale, or on their own."""
    return values if candidate is None else candidate.scale.forward(values.astype(np.float64), np.zeros(()))


def scores_of(predictive: Predictive, observed: np.ndarray) -> np.ndarray:
    """The CRPS and the RMSE in the data's units."""
    return np.array(
        [predictive.crps(observed).mean(), np.sqrt(np.mean((predictive.moments()[0] - observed) ** 2))]
    )


def best_scale(ratios: np.ndarray, size: float) -> tuple[int, bool]:
    """The scale that most lowers both scores, from their ratios (scales, 2); and whether that is enough."""
    gains = -np.log(ratios) @ [1, size / (size + _TRUSTED)]
    return int(np.argmax(gains)), bool(max(gains) > _LEAST_GAIN)
