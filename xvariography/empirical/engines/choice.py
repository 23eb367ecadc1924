"""A cost model that picks the fastest engine. All engines give the same sums, so it may be rough."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.spatial import cKDTree

from xvariography.empirical.engines.base import Engine, dims_of
from xvariography.empirical.engines.fft import FFTEngine
from xvariography.empirical.engines.loop import LoopEngine
from xvariography.empirical.engines.matrix import LEAF_SITES, MatrixEngine
from xvariography.empirical.engines.shifts import find_shifts
from xvariography.empirical.engines.spectra import LANES
from xvariography.geometry.bins import LagBins
from xvariography.geometry.lattice import grid_dims, wraps
from xvariography.geometry.observations import Factor, Layout, Observations
from xvariography.geometry.pieces import Limits
from xvariography.geometry.search import in_reaches, site_columns, site_count

_TILE_CELLS = 4e6  # the most that an engine is given at once
_LISTED_PAIRS = 1e6  # the longest list of site pairs that an engine should hold


@dataclass(frozen=True, eq=False)
class EngineChoice:
    """An engine, with estimates of its time on one core and of the pairs in range.

    `tile` limits what it is given at once.
    """

    engine: Engine
    seconds: float
    pairs: float
    tile: Limits


@dataclass(frozen=True, eq=False)
class _Work:
    """What the costs depend on. `partners` counts, per factor, the sites in range of one, itself included."""

    layout: Layout
    factors: tuple[Factor, ...]
    bins: LagBins
    roots: bool
    partners: dict[Factor, float]
    valid: float

    @property
    def cells(self) -> int:
        return prod(self.layout.shape)

    @property
    def pairs(self) -> float:
        return self.cells * self.valid**2 * (prod(self.partners.values()) - 1) / 2

    def sites(self, factors: Sequence[Factor]) -> int:
        return site_count(self.layout, dims_of(factors))

    def filled(self, factors: Sequence[Factor]) -> float:
        """About how many cells the pairs of some factors fall in."""
        sizes = [prod(self.bins[axis].size for axis in factor.axes) for factor in factors]
        return prod(min(size, self.partners[f] ** 2) for size, f in zip(sizes, factors, strict=True))

    def tile(self, cells: float, preference: dict[str, float], listed: Sequence[Factor]) -> Limits:
        """Limits for an engine that lists the pairs of some factors' sites."""
        sites = max(np.sqrt(_LISTED_PAIRS), _LISTED_PAIRS / prod(self.partners[f] for f in listed))
        return Limits(cells, preference, dims_of(listed), sites)


def plans(observations: Observations, bins: LagBins, roots: bool) -> list[EngineChoice]:
    """A plan for every engine that suits the data, the fastest first."""
    layout, values = observations.layout, observations.values
    factors = (*layout.factors, Factor(layout.batch_dims, ()))
    valid = 1 - np.count_nonzero(np.isnan(values)) / values.size if isinstance(values, np.ndarray) else 1.0
    work = _Work(layout, factors, bins, roots, {f: _partners(layout, f, bins) for f in factors}, valid)
    found = [_loop(work), *(_matrix(work, outer) for outer in factors[:-1]), *([] if roots else _fft(work))]
    return sorted(found, key=lambda plan: plan.seconds)


def _loop(work: _Work) -> EngineChoice:
    members, n_axes = work.sites(work.factors[-1:]), len(work.layout.axes)
    curved = sum(axis.kind != "euclidean" for axis in work.layout.axes)
    nanoseconds = work.pairs * (2 + 5 * n_axes + 8 * curved) + work.cells * (50 + 900 * work.valid)
    tile = Limits(_TILE_CELLS / 4)
    return EngineChoice(
        LoopEngine(work.factors, work.bins, work.roots), 1e-9 * nanoseconds + 5e-4 * members, work.pairs, tile
    )


