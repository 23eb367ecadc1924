"""What kernels and models share: they are immutable values, defined by their constructor's arguments."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

from xvariography.errors import XVariographyError


class Value:
    """An immutable object that compares, hashes and is stored by `_arguments`."""

    def _arguments(self) -> dict[str, Any]:
        """Keywords that build this object again."""
        raise NotImplementedError

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._arguments() | changes)

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _key(self) -> tuple[Any, ...]:
        items = self._arguments().items()
        return type(self), *((name, tuple(v.items()) if isinstance(v, Mapping) else v) for name, v in items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: build a new one to change {name!r}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: {name!r} cannot be deleted.")

    def __repr__(self) -> str:
        shown = {name: value for name, value in self._arguments().items() if value is not None}
        parts = [f"{name}={v:.4g}" if isinstance(v, float) else f"{name}={v!r}" for name, v in shown.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def number(what: str, value: Any, lower: float = 0.0, upper: float = math.inf) -> float:
    """`value` as a finite float in [lower, upper], or an error that names `what`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise XVariographyError(f"{what} must be a finite number, but is {value!r}.")
    if not lower <= float(value) <= upper:
        limits = f"at least {lower:g}" if upper == math.inf else f"between {lower:g} and {upper:g}"
        raise XVariographyError(f"{what} must be {limits}, but is {float(value):g}.")
    return float(value)


def positive(what: str, value: Any, upper: float = 1e100) -> float:
    """`value` as a float above zero whose square and inverse square are finite."""
    result = number(what, value, -math.inf)
    if result <= 0:
        raise XVariographyError(f"{what} must be positive, but is {result:g}.")
    return number(what, result, 1e-100, upper)
