"""What the names of raster files and bands say: a variable, a date, and which tile it is."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import datetime

import numpy as np

_YEAR, _SEPARATOR = r"((?:19|20)\d\d)", r"[-_.]?"
_CLOCK = r"(?:[T_ ]?([0-2]\d)[-:.]?([0-5]\d)(?:[-:.]?([0-5]\d))?Z?|T([0-2]\d)Z?)?"
_DAY = rf"{_YEAR}{_SEPARATOR}([01]\d){_SEPARATOR}([0-3]\d){_CLOCK}"
# The forms of a date, the fullest first, each with the meanings of its numbers.
_DATES = {
    _DAY: "%Y %m %d %H %M %S",
    rf"(?:A|doy)?{_YEAR}{_SEPARATOR}([0-3]\d\d)": "%Y %j",
    rf"{_YEAR}{_SEPARATOR}([01]\d)": "%Y %m",
    _YEAR: "%Y",
}
_NOISE = r"\btime=|\d{13}|^X(?=\d)"  # in the bands that we write, MODIS's time of production, and R's prefix


def _split_date(label: str) -> tuple[str, np.datetime64 | None]:
    """A label without its dates, and the first of them. Landsat's second is that of processing."""
    text = re.sub(_NOISE, "", label)
    for form, meanings in _DATES.items():
        whole = rf"(?<!\d){form}(?!\d)"
        if found := re.search(whole, text):
            numbers = [number for number in found.groups() if number]
            try:
                date = datetime.strptime(" ".join(numbers), " ".join(meanings.split()[: len(numbers)]))
            except ValueError:
                continue
            return "_".join(_words(re.sub(whole, " ", text))), np.datetime64(date, "us")
    return label, None


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W_]+(?:\.\d+)*", label)


def dated(labels: Sequence[str], grids: Sequence[Hashable]) -> list[tuple[str, np.datetime64 | None]]:
    """Each label's name and date, if they make a series in time. Else the labels as they are, and None.

    A year or a month may be the number of a tile, so it is a date only where one grid has several.
    """
    pairs, series = [_split_date(label) for label in labels], defaultdict(set)
    for label, grid, (name, date) in zip(labels, grids, pairs, strict=True):
        surely = re.search(rf"(?<!\d){_DAY}(?!\d)|A\d{{7}}", re.sub(_NOISE, "", label))
        series[name, None if surely else grid].add(date)
    if any(len(dates) > 1 for dates in series.values()):
        return pairs
    return [(label, None) for label in labels]


def without_tile(names: Sequence[str], grids: Sequence[Hashable], one_system: bool) -> list[str]:
    """The names without the words that only tell the tiles apart: dem_1 and dem_2 are both dem."""
    words = [set(_words(name)) for name in names]
    everywhere, result = set.intersection(*words), []
    for name, grid in zip(names, grids, strict=True):
        same_grid = [own for own, other in zip(words, grids, strict=True) if other == grid]
        of_tile = set.intersection(*same_grid) - everywhere
        if not one_system:  # Nothing will show whether these overlap, so only numbered ones are tiles.
            of_tile = {word for word in of_tile if re.search(r"\d", word)}
        result.append("_".join(word for word in _words(name) if word not in of_tile) if of_tile else name)
    return result