def _matrix(work: _Work, outer: Factor) -> EngineChoice:
    inner = [factor for factor in work.factors if factor != outer]
    sites, runs = work.sites([outer]), work.filled(inner)
    met = min(sites, (np.sqrt(work.partners[outer]) + 2 * np.sqrt(LEAF_SITES)) ** 2)
    inner_partners = prod(work.partners[factor] for factor in inner)
    tile = work.tile(_TILE_CELLS, dict.fromkeys(outer.dims, 16), inner)
    repeats = max(1, work.sites(inner) * max(min(sites, LEAF_SITES) / tile.cells, 1 / tile.sites))
    nanoseconds = (
        work.cells * (inner_partners * 1.5 + 20 + runs * 4) * np.ceil(met / (8 * LEAF_SITES))
        + work.cells * runs * met * 0.2
        + work.cells * inner_partners * work.partners[outer] * work.roots
        + sites
        * repeats
        * (met * 50 + work.partners[outer] * runs * 30 + runs * 1e5 / min(sites, LEAF_SITES))
        + work.sites(inner) * inner_partners * 150 * max(1, work.cells / tile.cells / repeats)
    )
    return EngineChoice(
        MatrixEngine(work.factors, work.bins, work.roots, outer), 1e-9 * nanoseconds, work.pairs, tile
    )


def _fft(work: _Work) -> list[EngineChoice]:
    shifts, rings, explicit = find_shifts(work.layout, work.factors)
    if not shifts:
        return []
    plane = LANES + prod(
        shift.lattice.last + 1 + _along(work.layout, shift.name, shift.axis.name, work.bins) / 2
        for shift in shifts
    )
    ring_count = site_count(work.layout, [rings.dim] if rings else [])
    ring_pairs = ring_count * (_along(work.layout, rings.name, rings.axis.name, work.bins) if rings else 1)
    row_pairs = work.sites(explicit) * prod(work.partners[factor] for factor in explicit)
    fields = 2 + sum(len(factor.axes) for factor in explicit)
    nanoseconds = row_pairs * 400 + plane * (
        ring_count * work.sites(explicit) * 50
        + ring_pairs * row_pairs * 0.4
        + ring_pairs * work.filled(explicit) * fields * 8
    )
    engine = FFTEngine(work.factors, work.bins, work.roots, shifts, rings, explicit)
    padding = ring_count * work.sites(explicit) * plane / work.cells
    # A cut across a transformed dimension adds padding, so the others go first.
    preference = dict.fromkeys(dims_of(explicit), 3.0) | ({rings.dim: 6.0} if rings else {})
    tile = work.tile(_TILE_CELLS / max(1, padding / 2), preference, explicit)
    return [EngineChoice(engine, 1e-9 * nanoseconds + 1e-3, work.pairs, tile)]


def _partners(layout: Layout, factor: Factor, bins: LagBins) -> float:
    """About how many sites of a factor lie in range of one, itself included."""
    if not factor.axes:
        return 1.0
    if names := grid_dims(layout, factor):
        return prod(_along(layout, name, factor.axes[0].name, bins) for name in names)
    count = site_count(layout, factor.dims)
    size = min(count, 100 + 2 * int(np.sqrt(count)))
    sites = np.random.default_rng(0).choice(count, size, replace=False)
    positions = [axis.embed(site_columns(layout, axis, factor.dims, sites)) for axis in factor.axes]
    tree = cKDTree(in_reaches(positions, factor.axes, bins))
    near = tree.count_neighbors(tree, 1.0, p=2 if len(factor.axes) == 1 else np.inf) - size
    return float(1 + near / max(size * (size - 1), 1) * (count - 1))


def _along(layout: Layout, name: str, axis_name: str, bins: LagBins) -> float:
    """The mean number of entries of a grid coordinate in range of one."""
    axis = next(axis for axis in layout.axes if axis.name == axis_name)
    column, reach = np.sort(layout.coordinates[name], axis=None), bins[axis].limits[-1]
    if axis.kind == "sphere":
        ring = np.cos(np.radians(layout.coordinates[axis.coordinates[0]])).mean() if wraps(axis, name) else 1
        reach = np.degrees(reach / axis.radius) / max(ring, 1e-3)
    return float(
        np.mean(np.searchsorted(column, column + reach, "right") - np.searchsorted(column, column - reach))
    )
