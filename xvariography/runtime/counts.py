"""Counts and seeds, checked in the same way wherever they are taken."""

from numbers import Integral
from typing import Any

import numpy as np

from xvariography.errors import XVariographyError


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """`value` as an integer from `least` to `most`, or an error that names the keyword."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise XVariographyError(f"{name} must be a whole number {limits}, but is {value!r}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    """A seed that gives the same numbers every time, and that a NetCDF attribute can record."""
    return whole_number("seed", whole_number("seed", seed, 0), 0, 2**63 - 1)  # mention the cap only past it


def generator(seed: Any) -> np.random.Generator:
    """The random numbers of a seed."""
    return np.random.default_rng(checked_seed(seed))
