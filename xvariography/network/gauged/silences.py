"""Times at which no station reported, filled from the times around them.

The hierarchical model takes times as independent, so by itself it could only give them the long-run mean.
"""

import numpy as np

from xvariography.autoregression.fit import fit_autoregression, spell_weights
from xvariography.autoregression.series import Series, typical_step, whole_steps
from xvariography.autoregression.smoother import Smoother
from xvariography.network.gauged.imputation import Imputed
from xvariography.network.gauged.staircase import Staircase


class Silences:
    """The distribution of a record's empty rows under a vector autoregression. `times` are the rows'."""

    def __init__(self, record: Staircase, times: np.ndarray) -> None:
        series = Series.of(record.values, record.design, whole_steps(times, typical_step(np.unique(times))))
        model = fit_autoregression(series, record.points)
        self._series, self._frame = series, model.frame
        whitening = model.whitening(series, spell_weights(model, series))
        self._smoother = Smoother(model.frame.anomalies(series), whitening)
        self._rows = np.flatnonzero(np.isnan(series.values).all(axis=1) & (series.origin >= 0))

    def bridged(self, imputed: Imputed) -> Imputed:
        """The completed record, with these rows replaced."""
        errors = list(imputed.errors)
        for row, covariance in self._smoother.covariances(self._rows).items():
            errors[self._series.origin[row]] = covariance * self._frame.spread**2
        return Imputed(self._replaced(imputed.values, self._smoother.mean), errors)

    def drawn(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A drawn record, with one joint draw of these rows in place of its own."""
        return self._replaced(values, self._smoother.mean + self._smoother.noise(random))

    def _replaced(self, values: np.ndarray, anomalies: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[self._series.origin[self._rows]] = self._frame.in_units(anomalies, self._series)[self._rows]
        return values
