"""The arrays that the compiled code of tiles needs, made from those of a task."""

from typing import Any

import numpy as np

from xvariography._jit.primitives import LANES
from xvariography.engine.core.nearby import Nearby
from xvariography.engine.core.search.bridges import MOST_BRIDGES, new_bridges
from xvariography.engine.core.search.patterns import SHARED_ROWS
from xvariography.engine.core.search.state import new_roster
from xvariography.engine.core.separable import Separable, Side
from xvariography.engine.core.setup import Setup
from xvariography.engine.core.solve.lockstep import aligned
from xvariography.engine.core.tiles.choice import BEHIND, GRADES, WINDOW
from xvariography.engine.core.tiles.panels import panel_start
from xvariography.engine.core.tiles.state import Choice, Observed, System
from xvariography.models.evaluator import work_space

# At an effort of 1: the importance that a neighbour needs, and the most neighbours of a tile.
_LEAST, _MOST = 0.025, 192
_MOST_EVER = 400
_SLICES = SHARED_ROWS + MOST_BRIDGES  # that a tile's neighbours may lie in
_RAYS_ON_MAPS, _RAYS_IN_CUBES = 56, 40  # In a cube each cell that a ray meets brings its record.
# Each further value of a site has this share of the importance. A gap of a grid has a record of its own,
# which tells much. A place between stations has none.
_SHARE_ON_GRIDS, _SHARE_ON_NETWORKS = 0.33, 0.1
_NEAR = 0.65  # A gap adds 1 / (1 + distance² / this)² to the importance of a cell.


def new_observed(setup: Setup, nearby: Nearby, member: int) -> Observed:
    """One batch member."""
    noise = np.zeros((1, 1)) if nearby.noise is None else nearby.member(nearby.noise, member) / setup.sill
    extras = np.broadcast_arrays(noise, *(nearby.member(column, member) for column in nearby.drift))
    return Observed(
        nearby.valid[member],
        np.asarray(nearby.member(nearby.values, member), dtype=np.float64),
        np.array(extras, order="C"),
        nearby.sites.points,
        nearby.slice_points,
        np.array(setup.method.tame or (-np.inf, np.inf), dtype=np.float64),
    )


def new_choice(nearby: Nearby, on_grid: bool, effort: float, fewest: int, bridge_reach: int) -> Choice:
    """Room to choose the neighbours of one job after another."""
    rays = _RAYS_IN_CUBES if nearby.lines else _RAYS_ON_MAPS
    squares, angles = np.arange(-WINDOW, WINDOW) ** 2, 2 * np.pi * (np.arange(rays) + 0.25) / rays
    listed = WINDOW * WINDOW + (1 + len(BEHIND)) * rays
    return Choice(
        fewest,
        _LEAST / effort,
        _SHARE_ON_GRIDS if on_grid else _SHARE_ON_NETWORKS,
        bridge_reach,
        new_bridges(),
        np.zeros(1, dtype=np.int64),
        np.zeros(listed, dtype=np.int64),
        np.zeros(listed),
        np.zeros(len(nearby.sites.coordinates), dtype=np.bool_),
        np.zeros((16 * listed, 3), dtype=np.int64),
        np.zeros(GRADES + 1, dtype=np.int64),
        np.zeros((min(int(_MOST * np.sqrt(effort)), _MOST_EVER), 2), dtype=np.int64),
        (1 + (squares[:, None] + squares) / _NEAR) ** -2,
        np.zeros((WINDOW, WINDOW)),
        np.column_stack([np.sin(angles), np.cos(angles)]),
    )


def parameters_of(setup: Setup, sill: float) -> np.ndarray:
    """All numbers of a setup's model, in units of another sill. None is negative. The nugget comes first."""
    model, scale = setup.separable, setup.sill / sill
    sites, slices = model.sites.program, model.slices.program
    arrays = (
        sites.weights * scale,
        sites.numbers,
        sites.scales,
        slices.weights,
        slices.numbers,
        slices.scales,
    )
    return np.concatenate([[model.nugget * scale], *(array.ravel() for array in arrays)])


def new_system(setup: Setup, nearby: Nearby) -> tuple[Separable, System]:
    """Room for the system of one job after another, and the model that follows its `parameters`."""
    parameters, model, most = parameters_of(setup, setup.sill), setup.separable, _MOST_EVER
    sites, end = _viewing(model.sites, parameters, 1)
    slices, _ = _viewing(model.slices, parameters, end)

    def rows(count: int, width: int) -> np.ndarray:
        return aligned(count * width * LANES).reshape(count, -1)

    return model._replace(sites=sites, slices=slices), System(
        aligned(panel_start(most) + 2 * most * LANES),
        np.zeros(most),
        new_roster(nearby.sites.points, len(nearby.sites.points), most, 0, model.size),
        new_roster(nearby.slice_points, len(nearby.slice_points), _SLICES, _SLICES, model.size),
        np.zeros((most, 2), dtype=np.int64),
        rows(nearby.sites.points.shape[1], 1),
        np.zeros(LANES, dtype=np.int64),
        rows(model.size, most),
        rows(model.size, _SLICES),
        rows(len(setup.program.columns) - 1, most),
        work_space(sites.program, slices.program),
        rows(LANES + 1, 1),
        rows(LANES + 1, 1),
        rows(3, 1),
        np.zeros(most),
        parameters,
    )


def _viewing(side: Side, parameters: np.ndarray, start: int) -> tuple[Side, int]:
    """A side whose numbers are a part of `parameters`, and where that part ends."""
    views: dict[str, Any] = {}
    for name in ("weights", "numbers", "scales"):
        array = getattr(side.program, name)
        views[name], start = parameters[start : start + array.size].reshape(array.shape), start + array.size
    return side._replace(program=side.program._replace(**views)), start
