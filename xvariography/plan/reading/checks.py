"""Values that kriging cannot take as they are: class codes, and wrong units or limits."""

from typing import Any

import dask
import numpy as np

from xvariography.distribution.limits import describe_limits, read_limits
from xvariography.distribution.predictive import NO_LIMITS, Limits
from xvariography.errors import XVariographyError, warn
from xvariography.geometry.observations import Layout
from xvariography.holdout.excerpts import boxes
from xvariography.io.read.source import Source
from xvariography.plan.options import Options

_GLIMPSE = 100_000  # cells
_PLAINLY = 3.0  # standard deviations


def refuse_class_codes(source: Source) -> None:
    """A mean of class codes is no class. Zeros and ones may pass: their mean is a chance."""
    attrs = source.array.attrs
    if not {"flag_values", "flag_masks", "flag_meanings"} & set(attrs):
        return
    values = np.unique(_glimpse(source.layout, source.values)[0])
    codes = np.asarray(attrs.get("flag_values", ()))
    # A measured variable may have a few flag values too, for land or for missing data.
    coded = np.isin(values, codes) if codes.size and codes.dtype.kind in "iuf" else values == np.rint(values)
    if coded.all() and not np.isin(values, (0, 1)).all():
        name, example = source.name, f"{values[-1]:g}"
        raise XVariographyError(
            f"{name!r} holds class codes, as its flag attributes say, and a mean of codes is no class. "
            f"Krige the chance of each class, as in ({name} == {example}).where({name}.notnull()), and take "
            "the likeliest. If the values are amounts, drop those attributes."
        )


def check_mean(source: Source, kriged: Source, mean: Any, options: Options) -> None:
    """Refuse a `mean` that suits the source's values, but not what the transforms have made of them."""
    names = options.given("transform", "seasonal", "detrend")
    if options.mean is None or not names:
        return
    raw, values, residuals = _glimpse(source.layout, source.values, kriged.values, kriged.values - mean)
    if len(raw) < 3 or not raw.std() > 0:
        return
    mean = np.mean(values - residuals)
    off, raw_off = abs(residuals.mean()) / max(values.std(), 1e-300), abs(raw.mean() - mean) / raw.std()
    if off > max(_PLAINLY, raw_off):
        raise XVariographyError(
            f"With {names[0]}, mean is the mean of what is kriged, which is {values.mean():.3g} ± "
            f"{values.std():.3g}. But mean is {mean:.3g}, as if in the data's units. Convert or drop it."
        )


def check_limits(source: Source, limits: Limits, options: Options) -> None:
    """Say where values in memory break the limits of a model."""
    checkable = options.limits is None and options.error is None and isinstance(source.values, np.ndarray)
    if checkable and (found := _beyond(source.values, source.name, limits)):
        warn(f"{found} of the model. Estimates stay within them, unless you pass limits=.")


def within_limits(source: Source, options: Options) -> Source:
    """The source, unless its values break the option `limits`. Lazy ones are checked as they are read.

    Values with a measurement error may lie outside.
    """
    limits, values = read_limits(options.limits), source.array.data
    if limits is None or limits == NO_LIMITS or options.error is not None:
        return source
    if dask.is_dask_collection(values):
        return source.with_values(values.map_blocks(_checked, source.name, limits, meta=values._meta))
    _checked(values, source.name, limits)
    return source


def _checked(values: np.ndarray, name: str, limits: Limits) -> np.ndarray:
    if found := _beyond(values, name, limits):
        raise XVariographyError(f"{found}. Widen the limits, or mask or clip those values.")
    return values


def _beyond(values: np.ndarray, name: str, limits: Limits) -> str:
    """What lies outside the limits, in words, or nothing."""
    low, high = np.array(limits).astype(values.dtype)
    count = 0 if limits == NO_LIMITS else np.count_nonzero((values < low) | (values > high))
    return f"{count} values of {name!r} lie outside the limits {describe_limits(limits)}" if count else ""


def _glimpse(layout: Layout, *arrays: Any) -> list[np.ndarray]:
    """The valid values in a box in the middle of some arrays on a layout."""
    box = tuple(boxes(layout, _GLIMPSE)[0].values())
    parts = dask.compute(*(array[box] for array in arrays))
    valid = np.all([~np.isnan(part) for part in parts], axis=0)
    return [part[valid].astype(np.float64) for part in parts]
