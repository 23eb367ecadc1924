"""Compiled correlation functions, written so that their loops use the vector units."""

import math
from typing import Any

import numpy as np

from xvariography._jit.decorators import compiled_inner
from xvariography._jit.primitives import (
    LANES,
    ROUNDER,
    add_product,
    at_most,
    load,
    multiply,
    power_of_two,
    root,
    spread,
    store,
    subtract,
    subtract_product,
)
from xvariography.models.flat import Shape

# A tabulated correlation has nodes evenly spaced in log r, from r = 1e-13 to r = 3,000.
TABLE_START = -30.0
TABLE_STEP = 1 / 64
TABLE_NODES = 38 * 64


_SERIES = tuple((1 / math.factorial(n), 1 / math.factorial(n + 1)) for n in (10, 8, 6, 4, 2))
_FARTHEST = 230.0  # exp(-230) = 1e-100 stands for zero. Products of smaller numbers would be denormal.


@compiled_inner
def _decay(r: Any) -> Any:
    """exp(-r) in lanes, for r ≥ 0, to about one unit in the last place. The C library's is not vectorised.

    With exp(-r) = 2ⁿ exp(-f) and a small f, the second factor is a series, split into even and odd powers.
    """
    r = at_most(r, spread(_FARTHEST))
    shifted = subtract_product(spread(ROUNDER), r, spread(1.4426950408889634))
    n = subtract(shifted, spread(ROUNDER))
    f = add_product(add_product(r, n, spread(0.6931471803691238)), n, spread(1.9082149292705877e-10))
    square, even, odd = multiply(f, f), spread(1 / 479001600), spread(1 / 6227020800)
    for first, second in _SERIES:
        even, odd = add_product(spread(first), square, even), add_product(spread(second), square, odd)
    rest = subtract_product(f, square, subtract_product(even, f, odd))
    return multiply(subtract(spread(1.0), rest), power_of_two(shifted))


@compiled_inner
def correlate(
    shape: int,
    squared: np.ndarray,
    numbers: np.ndarray,
    tables: np.ndarray,
    table: int,
    size: int,
    out: np.ndarray,
) -> None:
    """Add weight · ρ(√`squared`) to `out`, with the weight and the shape's parameters in `numbers`.

    `squared` is overwritten. Both arrays need room for `size` rounded up to whole lanes.
    """
    weight, one = spread(numbers[0]), spread(1.0)
    if shape == Shape.NUGGET.value:
        jump = numbers[0]
        for i in range(size):
            out[i] += jump if squared[i] == 0 else 0.0
    elif shape == Shape.SPHERICAL.value:
        for at in range(0, size, LANES):
            r = root(at_most(load(squared, at), one))
            rho = subtract_product(one, r, subtract_product(spread(1.5), multiply(spread(0.5), r), r))
            store(out, at, add_product(load(out, at), weight, rho))
    elif shape == Shape.GAUSSIAN.value:
        for at in range(0, size, LANES):
            store(out, at, add_product(load(out, at), weight, _decay(load(squared, at))))
    elif shape <= Shape.MATERN_5_2.value:
        linear = spread(numbers[0] if shape >= Shape.MATERN_3_2.value else 0.0)
        square = spread(numbers[0] / 3 if shape == Shape.MATERN_5_2.value else 0.0)
        for at in range(0, size, LANES):  # A pass of its own shortens the chain that the next one waits for.
            store(squared, at, root(at_most(load(squared, at), spread(1e6))))
        for at in range(0, size, LANES):
            r = load(squared, at)
            factor = add_product(weight, r, add_product(linear, square, r))
            store(out, at, add_product(load(out, at), factor, _decay(r)))
    else:
        for i in range(size):
            r = np.sqrt(squared[i])
            out[i] += numbers[0] * (_other(shape, r, numbers, tables, table) if r > 0 else 1.0)


@compiled_inner
def _fall(r: float) -> float:
    return np.exp(-min(r, _FARTHEST))


@compiled_inner
def _other(shape: int, r: float, numbers: np.ndarray, tables: np.ndarray, table: int) -> float:
    """The shapes that are evaluated one lag at a time, at r > 0."""
    if shape == Shape.LINEAR.value:
        return max(1.0 - r, 0.0)
    if shape == Shape.CIRCULAR.value:
        return (2 / np.pi) * (np.arccos(r) - r * np.sqrt(1.0 - r * r)) if r < 1 else 0.0
    if shape == Shape.DAMPED_COSINE.value:
        return _fall(numbers[1] * r) * np.cos(r)
    if shape == Shape.CARDINAL_SINE.value:
        return np.sin(r) / r
    if shape == Shape.PERIODIC.value:
        return _fall((np.sin(np.pi * r) / (np.pi * numbers[1])) ** 2)
    return _interpolate(tables[table], r)


@compiled_inner
def correlate_gneiting(
    space: np.ndarray,
    space_scale: float,
    time: np.ndarray,
    time_scale: float,
    numbers: np.ndarray,
    size: int,
    out: np.ndarray,
) -> None:
    """Add weight · ρ of `Shape.GNEITING` to `out`, from squared chords and their scales."""
    for i in range(size):
        psi = 1.0 + (time_scale * time[i]) ** numbers[1]
        stretched = space_scale * space[i] / psi ** numbers[2]
        out[i] += numbers[0] * psi ** -numbers[4] * _fall(stretched ** numbers[3])


@compiled_inner
def _interpolate(nodes: np.ndarray, r: float) -> float:
    """Six-point Lagrange interpolation in log r, good to about 1e-12."""
    position = min(max((np.log(r) - TABLE_START) / TABLE_STEP, 2.0), TABLE_NODES - 4.0)
    k = int(position)
    t = position - k
    a, b, d, e, f = t + 2, t + 1, t - 1, t - 2, t - 3
    return (
        b * t * d * e * (a * nodes[k + 3] - f * nodes[k - 2]) * (1 / 120)
        + a * t * d * f * (e * nodes[k - 1] - b * nodes[k + 2]) * (1 / 24)
        + a * b * e * f * (t * nodes[k + 1] - d * nodes[k]) * (1 / 12)
    )
