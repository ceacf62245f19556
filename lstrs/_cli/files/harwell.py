"""Harwell-Boeing and Rutherford-Boeing files: compressed columns, in Fortran's fixed fields."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .limits import require_dense, require_sparse
from .rows import Hints, LineError

_HEADER = re.compile(
    r".*\n(?P<cards>[ \d]+)\n *(?P<kind>[RCIPQ][SUHZR][AE])(?P<sizes>[ \d]+)\n(?P<formats> *\(.*)",
    re.I,
)
_FORMAT = re.compile(
    r"\((?:(?P<scale>[-+]?\d+)P,?)?(?P<count>\d*)\(?(?:(?P<inner>[-+]?\d+)P,?)?(?P<letter>[IEDFG])"
    r"[SN]?(?P<width>[1-9]\d*)(?:\.(?P<decimals>\d+))?(?:E\d+)?\)?\)"
)
_INTEGER = re.compile(r"[-+]?\d+")
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+]?\d+)|([-+]\d+))?", re.I)


def is_harwell(text: str) -> bool:
    return bool(_HEADER.match(text))


def parse_harwell(text: str, hints: Hints) -> Any:
    """The matrix, which is called A, or the right-hand sides, which are called b."""
    header = _HEADER.match(text)
    assert header
    field, symmetry, storage = list(header["kind"].upper())
    if storage == "E":
        raise LineError(3, "the matrix is a list of finite elements; assemble it first")
    if field == "Q":
        raise LineError(3, "the values of the matrix are kept in another file")
    sizes, cards = (list(map(int, header[key].split())) for key in ("sizes", "cards"))
    if len(sizes) < 3 or 0 in sizes[:2]:
        raise LineError(3, "expected the numbers of rows, columns and entries")
    m, n, count = sizes[:3]
    require_sparse((m, n), count)
    written = re.findall(r"\((?:[^()]|\([^()]*\))*\)", header["formats"].upper().replace(" ", ""))
    formats, lines = iter(written), enumerate(text.split("\n")[4:], 5)
    sides = next(lines, (5, ""))[1].upper().split() if any(cards[4:5]) else []
    has_b = len(sides) > 1 and sides[0].startswith("F")
    if hints.name not in (None, "A", "b" if has_b else "A"):
        raise ValueError(f"it has no numeric array {hints.name!r}, only A" + ", b" * has_b)

    def values(count: int) -> Any:
        if field == "C":
            return _read(lines, 2 * count, next(formats, ""), hints).view(complex)
        return _read(lines, count, next(formats, ""), hints)

    starts, rows = (_read(lines, k, next(formats, ""), hints).astype(int) for k in (n + 1, count))
    if starts[0] != 1 or starts[-1] != count + 1 or (np.diff(starts) < 0).any():
        raise ValueError(f"its column pointers do not rise from 1 to {count + 1}")
    if ((rows < 1) | (rows > m)).any():
        raise ValueError(f"a row index lies outside 1 to {m}")
    entries = np.ones(count) if field == "P" else values(count)
    if hints.name == "b":
        require_dense((m, int(sides[1])), field == "C")
        formats = iter(written[-1:])
        return values(m * int(sides[1])).reshape(-1, m).T
    matrix = sp.csc_array((entries, rows - 1, starts - 1), shape=(m, n))
    return matrix if symmetry in "UR" else _mirrored(matrix, symmetry)


def _mirrored(triangle: Any, symmetry: str) -> Any:
    if triangle.shape[0] != triangle.shape[1]:
        raise LineError(3, "a matrix stored as one triangle must be square")
    below, above = sp.tril(triangle, -1), sp.triu(triangle, 1)
    if below.nnz and above.nnz:
        raise LineError(3, "the type says that one triangle is stored, but both have entries")
    diagonal = triangle.diagonal()
    if (symmetry == "Z" and diagonal.any()) or (symmetry == "H" and diagonal.imag.any()):
        raise LineError(3, "the diagonal lacks the symmetry that the type states")
    mirror = (below + above).T
    return triangle + (-mirror if symmetry == "Z" else mirror.conj() if symmetry == "H" else mirror)


def _read(lines: Iterator[tuple[int, str]], count: int, written: str, hints: Hints) -> Any:
    """The next `count` numbers, as Fortran reads them under the format `written`."""
    form = _FORMAT.fullmatch(written)
    if not form:
        raise LineError(4, f"expected a format such as (16I5) or (1P,4E20.12), found {written!r}")
    per_line, width = int(form["count"] or 1) or 1, int(form["width"])
    scale = int(form["scale"] or form["inner"] or 0)
    decimals = 0 if form["letter"] == "I" else int(form["decimals"] or 0)
    pattern = _INTEGER if form["letter"] == "I" else _REAL
    numbers, implied = [], 0
    for done in range(0, count, per_line):
        number, line = next(lines, (0, ""))
        if not line.strip():
            raise ValueError(f"it is cut short: {count - done} numbers in {written} are missing")
        wanted, words = min(per_line, count - done), line.split()
        # Fields may touch or hold blanks; but some writers, SciPy for one, miss the stated width.
        if len(words) != wanted or not all(map(pattern.fullmatch, words)):
            words = [line[k * width : (k + 1) * width].replace(" ", "") for k in range(wanted)]
        for word in words:
            if not pattern.fullmatch(word) or not (real := _REAL.fullmatch(word)):
                raise LineError(number, f"{word!r} is not a number in the format {written}")
            digits, power = real[1], int(real[2] or real[3] or -scale)
            if decimals and "." not in digits and int(digits):
                power, implied = power - decimals, implied or number
            numbers.append(float(f"{digits}e{power}"))
    if implied:
        hints.note(f"line {implied} has a value without a point, so {written} places one")
    return np.array(numbers)
