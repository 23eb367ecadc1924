"""Cokriging systems: the neighbours of several variables side by side.

Each variable has a block of places of the same width in every system of a bundle. A place that a target
does not fill holds an observation with so large an error that it has no effect.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from xvariography.engine.core.search.picks import Picks
from xvariography.engine.core.search.secondary import Neighbors
from xvariography.engine.core.setup import Setup
from xvariography.models.evaluator import Program, covariance_matrix

ABSENT = 1e30  # the error variance of an empty place, as a multiple of the sill


class Stacked(NamedTuple):
    """The systems of a bundle, in the form that a single variable has."""

    points: np.ndarray  # (targets · places, columns)
    picks: Picks  # into the points
    starts: np.ndarray  # (variables + 1,) where each variable's places start
    sides: np.ndarray
    noise: np.ndarray


def stacked(
    setup: Setup,
    primary: Neighbors,
    sides: np.ndarray,
    noise: np.ndarray,
    secondary: Sequence[Neighbors],
    last: int,
) -> Stacked:
    """Add secondary neighbours to the primary's `right_hand_sides` and noise, each variable with a mean.

    Their values and draws go into the rows of the primary's. Without draws of their own, their values go into
    row `last`, that of the last field, and any other field gets only the primary's share.
    """
    blocks = (primary, *secondary)
    starts = np.cumsum([0, *(block.values.shape[1] for block in blocks)])
    absent = np.isnan(np.hstack([block.values for block in blocks]))
    count, rows, width = len(sides), sides.shape[1], int(starts[-1])
    joint, noises = np.zeros((count, rows + len(secondary), width)), np.zeros((count, width))
    joint[:, :rows, : starts[1]] = np.where(absent[:, None, : starts[1]], 0.0, sides)
    noises[:, : starts[1]] = noise
    for number, block in enumerate(secondary, start=1):
        places = slice(starts[number], starts[number + 1])
        values = np.nan_to_num(block.values - block.values[:, :1])[:, None]
        if block.draws is not None:
            values = np.hstack([values, block.draws.transpose(0, 2, 1)])
        joint[:, last + 1 - values.shape[1] : last + 1, places] = values * setup.scales[number]
        joint[:, rows + number - 1, places] = 1.0
    sites = np.arange(count * width, dtype=np.int32).reshape(count, width)
    picks = Picks(sites, np.zeros_like(sites), np.full(count, width))
    points = np.hstack([block.points for block in blocks]).reshape(count * width, -1)
    return Stacked(points, picks, starts, joint, np.where(absent, ABSENT, noises))


def between(setup: Setup, program: Program, first: int, second: int) -> Program:
    """One of the setup's programs, for the covariance between two variables."""
    return program._replace(weights=setup.weights[first, second])


def joint_matrix(setup: Setup, points: Sequence[np.ndarray]) -> np.ndarray:
    """The covariances among the embedded points (columns, n) of each variable."""
    if len(points) == 1:
        return covariance_matrix(setup.program, points[0], points[0])
    starts = np.cumsum([0, *(own.shape[1] for own in points)])
    matrix = np.empty((starts[-1], starts[-1]))
    for i, j in combinations_with_replacement(range(len(points)), 2):
        block = covariance_matrix(between(setup, setup.program, i, j), points[i], points[j])
        rows, columns = slice(*starts[i : i + 2]), slice(*starts[j : j + 2])
        matrix[rows, columns], matrix[columns, rows] = block, block.T
    return matrix
