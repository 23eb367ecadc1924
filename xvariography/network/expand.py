"""Dimension expansion alone: latent coordinates for ordinary variograms and kriging."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.io.read.matching import target_dataset
from xvariography.network.design.sites import PlacesLike, read_sites
from xvariography.network.expansion.selection import Complexity, choose, expand, semivariances
from xvariography.network.expansion.splines import Spline
from xvariography.network.gauged.covariates import Covariates, design_matrix
from xvariography.network.gauged.gaps import first_coefficients
from xvariography.network.panel import Panel, read_panel
from xvariography.plan.stages.positions import POSITION_ERROR
from xvariography.runtime.threads import single_threaded

_MOST_SILL = 100.0  # times the mean semivariance


def expand_dimensions(
    data: Data,
    variable: Hashable | None = None,
    *,
    to: PlacesLike | None = None,
    axes: AxesLike = None,
    covariates: Covariates | None = None,
    period: Any = None,
    expansion: Literal["auto"] | bool | int = "auto",
    penalty: float | None = None,
    quality: Any = None,
) -> xr.Dataset:
    """Find latent coordinates in which the stations' semivariances depend on distance alone.

    Parameters
    ----------
    data, variable
        Records of fixed stations, and their name unless only one variable can be meant.
    to
        New sites, as in `krige`. Thin-plate splines carry the coordinates there. Each has its
        error in the attribute ``position_standard_error``, which `krige` allows for.
    axes, covariates, period, expansion, penalty, quality
        As in `fit_hierarchical`. The semivariances are those of the residuals from the covariates.

    Returns
    -------
    Dataset
        The data, or else `to`, with the coordinates ``latent_1``, ``latent_2``, ... in the units of
        distance. A stationary field gets none. The attribute ``latent_coordinates`` lists them.

    Examples
    --------
    >>> import xvariography as xv
    >>> ozone = xv.load_sample("ozone_midwest_1987").isel(station=slice(0, None, 8))
    >>> expanded = ozone.stvario.expand_dimensions(expansion=1)
    >>> expanded.latent_1.dims, expanded.latent_1.units
    (('station',), 'km')
    """
    asked, panel = Complexity.of(expansion, penalty), read_panel(data, variable, axes, quality=quality)
    sites = None if to is None else read_sites(to, panel.source, panel.space)
    record = panel.record(design_matrix(panel.source, panel.time, covariates, period))
    with single_threaded():
        residuals = record.values - record.design @ first_coefficients(record)
        pairs = semivariances(residuals)
        residuals /= np.sqrt(np.average(pairs.gamma, weights=pairs.weights)) or 1.0
        chosen = choose(residuals, record.points, _MOST_SILL, asked)
        fit = expand(semivariances(residuals), record.points, _MOST_SILL, chosen)
    if sites is None:
        return _with_latent(
            panel.source.dataset, panel, panel.dims[1:], panel.per_station(fit.latent).T, fit.penalty
        )
    shape = [sites.target.dataset.sizes[dim] for dim in sites.dims]
    latent = np.full((fit.latent.shape[1], int(np.prod(shape))), np.nan)
    spline = Spline(record.points, fit.latent, panel.on_sphere)
    latent[:, sites.cells] = spline(panel.space.embed(sites.columns(panel.space))).T
    result = _with_latent(
        target_dataset(to), panel, sites.dims, latent.reshape(len(latent), *shape), fit.penalty
    )
    for number, error in enumerate(spline.errors, 1):
        result[f"latent_{number}"].attrs[POSITION_ERROR] = float(np.sqrt(error))
    return result


def _with_latent(
    dataset: xr.Dataset, panel: Panel, dims: tuple[str, ...], latent: np.ndarray, penalty: float
) -> xr.Dataset:
    """Those of an earlier expansion are replaced."""
    units = {"units": panel.space.units} if panel.space.units else {}
    coords = {
        f"latent_{number}": (dims, values, {"long_name": f"latent coordinate {number}", **units})
        for number, values in enumerate(latent, 1)
    }
    dataset = dataset.drop_vars(str(dataset.attrs.get("latent_coordinates", "")).split(), errors="ignore")
    return dataset.assign_coords(coords).assign_attrs(
        latent_coordinates=" ".join(coords), latent_penalty=penalty
    )
