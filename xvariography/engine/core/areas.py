"""Targets that are the means over polygons or periods: their extent, and their neighbourhoods."""

import numpy as np

from xvariography.engine.core.method import MOST_NEIGHBORS, Area
from xvariography.engine.core.search.picks import Picks, new_picks
from xvariography.engine.core.search.searcher import Searcher
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.targets import Bundle, Targets

_CENTER = Area({}, np.ones(1), np.zeros(1, dtype=np.int64))  # A cell has one anchor: its own position.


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


def united_picks(searcher: Searcher, targets: Targets, bundle: Bundle) -> Picks:
    """The neighbours of all of a polygon's anchors together, at every step of its period if it has one.

    If they are too many, each keeps its best. `targets` are the bundle's, as the searcher arranges them.
    """
    method = searcher.setup.method
    lines = [line.axis.coordinates[0] for line in searcher.setup.arrangement.lines]
    area = method.areas[bundle.part] if method.areas else _CENTER
    most, steps = method.period.most if method.period else MOST_NEIGHBORS, 1
    columns, sites, slices = targets.located(bundle.rows)
    if method.period and method.period.name in lines:
        first, counts = method.period.within(*targets.bounds(bundle.cells)[method.period.name])
        steps = int(counts.max())
        positions = np.repeat(searcher.positions[slices], steps, axis=0)
        numbers = first[:, None] + np.minimum(np.arange(steps), counts[:, None] - 1)
        positions[:, lines.index(method.period.name)] = method.period.steps[numbers.ravel()]
        positions, slices = np.unique(positions, axis=0, return_inverse=True)
        searcher, sites = Searcher(searcher.setup, searcher.nearby, positions), np.repeat(sites, steps)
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
    found = searcher.search(bundle.member, at_anchors, places[order], np.repeat(slices, count)[order])
    site_count = len(searcher.nearby.sites.points)
    cells: np.ndarray = np.empty(found.sites.shape, dtype=np.int64)
    cells[order] = np.where(
        np.arange(cells.shape[1]) < found.counts[:, None],
        found.slices.astype(np.int64) * site_count + found.sites,
        -1,
    )
    picks = new_picks(len(bundle.cells), most)
    for target, own in enumerate(cells.reshape(len(bundle.cells), steps, count, -1)):
        ranked = own.T[own.T >= 0]
        chosen = ranked[np.sort(np.unique(ranked, return_index=True)[1])][:most]
        picks.counts[target] = len(chosen)
        picks.slices[target, : len(chosen)], picks.sites[target, : len(chosen)] = np.divmod(
            chosen, site_count
        )
    return picks
