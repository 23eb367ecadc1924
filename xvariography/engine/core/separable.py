"""A model split into a part over sites and a part over slices, so that few lags need evaluating.

C = Σ_g S_g(site, site') · T_g(slice, slice') + J, where J holds the terms, such as a metric one,
that tie sites and slices together.
"""

from typing import NamedTuple

import numpy as np

from xvariography._jit.decorators import compiled_inner, compiled_loop
from xvariography._jit.primitives import reference
from xvariography.geometry.axes import Axis
from xvariography.models.evaluator import Program, assemble, evaluate_groups, squared_chords, work_space
from xvariography.models.flat import FlatModel, Leaf, Mixture, Shape


class Side(NamedTuple):
    """The functions S_g, or the functions T_g."""

    program: Program
    groups: np.ndarray  # (terms,) the g that each term adds to


class Separable(NamedTuple):
    """Both sides, and the remainder J."""

    sites: Side
    slices: Side
    joint: Program
    size: int  # the number of groups
    nugget: float  # kept out of J, since it needs no evaluating


def separate(model: FlatModel, site_axes: tuple[Axis, ...]) -> Separable:
    """Split a model whose axes start with `site_axes`."""
    groups: dict[tuple[Mixture, ...], int] = {}
    site_terms, site_groups, joint_terms, nugget = [], [], [], 0.0
    for weight, mixtures in model.terms:
        leaves = [member for mixture in mixtures for member in mixture]
        if len(leaves) == 1 and _is_joint_nugget(leaves[0][1], model):
            nugget += weight * leaves[0][0]
            continue
        sides = [{d.axis in site_axes for _, leaf in mixture for d in leaf.distances} for mixture in mixtures]
        on_sites = tuple(m for m, side in zip(mixtures, sides, strict=True) if False not in side)
        on_slices = tuple(m for m, side in zip(mixtures, sides, strict=True) if side == {False})
        if len(on_sites) + len(on_slices) < len(mixtures):
            joint_terms.append((weight, mixtures))
        elif weight > 0:
            site_terms.append((weight, on_sites))
            site_groups.append(groups.setdefault(on_slices, len(groups)))
    site_distances = tuple(d for d in model.distances if d.axis in site_axes)
    sites = assemble(FlatModel(model.axes, tuple(site_terms)), site_distances)
    slice_terms = tuple((1.0, mixtures) for mixtures in groups)
    slices = assemble(FlatModel(model.axes, slice_terms), model.distances[len(site_distances) :])
    return Separable(
        Side(sites, np.array(site_groups, dtype=np.int64)),
        Side(slices, np.arange(len(groups))),
        assemble(FlatModel(model.axes, tuple(joint_terms)), model.distances),
        len(groups),
        nugget,
    )


def _is_joint_nugget(leaf: Leaf, model: FlatModel) -> bool:
    whole = {distance.axis for distance in leaf.distances if distance.matrix is None}
    return leaf.shape == Shape.NUGGET and whole == set(model.axes)


def tabulate(side: Side, size: int, points: np.ndarray) -> np.ndarray:
    """One side between all pairs of embedded points (n, columns), shaped (n, groups, n)."""
    table = np.empty((len(points), size, len(points)))
    squared = np.empty((len(side.program.columns) - 1, len(points)))
    _tabulate(side, points, np.ascontiguousarray(points.T), squared, table, work_space(side.program))
    return table


@compiled_inner
def side_row(
    side: Side,
    point: np.ndarray,
    others: np.ndarray,
    count: int,
    squared: np.ndarray,
    out: np.ndarray,
    work: np.ndarray,
) -> None:
    """One side (groups, n) from a point to the first `count` of `others` (columns, n)."""
    squared_chords(side.program.columns, point, others, count, squared)
    evaluate_groups(side.program, side.groups, squared, count, out, work)


@compiled_loop
def _tabulate(
    side: Side,
    points: np.ndarray,
    others: np.ndarray,
    squared: np.ndarray,
    table: np.ndarray,
    work: np.ndarray,
) -> None:
    side = reference(side)
    for i in range(len(points)):
        side_row(side, points[i], others, len(points), squared, table[i], work)
