"""Tables of numbers in text, as people save them.

The steps are: drop comments, find the separator, split off what stands above and below the
numbers, choose the columns, find the decimal mark, convert. A reading that rests on more than the
file's own marks is reported in a note; where the readings are equally likely, it is an error.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._core.blas import Matrix
from .column import pick_column
from .framing import ROW_NUMBERS, find_frame, note_omissions, words_over_numbers
from .rows import (
    Hints,
    LineError,
    TableRow,
    counts_up,
    lines_and_comments,
    require_rectangle,
    split_rows,
)
from .separator import find_separator
from .spelling import is_entry, is_number, to_float

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)


class Layout(NamedTuple):
    """The rows of data, and how to read them.

    `unread` has the columns that are left out for being "empty" or "text" throughout.
    """

    rows: list[TableRow]
    separator: str
    columns: list[int]
    decimal: str
    unread: dict[int, str]
    stated: TableRow | None


def parse_table(text: str, hints: Hints) -> Matrix:
    layout = find_layout(*lines_and_comments(text), hints)
    table = convert(layout, hints)
    require_size(table, layout, hints)
    return table


def find_layout(lines: dict[int, str], comments: dict[int, str], hints: Hints) -> Layout:
    """Every decision on how a table is read, whatever its length.

    `bulk` leaves out the middle of a long table. So a rule here must rest on the ends, or `bulk`
    must check that the middle agrees.
    """
    if not lines:
        raise ValueError("it holds no numbers")
    separator = find_separator(lines, comments, hints)
    frame = find_frame(split_rows(lines, separator, hints), separator, hints)
    require_rectangle(frame.rows)
    if hints.name is None:
        columns, unread = _data_columns(frame.above, frame.rows, hints)
    else:
        column, frame = pick_column(hints.name, frame, comments, hints)
        columns, unread = [column], {}
        _note_odd_ends(frame.rows, column, hints)
    note_omissions(frame, hints)
    decimal = decimal_mark(frame.rows, separator, columns, hints)
    return Layout(frame.rows, separator, columns, decimal, unread, frame.stated)


def convert(layout: Layout, hints: Hints) -> Matrix:
    return np.array([_values(row, layout, hints.special) for row in layout.rows])


def require_size(table: Matrix, layout: Layout, hints: Hints) -> None:
    if layout.stated and int(layout.stated.cells[0]) != len(table):
        line, (count,) = layout.stated
        raise LineError(
            line, f"the lone {count} is neither a full row nor the number of rows, {len(table)}"
        )
    if hints.length not in (None, table.size) and 1 in table.shape:
        where = f"its {table.size} numbers start here"
        raise LineError(layout.rows[0].line, f"{where}, but the matrix calls for {hints.length}")


def _note_odd_ends(rows: list[TableRow], column: int, hints: Hints) -> None:
    """A header or a total may have a number in the one column that is read."""
    for row in (rows[0], rows[-1]):
        words = [word for model in rows[:3] + rows[-3:] for word in words_over_numbers(row, model)]
        if words and is_number(row.cells[column]):
            hints.note(f"line {row.line} is taken for data, though it holds {words[0][:40]!r}")


def _data_columns(
    above: list[TableRow], rows: list[TableRow], hints: Hints
) -> tuple[list[int], dict[int, str]]:
    """All but an index, columns of text, and empty columns without a name; and `unread`."""
    columns = list(zip(*(row.cells for row in rows), strict=True))
    header, width = above[-1].cells if above else [], len(columns)
    headers = [row.cells for row in above[-2:] if len(row.cells) == width]  # names, then units
    named = [any(cells[k] for cells in headers) for k in range(width)]
    filled = [k for k in range(width) if named[k] or any(columns[k])] or [0]
    if headers:
        kept = filled
    else:
        kept = list(range(filled[0], filled[-1] + 1))
        for edge, is_empty in {"first": kept[0] > 0, "last": kept[-1] < width - 1}.items():
            if is_empty and not header:
                hints.note(f"the {edge} column is empty and is left out")
    first, *others = kept
    if others and len(header) == len(others) < width and not headers:
        if len(rows) > 1 and counts_up(list(columns[first])):
            hints.note(ROW_NUMBERS)
            kept = others
    elif others and len(header) == width and all(header[k] for k in others):
        has_name = any(cells[first] and all(cells[k] for k in others) for cells in headers)
        if header[first] == "Unnamed: 0" or not has_name:
            kept = others
    text = [k for k in kept if named[k] and any(columns[k]) and not any(map(is_entry, columns[k]))]
    unread = {k: "empty" for k in range(width) if not any(columns[k])}
    if len(rows) < 2 or text == kept:
        return kept, unread
    for k in text:
        hints.note(f"column {k + 1} holds text and is left out")
    return [k for k in kept if k not in text], unread | dict.fromkeys(text, "text")


def decimal_mark(rows: list[TableRow], separator: str, columns: list[int], hints: Hints) -> str:
    def numbers_with(mark: str) -> Iterator[tuple[int, str]]:
        cells = ((row.line, row.cells[k]) for row in rows for k in columns)
        return ((line, cell) for line, cell in cells if mark in cell and is_number(cell))

    if hints.decimal:
        return hints.decimal
    commas = list(numbers_with(","))
    if not commas:
        return "."
    for _, cell in commas:
        if "." in cell or cell.count(",") > 1:  # grouped thousands settle it
            return "," if cell.rfind(",") > cell.rfind(".") >= 0 else "."
    line, cell = commas[0]
    point = next(numbers_with("."), None)
    remedy = "pass --decimal point or --decimal comma"
    if point:
        mixed = f"{cell!r} has a comma, but {point[1]!r} in line {point[0]} has a point"
        raise LineError(line, f"{mixed}; use one decimal mark, or {remedy}")
    if all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        readings = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
        if separator != ";":
            raise LineError(line, f"{cell!r} may mean {readings}; {remedy}")
        hints.note(f"{cell!r} is read as {cell.replace(',', '.')}; --decimal comma confirms this")
    return ","


def _values(row: TableRow, layout: Layout, special: str | None) -> list[float] | Matrix:
    cells, decimal = [row.cells[k] for k in layout.columns], layout.decimal
    if decimal == "." and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all():
                return values
    converted = []
    for column, cell in zip(layout.columns, cells, strict=True):
        try:
            converted.append(to_float(cell, decimal, special))
        except ValueError as error:
            raise LineError(row.line, f"{error} (column {column + 1})") from None
    return converted
