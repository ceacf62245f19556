"""Large tables, whose text is never held whole.

Nothing is decided here. `find_layout` is shown the two ends of the table, and NumPy reads the
blocks between them. That is sound if those blocks hold only more rows of the same kind, from
which `find_layout` would learn nothing. If they hold anything else, it must see the whole text.
"""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import IO

import numpy as np

from ..._core.blas import Matrix
from .framing import ROW_NUMBERS
from .limits import require_dense
from .rows import LONGEST_QUOTE, Hints, lines_and_comments, require_rectangle, split_rows
from .separator import NO_INTEGERS, mark_of_one_column
from .spelling import is_entry, plain
from .table import Layout, convert, decimal_mark, find_layout, require_size

_BLOCK = 2**15  # characters
_LINES = 8  # in the first block at least, however wide the table


def read_bulk(stream: IO[bytes], encoding: str, hints: Hints) -> Matrix | None:
    """What `parse_table` gives, or None if the table is small, faulty or not of one kind."""
    size = stream.seek(0, io.SEEK_END)
    if size < 4 * _BLOCK:
        return None
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, newline="\n")
    notes: list[str] = []
    try:
        table = _read(_blocks(text), size, replace(hints, note=notes.append))
    except ValueError:
        return None
    finally:
        text.detach()
    for note in notes:
        hints.note(note)
    return table


def _blocks(text: io.TextIOWrapper) -> Iterator[str]:
    """Whole lines, and whole quoted cells."""
    lines = _LINES
    while block := text.read(_BLOCK):
        block += "".join(text.readline() for _ in range(lines))
        quotes = block.count('"') if '"' in block else 0
        for _ in range(LONGEST_QUOTE if quotes % 2 else 0):
            block += (line := text.readline())
            if (quotes := quotes + line.count('"')) % 2 == 0:
                break
        if lines == 1 and "\0" in block:
            raise ValueError("only the whole text shows whether NUL bytes are padding")
        yield plain(block)
        lines = 1


def _read(blocks: Iterator[str], size: int, hints: Hints) -> Matrix:
    head, notes = next(blocks, ""), list[str]()
    lines, comments = lines_and_comments(head)
    draft = replace(hints, note=notes.append, length=None)
    layout = find_layout(lines, comments, draft)
    if ROW_NUMBERS in notes:
        raise ValueError("only the whole column shows that it counts the rows")
    first = convert(layout, hints)
    require_dense((len(first) * size // len(head), first.shape[1]))
    values = bytearray(first.tobytes())  # it grows in place, where joining would double the memory
    middle, line = _Middle(layout, lines, draft), head.count("\n") + 1
    current, following = next(blocks, ""), next(blocks, "")
    for ahead in blocks:
        part, breaks = middle.read(current)
        values += part.tobytes()
        current, following, line = following, ahead, line + breaks

    tail = lines_and_comments(current + following, line)[0]
    unseen = len(values) // first.itemsize - first.size
    shorter = replace(hints, length=hints.length and hints.length - unseen)
    final = find_layout(lines | tail, comments, shorter)
    start, end = final.rows[: len(first)], final.rows[len(first) :]
    if final._replace(rows=start) != layout or not end or end[0].line < line:
        raise ValueError("the end of the table changes the reading of its start")
    values += convert(final._replace(rows=end), hints).tobytes()
    table = np.frombuffer(values).reshape(-1, first.shape[1])
    if hints.length not in (None, table.size):
        raise ValueError("another reading may have the length that is wanted")
    require_size(table, final, hints)
    return table


class _Middle:
    """Reads blocks like the `head` of the table, and raises ValueError at any other."""

    def __init__(self, layout: Layout, head: dict[int, str], hints: Hints) -> None:
        self._layout, self._hints, self._record = layout, hints, _record(layout)
        data = [head[row.line] for row in layout.rows]
        self._may_be_one_column = (
            layout.separator == ","
            and not any(map(NO_INTEGERS.search, data))
            and mark_of_one_column(data, hints)
        )

    def read(self, block: str) -> tuple[Matrix, int]:
        """The values, and the number of line breaks."""
        if self._may_be_one_column and NO_INTEGERS.search(block):
            raise ValueError("the comma may belong to a number")
        lines = _for_numpy(block, self._layout).split("\n")
        part = self._quickly(lines) if _is_plain(block, self._layout) else None
        return self._carefully(block) if part is None else part, len(lines) - 1

    def _quickly(self, lines: list[str]) -> Matrix | None:
        delimiter = self._layout.separator.strip(" ") or None
        try:
            rows = np.loadtxt(lines, self._record, None, delimiter, quotechar='"', ndmin=1)
        except ValueError:
            return None
        fields = self._record.names or ()
        table = np.hstack([rows[name] for name in fields if name.startswith("data")])
        for name in fields:
            if name.startswith(("empty", "text")):
                _require_unread(name, {cell.strip() for cell in set(rows[name].ravel().tolist())})
        is_short = len(rows) != len(lines) - lines.count("")  # an open quote swallows lines
        return None if is_short or not np.isfinite(table).all() else table

    def _carefully(self, block: str) -> Matrix:
        layout, hints = self._layout, self._hints
        rows = split_rows(lines_and_comments(block)[0], layout.separator, hints, is_inside=True)
        require_rectangle(layout.rows[:1] + rows)
        for k, kind in layout.unread.items():
            _require_unread(kind, {row.cells[k] for row in rows})
        if (
            decimal_mark(layout.rows + rows, layout.separator, layout.columns, hints)
            != layout.decimal
        ):
            raise ValueError("the decimal mark changes")
        return convert(layout._replace(rows=rows), hints)


def _require_unread(kind: str, cells: set[str]) -> None:
    if any(cells) if kind.startswith("empty") else any(map(is_entry, cells)):
        raise ValueError("a column that was left out holds data")


def _record(layout: Layout) -> np.dtype:
    """A row for NumPy, which then checks the width."""
    kinds = dict.fromkeys(layout.columns, "data") | layout.unread
    runs = groupby(kinds.get(k, "other") for k in range(len(layout.rows[0].cells)))
    types = {"data": float, "other": "U1", "empty": object, "text": object}
    return np.dtype(
        [(f"{kind}{k}", types[kind], (len(list(run)),)) for k, (kind, run) in enumerate(runs)]
    )


def _is_plain(block: str, layout: Layout) -> bool:
    """Whether the block has content, no comment, and no point among decimal commas."""
    is_commented = any(mark in block for mark in "#%!") or ("/" in block and "//" in block)
    is_mixed = layout.decimal == "," and "." in block
    return not (is_commented or is_mixed or block.isspace())


def _for_numpy(block: str, layout: Layout) -> str:
    block = block.replace("D", "e").replace("d", "e")
    return block.replace(",", ".") if layout.decimal == "," else block
