"""Levenberg-Marquardt steps inside a box, for least squares and for Fisher scoring alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from xvariography.fitting.parameters import Space


class Quadratic(NamedTuple):
    """An objective's value, its gradient, and a positive semi-definite stand-in for its Hessian."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray


def descend(
    objective: Callable[[np.ndarray], Quadratic],
    space: Space,
    x: np.ndarray,
    tolerance: Callable[[float], float],
    iterations: int,
) -> tuple[np.ndarray, Quadratic, bool]:
    """A local minimum, the objective there, and whether it was reached within `iterations`.

    It is reached when no step promises to lower the value by more than `tolerance(value)`.
    """
    here, damping, growth = objective(x), 1e-3, 4.0
    for _ in range(iterations):
        least = tolerance(here.value)
        step = _step(here, damping, least, *_room(space, x, here, least))
        promised = -(here.gradient @ step + 0.5 * step @ here.hessian @ step)
        if not promised > least and (growth > 4 or damping <= 1e-6):
            return x, here, True
        if not promised > least:  # only a step with little damping can show that nothing is left to gain
            damping = 1e-6
            continue
        trial = np.clip(x + step, space.lower, space.upper)
        there = objective(trial)
        gain = (here.value - there.value) / promised
        if gain > 0:
            x, here = trial, there
            damping, growth = max(damping * max(0.1, 1 - (2 * gain - 1) ** 3), 1e-12), 4.0
        else:
            damping, growth = max(damping * growth, 1e-5), growth * 2
    return x, here, False


def _room(space: Space, x: np.ndarray, here: Quadratic, least: float) -> tuple[np.ndarray, np.ndarray]:
    """How far each coordinate may move in one step."""
    reach = np.where(space.is_variance, np.maximum(1.0, 10 * x), 1.0)
    return np.maximum(space.lower - x, -reach), np.minimum(space.upper - x, reach)


def _step(here: Quadratic, damping: float, least: float, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The damped Newton step within limits. A coordinate with next to no effect stays where it is."""
    scale = np.sqrt(np.diag(here.hessian) + least)
    matrix = here.hessian / np.outer(scale, scale) + damping * np.eye(len(scale))
    step = _box_minimum(matrix, here.gradient / scale, lower * scale, upper * scale)
    return np.where(step == lower * scale, lower, np.where(step == upper * scale, upper, step / scale))


def _box_minimum(
    matrix: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Minimise ½ sᵀ·matrix·s + gradientᵀ·s for lower ≤ s ≤ upper, by an active-set method from s = 0."""
    step = np.zeros(len(gradient))
    held = ((lower == 0) & (gradient >= 0)) | ((upper == 0) & (gradient <= 0))
    for _ in range(3 * len(step)):
        free = np.flatnonzero(~held)
        if len(free):
            _, move, failed = dposv(matrix[free][:, free], -(gradient + matrix @ step)[free])
            if failed:
                break
            limit = np.where(move > 0, upper[free], lower[free])
            room = np.divide(limit - step[free], move, out=np.full(len(free), np.inf), where=move != 0)
            first = room.argmin()
            step[free] += min(room[first], 1.0) * move
            if room[first] < 1:
                step[free[first]], held[free[first]] = limit[first], True
                continue
        pull = (gradient + matrix @ step) * np.where(step == lower, -1, 1) * held
        if pull.max() <= 1e-12 * np.abs(gradient).max():
            break
        held[pull.argmax()] = False
    return step
