"""A kriged field as distributions on a target's layout, before any result is read off them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import dask
import numpy as np

from xvariography.distribution.circle import Circle
from xvariography.distribution.predictive import Family
from xvariography.engine.core.arrays import Kriged
from xvariography.models.base import Model


@dataclass(frozen=True, eq=False)
class Prediction:
    """NumPy or dask arrays of the target's shape, and the family of distributions that they belong to.

    Attributes
    ----------
    kriged
        Location and standard error on the family's scale.
    plain
        The same as the covariance alone gives them. Realisations vary about these.
    rows
        The slices of a scale that differs between them.
    circle
        Set if the values are directions.
    extras
        Further labelled variables for the result, by the suffix of their names.
    """

    kriged: Kriged
    plain: Kriged
    family: Family
    rows: Any
    circle: Circle | None
    model: Model
    extras: Mapping[str, Any] = field(default_factory=dict)

    def select(self, cells: np.ndarray) -> "Prediction":
        """The distributions where `cells` is true, computed and in flat arrays."""

        def picked(array: Any) -> Any:
            return None if array is None else np.broadcast_to(array, cells.shape)[cells]

        kriged, plain = (Kriged(*map(picked, own)) for own in dask.compute(self.kriged, self.plain))
        rows = picked(self.rows) if np.size(self.rows) > 1 else np.ravel(self.rows)
        return replace(self, kriged=kriged, plain=plain, rows=rows)

    def with_noise(self, noise: Any) -> "Prediction":
        """The distributions of measurements whose errors have this standard deviation."""
        error = np.hypot(self.kriged.standard_error, noise)
        return replace(self, kriged=self.kriged._replace(standard_error=error))

    @property
    def arrays(self) -> tuple[Any, Any, Any, Any]:
        """The arrays of a `Predictive`, in its order."""
        lagrange = 0.0 if self.kriged.multiplier is None else self.kriged.multiplier
        return self.kriged.estimate, self.kriged.standard_error, self.rows, lagrange
