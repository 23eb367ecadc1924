"""Figures of a network model: its semivariances, its latent coordinates and suggested sites."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import wrap_longitude
from xvariography.network.expansion.selection import Complexity
from xvariography.network.panel import Panel
from xvariography.network.posterior.state import State
from xvariography.plotting.canvas import PLAIN, color_bar, label, label_of
from xvariography.plotting.landmarks import draw_land


def plot_semivariances(state: State) -> Figure:
    """Each pair of stations, with the stationary fit and with the fit in the expanded space."""
    panel, pairs, points = state.panel, state.gauged.pairs, state.gauged.record.points
    count, shown = state.expansion.latent.shape[1], pairs.weights > 0
    after = (
        f"With {count} latent coordinate{'s' * (count > 1)}" if count else "No latent coordinate was added"
    )
    fits = {"Before expansion": state.gauged.expanded(Complexity(0, 0.0)), after: state.expansion}
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    alpha = np.clip(20 / np.sqrt(shown.sum()), 0.1, 0.7)
    for ax, (title, fit) in zip(axes, fits.items(), strict=True):
        distances = pdist(np.hstack([points, fit.latent]))[shown]
        ax.scatter(distances, pairs.gamma[shown], s=9, alpha=alpha, linewidths=0, label="pair of stations")
        lags = np.linspace(0, distances.max(), 300)
        ax.plot(lags, fit.variogram(lags**2), color="C3", label="model, fitted by likelihood")
        ax.set_title(title)
        ax.set_xlabel(label("distance", panel.space.units), **PLAIN)
        ax.set_xlim(left=0)
    axes[0].set(ylim=(0, None), ylabel="standardised semivariance (1 − correlation)")
    axes[0].legend(loc="lower right")
    figure.suptitle(f"Semivariances of {panel.source.label}", **PLAIN)
    return figure


def plot_latent(state: State) -> Figure:
    """The stations, coloured by each latent coordinate in turn."""
    panel, latent = state.panel, state.expansion.latent
    if not latent.shape[1]:
        raise XVariographyError(
            "The model has no latent coordinate to draw. Fit with expansion=1 to see the best one."
        )
    size = (5.4 * latent.shape[1], 4.4)
    figure, axes = plt.subplots(1, latent.shape[1], figsize=size, squeeze=False, layout="constrained")
    for number, (ax, values) in enumerate(zip(axes[0], latent.T, strict=True), 1):
        stations = _map(ax, panel)
        dots = ax.scatter(*stations, c=values, cmap="RdBu_r", norm=CenteredNorm(), edgecolors="0.3", s=45)
        if panel.on_sphere:
            draw_land(ax)
        color_bar(dots, ax, label(f"latent coordinate {number}", panel.space.units))
    figure.suptitle(f"Latent space of {panel.source.label}", **PLAIN)
    return figure


def plot_sites(state: State, columns: list[np.ndarray], errors: np.ndarray, chosen: np.ndarray) -> Figure:
    """Candidates at these coordinates, coloured by their standard errors."""
    panel, source = state.panel, state.panel.source
    figure, ax = plt.subplots(figsize=(7, 5.6), layout="constrained")
    stations, (x, y) = _map(ax, panel), _east_north(panel, columns)
    dots = _candidates(ax, x, y, errors)
    if panel.on_sphere:
        draw_land(ax)
    ax.scatter(*stations, s=20, c="black", edgecolors="white", linewidths=0.5, label="station")
    ax.scatter(x[chosen], y[chosen], s=220, marker="*", c="C3", edgecolors="white", label="suggested site")
    if panel.on_sphere:
        draw_land(ax)
    color_bar(dots, ax, label_of(source.array, "standard error, given the site's mean"))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    ax.set_title(f"New sites for {source.label}", **PLAIN)
    return figure


def _candidates(ax: Axes, x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> Collection:
    """Cells if the candidates fill most of a grid, and otherwise squares."""
    (east, column), (north, row) = (np.unique(values, return_inverse=True) for values in (x, y))
    if min(len(east), len(north)) < 3 or len(east) * len(north) > 2 * len(x):
        size = np.clip(9e4 / len(x), 6, 120)
        return ax.scatter(x, y, c=errors, s=size, marker="s", linewidths=0, cmap="YlGnBu")
    cells = np.full((len(north), len(east)), np.nan)
    cells[row, column] = errors
    return ax.pcolormesh(east, north, cells, cmap="YlGnBu")


def _map(ax: Axes, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Label the axes, give them a true aspect, and return the stations' places on them."""
    space = panel.space
    x, y = _east_north(panel, _station_columns(panel))
    if panel.on_sphere:
        labels = [label("longitude", "degrees_east"), label("latitude", "degrees_north")]
    else:
        labels = [label(space.coordinates[index], space.units) for index in _order(panel)]
    ax.set_xlabel(labels[0], **PLAIN)
    if len(labels) > 1:
        ax.set_ylabel(labels[1], **PLAIN)
        ax.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.1) if panel.on_sphere else 1, "datalim")
    return x, y


def _east_north(panel: Panel, columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes are unwrapped about the stations' centre, so that the date line splits no network."""
    x, y, *_ = [*(columns[index] for index in _order(panel)), np.zeros_like(columns[0])]
    if panel.on_sphere:
        centre = np.degrees(np.arctan2(*panel.points.mean(axis=0)[1::-1]))
        x = centre + wrap_longitude(x - centre)
    return x, y


def _order(panel: Panel) -> list[int]:
    roles = panel.space.roles
    return sorted(range(len(roles)), key=lambda index: roles[index] not in ("x", "longitude"))[:2]


def _station_columns(panel: Panel) -> list[np.ndarray]:
    return [column[panel.stations] for column in panel.source.layout.columns(panel.space, panel.dims[1:])]
