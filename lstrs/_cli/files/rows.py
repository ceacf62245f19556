"""Text as numbered rows of cells."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .spelling import is_number

SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of precedence
_SPREADSHEET_ERROR = r"#(?:N/A|NV|DIV/0!|[A-Z]+[!?])"
_COMMENT = re.compile(rf'\s*"?(?!{_SPREADSHEET_ERROR})(?:[#%!]|//)')
_TRAILING_COMMENT = re.compile(rf"(?<=[\d.])\s+(?!{_SPREADSHEET_ERROR})(?:#|!|//|% *[^\W\d]).*")
_QUOTED = re.compile(r'"[^"]*"')
_OPEN_QUOTE = re.compile(r'(^|[\t;|, ])"')
LONGEST_QUOTE = 100  # line breaks in a row's quoted cells; beyond that the quote is a stray one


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


def lines_and_comments(text: str, start: int = 1) -> tuple[dict[int, str], dict[int, str]]:
    """The lines with content, and the comments without their marks, by line number."""
    lines, comments = {}, {}
    for number, line in _records(text.split("\n"), start):
        if mark := _COMMENT.match(line):
            comments[number] = line[mark.end() :].lstrip("#%! ")
        elif line.strip():
            commented = any(mark in line for mark in "#!/%")
            lines[number] = _TRAILING_COMMENT.sub("", line) if commented else line
    return lines, comments


def _records(lines: list[str], start: int) -> Iterator[tuple[int, str]]:
    """The numbered lines, joined where a quoted cell holds a line break."""
    end = 0
    for k, line in enumerate(lines):
        if k < end:
            continue
        if '"' in line and line.count('"') % 2 and not _COMMENT.match(line):
            end = k + _lines_in_record(lines[k : k + 1 + LONGEST_QUOTE])
            yield start + k, " ".join(lines[k:end])
        else:
            yield start + k, line


def _lines_in_record(lines: list[str]) -> int:
    """How many the first one's open quote spans. Stray quotes must swallow no row of data."""
    last = next((k for k, line in enumerate(lines) if k and line.count('"') % 2), 0)
    if not last or not _OPEN_QUOTE.search(_QUOTED.sub("", lines[0])):
        return 1
    outside = _QUOTED.sub("", " ".join(lines[: last + 1]))
    separator = next((s for s in SEPARATORS if s in outside), " ")
    is_whole = [line.count(separator) >= outside.count(separator) for line in lines[: last + 1]]
    for k in range(1, last + is_whole[0]):  # after a stray quote, the row that it opens is whole
        numbers = [is_number(cell) for cell in re.split(r"[\s;|,]+", lines[k].strip())]
        if all(numbers) or (is_whole[k] and any(numbers)):
            return 1
    return last + 1


def split_rows(
    lines: dict[int, str], separator: str, hints: Hints, *, is_inside: bool = False
) -> list[TableRow]:
    """The rows that are not empty. In a single column, "" among the numbers is a gap, and stays."""
    rows = [TableRow(number, split(line, separator, number)) for number, line in lines.items()]
    first = 0 if is_inside else next((row.line for row in rows if is_numeric(row.cells, hints)), 0)
    return [row for row in rows if any(row.cells) or (row.line > first and lines[row.line] == '""')]


def split(line: str, separator: str, number: int) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip().removesuffix(";").rstrip()
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise LineError(number, str(error)) from None
    return [cell.strip() for cell in cells]


def is_numeric(cells: list[str], hints: Hints) -> bool:
    filled, special = [cell for cell in cells if cell], hints.special
    return bool(filled) and all(
        is_number(c) or (special and re.fullmatch(special, c)) for c in filled
    )


def counts_up(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)


def require_rectangle(rows: list[TableRow]) -> None:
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
