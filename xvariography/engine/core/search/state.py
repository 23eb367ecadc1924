"""What the compiled searches read and write."""

from typing import NamedTuple

import numpy as np

from xvariography.engine.core.search.bridges import Bridges
from xvariography.engine.core.search.tree import Found, Tree


class Cells(NamedTuple):
    """One batch member of the nearby observations."""

    tree: Tree
    valid: np.ndarray  # (slices, sites)
    occupied: np.ndarray  # (slices, nodes)
    everywhere: np.ndarray  # True for every site and every node
    coordinates: np.ndarray  # (sites, coordinates)
    site_points: np.ndarray
    slice_points: np.ndarray
    lines: np.ndarray  # (lines, longest) positions
    lengths: np.ndarray  # (lines,)


class Rules(NamedTuple):
    """A neighbourhood's settings."""

    neighbors: int
    candidates: int
    seeds: int  # as in `pick_next`, for a target at one of the sites
    informative: bool
    skip_own: bool
    per_sector: int  # 0 for no cap
    periods: np.ndarray  # of the coordinates that define sectors: 360 for a longitude, else infinity
    mean_variance: float  # 1 if the mean is unknown, else 0. The ranking adds it to every covariance.
    reach: float  # how far beyond the closest site others may lie
    line_reach: np.ndarray
    line_radius: np.ndarray
    bridge_reach: int  # the steps within which bridges are looked for, or 0
    # The order in which to try slices, (n, lines). Along a line, 0 is the nearest step and 1 the next.
    template: np.ndarray
    # The order in which to try cells, (n, 2): a site by its rank, and a slice by its row in the template.
    cross: np.ndarray


class Queries(NamedTuple):
    """A bundle of targets, as indices into their distinct sites and slices."""

    sites: np.ndarray
    slices: np.ndarray
    search_points: np.ndarray  # (sites, columns)
    directions: np.ndarray  # (sites, directions, columns) unit steps in the search space
    coordinates: np.ndarray  # (sites, coordinates)
    site_points: np.ndarray
    slice_points: np.ndarray
    positions: np.ndarray  # (slices, lines)


class Roster(NamedTuple):
    """The distinct sites, or slices, among a target's candidates. Each has a slot."""

    size: np.ndarray  # (1,)
    indices: np.ndarray  # by slot
    slots: np.ndarray  # by index, or -1
    points: np.ndarray  # (columns, slots)
    rows: np.ndarray  # (rows, groups, slots) covariances from picked roster, evaluated once each
    row_of: np.ndarray  # by slot, or -1; the last entry counts the rows


def new_roster(points: np.ndarray, indices: int, slots: int, rows: int, groups: int) -> Roster:
    """Room for `slots` out of `indices` sites or slices, and for the covariances from `rows` of them."""
    slots = min(slots, indices)
    return Roster(
        np.zeros(1, dtype=np.int64),
        np.zeros(slots, dtype=np.int64),
        np.full(indices, -1, dtype=np.int64),
        np.empty((points.shape[1], slots)),
        np.empty((min(rows, slots) + 1, groups, slots)),
        np.empty(slots + 1, dtype=np.int64),
    )


class Pool(NamedTuple):
    """The candidates of one target."""

    size: np.ndarray  # (1,)
    sites: Roster
    slices: Roster
    site_slots: np.ndarray  # by candidate
    slice_slots: np.ndarray
    taken: np.ndarray  # (slice slots, site slots)
    found: Found
    probed: np.ndarray  # sites found in each direction
    probe: np.ndarray  # (columns,)
    probed_beyond: np.ndarray  # (1,) the squared radius of the nearest sites, if others were probed for
    bridges: Bridges
    walks: np.ndarray  # (lines, ranks) indices along each line, from the nearest outward


class Ranking(NamedTuple):
    """A Cholesky factorisation over the candidates, pivoted on what each tells about the target."""

    size: np.ndarray  # (1,)
    order: np.ndarray  # the candidates picked so far
    factor: np.ndarray  # (picks, candidates)
    scales: np.ndarray  # (picks,) the reciprocal diagonal of the factor
    gains: np.ndarray  # (picks,) the whitened covariances with the target
    covariance: np.ndarray  # with the target, given the picks
    variance: np.ndarray  # given the picks; infinite once a candidate is out
    scores: np.ndarray
    sectors: np.ndarray
    points: np.ndarray  # (columns, candidates), for terms that do not separate
    point: np.ndarray
    squared: np.ndarray
    work: np.ndarray
