"""A fitted network: imputation, prediction, sampling, design and validation."""

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xvariography.io.read.target import own_target
from xvariography.io.write.output import realization_array
from xvariography.network.design.entropy import best_sites
from xvariography.network.design.sites import Locations, PlacesLike, read_sites, site_classes, site_times
from xvariography.network.posterior import results, validation
from xvariography.network.posterior.predictive import Ungauged
from xvariography.network.posterior.sampling import draw_gauged, draw_ungauged
from xvariography.network.posterior.state import State, load_state, save_state
from xvariography.runtime.counts import generator, whole_number
from xvariography.runtime.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NetworkModel:
    """A monitoring network's model, from `fit_hierarchical` or `load_network`. It holds the data.

    Results are computed, not lazy, and in the data's units.

    Examples
    --------
    >>> import xvariography as xv
    >>> ozone = xv.load_sample("ozone_midwest_1987").isel(station=slice(0, None, 8))
    >>> network = ozone.stvario.fit_hierarchical()
    >>> bool(network.impute().ozone.notnull().all())
    True
    >>> network.suggest_sites({"lat": range(38, 44), "lon": range(-92, -83)}, n=3).lat.shape
    (3,)
    """

    def __init__(self, state: State) -> None:
        self._state = state

    @property
    def covariance(self) -> xr.DataArray:
        """The posterior mean of the stations' covariance, over the station dimension and ``other_`` that."""
        return results.station_covariance(self._state)

    @property
    def latent(self) -> xr.DataArray:
        """The stations' latent coordinates in the units of distance, along ``latent``, which may be empty."""
        return results.station_latent(self._state)

    @property
    def parameters(self) -> dict[str, float]:
        """The latent ``dimensions``, their ``penalty``, and the expanded space's standardised variogram."""
        fit = self._state.expansion
        shape = {
            "sill": fit.sill,
            "nugget": fit.sill * fit.nugget_share,
            "range": fit.range,
            "power": fit.power,
        }
        return {"dimensions": fit.latent.shape[1], "penalty": fit.penalty, **shape}

    @property
    def log_likelihood(self) -> np.ndarray:
        """The log marginal likelihood before and after each iteration of the last EM run."""
        return np.array(self._state.gauged.history)

    def impute(self, *, level: float = 0.95) -> xr.Dataset:
        """Complete the stations' records. Observed values stay as they are, with a standard error of zero.

        Returns
        -------
        Dataset
            As from `predict`, on the data's own coordinates, with ``<variable>_flag``.
        """
        with single_threaded():
            return results.imputed_dataset(self._state, level)

    def predict(self, *, to: PlacesLike, level: float = 0.95) -> xr.Dataset:
        """What new monitors would have measured, even those that stand beside a station.

        Parameters
        ----------
        to
            A grid or points, as in `krige`, with the classes if the model has any. Without times it
            inherits the data's; with times, they must be among those.
        level
            The probability of the interval.

        Returns
        -------
        Dataset
            ``<variable>``, and ``<variable>_standard_error``, ``_lower`` and ``_upper``.
        """
        sites, ungauged = self._at(to)
        times, rows = site_times(sites, self._state.panel)
        with single_threaded():
            imputed = self._state.imputed
        mean, error = ungauged.moments(imputed, times, site_classes(sites, self._state.panel))
        student = results.Student(sites.spread(mean, rows), sites.spread(error, rows), ungauged.freedom)
        return results.interval_dataset(sites.target, student, level)

    def sample(self, *, to: PlacesLike | None = None, realizations: int = 1, seed: int = 0) -> xr.DataArray:
        """Joint draws at new sites, or without `to` of the stations' missing values.

        Returns
        -------
        DataArray
            With a leading ``realization`` dimension. A realization does not depend on how many are drawn.
        """
        state, panel = self._state, self._state.panel
        randoms = generator(seed).spawn(whole_number("realizations", realizations))
        if to is None:
            target = own_target(panel.source)
            draws = panel.restored(draw_gauged(state, randoms))
        else:
            sites, ungauged = self._at(to)
            target, (times, rows) = sites.target, site_times(sites, panel)
            draws = draw_ungauged(state, ungauged, times, site_classes(sites, panel), randoms)
            draws = sites.spread(draws, rows)
        return realization_array(panel.source, target, draws)

    def suggest_sites(self, candidates: PlacesLike, *, n: int = 1) -> xr.Dataset:
        """The `n` candidates of greatest joint entropy given the stations, as from `suggest_sites`."""
        sites, ungauged = self._at(candidates)
        with single_threaded():
            design = best_sites(ungauged.covariance, ungauged.variances, n)
        return sites.design_dataset(design, ungauged.variances)

    def cross_validate(self, *, folds: int | None = None, seed: int = 0) -> xr.Dataset:
        """Predict each station from a fit to the others.

        Each fit keeps the prior's kernel, spread and strengths, the number of latent coordinates and
        their penalty, and estimates all else afresh.

        Parameters
        ----------
        folds, seed
            Deal the stations at random into this many folds, which is quicker. By default one at a time.

        Returns
        -------
        Dataset
            As from `cross_validate`, with ``relative_absolute_bias`` and ``station_relative_absolute_bias``.
        """
        state = self._state
        with single_threaded():
            student = validation.held_out(state.panel, state.gauged, state.expansion, folds, seed)
        return validation.scored(state.panel, student)

    def plot_semivariances(self) -> "Figure":
        """The stations' semivariances against distance, before and after the expansion."""
        from xvariography.plotting.network import plot_semivariances

        return plot_semivariances(self._state)

    def plot_latent(self) -> "Figure":
        """A map of each latent coordinate."""
        from xvariography.plotting.network import plot_latent

        return plot_latent(self._state)

    def plot_sites(self, candidates: PlacesLike, *, n: int = 1) -> "Figure":
        """A map of the stations, the candidates' standard errors, and the `n` suggested sites."""
        from xvariography.plotting.network import plot_sites

        sites, ungauged = self._at(candidates)
        chosen = best_sites(ungauged.covariance, ungauged.variances, n).chosen
        columns = sites.columns(self._state.panel.space)
        return plot_sites(self._state, columns, np.sqrt(ungauged.variances), chosen)

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF that `load_network` reads. A failed write leaves an existing file as it was."""
        save_state(self._state, path)

    def __repr__(self) -> str:
        return results.summary(self._state, self.parameters)

    def _at(self, to: PlacesLike) -> tuple[Locations, Ungauged]:
        state, panel = self._state, self._state.panel
        sites = read_sites(to, panel.source, panel.space)
        points = panel.space.embed(sites.columns(panel.space))
        with single_threaded():
            return sites, Ungauged(state.gauged, state.expansion, points, panel.on_sphere)


def load_network(path: str | PathLike[str]) -> NetworkModel:
    """Read the file of `NetworkModel.save`.

    Examples
    --------
    >>> import tempfile
    >>> import xvariography as xv
    >>> ozone = xv.load_sample("ozone_midwest_1987").isel(station=slice(0, None, 8))
    >>> network = ozone.stvario.fit_hierarchical()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     network.save(f"{folder}/network.nc")
    ...     xv.load_network(f"{folder}/network.nc").parameters == network.parameters
    True
    """
    return NetworkModel(load_state(path))
