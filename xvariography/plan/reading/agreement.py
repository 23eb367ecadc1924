"""Checks that a secondary variable lies where, and when, the primary one does."""

import numpy as np

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.source import Source

_MARGIN = 0.05  # of the larger extent: how far apart the two may lie on an axis of several coordinates


def check_overlap(primary: Source, secondary: Source) -> None:
    """Refuse a secondary variable that is apart from the primary along an axis, or between its times."""
    for axis in primary.layout.axes:
        columns = [_occupied(source, axis) for source in (primary, secondary)]
        if not all(len(own[0]) for own in columns):
            continue
        points = [axis.plain.embed(own) for own in columns]
        low, high = (np.array([extreme(own, axis=0) for own in points]) for extreme in (np.min, np.max))
        margin = _MARGIN * np.linalg.norm(high - low, axis=1).max() * (axis.dimension > 1)
        if np.linalg.norm(np.maximum(low.max(axis=0) - high.min(axis=0), 0)) > margin:
            spans = [_span(primary, axis, own) for own in columns]
            raise XVariographyError(
                f"The secondary variable {secondary.name!r} does not overlap {primary.name!r} along "
                f"{axis.name!r}: it spans {spans[1]}, against {spans[0]}. Check the selection, and the "
                "units of the coordinates."
            )
        if axis.roles == ("time",) and all(_has_steps(source, axis) for source in (primary, secondary)):
            _check_steps(primary, secondary, axis)


def _occupied(source: Source, axis: Axis) -> list[np.ndarray]:
    """An axis's coordinates wherever there is a value, or everywhere if the values are lazy."""
    layout, values = source.layout, source.values
    dims = layout.dims_of(axis)
    columns = layout.columns(axis, dims)
    if not isinstance(values, np.ndarray):
        return columns
    others = tuple(n for n, dim in enumerate(layout.dims) if dim not in dims)
    return [column[np.ravel(~np.isnan(values).all(axis=others))] for column in columns]


def _has_steps(source: Source, axis: Axis) -> bool:
    """Whether the axis is a dimension of its own, as it is not for samples that each have their time."""
    return any(factor.axes == (axis,) and factor.dims for factor in source.layout.factors)


def _check_steps(primary: Source, secondary: Source, axis: Axis) -> None:
    """Steps that never meet are nearly always one period under two stamps, such as 00:00 and 12:00."""
    first, second = (np.unique(s.layout.coordinates[axis.coordinates[0]]) for s in (primary, secondary))
    start, stop = max(first[0], second[0]), min(first[-1], second[-1])
    fewer = min(int(np.sum((times >= start) & (times <= stop))) for times in (first, second))
    if len(primary.layout.factors) > 1 and 2 * len(np.intersect1d(first, second)) < max(fewer, 1):
        examples = [listed(_texts(primary, axis, times[times >= start][:2])) for times in (second, first)]
        raise XVariographyError(
            f"The times of the secondary variable {secondary.name!r} ({examples[0]}, ...) do not match "
            f"those of {primary.name!r} ({examples[1]}, ...). Resample or interpolate it to the same "
            "times, or give both the same time stamps."
        )


def _span(primary: Source, axis: Axis, columns: list[np.ndarray]) -> str:
    ends = (_texts(primary, axis, np.array([column.min(), column.max()])) for column in columns)
    return " and ".join(f"{name} {a} to {b}" for name, (a, b) in zip(axis.coordinates, ends, strict=True))


def _texts(primary: Source, axis: Axis, numbers: np.ndarray) -> list[str]:
    if primary.clock is not None and axis.roles == ("time",):
        return [str(date)[:16].replace("T", " ") for date in primary.clock.to_dates(numbers)]
    return [f"{number:.6g}" for number in numbers]
