import gzip
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lstrs._cli.files import read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load(tmp_path):
    def load(text, name=""):
        (tmp_path / "file").write_bytes(text.encode() if isinstance(text, str) else text)
        matrix = read.read_matrix(f"{tmp_path}/file{name and ':'}{name}", "A", real=False)
        return matrix.toarray() if sp.issparse(matrix) else matrix

    return load


ROWS = "0.1,1.5,7\n0.2,2.5,8\n0.3,3.5,9\n"
SPACED = ROWS.replace(",", " ")


@pytest.mark.parametrize(
    ("text", "name", "note"),
    [
        ("# t y e\n" + SPACED, "y", None),
        ("# Columns: t, y, e\n" + SPACED, "y", None),
        ("# t [s] Y [mV] e [mV]\n" + SPACED, "y", None),
        ("#L t  y 1  e\n" + SPACED, "y 1", None),
        ("# t y e\n# s mV mV\n" + SPACED, "y", "column 2"),
        ("# run 2 B\n" + SPACED, "2", None),
        ("t,y,e\n1/s,-,mV\n" + ROWS, "y", "units"),
        ("Points,3\nt,y,e\ns,mV,mV\n" + ROWS, "2", None),
        ("t,y,e\n" + ROWS + "\nEnd of scan\nTime,5\n", "y", "footer from line 6"),
        ("t,y,e\n" + ROWS + "Total,7.5,24\n", "y", "footer"),
        ("t,1,2\n" + ROWS, "1", "header"),
        ("400,y,500\n" + ROWS, "y", None),
        ("day,y\nMon,1.5\nTue,2.5\nWed,3.5\n", "2", None),
        ("Sun,\nMon,1.5\nTue,2.5\nWed,3.5\n", "2", "line 1"),
        ("t,y,e\n-,-,-\n" + ROWS, "y", "line 2"),
        ("y,state\n1.5,ok\n2.5,ok\n3.5,ok\n", "", "column 2 holds text"),
        ("y\n\uff11\uff0e5\n2.5\n3.5\n", "", None),
        ("bad,1.5\n2,2.5\n3,3.5\n", "2", "line 1 is taken for data"),
        ("0 1.5\n1\t2.5\n2\t3.5\n", "2", None),
    ],
)
def test_a_column(text, name, note, load):
    with pytest.warns(UserWarning, match=note) if note else warnings.catch_warnings():
        assert load(text, name).ravel().tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("t,y,e\n0,bad,1\n" + ROWS, "y", r"line 2: 'bad' .*\(column 2\)"),
        ("t,y,e\n" + ROWS + "0.4,bad,1\n", "y", r"line 5: 'bad' .*\(column 2\)"),
        ("t,y,e\n" + ROWS + "0.4,4.5\n", "y", "line 5: the row has 2"),
        ("t,y,e\n" + ROWS + "t,y,e\n" + ROWS, "y", "line 5"),
        (",x,y\n0,1.5,2\n1,3,bad\n", "", r"\(column 3\)"),
        ("# t y e\n# y in mV\n" + SPACED, "y", "several columns"),
        (ROWS, "4", "1 to 3"),
        ("1\n2\nbad\n", "", "line 3"),
    ],
)
def test_a_faulty_table(text, name, message, load):
    with pytest.raises(ValueError, match=message):
        load(text, name)


BIG = np.random.default_rng(0).standard_normal((6000, 3))
LINES = [",".join(map(repr, row)) for row in BIG.tolist()]
LARGE = "\n".join(LINES) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        LARGE,
        ("Title\nt;y;e\n" + LARGE.replace(",", ";").replace(".", ",")).encode("utf-16"),
        LARGE.replace(",", "  ").replace("e", "D").replace("\n", "\r\n"),
        "t,,y,,e\n" + LARGE.replace(",", ",,"),
        "t,y,e,\n" + LARGE.replace("\n", ",\n"),
        ",t,y,e\n" + "".join(f"{k},{line}\n" for k, line in enumerate(LINES)),
        "\n".join([*LINES[:3000], "#1,2,3", "", *LINES[3000:]]),
    ],
    ids=["plain", "commas", "Fortran", "spacers", "margin", "index", "comment"],
)
def test_a_large_table_is_never_held_as_text(text, load, monkeypatch):
    monkeypatch.delattr(read, "parse_table")
    np.testing.assert_array_equal(load(text), BIG)


def test_a_column_of_a_large_table(load):
    text = "\n".join(["# t y e", *LINES[:3000], "#1,2,3", *LINES[3000:], "Total,1,2"])
    with pytest.warns(UserWarning, match="footer from line 6003"):
        np.testing.assert_array_equal(load(text, "y"), BIG[:, 1:2])


