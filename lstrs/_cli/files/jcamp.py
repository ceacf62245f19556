"""JCAMP-DX spectra, whose stored numbers are scaled by XFACTOR and YFACTOR."""

import re

import numpy as np

from ..._core.blas import Matrix
from .rows import LineError
from .spelling import NAN, to_float

_TABLES = ("XYDATA", "XYPOINTS", "PEAKTABLE")
_SIGN = re.compile(r"^[ \t]*## *(JCAMP|[XY] ?FACTOR|XYDATA|XYPOINTS)[-\w ]*=", re.I | re.M)
# An exponent has a sign, or E would be a compressed digit.
_NUMBER = re.compile(r"[-+]?(?:\d+\.\d*[eE]\d+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]\d+)?)|\?")
_COLUMNS = {None: [0, 1], "1": [0], "x": [0], "2": [1], "y": [1]}
_REMEDY = "export the spectrum as CSV"

Lines = dict[int, str]


def is_jcamp(opening: str) -> bool:
    return opening.lstrip().startswith(("##", "$$")) and bool(_SIGN.search(opening))


def parse_jcamp(text: str, name: str | None, special: str | None) -> Matrix:
    """The columns x and y, or the one that `name` picks."""
    if (columns := _COLUMNS.get(name and name.lower())) is None:
        raise ValueError(f"a JCAMP-DX spectrum has no column {name!r}; pick x, y, 1 or 2")
    labels, form, lines = _records(text)

    def number(label: str, default: str | None = None) -> float:
        if (value := labels.get(label, default)) is None:
            raise ValueError(f"its JCAMP-DX header lacks {label}")
        try:
            return to_float(value, ".")
        except ValueError as error:
            raise ValueError(f"in its JCAMP-DX label {label}, {error}") from None

    rows = {k: _numbers(line, k, special) for k, line in lines.items()}
    if form == "(XY..XY)":
        for k in (k for k, row in rows.items() if len(row) % 2):
            raise LineError(k, "a JCAMP-DX table (XY..XY) must hold pairs of numbers")
        x, y = np.reshape([value for row in rows.values() for value in row], (-1, 2)).T
        x = x * number("XFACTOR", "1")
    elif form == "(X++(Y..Y))":  # each line starts with a rounded x
        y = np.array([value for row in rows.values() for value in row[1:]])
        x = np.linspace(number("FIRSTX"), number("LASTX"), len(y))
    else:
        raise ValueError(f"JCAMP-DX tables of the form {form} are not read; {_REMEDY}")
    if number("NPOINTS", str(len(y))) != len(y):
        raise ValueError(f"its JCAMP-DX table has {len(y)} points, not {labels['NPOINTS']}")
    return np.column_stack([x, y * number("YFACTOR", "1")])[:, columns]


def _records(text: str) -> tuple[dict[str, str], str, Lines]:
    """The values by label, and the form and the lines of the one table."""
    labels: dict[str, str] = {}
    tables: list[tuple[str, Lines]] = []
    label = ""
    for k, full in enumerate(text.split("\n"), 1):
        line = full.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            label = re.sub(r"[-\s/_]", "", label).upper()
            labels[label] = value.strip()
            if label in _TABLES:
                tables.append((value.replace(" ", "").upper(), {}))
        elif line and label in _TABLES:
            tables[-1][1][k] = line
    if len(tables) != 1 or "NTUPLES" in labels or "BLOCKS" in labels:
        raise ValueError(
            f"a JCAMP-DX file is read only if it is one block with one of {', '.join(_TABLES)}; "
            + _REMEDY
        )
    return labels, *tables[0]


def _numbers(line: str, k: int, special: str | None) -> list[float]:
    if _NUMBER.sub("", line).strip(" \t,;"):
        raise LineError(k, f"compressed JCAMP-DX data, or words, are not read; {_REMEDY}")
    if "?" in line and special != NAN:
        raise LineError(k, "a value is missing")
    return [float(cell.replace("?", "nan")) for cell in _NUMBER.findall(line)]
