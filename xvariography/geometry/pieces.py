"""Cutting an array into pieces of bounded size that together hold each near pair exactly once.

The pairs of a block are those of its two halves plus those between the halves, and for the latter
each half is trimmed to what lies within reach of the other. So no halo is counted twice, and lags
of any length need no more memory than short ones.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod

import numpy as np

from xvariography.geometry.bins import LagBins
from xvariography.geometry.lattice import grid_dims, wraps
from xvariography.geometry.observations import Factor, Layout
from xvariography.geometry.search import in_reaches, site_positions

Index = dict[str, slice | np.ndarray]


@dataclass(frozen=True, eq=False)
class Span:
    """Some entries of one dimension, each with a box, shaped (columns, entries), round its cells.

    Boxes are in units of the reach. A longitude has no columns, and so is never cut.
    """

    index: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def take(self, keep: np.ndarray) -> "Span":
        """The entries where `keep` holds."""
        if keep.all():
            return self
        low = self.low.compress(keep, 1)
        return Span(self.index[keep], low, low if self.high is self.low else self.high.compress(keep, 1))

    def near(self, other: "Span") -> "Span":
        """The entries within reach of the box round `other`."""
        low = other.low.min(1, keepdims=True, initial=np.inf)
        high = other.high.max(1, keepdims=True, initial=-np.inf)
        return self.take(((self.low <= high + 1) & (self.high >= low - 1)).all(0))

    @property
    def widths(self) -> np.ndarray:
        """How far the entries are spread in each column."""
        return np.ptp(self.low, axis=1) + np.ptp(self.high, axis=1)

    def halves(self) -> tuple["Span", "Span"]:
        """Cut across the widest column."""
        column, half = np.argmax(self.widths), len(self.index) // 2
        lower = np.zeros(len(self.index), dtype=bool)
        lower[np.argpartition(self.low[column] + self.high[column], half)[:half]] = True
        return self.take(lower), self.take(~lower)


Block = dict[str, Span]


@dataclass(frozen=True, eq=False)
class Piece:
    """The pairs between two disjoint blocks, or with no `tail` those within `head`."""

    head: Index
    tail: Index | None
    cells: int


@dataclass(frozen=True)
class Limits:
    """How large a piece may be: `cells` in all, and `sites` along the dimensions `listed`.

    The dimension that is longest in units of the reach is cut first, after weighing by `preference`.
    """

    cells: float
    preference: Mapping[str, float] = field(default_factory=dict)
    listed: Sequence[str] = ()
    sites: float = np.inf

    def to_cut(self, shapes: Sequence[Mapping[str, int]]) -> Collection[str]:
        """The dimensions of which one must be cut, in blocks of these sizes."""
        if sum(prod(shape[dim] for dim in self.listed) for shape in shapes) > self.sites:
            return self.listed
        return shapes[0].keys() if sum(prod(shape.values()) for shape in shapes) > self.cells else ()


def whole_block(layout: Layout, factors: tuple[Factor, ...], bins: LagBins) -> Block:
    """All of a layout, whose dimensions `factors` share out. A factor without axes is a batch."""
    block = {}
    for factor in factors:
        sizes = [layout.shape[layout.dims.index(dim)] for dim in factor.dims]
        for dim, size, (low, high) in zip(
            factor.dims, sizes, _boxes(layout, factor, sizes, bins), strict=True
        ):
            block[dim] = Span(np.arange(size), low, high)
    return block


def _boxes(
    layout: Layout, factor: Factor, sizes: list[int], bins: LagBins
) -> list[tuple[np.ndarray, np.ndarray]]:
    if not factor.axes:
        return [(2.0 * np.arange(size)[None],) * 2 for size in sizes]
    if dims := grid_dims(layout, factor):
        axis, keys = factor.axes[0], {}
        reach = bins[axis].radius
        if axis.kind == "sphere":
            reach = float(np.degrees(axis.arc(reach) / axis.radius)) + 1e-9
        for name, dim in dims.items():
            column = layout.coordinates[name].reshape(1, -1)
            keys[dim] = column[:0] if wraps(axis, name) else column / reach
        return [(keys[dim],) * 2 for dim in factor.dims]
    points = np.ascontiguousarray(in_reaches(site_positions(layout, factor), factor.axes, bins).T)
    if len(sizes) == 1:
        return [(points, points)]
    points = points.reshape(-1, *sizes)
    others = [tuple(k + 1 for k in range(len(sizes)) if k != own) for own in range(len(sizes))]
    return [(points.min(across), points.max(across)) for across in others]


def cut(head: Block, tail: Block | None, limits: Limits) -> Iterator[Piece]:
    """Pieces within the limits, wherever a cut is possible."""
    if tail is not None:
        tail = {dim: span.near(head[dim]) for dim, span in tail.items()}
        head = {dim: span.near(tail[dim]) for dim, span in head.items()}
    sides = [head] if tail is None else [head, tail]
    shapes = [{dim: len(span.index) for dim, span in side.items()} for side in sides]
    sizes = [prod(shape.values()) for shape in shapes]
    if min(sizes) == 0:
        return
    options = [
        ((block[dim].widths.max() + 1e-9) * limits.preference.get(dim, 1) * sizes[side], side, dim)
        for dim in limits.to_cut(shapes)
        for side, block in enumerate(sides)
        if shapes[side][dim] > 1 and len(block[dim].low)
    ]
    if not options:
        yield Piece(_index(head), None if tail is None else _index(tail), sum(sizes))
        return
    _, side, dim = max(options)
    lower, upper = (sides[side] | {dim: half} for half in sides[side][dim].halves())
    parts: list[tuple[Block, Block | None]]
    if tail is None:
        parts = [(lower, None), (lower, upper), (upper, None)]
    else:
        parts = [(head, half) if side else (half, tail) for half in (lower, upper)]
    for part in parts:
        yield from cut(*part, limits)


def _index(block: Block) -> Index:
    def compact(index: np.ndarray) -> slice | np.ndarray:
        return slice(int(index[0]), int(index[-1]) + 1) if index[-1] - index[0] < len(index) else index

    return {dim: compact(span.index) for dim, span in block.items()}
