"""Pair sums by FFT along the evenly spaced dimensions, with all other sites paired explicitly.

With mask M and zero-filled Z, the correlation M⋆M counts the pairs at each offset and
Z²⋆M + M⋆Z² − 2 Z⋆Z sums their squared differences (Marcotte 1996). Cross spectra add, so all pairs
of rows that share a cell share one inverse transform.

On a latitude-longitude grid the lag depends on both latitudes and the longitude offset. The
latitudes are then *rings*: each pair of them bins its offsets in its own way.
"""

from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from xvariography._compile import compiled
from xvariography.empirical.engines.base import Engine, arranged, centre_of, dims_of, mask_and_values
from xvariography.empirical.engines.shifts import Rings, Shift, Window
from xvariography.geometry.axes import Axis
from xvariography.geometry.observations import Factor, Layout, Observations
from xvariography.geometry.search import SitePairs, own_pairs, site_pairs

LANES = 64  # frequencies multiplied together, few enough that all rows of them stay in cache
_BATCH_CELLS = 120_000  # of cross spectra, transformed back at once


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
            spectra = _multiply(left, right, groups, rows.first, rows.second, weights)
            if turned is not None:
                spectra = spectra + 1j * _multiply(left, turned, groups, rows.first, rows.second, weights)
            last = windows[-1].within(self._reach(self.shifts[-1], layouts, some), mirrored)
            self._add(sums, spectra, [*windows[:-1], last], layouts, some, rows.take(bounds[run]))
        return self.without_self_pairs(sums, head, tail)

    def _reach(self, shift: Shift, layouts: tuple[Layout, Layout], rings: SitePairs) -> float:
        """The largest binned difference of a shift's coordinate."""
        if self.rings and shift.axis == self.rings.axis:
            return self.rings.reach(*layouts, rings, self.bins)
        return float(self.bins[shift.axis].limits[-1])

    def _spectra(self, block: Observations, centre: float, windows: list[Window], side: int) -> np.ndarray:
        """Spectra of M, Z and Z², shaped (blocks, rings, rows, 3, real and imaginary, `LANES`)."""
        ring_dims = [self.rings.dim] if self.rings else []
        values = arranged(block, [ring_dims, dims_of(self.explicit), *([shift.dim] for shift in self.shifts)])
        for dim, window in enumerate(windows, start=2):
            values = _placed(values, window.places[side], dim)
        mask, z = mask_and_values(values, centre)
        count = prod(window.length for window in windows[:-1]) * (windows[-1].length // 2 + 1)
        whole, rest = divmod(count, LANES)
        spectra = np.empty((whole + 1, *values.shape[:2], 3, 2, LANES))
        spectra[whole] = 0
        for field, array in enumerate((mask, z, z * z)):
            spectrum = fft.rfft(array, windows[-1].length)
            for dim, window in enumerate(windows[:-1], start=2):
                spectrum = fft.fft(spectrum, window.length, dim, overwrite_x=True)
            spectrum = spectrum.reshape(*values.shape[:2], count)
            for side, part in enumerate((spectrum.real, spectrum.imag)):
                blocks = part[..., : whole * LANES].reshape(*values.shape[:2], whole, LANES)
                spectra[:whole, :, :, field, side] = np.moveaxis(blocks, 2, 0)
                spectra[whole, :, :, field, side, :rest] = part[..., whole * LANES :]
        return spectra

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
        fields = _inverse(spectra, windows) * (rings.weights.reshape(per_group) * windows[-1].weights)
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


def _placed(values: np.ndarray, places: np.ndarray, dim: int) -> np.ndarray:
    """Values moved to their places along a dimension, with NaN between them."""
    if np.array_equal(places, np.arange(len(places))):
        return values
    shape = (*values.shape[:dim], places.max() + 1, *values.shape[dim + 1 :])
    placed = np.full(shape, np.nan, values.dtype)
    where: Any = (slice(None),) * dim + (places,)
    if len(np.unique(places)) == len(places):
        placed[where] = values
    else:  # a repeated meridian or date, of which only one value is valid
        np.fmax.at(placed, where, values)
    return placed


def _inverse(spectra: np.ndarray, windows: list[Window]) -> np.ndarray:
    """Correlations at the windows' offsets. Cropping after each dimension spares most of the work."""
    shape = (*(window.length for window in windows[:-1]), windows[-1].length // 2 + 1)
    cropped = reduce(
        lambda array, dim: fft.ifft(array, axis=dim + 2).take(windows[dim].picks, dim + 2),
        range(len(windows) - 1),
        spectra[..., : prod(shape)].reshape(*spectra.shape[:2], *shape),
    )
    return fft.irfft(cropped, windows[-1].length).take(windows[-1].picks, -1)


@compiled
def _multiply(
    left: np.ndarray,
    right: np.ndarray,
    groups: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Real cross spectra per group: of the squared differences, then of the count under each weight.

    A group is a head ring, a tail ring, and the start and stop of its pairs of rows.
    """
    blocks, n_weights = len(left), weights.shape[1]
    spectra = np.empty((1 + n_weights, len(groups), blocks * LANES))
    counts, squares, weighted = np.empty(LANES), np.empty(LANES), np.empty((n_weights, LANES))
    heads = left.reshape(blocks, left.shape[1], left.shape[2], 6 * LANES)
    tails = right.reshape(blocks, right.shape[1], right.shape[2], 6 * LANES)
    for block in range(blocks):
        for group in range(len(groups)):
            for f in range(LANES):
                squares[f] = 0.0
            for k in range(n_weights):
                for f in range(LANES):
                    weighted[k, f] = 0.0
            for pair in range(groups[group, 2], groups[group, 3]):
                a, b = (
                    heads[block, groups[group, 0], first[pair]],
                    tails[block, groups[group, 1], second[pair]],
                )
                weight = weights[pair, 0]
                for f in range(LANES):
                    g = f + LANES
                    cross = a[f + 2 * LANES] * b[f + 2 * LANES] + a[g + 2 * LANES] * b[g + 2 * LANES]
                    own = a[f + 4 * LANES] * b[f] + a[g + 4 * LANES] * b[g]
                    other = a[f] * b[f + 4 * LANES] + a[g] * b[g + 4 * LANES]
                    squares[f] += weight * (own + other - 2 * cross)
                    counts[f] = a[f] * b[f] + a[g] * b[g]
                for k in range(n_weights):
                    weight = weights[pair, k]
                    for f in range(LANES):
                        weighted[k, f] += weight * counts[f]
            for f in range(LANES):
                spectra[0, group, block * LANES + f] = squares[f]
            for k in range(n_weights):
                for f in range(LANES):
                    spectra[1 + k, group, block * LANES + f] = weighted[k, f]
    return spectra
