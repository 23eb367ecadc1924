"""Levenberg-Marquardt steps inside a box, for least squares and for Fisher scoring alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from xvariography.fitting.form.parameters import Space

_CLOSING = 10.0  # the factor by which a variance may near its bound in one step
_NEGLIGIBLE = 20.0  # resolutions


class Quadratic(NamedTuple):
    """An objective's value, its gradient, and a positive semi-definite stand-in for its Hessian."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray


def descend(
    objective: Callable[[np.ndarray], Quadratic],
    space: Space,
    x: np.ndarray,
    resolution: Callable[[float], float],
    precision: float,
    iterations: int,
) -> tuple[np.ndarray, Quadratic, bool]:
    """A local minimum, the objective there, and whether it was reached within `iterations`.

    It is reached when no step promises to lower the value by more than `precision` · `resolution(value)`.
    """
    here, damping, radius, failed = objective(x), 1e-3, 1.0, False
    for _ in range(iterations):
        slight = resolution(here.value)
        lower, upper = _room(space, x, here, slight, radius)
        step = _step(here, damping, slight, lower, upper)
        promised = -(here.gradient @ step + 0.5 * step @ here.hessian @ step)
        if not promised > precision * slight:
            if failed or (damping <= 1e-6 and radius == 1):
                return x, here, True
            damping, radius = 1e-6, 1.0  # only a bold step can show that nothing is left to gain
            continue
        trial = np.where(step == space.lower - x, space.lower, np.clip(x + step, space.lower, space.upper))
        trial = np.where(step == space.upper - x, space.upper, trial)
        there = objective(trial)
        gain = (here.value - there.value) / promised
        failed = not gain > 0
        if not failed:
            x, here = trial, there
        if gain > 0.6:
            damping, radius = max(damping / 5, 1e-12), min(2 * radius, 1.0)
        elif not gain > 0.25:
            damping, radius = max(damping * (5 if failed else 2), 1e-5), radius * (0.4 if failed else 0.7)
    return x, here, False


def _room(
    space: Space, x: np.ndarray, here: Quadratic, slight: float, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each coordinate may move down and up in one step.

    A variance reaches a bound only once it hardly matters. Before that it closes in by a factor per
    step: a structure that vanished early could not adjust its range, and so could never return.
    """
    unnoticed = radius * np.sqrt(_NEGLIGIBLE * slight / (np.diag(here.hessian) + slight))
    closing = 1 - _CLOSING**-radius
    below, above = x - space.lower, space.upper - x
    down = np.where(space.is_variance, np.maximum(closing * below, unnoticed), radius)
    up = np.where(np.isinf(above), radius * np.maximum(1.0, 10 * x), np.maximum(closing * above, unnoticed))
    return -np.minimum(below, down), np.minimum(above, np.where(space.is_variance, up, radius))


def _step(here: Quadratic, damping: float, slight: float, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The damped Newton step within limits. A coordinate with next to no effect stays where it is."""
    scale = np.sqrt(np.diag(here.hessian) + slight)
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
