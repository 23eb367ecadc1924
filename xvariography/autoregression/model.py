"""The fitted regressions of a network's stations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from xvariography.autoregression.prior import Prior
from xvariography.autoregression.series import Series
from xvariography.autoregression.smoother import Whitening


@dataclass(frozen=True, eq=False)
class Skeleton:
    """What stays fixed while the regressions are fitted.

    Attributes
    ----------
    means, spread
        The anomalies are (values − design @ means) / spread.
    predictors
        As from `choose_predictors`.
    """

    means: np.ndarray
    spread: float
    prior: Prior
    predictors: np.ndarray

    def anomalies(self, series: Series) -> np.ndarray:
        """The values on the scale of the regressions."""
        return (series.values - series.design @ self.means) / self.spread

    def in_units(self, anomalies: np.ndarray, series: Series) -> np.ndarray:
        """The way back."""
        return anomalies * self.spread + series.design @ self.means

    def stationary(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and innovation variances that the prior implies, with lags of up to `order` steps."""
        count = len(self.predictors)
        slopes, variances = np.zeros(self.predictors.shape), np.empty(count)
        for station, columns in enumerate(self.predictors):
            used = (columns >= 0) & (columns < (order + 1) * count)
            joint = self.prior.between(np.r_[columns[used], station])
            last = cho_solve(cho_factor(joint), np.eye(len(joint))[-1])  # the last row of the precision
            slopes[station, used], variances[station] = -last[:-1] / last[-1], 1 / last[-1]
        return slopes, variances

    def filter(self, slopes: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The matrix that turns a row of a `lagged` table into innovations."""
        count, used = len(slopes), self.predictors >= 0
        matrix = np.eye(count, count * (self.prior.order + 1))
        matrix[np.nonzero(used)[0], self.predictors[used]] = -slopes[used]
        return matrix / np.sqrt(variances)[:, None]

    @cached_property
    def first_filters(self) -> list[np.ndarray]:
        """The filters for the first rows of a run, whose past is too short for the fitted regressions."""
        return [self.filter(*self.stationary(order)) for order in range(self.prior.order)]


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Anomaly i at time t = slopes[i] · its predictors + shifts[i] · design[t] + an innovation.

    The innovations are independent, with the variances `variances[i] / weights[t]`. The weights follow
    calm and rough spells. They are estimated from whatever data are being filled, and are not stored.
    """

    frame: Skeleton
    slopes: np.ndarray
    shifts: np.ndarray
    variances: np.ndarray

    def whitening(self, series: Series, weights: np.ndarray) -> Whitening:
        """The map from the anomalies of a series to its innovations."""
        frame, order = self.frame, self.frame.prior.order
        filters = np.array([*frame.first_filters, frame.filter(self.slopes, self.variances)])
        offsets = series.design @ self.shifts.T / np.sqrt(self.variances) * (series.age >= order)[:, None]
        return Whitening(filters, np.minimum(series.age, order), offsets, np.sqrt(weights)[:, None])
