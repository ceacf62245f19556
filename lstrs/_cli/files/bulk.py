"""Large tables. The first block of lines decides the layout, and NumPy reads the others one by
one, so the text is never held whole. A block that NumPy refuses gets the careful reader."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import IO

import numpy as np

from ..._core.blas import Matrix
from .column import ROW_NUMBERS
from .framing import without_footer
from .limits import require_dense
from .rows import Hints, lines_and_comments, require_rectangle, split_rows
from .spelling import plain
from .table import NO_INTEGERS, Layout, convert, decimal_mark, find_layout, note_odd_row

_BLOCK = 2**15  # characters
_LINES = 8  # in the first block at least, however wide the table


def read_bulk(stream: IO[bytes], encoding: str, hints: Hints) -> Matrix | None:
    """The table, or None if it is small or departs from the layout of its first lines.

    Then the careful reader must see all of it, to find another layout or to name the fault.
    """
    size = stream.seek(0, io.SEEK_END)
    if size < 4 * _BLOCK:
        return None
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, newline="\n")
    notes: list[str] = []
    values = bytearray()  # it grows in place, where joining arrays would double the memory
    try:
        for part in _parts(text, size, replace(hints, note=notes.append, length=None)):
            if ROW_NUMBERS in notes:  # only the whole column can show this
                return None
            values += part.tobytes()
    except ValueError:
        return None
    finally:
        text.detach()
    table = np.frombuffer(values).reshape(-1, part.shape[1])
    if hints.length not in (None, table.size):
        return None
    for note in dict.fromkeys(notes):
        hints.note(note)
    return table


def _parts(text: io.TextIOWrapper, size: int, hints: Hints) -> Iterator[Matrix]:
    def block(lines: int = 1) -> str:
        return plain(text.read(_BLOCK) + "".join(text.readline() for _ in range(lines)))

    head = block(_LINES)
    layout, line = find_layout(head, hints), head.count("\n") + 1
    if layout.rows[-1].line < max(lines_and_comments(head)[0]):
        raise ValueError("what looks like a footer is followed by more")
    first = convert(layout, hints)
    require_dense((len(first) * size // len(head), first.shape[1]))
    yield first
    record = _record(layout)
    may_be_one_column = layout.separator == "," and "." not in head
    # The last two blocks, which hold any footer, are read with care.
    current, following = block(), block()
    while ahead := block():
        if may_be_one_column and first.shape[1] == 2 and NO_INTEGERS.search(current):
            raise ValueError("the comma may be a decimal mark")
        lines = _for_numpy(current, layout).split("\n")
        part = _quickly(lines, layout, record) if _is_plain(current, layout) else None
        yield _carefully(current, line, layout, hints) if part is None else part
        current, following, line = following, ahead, line + len(lines) - 1
    yield _carefully(current + following, line, layout, hints, is_last=True)


def _record(layout: Layout) -> np.dtype:
    """A row for NumPy, which then checks the width. Other columns keep their first character."""
    kept = set(layout.columns)
    kinds = (
        "data" if k in kept else "text" if any(row.cells[k] for row in layout.rows) else "empty"
        for k in range(len(layout.rows[0].cells))
    )
    runs = enumerate((kind, len(list(run))) for kind, run in groupby(kinds))
    return np.dtype(
        [(f"{kind}{k}", float if kind == "data" else "U1", (n,)) for k, (kind, n) in runs]
    )


def _is_plain(block: str, layout: Layout) -> bool:
    """Whether the block has content, no comment, and no point among decimal commas."""
    is_commented = any(mark in block for mark in "#%!") or ("/" in block and "//" in block)
    is_mixed = layout.decimal == "," and "." in block
    return not (is_commented or is_mixed or block.isspace())


def _for_numpy(block: str, layout: Layout) -> str:
    block = block.replace("D", "e").replace("d", "e")
    return block.replace(",", ".") if layout.decimal == "," else block


def _quickly(lines: list[str], layout: Layout, record: np.dtype) -> Matrix | None:
    delimiter = layout.separator.strip(" ") or None
    try:
        rows = np.loadtxt(lines, record, None, delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    fields = record.names or ()
    table = np.hstack([rows[name] for name in fields if name.startswith("data")])
    is_filled = any((rows[name] != "").any() for name in fields if name.startswith("empty"))
    is_short = len(rows) != len(lines) - lines.count("")  # an open quote swallows lines
    return None if is_filled or is_short or not np.isfinite(table).all() else table


def _carefully(
    block: str, line: int, layout: Layout, hints: Hints, *, is_last: bool = False
) -> Matrix:
    sample, separator, columns, decimal = layout
    lines = lines_and_comments(block, line)[0]
    rows = sample[:2] + split_rows(lines, separator, hints)
    if is_last:
        rows = without_footer(rows, hints)
    require_rectangle(rows)
    note_odd_row(rows[-1], rows[0], columns, hints)
    if '""' in lines.values() or decimal_mark(sample + rows, separator, columns, hints) != decimal:
        raise ValueError("a value is missing, or the decimal mark changes")
    empty = (k for k in range(len(rows[0].cells)) if not any(row.cells[k] for row in sample))
    if hints.name is None and any(row.cells[k] for k in empty for row in rows):
        raise ValueError("a column is no longer empty")
    return convert(layout._replace(rows=rows), hints)[len(sample[:2]) :]
