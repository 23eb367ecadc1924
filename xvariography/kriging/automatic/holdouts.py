"""Values hidden as real gaps hide them, each with the neighbours that kriging would then use.

A gap is some sites for some steps along each line: one value, a cloud, an outage, a new site, or a
whole time step. A model that predicts all of these well has the right variance at every scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from xvariography.fitting.sets import Sets, gathered_sets
from xvariography.kriging.block import Block, index_sites, prepare_block
from xvariography.kriging.context import Setup
from xvariography.kriging.fields import Known
from xvariography.kriging.search.picks import Picks, gather, some_picks
from xvariography.kriging.search.searcher import Searcher

# The share of held-out values in each kind of gap.
_ON_GRIDS = {"value": 0.35, "cloud": 0.45, "site": 0.05, "outage": 0.05, "step": 0.10}
_ON_NETWORKS = {"value": 0.20, "cloud": 0.05, "site": 0.55, "outage": 0.10, "step": 0.10}
_WITHOUT_LINES = {"value": 0.5, "cloud": 0.5}
_LARGEST_CLOUD = 2_000  # sites, and a tenth of all
_HIDDEN_AT_ONCE = 0.06  # of the valid values
_Cells = tuple[np.ndarray, np.ndarray]  # slices and sites


@dataclass(frozen=True, eq=False)
class Holdouts:
    """Conditioning sets, the kind of gap of each, and the mean variance of their measurement errors."""

    sets: Sets
    kinds: np.ndarray
    noise: float


def hold_out(setup: Setup, parts: list[Known], count: int) -> Holdouts:
    """About `count` held-out values from the parts, in proportion to their valid values. Seeded."""
    generator = np.random.default_rng(0)
    blocks = [prepare_block(setup, part, index_sites(setup, part.layout)) for part in parts]
    members = [(block, member) for block in blocks for member in range(len(block.valid))]
    sizes = np.array([np.count_nonzero(block.valid[member]) for block, member in members])
    sizes = np.where(sizes > 1, sizes, 0)
    if np.count_nonzero(sizes) > 24:
        sizes[generator.permutation(np.flatnonzero(sizes))[24:]] = 0
    rows: list[tuple[np.ndarray, ...]] = []
    for (block, member), size in zip(members, sizes, strict=True):
        if size:
            rows += _Hider(setup, block, member, generator).rows(count * size / sizes.sum())
    table, counts, kinds = (np.concatenate(column) for column in zip(*rows, strict=True))
    axes = setup.arrangement.axes
    ends = np.cumsum([len(axis.coordinates) for axis in axes])
    columns = {
        a.name: [table[..., i] for i in range(e - len(a.coordinates), e)]
        for a, e in zip(axes, ends, strict=True)
    }
    values, noise, drift = table[..., ends[-1]], table[:, -1, ends[-1] + 1], table[..., ends[-1] + 2 :]
    return Holdouts(
        gathered_sets(axes, columns, values, counts, drift if drift.size else None), kinds, noise.mean()
    )


class _Hider:
    """Cuts gaps into one batch member of a block."""

    def __init__(self, setup: Setup, block: Block, member: int, generator: np.random.Generator) -> None:
        self.setup, self.block, self.member, self.generator = setup, block, member, generator
        self.valid = block.valid[member]
        self.cells = np.flatnonzero(self.valid)
        self.shape = tuple(len(line) for line in block.lines)
        mesh = [column.ravel() for column in np.meshgrid(*block.lines, indexing="ij")]
        self.positions = np.stack(mesh, axis=1) if mesh else np.empty((1, 0))
        self.tree = cKDTree(block.sites.tree.points)

    def rows(self, count: float) -> Iterator[tuple[np.ndarray, ...]]:
        """Per round of gaps: a table (sets, members, columns), the numbers of neighbours, and the kinds."""
        network = len(self.setup.arrangement.site_dims) == 1
        shares = _WITHOUT_LINES if not self.shape else _ON_NETWORKS if network else _ON_GRIDS
        neighborhood = replace(self.setup.method.neighborhood, skip_own=True)
        setup = replace(self.setup, method=replace(self.setup.method, neighborhood=neighborhood))
        searcher = Searcher(setup, self.block, self.positions)
        for kind, share in shares.items():
            wanted = min(int(np.ceil(count * share)), len(self.cells))
            anchors = self.generator.choice(self.cells, wanted, replace=False)
            for held in self._rounds(kind, anchors, searcher.valid[self.member]):
                picks = self._search(searcher, held)
                if len(usable := np.flatnonzero(picks.counts > len(self.block.drift))):
                    picks = some_picks(picks, usable)
                    yield (
                        self._table(picks, held[0][usable], held[1][usable]),
                        picks.counts,
                        np.full(len(usable), kind),
                    )

    def _rounds(self, kind: str, anchors: np.ndarray, visible: np.ndarray) -> Iterator[_Cells]:
        """The held-out cells of a few gaps at a time, which meanwhile are hidden in `visible`."""
        slices, sites = np.divmod(anchors, self.valid.shape[1])
        if kind == "value":
            yield slices, sites
            return
        each = 2 if kind == "cloud" else 4
        held: list[np.ndarray] = []
        hidden = 0
        for number in range(0, len(anchors), each):
            gap = np.ix_(*self._gap(kind, slices[number], sites[number]))
            visible[gap] = False
            cells = (gap[0] * self.valid.shape[1] + gap[1])[self.valid[gap]]
            held.append(self.generator.choice(cells, min(each, len(cells)), replace=False))
            hidden += len(cells)
            if hidden >= _HIDDEN_AT_ONCE * len(self.cells) or number + each >= len(anchors):
                yield np.divmod(np.concatenate(held), self.valid.shape[1])
                visible[:] = self.valid
                held, hidden = [], 0

    def _gap(self, kind: str, piece: int, site: int) -> _Cells:
        slices, sites = np.array([piece]), np.array([site])
        if kind == "site":
            return np.arange(len(self.valid)), sites
        if kind == "cloud":
            return self._deepened(piece), self._around(site)
        line = self.generator.integers(len(self.shape))
        length = 1 if kind == "step" else int(2 * 8 ** self.generator.random())
        index = list(np.unravel_index(piece, self.shape))
        index[line] = np.arange(index[line], min(index[line] + length, self.shape[line]))
        return np.ravel_multi_index(index, self.shape), np.arange(self.tree.n) if kind == "step" else sites

    def _deepened(self, piece: int) -> np.ndarray:
        """A cloud's slices: some clouds last, or go through several levels."""
        shape = self.shape or (1,)
        widths = 3 * (self.generator.random(len(shape)) < min(0.25 * len(shape), 0.5))
        ranges = [
            np.arange(max(index - width, 0), min(index + width + 1, length))
            for index, width, length in zip(np.unravel_index(piece, shape), widths, shape, strict=True)
        ]
        return np.ravel_multi_index(np.ix_(*ranges), shape).ravel()

    def _around(self, site: int) -> np.ndarray:
        """A cloud's sites: a ball of random size."""
        largest = max(min(_LARGEST_CLOUD, self.tree.n / 10), 2)
        size = min(int(2 * (largest / 2) ** np.sqrt(self.generator.random())), self.tree.n)
        radius = self.tree.query(self.tree.data[site], [size])[0][0] * (1 + 1e-6)
        return np.array(self.tree.query_ball_point(self.tree.data[site], radius, return_sorted=True))

    def _search(self, searcher: Searcher, held: _Cells) -> Picks:
        coordinates = iter(self.block.sites.coordinates[held[1]].T)
        columns = {
            axis.name: [next(coordinates) for _ in axis.coordinates]
            for axis in self.setup.arrangement.site_axes
        }
        return searcher.search(self.member, columns, np.arange(len(held[1])), held[0])

    def _table(self, picks: Picks, slices: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Coordinates, value, noise and drift of the neighbours and, last, of the held-out cell."""
        block = self.block
        sites, slices = np.column_stack([picks.sites, sites]), np.column_stack([picks.slices, slices])
        everyone = Picks(sites.astype(np.int32), slices.astype(np.int32), np.full(len(sites), sites.shape[1]))
        arrays = (block.values, np.zeros((1, 1, 1)) if block.noise is None else block.noise, *block.drift)
        gathered = np.stack([gather(block.member(array, self.member), everyone) for array in arrays], axis=-1)
        return np.concatenate(
            [block.sites.coordinates[sites], self.positions[slices], np.nan_to_num(gathered)], axis=-1
        )
