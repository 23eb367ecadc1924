"""A kriged field beside its standard error."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.ndimage import binary_dilation

from xvariography.engine.core.method import Z_95
from xvariography.errors import XVariographyError
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.read.containers import Data, as_dataset
from xvariography.io.read.detection import choose_variable
from xvariography.plotting.canvas import annotate, color_bar, label_of, legend, lighten, panels, value_text
from xvariography.plotting.landmarks import draw_stations, station_positions
from xvariography.plotting.maps import draw_map, east_north, positions, role, shape_ratio

_ERROR = "_standard_error"
_ORDER = ("longitude", "x", "latitude", "y", "vertical", "time", "other")  # which dimensions are drawn first


def plot_field(
    data: xr.Dataset | xr.DataArray,
    variable: Hashable | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    stations: Data | None = None,
) -> Figure:
    """Draw a field beside its standard error, if it has one. Of a lazy field only that slice is computed.

    Grids, curvilinear meshes and stations give maps. Where `at` fixes a horizontal coordinate the
    figure is a section, and where one dimension is left it is a line with its 95% interval.

    Parameters
    ----------
    data, variable
        A result of `krige` or `interpolate_na`, or any field, and its name unless only one can be meant.
    at
        A label per dimension, such as ``{"time": "2005-03-01", "depth": 100}``; the nearest is taken.
        Any other dimension that is not drawn is at its first entry. The title names them all.
    stations
        Observations, such as those that were kriged, which a map marks with dots where they have a value.

    Examples
    --------
    >>> import xvariography as xv
    >>> ocean = xv.load_sample("ocean_north_atlantic")
    >>> ocean.stvario.plot_field(at={"time": "2000-07-16", "depth": 100}).get_suptitle()
    'temperature: time 2000-07-16, depth 100 m'
    """
    dataset = as_dataset(data)
    kriged = [name for name in dataset.data_vars if f"{name}{_ERROR}" in dataset]
    name = choose_variable(dataset, kriged[0] if variable is None and len(kriged) == 1 else variable)
    names = [name + end for end in ("", _ERROR, "_lower", "_upper", "_flag") if name + end in dataset]
    whole = dataset[names].assign_coords({dim: dataset[dim] for dim in dataset[name].dims})
    part = whole.isel({dim: _nearest(whole[name], dim, value) for dim, value in (at or {}).items()}).squeeze()
    drawn = east_north(part[name]) or _drawn_dims(part[name])
    kept = {dim for coordinate in drawn for dim in part[coordinate].dims}
    part = part.isel({dim: 0 for dim in part[name].dims if dim not in kept}).compute()
    place = ", ".join(_entry(part, dim) for dim in whole[name].dims if dim not in kept)
    title = f"{name}: {place}" if place else name
    if not drawn or part[name].isnull().all():
        raise XVariographyError(
            f"There is at most one value to draw of {title}. Select another part with at=."
        )
    if len(drawn) == 1:
        return _line(part, name, drawn[0], title)
    on_map = stations is not None and drawn == east_north(part[name])
    return _maps(part, name, drawn, title, station_positions(stations, part[name], drawn) if on_map else None)


def _entry(part: xr.Dataset, dim: Hashable) -> str:
    return f"{dim} {value_text(part[dim].values[()], part[dim].attrs.get('units'))}"


def _nearest(array: xr.DataArray, dim: str, wanted: Any) -> int:
    if dim not in array.dims:
        raise XVariographyError(
            f"at names {dim!r}, but the dimensions are {', '.join(map(str, array.dims))}."
        )
    labels = array[dim].values
    try:
        if holds_dates(array[dim].variable):
            clock, date = Clock.of(labels), np.array([wanted])
            date = clock.parse(dim, date) if isinstance(wanted, str) else date
            return int(np.nanargmin(np.abs(clock.to_days(labels) - clock.to_days(date).item())))
        if labels.dtype.kind not in "fiu":
            return int(array.get_index(dim).get_loc(wanted))
        apart = labels - float(wanted)
        return int(
            np.nanargmin(np.abs((apart + 180) % 360 - 180 if role(array[dim]) == "longitude" else apart))
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise XVariographyError(
            f"{wanted!r} is not a label of {dim!r}. Give one, such as {value_text(labels[0])}."
        ) from error


def _drawn_dims(array: xr.DataArray) -> tuple[Hashable, ...]:
    """Up to two dimensions, with a vertical one upright and time across."""
    dims = sorted(array.dims, key=lambda dim: (_ORDER.index(role(array[dim])), -array.dims.index(dim)))[:2]
    if len(dims) == 2 and role(array[dims[0]]) != "other" == role(array[dims[1]]):
        return (dims[0],)  # the second is a batch, such as realisations
    return tuple(sorted(dims, key=lambda dim: {"time": 0, "vertical": 2}.get(role(array[dim]), 1)))


def _maps(
    part: xr.Dataset, name: str, drawn: tuple[Hashable, ...], title: str, stations: np.ndarray | None
) -> Figure:
    x, y = drawn
    count, ratio = 1 + (name + _ERROR in part), shape_ratio(part[name], x, y)
    wide = ratio < 0.4
    width = 9.0 if wide else min(4.2, 4.8 / min(ratio, 3))
    size = (width + 1.3, width * np.clip(ratio, 0.17, 3) + 0.6)
    figure, grid = panels(count, 1 if wide else 2, size, title, sharex=True, sharey=True)
    shown = [
        (name, "estimate" if count > 1 else name, "viridis"),
        (name + _ERROR, "standard error", "magma_r"),
    ]
    for ax, (key, text, cmap) in zip(grid, shown, strict=False):
        colors = draw_map(ax, part[key], x, y, text if count > 1 else "", cmap=cmap)
        bar = ax.inset_axes((1 + 0.12 / width, 0, 0.16 / width, 1))  # as tall as the map, whatever its aspect
        color_bar(colors, ax, label_of(part[key], text), cax=bar)
        ax.label_outer()
        if stations is not None:
            dots = draw_stations(ax, stations, role(part[x]) == "longitude")
    if stations is not None:
        legend(figure, {"station": dots})
    return figure


def _line(part: xr.Dataset, name: str, dim: Hashable, title: str) -> Figure:
    figure, (ax,) = panels(1, 1, (8, 3.6), title)
    x, text = positions(part[dim])
    part, x = part.isel({dim: np.argsort(x)}), np.sort(x)
    observed = _observed(part, name)
    # Where a line has observations, it is drawn only across the gaps between them.
    at_gap = binary_dilation(~observed)
    (line,) = ax.plot(x, part[name].where(at_gap), linewidth=1.2, marker="." if len(x) < 60 else "")
    entries: dict[str, Any] = {}
    if observed.any():
        style: dict[str, Any] = {"linewidth": 0.6, "marker": ".", "markersize": 4 if len(x) < 400 else 1}
        (entries["observed"],) = ax.plot(x, part[name].where(observed), color="0.15", **style)
    if name + _ERROR in part:
        half = Z_95 * part[name + _ERROR]
        ends = part.get(f"{name}_lower", part[name] - half), part.get(f"{name}_upper", part[name] + half)
        band = ax.fill_between(x, *ends, alpha=0.25, linewidth=0)
        legend(figure, entries | ({} if observed.all() else {"estimate": line, "95% interval": band}))
    annotate(ax, text, label_of(part[name]))
    lighten(ax)
    return figure


def _observed(part: xr.Dataset, name: str) -> np.ndarray:
    """Where the flag says that a value is an observation, and no estimate."""
    flag = part.get(f"{name}_flag")
    meanings = [] if flag is None else str(flag.attrs.get("flag_meanings", "")).split()
    if flag is None or "observed" not in meanings or "flag_values" not in flag.attrs:
        return np.zeros(part[name].shape, dtype=bool)
    return np.asarray(
        flag.broadcast_like(part[name]) == flag.attrs["flag_values"][meanings.index("observed")]
    )
