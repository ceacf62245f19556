"""Tables of numbers in text, as people save them.

The steps are: drop comments, find the separator, split off what stands above the numbers, drop
an index column, find the decimal mark, convert. A reading that rests on more than the file's own
marks is reported in a note; where the readings are equally likely, it is an error.
"""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.blas import Matrix
from .spelling import is_entry, is_number, to_float

_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of precedence
_SAMPLE = 50
_SPREADSHEET_ERROR = r"#(?:N/A|NV|DIV/0!|[A-Z]+[!?])"
_COMMENT = re.compile(rf'\s*"?(?!{_SPREADSHEET_ERROR})(?:[#%!]|//)')
_TRAILING_COMMENT = re.compile(rf"(?<=[\d.])\s+(?!{_SPREADSHEET_ERROR})(?:#|!|//|% *[^\W\d]).*")
_STARTS_WITH_NUMBER = re.compile(r"""[\s"';|,]*[-+]?\.?\d""")
_ONE_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d']+(,\d+)?([eEdD][-+]?\d+)?\s*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_CLEAN = re.compile(r" *-?\d+\.[-+.,\deE \n]*", re.ASCII)
_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)


class LineError(ValueError):
    """A fault in one line of a text file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class TableRow(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Hints:
    """What the caller knows about a file.

    `name` picks a variable or a column, `length` is the number of entries if a vector is wanted,
    `decimal` is the decimal mark if the user gave one, and `note` reports an inference.
    `special` is the pattern of the values that are allowed though not finite.
    """

    note: Callable[[str], None]
    name: str | None = None
    length: int | None = None
    decimal: str | None = None
    special: str | None = None


def parse_table(text: str, hints: Hints) -> Matrix:
    if (table := _clean_table(text, hints)) is not None:
        return table
    lines = _content(text)
    separator = _separator(lines, hints)
    rows = [TableRow(number, _split(line, separator, number)) for number, line in lines.items()]
    first = next((row.line for row in rows if _is_numeric(row.cells, hints)), 0)
    gaps = {k for k, line in lines.items() if k > first and line == '""'}  # in a single column
    rows = [row for row in rows if any(row.cells) or row.line in gaps]
    if hints.name is not None:
        rows = _named_column(rows, hints.name)
    else:
        header, rows = _split_header(rows, separator, hints)
        rows = _without_index(header, _without_margins(header, rows, hints), hints)
    _require_rectangle(rows)
    decimal = hints.decimal or _decimal_mark(rows, separator, hints)
    table = np.array([_values(row, decimal, hints.special) for row in rows])
    if hints.length not in (None, table.size) and 1 in table.shape:
        where = f"its {table.size} numbers start here"
        raise LineError(rows[0].line, f"{where}, but the matrix calls for {hints.length}")
    return table


def _clean_table(text: str, hints: Hints) -> Matrix | None:
    """The table by NumPy's far quicker reader, if the text leaves nothing to interpret."""
    if hints.name or hints.decimal == "," or not _CLEAN.fullmatch(text):
        return None
    try:
        table = np.loadtxt(text.split("\n"), delimiter="," if "," in text else None, ndmin=2)
    except ValueError:
        return None
    return table if np.isfinite(table).all() and hints.length in (None, table.size) else None


def _content(text: str) -> dict[int, str]:
    """The lines that are neither blank nor comments, by line number."""
    if re.search(r"^# type: (sparse|diagonal|permutation|(double_)?range)", text, re.M):
        raise ValueError("this is Octave's own text format; save it with -v7")
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not _COMMENT.match(line):
            commented = any(mark in line for mark in "#!/%")
            lines[number] = _TRAILING_COMMENT.sub("", line) if commented else line
    if not lines:
        raise ValueError("it holds no numbers")
    return lines


def _split(line: str, separator: str, number: int) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip().removesuffix(";").rstrip()
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise LineError(number, str(error)) from None
    return [cell.strip() for cell in cells]


def _separator(lines: dict[int, str], hints: Hints) -> str:
    """The separator that leaves most of the digits inside well-formed numbers."""
    numeric = {k: line for k, line in lines.items() if _STARTS_WITH_NUMBER.match(line)} or lines
    sample = list(numeric.items())[-_SAMPLE:]

    def digits_explained(separator: str) -> int:
        cells = (cell for k, line in sample for cell in _split(line, separator, k))
        # Only beside semicolons can a space be trusted to group thousands.
        numbers = (c for c in cells if is_number(c) and (separator == ";" or " " not in c))
        return sum(map(str.isdigit, "".join(numbers)))

    present = [s for s in _SEPARATORS if s == " " or any(s in line for _, line in sample)]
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
    if any(re.search(r"-0,|,0\d", line) for line in numeric.values()):  # no integer looks so
        return True
    if hints.length != len(numeric):
        return False
    if len(numeric) > 2 and _counts_up([line.split(",")[0].strip() for line in numeric.values()]):
        raise LineError(
            first,
            f"{numeric[first].strip()!r} may be a row number and a value, or have a decimal "
            "comma; remove the row numbers, or pass --decimal comma",
        )
    hints.note("read as one column with decimal commas; --decimal comma confirms this")
    return True


def _counts_up(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)


