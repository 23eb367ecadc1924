"""A kriged field as arrays on a target's layout, before it is labelled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from xvariography.models.base import Model


@dataclass(frozen=True, eq=False)
class Prediction:
    """NumPy or dask arrays of the target's shape.

    Attributes
    ----------
    interval
        Lower and upper end of the 95% interval, where that is not the estimate ± 1.96 errors.
    extras
        Further labelled variables for the result, by the suffix of their names.
    """

    estimate: Any
    standard_error: Any
    flag: Any
    model: Model
    interval: tuple[Any, Any] | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)
