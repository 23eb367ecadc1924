"""Cut outages into a record, and keep a station model as far as it fills them better than kriging does."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xvariography.automatic.findings import change, with_findings
from xvariography.automatic.record.blend import estimates_at
from xvariography.automatic.record.stations import excerpt, fit_stations, is_long_record, spread_runs
from xvariography.automatic.record.stored import DEPTHS, Record
from xvariography.automatic.record.stretches import Estimates, Stretches
from xvariography.automatic.record.table import Table
from xvariography.distribution.predictive import Limits
from xvariography.distribution.tails import Tails
from xvariography.engine.core.arrays import Known, Kriged
from xvariography.holdout.calibration import log_factor
from xvariography.holdout.gaps import outages
from xvariography.models.base import Model
from xvariography.runtime.threads import single_threaded

Krige = Callable[[Known, np.ndarray], Kriged]  # a source's own cells, where a mask is true

_TEST_TIMES, _TEST_RUNS = 3_000, 3
_LEAST_SCORED = 100
_LEAST_GAIN = 0.01  # of the RMSE
_EVIDENCE = 3.0  # standard errors by which the share must exceed zero
_PRIOR_TIMES = 30  # A kind of gap that was scored at this many times has half a say in its own blend.


@dataclass(frozen=True, eq=False)
class _Trials:
    """Held-out values: kriging's error, the step from its estimate to the record's, and both variances."""

    error: np.ndarray
    step: np.ndarray
    kriging_variance: np.ndarray
    variance: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """They keep a few rough spells from deciding everything."""
        return 1 / (self.kriging_variance + self.variance)

    def share(self, cells: np.ndarray | slice = slice(None)) -> float:
        """Of the step, for the least squared error."""
        weighted = (self.weights * self.step)[cells]
        return float(np.clip(weighted @ self.error[cells] / (weighted @ self.step[cells] + 1e-300), 0, 1))

    def gain(self) -> float:
        """The share by which the blend lowers the RMSE."""
        blend, alone = (self.weights @ (self.error - share * self.step) ** 2 for share in (self.share(), 0))
        return 1 - float(np.sqrt(blend / alone)) if alone else 0.0

    def is_evident(self) -> bool:
        """Whether the share is clearly above zero. Errors of one station, or of one time, move together."""
        weighted, share = self.weights * self.step, self.share()
        scores = weighted * (self.error - share * self.step)
        variance = sum(np.sum(np.bincount(group, scores) ** 2) for group in (self.rows, self.columns))
        return bool(share * (weighted @ self.step) > _EVIDENCE * np.sqrt(variance))


def learn_record(
    model: Model, known: Known, krige: Krige, tame: Limits | None, tails: Tails, preparation: str
) -> Model:
    """The model with a `Record` of the source, or as it is if none helps.

    `known` is on the scale that is kriged, and `krige` estimates on that scale by the model alone.
    """
    whole = Table.of(known.layout)
    if whole is None or not is_long_record(whole):
        return model
    known = excerpt(known, whole)
    table = whole.on(known.layout)
    values, rows = table.arranged(known.values), spread_runs(len(table.order), _TEST_TIMES, _TEST_RUNS)
    hidden, scored = outages(~np.isnan(values[rows]), np.lexsort(table.places.T))
    visible = values.copy()
    visible[rows] = np.where(hidden, np.nan, values[rows])
    with single_threaded():
        if scored.sum() < _LEAST_SCORED or (stations := fit_stations(table, visible, tame)) is None:
            return model
        part = replace(known, values=table.in_layout(visible)).select({table.time_dim: rows})
        tested = table.on(part.layout)
        kriged = krige(part, tested.in_layout(scored))
        rivals = {}
        for adaptive in (False, True):
            stretches = Stretches(replace(stations, adaptive=adaptive), tested, tame)
            cells = np.where(scored, np.arange(len(rows))[:, None], -1), stretches.stations
            estimates = estimates_at(stretches, visible[rows], *cells)
            rivals[adaptive] = _trials(values[rows], tested, kriged, estimates)
        adaptive, trials = max(rivals.items(), key=lambda rival: rival[1].gain())
        model = with_findings(model, {"record": f"RMSE {change(1 - trials.gain())} in held-out outages"})
        if trials.gain() < _LEAST_GAIN or not trials.is_evident():
            return model
        if len(rows) > len(values) / 2:  # In a longer record the outages took too little to matter.
            stations = fit_stations(table, values, tame) or stations
    record = Record(replace(stations, adaptive=adaptive), preparation, *_blends(trials, tails))
    return record.attached_to(model, trials.gain())


def _trials(truth: np.ndarray, table: Table, kriged: Kriged, estimates: Estimates) -> _Trials:
    estimate, error = (table.arranged(array).astype(np.float64) for array in kriged[:2])
    mean, variance, kinds = estimates.divided()
    used = (estimates.weight > 0) & (error > 0)
    arrays = (truth - estimate, mean - estimate, error**2, variance, kinds)
    return _Trials(*(array[used] for array in arrays), *np.nonzero(used))  # type: ignore[call-arg]


def _blends(trials: _Trials, tails: Tails) -> tuple[np.ndarray, np.ndarray]:
    """Per kind of gap, the record's share and the factor on the variance, each shrunk towards that of all."""
    kinds = [trials.kinds == kind for kind in range(len(DEPTHS) + 1)]
    times = np.array([len(np.unique(trials.rows[kind])) for kind in kinds])
    say = times / (times + _PRIOR_TIMES)
    usual = np.full(len(kinds), trials.share())
    usual[0] /= 2  # When no station reports, it matters less which of them are alike.
    shares = say * [trials.share(kind) for kind in kinds] + (1 - say) * usual
    share = shares[trials.kinds]
    variance = (1 - share) * trials.kriging_variance + share * trials.variance
    sizes = np.abs(trials.error - share * trials.step) / np.sqrt(variance)
    own = [log_factor(sizes[kind], tails) if kind.any() else 0.0 for kind in kinds]
    return shares, np.exp(say * own + (1 - say) * log_factor(sizes, tails))
