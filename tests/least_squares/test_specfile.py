import io

import pytest
from least_squares.svd_reference import example

import lstrs

TEXT = """\
Anything may stand outside a block.
BEGIN GLTR SPECIFICATION
  equality-problem
  stop-as-soon-as-boundary-encountered  .false.
END GLTR SPECIFICATION

begin lstr specification (default)
! a comment
* and another
  Relative-Accuracy-Required            1.0D-3
  relative-accuracy-required            1.5-6    ! the last one wins
  absolute-accuracy-required            .0
  maximum-number-of-iterations          -1
  maximum-time-limit                    -1.0
  number-extra-n-vectors-used           10
  fraction-optimality-required          0.99
  print-level                           0
  stop-as-soon-as-boundary-encountered  YES
end
"""


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_one_file_serves_several_packages(tmp_path, encoding):
    path = tmp_path / "RUN.SPC"
    path.write_text(TEXT, encoding, newline="\r\n")
    assert lstrs.read_specfile(path, "GLTR") == {"equality": True, "steihaug_toint": False}
    options = lstrs.read_specfile(str(path), "lstr")
    assert options == {
        "rtol": 1.5e-6,
        "atol": 0,
        "max_vectors": 10,
        "fraction_opt": 0.99,
        "verbose": 0,
        "steihaug_toint": True,
    }
    assert lstrs.lstr(*example(), 1, **options).status is lstrs.Status.STEIHAUG_TOINT


def test_an_open_file_may_begin_with_a_byte_order_mark():
    source = io.StringIO("\ufeffBEGIN LSTR\nprint-level 2\nEND")
    assert lstrs.read_specfile(source, "lstr") == {"verbose": 2}


def block(package, *lines):
    return io.StringIO("\n".join([f"BEGIN {package}", *lines, "END"]))


@pytest.mark.parametrize("package", ["lstr", "lsrt", "l2rt", "gltr", "glrt"])
def test_every_solver_takes_what_is_read(package):
    lines = [
        "print-level 1",
        "maximum-number-of-iterations 500",
        "number-extra-n-vectors-used 3",
        "relative-accuracy-required 1e-6",
        "absolute-accuracy-required 1e-30",
        "fraction-optimality-required 0.9",
        "maximum-time-limit 600",
    ]
    lines += ["stop-as-soon-as-boundary-encountered NO"] * package.endswith("tr")
    lines += ["equality-problem OFF"] * (package == "gltr")
    options = lstrs.read_specfile(block(package, *lines), package)
    A, b = example()
    assert len(options) == len(lines)
    assert getattr(lstrs, package)(A[50:], b[50:], 0.5, **options).success


@pytest.mark.parametrize("line", ["space-critical NO", "equality-problem YES", "prnt-level 1"])
def test_keyword_without_meaning_is_warned_of(line):
    with pytest.warns(UserWarning, match=f"line 2: {line.split()[0]} has no meaning for lsrt"):
        assert lstrs.read_specfile(block("LSRT", line), "lsrt") == {}


@pytest.mark.parametrize(
    "line",
    [
        "print-level high",
        "maximum-number-of-iterations 1.5",
        "maximum-number-of-iterations 0",
        "relative-accuracy-required",
        "relative-accuracy-required nan",
        "relative-accuracy-required 1,0D-8",
        "absolute-accuracy-required 1D999",
        "fraction-optimality-required 2",
        "stop-as-soon-as-boundary-encountered perhaps",
    ],
)
def test_bad_value_is_an_error_with_its_line(line):
    with pytest.raises(ValueError, match=f"line 3: {line.split()[0]}: "):
        lstrs.read_specfile(block("LSTR", "", line), "lstr")


def test_missing_or_open_block():
    with pytest.raises(ValueError, match="no line BEGIN L2RT"):
        lstrs.read_specfile(io.StringIO(TEXT), "l2rt")
    with pytest.raises(ValueError, match="line 1: BEGIN LSTR has no END"):
        lstrs.read_specfile(io.StringIO("BEGIN LSTR\nBEGIN GLTR\nEND"), "lstr")
    with pytest.raises(ValueError, match="package must be one of"):
        lstrs.read_specfile(io.StringIO(TEXT), "trs")
