"""What the compiled code of tiles reads and writes."""

from typing import NamedTuple

import numpy as np

from xvariography.engine.core.search.bridges import Bridges
from xvariography.engine.core.search.state import Roster


class Observed(NamedTuple):
    """One batch member of the nearby observations."""

    valid: np.ndarray  # (slices, sites)
    values: np.ndarray  # (slices, sites)
    extras: np.ndarray  # (1 + drift columns, slices or 1, sites or 1) the noise, then the drift
    site_points: np.ndarray
    slice_points: np.ndarray
    tame: np.ndarray  # (2,) as in `Method`


class SiteGrid(NamedTuple):
    """The nearby sites of a grid, by the row and column that they have in the whole grid."""

    sites: np.ndarray  # (rows + 1, columns + 1) of the region; -1 where there is none
    rows: np.ndarray  # by row of the whole grid: that of the region, or -1
    columns: np.ndarray
    wraps: bool  # whether the first column follows the last
    points: np.ndarray  # (sites, columns) in the search space
    shape: np.ndarray  # (2, 2) a tile's half-width and ramp, along the rows and along the columns


class TilePlaces(NamedTuple):
    """Tiles on the map. Of the arrays that are for grids or for networks, the others are empty."""

    middles: np.ndarray  # (tiles, 2) as a row and a column of the grid
    centers: np.ndarray  # (tiles, columns) the same in the search space
    reaches: np.ndarray  # (tiles,) how far from there a neighbour may lie. If negative, the tile is declined.
    stations: np.ndarray  # (tiles, stations) of a network, nearest first


class Jobs(NamedTuple):
    """Each job is one tile in one slice, and has a run of the targets."""

    places: np.ndarray  # (jobs,)
    slices: np.ndarray  # (jobs,)
    starts: np.ndarray  # (jobs + 1,)
    parameters: np.ndarray  # (jobs, numbers) of each one's model; without columns if all have the same
    targets: np.ndarray  # (targets,) their numbers in `Results`
    weights: np.ndarray  # (targets,) of the job at each


class Results(NamedTuple):
    """The targets of a task, and the sums of weighted results to which each of their tiles adds."""

    sites: np.ndarray  # (targets,)
    site_points: np.ndarray
    slice_points: np.ndarray
    around: np.ndarray  # (target slices, rows of the template) the source's slices, or -1
    drift: np.ndarray  # (targets or 1, drift columns)
    sums: np.ndarray  # (targets, 5) weight, estimate, variance, Lagrange term and roughness


class Choice(NamedTuple):
    """The neighbours of one job, and the work space for choosing them."""

    fewest: int  # neighbours that the user asks for
    least: float  # the importance that a cell needs
    share: float  # of a value's importance that the site's next value has
    bridge_reach: int  # as in `Rules`
    bridges: Bridges
    size: np.ndarray  # (1,) the number of listed sites
    listed: np.ndarray  # sites
    importance: np.ndarray  # of each listed site
    marks: np.ndarray  # by site: whether it is listed
    proposed: np.ndarray  # (cells, 3) site, slice and grade
    grades: np.ndarray  # how many cells have each grade
    picks: np.ndarray  # (most, 2) site and slice, most important first
    falloff: np.ndarray  # what a gap adds to the importance of the cells around it
    window: np.ndarray  # the importance of the cells in and around a tile
    rays: np.ndarray  # (rays, 2) steps in rows and columns


class System(NamedTuple):
    """The factorised covariance of one job's neighbours, and its work space."""

    matrix: np.ndarray  # the panels of the factor, then one of values and drift, then one of targets
    inverses: np.ndarray
    sites: Roster
    slices: Roster  # Its `rows` hold the covariances from each slot, and last from the targets' slice.
    slots: np.ndarray  # (picks, 2) of each one's site and slice
    points: np.ndarray  # (columns, lanes) the sites of the panel that is being filled
    lanes: np.ndarray  # (lanes,) its rows of `slices.rows`
    site_side: np.ndarray  # (groups, slots · lanes)
    slice_side: np.ndarray
    squared: np.ndarray
    work: np.ndarray
    gram: np.ndarray  # (lanes + 1, lanes) products among the whitened values and drift
    cross: np.ndarray  # the same of those with a panel of targets
    small: np.ndarray  # (3, lanes) what is taken out of the values and the drift, and two rows of work space
    squares: np.ndarray  # (picks,) of the whitened residuals
    parameters: np.ndarray  # all numbers of the model, of which its arrays are views
