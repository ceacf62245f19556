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
from .column import ROW_NUMBERS, pick_column
from .framing import split_header, without_footer, words_over_numbers
from .rows import (
    SEPARATORS,
    Hints,
    LineError,
    TableRow,
    counts_up,
    lines_and_comments,
    require_rectangle,
    split,
    split_rows,
)
from .spelling import is_entry, is_number, to_float

_SAMPLE = 50
_STARTS_WITH_NUMBER = re.compile(r"""[\s"';|,]*[-+]?\.?\d""")
_ONE_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d']+(,\d+)?([eEdD][-+]?\d+)?\s*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)
NO_INTEGERS = re.compile(r"-0,|,0\d")  # so the comma is a decimal mark


class Layout(NamedTuple):
    """The rows of data, and how to read them."""

    rows: list[TableRow]
    separator: str
    columns: list[int]
    decimal: str


def parse_table(text: str, hints: Hints) -> Matrix:
    layout = find_layout(text, hints)
    table = convert(layout, hints)
    if hints.length not in (None, table.size) and 1 in table.shape:
        where = f"its {table.size} numbers start here"
        raise LineError(layout.rows[0].line, f"{where}, but the matrix calls for {hints.length}")
    return table


def find_layout(text: str, hints: Hints) -> Layout:
    lines, comments = lines_and_comments(text)
    if not lines:
        raise ValueError("it holds no numbers")
    separator = _separator(lines, hints)
    above, rows = split_header(split_rows(lines, separator, hints), separator, hints)
    rows = without_footer(rows, hints)
    require_rectangle(rows)
    if hints.name is None:
        columns = _data_columns(above, rows, hints)
    else:
        column, rows = pick_column(hints.name, above, comments, rows, hints)
        columns = [column]
        for row in (rows[0], rows[-1]):
            note_odd_row(row, rows[len(rows) // 2], columns, hints)
    return Layout(rows, separator, columns, decimal_mark(rows, separator, columns, hints))


def convert(layout: Layout, hints: Hints) -> Matrix:
    return np.array([_values(row, layout, hints.special) for row in layout.rows])


def note_odd_row(row: TableRow, model: TableRow, columns: list[int], hints: Hints) -> None:
    """A header or a total may have a number in the one column that is read."""
    words = words_over_numbers(row, model)
    if words and all(is_number(row.cells[k]) for k in columns):
        hints.note(f"line {row.line} is taken for data, though it holds {words[0][:40]!r}")


def _separator(lines: dict[int, str], hints: Hints) -> str:
    """The separator that leaves most of the digits inside well-formed numbers."""
    numeric = {k: line for k, line in lines.items() if _STARTS_WITH_NUMBER.match(line)} or lines
    sample = list(numeric.items())[-_SAMPLE:]

    def digits_explained(separator: str) -> int:
        cells = (cell for k, line in sample for cell in split(line, separator, k))
        # Only beside semicolons can a space be trusted to group thousands.
        numbers = (c for c in cells if is_number(c) and (separator == ";" or " " not in c))
        return sum(map(str.isdigit, "".join(numbers)))

    present = [s for s in SEPARATORS if s == " " or any(s in line for _, line in sample)]
    best = max(present, key=digits_explained)
    if best == "," and all(map(_ONE_DECIMAL_COMMA.fullmatch, numeric.values())):
        return ";" if _is_one_column(lines, numeric, hints) else ","
    return best


def _is_one_column(lines: dict[int, str], numeric: dict[int, str], hints: Hints) -> bool:
    """Whether lines such as 3,25 hold one number with a decimal comma, or two integers."""
    if hints.decimal:
        return hints.decimal == ","
    first = min(numeric)
    if lines.get(first - 1, "").count(",") == 1:  # a header with two names
        return False
    if any(map(NO_INTEGERS.search, numeric.values())):
        return True
    if hints.length != len(numeric):
        return False
    if len(numeric) > 2 and counts_up([line.split(",")[0].strip() for line in numeric.values()]):
        raise LineError(
            first,
            f"{numeric[first].strip()!r} may be a row number and a value, or have a decimal "
            "comma; remove the row numbers, or pass --decimal comma",
        )
    hints.note("read as one column with decimal commas; --decimal comma confirms this")
    return True


def _data_columns(above: list[TableRow], rows: list[TableRow], hints: Hints) -> list[int]:
    """All but an index, columns of text, and empty columns without a name."""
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
    if len(rows) < 2 or text == kept:
        return kept
    for k in text:
        hints.note(f"column {k + 1} holds text and is left out")
    return [k for k in kept if k not in text]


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
