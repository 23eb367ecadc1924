"""What tells the reader of a map where it is: land, and the stations."""

from collections.abc import Hashable
from functools import cache
from pathlib import Path

import matplotlib.path
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import PathPatch

from xvariography.errors import XVariographyError
from xvariography.io.cf.coordinates import coordinate, numbers
from xvariography.io.cf.dates import Clock, holds_dates
from xvariography.io.cf.masking import masked
from xvariography.io.cf.roles import role_of, units_of
from xvariography.io.read.containers import Data, as_dataset
from xvariography.io.read.detection import best, candidates, measured_variables, spelled

_SMALLEST_MAP = 4.0  # degrees. The outlines can be 50 km off, so on a smaller map they would mislead.


def draw_land(ax: Axes) -> None:
    """On a map in degrees, shade the land under what is drawn, and draw its coasts over it."""
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    if max(east - west, north - south) < _SMALLEST_MAP:
        return
    turns = range(int(np.floor((west + 180) / 360)), int(np.ceil((east + 180) / 360)))
    rings = [ring + np.array([360 * turn, 0]) for turn in turns for ring in _rings()]
    land = matplotlib.path.Path.make_compound_path(
        *(matplotlib.path.Path(ring, closed=True) for ring in rings)
    )
    ax.set_facecolor("#e8eff5")
    ax.add_artist(PathPatch(land, facecolor="#e4dfd3", linewidth=0, zorder=0, gid="land"))
    coasts = matplotlib.path.Path.make_compound_path(*map(_coast, rings))
    for color, width in (("white", 1.2), ("0.25", 0.6)):  # so that a coast shows on any colour
        ax.add_artist(PathPatch(coasts, fill=False, edgecolor=color, linewidth=width, zorder=1.5))


@cache
def _rings() -> list[np.ndarray]:
    lines = Path(__file__).with_name("land.txt").read_text(encoding="utf-8").splitlines()[1:]
    return [np.array(line.split(), dtype=float).reshape(-1, 2) / 100 for line in lines]


def _coast(ring: np.ndarray) -> matplotlib.path.Path:
    """A ring without the edges along which the date line and the pole cut it."""
    on_cut = (np.abs(ring[:, 0] % 360 - 180) < 0.02) | (ring[:, 1] < -89)
    starts = np.append(True, on_cut[1:] & on_cut[:-1])
    return matplotlib.path.Path(
        ring, np.where(starts, matplotlib.path.Path.MOVETO, matplotlib.path.Path.LINETO)
    )


def station_positions(stations: Data, field: xr.DataArray, drawn: tuple[Hashable, ...]) -> np.ndarray:
    """The distinct positions of stations with a value, shaped (n, 2), in the field's drawn coordinates."""
    dataset, columns = as_dataset(stations), []
    for name in map(str, drawn):
        role = role_of(name, field[name].variable).role
        if (own := _counterpart(dataset, field[name])) is None:
            raise XVariographyError(f"The map is drawn along {name!r}, which stations lacks. Add it.")
        variable = coordinate(dataset, own)
        values = numbers(own, variable, role, units_of(field[name].variable), Clock())
        columns.append(xr.DataArray(values, dims=variable.dims))
    east, north = xr.broadcast(*columns)
    has_value = _has_value(dataset, field)
    has_value = has_value.any([dim for dim in has_value.dims if dim not in east.dims])
    marked = (east.notnull() & north.notnull() & has_value).values
    return np.unique(np.column_stack([east.values[marked], north.values[marked]]), axis=0)


def _counterpart(dataset: xr.Dataset, wanted: xr.DataArray) -> str | None:
    """What the stations call one of the field's coordinates."""
    if wanted.name in dataset.variables:
        return str(wanted.name)
    found = best(dataset, candidates(dataset), role_of(wanted.name, wanted.variable).role)
    return found.name if found is not None and found.name in dataset.variables else None


def _has_value(dataset: xr.Dataset, field: xr.DataArray) -> xr.Variable:
    """Which observations have a value, at the time and level of the map if the stations share those."""
    name = spelled(dataset, str(field.name))
    if name not in dataset.variables:
        measured = measured_variables(dataset)
        if len(measured) != 1:
            return xr.Variable((), True)
        name = measured[0]
    has_value = masked(name, dataset.variables[name], quiet=True).notnull()
    for label in field.coords.values():
        if not label.ndim and (own := _counterpart(dataset, label)) is not None:
            has_value = has_value & _at_label(own, dataset.variables[own].to_base_variable(), label.variable)
    return has_value


def _at_label(name: str, labels: xr.Variable, label: xr.Variable) -> xr.Variable | bool:
    """Which of the stations' labels are the map's. True for all if the map lies between them."""
    is_dimension = labels.dims == (name,)
    if holds_dates(labels) and holds_dates(label):
        equal = np.isin(_as_text(labels), _as_text(label))
    elif is_dimension:
        equal = labels.values == label.values
    else:  # such as the stations' altitudes
        return True
    # Along a track each value has a time of its own, and one of them may be the map's by chance.
    return xr.Variable(labels.dims, equal) if equal.sum() >= (1 if is_dimension else 2) else True


def _as_text(dates: xr.Variable) -> np.ndarray:
    """Dates as text, to the second, which compares across calendars."""
    return np.char.replace(dates.values.astype("U40").astype("U19"), "T", " ")


def draw_stations(ax: Axes, points: np.ndarray, wraps: bool) -> PathCollection:
    """Dots that leave the map's limits as they are. `wraps` says that the first coordinate is a longitude."""
    (east, north), west = points.T, ax.get_xlim()[0]
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    size = float(np.clip(2500 / max(len(points), 1), 1, 14))
    east = (east - west) % 360 + west if wraps else east
    return ax.scatter(east, north, size, "black", edgecolors="white", linewidths=size / 30, zorder=2)
