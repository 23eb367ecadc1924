"""Pair sums by FFT along the evenly spaced dimensions, with all other sites paired explicitly.

With mask M and zero-filled Z, the correlation M⋆M counts the pairs at each offset and
Z²⋆M + M⋆Z² − 2 Z⋆Z sums their squared differences (Marcotte 1996). Cross spectra add, so all pairs
of rows that share a cell share one inverse transform.

On a latitude-longitude grid the lag depends on both latitudes and the longitude offset. The
latitudes are then *rings*: each pair of them bins its offsets in its own way.
"""

from dataclasses import dataclass

import numpy as np

from xvariography.empirical.engines.base import Engine, arranged, centre_of, dims_of
from xvariography.empirical.engines.shifts import Rings, Shift, Window
from xvariography.empirical.engines.spectra import LANES, forward, inverse, multiply
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Factor, Layout, Observations
from xvariography.geometry.search import SitePairs, own_pairs, site_pairs

_BATCH_CELLS = 400_000  # of cross spectra, transformed back at once


@dataclass(frozen=True, eq=False)
class FFTEngine(Engine):
    """Transforms along `shifts` and pairs the sites of `explicit`. With `rings`, their shift is last."""

    name = "fft"
    shifts: tuple[Shift, ...]
    rings: Rings | None
    explicit: tuple[Factor, ...]

    def sums(self, head: Observations, tail: Observations | None) -> np.ndarray:
        layouts = (head.layout, (tail or head).layout)
        rows = site_pairs(*layouts, self.explicit, self.bins)
        rings = self.rings.pairs(*layouts, self.bins) if self.rings else own_pairs(1)
        if tail is None:
            rows, rings = (rows, rings.unordered()) if self.rings else (rows.unordered(), rings)
        rows, bounds = rows.by_cell()
        # Where a lag and its opposite share a bin, the real part of a cross spectrum is enough.
        mirrored = not (self.rings and self.bins[self.rings.axis].plane)
        mirrored = mirrored and all(shift.adjoins(*layouts) for shift in self.shifts)
        windows = [
            shift.window(*layouts, self._reach(shift, layouts, rings), mirrored) for shift in self.shifts
        ]
        sums = self.zeros()
        if not len(rows.cells) or not len(rings.cells) or not all(len(window.offsets) for window in windows):
            return sums
        centre = centre_of(head.values)
        left = self._spectra(head, centre, windows, 0)
        right = self._spectra(tail, centre, windows, 1) if tail else left
        # Im(ā b) is Re(ā b') with b' = -i b.
        turned = None if mirrored else np.stack([right[..., 1, :], -right[..., 0, :]], axis=-2)
        weights = np.stack([rows.weights, *(rows.weights * lag for lag in rows.lags.values())], axis=1)
        count, batch = len(rings.cells) * (len(bounds) - 1), max(1, _BATCH_CELLS // (2 * LANES * len(left)))
        for begin in range(0, count, batch):
            ring, run = np.divmod(np.arange(begin, min(begin + batch, count)), len(bounds) - 1)
            some = rings.take(ring)
            groups = np.stack([some.first, some.second, bounds[run], bounds[run + 1]], axis=1)
            spectra = multiply(left, right, groups, rows.first, rows.second, weights)
            if turned is not None:
                spectra = spectra + 1j * multiply(left, turned, groups, rows.first, rows.second, weights)
            last = windows[-1].within(self._reach(self.shifts[-1], layouts, some), mirrored)
            self._add(sums, spectra, [*windows[:-1], last], layouts, some, rows.take(bounds[run]))
        return self.without_self_pairs(sums, head, tail)

    def _reach(self, shift: Shift, layouts: tuple[Layout, Layout], rings: SitePairs) -> float:
        """The largest binned difference of a shift's coordinate."""
        if self.rings and shift.axis == self.rings.axis:
            return self.rings.reach(*layouts, rings, self.bins)
        return float(self.bins[shift.axis].limits[-1])

    def _spectra(self, block: Observations, centre: float, windows: list[Window], side: int) -> np.ndarray:
        ring_dims = [self.rings.dim] if self.rings else []
        values = arranged(block, [ring_dims, dims_of(self.explicit), *([shift.dim] for shift in self.shifts)])
        return forward(values, centre, windows, side)

    def _add(
        self,
        sums: np.ndarray,
        spectra: np.ndarray,
        windows: list[Window],
        layouts: tuple[Layout, Layout],
        rings: SitePairs,
        rows: SitePairs,
    ) -> None:
        """Transform cross spectra back, and bin each group's offsets. `rings` and `rows` are per group."""
        per_group = (-1, *[1] * len(windows))
        offsets = np.ix_(np.arange(1), *(window.offsets for window in windows))[1:]
        heads = {shift.name: np.zeros(()) for shift in self.shifts}
        tails = {s.name: offset * s.lattice.step for s, offset in zip(self.shifts, offsets, strict=True)}
        if self.rings:
            heads[self.rings.name] = self.rings.values(layouts[0])[rings.first].reshape(per_group)
            tails[self.rings.name] = self.rings.values(layouts[1])[rings.second].reshape(per_group)
        axes = tuple(dict.fromkeys(shift.axis for shift in self.shifts))
        ends = [[_embed(axis, end) for axis in axes] for end in (heads, tails)]
        cells, lags = self.bins.measure(axes, *ends)
        cells = np.where(cells < 0, self.bins.size, cells + rows.cells.reshape(per_group)).ravel()
        fields = inverse(spectra, windows) * (rings.weights.reshape(per_group) * windows[-1].weights)
        counts = np.rint(2 * fields[1]) / 2
        totals = [(0, counts), (1, fields[0])]
        totals += [(2 + self.bins.position(axis), counts * lag) for axis, lag in lags.items()]
        totals += [(2 + self.bins.position(axis), fields[2 + k]) for k, axis in enumerate(rows.lags)]
        for row, total in totals:
            sums[row] += np.bincount(cells, total.ravel(), self.bins.size + 1)[:-1]


def _embed(axis: Axis, coordinates: dict[str, np.ndarray]) -> np.ndarray:
    """`Axis.embed`, with one sine per latitude and per longitude instead of one per combination."""
    columns = [coordinates[name] for name in axis.coordinates]
    if axis.kind != "sphere":
        return axis.embed(columns)
    meridian, turn = axis.embed([columns[0], 0]), axis.embed([0, columns[1]]) / axis.radius
    parts = np.broadcast_arrays(
        meridian[..., 0] * turn[..., 0], meridian[..., 0] * turn[..., 1], meridian[..., 2]
    )
    return np.moveaxis(np.stack(parts), 0, -1)
