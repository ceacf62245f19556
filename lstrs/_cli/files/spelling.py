"""How people and programs spell text and numbers."""

import codecs
import math
import re
from contextlib import suppress

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPING_SPACE = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}(?!\d))")
_LOOKALIKES = {"−": "-", "–": "-", "’": "'", "\ufeff": "", "\u200b": "", "\x1a": ""}
_LOOKALIKES |= dict.fromkeys("\u00a0\u2009\u202f\u3000\f", " ")
_LOOKALIKES |= {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-.,;"}  # full width
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_NUMBERS_ONLY = re.compile(r"^\0*([-+., \t]*\d[-+.,;|\deE \t]*)$", re.M)
_HOLE = re.compile(r"(?<![^\W\d]|\0)\0")  # which follows no letter


def _number(point: str, group: str) -> re.Pattern[str]:
    """Fortran may write D for E, and drops the letter before a three-digit exponent."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)"
    return re.compile(
        rf"(?P<digits>[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+))"
        rf"(?:[eEdD](?P<power>[+-]?\d+)|(?<=[{point}\d]\d{{3}})(?P<bare>[+-][1-3]\d\d))?",
        re.ASCII,
    )


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|missing|[-?.*]+|#\S+", re.I)
NAN, INFINITY = r"(?i:[+-]?nan)", r"(?i:[+-]?inf(?:inity)?)"
_DATE = re.compile(r"\d+([-/.])\d+\1\d\d+(T.*)?|\d+:\d+.*")


def decode(data: bytes) -> str:
    """Text with plain line ends, spaces and minus signs."""
    encoding = encoding_of(data)
    return plain(data.decode(encoding, "replace" if encoding in ("utf-8", "cp1252") else "strict"))


def plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        text = _unpadded(text)
    if not text.isascii():
        text = _GROUPING_SPACE.sub("'", text)
    for odd, usual in _LOOKALIKES.items():
        text = text.replace(odd, usual)
    return text


def _unpadded(text: str) -> str:
    """Instruments pad words and headers with NUL bytes. Among numbers, those mean lost data."""
    if _CONTROL.search(text):
        raise ValueError("it is neither text nor a .npy, .npz, .mat or Matrix Market file")
    text = text.rstrip("\0") if text.rstrip("\0").endswith("\n") else text
    data = _NUMBERS_ONLY.search(text)
    if data and (hole := _HOLE.search(text, data.start(1))):
        line = text.count("\n", 0, hole.start()) + 1
        raise ValueError(f"line {line} has NUL bytes among the numbers, so the file is damaged")
    return text.replace("\0", " ")


def encoding_of(data: bytes) -> str:
    """The encoding of the text that starts with `data`."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 10 * min(even, odd) + len(data[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(data)  # the last character may be cut
        return "utf-8"
    # Code pages agree on digits, so a wrong one can only garble a title.
    return "cp1252"


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_entry(cell: str) -> bool:
    """Whether the cell is meant as data: a number, a mistyped one, or a missing-value mark."""
    mistyped = re.fullmatch(r"[-+<>~$(]?[.,]?\d\S*", cell) and not _DATE.fullmatch(cell)
    return bool(mistyped or _MISSING.fullmatch(cell)) or is_number(cell)


def to_float(cell: str, decimal: str, special: str | None = None) -> float:
    """The value of a cell whose decimal mark is `decimal`. `special` allows NAN or INFINITY."""
    if special and re.fullmatch(special, cell):
        return float(cell)
    if not cell:
        raise ValueError("a value is missing")
    match = _NUMBER[decimal].fullmatch(cell)
    shown = repr(cell if len(cell) <= 40 else cell[:37] + "...")
    if not match:
        detail = f" with the decimal mark {decimal!r}" if is_number(cell) else ""
        raise ValueError(f"{shown} is not a number{detail}")
    digits = re.sub(rf"[^-+\d{decimal}]", "", match["digits"]).replace(",", ".")
    value = float(f"{digits}e{match['power'] or match['bare'] or 0}")
    if math.isinf(value):
        raise ValueError(f"{shown} is too large for double precision")
    return value
