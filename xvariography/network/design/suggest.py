"""New sites by entropy, from an ordinary kriging model."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import cholesky, solve_triangular

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.io.cf.coordinates import listed
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.source import Source
from xvariography.io.read.target import match_space, own_target, read_target
from xvariography.models.base import Model
from xvariography.models.evaluator import assemble, covariance_matrix
from xvariography.models.flat import FlatModel
from xvariography.models.storage import ATTRIBUTE
from xvariography.network.design.entropy import best_sites
from xvariography.network.design.sites import Locations, PlacesLike, sites_of
from xvariography.plan.making import make_plan
from xvariography.plan.options import Options
from xvariography.plan.planner import Purpose
from xvariography.plan.reading.distant_targets import warn_if_distant
from xvariography.plan.reading.pairing import source_for
from xvariography.plan.reading.secondary import refuse_secondary
from xvariography.runtime.threads import single_threaded

_MOST_STATIONS = 5000
_JITTER = 1e-10  # of the sill, so that smooth kernels without a nugget can be factorised


def suggest_sites(
    data: Data,
    variable: Hashable | None = None,
    *,
    candidates: PlacesLike,
    n: int = 1,
    model: Model | None = None,
    axes: AxesLike = None,
    quality: Any = None,
) -> xr.Dataset:
    """Choose the new sites whose ordinary kriging errors have the greatest joint entropy.

    The errors are those of a time at which every station that has any value reports. The choice is exact
    where the search is small, such as 3 of 100, and otherwise greedy with exchanges.

    Parameters
    ----------
    data, variable
        The observations, and their name unless only one variable can be meant.
    candidates
        A grid or points, as `to` in `krige`. Cells whose coordinates are NaN are not considered.
    n
        How many sites to choose.
    model, axes, quality
        As in `krige`.

    Returns
    -------
    Dataset
        Along ``site``, the most uncertain first: the candidates' coordinates, the flat index ``candidate``
        and the present ``standard_error``. The scalar ``entropy`` is half the log determinant of the
        errors' covariance, and the attribute ``search`` says whether the choice is exact.

    Examples
    --------
    >>> import xarray as xr
    >>> import xvariography as xv
    >>> depth = xr.DataArray([10.0, 14.0], coords={"x": [0.0, 6.0]}, name="depth")
    >>> model = xv.Sum({"space": xv.Exponential(4, 5)})
    >>> depth.stvario.suggest_sites(candidates={"x": range(9)}, n=2, model=model).x.values
    array([8, 3])
    """
    options = Options.of({"model": model, "axes": axes, "quality": quality})
    source = source_for(data, variable, options)
    refuse_secondary(source, "suggest_sites")
    if axes is None and (model is None or model.axes is None):
        source = match_space(source, candidates)
    lacking = [axis for axis in read_target(candidates, source).missing_axes if "time" not in axis.roles]
    if lacking and (model is not None or any(axis.name == "space" for axis in lacking)):
        raise XVariographyError(
            f"The candidates need {listed(lacking[0].coordinates)} (axis {lacking[0].name!r}). Add that."
        )
    source = source.without([axis.name for axis in lacking])
    target = read_target(candidates, source)
    warn_if_distant(target)
    placed = tuple(axis for axis in target.layout.axes if "time" not in axis.roles)
    if not placed:
        raise XVariographyError(f"{source.name!r} or its model has no axis but time, so there are no sites.")
    sites = sites_of(target, placed)
    fitted = model or make_plan(source, own_target(source), options, purpose=Purpose(new_sites=True)).model
    with single_threaded():
        errors = _Errors(fitted._lower(source.layout.axes), _stations(source, placed), sites, placed)
        design = best_sites(errors.covariance, errors.variances, n)
    return sites.design_dataset(design, errors.variances).assign_attrs({ATTRIBUTE: fitted.to_json()})


class _Errors:
    """Ordinary kriging errors at one time: C − cᵀK⁻¹c + (1 − 1ᵀK⁻¹c)² / 1ᵀK⁻¹1."""

    def __init__(
        self, flat: FlatModel, stations: np.ndarray, sites: Locations, placed: tuple[Axis, ...]
    ) -> None:
        self._program = assemble(flat)
        own = _embedded(flat, placed, stations)
        self._points = _embedded(flat, placed, np.array([c for axis in placed for c in sites.columns(axis)]))
        matrix = covariance_matrix(self._program, own, own) + _JITTER * flat.sill * np.eye(own.shape[1])
        factor = cholesky(matrix, lower=True)
        explained = solve_triangular(factor, covariance_matrix(self._program, own, self._points), lower=True)
        ones = solve_triangular(factor, np.ones(len(factor)), lower=True)
        self._explained, self._bias = explained.T, (1 - ones @ explained) / np.linalg.norm(ones)
        variances = flat.sill - np.sum(explained**2, axis=0) + self._bias**2
        self.variances = np.where(variances > 10 * _JITTER * flat.sill, variances, 0.0)

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        prior = covariance_matrix(self._program, self._points[:, second], self._points[:, first]).T
        explained = self._explained[first] @ self._explained[second].T
        return prior - explained + np.outer(self._bias[first], self._bias[second])


def _embedded(flat: FlatModel, placed: tuple[Axis, ...], rows: np.ndarray) -> np.ndarray:
    """Positions from one row per coordinate of the placed axes. All other lags are zero."""
    given = iter(rows)
    columns = {axis.name: [next(given) for _ in axis.coordinates] for axis in placed}
    return flat.embed({a.name: [np.zeros(rows.shape[1])] * len(a.coordinates) for a in flat.axes} | columns)


def _stations(source: Source, placed: tuple[Axis, ...]) -> np.ndarray:
    """The distinct positions that have a value, one row per coordinate."""
    layout = source.layout
    dims = tuple(dim for dim in layout.dims if any(dim in layout.dims_of(axis) for axis in placed))
    others = tuple(index for index, dim in enumerate(layout.dims) if dim not in dims)
    reported = np.asarray((~np.isnan(source.observations.values)).any(axis=others)).ravel()
    rows = np.array([column[reported] for axis in placed for column in layout.columns(axis, dims)])
    rows = np.unique(rows, axis=1)
    if rows.shape[1] > _MOST_STATIONS:
        raise XVariographyError(
            f"{source.name!r} has {rows.shape[1]:,} positions, and site design takes {_MOST_STATIONS:,}. "
            "Select those in and around the candidates' region."
        )
    return rows