@pytest.mark.parametrize("name", ["", "2"])
@pytest.mark.parametrize("fault", ["1,nan,3", "1,2", "1,2,3,4", "1,,3", '1,"2,3'])
def test_a_fault_deep_in_a_large_table(fault, name, load):
    with pytest.raises(ValueError, match="line 3001"):
        load("\n".join([*LINES[:3000], fault, *LINES[3000:]]), name)


def variable(name, kind, body="", **keys):
    head = "".join(f"# {k}: {v}\n" for k, v in {"name": name, "type": kind, **keys}.items())
    return f"{head}{body}\n\n\n"


DECOY = variable("x", "scalar", "9")
OCTAVE = "# Created by Octave\n" + "".join(
    [
        variable("text", "string", DECOY, elements=1, length=len(DECOY)),
        variable("A", "global matrix", " 1 2\n 3 4", rows=2, columns=2),
        variable("c", "cell", variable("<cell-element>", "scalar", "1"), rows=1, columns=1),
        variable("s", "scalar struct", " 1 1\n# length: 1", ndims=2),
        variable("z", "complex scalar", "(1,-2)"),
        variable("S", "sparse complex matrix", "2 1 (0,5)", nnz=1, rows=2, columns=2),
        variable("r", "double_range", "# base, limit, increment\n0 0.3 0.1"),
        variable("D", "diagonal matrix", "1\n2", rows=2, columns=3),
        variable("N", "int32 matrix", " 2 2\n 1\n 2\n 3\n 4", ndims=2),
        variable("P", "permutation matrix", "2\n3\n1", size=3, orient="c"),
    ]
)
VARIABLES = {
    "A": [[1, 2], [3, 4]],
    "s.z": [[1 - 2j]],
    "S": [[0, 0], [5j, 0]],
    "r": [[0, 0.1, 0.2, 0.3]],
    "D": [[1, 0, 0], [0, 2, 0]],
    "N": [[1, 3], [2, 4]],
    "P": np.eye(3)[:, [1, 2, 0]].tolist(),
}


@pytest.mark.parametrize("name", VARIABLES)
def test_an_octave_variable(name, load):
    assert load(OCTAVE, name).tolist() == VARIABLES[name]


def test_octave_variables_are_kept_apart(load):
    with pytest.raises(ValueError, match=f"holds {', '.join(VARIABLES)}; pick one"):
        load(OCTAVE)
    with pytest.raises(ValueError, match="3 numbers, not 4"):
        load(OCTAVE.replace(" 3 4", " 3"), "A")


def boeing(kind, form, values, rows=2, indices="122", starts="134"):
    sizes = f"{kind} {rows} 2 {len(indices)} 0"
    return f"Title\n 3 1 1 1\n{sizes}\n(3I1) (3I1) {form}\n{starts}\n{indices}\n{values}\n"


SYMMETRIC = boeing("RSA", "(1P,3D8.1)", " 1.0D+00-2.0D 00 3.0+000")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SYMMETRIC, [[1, -2], [-2, 3]]),
        (gzip.compress(SYMMETRIC.encode()), [[1, -2], [-2, 3]]),
        (boeing("RRA", "(1P2F4.1)", "10.020.0\n30.0", rows=3), [[1, 0], [2, 3], [0, 0]]),
        (boeing("psa", "", ""), [[1, 1], [1, 1]]),
        (boeing("iza", "(3I2)", " 5", indices="2", starts="122"), [[0, -5], [5, 0]]),
        (boeing("CHA", "(6F2.0)", "1.0.2.3.4.0."), [[1, 2 - 3j], [2 + 3j, 4]]),
    ],
)
def test_harwell_boeing(text, expected, load):
    assert load(text).tolist() == expected


def test_harwell_boeing_from_scipy(load, tmp_path):
    scipy.io.hb_write(tmp_path / "a.rua", sp.csc_array(BIG[:3]))
    np.testing.assert_array_equal(load((tmp_path / "a.rua").read_bytes()), BIG[:3])


def test_a_right_hand_side_with_an_implied_point(load):
    text = "T\n 4 1 1 1 1\nRUA 2 2 2 0\n(3I1) (2I1) (2F2.0) (2F3.1)\nF 1 0\n123\n12\n1.2.\n 15 25\n"
    with pytest.warns(UserWarning, match="line 9 has a value without a point"):
        assert load(text, "b").tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RSA", "RSE", "finite elements"),
        ("122", "121", "both have entries"),
        ("122", "123", "row index"),
        ("134", "143", "pointers"),
        (" 3.0+000", "", "line 7"),
    ],
)
def test_a_faulty_harwell_boeing_file(old, new, message, load):
    with pytest.raises(ValueError, match=message):
        load(SYMMETRIC.replace(old, new))
