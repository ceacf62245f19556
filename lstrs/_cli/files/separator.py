"""What separates the columns of a table, and whether a comma does so or belongs to a number."""

import re
from collections.abc import Iterable

from .rows import SEPARATORS, Hints, LineError, counts_up, split
from .spelling import is_number

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 50, 2**14  # at the end of the table, whichever is less
_STARTS_WITH_NUMBER = re.compile(r"""[\s"';|,]*[-+]?\.?\d""")
_ONE_NUMBER = {
    ",": re.compile(r"[-+]?([\d']+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eEdD][-+]?\d+)?"),
    ".": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d+)?"),
}
NO_INTEGERS = re.compile(r"-0,|,0\d")  # so the comma belongs to a number


def find_separator(lines: dict[int, str], comments: dict[int, str], hints: Hints) -> str:
    """The separator that leaves most of the digits inside well-formed numbers."""
    numeric = {k: line for k, line in lines.items() if _STARTS_WITH_NUMBER.match(line)} or lines
    if len(numeric) == 1:  # a title or a count, if rows with labels follow
        top = min(numeric)
        numeric = {k: line for k, line in lines.items() if k >= top}
    sample: dict[int, str] = {}
    for k in reversed(numeric):
        sample[k] = numeric[k]
        if len(sample) == _SAMPLE_LINES or sum(map(len, sample.values())) > _SAMPLE_CHARACTERS:
            break

    def digits_explained(separator: str) -> int:
        cells = (cell for k, line in sample.items() for cell in split(line, separator, k))
        # Only beside semicolons can a space be trusted to group thousands.
        numbers = (c for c in cells if is_number(c) and (separator == ";" or " " not in c))
        return sum(map(str.isdigit, "".join(numbers)))

    present = [s for s in SEPARATORS if s == " " or any(s in line for line in sample.values())]
    best = max(present, key=digits_explained)
    if best != "," and any(len(split(line, best, k)) > 1 for k, line in sample.items()):
        return best
    # A title may start with a number too.
    stripped = ((k, line.strip()) for k, line in numeric.items())
    numeric = {k: line for k, line in stripped if "," in line or is_number(line)}
    if mark := mark_of_one_column(numeric.values(), hints):
        return ";" if _is_one_column(numeric, mark, lines, comments, hints) else best
    return best


def mark_of_one_column(lines: Iterable[str], hints: Hints) -> str | None:
    """The decimal mark with which each line is one number, if some of them have commas."""
    lines = [line.strip() for line in lines]
    for mark in hints.decimal or ",.":
        # Lines such as 1,234,567 are too often integers for grouped thousands to be suspected.
        is_suspect = any(mark in line for line in lines) and any("," in line for line in lines)
        if is_suspect and all(map(_ONE_NUMBER[mark].fullmatch, lines)):
            return mark
    return None


def _is_one_column(
    numeric: dict[int, str],
    mark: str,
    lines: dict[int, str],
    comments: dict[int, str],
    hints: Hints,
) -> bool:
    """Whether lines such as 3,25 or 1.450,75 or 1,450.75 hold one number, or two."""
    if hints.decimal == ",":
        return True
    first, texts = min(numeric), list(numeric.values())
    commas = {text.count(",") for text in texts}
    if lines.get(first - 1, "").count(",") == max(commas):  # a header with a name for each
        return False
    if any(map(NO_INTEGERS.search, texts)) or (mark == "." and len(commas) > 1):
        return True
    if _picks_among_several(hints.name, first, lines | comments):
        return False
    grouped = next((text for text in texts if "," in text and "." in text), None)
    doubt = f"{grouped!r} may be one number with grouped thousands"
    is_wanted = hints.length == len(texts)
    if is_wanted and grouped and hints.name == "1":  # both readings have that length
        if mark == "," and len({len(text.partition(",")[2]) for text in texts}) == 1:
            raise LineError(first, f"{doubt}, or two; pass --decimal comma or --decimal point")
        doubt += " (if so, leave out ':1')"
        is_wanted = False
    if not is_wanted:
        if grouped:
            hints.note(f"{doubt}, but is read as several; a header with their names confirms this")
        return False
    if len(texts) > 2 and counts_up([text.split(",")[0] for text in texts]):
        other = "have a decimal comma" if mark == "," else "have grouped thousands"
        remedy = "pass --decimal comma" if mark == "," else "the commas"
        raise LineError(
            first,
            f"{texts[0]!r} may be a row number and a value, or {other}; "
            f"remove the row numbers, or {remedy}",
        )
    if mark == ",":
        hints.note("read as one column with decimal commas; --decimal comma confirms this")
    else:
        hints.note("read as one column with grouped thousands")
    return True


def _picks_among_several(name: str | None, first: int, lines: dict[int, str]) -> bool:
    if name is None or name.isdecimal():
        return name not in (None, "1")
    headers = (line for k, line in lines.items() if k < first)
    return any(name.casefold() in line.casefold() and "," in line for line in headers)
