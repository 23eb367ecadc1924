"""Gaps cut into data, as real ones come: a value, a cloud, an outage, a new site, a whole step.

A model that predicts all of these well has the right variance at every scale. A grid that has gaps
of its own also gets copies of those, since they are what it will be asked to fill.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.core.arrangement import Arrangement
from xvariography.engine.core.nearby import Nearby
from xvariography.runtime.memory import recall

# The share of held-out values in each kind of gap. A void is a cloud that stays.
_ON_GRIDS = {"value": 0.35, "cloud": 0.45, "void": 0.05, "site": 0.02, "outage": 0.05, "step": 0.08}
_ON_NETWORKS = {"value": 0.15, "cloud": 0.05, "void": 0.15, "site": 0.5, "outage": 0.08, "step": 0.07}
_WITHOUT_LINES = {"value": 0.5, "cloud": 0.5}
# A site is off by much the same at all times, so with few sites their gaps repeat a few errors over and over.
# With this many sites, half of the gaps that hide whole sites give way to single values.
_REPEATING = 15
_OWN_SHARE, _COPIES = 0.6, 24
_LARGEST_CLOUD, _LARGEST_SHARE = 4_000, 0.25  # sites, and of all sites
_HIDDEN_AT_ONCE = 0.06  # of the valid values
_OUTAGES = (1, 3, 10, 30, 100)  # the lengths of one station's outages in a record, in steps
_OUTAGE_SHARE = 0.02  # of the values in outages of each length, and of the times at which all stations fail
_MOST_SCORED = 8_000

_Gap = tuple[np.ndarray, np.ndarray]  # the flat indices of its cells, and of those to predict


class Cutter:
    """Cuts gaps into one batch member of the observations."""

    def __init__(
        self, arrangement: Arrangement, nearby: Nearby, member: int, generator: np.random.Generator
    ) -> None:
        self._arrangement, self._generator, self._valid = arrangement, generator, nearby.valid[member]
        self._cells = np.flatnonzero(self._valid)
        self._shape = tuple(len(line) for line in nearby.lines)
        points = nearby.sites.search.points
        self._tree = recall(points, "balls", None, lambda: cKDTree(points, 128, False, balanced_tree=False))

    def rounds(self, count: float, visible: np.ndarray) -> Iterator[np.ndarray]:
        """Flat indices of about `count` cells in all. The gaps around each lot are hidden in `visible`."""
        on_grid = len(self._arrangement.site_dims) > 1
        if on_grid and (own := self._own_gaps()).any():
            yield from self._copies(own, count * _OWN_SHARE, visible)
            count *= 1 - _OWN_SHARE
        shares = _WITHOUT_LINES if not self._shape else _ON_GRIDS if on_grid else _ON_NETWORKS
        kept = 1 / (1 + (_REPEATING / self._tree.n) ** 2)
        fewer = {kind: kept * shares[kind] for kind in ("site", "void") if kind in shares}
        more = sum(shares[kind] - share for kind, share in fewer.items())
        for kind, share in (shares | fewer | {"value": shares["value"] + more}).items():
            anchors = self._some(self._cells, count * share)
            if kind == "value":  # the search hides a target's own cell
                yield anchors
            else:
                yield from self._together(self._gaps(kind, anchors), visible)

    def _some(self, cells: np.ndarray, count: float) -> np.ndarray:
        return self._generator.choice(cells, min(int(np.ceil(count)), len(cells)), replace=False)

    def _own_gaps(self) -> np.ndarray:
        """The missing cells, except those that are missing at all times, as land is."""
        valid = self._valid.reshape(*self._shape, -1)
        times = tuple(n for n, line in enumerate(self._arrangement.lines) if "time" in line.axis.roles)
        along = times or tuple(range(len(self._shape)))
        return ~valid & valid.any(axis=along, keepdims=True) if along else ~valid

    def _copies(self, own: np.ndarray, count: float, visible: np.ndarray) -> Iterator[np.ndarray]:
        for _ in range(min(_COPIES, int(np.ceil(count / 20)))):
            shifts = tuple(self._generator.integers(own.shape))
            hidden = np.roll(own, shifts, tuple(range(own.ndim))).reshape(visible.shape) & self._valid
            if hidden.any():
                visible &= ~hidden
                yield self._some(np.flatnonzero(hidden), max(count / _COPIES, min(count, 20)))
                visible[:] = self._valid

    def _together(self, gaps: Iterator[_Gap], visible: np.ndarray) -> Iterator[np.ndarray]:
        """A few gaps at a time: enough to spread the cost of a search, too few to thin the data."""
        held: list[np.ndarray] = []
        hidden = 0
        for cells, chosen in gaps:
            if held and hidden + len(cells) > _HIDDEN_AT_ONCE * len(self._cells):
                yield np.concatenate(held)
                visible[:], held, hidden = self._valid, [], 0
            visible.flat[cells] = False
            held.append(chosen)
            hidden += len(cells)
        yield np.concatenate(held)
        visible[:] = self._valid

    def _gaps(self, kind: str, anchors: np.ndarray) -> Iterator[_Gap]:
        slices, sites = np.divmod(anchors, self._tree.n)
        if kind == "site":
            for site in dict.fromkeys(sites):
                yield self._valid_among(np.arange(len(self._valid)), np.array([site])), anchors[sites == site]
            return
        done = 0
        while done < len(anchors):
            slice_, site, each = slices[done], sites[done], 4
            if kind in ("cloud", "void"):
                ball = self._around(site)
                along = self._deepened(slice_) if kind == "cloud" else np.arange(len(self._valid))
                cells, each = self._valid_among(along, ball), 2 if kind == "cloud" else 8
                each = max(each, int(np.sqrt(len(ball)) / 6))
            elif kind == "outage":
                cells = self._valid_among(self._run(slice_), np.array([site]))
            else:
                cells = self._valid_among(self._step(slice_), np.arange(self._tree.n))
            done += each
            yield cells, self._some(cells, each)

    def _valid_among(self, slices: np.ndarray, sites: np.ndarray) -> np.ndarray:
        cells = (slices[:, None] * self._tree.n + sites).ravel()
        return cells[self._valid.ravel()[cells]]

    def _run(self, slice_: int) -> np.ndarray:
        """Slices that follow one another along one of the lines, as many as a search reaches at most."""
        line = self._generator.integers(len(self._shape))
        longest = max(min(self._arrangement.lines[line].reach, self._shape[line]), 8)
        length = int(2 * (longest / 2) ** np.sqrt(self._generator.random()))
        index = [[int(i)] for i in np.unravel_index(slice_, self._shape)]
        index[line] = list(
            range(
                max(index[line][0] - length // 2, 0),
                min(index[line][0] + (length + 1) // 2, self._shape[line]),
            )
        )
        return np.ravel_multi_index(np.ix_(*index), self._shape).ravel()

    def _step(self, slice_: int) -> np.ndarray:
        """The slices at its place on one of the lines: a time at all levels, or a level at all times."""
        line, index = (
            self._generator.integers(len(self._shape)),
            np.indices(self._shape).reshape(len(self._shape), -1),
        )
        return np.flatnonzero(index[line] == index[line, slice_])

    def _deepened(self, slice_: int) -> np.ndarray:
        """A cloud's slices: some clouds last, or go through several levels."""
        shape = self._shape or (1,)
        widths = 3 * (self._generator.random(len(shape)) < min(0.25 * len(shape), 0.5))
        ranges = [
            np.arange(max(index - width, 0), min(index + width + 1, length))
            for index, width, length in zip(np.unravel_index(slice_, shape), widths, shape, strict=True)
        ]
        return np.ravel_multi_index(np.ix_(*ranges), shape).ravel()

    def _around(self, site: int) -> np.ndarray:
        """A cloud's sites: a ball of random size."""
        tree = self._tree
        largest = max(min(_LARGEST_CLOUD, _LARGEST_SHARE * tree.n), 2)
        size = min(int(2 * (largest / 2) ** np.sqrt(self._generator.random())), tree.n)
        radius = tree.query(tree.data[site], [size])[0][0] * (1 + 1e-6)
        return np.array(tree.query_ball_point(tree.data[site], radius, return_sorted=True))


