"""The column that FILE:NAME picks from a table, by its header or by counting from 1."""

import re
from collections.abc import Iterator

from .framing import ROW_NUMBERS, Frame, with_worded_rows, words_over_numbers
from .rows import SEPARATORS, Hints, LineError, TableRow, counts_up, split
from .spelling import is_number

_UNIT = re.compile(r"\s*(\[[^]]*\]|\([^)]*\))")


def pick_column(
    name: str, frame: Frame, comments: dict[int, str], hints: Hints
) -> tuple[int, Frame]:
    """The index of the column, and the frame as that column shows it."""
    rows = frame.rows
    is_named = len(rows) > 1 and name in rows[0].cells  # beside numbers, such as wavelengths
    if is_named and (not is_number(name) or words_over_numbers(rows[0], rows[1])):
        line, column = _matches(name, rows[:1])[0]
        if is_number(name):
            hints.note(f"line {line} is taken for a header with a column called {name!r}")
        return column, with_worded_rows(frame._replace(rows=rows[1:]), column, line, hints)
    column, header = _find(name, frame.above, comments, rows, hints)
    frame = with_worded_rows(frame, column, header, hints)
    above, data = frame.above, frame.rows[0]
    if header:
        _note_units([row for row in above if row.line > header], data, hints)
    elif name.isdecimal() and not is_number(data.cells[0]):
        # Beside a label, a gap leaves no sign of data.
        alike = [row for row in above if len(row.cells) == len(data.cells)]
        headed = alike and words_over_numbers(alike[0], data)
        _note_units((alike[1:] if headed else alike)[-1:], data, hints)
    return column, frame


def _find(
    name: str, above: list[TableRow], comments: dict[int, str], rows: list[TableRow], hints: Hints
) -> tuple[int, int]:
    """The column, and the line of its header; 0 if that is a comment or there is none."""
    width = len(rows[0].cells)
    headers = [header for row in above for header in _fitted(row, rows[0])]
    lacks_one = above and len(above[-1].cells) == width - 1 and not headers
    if lacks_one and len(rows) > 1 and counts_up([row.cells[0] for row in rows]):
        hints.note(ROW_NUMBERS)
        headers = [TableRow(above[-1].line, ["", *above[-1].cells])]
    if found := _matches(name, headers):
        line, column = found[-1]
        return column, line
    remarks = [TableRow(k, [text]) for k, text in comments.items() if k < rows[0].line and text]
    commented = [header for row in remarks for header in _fitted(row, rows[0])]
    is_count = name.isdecimal() and 1 <= int(name) <= width
    if is_count:  # "# run 1" is no header, but "# t 1 2" is
        commented = [h for h in commented if _names_by_number(h.cells)]
    if columns := [column for _, column in _matches(name, commented)]:
        if len(set(columns)) > 1:
            raise ValueError(f"its comments put {name!r} in several columns; give the number")
        if is_count or headers or len(commented) > 1:
            hints.note(f"a comment is taken for the header, so {name!r} is column {columns[0] + 1}")
        return columns[0], 0
    if is_count:
        return int(name) - 1, 0
    names = "".join(f"{', '.join(h.cells)[:200]} or " for h in (headers or commented)[:1])
    raise ValueError(f"no column of numbers is headed {name!r}; pick {names}1 to {width}")


def _note_units(skipped: list[TableRow], data: TableRow, hints: Hints) -> None:
    # One word may be a mistyped number.
    lines = [row.line for row in skipped if len(words_over_numbers(row, data)) < 2]
    if len(lines) == 1:
        hints.note(f"line {lines[0]} is taken for units or a title, not data")
    elif lines:
        hints.note(f"lines {lines[0]} to {lines[-1]} are taken for units or titles, not data")


def _names_by_number(cells: list[str]) -> bool:
    return not is_number(cells[0]) and len(cells) > 2 and all(map(is_number, cells[1:]))


def _fitted(row: TableRow, data: TableRow) -> Iterator[TableRow]:
    """The row as a header with a name for each column of `data`, if it can be split so."""
    text, width = " ".join(row.cells), len(data.cells)
    listed = re.sub(r"^(L |[\w ]+[:=] )\s*", "", text)  # "Columns: t y", or SPEC's "#L t y"
    readings = [row.cells]
    for line in (text, listed):
        readings += [split(line, s, row.line) for s in SEPARATORS if s in line and s != " "]
        readings += [re.split(r"\s{2,}", line.strip()), split(_UNIT.sub("", line), " ", row.line)]
    if not data.cells[-1]:  # only the data end in a separator
        readings.append([*row.cells, ""])
    if cells := next((cells for cells in readings if len(cells) == width), None):
        yield TableRow(row.line, cells)


def _matches(name: str, headers: list[TableRow]) -> list[tuple[int, int]]:
    """The lines and columns with this name or, failing that, this name but for case and unit."""
    for spelled in (str, lambda cell: _UNIT.sub("", cell).strip().casefold()):
        found = []
        for line, cells in headers:
            columns = [k for k, cell in enumerate(cells) if spelled(cell) == spelled(name)]
            if len(columns) > 1:
                raise LineError(line, f"several columns are called {name!r}; give the number")
            found += [(line, column) for column in columns]
        if found:
            return found
    return []
