"""GALAHAD's specification files, read into our options."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from .._core import checks

_LINEAR = ("lstr", "lsrt", "l2rt")
_PACKAGES = (*_LINEAR, "gltr", "glrt")
_TRUE = ("", "ON", "T", "YES", "Y", "TRUE", ".TRUE.")
_FALSE = ("OFF", "F", "NO", "N", "FALSE", ".FALSE.")
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE)


def _logical(text: str) -> bool:
    if text.upper() not in _TRUE + _FALSE:
        raise ValueError(f"expected YES or NO, got {text!r}")
    return text.upper() in _TRUE


def _integer(text: str) -> int:
    if not re.fullmatch(r"[+-]?\d+", text):
        raise ValueError(f"expected an integer, got {text!r}")
    return int(text)


def _real(text: str, **bounds: Any) -> float:
    """A real as Fortran writes it: 1.0D-8, or even 1.0-8."""
    if not (match := _REAL.fullmatch(text)):
        raise ValueError(f"expected a real number, got {text!r}")
    return checks.number(float(f"{match[1]}e{match[2] or match[3] or 0}"), "the value", **bounds)


def _count(text: str, at_least: int) -> int | None:
    value = _integer(text)
    return None if value < 0 else checks.count(value, "the value", at_least)


def _seconds(text: str) -> float | None:
    return max(_real(text), 0.0) or None


class _Keyword(NamedTuple):
    option: str
    parse: Callable[[str], Any]  # None stands for the default
    packages: tuple[str, ...] = _PACKAGES


_KEYWORDS = {
    "print-level": _Keyword("verbose", lambda text: max(_integer(text), 0)),
    "maximum-number-of-iterations": _Keyword("max_iterations", lambda text: _count(text, 1)),
    "number-extra-n-vectors-used": _Keyword("max_vectors", lambda text: _count(text, 0)),
    "relative-accuracy-required": _Keyword("rtol", lambda text: _real(text, at_least=0, below=1)),
    "absolute-accuracy-required": _Keyword("atol", lambda text: _real(text, at_least=0)),
    "fraction-optimality-required": _Keyword(
        "fraction_opt", lambda text: _real(text, above=0, at_most=1)
    ),
    "maximum-time-limit": _Keyword("time_limit", _seconds),
    "stop-as-soon-as-boundary-encountered": _Keyword("steihaug_toint", _logical, ("lstr", "gltr")),
    "equality-problem": _Keyword("equality", _logical, ("gltr",)),
}


def read_specfile(source: str | os.PathLike[str] | IO[str], package: str) -> dict[str, Any]:
    r"""Read one package's block of a GALAHAD specfile, as options for our solver of that name.

    Parameters
    ----------
    source : path or open text file
        A path may hold UTF-8 or UTF-16.
    package : {"lstr", "lsrt", "l2rt", "gltr", "glrt"}
        The block runs from ``BEGIN LSTR``, say, to ``END``. The rest of the file is skipped.

    Returns
    -------
    dict
        Keyword arguments, as in ``lstr(A, b, radius, **read_specfile("RUNLSTR.SPC", "lstr"))``.
        They may be `rtol`, `atol`, `max_iterations`, `time_limit`, `max_vectors`, `fraction_opt`
        and `verbose`; for LSTR and GLTR also `steihaug_toint`, and for GLTR `equality`.

    Raises
    ------
    ValueError
        For a bad value, with its line number, and for a block that is missing or has no end.

    Warns
    -----
    UserWarning
        For each keyword that has no meaning here.

    Examples
    --------
    >>> from io import StringIO
    >>> text = "BEGIN LSTR\n relative-accuracy-required 1.0D-6\nEND"
    >>> lstrs.read_specfile(StringIO(text), "lstr")
    {'rtol': 1e-06}
    """
    package = checks.choice(str(package).lower(), "package", _PACKAGES)
    if isinstance(source, str | os.PathLike):
        name, text = os.fspath(source), _decode(Path(source).read_bytes())
    else:
        name, text = getattr(source, "name", "the specfile"), source.read()
    options: dict[str, Any] = {}
    for number, word, value in _block(text.removeprefix("\ufeff"), package, name):
        place, keyword = f"{name}, line {number}: {word}", _KEYWORDS.get(word.lower())
        if keyword is None or package not in keyword.packages:
            warnings.warn(f"{place} has no meaning for {package} and is ignored", stacklevel=2)
            continue
        try:
            options[keyword.option] = keyword.parse(value)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    return {option: value for option, value in options.items() if value is not None}


def _decode(data: bytes) -> str:
    wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if wide else "utf-8", errors="replace")


def _block(text: str, package: str, name: str) -> Iterator[tuple[int, str, str]]:
    """The line number, keyword and value of each entry in the package's first block."""
    opened = 0
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        words = line.partition("!")[0].split()
        if not words or words[0].startswith("*"):
            continue
        head = [word.lower() for word in words[:2]]
        if not opened:
            opened = number if head == ["begin", package] else 0
        elif head[0] == "end":
            return
        elif head[0] == "begin":
            break
        else:
            yield number, words[0], " ".join(words[1:])
    if opened:
        raise ValueError(f"{name}, line {opened}: BEGIN {package.upper()} has no END")
    raise ValueError(f"{name} has no line BEGIN {package.upper()}")
