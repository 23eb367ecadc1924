"""Delimited text as spreadsheets save it: find the separator, the header and the rows of data."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from xvariography.errors import XVariographyError, warn
from xvariography.io.cf.roles import is_label_name, role_by_name
from xvariography.io.cf.time_units import step_and_origin
from xvariography.io.tables.frames import split_heading
from xvariography.io.tables.number_text import is_number, marks_shown, plain
from xvariography.io.tables.wide import dated_heading

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_LINES = 300
# From 3.1 on, pandas reads every float to the last bit unasked, and the keyword is deprecated.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True)
class Dialect:
    """How a table is laid out. `skip` counts the lines before its data, and `marks` are decimal marks."""

    separator: str
    headings: list[str]
    skip: int
    marks: set[str]


def sniff(text: str, separator: str | None) -> Dialect:
    """The layout that makes the most of the first lines a table of numbers under a header."""
    lines = text[:1_000_000].split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if separator is None and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)):
        separator = declared[1]
    tried = [_layout(lines, mark) for mark in (_SEPARATORS if separator is None else (separator,))]
    found = [pair for pair in tried if pair is not None]
    if not found:
        raise XVariographyError(
            "Found no header with rows of numbers under it. A table needs a line of names, such as "
            "'lat,lon,time,value', and one row per observation. If it has them, check its quotes or set "
            "separator (--separator)."
        )
    return max(found, key=lambda pair: pair[0])[1]


def _rows(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    """The non-empty rows, each with the number of its last line."""
    lines = [line.replace("\t", " ").strip() if separator == " " else line for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        return []
    return [(line, row) for line, row in rows if any(row)]


def _layout(lines: list[str], separator: str) -> tuple[tuple[bool, int, float], Dialect] | None:
    rows = _rows(lines, separator)
    cells = pd.Series(sorted({cell for _, row in rows for cell in row}), dtype=object)
    numeric = set(cells[is_number(plain(cells))]) if cells.size else set()
    counts = [sum(cell in numeric for cell in row) for _, row in rows]
    data = [row for (_, row), count in zip(rows, counts, strict=True) if count and row[0][:1] != "#"]
    if not data:
        return None
    usual = Counter(sum(map(bool, row)) for row in data).most_common(1)[0][0]
    last = max(index for index, count in enumerate(counts) if count)
    headers = [
        index
        for index, (_, row) in enumerate(rows[:last])
        if sum(map(bool, row)) >= max(2, usual - 1) and (not counts[index] or _heads_dates(row, numeric))
    ]
    if not headers:
        return None
    # Of several lines that could be the header, the one that names the most coordinates is.
    top = max(headers, key=lambda index: (_named(rows[index][1]), -index))
    skip, headings = rows[top]
    headings = [headings[0].lstrip("# "), *headings[1:]]
    headings = headings[1:] if separator == " " and not headings[0] else headings
    if _gives_units(rows[top + 1][1], headings, numeric):
        skip, units = rows[top + 1]
        pairs = zip(headings, [*units, *[""] * len(headings)], strict=False)
        headings = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
    body = [row for line, row in rows if line > skip]
    fitting = sum(len(row) == len(headings) for row in body) / max(len(body), 1)
    shown = pd.Series([cell for row in body for cell in row if cell in numeric], dtype=object)
    dialect = Dialect(separator, headings, skip, marks_shown(plain(shown)) if shown.size else set())
    # Blanks cut "Date Local" into a word that names a coordinate, but then the rows do not fit.
    return (_named(headings) > 0 and fitting > 0.5, _named(headings), fitting), dialect


def _heads_dates(row: list[str], numeric: set[str]) -> bool:
    """Whether a row names a coordinate, and its numbers are years or dates that head a column each."""
    numbers = [cell for cell in row if cell in numeric]
    return len(numbers) > 1 and all(map(dated_heading, numbers)) and _named(row) > 0


def _named(row: list[str]) -> int:
    return sum(role_by_name(split_heading(cell.lstrip("# "))[0]).role != "other" for cell in row)


def _gives_units(row: list[str], headings: list[str], numeric: set[str]) -> bool:
    """Whether the row under the header holds units: no numbers, and short words under the positions."""
    under = [cell for cell, name in zip(row, headings, strict=False) if _named([name])]
    dated = any(re.search(r"^\W*\d|\d\d", cell) and not step_and_origin(cell) for cell in under)
    return row != headings and any(under) and not dated and not numeric.intersection(row) - {"1"}


def read_rows(text: str, dialect: Dialect, missing: list[str], as_text: bool) -> pd.DataFrame:
    """The rows of data, indexed by line number. Columns that are not plainly numbers stay text."""
    headings = dialect.headings
    body = "".join(text.split("\n", dialect.skip)[dialect.skip :])
    body = re.sub(rf"(?m)^#(?: .*|[^{re.escape(dialect.separator)}\n]*)$", "", body) if "#" in body else body
    width = len(headings) + 8  # room for trailing separators, and to see rows that are too long
    labels = {index: str for index, name in enumerate(headings) if is_label_name(name)}
    try:
        frame = pd.read_csv(
            io.BytesIO((dialect.separator.join(["0"] * width) + "\n" + body).encode()),
            sep=r"\s+" if dialect.separator == " " else dialect.separator,
            header=0,
            names=range(width),
            dtype=str if as_text else labels,
            na_values=missing,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except pd.errors.ParserError as error:
        problem = str(error).split("error:")[-1].strip()
        raise XVariographyError(f"The rows under the header are uneven ({problem}). Check quotes.") from None
    if not isinstance(frame.index, pd.RangeIndex):  # pandas takes surplus cells of a first row for an index
        raise XVariographyError(f"Line {dialect.skip + 1} has far more cells than the header. Name them.")
    frame.index = pd.RangeIndex(dialect.skip + 1, dialect.skip + 1 + len(frame))
    _check_lengths(frame, body, dialect)
    frame = _without_notes(frame.dropna(how="all").iloc[:, : len(headings)], headings)
    frame.columns = pd.Index(headings)
    return frame.loc[:, [bool(name) for name in headings]]  # a column without a name numbers the rows


def _check_lengths(frame: pd.DataFrame, body: str, dialect: Dialect) -> None:
    width = len(dialect.headings)
    extra = frame.iloc[:, width:].notna().any(axis=1)
    if extra.any():
        raise XVariographyError(
            f"Line {extra.idxmax()} has more cells than the header's {width}. Name every column, and put "
            f"quotes round any text or decimal comma that holds the separator {dialect.separator!r}."
        )
    suspects = frame.index[frame[width - 1].isna() & (frame.notna().sum(axis=1) > 1)]
    lines = body.split("\n") if suspects.size else []
    if len(lines) - len(frame) not in (0, 1):  # some cell spans lines, so rows and lines do not correspond
        return
    counts = {n: len(_cells(lines[n - dialect.skip - 1], dialect.separator)) for n in suspects}
    short = [line for line, count in counts.items() if count < width]
    if not short:
        return
    problem = f"Line {short[-1]} has {counts[short[-1]]} of {width} cells"
    if dialect.separator == " " or short[-1] == dialect.skip + len(lines):
        raise XVariographyError(f"{problem}: the file may be cut short. Write NaN for a missing value.")
    warn(f"{problem}. In all {len(short)} such lines, the last cells are taken as the missing ones.")


def _cells(line: str, separator: str) -> list[str]:
    return next((row for _, row in _rows([line], separator)), [])


def _without_notes(frame: pd.DataFrame, headings: list[str]) -> pd.DataFrame:
    """The rows without repeats of the header, and without lines of text such as a footnote."""
    texts = [index for index, name in enumerate(headings) if name and frame[index].dtype.kind not in "fiub"]
    if len(texts) > 1:
        frame = frame[
            ~((frame[texts[-1]] == headings[texts[-1]]) & (frame[texts[-2]] == headings[texts[-2]]))
        ]
    lone = (frame.notna().sum(axis=1) == 1) & frame[0].notna() & (0 in texts and len(headings) > 2)
    if lone.any():
        warn(f"Left out {lone.sum()} lines with only one cell, such as line {lone.idxmax()}.")
    return frame[~lone]
