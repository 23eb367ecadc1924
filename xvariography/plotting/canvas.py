"""Figures, labels, legends and colour bars. Names and units come from files, so no text is read as maths."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from xvariography.errors import XVariographyError

PLAIN: dict[str, Any] = {"parse_math": False}
_UNITS = {"day": "days", "degrees_east": "°E", "degrees_north": "°N", "degC": "°C", "degC^2": "°C²"}


def panels(
    count: int, columns: int, size: tuple[float, float], title: str, **settings: Any
) -> tuple[Figure, list[Any]]:
    """A titled figure of `count` panels, each about `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    inches = (size[0] * columns + 1, size[1] * rows + 0.6)
    figure, grid = plt.subplots(
        rows, columns, figsize=inches, squeeze=False, layout="constrained", **settings
    )
    for index in range(count, rows * columns):
        grid.flat[index].remove()
        grid.flat[index - columns].tick_params(labelbottom=True)
    lines = (textwrap.fill(line, int(10 * inches[0])) for line in title.splitlines())
    figure.suptitle("\n".join(lines), **PLAIN)
    return figure, list(grid.flat[:count])


def annotate(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Name a panel and its axes."""
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.set_title(title, fontsize="medium", **PLAIN)
    if isinstance(dates := ax.xaxis.get_major_locator(), AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(dates))


def lighten(ax: Axes) -> None:
    """The frame of a panel of points and lines."""
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def color_bar(colors: ScalarMappable, ax: Axes | Sequence[Axes], text: str, **settings: Any) -> None:
    """A labelled colour bar beside one or several panels."""
    figure: Any = (ax if isinstance(ax, Axes) else ax[0]).figure
    figure.colorbar(colors, ax=ax, **settings).set_label(text, **PLAIN)


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    """A legend under the panels."""
    columns = min(len(entries), max(1, int(11 * figure.get_figwidth()) // (6 + max(map(len, entries)))))
    box = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    for text in box.get_texts():
        text.set_parse_math(False)


def unit_text(units: object) -> str:
    """Units as they are shown; empty if there are none."""
    text = "" if units in (None, "1") else str(units)
    return _UNITS.get(text, text[:-2] + "²" if text.endswith("^2") else text)


def label(name: object, units: object) -> str:
    """A quantity and its units."""
    return f"{name} [{unit_text(units)}]" if unit_text(units) else str(name)


def label_of(array: xr.DataArray, name: object = None) -> str:
    """An array's name, or another, and its units."""
    return label(name or array.name, array.attrs.get("units"))


def value_text(value: Any, units: object = None) -> str:
    """A number to four digits, a date or a name, with its units."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, float | np.floating):
        value = np.format_float_positional(value, 4, fractional=False, trim="-")
    shown = "day" if str(value) == "1" and unit_text(units) == "days" else unit_text(units)
    return f"{str(value).removesuffix(' 00:00:00')} {shown}".strip()


def require(found: bool, data: object, maker: str) -> None:
    """Refuse what the function `maker` did not make."""
    if not found:
        raise XVariographyError(
            f"This plot needs a whole result of {maker}(), and this {type(data).__name__} is not one. "
            f"Call {maker}() first, or let .stvario.plot() choose the plot."
        )
