"""Fit the hierarchical Bayes model of a monitoring network."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.io.read.containers import Data
from xvariography.io.read.detection import AxesLike
from xvariography.network.expansion.selection import Complexity
from xvariography.network.gauged.covariates import Covariates, design_matrix
from xvariography.network.gauged.em import MOST_ITERATIONS
from xvariography.network.gauged.gaps import fill_by_regression
from xvariography.network.model import NetworkModel
from xvariography.network.panel import read_panel
from xvariography.network.posterior.chain import fit_network
from xvariography.network.posterior.state import State
from xvariography.runtime.counts import generator
from xvariography.runtime.threads import single_threaded


def fit_hierarchical(
    data: Data,
    variable: Hashable | None = None,
    *,
    axes: AxesLike = None,
    covariates: Covariates | None = None,
    period: Any = None,
    classes: str | xr.DataArray | None = None,
    expansion: Literal["auto"] | bool | int = "auto",
    penalty: float | None = None,
    gaps: Literal["network", "harmonic", "harmonic_noise"] = "network",
    seed: int = 0,
    quality: Any = None,
) -> NetworkModel:
    """Fit the Gaussian and generalised inverted Wishart model, with dimension expansion (Sun and Wu, 2022).

    Stations may open and close at any time, have gaps, and outnumber the times. The data are loaded.

    Parameters
    ----------
    data, variable
        Records of fixed stations, and their name unless only one variable can be meant.
    axes
        One axis of space and one of time. By default they are detected, and an altitude is not used.
    covariates
        What the mean depends on besides a constant: ``"harmonics"``, ``"years"``, and names or DataArrays
        that vary in time only. By default the first two, if the times are dates and ten or more a year.
    period
        Of the harmonics, in the time axis's units or as text such as ``"122d"``. By default a year.
    classes
        Each station's class, such as rural or urban. Stations of a class share their prior mean.
    expansion, penalty
        The number of latent coordinates, and the group-lasso penalty, which may shrink some of them away.
        By default cross-validation chooses both. ``expansion=False`` makes the correlation stationary.
    gaps, seed
        Fill gaps inside a station's running period from the stations that reported at that time, or as
        in the paper by its own regression on the covariates, with seeded noise if asked for.
    quality
        As in `variogram`.

    Examples
    --------
    >>> import xvariography as xv
    >>> ozone = xv.load_sample("ozone_midwest_1987").isel(station=slice(0, None, 8))
    >>> network = ozone.stvario.fit_hierarchical()
    >>> network.predict(to={"lat": [40.0, 41.0], "lon": [-88.0, -87.0, -86.0]}).ozone.shape
    (89, 2, 3)
    """
    asked = Complexity.of(expansion, penalty)
    if gaps not in ("network", "harmonic", "harmonic_noise"):
        raise XVariographyError(f"gaps is {gaps!r}. Choose 'network', 'harmonic' or 'harmonic_noise'.")
    panel = read_panel(data, variable, axes, classes, quality)
    record = panel.record(design_matrix(panel.source, panel.time, covariates, period))
    variances = np.zeros_like(record.values)
    with single_threaded():
        if gaps != "network":
            noise = generator(seed) if gaps == "harmonic_noise" else None
            values, variances = fill_by_regression(record, noise)
            record = replace(record, values=values)
        gauged, expanded = fit_network(record, asked)
    if len(gauged.history) > MOST_ITERATIONS:
        warn(
            f"The likelihood was still rising after {MOST_ITERATIONS} iterations. Check the fit with "
            "cross_validate, and look for stations that are constant or copies of each other."
        )
    return NetworkModel(State(panel, gauged, expanded, variances))
