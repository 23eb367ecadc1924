"""The variogram along each axis, with its model."""

from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xvariography.empirical.cross import is_cross, variable_units, variogram_of
from xvariography.plotting.canvas import annotate, label_of, legend, lighten, panels
from xvariography.plotting.series import (
    MOST_NAMED,
    Curves,
    Models,
    bin_text,
    lag_label,
    read_series,
    series_colors,
)


def plot_marginals(variogram: xr.DataArray, *, model: Models = None) -> Figure:
    """Draw the variogram along each axis, at zero lag on the others. Larger dots hold more pairs.

    Where zero lag leaves many bins empty, as it does for the heights of stations, a panel shows the
    nearest lags that fill them, names those in its title, and draws the model there.

    Parameters
    ----------
    variogram
        A result of `variogram`. Groups or directions get a colour each; with both, a group gets a row.
        With several variables, each direct and each cross-variogram gets a row.
    model
        Drawn as lines: a Model, or a dict of them by group.

    Examples
    --------
    >>> import xvariography as xv
    >>> vg = xv.load_sample("ozone_midwest_1987").stvario.variogram()
    >>> [ax.get_xlabel() for ax in vg.stvario.plot_marginals().axes]
    ['space lag [km]', 'time lag [days]']
    """
    entries = _entries(variogram)
    rows = {name: read_series(entry, model) for name, entry in entries.items()}
    series = [each for row in rows.values() for each in row]
    axes, counts = series[0].sample.axes, np.sum([each.n_pairs for each in series], axis=0)
    shown = [index for index, axis in enumerate(axes) if f"{axis.name}_lag" in variogram.dims] or [0]
    several = len(entries) > 1
    rows = rows if several else _rows(series)
    title = f"Variogram of {variogram.attrs.get('variable', 'the data')}"
    size = (4.0, 3.4) if len(shown) > 1 else (6.0, 4.0)
    cuts = [_nearest_cut(counts, position) for position in shown]
    tops = [np.nanmax([each.gamma[cut] for each in series]) for cut in cuts]
    shared = "all" if max(tops) <= 5 * min(tops) else "col"  # one scale would flatten the lowest marginal
    size, shared = ((size[0], 2.4), "none") if several else (size, shared)
    figure, grid = panels(len(rows) * len(shown), len(shown), size, title, sharey=shared)
    for column, (position, cut) in enumerate(zip(shown, cuts, strict=True)):
        others = [(axis, at) for axis, at in zip(axes, cut, strict=True) if not isinstance(at, slice)]
        apart = [(a, at) for a, at in others if np.atleast_1d(variogram[f"{a.name}_lag"])[at] > 0]
        place = ", ".join(bin_text(variogram, *each) for each in apart)
        for ax, (heading, row) in zip(grid[column :: len(shown)], rows.items(), strict=True):
            most = max(each.n_pairs[cut].max() for each in row)
            for each, color in zip(row, series_colors(len(row)), strict=True):
                _draw(ax, each, cut, color, most / (1 if len(row) <= MOST_NAMED else 0.05))
            text = ", ".join(filter(None, (heading, place and f"at {place}")))
            quantity = label_of(entries.get(heading, variogram), "semivariance")
            annotate(ax, lag_label(axes[position]), "" if column else quantity, text)
            lighten(ax)
            ax.set_xlim(left=0)
    for ax in grid:
        low, high = ax.get_ylim()  # a cross-variogram may be negative
        ax.set_ylim(low if ax.dataLim.ymin < 0 else 0, max(high, 0))
    _explain(figure, next(iter(rows.values())), len(rows) > 1 and not several)
    return figure


def _entries(variogram: xr.DataArray) -> dict[str, xr.DataArray]:
    """The direct variograms of several variables and then the crossed ones, by their titles."""
    if not is_cross(variogram):
        return {"": variogram}
    names = list(variable_units(variogram))
    pairs = [*zip(names, names, strict=True), *combinations(names, 2)]
    return {entry.attrs["variable"]: entry for entry in (variogram_of(variogram, *pair) for pair in pairs)}


def _rows(series: list[Curves]) -> dict[str, list[Curves]]:
    groups = dict.fromkeys(each.group for each in series)
    if not 1 < len(groups) < len(series) or len(groups) > MOST_NAMED:
        return {"": series}
    return {group: [each for each in series if each.group == group] for group in groups}


def _nearest_cut(counts: np.ndarray, position: int) -> tuple[Any, ...]:
    """The line of bins along one axis that is nearest to zero lag and three quarters as full as any."""
    filled = np.count_nonzero(np.delete(counts, 0, position), axis=position, keepdims=True)
    usable = np.argwhere(filled >= 0.75 * filled.max())
    nearest = min(usable.tolist(), key=lambda index: (sum(index), -filled[tuple(index)]))
    return (*nearest[:position], slice(None), *nearest[position + 1 :])


def _draw(ax: Axes, series: Curves, cut: tuple[Any, ...], color: Any, most_pairs: float) -> None:
    counts = series.n_pairs[cut]
    if not (used := counts > 0).any():
        return
    position, gamma = cut.index(slice(None)), series.gamma[cut][used]
    lags: list[Any] = [lag[cut][used] for lag in series.lags]
    sizes = 8 + 42 * np.sqrt(counts[used] / most_pairs)
    ax.scatter(lags[position], gamma, sizes, color=color, linewidths=0, alpha=0.85, zorder=3, clip_on=False)
    if series.model is None:
        ax.plot(lags[position], gamma, color=color, linewidth=0.8, alpha=0.5)
        return
    line = np.linspace(1e-3, 1, 200) ** 2 * 1.03 * lags[position].max()  # starts just past the nugget's jump
    lags = [np.average(lag, weights=counts[used]) for lag in lags]
    lags[position] = line
    ax.plot(line, series.modelled(lags), color=color if series.name else "0.15", linewidth=1.4)


def _explain(figure: Figure, row: list[Curves], by_direction: bool) -> None:
    entries: dict[str, Any] = {}
    for each, color in zip(row, series_colors(len(row)), strict=True):
        name = (each.direction if by_direction else each.name) or "sample"
        name = name if len(row) <= MOST_NAMED else f"sample, {len(row)} series"
        entries.setdefault(name, Line2D([], [], color=color, marker="o", linestyle=""))
    if any(each.model for each in row):
        entries["model"] = Line2D([], [], color="0.15", linewidth=1.4)
    if list(entries) != ["sample"]:
        legend(figure, entries)
