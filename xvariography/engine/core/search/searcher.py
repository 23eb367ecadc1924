"""Choose neighbourhoods for bundles of targets among the nearby observations."""

from functools import cached_property

import numpy as np

from xvariography.engine.core.arrangement import Columns
from xvariography.engine.core.method import MOST_NEIGHBORS
from xvariography.engine.core.nearby import Nearby, embed_slices, occupied_nodes
from xvariography.engine.core.search.bridges import BRIDGED, MOST_CELLS, new_bridges
from xvariography.engine.core.search.candidates import CLOSEST, PER_PROBE, PROBE_RINGS
from xvariography.engine.core.search.passes import search_each, search_nearest, search_shared
from xvariography.engine.core.search.patterns import SHARED_ROWS, find_patterns, search_order
from xvariography.engine.core.search.picks import UNDECIDED, Picks, new_picks
from xvariography.engine.core.search.ranking import STRIP
from xvariography.engine.core.search.reuse import Weights, new_reuse, new_weights
from xvariography.engine.core.search.state import Cells, Pool, Queries, Ranking, Rules, new_roster
from xvariography.engine.core.search.tree import new_found
from xvariography.engine.core.setup import Setup
from xvariography.models.evaluator import work_space


class Searcher:
    """The work space of one task, whose targets lie in slices at `positions` (slices, lines)."""

    def __init__(self, setup: Setup, nearby: Nearby, positions: np.ndarray) -> None:
        self.setup, self.nearby, self.positions = setup, nearby, positions
        self.slice_points = embed_slices(setup, list(positions.T))
        self.rules = new_rules(setup, bool(nearby.drift))
        # Skipping a target's own cell writes to the mask for a moment, and other tasks share it.
        self.valid = nearby.valid.copy() if self.rules.skip_own else nearby.valid
        self._occupied = (
            occupied_nodes(nearby.sites, nearby.valid) if nearby.occupied is None else nearby.occupied
        )
        self.patterns = None
        if nearby.lines and self.rules.informative and not (self.rules.per_sector or self.rules.skip_own):
            self.patterns = find_patterns(setup, nearby.lines, positions, self.rules.template)

    def search(
        self,
        member: int,
        columns: Columns,
        sites: np.ndarray,
        slices: np.ndarray,
        solved: Weights | None = None,
    ) -> Picks:
        """Neighbourhoods of targets given as indices into `columns` and into the positions.

        `solved` receives the weights of plain simple or ordinary kriging where the search comes by them.
        """
        setup, rules = self.setup, self.rules
        picks, cells = new_picks(len(sites), rules.neighbors), self._cells(member)
        points = setup.arrangement.search_points(columns)
        if len(setup.arrangement.axes) == 1 and not rules.per_sector:
            found = new_found(rules.neighbors + 1)
            arguments = (points[sites], rules.reach, rules.skip_own, self._gap, found, picks)
            search_nearest(cells.tree, cells.valid[0], cells.occupied[0], *arguments)
            if np.all(picks.counts != UNDECIDED):
                return picks
        queries = Queries(
            sites,
            slices,
            points,
            self._directions(columns, points),
            np.stack([column for group in columns.values() for column in group], axis=1),
            np.ascontiguousarray(setup.model.embed(columns).T),
            self.slice_points,
            self.positions,
        )
        pool, ranking = self._work
        if self.patterns and not self._are_sites(queries.coordinates):
            work = (pool, ranking, new_reuse(len(ranking.order)), picks, solved or new_weights(0, 0))
            search_shared(setup.separable, cells, rules, queries, self.patterns, *work)
        if np.any(picks.counts == UNDECIDED):
            search_each(setup.separable, cells, rules, queries, pool, ranking, picks)
        return picks

    def _are_sites(self, coordinates: np.ndarray) -> bool:
        """Whether all places are sites of the source, which share no ranking. That spares compiling one."""
        known = self.nearby.sites.coordinates
        fields = [(str(number), np.float64) for number in range(known.shape[1])]
        index = np.searchsorted(known.view(fields).ravel(), coordinates.view(fields).ravel())
        return np.array_equal(known[np.minimum(index, len(known) - 1)], coordinates)

    @property
    def _gap(self) -> float:
        """A target is in a gap if the empty ball around it would usually hold twelve sites."""
        dimension = len(self.setup.arrangement.site_axes[0].coordinates)
        return (12 / self.rules.neighbors) ** (2 / dimension) if self.rules.informative else np.inf

    def _cells(self, member: int) -> Cells:
        nearby, sites = self.nearby, self.nearby.sites
        lengths = np.array([len(line) for line in nearby.lines], dtype=np.int64)
        lines = np.zeros((len(lengths), lengths.max(initial=0)))
        for row, line in zip(lines, nearby.lines, strict=True):
            row[: len(line)] = line
        return Cells(
            sites.tree,
            self.valid[member],
            self._occupied[member],
            self._everywhere,
            sites.coordinates,
            sites.points,
            nearby.slice_points,
            lines,
            lengths,
        )

    @cached_property
    def _everywhere(self) -> np.ndarray:
        tree = self.nearby.sites.tree
        return np.ones(max(len(tree.points), len(tree.boxes)), dtype=np.bool_)

    def _directions(self, columns: Columns, points: np.ndarray) -> np.ndarray:
        """Both ways along each site coordinate, and along the diagonals of the first two."""
        arrangement, steps = self.setup.arrangement, []
        for axis, matrix in zip(arrangement.site_axes, arrangement.maps, strict=True):
            for number, column in enumerate(columns[axis.name]):
                nudge = 1e-3 if axis.kind != "euclidean" else 1 / np.abs(matrix).max() + np.abs(column)
                moved = [*columns[axis.name]]
                moved[number] = column + nudge
                step = arrangement.search_points({**columns, axis.name: moved}) - points
                steps.append(step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1e-300))
        if len(steps) > 1:
            diagonals = [steps[0] + steps[1], steps[0] - steps[1]]
            steps += [d / np.maximum(np.linalg.norm(d, axis=1, keepdims=True), 1e-300) for d in diagonals]
        return np.stack([sign * step for step in steps for sign in (1, -1)], axis=1)

    @cached_property
    def _work(self) -> tuple[Pool, Ranking]:
        nearby, rules, model = self.nearby, self.rules, self.setup.separable
        # A shared ranking has spare picks, to replace those that are missing on a day. Stations need many,
        # as they drop out one by one. On a grid many missing cells are a cloud, which gets its own search.
        spare = 2.0 if len(self.setup.arrangement.site_dims) == 1 else 0.75
        picks = int((1 + spare) * rules.neighbors) + 4
        room = -(-(rules.candidates + 2 * rules.neighbors + 32 + MOST_CELLS) // STRIP) * STRIP
        probes = len(PROBE_RINGS) * PER_PROBE * 2 * (nearby.sites.coordinates.shape[1] + 2)
        sites = new_roster(
            nearby.sites.points, len(nearby.sites.points), room + 2 * probes, picks, model.size
        )
        slices = new_roster(
            nearby.slice_points, max(len(nearby.slice_points), SHARED_ROWS), room, picks, model.size
        )
        pool = Pool(
            np.zeros(1, dtype=np.int64),
            sites,
            slices,
            np.zeros(room, dtype=np.uint32),
            np.zeros(room, dtype=np.uint32),
            np.zeros((len(slices.indices), len(sites.indices)), dtype=np.bool_),
            new_found(max(rules.candidates + CLOSEST, BRIDGED)),
            np.empty(probes, dtype=np.int64),
            np.empty(nearby.sites.tree.points.shape[1]),
            np.empty(1),
            new_bridges(),
            np.empty((len(nearby.lines), 2 * rules.line_reach.max(initial=0) + 1), dtype=np.int64),
        )
        columns = self.setup.program.columns
        ranking = Ranking(
            np.zeros(1, dtype=np.int64),
            np.empty(picks, dtype=np.int64),
            np.empty((picks, room)),
            np.empty(picks),
            np.empty(picks),
            np.empty(room),
            np.empty(room),
            np.empty(room),
            np.zeros(room, dtype=np.int64),
            np.zeros((columns[-1], room)),
            np.zeros(columns[-1]),
            np.empty((len(columns) - 1, room + 2 * probes)),
            work_space(model.sites.program, model.slices.program, model.joint),
        )
        return pool, ranking


def new_rules(setup: Setup, unknown_mean: bool) -> Rules:
    """The setup's neighbourhood as the compiled searches read it."""
    arrangement, neighborhood = setup.arrangement, setup.method.neighborhood
    neighbors = neighborhood.most or MOST_NEIGHBORS
    candidates = 6 * neighbors + 32
    lines = tuple((line.reach, line.cycle) for line in arrangement.lines)
    first = arrangement.site_axes[0]
    periods = [np.inf] * len(first.coordinates[:3])
    if first.kind != "euclidean":
        periods[-1] = 360.0
    return Rules(
        neighbors,
        candidates,
        neighbors // 6 if neighborhood.informative else 0,
        neighborhood.informative and neighborhood.most is not None,
        setup.method.skip_own,
        neighborhood.per_sector or 0,
        np.array(periods),
        float(unknown_mean),
        np.inf if arrangement.bounded else float(arrangement.reach),  # a radius is left to the tree
        np.array([line.reach for line in arrangement.lines], dtype=np.int64),
        np.array([line.radius for line in arrangement.lines], dtype=np.float64),
        _bridge_reach(setup),
        *search_order(lines, min(arrangement.site_count, candidates), 8 * candidates),
    )


def _bridge_reach(setup: Setup) -> int:
    """Bridges are for records of stations. They would pass a radius along the line."""
    arrangement, neighborhood = setup.arrangement, setup.method.neighborhood
    record = len(arrangement.lines) == len(arrangement.site_dims) == 1 and np.isinf(
        arrangement.lines[0].radius
    )
    wanted = setup.method.bridges and neighborhood.informative and neighborhood.most
    return arrangement.lines[0].reach if record and wanted else 0
