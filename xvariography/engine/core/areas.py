"""Targets that are the means over polygons: their support, and their neighbourhoods."""

from collections.abc import Mapping

import numpy as np

from xvariography.engine.core.arrangement import Columns
from xvariography.engine.core.method import MOST_NEIGHBORS, Area
from xvariography.engine.core.search.picks import Picks, new_picks
from xvariography.engine.core.search.searcher import Searcher
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.support import Support
from xvariography.models.evaluator import covariance_matrix


def area_support(setup: Setup, area: Area, centers: Mapping[str, np.ndarray], drift: np.ndarray) -> Support:
    """Targets that cover one area, and lie at `centers` along the other axes."""
    shape, blocks = (len(drift), len(area.weights)), []
    for axis in setup.model.axes:
        if axis.coordinates[0] in area.nodes:
            block = setup.model.embed({axis.name: [area.nodes[name] for name in axis.coordinates]}).T[None]
        else:
            block = setup.model.embed({axis.name: [centers[name] for name in axis.coordinates]}).T[:, None]
        blocks.append(np.broadcast_to(block, (*shape, block.shape[-1])))
    points = np.concatenate(blocks, axis=-1)
    variance = area.weights @ covariance_matrix(setup.target_program, points[0].T, points[0].T) @ area.weights
    return Support(points, np.tile(area.weights, (len(drift), 1)), variance, drift)


def area_radius(setup: Setup) -> float:
    """No area is wider than this in the space in which sites are searched."""
    widest = 0.0
    for axis, matrix in zip(setup.arrangement.site_axes, setup.arrangement.maps, strict=True):
        for area in (
            area for area in setup.method.areas if axis.coordinates[0] in area.nodes and len(area.weights)
        ):
            points = axis.embed([area.nodes[name] for name in axis.coordinates]) @ matrix.T
            widest = max(widest, float(np.linalg.norm(np.ptp(points, axis=0))))
    return widest


def united_picks(
    searcher: Searcher, area: Area, member: int, columns: Columns, sites: np.ndarray, slices: np.ndarray
) -> Picks:
    """The neighbours of all of an area's anchors together. If they are too many, each keeps its best."""
    count, axes = len(area.anchors), {axis.name: axis for axis in searcher.setup.model.axes}
    at_anchors = {
        name: [
            np.tile(area.nodes[key][area.anchors], len(column))
            if key in area.nodes
            else np.repeat(column, count)
            for key, column in zip(axes[name].coordinates, group, strict=True)
        ]
        for name, group in columns.items()
    }
    places = (sites[:, None] * count + np.arange(count)).ravel()
    order = np.argsort(places, kind="stable")  # The search wants each place's targets together.
    found = searcher.search(member, at_anchors, places[order], np.repeat(slices, count)[order])
    site_count = len(searcher.nearby.sites.points)
    cells: np.ndarray = np.empty(found.sites.shape, dtype=np.int64)
    cells[order] = np.where(
        np.arange(cells.shape[1]) < found.counts[:, None],
        found.slices.astype(np.int64) * site_count + found.sites,
        -1,
    )
    picks = new_picks(len(sites), MOST_NEIGHBORS)
    for target, own in enumerate(cells.reshape(len(sites), count, -1)):
        ranked = own.T[own.T >= 0]
        chosen = ranked[np.sort(np.unique(ranked, return_index=True)[1])][:MOST_NEIGHBORS]
        picks.counts[target] = len(chosen)
        picks.slices[target, : len(chosen)], picks.sites[target, : len(chosen)] = np.divmod(
            chosen, site_count
        )
    return picks
