"""The result of any cross-validation: predictions beside the held-out values, and their scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.io.write.output import labelled
from xvariography.kriging.results import Results, results_dataset
from xvariography.plan.options import Options
from xvariography.validation.scores import scores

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
