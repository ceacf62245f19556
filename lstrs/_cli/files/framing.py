"""What stands above and below the numbers of a table: titles, headers, units and footers."""

import re
from collections import Counter

from .rows import SEPARATORS, Hints, TableRow, counts_up, is_numeric, split
from .spelling import is_entry, is_number

_RULE = re.compile(r"[-=_+:]{3,}")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|std)\W*", re.I)


def split_header(
    rows: list[TableRow], separator: str, hints: Hints
) -> tuple[list[TableRow], list[TableRow]]:
    """The rows above the numbers, and the rows from there on."""
    start = _first_intact(rows, hints)
    while start:
        row, below = rows[start - 1], rows[start]
        if cells := _otherwise_separated(row, len(below.cells), separator):
            rows[start - 1] = TableRow(row.line, cells)
        elif _is_rule(row) or not _is_damaged(row, below, separator):
            break
        elif _is_units(row, below, rows[start - 2] if start > 1 else None):
            hints.note(f"line {row.line} is taken for names or units, not data")
            break
        start -= 1
    if _is_column_numbers(rows[start:], hints):
        return rows[: start + 1], rows[start + 1 :]
    for row in rows[:start]:
        words = re.findall(r"[^\s;|,]+", " ".join(row.cells))
        if words and is_number(words[0]) and 2 * sum(map(is_number, words)) > len(words):
            hints.note(f"line {row.line} holds numbers, but is taken for a title")
        elif _is_rule(row) and any(map(is_entry, row.cells)):  # dashes also mark missing values
            hints.note(f"line {row.line} is taken for a rule above the numbers")
    return [row for row in rows[:start] if not _is_rule(row)], rows[start:]


def without_footer(rows: list[TableRow], hints: Hints) -> list[TableRow]:
    """Drop the closing remarks and totals. It takes two rows to show what the table's are like."""
    end = len(rows)
    while end > 2 and _is_remark(rows[end - 1], rows[end - 2], rows[0]):
        end -= 1
    if end < len(rows):
        shown = " ".join(filter(None, rows[end].cells))[:40]
        hints.note(f"the footer from line {rows[end].line} on ({shown!r}) is left out")
    return rows[:end]


def words_over_numbers(row: TableRow, model: TableRow) -> list[str]:
    """The words that `row` has in columns where `model` has numbers."""
    pairs = zip(row.cells, model.cells, strict=False)
    return [cell for cell, usual in pairs if cell and is_number(usual) and not is_entry(cell)]


def _first_intact(rows: list[TableRow], hints: Hints) -> int:
    """The first row of numbers or, beside columns of text, the first of the commonest kind."""
    numeric = (k for k, row in enumerate(rows) if is_numeric(row.cells, hints))
    if hints.name is None and (start := next(numeric, None)) is not None:
        return start
    is_data = is_number if any(is_number(c) for row in rows for c in row.cells) else is_entry
    kinds = [tuple(map(is_data, row.cells)) for row in rows]
    if not (counts := Counter(filter(any, reversed(kinds)))):
        raise ValueError("it holds no numbers")
    start = kinds.index(counts.most_common(1)[0][0])
    # A lone number, such as a count of points, may stand in the preamble of a wider table.
    intact = (k for k in numeric if sum(kinds[k]) >= sum(kinds[start]))
    first = next(intact, start)
    # Rows with labels start the table, unless they are the settings listed above its header.
    return min(start, first) if all(map(any, kinds[start:first])) else first


def _otherwise_separated(row: TableRow, width: int, separator: str) -> list[str] | None:
    """The cells of a row of numbers that was typed with another separator than the rest."""
    if len(row.cells) == 1 < width:
        for other in SEPARATORS:
            cells = split(row.cells[0], other, row.line) if other != separator else []
            if len(cells) == width and all(map(is_number, cells)):
                return cells
    return None


def _is_rule(row: TableRow) -> bool:
    return any(row.cells) and all(_RULE.fullmatch(cell) for cell in row.cells if cell)


def _is_units(row: TableRow, below: TableRow, above: TableRow | None) -> bool:
    """Units such as 1/s or - look like faulty data, but have no number beside them."""
    if above and len(above.cells) == len(row.cells) > 1 and set(row.cells) == {"-"}:
        return bool(words_over_numbers(above, below))
    return bool(words_over_numbers(row, below)) and not any(map(is_number, row.cells))


def _is_remark(row: TableRow, above: TableRow, model: TableRow) -> bool:
    """Whether a row at the end is no data, not even data with a fault."""
    filled = [cell for cell in row.cells if cell]
    if not filled or is_entry(filled[0]):
        return _is_rule(row) and len(row.cells) != len(model.cells)
    if _SUMMARY.fullmatch(filled[0]) or _is_rule(row):
        return True
    is_apart, has_entries = row.line > above.line + 1, any(map(is_entry, filled))
    if not is_number(next(filter(None, model.cells), "")):  # rows of data start with a word too
        return not has_entries and (is_apart or len(filled) == 1 or len(row.cells) == 1)
    if len(row.cells) != len(model.cells):
        return True
    if has_entries:
        return 2 * sum(map(is_entry, filled)) < len(filled) or filled[0].endswith((":", "="))
    return is_apart or len(model.cells) > 1 or " " in filled[0]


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
        labelled = counts_up(index) or not any(map(is_entry, index)) or len(first) > 3
        return counts_up(first[1:]) and all(index) and labelled
    if not counts_up(first, starts=(0,)):
        return False
    if hints.length is not None:
        surplus = hints.length == len(rest) * (1 if hints.name else len(first))
    else:
        surplus = len(first) > 1 and not any(c.lstrip("-").isdigit() for r in rest for c in r.cells)
    if surplus:
        hints.note(f"line {rows[0].line} is taken for a header of column numbers")
    return surplus
