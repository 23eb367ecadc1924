"""A warning when the target lacks an axis that the field depends on, so that kriging goes without it."""

from math import prod

import numpy as np
from scipy.spatial import KDTree

from xvariography.errors import warn
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Layout
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.source import Source

_MOST_SITES = 5000
_MOST_SLICES = 12
_KNOTS = 4
_LEAST_SHARE = 0.4  # Without an axis that explains this share, errors are about 30% larger.
_LEAST_F = 6.0  # With three terms and 30 pairs, chance gives this F statistic once in 400 times.
_LONGEST_SURVEY = 180.0  # days


def warn_of_dropped_axis(source: Source, axis: Axis, missing: tuple[Axis, ...]) -> None:
    """Warn if `axis` matters. `missing` holds it and any other axis that the target lacks."""
    layout, names = source.layout, listed(axis.coordinates)
    kept = {other.name: other.coordinates for other in layout.axes if other not in missing}
    accept = f"or accept this with axes={kept!r} (--axes)"
    if axis.roles == ("time",):
        times = np.unique(layout.coordinates[axis.coordinates[0]])
        brief = axis.units == "days" and times[-1] - times[0] <= _LONGEST_SURVEY
        if not brief or _share_explained(source, axis, missing) >= _LEAST_SHARE:
            warn(
                f"The target has no {names}, so the values of {times.size} different times are pooled into "
                f"one map. For a map per time, add {names} to the target (--to {names}=...), {accept}."
            )
    elif (share := _share_explained(source, axis, missing)) >= _LEAST_SHARE:
        warn(
            f"The target has no {names}, so the axis {axis.name!r} is left out, although it explains "
            f"{share:.0%} of the variance between neighbouring values. Add {names} to the target, {accept}."
        )


def _share_explained(source: Source, axis: Axis, missing: tuple[Axis, ...]) -> float:
    """How much of the differences between nearest neighbours a broken line along the axis explains.

    The other axes take care of the smooth part of a field, so those differences are what is left to explain.
    It is 0 where chance could have given as much.
    """
    layout = source.layout
    factor = next(factor for factor in layout.factors if axis in factor.axes)
    others = [other for other in factor.axes if other not in missing]
    if not others:
        return 0.0
    layout, values = _excerpt(source, factor.dims)
    points = others[0].embed(layout.columns(others[0], factor.dims))
    lines = np.hstack([_broken_lines(column) for column in layout.columns(axis, factor.dims)])
    fits = [
        _fit(points[known], lines[known], row[known]) for row in values if (known := ~np.isnan(row)).any()
    ]
    total, left, statistic = np.reshape([fit for fit in fits if fit is not None], (-1, 3)).T
    return float(1 - left.sum() / total.sum()) if total.size and np.median(statistic) > _LEAST_F else 0.0


def _excerpt(source: Source, dims: tuple[str, ...]) -> tuple[Layout, np.ndarray]:
    """Some sites along `dims`, and their values in a row for each of a few slices of the other dimensions."""
    layout, values, index = source.layout, source.values, {}
    for group, most in ((dims, _MOST_SITES), ([d for d in layout.dims if d not in dims], _MOST_SLICES)):
        for dim in group:
            size = layout.shape[layout.dims.index(dim)]
            count = min(size, round(most ** (1 / len(group))))
            index[dim] = np.sort(np.random.default_rng(0).choice(size, count, replace=False))
            values = values[(slice(None),) * layout.dims.index(dim) + (index[dim],)]
    values = np.moveaxis(
        np.asarray(values, np.float64), list(map(layout.dims.index, dims)), range(-len(dims), 0)
    )
    return layout.select(index), values.reshape(-1, prod(values.shape[-len(dims) :]))


def _broken_lines(column: np.ndarray) -> np.ndarray:
    """Columns whose sums are the lines with a bend at each of a few quantiles."""
    knots = np.unique(np.quantile(column, np.linspace(0, 1, _KNOTS)))
    return np.maximum(column[:, None] - knots[:-1], 0)


def _fit(points: np.ndarray, lines: np.ndarray, values: np.ndarray) -> tuple[float, float, float] | None:
    """Sums of squared differences without and with the lines, and the F statistic of the gain."""
    if len(values) < 2 * _KNOTS:
        return None
    own, nearest = np.arange(len(values)), KDTree(points).query(points, 2)[1]
    other = np.where(nearest[:, 0] == own, nearest[:, 1], nearest[:, 0])  # two values may share a place
    first, second = np.unique(np.sort([own, other], axis=0), axis=1)
    differences, design = values[first] - values[second], lines[first] - lines[second]
    coefficients, _, terms, _ = np.linalg.lstsq(design, differences)
    total, left = (float(each @ each) for each in (differences, differences - design @ coefficients))
    if not (total and 0 < terms < len(first)):
        return None
    noise = max(left, 1e-12 * total) / (len(first) - terms)
    return total, noise * len(first), (total - left) / terms / noise
