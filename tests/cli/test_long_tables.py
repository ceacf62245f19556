"""The length of a file changes nothing in how it is read."""

import io

import numpy as np
import pytest

from lstrs._cli.files import bulk
from lstrs._cli.files.rows import Hints
from lstrs._cli.files.spelling import NAN, decode
from lstrs._cli.files.table import parse_table

SWAPPED = str.maketrans(",.", ".,")
SPELLINGS = [
    "{:.3f}".format,
    "{:g}".format,
    "{:.0f}".format,
    "{:,.2f}".format,
    lambda value: f"{value:.4E}".replace("E", "D"),
]
ODD_CELLS = ["", "off", "nan", "-", "7", "05", "1,5", "1.5", "1,234", '"', '"a\nb"', "#N/A", "x\0"]
ODD_LINES = ["", "# remark", '""', "End", "12", "a b c", "Total,1,2", "\0\0"]


def awkward_table(rng):
    """A text with oddities at its ends and in its middle, and the options to read it with."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    count, width, separator = rng.integers(150, 250), pick(1, 1, 2, 2, 3, 4), pick(*",,;\t |")
    spell, marks = pick(*SPELLINGS), pick({}, {}, SWAPPED)
    values = rng.uniform(*pick((-9, 9), (10, 99), (1, 3000), (1000, 9000)), (count, width))
    rows = [[spell(value).translate(marks) for value in row] for row in values]
    names = list("ytuv"[:width])
    if extra := pick(None, None, None, "index", "text", "empty"):
        place = 0 if extra == "index" else pick(0, width)
        for k, row in enumerate(rows):
            row.insert(place, {"index": str(k), "text": "ok", "empty": ""}[extra])
        names[place:place] = pick([], [""], ["note"])
    for _ in range(pick(0, 0, 1, 1, 2)):
        start, cell = pick(0, 1, count // 2, count // 2, count - 1), pick(*ODD_CELLS)
        columns = rng.integers(len(rows[0]), size=pick(1, 1, 3))
        for row in rows[start : start + pick(1, 1, count // 3, count)]:
            for column in columns:
                row[column] = cell
    lines = [separator.join(row) for row in rows]
    if pick(0, 0, 0, 1):
        lines.insert(count // 2, pick(*ODD_LINES))
    header = separator.join(names)
    numbers, units = (separator.join(cells[: len(names)]) for cells in ("01234", "-----"))
    above = pick([], [], ["3 May"], ["Run\0\0", ""], ["p q", "1 2", "3 4"])
    above += pick([], [header], [header], [header + separator], ["# " + header], [numbers])
    above += pick([], [], [], [units], [str(count)])
    below = pick([], [], ["End of data"], ["", "Time,5"], [separator.join(["Total", *rows[0][1:]])])
    options = {
        "name": pick(None, None, "y", "1", "2"),
        "length": pick(None, count, count, count - 1),
        "decimal": pick(None, None, None, ".", ","),
        "special": pick(None, None, NAN),
    }
    return pick("\n", "\r\n").join([*above, *lines, *below, ""]).encode(), options


@pytest.mark.parametrize("seed", range(4))
def test_a_table_read_in_blocks_is_the_table_read_whole(seed, monkeypatch):
    monkeypatch.setattr(bulk, "_BLOCK", 100)
    monkeypatch.setattr("lstrs._cli.files.framing._OPENING", 4)  # these lie within a block
    monkeypatch.setattr("lstrs._cli.files.separator._SAMPLE_CHARACTERS", 50)
    rng, compared = np.random.default_rng(seed), 0
    for _ in range(250):
        content, options = awkward_table(rng)
        quick_notes, notes = [], []
        quick = bulk.read_bulk(io.BytesIO(content), "utf-8", Hints(quick_notes.append, **options))
        if quick is not None:  # otherwise the whole text is read anyway
            whole = parse_table(decode(content), Hints(notes.append, **options))
            np.testing.assert_array_equal(quick, whole, strict=True)
            assert set(notes) <= set(quick_notes)  # the middle may dispel a doubt
            compared += 1
    assert compared > 30
