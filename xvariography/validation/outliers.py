"""Observations that their neighbours make implausible."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Unpack

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xvariography.distribution.circle import nearest_turn
from xvariography.distribution.limits import read_limits
from xvariography.distribution.predictive import NO_LIMITS, Limits, Predictive
from xvariography.errors import XVariographyError, XVariographyWarning
from xvariography.io.cf.version import FORMAT_VERSION, VERSION_ATTRIBUTE
from xvariography.io.read.containers import Data
from xvariography.io.read.source import Source
from xvariography.io.read.target import own_target
from xvariography.io.write.output import labelled
from xvariography.kriging.results import read_off
from xvariography.plan.account import recorded
from xvariography.plan.making import make_plan
from xvariography.plan.options import KrigingKeywords, Options
from xvariography.plan.plan import Plan
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.pairing import source_for
from xvariography.plan.reading.request import as_field
from xvariography.plan.run import predict
from xvariography.validation.secondary import loaded

_FALSE_ALARM = 0.02  # the chance of any outlier among values that follow the model
_SUSPECT = 3.0  # the score from which a value is kept from vouching for others
_ROUNDS = 2


def flag_outliers(
    data: Data,
    variable: Hashable | None = None,
    *,
    threshold: float | None = None,
    **options: Unpack[KrigingKeywords],
) -> xr.Dataset:
    """Compare each observation with what the others predict. Nothing is altered, and the result is computed.

    An outlier may be a fault or a real event. Outliers are not used to predict other values, so they neither
    hide each other nor cast doubt on their neighbours.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant.
    threshold
        The size of score from which a value is an outlier. By default it grows with the number of values, so
        that data that follow the model seldom have any: 4.3 for a thousand, 5.6 for a million.
    **options
        As in `krige`, except for `block`, `trend`, `quantiles` and `exceedance`.

    Returns
    -------
    Dataset
        ``outlier`` (boolean), ``score``, ``expected`` and ``observed``, on the data's coordinates. The score
        is the standard normal value that is as unlikely as the observation. It is negative for a value
        that is too low, and infinite for one outside the limits.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 11, 12, 31, 14, 15], coords={"x": range(6)}, name="depth")
    >>> found = depth.stvario.flag_outliers(model=xv.Sum({"space": xv.Linear(10, 10)}))
    >>> found.x[found.outlier].values, found.expected[found.outlier].values.round(2)
    (array([3]), array([13.]))
    """
    chosen = replace(Options.of(options), chunks=None)
    if refused := chosen.given("block", "trend", "quantiles", "exceedance"):
        raise XVariographyError(
            f"flag_outliers compares values with their neighbours, so it takes no {refused[0]}."
        )
    if threshold is not None and (
        isinstance(threshold, bool) or not isinstance(threshold, Real) or not threshold > 0
    ):
        raise XVariographyError(f"threshold must be a positive number, such as 4, but is {threshold!r}.")
    source = source_for(data, variable, chosen)
    source = loaded(source)
    screen = _Screen(source, chosen)
    threshold = threshold or float(-ndtri(_FALSE_ALARM / 2 / np.count_nonzero(screen.valid)))
    score, expected = screen.run(threshold)
    target, label = own_target(source), source.array.attrs.get("long_name", source.name)
    arrays = {
        "outlier": np.abs(score) > threshold,
        "score": score,
        "expected": expected,
        "observed": screen.values,
    }
    result = xr.Dataset({name: labelled(source, target, array) for name, array in arrays.items()})
    result["outlier"].attrs = {"long_name": f"whether the score of {label} exceeds {threshold:.3g} in size"}
    result["score"].attrs = {"long_name": f"normal score of {label}, given its neighbours", "units": "1"}
    result["expected"].attrs["long_name"] = f"{label}, as predicted from its neighbours"
    account = recorded(screen.plan, {"threshold": float(threshold)})
    about = {"Conventions": "CF-1.10", "title": f"Outliers of {source.name}"}
    return result.assign_attrs(about | {VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION)} | account)


class _Screen:
    """Scores a source's values, each without itself and without some that are hidden."""

    def __init__(self, source: Source, options: Options) -> None:
        self._source, self._options = source, options
        self.values, self.valid = source.array.values, ~np.isnan(source.array.values)
        self.plan = self._planned()

    def run(self, threshold: float) -> np.ndarray:
        """The scores and the expected values (2, *shape)."""
        hidden = self._outside(self.plan.applied.limits)
        first = self._scores(self.valid, hidden)
        suspects = np.abs(first[0]) > min(_SUSPECT, threshold)
        for _ in range(_ROUNDS):  # a suspect that is cleared may vouch for the one next to it
            if suspects.any():
                suspects = np.abs(self._scores(suspects, suspects)[0]) > threshold
        return self._scores(self.valid, suspects) if (suspects != hidden).any() else first

    def _planned(self) -> Plan:
        with warnings.catch_warnings():  # The result lists those values.
            warnings.filterwarnings("ignore", ".*(wild value|outside the limits)", XVariographyWarning)
            source = self._without(self._outside(read_limits(self._options.limits)))
            purpose = Purpose(skip_own=True, screening=True)
            return make_plan(source, own_target(source), self._options, purpose=purpose)

    def _outside(self, limits: Limits | None) -> np.ndarray:
        low, high = np.array(NO_LIMITS if limits is None else limits).astype(self.values.dtype)
        return ((self.values < low) | (self.values > high)) & (self._options.error is None)

    def _without(self, hidden: np.ndarray) -> Source:
        return self._source.with_values(np.where(hidden, np.nan, self.values))

    def _scores(self, cells: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """Scores and expected values (2, *shape), which are NaN except at the cells."""
        source, options = self._without(hidden | self._outside(self.plan.applied.limits)), self._options
        target = self.plan.target
        prediction = predict(self.plan.on(source, target, cells)).select(cells)
        noise = 0.0 if options.error is None else np.asarray(as_field("error", options.error, target))
        prediction = prediction.with_noise(np.broadcast_to(noise, cells.shape)[cells])
        observed = self.values[cells].astype(np.float64)
        if prediction.circle:
            observed = nearest_turn(observed, prediction.kriged.estimate, prediction.circle[1])
        score = Predictive.at(slice(None), prediction.family, *prediction.arrays).normal_score(observed)
        beyond = np.copysign(np.inf, observed - np.clip(observed, *prediction.family.limits))
        results = np.full((2, *cells.shape), np.nan)
        results[0, cells] = np.where(self._outside(prediction.family.limits)[cells], beyond, score)
        results[1, cells] = read_off(prediction, options)["estimate"]
        return results
