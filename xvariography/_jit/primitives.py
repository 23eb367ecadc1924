"""Operations that compiled code does in a few machine instructions, here in plain NumPy.

Most work on *lanes*: eight floats as one value, for loops that must keep their sums in registers.
"""

from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")

LANES = 8
ROUNDER = 1.5 * 2.0**52  # adding this to a float rounds it to an integer, held in the lowest bits


def load(array: np.ndarray, offset: Any) -> Any:
    """Eight floats from a flat offset into a C-contiguous float64 array."""
    if not 0 <= offset <= array.size - LANES:
        raise IndexError("lanes are out of bounds")
    return array.reshape(-1)[offset : offset + LANES].copy()


def store(array: np.ndarray, offset: Any, lanes: Any) -> None:
    """The inverse of `load`."""
    if not 0 <= offset <= array.size - LANES:
        raise IndexError("lanes are out of bounds")
    for lane in range(LANES):
        array.reshape(-1)[offset + lane] = lanes[lane]


def spread(number: float) -> Any:
    """One number in every lane."""
    return np.full(LANES, number)


def subtract(first: Any, second: Any) -> Any:
    return first - second


def multiply(first: Any, second: Any) -> Any:
    return first * second


def add_product(start: Any, first: Any, second: Any) -> Any:
    return start + first * second


def subtract_product(start: Any, first: Any, second: Any) -> Any:
    return start - first * second


def total(lanes: Any) -> float:
    return lanes.sum()


def root(lanes: Any) -> Any:
    return np.sqrt(lanes)


def at_most(lanes: Any, limit: Any) -> Any:
    """The lesser of the two, and `limit` in place of NaN."""
    return np.fmin(lanes, limit)


def power_of_two(rounded: Any) -> Any:
    """2ⁿ, given n + `ROUNDER`."""
    return 2.0 ** (rounded - ROUNDER)


def reference(value: Value) -> Value:
    """A named tuple that is passed on by address, until the calling function returns.

    numba passes a tuple by value, as seven or more arguments for each array in it. For the large work
    spaces of kriging that doubles the time to compile, and slows every call.
    """
    return value


ALL = (
    load,
    store,
    spread,
    subtract,
    multiply,
    add_product,
    subtract_product,
    total,
    root,
    at_most,
    power_of_two,
    reference,
)
