"""What stands above and below the numbers of a table: titles, headers, units and footers."""

import re
from collections import Counter
from typing import NamedTuple

from .rows import SEPARATORS, Hints, TableRow, counts_up, is_numeric, split
from .spelling import is_entry, is_number

ROW_NUMBERS = "the first column has no header and is taken for row numbers"
_RULE = re.compile(r"[-=_+:]{3,}")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|std)\W*", re.I)
_CLOSING = re.compile(r"\W*(end\w*|eo[df]|done|stop|finished|fin)\W*", re.I)
_COUNTER = re.compile(r"[ijknt#]|n[or]\.?|id|idx|index|row|pt|point|step|time", re.I)
_BARE_UNIT = re.compile(r"-?|1/[^\W\d]\S*")
_OPENING = 1000  # cells, which show what the rows below a header of numbers are like


class Frame(NamedTuple):
    """The rows of a file. `stated` is a line above the data that gives their number."""

    above: list[TableRow]
    rows: list[TableRow]
    below: list[TableRow]
    stated: TableRow | None


def find_frame(rows: list[TableRow], separator: str, hints: Hints) -> Frame:
    start = _first_intact(rows, hints)
    while start:
        row, below = rows[start - 1], rows[start]
        if cells := _otherwise_separated(row, len(below.cells), separator):
            rows[start - 1] = TableRow(row.line, cells)
        elif _is_rule(row) or _is_count(row, below) or not _is_damaged(row, below, separator):
            break
        elif _is_units(row, below, rows[start - 2] if start > 1 else None):
            hints.note(f"line {row.line} is taken for names or units, not data")
            break
        start -= 1
    above, rows = rows[:start], rows[start:]
    # Higher up in a preamble, a lone number may be any setting.
    near = above if hints.name is None else above[-1:]
    count = next((row for row in near if _is_count(row, rows[0])), None)
    table = rows[: _footer_start(rows)]
    if _is_column_numbers(table, hints):
        above, rows = above + rows[:1], rows[1:]
    elif rows[0].cells == [str(hints.length)] and hints.length == len(table) - 1:
        count, rows = rows[0], rows[1:]
    if count:
        hints.note(f"line {count.line} is taken for the number of rows")
    for row in above:
        if _is_rule(row) and any(map(is_entry, row.cells)):  # dashes also mark missing values
            hints.note(f"line {row.line} is taken for a rule above the numbers")
    above = [row for row in above if row is not count and not _is_rule(row)]
    end = _footer_start(rows)
    return Frame(_aligned(above, rows[:end], hints), rows[:end], rows[end:], count)


def with_worded_rows(frame: Frame, column: int, header: int, hints: Hints) -> Frame:
    """Take for data the rows next to it that have a number in `column`, and words in others.

    `header` is the line that names the column, or 0. Such a row may also be a title or a remark,
    and stays one if the vector has its length without it.
    """
    above, rows, below, count = frame
    width, start, end = len(rows[0].cells), len(above), 0
    following = rows[0]
    for k in reversed(range(len(above))):
        row = above[k]
        is_apart = not header and following.line > row.line + 1
        if row.line <= header or len(row.cells) != width or is_apart or _is_numbering(row):
            break
        if is_number(row.cells[column]):
            start = k
        elif not header and not any(map(is_entry, row.cells)):
            break
        following = row
    for k, (previous, row) in enumerate(zip(rows[-1:] + below, below, strict=False)):
        label = next(filter(None, row.cells), "")
        is_remark = _SUMMARY.fullmatch(label) or label.endswith((":", "="))
        if is_remark or len(row.cells) != width or row.line > previous.line + 1:
            break
        if is_number(row.cells[column]):
            end = k + 1
    readings = [(start, end), (start, 0), (len(above), end), (len(above), 0)]
    fitting = (r for r in readings if len(above) - r[0] + len(rows) + r[1] == hints.length)
    first, end = next(fitting, readings[0])
    if first > start:
        hints.note(f"line {above[start].line} is taken for a title, to fit the length of the data")
    return Frame(above[:first], above[first:] + rows + below[:end], below[end:], count)


def note_omissions(frame: Frame, hints: Hints) -> None:
    """One note for the numbers above the table, however many lines they fill, and one for below."""
    width, lines, is_headed = len(frame.rows[0].cells), [], False
    for row in frame.above:
        words = re.findall(r"[^\s;|,]+", " ".join(row.cells))
        is_numbers = words and is_number(words[0]) and 2 * sum(map(is_number, words)) > len(words)
        is_wide, has_number = len(row.cells) == width, any(map(is_number, row.cells))
        is_last = row is frame.above[-1]
        is_header = is_last and is_wide and _is_numbering(row)
        may_be_data = hints.name is None and is_last and is_headed and is_wide and has_number
        if (is_numbers or may_be_data) and not is_header:
            lines.append(row.line)
        is_headed = is_headed or (is_wide and all(row.cells) and not has_number)
    if len(lines) == 1:
        hints.note(f"line {lines[0]} holds numbers, but is taken for a title")
    elif lines:
        hints.note(
            f"lines {lines[0]} to {lines[-1]} hold numbers above the table, and are left out"
        )
    if frame.below:
        line, cells = frame.below[0]
        shown = " ".join(filter(None, cells))[:40]
        hints.note(f"the footer from line {line} on ({shown!r}) is left out")


