"""Raw pairs at their exact lags: a sample spread over all scales, or all of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from xvariography.empirical.sampling import values_at
from xvariography.geometry.axes import Axis
from xvariography.geometry.bins import AxisBins, LagBins
from xvariography.geometry.lags import default_reach
from xvariography.geometry.lattice import grid_dims, snap, wraps
from xvariography.geometry.observations import Factor, Layout, Observations
from xvariography.geometry.search import in_reaches, near_pairs, site_columns, site_count
from xvariography.geometry.spacing import spacing_of
from xvariography.runtime.counts import generator

_ZERO_SHARE = 0.3  # of the draws, per axis, that aim at zero lag
_TREE_SITES = 300_000
_MOST_DRAWS = 2_000_000

# Draws that many pairs of a factor's sites.
Drawer = Callable[[int], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class RawPairs:
    """Distinct unordered pairs of valid values.

    Attributes
    ----------
    lags
        Per axis name, each pair's lag.
    first, second
        Per axis name, the coordinates of each pair's two ends, as `Axis.embed` takes them.
    gamma
        Half the squared difference.
    cells
        Shaped (2, pairs): where the two ends lie in the flattened array.
    """

    axes: tuple[Axis, ...]
    lags: dict[str, np.ndarray]
    first: dict[str, list[np.ndarray]]
    second: dict[str, list[np.ndarray]]
    gamma: np.ndarray
    cells: np.ndarray


def sample_pairs(
    observations: Observations,
    max_lag: Mapping[str, float] | None = None,
    count: int = 100_000,
    seed: int = 0,
) -> RawPairs:
    """A seeded sample of up to `count` pairs within `max_lag`, the same for any chunking.

    Each pair is a random cell and the cell nearest to a random offset from it. Half of the offsets on an
    axis are below a quarter of its largest lag, and a share of them is zero where sites repeat. An axis
    that `max_lag` lacks reaches as far as the default variogram. Lazy values are read only at the pairs.
    """
    layout, rng = observations.layout, generator(seed)
    bins = reach_bins(layout, max_lag or {})
    factors = (*layout.factors, Factor(layout.batch_dims, ()))
    drawers = [_drawer(layout, factor, bins, rng) for factor in factors]
    cells, gamma, draws = np.zeros((2, 0), dtype=np.int64), np.zeros(0), 2 * count
    for _ in range(3):
        drawn = np.zeros((2, draws), dtype=np.int64)
        for factor, drawer in zip(factors, drawers, strict=True):
            drawn += _flat(layout, factor, np.array(drawer(draws)))
        drawn = np.sort(drawn[:, drawn[0] != drawn[1]], axis=0)
        drawn = _distinct(np.hstack([cells, drawn]))[:, len(gamma) :]
        drawn = drawn[:, _in_range(layout, bins, drawn)]
        if not drawn.size:
            break
        more = _half_squares(observations, drawn)
        cells, gamma = np.hstack([cells, drawn[:, more >= 0]]), np.append(gamma, more[more >= 0])
        if len(gamma) >= count:
            break
        draws = int(
            min(1.5 * draws * (count - len(gamma)) / max((more >= 0).sum(), 1), 8 * count, _MOST_DRAWS)
        )
        draws += 100
    return _described(layout, cells[:, :count], gamma[:count])


def all_pairs(observations: Observations, bins: LagBins) -> RawPairs:
    """Every pair within the largest lags, of values that fit in memory."""
    layout, values = observations.layout, np.asarray(observations.values)
    valid = np.flatnonzero(~np.isnan(values))
    positions = [axis.embed(site_columns(layout, axis, layout.dims, valid)) for axis in layout.axes]
    index = dict(zip(layout.dims, np.unravel_index(valid, layout.shape), strict=True))
    points = np.column_stack(
        [in_reaches(positions, layout.axes, bins), *(2 * index[d] for d in layout.batch_dims)]
    )
    first, second = near_pairs(points, points)
    cells = valid[np.stack([first, second])[:, first < second]]
    cells = cells[:, _in_range(layout, bins, cells)]
    cells = cells[:, np.lexsort(cells[::-1])]
    return _described(layout, cells, _half_squares(Observations(values, layout), cells))


def reach_bins(layout: Layout, max_lag: Mapping[str, float]) -> LagBins:
    """One bin per axis, up to the given or else the default largest lag."""
    slack, each = snap(layout)[1], []
    for axis in layout.axes:
        reach = max_lag.get(axis.name)
        reach = default_reach(layout, axis, spacing_of(layout, axis)) if reach is None else reach
        each.append(AxisBins(axis, np.unique([0.0, reach]), slack=slack[axis.name]))
    return LagBins(tuple(each))


def _drawer(layout: Layout, factor: Factor, bins: LagBins, rng: np.random.Generator) -> Drawer:
    if not factor.axes:
        return lambda count: (sites := rng.integers(site_count(layout, factor.dims), size=count), sites)
    if grid_dims(layout, factor):
        return lambda count: _draw_on_grid(layout, factor, bins, rng, count)
    total = site_count(layout, factor.dims)
    sites = np.sort(rng.choice(total, min(total, _TREE_SITES), replace=False))
    positions = [axis.embed(site_columns(layout, axis, factor.dims, sites)) for axis in factor.axes]
    repeats = [len(np.unique(p @ rng.random(p.shape[1]))) < 0.9 * len(sites) for p in positions]
    points = in_reaches(positions, factor.axes, bins)
    owner = np.repeat(np.arange(len(positions)), [p.shape[1] for p in positions])

    @cache
    def tree(zeros: int) -> tuple[cKDTree, np.ndarray]:
        # Stretching an axis makes the nearest site one that shares its position, if any does.
        stretch = np.where(zeros >> owner & 1, 1e6, 1.0)
        return cKDTree(points * stretch), stretch

    def draw(count: int) -> tuple[np.ndarray, np.ndarray]:
        first = rng.integers(len(sites), size=count)
        zero = (rng.random((count, len(positions))) < _ZERO_SHARE) & repeats
        offsets = np.hstack([_offsets(rng, count, p.shape[1]) for p in positions]) * ~zero[:, owner]
        patterns, second = zero @ (1 << np.arange(len(positions))), first.copy()
        moving = rng.random(count) >= _ZERO_SHARE * (len(layout.factors) > 1)
        for zeros in np.unique(patterns) if len(sites) > 1 else ():
            some, (search, stretch) = np.flatnonzero(moving & (patterns == zeros)), tree(int(zeros))
            nearest = search.query((points[first[some]] + offsets[some]) * stretch, 2, eps=0.5)[1]
            second[some] = np.where(nearest[:, 0] == first[some], nearest[:, 1], nearest[:, 0])
        return sites[first], sites[second]

    return draw


def _draw_on_grid(
    layout: Layout, factor: Factor, bins: LagBins, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    axis, dims = factor.axes[0], grid_dims(layout, factor)
    first = rng.integers(site_count(layout, factor.dims), size=count)
    columns = site_columns(layout, axis, factor.dims, first)
    offsets = _offsets(rng, count, len(columns)) * bins[axis].limits[-1]
    offsets *= (rng.random(count) >= _ZERO_SHARE / 2 * (len(layout.factors) > 1))[:, None]
    if axis.kind == "sphere":
        offsets = np.degrees(offsets / axis.radius)
        offsets[:, 1] /= np.maximum(np.cos(np.radians(columns[0])), 1e-3)
    index = {}
    for name, column, offset in zip(axis.coordinates, columns, offsets.T, strict=True):
        entries, aims = layout.coordinates[name].ravel(), column + offset
        if wraps(axis, name):
            entries, aims = np.concatenate([entries % 360 + turn for turn in (-360, 0, 360)]), aims % 360
        order = np.argsort(entries)
        nearest = order[np.searchsorted((entries[order][1:] + entries[order][:-1]) / 2, aims)]
        index[dims[name]] = nearest % layout.coordinates[name].size
    shape = [site_count(layout, [dim]) for dim in factor.dims]
    return first, np.asarray(np.ravel_multi_index([index[dim] for dim in factor.dims], shape))


def _offsets(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    """Vectors in all directions, with lengths up to 1 that crowd towards 0."""
    directions = rng.normal(size=(count, dimension))
    return directions * (rng.random(count) ** 2 / np.linalg.norm(directions, axis=1))[:, None]


def _flat(layout: Layout, factor: Factor, sites: np.ndarray) -> np.ndarray:
    """A factor's share of the flat index of cells at its sites."""
    cells = np.zeros_like(sites)
    for dim in reversed(factor.dims):
        sites, entry = np.divmod(sites, site_count(layout, [dim]))
        cells += entry * site_count(layout, layout.dims[layout.dims.index(dim) + 1 :])
    return cells


