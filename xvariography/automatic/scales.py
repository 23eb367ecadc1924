"""The scales that skewed values may be kriged on, and the choice among them by held-out values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xvariography.distribution.learning import Trials, learn
from xvariography.distribution.limits import is_skewed
from xvariography.distribution.predictive import Family, Limits, Predictive
from xvariography.distribution.stored import Calibration, ChosenScale
from xvariography.transforms.scales import Identity

_FEWEST = 30  # values
_PILE = 0.05  # the share of values at the limit from which they are treated as a pile
_LEAST_GAIN = 0.003  # of the scores, for which the data's own scale is given up
_TRUSTED = 500  # values at which the RMSE, which a few large ones decide, gets half its weight


def candidate_scales(values: np.ndarray, limits: Limits) -> list[ChosenScale]:
    """None unless the values are skewed above a lower limit. The first makes them most symmetric."""
    low = limits[0]
    above = values[values > low] - low
    if np.isinf(low) or len(above) < _FEWEST or not is_skewed(values) or np.mean(values >= limits[1]) > 0.01:
        return []
    if len(above) < (1 - _PILE) * len(values):
        # A plain root would open a wide gap between the pile and the least value that a gauge can report.
        return [ChosenScale("sqrt", low - float(np.median(above)), low)]
    # The small shift keeps the limit, and values next to it, from lying far out on the log scale.
    scales = [ChosenScale("sqrt", low, low), ChosenScale("log", low - float(np.quantile(above, 0.02)), low)]

    def asymmetry(candidate: ChosenScale) -> float:
        low, middle, high = on_scale(candidate, np.quantile(values, [0.03, 0.5, 0.97]))
        return float(abs(high + low - 2 * middle) / (high - low))

    return sorted(scales, key=asymmetry)


def on_scale(candidate: ChosenScale | None, values: np.ndarray) -> np.ndarray:
    """Values on a candidate scale, or on their own."""
    return values if candidate is None else candidate.scale.forward(values.astype(np.float64), np.zeros(()))


def calibrate(trials: Trials, family: Family, widening: float, by_level: bool = True) -> Calibration:
    """The tails and the local variance, which is widened as the covariance was."""
    family, local = learn(trials, family, by_level)
    return Calibration(family.tails.heaviness, family.least_chance, local and local.times(widening))


def choose_scale(
    own: tuple[Trials, Calibration], others: Sequence[tuple[Trials, ChosenScale]], limits: Limits
) -> ChosenScale | None:
    """The scale that most lowers the CRPS and the RMSE together, in the data's units, if any does."""
    observed = own[0].observed

    def scores(trials: Trials, calibration: Calibration, family: Family) -> tuple[float, float]:
        factor = (
            calibration.local.factor(trials.kriged, trials.variance, trials.roughness)
            if calibration.local
            else 1.0
        )
        predictive = Predictive(family, trials.kriged, np.sqrt(trials.variance * factor))
        rmse = np.sqrt(np.mean((predictive.moments()[0] - observed) ** 2))
        return float(predictive.crps(observed).mean()), float(rmse)

    weights = np.array([1, own[0].size / (own[0].size + _TRUSTED)])
    before = np.log(scores(*own, own[1].family(Identity(), limits)))
    gains = [
        weights @ (before - np.log(scores(trials, s.calibration, s.calibration.family(s.scale, limits))))
        for trials, s in others
    ]
    return others[int(np.argmax(gains))][1] if max(gains) > _LEAST_GAIN else None


def rescaled(trials: Trials, factor: float) -> Trials:
    """The trials as they would be with a covariance that is `factor` times as large."""
    return replace(trials, variance=trials.variance * factor, roughness=trials.roughness / factor)
