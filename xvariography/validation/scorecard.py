"""The result of any cross-validation: predictions beside the held-out values, and their scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xvariography.distribution.circle import nearest_turn
from xvariography.distribution.predictive import Predictive
from xvariography.engine.core.method import Z_95
from xvariography.errors import XVariographyError
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.io.write.output import labelled
from xvariography.kriging.results import Results, read_off, results_dataset
from xvariography.plan.options import Options
from xvariography.plan.prediction import Prediction

_DESCRIPTIONS = {
    "rmse": "root mean square error",
    "mae": "mean absolute error",
    "bias": "mean of estimate minus observation",
    "correlation": "correlation of estimates with observations",
    "coverage": "share of observations inside their 95% interval",
    "crps": "mean continuous ranked probability score",
    "count": "number of observations scored",
}
_IN_DATA_UNITS = ("rmse", "mae", "bias", "crps")


def compared(
    prediction: Prediction, observed: np.ndarray, noise: np.ndarray, options: Options, seed: int = 0
) -> Results:
    """The results in memory, and for each value its `residual`, `rank` and `crps`, and if it is `covered`.

    A held-out value has its measurement error too, whose standard deviation is `noise`. The seed spreads the
    ranks of values that lie at a limit.
    """
    valid = ~np.isnan(observed)
    prediction = prediction.select(valid).with_noise(np.broadcast_to(noise, valid.shape)[valid])
    results, values = read_off(prediction, options), observed[valid].astype(np.float64)
    predictive = Predictive.at(slice(None), prediction.family, *prediction.arrays)
    mean = results["estimate"]
    if prediction.circle:
        mean = predictive.kriged
        values = nearest_turn(values, mean, prediction.circle[1])
    slack = 1e-12 * np.abs(values)  # for the rounding of a scale, where there is no error
    covered = (predictive.at_score(-Z_95) <= values + slack) & (values - slack <= predictive.at_score(Z_95))
    results |= {
        "residual": mean - values,
        "rank": predictive.rank(values, np.random.default_rng(seed).random(len(values))),
        "crps": predictive.crps(values),
        "covered": covered,
    }
    del results["flag"]
    whole = {name: np.full(array.shape[:-1] + valid.shape, np.nan) for name, array in results.items()}
    for name, array in results.items():
        whole[name][..., valid] = array
    return whole


def scores(observed: np.ndarray, results: Results) -> dict[str, float]:
    """The scores by name, over the values that have an estimate."""
    scored = np.isfinite(results["residual"])
    if not scored.any():
        raise XVariographyError(
            "No held-out value could be predicted. Widen the radius, or leave out less at once."
        )
    observed, residual = observed[scored].astype(np.float64), results["residual"][scored]
    varies = np.ptp(observed) > 0 and np.ptp(results["estimate"][scored]) > 0
    return {
        "rmse": float(np.sqrt(np.mean(residual**2))),
        "mae": float(np.mean(np.abs(residual))),
        "bias": float(np.mean(residual)),
        "correlation": float(np.corrcoef(observed, observed + residual)[0, 1]) if varies else np.nan,
        "coverage": float(np.mean(results["covered"][scored])),
        "crps": float(np.mean(results["crps"][scored])),
        "count": int(scored.sum()),
    }


def scorecard(
    source: Source,
    target: Target,
    observed: np.ndarray,
    results: Results,
    options: Options,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label and score results of the target's shape, as `scores.compared` gives them."""
    result = results_dataset(source, target, results, options, attrs)
    result = result.rename({source.name: "estimate", f"{source.name}_standard_error": "standard_error"})
    result["estimate"].attrs["ancillary_variables"] = "standard_error"
    units = {key: value for key, value in result["estimate"].attrs.items() if key == "units"}
    result["observed"] = labelled(source, target, observed).variable
    for name, described in {
        "residual": {"long_name": "estimate minus observation", **units},
        "rank": {"long_name": "predicted chance of a value below the observation", "units": "1"},
    }.items():
        result[name] = labelled(source, target, results[name]).variable
        result[name].attrs = described
    for name, score in scores(observed, results).items():
        result[name] = (
            (),
            score,
            {"long_name": _DESCRIPTIONS[name], **(units if name in _IN_DATA_UNITS else {})},
        )
    return result.assign_attrs(title=f"Cross-validation of {source.name}")