def _footer_start(rows: list[TableRow]) -> int:
    """Where closing remarks and totals begin. It takes two rows to show what data are like."""
    end = len(rows)
    while end > 2 and _is_remark(rows[end - 1], rows[end - 2], rows[0]):
        end -= 1
    return end


def _aligned(above: list[TableRow], rows: list[TableRow], hints: Hints) -> list[TableRow]:
    """Headers that end in a separator, with each name over its column."""
    data, aligned = _trimmed(rows[0].cells), []
    width = len(rows[0].cells)
    is_named = any(len(_trimmed(row.cells)) >= len(data) for row in above[-2:])
    for k, (line, cells) in enumerate(above):
        names = _trimmed(cells)
        if len(names) == len(cells):
            aligned.append(TableRow(line, cells))
            continue
        if k >= len(above) - 2 and not is_named and _lacks_index(names, rows, hints):
            if k == len(above) - 1:
                hints.note(ROW_NUMBERS)
            names = ["", *names]
        elif len(names) != len(data) and not len(names) <= width < len(cells):
            names = cells
        if names is not cells:
            names += [""] * (width - len(names))
        aligned.append(TableRow(line, names))
    return aligned


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _lacks_index(names: list[str], rows: list[TableRow], hints: Hints) -> bool:
    """Whether the name that is missing is that of row numbers, and not of the last column."""
    data = _trimmed(rows[0].cells)
    if len(names) != len(data) - 1 or len(rows) < 2 or any(map(is_number, names)):
        return False
    if len(names) == 1 and hints.name is None:  # a title, which a spreadsheet has padded
        return False
    is_counter = _COUNTER.fullmatch(re.split(r"\s*[(\[/]", names[0])[0])
    return not is_counter and is_number(data[-1]) and counts_up([row.cells[0] for row in rows])


def words_over_numbers(row: TableRow, model: TableRow) -> list[str]:
    """The words that `row` has in columns where `model` has numbers."""
    pairs = zip(row.cells, model.cells, strict=False)
    return [cell for cell, usual in pairs if cell and is_number(usual) and not is_entry(cell)]


def _first_intact(rows: list[TableRow], hints: Hints) -> int:
    """The first row of numbers or, beside columns of text, the first of the commonest kind."""
    top = _named_header(rows, hints.name)
    numeric = (k for k in range(top, len(rows)) if is_numeric(rows[k].cells, hints))
    if hints.name is None and (start := next(numeric, None)) is not None:
        later = (k for k in range(start + 1, len(rows)) if any(map(is_number, rows[k].cells)))
        second, third = next(later, start), next(later, start)
        if not (_is_count(rows[start], rows[second]) and _is_count(rows[start], rows[third])):
            return start
        return next(numeric, second)
    is_data = is_number if any(is_number(c) for row in rows[top:] for c in row.cells) else is_entry
    kinds = [tuple(map(is_data, row.cells)) for row in rows]
    if not (counts := Counter(filter(any, reversed(kinds[max(top, _last_header(kinds)) :])))):
        raise ValueError("it holds no numbers")
    start = kinds.index(counts.most_common(1)[0][0], top)
    # A lone number, such as a count of points, may stand in the preamble of a wider table.
    intact = (k for k in numeric if sum(kinds[k]) >= sum(kinds[start]))
    first = next((k for k in intact if len(kinds[k]) == len(kinds[start])), start)
    # Rows with labels start the table, unless they are the settings listed above its header.
    return min(start, first) if all(map(any, kinds[start:first])) else first


def _named_header(rows: list[TableRow], name: str | None) -> int:
    """The first row of words with this name, if data follow it. Tables above it do not count."""
    for k, row in enumerate(rows if name else []):
        if name in row.cells and not any(map(is_entry, row.cells)):
            return k if any(any(map(is_number, row.cells)) for row in rows[k:]) else 0
    return 0


def _last_header(kinds: list[tuple[bool, ...]]) -> int:
    """The row of words above the last rows that start with a number, as no footer does."""
    pairs = reversed(range(1, len(kinds)))
    last = next((k for k in pairs if kinds[k][0] and kinds[k] == kinds[k - 1]), 0)
    return next((k for k in reversed(range(last)) if not any(kinds[k])), 0)


def _is_numbering(row: TableRow) -> bool:
    return counts_up(list(filter(None, row.cells)))


def _is_count(row: TableRow, data: TableRow) -> bool:
    return len(row.cells) == 1 < len(data.cells) and row.cells[0].isdecimal()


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
    is_bare = all(map(_BARE_UNIT.fullmatch, row.cells))
    if is_bare and above and len(above.cells) >= len(row.cells) > 1:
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
    is_prose = " " in filled[0] or bool(_CLOSING.fullmatch(filled[0]))
    return is_apart or len(model.cells) > 1 or is_prose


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
    first = rows[0].cells
    rest = rows[1 : 2 + _OPENING // len(first)]
    if not rest or not first[-1]:
        return False
    if not first[0]:
        index = [row.cells[0] for row in rest]
        labelled = counts_up(index) or not any(map(is_entry, index)) or len(first) > 3
        return counts_up(first[1:]) and all(index) and labelled
    if not counts_up(first, starts=(0,)):
        return False
    if hints.length is not None:
        surplus = hints.length == (len(rows) - 1) * (1 if hints.name else len(first))
    else:
        surplus = len(first) > 1 and not any(c.lstrip("-").isdigit() for r in rest for c in r.cells)
    if surplus:
        hints.note(f"line {rows[0].line} is taken for a header of column numbers")
    return surplus
