"""Coordinates that ``--to`` and ``--candidates`` spell out, of which some depend on the data."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from xvariography.cli.syntax import MOST_STEPS, parse_values
from xvariography.errors import XVariographyError
from xvariography.geometry.axes import Axis
from xvariography.geometry.units import as_lag

if TYPE_CHECKING:
    from collections.abc import Callable

    from xvariography.io.read.source import Source

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SPACING = rf"{_NUMBER} ?[A-Za-z]*"
_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d(?::\d\d){0,2})?)?"
_DATE_RANGE = rf"({_DATE}):({_DATE})(?::(.*))?"


@dataclass(frozen=True)
class Places:
    """Values per coordinate, with date ranges still as text; a spacing over the data; and names of files."""

    coordinates: dict[str, Any]
    spacing: str | None
    files: tuple[str, ...] = ()

    @classmethod
    def parse(cls, texts: Sequence[str]) -> "Places":
        """The places. A ValueError says what is wrong with them."""
        spelled = [text for text in texts if "=" in text or re.fullmatch(_SPACING, text)]
        files = tuple(text for text in texts if text not in spelled or os.path.exists(text))
        texts = [text for text in texts if text not in files]
        spacings, named = [text for text in texts if "=" not in text], [text for text in texts if "=" in text]
        if len(spacings) > 1:
            raise ValueError("give one spacing. For two, give each coordinate as NAME=START:STOP:STEP.")
        coordinates = parse_values(named) if named else {}
        for match in filter(
            None, (_date_range(item) for value in coordinates.values() for item in _items(value))
        ):
            if not match[3] or not re.fullmatch(rf"(?:{_NUMBER} ?[A-Za-z]+)+", match[3]):
                raise ValueError(f"{match[0]} needs a step with units, as in {match[1]}:{match[2]}:1d.")
        return cls(coordinates, spacings[0] if spacings else None, files)

    def target(self, read: "Callable[[], Source]") -> dict[str, Any]:
        """The coordinates as `to` takes them. `read` gives the source, and is called only if it is needed."""
        from xvariography.io.read.spacing import grid_over

        ranged = [name for name, value in self.coordinates.items() if any(map(_date_range, _items(value)))]
        if not ranged and self.spacing is None:
            return self.coordinates
        source = read()
        dates = {
            name: [d for item in _items(self.coordinates[name]) for d in _dates(item, source)]
            for name in ranged
        }
        return ({} if self.spacing is None else grid_over(self.spacing, source)) | self.coordinates | dates


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _date_range(item: Any) -> re.Match[str] | None:
    return re.fullmatch(_DATE_RANGE, item) if isinstance(item, str) else None


def _dates(item: Any, source: "Source") -> list[Any]:
    """The dates of a range, both ends included, counted in the source's calendar."""
    from xvariography.io.cf.dates import Clock

    if (match := _date_range(item)) is None:
        return [item]
    calendar = source.clock.calendar if source.clock else None
    clock = Clock(calendar=calendar or "proleptic_gregorian")
    start, stop = clock.parse("--to", np.array(match.groups()[:2]))
    days = as_lag(match[3], Axis("time", ("time",), units="days"))
    if not (days > 0 and 0 <= (stop - start) / timedelta(days) < MOST_STEPS):
        raise XVariographyError(f"{item} must lead from START to STOP in fewer than {MOST_STEPS:,} steps.")
    if whole := re.fullmatch(r"(\d+) ?(month|year|yr)s?", match[3], re.IGNORECASE):
        months = int(whole[1]) * (1 if whole[2].lower() == "month" else 12)
        steps = (_months_later(start, number * months) for number in count())
    else:
        steps = (start + number * timedelta(days) for number in count())
    return [date.isoformat() for date in takewhile(lambda date: date <= stop, steps)]


def _months_later(date: Any, months: int) -> Any:
    years, month = divmod(date.month - 1 + months, 12)
    first = date.replace(year=date.year + years, month=month + 1, day=1)
    return first.replace(day=min(date.day, first.daysinmonth))