def _distinct(cells: np.ndarray) -> np.ndarray:
    """The first occurrence of each pair, in the order given."""
    order = np.lexsort(cells)
    return cells[:, np.sort(order[np.diff(cells[:, order], prepend=-1).any(0)])]


def _ends(layout: Layout, cells: np.ndarray) -> list[dict[str, list[np.ndarray]]]:
    return [
        {axis.name: site_columns(layout, axis, layout.dims, end) for axis in layout.axes} for end in cells
    ]


def _in_range(layout: Layout, bins: LagBins, cells: np.ndarray) -> np.ndarray:
    points = ([axis.embed(end[axis.name]) for axis in layout.axes] for end in _ends(layout, cells))
    return bins.measure(layout.axes, *points)[0] >= 0


def _half_squares(observations: Observations, cells: np.ndarray) -> np.ndarray:
    index = np.unravel_index(cells.ravel(), observations.layout.shape)
    values = np.asarray(values_at(observations.values, index), dtype=np.float64).reshape(2, -1)
    return (values[0] - values[1]) ** 2 / 2


def _described(layout: Layout, cells: np.ndarray, gamma: np.ndarray) -> RawPairs:
    first, second = _ends(layout, cells)
    lags = {
        axis.name: axis.arc(
            np.linalg.norm(axis.embed(first[axis.name]) - axis.embed(second[axis.name]), axis=1)
        )
        for axis in layout.axes
    }
    return RawPairs(layout.axes, lags, first, second, gamma, cells)