def outages(valid: np.ndarray, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a table of times by stations: the cells to hide, and those of them to score.

    A record's regressions must be fitted without the hidden values, so these gaps are all cut at once.
    `stations` lists the columns in a fixed order.
    """
    random, valid = np.random.default_rng(0), valid[:, stations]
    hidden, (rows, columns) = np.zeros_like(valid), np.nonzero(valid)
    for length in (min(length, len(valid) // 6) for length in _OUTAGES):
        for cell in random.permutation(len(rows))[: int(np.ceil(_OUTAGE_SHARE * len(rows) / length))]:
            hidden[rows[cell] : rows[cell] + length, columns[cell]] = True
    for row in random.permutation(len(valid))[: round(_OUTAGE_SHARE * len(valid) / 2)]:
        hidden[row : row + random.choice([1, 1, 1, 2, 5])] = True
    hidden &= valid
    scored = hidden & (random.random(hidden.shape) * hidden.sum() < _MOST_SCORED)
    return hidden[:, np.argsort(stations)], scored[:, np.argsort(stations)]


def some_valid(values: np.ndarray, count: int) -> np.ndarray:
    """A seeded mask of up to `count` valid cells."""
    cells, mask = np.flatnonzero(~np.isnan(values)), np.zeros(values.shape, dtype=np.bool_)
    mask.flat[np.random.default_rng(0).choice(cells, min(count, len(cells)), replace=False)] = True
    return mask
