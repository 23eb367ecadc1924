"""The keywords of `fit` that say how the data are used, and which method takes which."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError
from xvariography.fitting.form.specification import choose
from xvariography.io.read.source import Source
from xvariography.models.value import number

_SHARED = {"axes", "by", "sample", "seed", "rotate", "drift", "error", "barrier", "quality"}
_PAIRED = _SHARED | {"lags", "weights", "interactions"}
KEYWORDS = {  # those of `FitKeywords` that each method can use
    "joint": _PAIRED | {"estimator", "tolerance"},
    "sequential": _PAIRED | {"estimator", "tolerance"},
    "pairs": _PAIRED,
    "likelihood": _SHARED | {"neighbors"},
}


@dataclass(frozen=True, eq=False)
class FitKeywords:
    """How the data are used. `model` holds the keywords of `read_options`."""

    model: dict[str, Any]
    method: str = "joint"
    weights: Any = "auto"
    axes: Any = None
    lags: Any = None
    estimator: Any = "matheron"
    tolerance: Any = None
    by: Any = None
    sample: Any = None
    seed: int = 0
    rotate: Any = None
    neighbors: Any = None
    drift: Any = None
    error: Any = None
    interactions: bool = True
    barrier: Any = None
    quality: Any = None

    def check(self) -> None:
        """Refuse an unknown method, and keywords that it would ignore."""
        choose("method", self.method, tuple(KEYWORDS))
        self.refuse_all_but(KEYWORDS[self.method], f"with method={self.method!r}")

    def refuse_all_but(self, allowed: set[str], where: str) -> None:
        """Raise if a keyword that would have no effect was given."""
        for name in sorted(set().union(*KEYWORDS.values()) - allowed):
            value, default = getattr(self, name), getattr(FitKeywords, name)
            if type(value) is not type(default) or value != default:
                for_variogram = name in ("drift", "barrier", "quality")
                advice = "Pass it to variogram()." if for_variogram else "Leave it out."
                raise XVariographyError(f"{name}= has no meaning {where}. {advice}")

    @property
    def for_kriging(self) -> bool:
        """Whether the fit may go beyond the classical one, to make kriging's standard errors true."""
        return bool(self.interactions) and isinstance(self.weights, str) and self.weights == "auto"

    def noise(self, source: Source | None) -> float:
        """The mean variance of the measurement errors."""
        if self.error is None or isinstance(self.error, Real):
            return number("error", self.error or 0.0) ** 2
        if source is None or not isinstance(self.error, str | xr.DataArray):
            raise XVariographyError(
                f"error is {self.error!r:.40}. Give a number, or with data a variable's name or a DataArray."
            )
        error, valid = source.aligned(self.error), ~np.isnan(source.values)
        mean = float(np.where(valid, np.where(error >= 0, error, np.nan) ** 2, 0.0).sum() / valid.sum())
        if not np.isfinite(mean):
            raise XVariographyError(
                "error is missing or negative at some valid values. Fill it in, or mask them."
            )
        return mean