def _named_column(rows: list[TableRow], name: str) -> list[TableRow]:
    for k, header in enumerate(rows[:-1]):
        if header.cells.count(name) > 1:
            raise LineError(header.line, f"several columns are called {name!r}")
        if name in header.cells:
            _require_rectangle(rows[k:])
            column = header.cells.index(name)
            return [TableRow(row.line, [row.cells[column]]) for row in rows[k + 1 :]]
    raise ValueError(f"no column of numbers is headed {name!r}")


def _split_header(
    rows: list[TableRow], separator: str, hints: Hints
) -> tuple[list[str], list[TableRow]]:
    """The last line above the numbers, and the rows from there on."""
    start = next((k for k, row in enumerate(rows) if _is_numeric(row.cells, hints)), None)
    if start is None:
        start = next((k for k, row in enumerate(rows) if any(map(is_entry, row.cells))), None)
    if start is None:
        raise ValueError("it holds no numbers")
    while start and _is_damaged(rows[start - 1], rows[start], separator):
        start -= 1
    if _is_column_numbers(rows[start:], hints):
        start += 1
    return rows[start - 1].cells if start else [], rows[start:]


def _is_numeric(cells: list[str], hints: Hints) -> bool:
    filled, special = [cell for cell in cells if cell], hints.special
    return bool(filled) and all(
        is_number(c) or (special and re.fullmatch(special, c)) for c in filled
    )


def _is_damaged(row: TableRow, below: TableRow, separator: str) -> bool:
    """Whether a line above the numbers is data with a fault, and so must not pass as a title."""
    filled = [cell for cell in row.cells if cell]
    entries = sum(map(is_entry, filled))
    if len(row.cells) != len(below.cells) and (separator == " " or below.line > row.line + 1):
        return entries == len(filled) or (entries > len(filled) / 2 and is_number(filled[0]))
    if separator == " " or below.line > row.line + 1:  # prose may mention a number
        return entries >= len(filled) / 2
    return entries == len(filled) or any(map(is_number, filled))


def _is_column_numbers(rows: list[TableRow], hints: Hints) -> bool:
    """Whether the first row is the header 0, 1, 2, ... of a data frame without names."""
    first, rest = rows[0].cells, rows[1:]
    if not rest or not first[-1]:
        return False
    if not first[0]:
        index = [row.cells[0] for row in rest]
        labelled = _counts_up(index) or not any(map(is_entry, index)) or len(first) > 3
        return _counts_up(first[1:]) and all(index) and labelled
    if not _counts_up(first, starts=(0,)):
        return False
    if hints.length is not None:
        surplus = hints.length == len(rest) * len(first)
    else:
        surplus = len(first) > 1 and not any(c.lstrip("-").isdigit() for r in rest for c in r.cells)
    if surplus:
        hints.note(f"line {rows[0].line} is taken for a header of column numbers")
    return surplus


def _without_margins(header: list[str], rows: list[TableRow], hints: Hints) -> list[TableRow]:
    """Drop outer columns that are empty throughout, from the header too."""
    for edge in (-1, 0):
        while all(len(row.cells) > 1 and not row.cells[edge] for row in rows):
            if len(header) == len(rows[0].cells):
                if header[edge]:
                    break
                del header[edge]
            elif not header:
                hints.note(f"the {'last' if edge else 'first'} column is empty and is left out")
            for row in rows:
                del row.cells[edge]
    return rows


def _without_index(header: list[str], rows: list[TableRow], hints: Hints) -> list[TableRow]:
    width = len(rows[0].cells)
    if width == 1 or not header:
        return rows
    index = [row.cells[0] for row in rows]
    if len(header) == width - 1 and len(rows) > 1 and _counts_up(index):
        hints.note("the first column has no header and is taken for row numbers")
    elif len(header) != width or header[0] not in ("", "Unnamed: 0") or not all(header[1:]):
        return rows
    _require_rectangle(rows)
    return [TableRow(row.line, row.cells[1:]) for row in rows]


def _require_rectangle(rows: list[TableRow]) -> None:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            words = [cell for cell in row.cells if cell and not is_number(cell)]
            cause = f"{words[0][:40]!r} is not a number, and " if words else ""
            raise LineError(
                row.line,
                f"{cause}the row has {len(row.cells)} column(s) where line {rows[0].line} "
                f"has {width}",
            )


def _decimal_mark(rows: list[TableRow], separator: str, hints: Hints) -> str:
    commas = [(row.line, c) for row in rows for c in row.cells if "," in c and is_number(c)]
    if not commas:
        return "."
    for _, cell in commas:
        if "." in cell or cell.count(",") > 1:  # grouped thousands settle it
            return "," if cell.rfind(",") > cell.rfind(".") >= 0 else "."
    line, cell = commas[0]
    point = next(((r.line, c) for r in rows for c in r.cells if "." in c and is_number(c)), None)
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


def _values(row: TableRow, decimal: str, special: str | None) -> list[float] | Matrix:
    if decimal == "." and _PLAIN.fullmatch("".join(row.cells)):
        with suppress(ValueError):
            values = np.array(row.cells, dtype=float)
            if np.isfinite(values).all():
                return values
    converted = []
    for column, cell in enumerate(row.cells, 1):
        try:
            converted.append(to_float(cell, decimal, special))
        except ValueError as error:
            raise LineError(row.line, f"{error} (column {column})") from None
    return converted
