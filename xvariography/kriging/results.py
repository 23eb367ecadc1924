"""The one place where kriged locations and errors become results in the data's units."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xvariography.distribution.predictive import Family
from xvariography.distribution.summary import Summary, read_levels
from xvariography.engine.core.method import Flag
from xvariography.engine.graph.mapper import chunked_like, stacked
from xvariography.errors import XVariographyError
from xvariography.io.read.source import Source
from xvariography.io.read.target import Target
from xvariography.io.write.output import field_dataset, labelled
from xvariography.plan.options import Options
from xvariography.plan.prediction import Prediction
from xvariography.plan.reading.areas import block_bounds

# NumPy or dask arrays by name: estimate, standard_error, and perhaps flag, lower, upper, quantile and
# exceedance. The last two have a further, first dimension.
Results = dict[str, Any]


def read_off(prediction: Prediction, options: Options) -> Results:
    """The results that the options ask for. They are lazy if the prediction is."""
    results = _stacked(_summary(prediction, options), *prediction.arrays) | {"flag": prediction.kriged.flag}
    return results | dict(zip(("estimate", "standard_error"), prediction.moments or (), strict=False))


def with_observed(prediction: Prediction, options: Options, gaps: Any, values: Any, error: Any) -> Results:
    """The results in the gaps. Elsewhere they are the observed values, with their measurement error."""
    results, summary = read_off(prediction, options), _summary(prediction, options)
    gaps, values, error = (chunked_like(array, results["estimate"]) for array in (gaps, values, error))
    normal = replace(summary, family=Family(), circle=None)
    observed = _stacked(normal, values, error, 0, 0.0) | {"lower": values, "upper": values}
    observed |= {"estimate": values, "standard_error": error, "flag": int(Flag.OBSERVED)}
    if summary.quantiles and options.error is not None:
        observed["quantile"] = np.clip(observed["quantile"], *prediction.family.limits)
    return {name: np.where(gaps, array, observed[name]) for name, array in results.items()}


def results_dataset(
    source: Source, target: Target, results: Results, options: Options, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """The results, labelled."""
    dataset = field_dataset(
        source,
        target,
        results["estimate"],
        results["standard_error"],
        flag=(results["flag"], [flag.name.lower() for flag in Flag]) if "flag" in results else None,
        interval=(results["lower"], results["upper"]) if "lower" in results else None,
        averaged=list(block_bounds(options.block, target)),
        attrs=attrs,
    )
    label = dataset[source.name].attrs["long_name"]
    units = {key: value for key, value in dataset[source.name].attrs.items() if key == "units"}
    for name, keyword, dim, along, own in (
        ("quantile", "quantiles", "quantile", {"units": "1"}, {"long_name": f"quantile of {label}", **units}),
        (
            "exceedance",
            "exceedance",
            "threshold",
            units,
            {"long_name": f"chance that {label} is above the threshold", "units": "1"},
        ),
    ):
        if name not in results:
            continue
        if dim in dataset.variables or dim in dataset.dims:
            raise XVariographyError(
                f"{keyword} adds the dimension {dim!r}, which the target has. Rename that."
            )
        variable = labelled(source, target, results[name], (dim,)).variable
        variable.attrs = own
        levels = list(read_levels(keyword, getattr(options, keyword)))
        dataset.coords[dim] = xr.Variable(dim, levels, {"long_name": dim, **along}, {"_FillValue": None})
        dataset[f"{source.name}_{name}"] = variable
    return dataset


def _summary(prediction: Prediction, options: Options) -> Summary:
    if prediction.circle and options.exceedance is not None:
        raise XVariographyError("No direction is above another, so exceedance has no meaning. Use quantiles.")
    levels = (read_levels(keyword, getattr(options, keyword)) for keyword in ("quantiles", "exceedance"))
    return Summary(prediction.family, prediction.circle, *levels)


def _stacked(summary: Summary, kriged: Any, error: Any, *others: Any) -> Results:
    if summary.size == 2:  # normal distributions, and nothing further is asked
        return {"estimate": kriged, "standard_error": error}
    stack = stacked(summary, kriged, error, *others)
    return {name: stack[row] for name, row in summary.rows.items()}
