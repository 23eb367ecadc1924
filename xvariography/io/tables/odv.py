"""Spreadsheets of Ocean Data View (ODV), as SeaDataNet delivers them, restated as plain tables."""

import csv
import io
import re

from xvariography.io.cf.roles import role_by_name
from xvariography.io.tables.frames import split_heading

MONTH_FIRST = "mon/day/yr"
_HEADER = r'(?mi)^"?Cruise(?::[^\t;,\n]*)?"? *([\t;,]) *"?Station\b.*'
_SIGNS = rf"(?i)yyyy-mm-dd|{MONTH_FIRST}|QV:|\bQF\b"
_TIMES = {r"yyyy-mm-dd.*|mon/day/yr": "date", r"hh:mm(:ss)?": "time"}


def plain_table(text: str) -> str | None:
    """An ODV spreadsheet with usual headings, tabs, and every row whole. None for any other text."""
    header = re.search(_HEADER, text)
    if header is None or not re.search(_SIGNS, header[0]):
        return None
    lines = (line for line in text[header.start() :].split("\n") if not line.lstrip('"').startswith("//"))
    headings, *rows = ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter=header[1]))
    headings = _headings(headings)
    rows = [row for row in rows if any(row) and row[:2] != ["Cruise", "Station"]]
    _repeat_stations(rows, headings)
    table = io.StringIO()
    table.write("\n" * text.count("\n", 0, header.start()))  # so that errors give the line in the file
    csv.writer(table, delimiter="\t", lineterminator="\n").writerows([headings, *rows])
    return table.getvalue()


def _repeat_stations(rows: list[list[str]], headings: list[str]) -> None:
    """A station is described on its first row only, in the columns that its further rows leave empty."""
    roles = [role_by_name(split_heading(heading)[0]).role for heading in headings]
    latitude = roles.index("latitude") if "latitude" in roles else 1
    further, width = [], len(headings)
    for number, row in enumerate(rows):
        row += [""] * (len(headings) - len(row))
        if number and not row[1] and not row[latitude] and any(row[2:]):
            further.append(number)
            width = min(width, next(column for column, cell in enumerate(row) if cell))
    for number in further:
        rows[number][:width] = rows[number - 1][:width]


def _headings(given: list[str]) -> list[str]:
    """Each column of flags is named after the column that it qualifies, with its convention in brackets."""
    own_times = any(heading.lower().startswith("time_iso8601") for heading in given)
    headings: list[str] = []
    for heading in given:
        heading = re.sub(r":(METAVAR|PRIMARYVAR|FLOAT|DOUBLE|INTEGER|SHORT|BYTE|TEXT).*", "", heading)
        if flags := re.fullmatch(r"Q[VF](?::(\w+))?(?::(.+))?", heading, re.IGNORECASE):
            heading = f"{split_heading(flags[2] or headings[-1])[0]}_qc [{flags[1] or 'ODV'}]"
        elif heading.lower().startswith("time_iso8601"):
            heading = "time"
        elif name := next((name for form, name in _TIMES.items() if re.fullmatch(form, heading, re.I)), None):
            heading = "" if own_times else name  # The time of each sample says more than the station's.
        headings.append(heading)
    return headings
