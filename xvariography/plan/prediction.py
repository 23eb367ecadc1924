"""A kriged field as distributions on a target's layout, before any result is read off them."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np

from xvariography.distribution.circle import Circle
from xvariography.distribution.predictive import Family
from xvariography.engine.core.arrays import Kriged


@dataclass(frozen=True, eq=False)
class Prediction:
    """NumPy or dask arrays of the target's shape, and the family of distributions that they belong to.

    Attributes
    ----------
    kriged
        Location and standard error on the family's scale.
    rows
        The slices of a scale that differs between them.
    circle
        Set if the values are directions.
    of_terms
        The share of the variance that comes from kriging cycles and trends to new sites, if any does.
    moments
        The mean and the standard deviation of blocks, which their distributions were only matched to.
    """

    kriged: Kriged
    family: Family
    rows: Any
    circle: Circle | None
    of_terms: Any = None
    moments: tuple[Any, Any] | None = None

    def select(self, cells: np.ndarray) -> "Prediction":
        """The distributions where `cells` is true, computed and in flat arrays."""

        def picked(array: Any) -> Any:
            return None if array is None else np.broadcast_to(array, cells.shape)[cells]

        kriged = Kriged(*map(picked, dask.compute(self.kriged)[0]))
        rows = picked(self.rows) if np.size(self.rows) > 1 else np.ravel(self.rows)
        moments: Any = self.moments and tuple(map(picked, dask.compute(*self.moments)))
        return replace(self, kriged=kriged, rows=rows, of_terms=None, moments=moments)

    def with_noise(self, noise: Any) -> "Prediction":
        """The distributions of measurements whose errors have this standard deviation."""
        if not np.any(noise):
            return self
        scale = self.family.scale
        values = scale.backward(np.maximum(self.kriged.estimate, scale.least), self.rows)
        error = np.hypot(self.kriged.standard_error, scale.noise(values, noise, self.rows))
        moments = self.moments and (self.moments[0], np.hypot(self.moments[1], noise))
        return replace(self, kriged=self.kriged._replace(standard_error=error), moments=moments)

    @property
    def arrays(self) -> tuple[Any, Any, Any, Any]:
        """The arrays of a `Predictive`, in its order."""
        lagrange = 0.0 if self.kriged.multiplier is None else self.kriged.multiplier
        return self.kriged.estimate, self.kriged.standard_error, self.rows, lagrange
