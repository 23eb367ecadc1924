"""Semivariances, misfits and pair counts over the lags of two axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.plotting.canvas import PLAIN, annotate, color_bar, label_of, legend, lighten, panels
from xvariography.plotting.facets import Facet, Facets, facets_of
from xvariography.plotting.series import MOST_NAMED, Curves, Models, lag_label, read_series, series_colors

Layer = Callable[[Curves], np.ndarray]


@dataclass(frozen=True)
class _Quantity:
    """What is drawn: per name a number for each bin, and how it is titled and coloured."""

    layers: dict[str, Layer]
    title: str
    label: str
    colors: ScalarMappable


def plot_surface(
    variogram: xr.DataArray,
    *,
    model: Models = None,
    kind: Literal["heatmap", "3d"] = "heatmap",
    along: Sequence[str] | None = None,
) -> Figure:
    """Draw the semivariance over two axes, with a panel per group, direction and bin of the other axes.

    Parameters
    ----------
    variogram
        A result of `variogram`.
    model
        A Model, or a dict of them by group. Its heat map stands beside the sample's. In 3-D it is the
        surface, and the sample is dots.
    kind
        A heat map has one equal cell per bin, named by its upper edge. In 3-D, bins lie at their mean lags.
    along
        The names of the two axes. By default the first, and time or else the second.

    Examples
    --------
    >>> import xvariography as xv
    >>> vg = xv.load_sample("ozone_midwest_1987").stvario.variogram()
    >>> vg.stvario.plot_surface(kind="3d").axes[0].get_zlabel()
    'semivariance [ppb²]'
    """
    if kind not in ("heatmap", "3d"):
        raise XVariographyError(f"kind is {kind!r}. Choose 'heatmap' or '3d'.")
    series = read_series(variogram, model)
    layers: dict[str, Layer] = {"sample": lambda each: each.gamma}
    if model is not None:
        layers["model"] = lambda each: each.modelled(each.lags)
    top = np.nanmax([layer(each) for each in series for layer in layers.values()])
    colors = ScalarMappable(Normalize(0, top or 1), "viridis")
    quantity = _Quantity(
        layers, f"Variogram of {_of(variogram)}", label_of(variogram, "semivariance"), colors
    )
    facets = facets_of(variogram, series, along)
    return _reliefs(facets, quantity) if kind == "3d" else _heat_maps(variogram, facets, quantity)


def plot_residuals(variogram: xr.DataArray, *, model: Models, along: Sequence[str] | None = None) -> Figure:
    """Draw the model minus the sample, at each bin's mean lag. Red is where the model is too high.

    Parameters
    ----------
    variogram, model, along
        As in `plot_surface`. A variogram of one axis is drawn as lines.

    Examples
    --------
    >>> import xvariography as xv
    >>> vg = xv.load_sample("ozone_midwest_1987").stvario.variogram()
    >>> model = xv.Metric(xv.Exponential(350, 400), scales={"space": 1, "time": 200})
    >>> vg.stvario.plot_residuals(model=model).axes[-1].get_ylabel()
    'model − sample [ppb²]'
    """
    if model is None:
        raise XVariographyError("Residuals need a model. Pass model=variogram.stvario.fit().")

    def misfit(each: Curves) -> np.ndarray:
        return each.modelled(each.lags) - each.gamma

    series = read_series(variogram, model)
    # A few thin bins would otherwise set the scale for all.
    reach = np.nanquantile(np.abs([misfit(each) for each in series]), 0.98)
    colors = ScalarMappable(CenteredNorm(halfrange=reach or 1), "RdBu_r")
    title = f"Misfit to the variogram of {_of(variogram)}"
    quantity = _Quantity({"": misfit}, title, label_of(variogram, "model − sample"), colors)
    return _flat(variogram, series, quantity, along)


def plot_pairs(variogram: xr.DataArray, *, along: Sequence[str] | None = None) -> Figure:
    """Draw the number of pairs in each bin, on a logarithmic scale. Empty bins are grey.

    Parameters
    ----------
    variogram, along
        As in `plot_surface`. A variogram of one axis is drawn as lines.

    Examples
    --------
    >>> import xvariography as xv
    >>> vg = xv.load_sample("ozone_midwest_1987").stvario.variogram()
    >>> vg.stvario.plot_pairs().axes[-1].get_ylabel()
    'number of pairs'
    """

    def pairs(each: Curves) -> np.ndarray:
        return np.where(each.n_pairs > 0, each.n_pairs, np.nan)

    series = read_series(variogram, None)
    counts = [pairs(each) for each in series]
    colors = ScalarMappable(LogNorm(np.nanmin(counts), 1.01 * np.nanmax(counts)), "YlGnBu")
    quantity = _Quantity({"": pairs}, f"Pairs of {_of(variogram)}", "number of pairs", colors)
    return _flat(variogram, series, quantity, along)


def _of(variogram: xr.DataArray) -> str:
    return str(variogram.attrs.get("variable", "the data"))


def _flat(variogram: xr.DataArray, series: list[Curves], quantity: _Quantity, along: Any) -> Figure:
    if len(series[0].sample.axes) > 1 or along is not None:
        return _heat_maps(variogram, facets_of(variogram, series, along), quantity)
    figure, (ax,) = panels(1, 1, (6, 4), quantity.title)
    lines = {
        each.name: ax.plot(each.lags[0], quantity.layers[""](each), "o-", color=color, markersize=4)[0]
        for each, color in zip(series, series_colors(len(series)), strict=True)
    }
    if isinstance(quantity.colors.norm, LogNorm):
        ax.set_yscale("log")
    else:
        ax.axhline(0, color="0.15", linewidth=0.8)
    annotate(ax, lag_label(series[0].sample.axes[0]), quantity.label)
    lighten(ax)
    if 1 < len(lines) <= MOST_NAMED:
        legend(figure, lines)
    return figure


def _heat_maps(variogram: xr.DataArray, facets: Facets, quantity: _Quantity) -> Figure:
    layers, norm = quantity.layers, quantity.colors.norm
    count = len(facets.each) * len(layers)
    columns = min(count, facets.columns if len(layers) == 1 else 4 if count < 16 else 6)
    size = (5.0, 4.0) if count < 3 else (3.1, 2.6)
    figure, grid = panels(count, columns, size, quantity.title + facets.note, sharex=True, sharey=True)
    drawn = [
        (facet, name, facet.of(layer(facet.series)))
        for facet in facets.each
        for name, layer in layers.items()
    ]
    for index, (ax, (facet, name, values)) in enumerate(zip(grid, drawn, strict=True)):
        ax.imshow(values, quantity.colors.cmap, norm, aspect="auto", interpolation="nearest", origin="lower")
        ax.set_facecolor("0.8")
        x = lag_label(facets.x) if index + columns >= count else ""
        y = "" if index % columns else lag_label(facets.y)
        annotate(ax, x, y, ": ".join(filter(None, (name if len(layers) > 1 else "", facet.title))))
    grid[0].set_xticks(*_ticks(variogram, facets.x, int(2 * size[0])))
    grid[0].set_yticks(*_ticks(variogram, facets.y, int(3 * size[1])))
    extend = "both" if isinstance(norm, CenteredNorm) else "neither"
    color_bar(quantity.colors, grid, quantity.label, extend=extend, aspect=30, pad=0.02)
    return figure


def _ticks(variogram: xr.DataArray, axis: Axis, most: int) -> tuple[range, list[str]]:
    lags = np.atleast_1d(variogram[f"{axis.name}_lag"].values)
    places = range(0, len(lags), -(-len(lags) // most))
    return places, [f"{lags[at]:.0f}" if 100 <= lags[at] < 1e6 else f"{lags[at]:.3g}" for at in places]


def _reliefs(facets: Facets, quantity: _Quantity) -> Figure:
    count, title = len(facets.each), quantity.title + facets.note
    size, settings = (6.0, 5.2) if count == 1 else (3.9, 3.5), {"projection": "3d", "computed_zorder": False}
    figure, grid = panels(count, facets.columns, size, title, subplot_kw=settings)
    axes = facets.each[0].series.sample.axes
    for ax, facet in zip(grid, facets.each, strict=True):
        if facet.of(facet.series.n_pairs).any():
            _relief(ax, facet, (axes.index(facets.x), axes.index(facets.y)), quantity.colors)
        annotate(ax, lag_label(facets.x), lag_label(facets.y), facet.title)
        ax.zaxis.set_rotate_label(False)
        ax.set_zlabel(quantity.label, rotation=90, **PLAIN)
        ax.set_zlim(0, quantity.colors.norm.vmax)
        ax.view_init(24, -128)
        ax.set_box_aspect((1, 1, 0.7), zoom=0.95 if count == 1 else 0.85)
        ax.locator_params(nbins=4)
    if "model" in quantity.layers:
        figure.supxlabel("dots: sample, surface: model", fontsize="medium")
    return figure


def _relief(ax: Any, facet: Facet, plane: tuple[int, int], colors: ScalarMappable) -> None:
    series = facet.series
    gamma, lags = facet.of(series.gamma), [facet.of(lag) for lag in series.lags]
    x, y = (lags[index] for index in plane)
    mesh = (x, y, gamma)
    if series.model is not None:
        steps = np.linspace(1e-3, 1, 24) ** 1.5
        east, north = np.meshgrid(steps * np.nanmax(x), steps * np.nanmax(y))
        at = [{plane[0]: east, plane[1]: north}.get(index, np.nanmean(lag)) for index, lag in enumerate(lags)]
        mesh = (east, north, series.modelled(at))
    ax.plot_surface(*mesh, cmap=colors.cmap, norm=colors.norm, alpha=0.85, edgecolor="white", linewidth=0.2)
    ax.scatter(x, y, gamma, s=6, color="0.1", linewidths=0, depthshade=False)
