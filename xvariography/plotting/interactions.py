"""The measured interactions between axes, with their model."""

from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xvariography.empirical.interactions.labelled import measured_interactions
from xvariography.empirical.interactions.table import Column, Interactions
from xvariography.errors import XVariographyError
from xvariography.fitting.least_squares.increments import modelled_increments
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import conversion
from xvariography.models.base import Model
from xvariography.plotting.canvas import annotate, label, label_of, legend, lighten, panels, value_text

_MOST_LAGS = 3  # of the second dimension in a panel


def plot_interactions(variogram: xr.DataArray, *, model: Model | None = None) -> Figure:
    """Draw the interaction of each two dimensions, γ(h, 0) + γ(0, u) − γ(h, u), as `interactions` gives it.

    A model that lies below these gives standard errors that are too small, however well it follows the
    marginals. With a model, a last panel sets all measured increments against it.

    Parameters
    ----------
    variogram
        A result of `variogram` on a grid or on stations by time. If it has groups, select one.
    model
        Drawn as lines.

    Examples
    --------
    >>> import xvariography as xv
    >>> vg = xv.load_sample("ozone_midwest_1987").stvario.variogram()
    >>> [ax.get_title() for ax in vg.stvario.plot_interactions(model=vg.stvario.fit()).axes]
    ['station × time', 'All increments']
    """
    if not isinstance(model, Model | None):
        raise XVariographyError(f"model is a {type(model).__name__}. Give one Model.")
    sample, table = measured_interactions(variogram)
    axes, modelled = {axis.name: axis for axis in sample.axes}, None
    if model is not None:
        modelled = modelled_increments(model, table, sample.axes)
        modelled *= conversion(model.value_units, sample.value_units) ** 2
    pairs = [(b, a) for a, b in combinations(table.columns, 2) if _rows(table, a, b).any()][::-1]
    pairs = [pair for pair in pairs if pair[0].lags.keys() != pair[1].lags.keys()] or pairs
    if not (count := len(pairs) + (model is not None)):
        raise XVariographyError(
            "An interaction needs two dimensions. With one, pass a model to compare with."
        )
    title = f"Interactions of {variogram.attrs.get('variable', 'the data')}"
    figure, grid = panels(count, 2 if count == 4 else 3, (4.0, 3.4), title)
    for number, (ax, (along, other)) in enumerate(zip(grid, pairs, strict=False)):
        first, second = (
            next(axes[name] for name in column.lags if name in axes) for column in (along, other)
        )
        rows, lags = _rows(table, along, other), other.lags[second.name]
        for color, lag in enumerate(np.unique(lags[rows])[:_MOST_LAGS]):
            own, text = rows & (lags == lag), value_text(float(f"{lag:.3g}"), second.units)
            arrays = [along.lags[first.name], table.values, *([] if modelled is None else [modelled])]
            x, measured, *line = _pooled([array[own] for array in arrays], table.counts[own])
            ax.plot(x, measured, "o", color=f"C{color}", markersize=5, label=f"{other.dim} lag {text}")
            for expected in line:
                ax.plot(x, expected, "x-", color=f"C{color}", linewidth=1, markersize=4)
        _frame(ax, along, other, first, "" if number % 3 else label_of(variogram, "interaction"))
    if modelled is not None:
        _compare(grid[-1], table, modelled, variogram)
        marks = {"sample": Line2D([], [], color="0.3", marker="o", linestyle="")}
        marks["model"] = Line2D([], [], color="0.3", marker="x")
        legend(figure, marks)
    return figure


def _rows(table: Interactions, first: Column, second: Column) -> np.ndarray:
    """The rows with first differences along these two dimensions, and none along others."""
    return np.all([c.order == (c is first or c is second) for c in table.columns], axis=0)


def _pooled(arrays: list[np.ndarray], counts: np.ndarray) -> list[np.ndarray]:
    """Means over rows whose lags, the first array, are alike. Stations have a row for each lag in height."""
    classes = np.unique(
        np.floor(2 * np.log2(np.maximum(arrays[0] / (arrays[0].max() or 1), 0.01)) + 0.5), return_inverse=True
    )[1]
    return [np.bincount(classes, array * counts) / np.bincount(classes, counts) for array in arrays]


def _frame(ax: Axes, along: Column, other: Column, axis: Axis, y: str) -> None:
    name = along.dim if along.coordinate else axis.name
    annotate(ax, label(f"{name} lag", axis.units), y, f"{along.dim} × {other.dim}")
    for text in ax.legend(frameon=False, fontsize="small").get_texts():
        text.set_parse_math(False)
    lighten(ax)
    ax.set(xlim=(0, None), ylim=(0, None))


def _compare(ax: Axes, table: Interactions, modelled: np.ndarray, variogram: xr.DataArray) -> None:
    shown = (table.values > 0) & (modelled > 0)
    sizes = 2 + 18 * np.sqrt(table.counts[shown] / table.counts.max())
    ax.scatter(table.values[shown], modelled[shown], sizes, color="0.3", linewidths=0, alpha=0.4)
    ax.set(xscale="log", yscale="log")
    ends = table.values[table.values > 0]
    ax.plot(*[[ends.min(), ends.max()]] * 2, color="C3", linewidth=1)
    annotate(ax, label_of(variogram, "sample"), label_of(variogram, "model"), "All increments")
    lighten(ax)
