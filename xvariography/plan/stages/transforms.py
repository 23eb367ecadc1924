"""The options `transform`, `seasonal` and `detrend`: applied to a source in that order, and undone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xvariography.engine.core.arrays import Kriged
from xvariography.engine.core.method import Flag
from xvariography.errors import XVariographyError, warn
from xvariography.geometry.units import same_units
from xvariography.io.read.source import Source
from xvariography.plan.options import Options
from xvariography.plan.stages.temporal import TemporalTerms, TermsAtTarget, fit_temporal_terms
from xvariography.transforms.scales import Scale, by_value, read_scale


@dataclass(frozen=True, eq=False)
class Inverse:
    """The way back to the data's units. Either step may be absent."""

    scale: Scale | None = None
    temporal: TemporalTerms | None = None


def with_terms(kriged: Kriged, terms: TermsAtTarget, widening: float) -> Kriged:
    """Kriged residuals with the cycles and trends added back, and their uncertainty too."""
    estimate, variance = kriged.estimate + terms.values, kriged.standard_error.astype(np.float64) ** 2
    variance = np.where(terms.variance > 0, variance + terms.variance, variance * widening)
    lacking = np.isnan(terms.values) & ~np.isnan(kriged.estimate)
    return Kriged(
        estimate,
        np.where(np.isnan(estimate), np.nan, np.sqrt(variance)),
        np.where(lacking, int(Flag.TOO_FEW_NEIGHBORS), kriged.flag),
        None if kriged.multiplier is None else kriged.multiplier + terms.multiplier,
    )


def transformed(
    source: Source, options: Options, *, hidden: Any = None, whole: Inverse | None = None
) -> tuple[Source, Inverse]:
    """The source whose values are to be kriged, and the way back. Lazy values stay lazy.

    Cycles, trends and normal scores are estimated now, from the cells that are not `hidden`. `whole`
    comes from data that the source is part of, and lends its model of how cycles vary between sites.
    """
    in_time = options.given("seasonal", "detrend")
    if not options.transform and not in_time:
        return source, Inverse()
    _check(source, options)
    values, layout, attrs = source.values, source.layout, {}

    def visible(array: Any) -> Any:
        return array if hidden is None else np.where(hidden, np.nan, array)

    scale = temporal = None
    if options.transform:
        scale = read_scale(options.transform, visible(values), layout)
        values = by_value(scale.forward, values, scale.rows(layout))
        units = source.array.attrs.get("units")
        attrs["units"] = (
            f"{options.transform}({units})" if units and options.transform in ("log", "sqrt") else "1"
        )
    if in_time:
        temporal = fit_temporal_terms(source, visible(values), options, whole.temporal if whole else None)
        values = values - temporal.at_source()
    return source.with_values(values, **attrs), Inverse(scale, temporal)


def is_learned(options: Options) -> bool:
    """Whether the options estimate anything from the values."""
    return bool(options.given("seasonal", "detrend")) or options.transform not in (None, False, "log", "sqrt")


def _check(source: Source, options: Options) -> None:
    option = "transform" if options.transform else "seasonal or detrend"
    if options.trend:
        raise XVariographyError(f"trend=True estimates the mean of the values as they are. Drop {option}.")
    if not options.transform:
        return
    units = source.array.attrs.get("units")
    if (
        options.model is not None
        and units not in (None, "1")
        and same_units(options.model.value_units, units)
    ):
        message = (
            f"With transform={options.transform!r} the model must describe transformed values, but it was "
            f"fitted to values in {units!r}. Leave it out, or fit it to transformed values with other units."
        )
        warn(message)
