"""Everything that all tasks of one kriging run share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from xvariography.engine.core.arrangement import Arrangement, arrange
from xvariography.engine.core.method import Method
from xvariography.engine.core.separable import Separable, separate
from xvariography.engine.core.tiles.tiling import Tiling, tiling_for
from xvariography.geometry.axes import EARTH_RADIUS_KM, Axis
from xvariography.geometry.observations import Layout
from xvariography.models.evaluator import Program, assemble
from xvariography.models.flat import FlatModel, Shape

_LEAST_POINTS, _MOST_POINTS, _MOST_IN_ALL = 4, 64, 1_024  # of the quadrature over a block


@dataclass(frozen=True, eq=False)
class Setup:
    """A model scaled to a sill of 1, with its site axes first, in the forms that kriging needs.

    Attributes
    ----------
    block_points
        Per coordinate along which the targets are blocks, the number of quadrature points.
    program
        The covariance among observations.
    target_program
        The covariance with and within a target: without the nuggets that are filtered or that
        average out over a block.
    secondary
        Per secondary variable, the setup that searches it.
    scales, weights
        With secondary variables: the factor that gives each variable the primary's sill, and the weights
        (variables, variables, terms) that the programs take between two variables so scaled.
    tiling
        Where the tiles lie, if targets are to share their neighbours.
    """

    method: Method
    arrangement: Arrangement
    block_points: Mapping[str, int]
    sill: float
    model: FlatModel
    program: Program
    target_program: Program
    separable: Separable
    secondary: tuple["Setup", ...] = ()
    scales: np.ndarray = field(default_factory=lambda: np.ones(1))
    weights: np.ndarray = field(default_factory=lambda: np.empty((0, 0, 0)))
    tiling: Tiling | None = None

    @property
    def interpolates(self) -> bool:
        """Whether a target at an error-free observation is that observation."""
        return not (self.method.trend or self.method.filtered or self.block_points or self.method.unites)

    @property
    def dense(self) -> bool:
        """Whether all targets share one system, or one for each basin."""
        neighborhood = self.method.neighborhood
        if self.method.areas and self.arrangement.divided:  # A polygon may span several basins.
            return False
        return neighborhood.most is None and not (neighborhood.radius or neighborhood.per_sector)

    def with_model(self, model: FlatModel) -> "Setup":
        """The setup of another model with the same distances, which keeps the reach of the first."""
        setup = _setup(self.method, self.arrangement, self.block_points, model)
        return _with_secondary(setup, model, self.secondary, self.scales) if self.secondary else setup


def set_up(
    layout: Layout, model: FlatModel, method: Method, bounds: Any = (), secondary: Sequence[Layout] = ()
) -> Setup:
    """Prepare to krige a source with this layout. `bounds` are `Wanted.bounds`."""
    setup = _setup(
        method, arrange(layout, model, method.neighborhood), block_points(bounds, model, method), model
    )
    if not secondary:
        return replace(setup, tiling=tiling_for(layout, setup.arrangement)) if method.sharing else setup
    search = Method(
        method.neighborhood, skip_own=method.skip_secondary, areas=method.areas, period=method.period
    )
    setups = tuple(set_up(own, model.of_variable(n), search) for n, own in enumerate(secondary, start=1))
    return _with_secondary(setup, model, setups, np.sqrt([setup.sill / own.sill for own in (setup, *setups)]))


def _with_secondary(setup: Setup, model: FlatModel, setups: tuple[Setup, ...], scales: np.ndarray) -> Setup:
    weights = np.moveaxis(np.array(model.matrices) * np.outer(scales, scales) / setup.sill, 0, -1)
    return replace(setup, secondary=setups, scales=scales, weights=np.ascontiguousarray(weights))


def block_points(bounds: Any, model: FlatModel, method: Method) -> dict[str, int]:
    """Four along each coordinate, as in gstat, and more where a block spans several ranges."""
    points, stepped = {}, method.period and method.period.name
    for axis in model.axes:
        per_unit = np.radians(EARTH_RADIUS_KM) if axis.kind == "sphere" else 1.0
        for name in (name for name in axis.coordinates if name in bounds and name != stepped):
            ranges = (
                np.max(bounds[name][1] - bounds[name][0]) * per_unit / min(model.ranges(axis), default=np.inf)
            )
            points[name] = int(np.clip(np.ceil(4 * ranges), _LEAST_POINTS, _MOST_POINTS))
    while prod(points.values()) > _MOST_IN_ALL:
        points[max(points, key=points.__getitem__)] -= 1
    return points


def _setup(method: Method, arrangement: Arrangement, points: Mapping[str, int], model: FlatModel) -> Setup:
    sill = model.sill
    unit = FlatModel(arrangement.axes, tuple((w / sill, mixtures) for w, mixtures in model.terms))
    target = assemble(_smoothed(unit, without_nuggets(unit.axes, method, points)), unit.distances)
    separable = separate(unit, arrangement.site_axes)
    return Setup(method, arrangement, points, sill, unit, assemble(unit), target, separable)


def without_nuggets(axes: Sequence[Axis], method: Method, points: Mapping[str, int]) -> frozenset[str]:
    """The names of the axes whose nuggets are no part of a target: they are filtered, or they average out."""
    spread = {*points, *(method.areas[0].nodes if method.areas else ())}
    return method.filtered | {axis.name for axis in axes if set(axis.coordinates) & spread}


def _smoothed(model: FlatModel, names: frozenset[str]) -> FlatModel:
    terms = []
    for weight, mixtures in model.terms:
        kept = tuple(
            tuple(
                (share, leaf)
                for share, leaf in mixture
                if leaf.shape != Shape.NUGGET or all(d.axis.name not in names for d in leaf.distances)
            )
            for mixture in mixtures
        )
        terms.append((weight, kept))
    return FlatModel(model.axes, tuple(terms))
