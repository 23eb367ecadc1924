"""What a network model hands out, labelled."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from xvariography.errors import XVariographyError
from xvariography.io.read.target import Target, own_target
from xvariography.io.write.output import field_dataset
from xvariography.network.gauged.em import MOST_STRENGTH
from xvariography.network.gauged.staircase import periods
from xvariography.network.panel import Panel
from xvariography.network.posterior.state import State

_FLAGS = ("observed", "gap", "before opening", "after closing", "left out")


@dataclass(frozen=True, eq=False)
class Student:
    """t distributions, by their means, standard deviations and degrees of freedom."""

    mean: np.ndarray
    error: np.ndarray
    freedom: Any

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the central intervals."""
        if not isinstance(level, Real) or not 0 < level < 1:
            raise XVariographyError(f"level is {level!r}. Give a share between 0 and 1, such as 0.95.")
        half = self.error * (stdtrit(self.freedom, (1 + level) / 2) * np.sqrt(1 - 2 / self.freedom))
        return self.mean - half, self.mean + half


def interval_dataset(target: Target, student: Student, level: float, flag: Any = None) -> xr.Dataset:
    """The estimate, its standard error and the ends of its interval."""
    return field_dataset(
        target.source,
        target,
        student.mean,
        student.error,
        flag=flag,
        interval=student.interval(level),
        level=level,
        attrs={"source": "hierarchical Bayes model with dimension expansion"},
    )


def imputed_dataset(state: State, level: float) -> xr.Dataset:
    """The completed records, flagged by how each value came about."""
    panel, gauged, record = state.panel, state.gauged, state.gauged.record
    variances, freedom = state.regression_variances.copy(), np.empty_like(record.values)
    variances[np.isnan(record.values)] = np.concatenate([np.diag(error) for error in state.imputed.errors])
    for stair in gauged.stairs:
        freedom[:, stair.stations] = stair.freedom - stair.size + 1
    first, end = periods(~np.isnan(panel.values))
    times = np.arange(len(variances))[:, None]
    flags = np.select([times < first, times >= end, np.isnan(panel.values)], [2, 3, 1], 0)
    student = Student(*map(panel.restored, (state.imputed.values, np.sqrt(variances), freedom)))
    flag = np.nan_to_num(panel.restored(flags), nan=len(_FLAGS) - 1), _FLAGS
    return interval_dataset(own_target(panel.source), student, level, flag)


def station_covariance(state: State) -> xr.DataArray:
    """The posterior mean of Σ, labelled."""
    panel, dim = state.panel, state.panel.dims[1]
    matrix = panel.per_station(panel.per_station(state.gauged.moments.covariance).T)
    coords = _station_coordinates(panel)
    if dim in coords:
        coords[f"other_{dim}"] = xr.Variable(f"other_{dim}", coords[dim].values)
    return xr.DataArray(matrix, coords, (dim, f"other_{dim}"), "covariance")


def station_latent(state: State) -> xr.DataArray:
    """The latent coordinates, labelled."""
    panel, latent = state.panel, state.expansion.latent
    coords = _station_coordinates(panel) | {"latent": xr.Variable("latent", 1 + np.arange(latent.shape[1]))}
    attrs = {"units": panel.space.units} if panel.space.units else {}
    return xr.DataArray(panel.per_station(latent), coords, (panel.dims[1], "latent"), "coordinate", attrs)


def summary(state: State, parameters: Mapping[str, float]) -> str:
    """A few lines on the data and the fit."""
    panel, gauged = state.panel, state.gauged
    record, strengths = gauged.record, [stair.strength for stair in gauged.stairs]
    bounded = sum(s > 0.999 * MOST_STRENGTH * len(record.values) for s in strengths)
    shown = {name: f"{name} {value:.3g}" for name, value in parameters.items()}
    shown["range"] += f" {panel.space.units or ''}".rstrip()
    rows = {
        "data": f"{len(panel.stations)} stations, {len(panel.times)} times, "
        f"{np.isnan(panel.values).mean():.1%} missing",
        "mean": f"covariates {record.design.shape[1]}, classes {len(record.classes)}",
        "staircase": f"stairs {len(strengths)}, prior strength {min(strengths):.0f} to {max(strengths):.0f}"
        + (f" ({bounded} on the bound)" if bounded else ""),
        "likelihood": f"log {gauged.history[-1]:.1f}",
        "expansion": ", ".join([shown.pop("dimensions"), shown.pop("penalty")]),
        "variogram": ", ".join(shown.values()),
    }
    return "\n".join([f"NetworkModel of {panel.source.name}", *(f"  {k:<12}{v}" for k, v in rows.items())])


def _station_coordinates(panel: Panel) -> dict[Hashable, xr.Variable]:
    return {k: v for k, v in panel.source.array.coords.variables.items() if v.dims == panel.dims[1:]}
