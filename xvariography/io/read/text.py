"""A text file of observations, delimited or GeoEAS, as a Dataset of points."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError, warn
from xvariography.io.cf.date_text import DateOrder
from xvariography.io.cf.roles import UNREAD, is_label_name, name_key, role_of
from xvariography.io.read.detection import measured_variables
from xvariography.io.tables.delimited import read_rows, sniff
from xvariography.io.tables.frames import frame_dataset, split_heading
from xvariography.io.tables.geoeas import TRIMMING_LIMITS, is_geoeas, read_geoeas
from xvariography.io.tables.number_text import decimal_mark, marks_shown, plain, to_numbers
from xvariography.io.tables.odv import MONTH_FIRST, plain_table
from xvariography.io.tables.wide import dated_heading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "nat",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "—",
    ".",
    "?",
    "#n/a",
}


@dataclass(frozen=True)
class TableOptions:
    """What the user says about a table where its text cannot; see `open_data`."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    missing: Sequence[str | float] = ()
    trim: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for key, allowed in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy", "ymd"))):
            if getattr(self, key) not in (None, *allowed):
                raise XVariographyError(f"{key} is {getattr(self, key)!r}, but must be one of {allowed}.")
        if self.separator is not None and len(self.separator) != 1:
            raise XVariographyError(f"separator is {self.separator!r}, but must be one character.")
        if self.trim is not None and not (np.shape(self.trim) == (2,) and self.trim[0] < self.trim[1]):
            raise XVariographyError(f"trim is {self.trim!r}, but must be a lower and a higher limit.")


def read_table(content: bytes, options: TableOptions) -> xr.Dataset:
    """The table in a file's bytes."""
    text = (
        _decoded(content, options.encoding).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
    text, trim = text.rstrip("\x1a"), options.trim
    unread: dict[str, str] = {}
    if spreadsheet := plain_table(text):
        order = options.date_order or ("mdy" if MONTH_FIRST in text.lower() else None)
        text, options = spreadsheet, replace(options, separator="\t", date_order=order)
    if is_geoeas(text):
        frame, trim = read_geoeas(text), trim or TRIMMING_LIMITS
    else:
        frame, unread = _read_delimited(text, options)
    markers = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    if markers.size:
        frame = frame.mask(frame.isin(markers.tolist()))
    if frame.empty:
        raise XVariographyError("The table has no rows of data.")
    dataset = frame_dataset(_with_serial_dates(frame), options.date_order)
    for heading, problem in unread.items():
        variable = dataset.variables.get(split_heading((dated_heading(heading) or [heading])[0])[0])
        if variable is not None and variable.dtype == object:
            variable.attrs[UNREAD] = problem
    if spreadsheet:  # Its profiles go down in depth, or else in pressure, and both come before the rest.
        levels = [name for name, v in dataset.variables.items() if role_of(name, v).role == "vertical"]
        dataset = dataset.set_coords(levels[:1])
    if trim is not None:
        measured = (dataset[name] for name in measured_variables(dataset) if dataset[name].dtype != object)
        dataset = dataset.assign({v.name: v.where((v >= trim[0]) & (v < trim[1])) for v in measured})
    return dataset


def _with_serial_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """A "date" column that a spreadsheet left as its own day numbers, of 1927 to 2036, as dates."""
    for index, (heading, column) in enumerate(list(frame.items())):
        numeric = re.search(r"(^|_)date(time)?(_|$)", name_key(heading)) and column.dtype.kind in "fi"
        if numeric and 10_000 <= column.min() <= column.max() < 50_000:
            dates = pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")
            frame.isetitem(index, dates.to_numpy())
            warn(
                f"{heading!r} holds numbers, taken as a spreadsheet's dates from {dates.min():%Y-%m-%d} on. "
                "If they are not, name the column 'time'."
            )
    return frame


def _decoded(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None and not re.search(rb"[\x01-\x08]", head):
            raise XVariographyError(
                f"It is not {encoding} text ({error}). Set encoding (--encoding)."
            ) from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:1000])) > 2:
        raise XVariographyError("It is not NetCDF, Zarr, CSV or GeoEAS. Convert it to one of these.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise XVariographyError(f"Line {line} holds a NUL byte. The file may be damaged: save it again.")
    if guessed:
        warn(
            "The table is not UTF-8 and was read as Windows-1252. Numbers are unaffected; "
            "if names look wrong, set encoding (--encoding)."
        )
    return text.replace("\ufeff", "")


def _read_delimited(text: str, options: TableOptions) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table, and for each column that is only partly numbers, the first thing that is not."""
    dialect = sniff(text, options.separator)
    marks = {options.decimal} if options.decimal else dialect.marks
    marks = marks or ({"."} if dialect.separator == "," and '"' not in text else set())
    frame = read_rows(text, dialect, [str(item) for item in options.missing], as_text=marks != {"."})
    texts = {
        index: pd.factorize(frame.iloc[:, index])
        for index, dtype in enumerate(frame.dtypes)
        if dtype.kind not in "fiub"
    }
    cells = {index: plain(pd.Series(found, dtype=object).astype(str)) for index, (_, found) in texts.items()}
    marks = marks or {mark for column in cells.values() for mark in marks_shown(column)}
    unread = {}
    for index, column in cells.items():
        heading, codes = frame.columns[index], texts[index][0]
        if units := split_heading(heading)[1].get("units"):  # Cells may repeat the units of their heading.
            column = column.str.replace(rf"(?<=\d) ?{re.escape(units)}$", "", regex=True)
        absent = column.str.lower().isin(_MISSING).to_numpy()
        numbers = np.full(column.size, np.nan)
        if not is_label_name(heading):
            numbers = to_numbers(column, options.decimal or decimal_mark(heading, column, marks))
        stray = np.isnan(numbers) & ~absent
        frame.isetitem(index, np.append(column.mask(absent) if stray.any() else numbers, np.nan)[codes])
        rows = np.append(stray, False)[codes]
        if stray.any() and rows.sum() <= 9 * np.append(~np.isnan(numbers), False)[codes].sum():
            unread[heading] = f"line {frame.index[rows.argmax()]} holds {column[codes[rows.argmax()]]!r}"
    return frame, unread
