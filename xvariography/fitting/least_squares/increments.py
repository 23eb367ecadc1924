"""A variogram's bins and its measured interactions as one least-squares problem.

The mean square of any increment is a weighted sum of covariances. For a second difference with lag h
it is C(0) − 4/3 C(h) + 1/3 C(2h), and for a mixed increment these sums multiply out over the dimensions.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from math import comb
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from xvariography.empirical.interactions.table import Column, Interactions
from xvariography.fitting.form.lags import Lags, measure
from xvariography.fitting.form.specification import Specification
from xvariography.fitting.least_squares.misfit import Misfit
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import conversion
from xvariography.models.base import Model

_FEWEST = 20  # increments of a kind that is used
# The share of the bins in the weight. A new station's error depends on the marginals, so there they lead.
_BINS_ON_GRIDS, _BINS_AT_STATIONS = 0.15, 0.7
_PLAIN = 1 / 3  # the weight of taking no difference along a dimension


@dataclass(frozen=True, eq=False)
class IncrementMisfit(Misfit):
    """A misfit in which `matrix` (entries, lags) gives each entry as a sum of covariances.

    `base` holds the entries of a model that is kept as it is, and that the fitted one adds to.
    """

    matrix: csr_array = field(kw_only=True)
    base: np.ndarray | None = None

    def expected(self, covariance: np.ndarray) -> np.ndarray:
        slopes_only = self.base is None or covariance.ndim > 1
        return self.matrix @ covariance + (0.0 if slopes_only else self.base)

    def _entries(self, kept: np.ndarray) -> Self:
        rows = self.matrix[kept]
        used = np.union1d(0, rows.indices)
        base = None if self.base is None else self.base[kept]
        return replace(self, lags=self.lags.select(used[1:] - 1), matrix=rows[:, used], base=base)


@dataclass(frozen=True, eq=False)
class _Terms:
    """Entry `rows[i]` holds the covariance at the lags `chords[:, i]`, times `factors[i]`.

    `azimuths` are those of the lags on an anisotropic axis, in radians, and NaN where they may be any.
    """

    rows: np.ndarray
    factors: np.ndarray
    chords: np.ndarray
    azimuths: np.ndarray


def usable(table: Interactions) -> Interactions | None:
    """The rows that rest on enough increments, if there are any. Of stations, only the mixed ones."""
    kept = (table.counts >= _FEWEST) & (table.values > 0)
    if _has_stations(table):
        kept &= np.sum([column.order > 0 for column in table.columns], axis=0) > 1
    return table.rows(kept) if kept.any() else None


def _has_stations(table: Interactions) -> bool:
    """Whether some differences are between pairs of sites, which have no steps."""
    return any(not column.steps.all() for column in table.columns)


def increment_misfit(bins: Misfit | None, table: Interactions, options: Specification) -> IncrementMisfit:
    """The misfit of the interactions, and of the bins if there are any."""
    terms, values, weights = [_increment_terms(table, options)], [table.values], [_weights(table)]
    if bins:
        terms.append(_bin_terms(bins.lags, options))
        values.append(bins.gamma)
        share = _BINS_AT_STATIONS if _has_stations(table) else _BINS_ON_GRIDS
        weights.append(bins.weights / bins.weights.sum() * share / (1 - share))
    lags, matrix = _gathered([_averaged(each, options) for each in terms], options)
    gamma, weight = np.concatenate(values), np.concatenate(weights)
    scales = measure([lags], bins.scales.variance if bins else float(gamma.mean()))
    scales = replace(scales, longest=bins.scales.longest) if bins else scales
    independent = weight.sum() ** 2 / (weight @ weight)
    return IncrementMisfit(lags, gamma, weight, "deviance", scales, independent, matrix=matrix)


def modelled_increments(model: Model, table: Interactions, axes: tuple[Axis, ...]) -> np.ndarray:
    """What a model expects for each row. Lags on axes that it lacks are left out."""
    plane = next((axis for axis in axes if len(axis.coordinates) == 2), None)
    options = Specification(axes, anisotropic=plane)
    units = {name: a.units for name, a in model._lag_axes().items()}
    lags, matrix = _gathered([_averaged(_increment_terms(table, options), options)], options)
    own = {
        axis.name: axis.arc(lags.chords[axis.name]) * conversion(axis.units, units[axis.name])
        for axis in axes
        if axis.name in units
    }
    direction = {} if lags.vectors is None else {"azimuth": np.degrees(np.arctan2(*lags.vectors))}
    return matrix @ np.broadcast_to(model.covariance(**own, **direction), len(lags))


def _weights(table: Interactions) -> np.ndarray:
    """Each kind counts about as much as it has independent increments, as it would in a likelihood.

    Increments over n steps overlap n times. Those over a whole cycle count
    like short ones, because kriging leans on them.
    """

    def factor(column: Column) -> np.ndarray:
        overlap = np.where(column.steps == (column.cycle or -1), 2, np.maximum(column.steps, 1))
        return np.where(column.order == 0, _PLAIN, 1 / overlap)

    weights = table.counts * np.prod([factor(column) for column in table.columns], axis=0)
    return weights / weights.sum()


def _increment_terms(table: Interactions, options: Specification) -> _Terms:
    """A difference of order n has the covariance at m lags with the factor ± 2 C(2n, n + m) / C(2n, n)."""
    orders = range(1 + max(int(column.order.max()) for column in table.columns))
    single = np.array([[(-1) ** m * comb(2 * n, n + m) / comb(2 * n, n) for m in orders] for n in orders])
    single[:, 1:] *= 2
    multiples = np.array(list(product(*(range(column.order.max() + 1) for column in table.columns)))).T
    factors = np.ones((len(table.values), multiples.shape[1]))
    for column, own in zip(table.columns, multiples, strict=True):
        factors *= single[column.order][:, own]
    rows, which = np.nonzero(factors)
    squares, east = np.zeros((len(options.axes), len(rows))), np.full(len(rows), np.nan)
    plane = options.anisotropic
    for column, own in zip(table.columns, multiples, strict=True):
        for name in column.lags.keys() & options.axis_names:
            lag = column.lags[name][rows] * own[which]
            squares[options.axis_names.index(name)] += lag**2
            if plane and column.coordinate == _eastward(plane):
                east = lag
    chords, azimuths = np.sqrt(squares), east
    if plane:
        azimuths = np.arctan2(east, np.sqrt(np.maximum(squares[options.axes.index(plane)] - east**2, 0)))
    terms = _Terms(rows, factors[rows, which], chords, azimuths)
    if not plane or options.plain_marginals:
        return terms
    # A mixed increment across a map has both diagonals, which a slanted anisotropy tells apart.
    return _repeated(terms, np.array([azimuths, -azimuths]))


def _bin_terms(lags: Lags, options: Specification) -> _Terms:
    """γ = C(0) − C(h)."""
    count = len(lags) - 1
    index = np.append(np.zeros(count, dtype=int), 1 + np.arange(count))
    chords = np.array([lags.chords[name][index] for name in options.axis_names])
    azimuths = np.full(2 * count, np.nan) if lags.vectors is None else np.arctan2(*lags.vectors[:, index])
    return _Terms(np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count), chords, azimuths)


def _eastward(axis: Axis) -> str:
    """The name of the coordinate of a plane that runs east."""
    return axis.coordinates[bool(axis.roles) and (axis.roles[0] in ("y", "latitude") or axis.roles[1] == "x")]


def _averaged(terms: _Terms, options: Specification) -> _Terms:
    """Under an anisotropy, lags of any azimuth become the mean over some. A zonal one needs only two."""
    if options.anisotropic is None:
        return replace(terms, azimuths=np.zeros(len(terms.rows)))
    unknown = np.isnan(terms.azimuths)
    if not unknown.any():
        return terms
    azimuths = np.radians(22.5 + 45 * np.arange(2 if options.plain_marginals else 4))
    return _repeated(terms, np.where(unknown, azimuths[:, None], terms.azimuths))


def _repeated(terms: _Terms, azimuths: np.ndarray) -> _Terms:
    """The mean of the terms over the rows of `azimuths`."""
    count = len(azimuths)
    return _Terms(
        np.tile(terms.rows, count),
        np.tile(terms.factors / count, count),
        np.tile(terms.chords, count),
        azimuths.ravel(),
    )


def _gathered(parts: list[_Terms], options: Specification) -> tuple[Lags, csr_array]:
    """The distinct lags, from zero on, and the matrix that sums their covariances into the entries."""
    chords, plane = np.hstack([part.chords for part in parts]), options.anisotropic
    azimuths = np.concatenate([part.azimuths for part in parts])
    azimuths = azimuths * (chords[options.axes.index(plane)] > 0 if plane else 0) + 0.0
    # Lags are numbered one axis at a time, which is much quicker than sorting whole rows.
    numbers = np.zeros(len(azimuths), dtype=np.int64)
    for row in (*chords, azimuths):
        ranks = np.unique(row, return_inverse=True)[1]
        _, first, numbers = np.unique(
            numbers * (ranks.max() + 1) + ranks, return_index=True, return_inverse=True
        )
    lags = Lags(dict(zip(options.axis_names, np.ascontiguousarray(chords[:, first]), strict=True)))
    if plane:
        vectors = lags.chords[plane.name] * np.array([np.sin(azimuths[first]), np.cos(azimuths[first])])
        lags = replace(lags, frame=replace(plane.plain, kind="euclidean", roles=()), vectors=vectors)
    columns = np.split(numbers, np.cumsum([len(part.rows) for part in parts]))
    blocks = [
        csr_array((part.factors, (part.rows, own)), (part.rows.max() + 1, len(first)))
        for part, own in zip(parts, columns, strict=False)
    ]
    return lags, csr_array(vstack(blocks))
