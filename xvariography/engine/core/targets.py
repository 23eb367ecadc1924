"""The targets of one task, as a flat list that is worked through in bundles."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xvariography.engine.core.arrangement import dims_of
from xvariography.engine.core.arrays import Wanted
from xvariography.engine.core.nearby import embed_slices
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.support import Support, block_support, point_support
from xvariography.geometry.observations import Layout


@dataclass(frozen=True, eq=False)
class Bundle:
    """Targets of one batch member. `sites` index `columns`, and `slices` the task's positions.

    All have the same `part`: the number of their polygon, or of their basin if each basin has one system.
    """

    member: int
    rows: np.ndarray  # among the task's targets
    cells: np.ndarray
    columns: dict[str, list[np.ndarray]]
    sites: np.ndarray
    slices: np.ndarray
    support: Support
    part: int


class Targets:
    """The wanted cells of a target array in memory."""

    def __init__(self, setup: Setup, wanted: Wanted) -> None:
        self.setup, self.wanted = setup, wanted
        arrangement, layout = setup.arrangement, wanted.layout
        mask = np.broadcast_to(True if wanted.mask is None else wanted.mask, layout.shape)
        self.cells = np.flatnonzero(mask)
        site_dims = dims_of(layout, arrangement.site_axes)
        line_dims = dims_of(layout, [line.axis for line in arrangement.lines])
        self.columns = arrangement.site_columns(layout, site_dims)
        self.members = self._numbers(arrangement.batch_dims)
        self.sites, self.slices = self._numbers(site_dims), self._numbers(line_dims)
        self._parts = np.zeros(len(self.cells), dtype=np.int64)
        if wanted.areas is not None:
            self._parts = self._at(wanted.areas, self.cells).astype(np.int64)
        elif setup.dense:
            self._parts = arrangement.basins(self.columns)[self.sites]
        self.positions = np.empty((1, 0))
        if arrangement.lines:
            columns = np.stack(
                [layout.columns(line.axis, line_dims)[0] for line in arrangement.lines], axis=1
            )
            used, self.slices = renumbered(self.slices, len(columns))
            self.positions = columns[used]
        self.slice_points = embed_slices(setup, list(self.positions.T))

    def bundles(self, size: int, kinds: np.ndarray | None = None) -> Iterator[Bundle]:
        """Bundles in which each site's targets, and among them those of one kind of slice, are together."""
        groups = self.members * (int(self._parts.max(initial=0)) + 1) + self._parts
        key = groups * (int(self.sites.max(initial=0)) + 1) + self.sites
        if kinds is not None:
            key = key * len(kinds) + kinds[self.slices]
        order = np.argsort(key, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            for start in range(0, len(group), size):
                yield self._bundle(group[start : start + size])

    def located(self, rows: np.ndarray) -> tuple[dict[str, list[np.ndarray]], np.ndarray, np.ndarray]:
        """The columns, sites and slices that a `Bundle` of some targets has."""
        numbers = self.sites[rows]
        fresh = np.concatenate([[True], np.diff(numbers) != 0])
        columns = {name: [c[numbers[fresh]] for c in group] for name, group in self.columns.items()}
        return columns, np.cumsum(fresh) - 1, self.slices[rows]

    def _bundle(self, rows: np.ndarray) -> Bundle:
        setup, wanted, cells = self.setup, self.wanted, self.cells[rows]
        columns, sites, slices = self.located(rows)
        drift = np.array([self._at(array, cells) for array in wanted.drift]).reshape(-1, len(rows)).T
        part = int(self._parts[rows[0]])
        if wanted.areas is not None or wanted.bounds:
            listed = Layout(("target",), (len(rows),), wanted.layout.axes, self.centers(cells))
            area = None if wanted.areas is None else np.array([part])
            support = block_support(setup, Wanted(listed, bounds=self.bounds(cells), areas=area), drift)
        else:
            points = np.hstack([setup.model.embed(columns).T[sites], self.slice_points[slices]])
            support = point_support(setup, points, drift)
        return Bundle(int(self.members[rows[0]]), rows, cells, columns, sites, slices, support, part)

    def drift(self) -> np.ndarray:
        """The drift's columns (targets, columns). One row stands for all if none of them varies."""
        cells = self.cells if any(array.size > 1 for array in self.wanted.drift) else self.cells[:1]
        columns = [self._at(array, cells) for array in self.wanted.drift]
        return np.ascontiguousarray(np.reshape(columns, (-1, len(cells))).T)

    def centers(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """The coordinates of some targets."""
        return {name: self._at(array, cells) for name, array in self.wanted.layout.coordinates.items()}

    def bounds(self, cells: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The bounds of some targets."""
        return {name: (self._at(a, cells), self._at(b, cells)) for name, (a, b) in self.wanted.bounds.items()}

    def _at(self, array: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, self.wanted.layout.shape).flat[cells].astype(np.float64)

    def _numbers(self, dims: tuple[str, ...]) -> np.ndarray:
        """Per wanted cell, its flat index over some of the dimensions."""
        layout = self.wanted.layout
        numbers = np.zeros(len(self.cells), dtype=np.int64)
        for dim in dims:
            position = layout.dims.index(dim)
            size, stride = layout.shape[position], int(np.prod(layout.shape[position + 1 :]))
            numbers = numbers * size + self.cells // stride % size
        return numbers


def renumbered(numbers: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of `count` things are named by `numbers`, and those numbers with the others left out."""
    used = np.zeros(count, dtype=np.bool_)
    used[numbers] = True
    return used, (np.cumsum(used) - 1)[numbers]
