"""Where the tiles lie, and how much each counts at a target.

Tiles follow from the source's coordinates alone, so no chunking moves them. Each overlaps the next by a
ramp, across which its weight falls from 1 to 0 while the other's rises. That leaves no seam.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xvariography.engine.core.arrangement import NETWORK_SITES, Arrangement
from xvariography.geometry.axes import Axis, wrap_longitude
from xvariography.geometry.observations import Layout

# On a grid, by its number of lines: the cells from one tile to the next, and those that the two share.
_ON_GRIDS = {0: (9, 4), 1: (6, 2), 2: (5, 2)}
_STATIONS_APART = 12  # On a network, tiles lie as far apart as a station and its neighbour of this rank.
_FEWEST_STATIONS = 20
_FEWEST_TARGETS = 20  # in a tile of a network, on average


@dataclass(frozen=True, eq=False)
class Ruler:
    """The tiles along one coordinate.

    Attributes
    ----------
    positions
        On a grid, the coordinate's values in the order of its cells. The other lengths then count cells.
        On a network it is empty, and they are in the coordinate's units.
    start, spacing, ramp
        Tile k lies between start + k · spacing and the next such place, and reaches half a ramp further.
    turn
        The number of tiles round the globe, which is even. It is 0 if they do not go round.
    """

    positions: np.ndarray
    start: float
    spacing: float
    ramp: float
    turn: int = 0

    def cells(self, values: np.ndarray) -> np.ndarray:
        """On a grid, the number of the cell at each value, or -1."""
        if len(starts := np.flatnonzero(np.diff(values, prepend=np.nan))) < len(values) // 4:  # whole rows
            return np.repeat(self.cells(values[starts]), np.diff(starts, append=len(values)))
        order = np.argsort(self.positions)
        cells = order[np.minimum(np.searchsorted(self.positions[order], values), len(order) - 1)]
        return np.where(self.positions[cells] == values, cells, -1)

    def shares(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The even and the odd tile nearest to each place, and their weights, both shaped (2, places)."""
        after = np.floor((places - self.start) / self.spacing + 0.5).astype(np.int64)
        weight = np.clip((places - self.start - after * self.spacing) / self.ramp + 0.5, 0.0, 1.0)
        if not len(self.positions):  # Maps between stations are so smooth that even a kink would show.
            weight = weight * weight * (3 - 2 * weight)
        before = (after & 1) != np.arange(2)[:, None]
        tiles = after - before
        return tiles % self.turn if self.turn else tiles, np.where(before, 1 - weight, weight)

    def middles(self, tiles: np.ndarray) -> np.ndarray:
        """The place of each tile's middle."""
        return self.start + (tiles + 0.5) * self.spacing

    def coordinates(self, places: np.ndarray) -> np.ndarray:
        """The coordinate's values at some places. On a grid they are those of the nearest cells."""
        if not len(self.positions):
            return places
        return self.positions.take(np.round(places).astype(np.int64), mode="wrap" if self.turn else "clip")

    @property
    def extent(self) -> float:
        """The farthest that a tile reaches from its middle, in the coordinate's units."""
        steps = np.diff(self.positions)
        return (
            (self.half_width + 1) * float(steps[steps > 0].max(initial=0)) if len(steps) else self.half_width
        )

    @property
    def half_width(self) -> float:
        """How far a tile reaches from its middle."""
        return (self.spacing + self.ramp) / 2


@dataclass(frozen=True, eq=False)
class Tiling:
    """The tiles of a source's map, which has the two coordinates of `axis`."""

    axis: Axis
    rulers: tuple[Ruler, ...]
    lines: tuple[str, ...]  # the names of the axes along which slices lie

    @property
    def on_grid(self) -> bool:
        """Whether the tiles are for the gaps of a grid, and not for the places between stations."""
        return len(self.rulers[0].positions) > 0

    def suits(self, target: Layout) -> bool:
        """Whether tiles save work. On a network, each needs many targets that are wanted in every slice."""
        if self.on_grid:
            return True
        dims, lines = target.dims_of(self.axis), [axis for axis in target.axes if axis.name in self.lines]
        if any(set(dims) & set(target.dims_of(axis)) for axis in lines):
            return False
        pairs = zip(self.rulers, target.columns(self.axis, dims), strict=True)
        rows, columns = (np.floor((values - ruler.start) / ruler.spacing) for ruler, values in pairs)
        return len(rows) >= _FEWEST_TARGETS * len(np.unique(rows * (np.ptp(columns) + 1) + columns))


def tiling_for(layout: Layout, arrangement: Arrangement) -> Tiling | None:
    """The tiles of a grid with straight rows and columns, or of a network's record. Others have none."""
    axis, dims = arrangement.site_axes[0], arrangement.site_dims
    if (
        len(axis.coordinates) != 2
        or (axis.barrier and axis.barrier.dimension)
        or len(arrangement.lines) > max(_ON_GRIDS)
    ):
        return None
    columns, lines = [layout.coordinates[name] for name in axis.coordinates], arrangement.lines
    straight, rulers = all(column.size == max(column.shape) for column in columns), []
    if len(dims) == len(lines) == 1 and arrangement.site_count <= NETWORK_SITES:
        rulers = _on_network(axis, layout.columns(axis, dims))
    elif len(dims) == 2 and len(arrangement.site_axes) == 1 and straight:
        pairs = zip(columns, (False, axis.kind == "sphere"), strict=True)
        rulers = [_along_grid(*pair, *_ON_GRIDS[len(lines)]) for pair in pairs]
    return Tiling(axis, tuple(rulers), tuple(line.axis.name for line in lines)) if rulers else None


def _along_grid(values: np.ndarray, is_longitude: bool, spacing: float, shared: int) -> Ruler:
    positions, turn = np.unique(wrap_longitude(values) if is_longitude else values), 0
    if is_longitude:
        steps = np.diff(positions, append=positions[0] + 360)
        if steps.max() < 1.5 * np.median(steps):
            turn = 2 * int(np.ceil(len(positions) / spacing / 2))
            spacing = len(positions) / turn
        else:  # A region may straddle the date line. It begins after the widest step.
            positions = np.roll(positions, -1 - steps.argmax())
    return Ruler(positions, (shared % 2 - 1) / 2, spacing, min(shared + 1, spacing), turn)


def _on_network(axis: Axis, columns: list[np.ndarray]) -> list[Ruler]:
    points = np.unique(axis.embed(columns), axis=0)
    if len(points) < _FEWEST_STATIONS:
        return []
    step = float(np.quantile(cKDTree(points).query(points, [_STATIONS_APART + 1])[0], 0.75))
    starts, steps, turn = [float(column.min()) for column in columns], [step, step], 0
    if axis.kind == "sphere":
        steps[0] = float(np.degrees(step / axis.radius))
        turn = 2 * int(np.ceil(180 * np.cos(np.radians(np.median(np.abs(columns[0])))) / steps[0]))
        starts[1], steps[1] = 0.0, 360 / turn
    # Each tile fades out all the way to the middle of the next.
    pairs = zip(starts, steps, (0, turn), strict=True)
    return [Ruler(np.empty(0), start, step, step, count) for start, step, count in pairs]
