"""The models between the centres of windows, for tiles. A tile then needs one solve, not one per window."""

from collections.abc import Callable, Mapping

import numpy as np

from xvariography.engine.core.setup import Setup
from xvariography.engine.core.tiles.tiling import Tiling
from xvariography.engine.core.tiles.workspace import parameters_of
from xvariography.geometry.observations import Layout
from xvariography.windows.lattice import Place, Windows


def tiles_can_follow(lattice: Windows, tiling: Tiling) -> bool:
    """Whether the windows lie along the map and the lines alone, and further apart than a tile reaches."""
    rulers = dict(zip(tiling.axis.coordinates, tiling.rulers, strict=True))
    return all(
        np.all(np.diff(along.positions) > rulers[along.name].extent)
        if along.name in rulers
        else along.axis.name in tiling.lines
        for along in lattice.centers
    )


class Between:
    """Gives `LocalParameters`: the weighted geometric mean of each number of the windows' models.

    Any positive numbers make a valid model. `local` gives a window's setup, or None if it has too few values.
    """

    def __init__(self, lattice: Windows, setup: Setup, local: Callable[[Place], Setup | None]) -> None:
        self._lattice, self._setup, self._local = lattice, setup, local
        self._whole = parameters_of(setup, setup.sill)
        self._logs: dict[Place, np.ndarray] = {}

    def __call__(self, coordinates: Mapping[str, np.ndarray]) -> np.ndarray:
        count = len(next(iter(coordinates.values())))
        logs = np.zeros((count, len(self._whole)))
        for place, weight in self._lattice.weights(Layout(("tile",), (count,), (), coordinates)):
            near = np.flatnonzero(weight)
            logs[near] += weight[near, None] * self._log_factors(place)
        return self._whole * np.exp(logs)

    def _log_factors(self, place: Place) -> np.ndarray:
        if place not in self._logs:
            local, whole = self._local(place), self._whole
            own = np.full(len(whole), np.nan) if local is None else parameters_of(local, self._setup.sill)
            self._logs[place] = np.log(
                np.where(whole != 0, own, 1 + 0 * own) / np.where(whole != 0, whole, 1)
            )
        return self._logs[place]
