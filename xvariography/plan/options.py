"""The keywords that kriging, gap filling, validation and simulation share."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.bases.drift import Drift
from xvariography.distribution.limits import read_limits
from xvariography.distribution.stored import Distribution
from xvariography.distribution.summary import read_levels
from xvariography.engine.core.method import DEFAULT_NEIGHBORS
from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.models.base import Model

Secondary: TypeAlias = str | Data | Sequence[str | Data] | None
FieldLike = float | str | xr.DataArray


class KrigingKeywords(TypedDict, total=False):
    """The types of the keywords, which `krige` describes."""

    model: Model | None
    secondary: Secondary
    axes: AxesLike
    quality: Any
    neighbors: int | Literal["all"]
    min_neighbors: int
    radius: Any
    max_per_sector: int | None
    search: Literal["auto", "informative", "nearest"]
    mean: FieldLike | tuple[FieldLike, FieldLike] | None
    drift: Drift
    trend: bool
    error: FieldLike | None
    filter_nugget: bool | str | Sequence[str]
    block: bool | str | Sequence[str] | Mapping[str, Any] | None
    window: Mapping[str, Any] | None
    transform: str | Literal[False] | None
    limits: Sequence[float | None] | Literal[False] | None
    quantiles: float | Sequence[float] | None
    exceedance: float | Sequence[float] | None
    seasonal: Any
    detrend: Any
    barrier: Any
    chunks: int | str | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords with their defaults, checked as far as that is possible without the data."""

    model: Model | None = None
    secondary: Secondary = None
    axes: AxesLike = None
    quality: Any = None
    neighbors: int | Literal["all"] = DEFAULT_NEIGHBORS
    min_neighbors: int = 1
    radius: Any = None
    max_per_sector: int | None = None
    search: Literal["auto", "informative", "nearest"] = "auto"
    mean: FieldLike | tuple[FieldLike, FieldLike] | None = None
    drift: Drift = None
    trend: bool = False
    error: FieldLike | None = None
    filter_nugget: bool | str | Sequence[str] = False
    block: bool | str | Sequence[str] | Mapping[str, Any] | None = None
    window: Mapping[str, Any] | None = None
    transform: str | Literal[False] | None = None
    limits: Sequence[float | None] | Literal[False] | None = None
    quantiles: float | Sequence[float] | None = None
    exceedance: float | Sequence[float] | None = None
    seasonal: Any = None
    detrend: Any = None
    barrier: Any = None
    chunks: int | str | Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.model, Mapping) and all(isinstance(m, Model) for m in self.model.values()):
            raise XVariographyError(
                f"model must be a Model, but is a dict of models for {listed(self.model)}. Take one group's "
                "data and its model at a time, or let the model vary with window=."
            )
        if not isinstance(self.model, Model | None):
            raise XVariographyError(
                f"model must be a Model, but is a {type(self.model).__name__}. Fit one, read a saved one "
                "with xv.load_model(path), or give a kernel its axis: xv.Sum({'space': kernel})."
            )
        for name, other in {"neighbors": "all", "min_neighbors": 1, "max_per_sector": None}.items():
            count = getattr(self, name)
            if count != other and (
                isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 1
            ):
                alternative = " or 'all'" if name == "neighbors" else ""
                raise XVariographyError(
                    f"{name} must be a positive whole number{alternative}, but is {count!r}."
                )
        if self.neighbors != "all" and self.min_neighbors > self.neighbors:
            raise XVariographyError(f"min_neighbors={self.min_neighbors} exceeds neighbors={self.neighbors}.")
        if self.search not in ("auto", "informative", "nearest"):
            raise XVariographyError(
                f"search must be 'auto', 'informative' or 'nearest', but is {self.search!r}."
            )
        if self.mean is not None and (self.drift is not None or self.trend):
            raise XVariographyError(
                "mean says that the mean is known, but drift and trend estimate it. Give one."
            )
        read_limits(self.limits)
        read_levels("quantiles", self.quantiles)
        read_levels("exceedance", self.exceedance)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        """Options from a user's keywords. A model brings the transform that it was fitted with."""
        names = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in names:
                raise TypeError(f"Unexpected keyword {name!r}. The kriging keywords are: {', '.join(names)}.")
        options = cls(**keywords)
        stored = Distribution.of(options.model)
        if stored is None or stored.transform is None:
            return options
        if options.transform not in (None, stored.transform):
            raise XVariographyError(
                f"The model was fitted with transform={stored.transform!r}, but transform is "
                f"{options.transform!r}. Leave out one of the two."
            )
        return replace(options, transform=stored.transform)

    @property
    def further_quality(self) -> Any:
        """`quality` for other data than the source. Their flags may have other codes, so only False holds."""
        return False if self.quality is False else None

    def given(self, *names: str) -> list[str]:
        """Those of some options that ask for anything. A degree of 0 does."""
        return [
            name for name in names if getattr(self, name) is not None and getattr(self, name) is not False
        ]

    def settings(self, model: Model, further: Mapping[str, Any]) -> str:
        """As JSON: the neighbourhood, other choices off their default, and more."""
        always, never = ("neighbors", "search"), ("model", "axes", "chunks")
        given = vars(self) | {"barrier": None if self.barrier is None else model._attached("barrier")}
        chosen = {
            field.name: plain(given[field.name])
            for field in fields(self)
            if field.name in always or plain(given[field.name]) != field.default
        }
        settings = {name: value for name, value in chosen.items() if name not in never} | plain(further)
        return json.dumps(settings)


def plain(value: Any) -> Any:
    """An option's value as JSON holds it. An array is only named."""
    if isinstance(value, xr.DataArray):
        return f"array {value.name}" if value.name else "array"
    if isinstance(value, xr.Dataset | pd.DataFrame):
        return f"data with {listed(value.keys())}"
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain(item) for item in value]
    if getattr(value, "dtype", None) is not None and value.dtype.kind in "biuf" and not value.ndim:
        return value.item()
    return value if isinstance(value, bool | int | float | str | None) else str(value)
