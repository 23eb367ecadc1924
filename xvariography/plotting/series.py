"""A variogram as one series per group and direction, each with its model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from xvariography.empirical.cross import pair_of
from xvariography.empirical.result import SampleVariogram, read_variogram
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import conversion
from xvariography.models.base import Model
from xvariography.models.coregionalized import Coregionalized
from xvariography.plotting.canvas import label, value_text

Models = Model | Mapping[Any, Model] | None
MOST_NAMED = 12  # more series than this get no legend


@dataclass(frozen=True, eq=False)
class Curves:
    """The bins of one group in one direction. Arrays have a dimension per axis."""

    sample: SampleVariogram
    index: tuple[int, ...]
    group: str
    azimuth: float | None
    model: Model | None
    pair: tuple[str, str]  # its two variables, which are the same but in a cross-variogram

    @property
    def direction(self) -> str:
        return "" if self.azimuth is None else f"azimuth {self.azimuth:g}°"

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.group, self.direction)))

    @property
    def gamma(self) -> np.ndarray:
        return self.sample.gamma[self.index]

    @property
    def n_pairs(self) -> np.ndarray:
        return np.where(np.isnan(self.gamma), 0, self.sample.n_pairs[self.index])

    @property
    def lags(self) -> list[np.ndarray]:
        return [self.sample.mean_lags[axis.name][self.index] for axis in self.sample.axes]

    def modelled(self, lags: list[Any]) -> np.ndarray:
        """The model's semivariance at a lag per axis, in the variogram's units; NaN without a model."""
        lags = list(np.broadcast_arrays(*lags))
        if self.model is None:
            return np.full(lags[0].shape, np.nan)
        units = {name: axis.units for name, axis in self.model._lag_axes().items()}
        own = {
            axis.name: lag * conversion(axis.units, units[axis.name])
            for axis, lag in zip(self.sample.axes, lags, strict=True)
            if axis.name in units
        }
        if not own:
            raise XVariographyError(
                f"The model's axes are {', '.join(units)}, and the variogram has none of them. "
                "Compute the variogram with the model's axes."
            )
        angles = {} if self.azimuth is None else {"azimuth": self.azimuth}
        if isinstance(self.model, Coregionalized):
            return self.model.cross_variogram(*self.pair, **own, **angles)
        gamma = self.model.variogram(**own, **angles)
        # The joint nugget also parts points that differ only on an axis that the model lacks.
        gamma = gamma + self.model.nugget * ((sum(own.values()) == 0) & (sum(lags) > 0))
        return gamma * conversion(self.model.value_units, self.sample.value_units) ** 2


def read_series(variogram: xr.DataArray, model: Models) -> list[Curves]:
    """Every group in every direction. A group that a dict of models lacks has none."""
    sample = read_variogram(variogram)
    dim = variogram.attrs.get("group_dimension")
    groups = list(np.atleast_1d(variogram[dim].values)) if dim in variogram.coords else [None]
    if (
        len(set(pair_of(variogram))) > 1
        and isinstance(model, Model)
        and not isinstance(model, Coregionalized)
    ):
        raise XVariographyError("A cross-variogram needs a model of both variables. Fit one to all of them.")
    azimuths = [None] if sample.directions is None else sample.directions.tolist()
    series = [
        Curves(
            sample,
            (*[row] * (sample.groups is not None), *[column] * (azimuth is not None)),
            "" if group is None else f"{dim} {value_text(group)}",
            azimuth,
            own,
            pair_of(variogram),
        )
        for row, (group, own) in enumerate(zip(groups, _models(model, groups), strict=True))
        for column, azimuth in enumerate(azimuths)
    ]
    if not any(each.n_pairs.any() for each in series):
        raise XVariographyError("The variogram has no pairs to draw. Check the selection.")
    return series


def lag_label(axis: Axis) -> str:
    """The label of an axis's lags."""
    return label(f"{axis.name} lag", axis.units)


def bin_text(variogram: xr.DataArray, axis: Axis, index: int) -> str:
    """The lags of one bin, in words."""
    coordinate = variogram[f"{axis.name}_lag"]
    upper = np.atleast_1d(coordinate.values)[index]
    means = variogram[f"{axis.name}_mean_lag"].isel({coordinate.name: index}, missing_dims="ignore")
    edges = np.atleast_1d(coordinate.attrs.get("edges", []))
    below = edges[edges < upper]
    exact = not below.size or not (abs(means - upper) > 0.02 * upper).any()
    span = "" if exact else f"{value_text(below[-1])} to "
    return f"{axis.name} lag {span}{value_text(upper, axis.units)}"


def series_colors(count: int) -> list[Any]:
    """Distinct colours for a few series, and a ramp for many."""
    if count <= 10:
        return [f"C{index}" for index in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.92, count)))


def _models(model: Models, groups: list[Any]) -> list[Model | None]:
    if model is None or isinstance(model, Model):
        return [model] * len(groups)
    if not isinstance(model, Mapping) or not all(isinstance(each, Model) for each in model.values()):
        raise XVariographyError(
            f"model is a {type(model).__name__}. Give a Model, or a dict of them by group, as fit returns."
        )
    found = [next((each for key, each in model.items() if key == group), None) for group in groups]
    if not any(found):
        raise XVariographyError(
            f"The models are for the groups {', '.join(map(str, model))}, and the variogram has none of "
            "them. Compute it with the same by=, or give one model."
        )
    return found
