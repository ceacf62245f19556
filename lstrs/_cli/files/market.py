"""Matrix Market files. SciPy reads them, but stops silently at the first odd character of a
value (1,5 and 1D5 both give 1), and trusts a symmetric file to hold exactly one triangle. So the
text is checked first."""

import io
import re
from typing import Any

import numpy as np
import scipy.io

from .limits import require_dense, require_sparse
from .rows import LineError

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBERS_IN_VALUE = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_BANNER = re.compile(r"\s*%%?MatrixMarket +matrix +(array|coordinate) +(\w+) +([\w-]+)", re.I)
_SIZES = re.compile(r"^[ \t]*[^%\s].*", re.M)


def is_market(text: str) -> bool:
    return text[:200].lstrip("% \t\n").lower().startswith("matrixmarket")


def parse_market(text: str, special: str | None = None) -> Any:
    """`special` is the pattern of the values that are allowed though not finite."""
    banner = _BANNER.match(text.replace("\t", " ", 200))
    sizes = _SIZES.search(text)
    if not banner or not sizes:
        raise ValueError("it lacks the banner '%%MatrixMarket matrix ...' or the line of sizes")
    layout, field, symmetry = map(str.lower, banner.groups())
    if field not in _NUMBERS_IN_VALUE:
        raise ValueError(f"its entries are {field}, not real, complex, integer or pattern")
    line = text.count("\n", 0, sizes.start()) + 1
    shape = _checked_sizes(sizes[0].split(), layout, field, line)
    body = re.sub(r"%.*", "", text[sizes.end() :])
    for odd, plain in ("de", "De", ",."):
        body = body.replace(odd, plain)
    real = f"(?:{_REAL}|{special})" if special else _REAL
    numbers = [r"[-+]?\d+" if field == "integer" else real] * _NUMBERS_IN_VALUE[field]
    fields = [r"\d+", r"\d+"] * (layout == "coordinate") + numbers
    entry = r"[ \t]+".join(fields)
    if fault := re.search(rf"^(?![ \t]*(?:{entry}[ \t]*)?$)", body, re.M | re.ASCII):
        line += body.count("\n", 0, fault.start())
        found = text.split("\n", line)[line - 1].strip()[:60]
        raise LineError(line, f"{found!r} is not an entry of a {field} matrix in {layout} form")
    if symmetry != "general":
        _require_triangle(body, shape, symmetry, line)
    # The padding keeps the line numbers in SciPy's messages right.
    head = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n" + "%\n" * (line - 2)
    body = re.sub(r"(?<!e)(?<!E)\+", "", body) if "+" in body else body
    checked = io.BytesIO(f"{head}{' '.join(map(str, shape))}{body}\n".encode())
    matrix = scipy.io.mmread(checked, spmatrix=False)
    if symmetry == "hermitian" and matrix.diagonal().imag.any():
        raise ValueError("a hermitian matrix has a real diagonal; write 'symmetric' if it is that")
    return matrix


def _require_triangle(body: str, sizes: list[int], symmetry: str, line: int) -> None:
    """`body` holds well-formed entries, and starts at the end of `line`, that of the sizes."""
    n = sizes[0]
    if n != sizes[1]:
        raise LineError(line, f"a {symmetry} matrix must be square, not {n} x {sizes[1]}")
    if len(sizes) == 2:
        wanted = n * (n - 1 if symmetry == "skew-symmetric" else n + 1) // 2
        if (found := len(re.findall(r"(?m)^[ \t]*\S", body))) != wanted:
            raise LineError(line, f"a triangle of order {n} has {wanted} entries, not {found}")
    elif body.strip():
        i, j = np.loadtxt(io.StringIO(body), dtype=np.int64, usecols=(0, 1), ndmin=2).T
        below, above = (i * n + j - 1)[i > j], (j * n + i - 1)[j > i]
        if len(above) and len(twice := np.intersect1d(below, above)):
            row, column = twice[0] // n, twice[0] % n + 1
            raise ValueError(
                f"it lists both ({row}, {column}) and ({column}, {row}), but a {symmetry} file "
                "holds one triangle; write 'general' in the first line if it holds both"
            )


def _checked_sizes(words: list[str], layout: str, field: str, line: int) -> list[int]:
    expected = 3 if layout == "coordinate" else 2
    if len(words) != expected or not all(word.isdecimal() for word in words):
        raise LineError(line, f"expected {expected} sizes, found {' '.join(words)[:60]!r}")
    sizes = list(map(int, words))
    if 0 in sizes[:2]:
        raise LineError(line, "the matrix is empty")
    if layout == "coordinate":
        require_sparse(sizes[:2], sizes[2])
    else:
        require_dense(sizes, field == "complex")
    return sizes
