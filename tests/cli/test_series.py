"""`lstrs tikhonov` on a table of readings: the word identity, and points in any order."""

import json
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import lstrs
from lstrs._cli import figures, main

RNG = np.random.default_rng(0)
GRID = np.sort(RNG.uniform(0, 3, 15))
PLACES = RNG.permutation(np.r_[:15, 2:15:3])
T, PICK = GRID[PLACES], np.eye(15)[PLACES]
Y = np.sin(T) + 0.1 * RNG.standard_normal(20)
L = lstrs.difference_matrix(15, 2, points=GRID).toarray()
TABLE = "identity data.csv:y --points data.csv:t"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", np.c_[T, Y], delimiter=",", header="t,y", comments="")

    def run(words, code=0):
        """The report, or else the error."""
        returned = main(shlex.split(f"tikhonov {words} --json"))
        printed = capsys.readouterr()
        assert returned == code, printed.err
        return printed.err if code else json.loads(printed.out)

    return run


def minimiser(A, b, L, prior=None):
    """For a multiplier of 1."""
    pull = 0 if prior is None else L.T @ L @ prior
    return np.linalg.solve(A.T @ A + L.T @ L, A.T @ b + pull)


@pytest.mark.parametrize(("flags", "order"), [("", 2), ("--order 1", 1), ("--order 0", 0)])
def test_the_identity_smooths(flags, order, run):
    x = minimiser(np.eye(20), Y, np.diff(np.eye(20), order, axis=0))
    assert_allclose(run(f"identity data.csv:y --multiplier 1 {flags}")["x"], x, atol=1e-8)


@pytest.mark.parametrize(
    "flags",
    [
        "y.npy --tv --multiplier 0.3",
        "y.npy --order 1 --shape 4 5 --multiplier 1",
        "y.npy --order 2 --noise outliers --nonnegative",
        "gaps.npy --order 2 --weights seen.npy",
        "both.npy --order 2 --joint",
        "z.npy --order 2 --multiplier 1",
    ],
)
def test_the_word_and_a_file_of_the_identity_agree(flags, run):
    seen = np.arange(20) != 7
    arrays = {"y": Y, "gaps": np.where(seen, Y, np.nan), "seen": seen, "both": np.c_[Y, T]}
    for name, value in (arrays | {"z": Y + 1j * T, "I": np.eye(20)}).items():
        np.save(name, value)
    for A in ("identity", "I.npy"):
        run(f"{A} {flags} -o from-{A}.npy --plot x.svg")
    assert_allclose(np.load("from-identity.npy"), np.load("from-I.npy.npy"), atol=1e-5)


def test_a_file_called_identity_is_still_read(run):
    Path("identity").mkdir()
    assert not run("identity data.csv:y --multiplier 1")["warnings"]
    Path("identity").rmdir()
    np.savetxt("identity", 2 * np.eye(20))
    report = run("identity data.csv:y --multiplier 1")
    assert_allclose(report["x"], 0.4 * Y)
    assert "./identity" in report["warnings"][0]


def test_a_long_table_needs_no_dense_matrix(run):
    t = RNG.integers(20_000, size=30_000) / 1000
    np.savez("long", t=t, y=np.sin(t) + 0.2 * RNG.standard_normal(len(t)))
    tracemalloc.start()
    try:
        run("identity long.npz:y --points long.npz:t -o x.npy --plot x.png")
        assert tracemalloc.get_traced_memory()[1] < 200e6  # the dense identity has 7200e6
    finally:
        tracemalloc.stop()
    assert_allclose(np.load("x.npy")[:, 1], np.sin(t), atol=0.06)


def test_points_may_be_shuffled_and_repeated_and_the_output_keeps_their_rows(run):
    report = run(f"{TABLE} --multiplier 1 --draws 2")
    assert_allclose(report["x"], minimiser(PICK, Y, L)[PLACES], atol=1e-8)
    assert report["points"] == T.tolist() and not report["warnings"]
    found = lstrs.tikhonov(sp.csr_array(PICK), Y, L=sp.csr_array(L), multiplier=1, draws=2)
    columns = GRID, found.x, found.standard_errors, found.noise_errors, found.draws
    run(f"{TABLE} --multiplier 1 --draws 2 -o x.csv")
    assert_allclose(np.loadtxt("x.csv", delimiter=","), np.column_stack(columns)[PLACES], atol=1e-8)


def test_the_columns_of_several_problems(run):
    np.save("both", np.c_[Y, T])
    given = "identity both.npy --columns --points data.csv:t --multiplier 1 --draws 3"
    for suffix in ("txt", "mat"):
        run(f"{given} -o x.{suffix}")
    saved = scipy.io.loadmat("x.mat")
    blocks = [saved[name] for name in ("points", "x", "standard_errors", "noise_errors")]
    assert_array_equal(np.loadtxt("x.txt"), np.hstack([*blocks, *saved["draws"].swapaxes(0, 1)]))
    assert_allclose(saved["x"], minimiser(PICK, np.c_[Y, T], L)[PLACES], atol=1e-8)


@pytest.mark.parametrize("repeats", [False, True])
def test_the_columns_of_a_matrix_and_the_prior_follow_their_points(repeats, run):
    places = PLACES if repeats else np.random.default_rng(1).permutation(15)
    A = np.random.default_rng(2).standard_normal((20, len(places)))
    np.savez("p", A=A, t=GRID[places], prior=GRID[places] ** 2)
    report = run("p.npz:A data.csv:y --points p.npz:t --prior p.npz:prior --order 2 --multiplier 1")
    x = minimiser(A @ np.eye(15)[places], Y, L, GRID**2)
    assert_allclose(report["x"], x[places], atol=1e-8)
    assert any("made equal" in doubt for doubt in report["warnings"]) == repeats


def test_the_tightest_bound_of_a_point_holds(run):
    np.save("low", np.where(np.arange(20) == np.flatnonzero(PLACES == 5)[0], 3, -np.inf))
    x = np.array(run(f"{TABLE} --multiplier 1 --bounds low.npy inf")["x"])
    assert x[PLACES == 5].tolist() == [3, 3]
    assert f"at the point {GRID[5]:g}" in run(f"{TABLE} --bounds low.npy 2", 2)


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
@pytest.mark.parametrize("order", [0, 2])
def test_monotone_is_along_the_points(direction, sign, order, run):
    x = np.array(run(f"{TABLE} --order {order} --multiplier 0.01 --monotone {direction}")["x"])
    steps = sign * np.diff(x[np.argsort(T)])
    assert steps.min() > -1e-9 and steps.max() > 0.01


@pytest.mark.parametrize(
    ("A", "t"),
    [(PICK, T), (sp.csr_array(2 * PICK), T), (PICK + 0.1, None), (PICK * (T > 1)[:, None], None)],
)
def test_the_data_are_drawn_at_the_points_only_if_they_lie_there(A, t):
    figure = figures.regularised(lstrs.tikhonov(A, Y, multiplier=1), "title", A, Y, GRID)
    assert figure.axes[-1].get_xlabel() == ("index" if t is None else "t")
    drawn = set(map(tuple, figure.axes[1].lines[0].get_xydata()))
    assert drawn == set(zip(range(20) if t is None else t, Y, strict=True))


@pytest.mark.parametrize("first", [0, 20])
def test_a_first_number_that_may_be_no_reading_is_named(first, run):
    np.savetxt("y.txt", Y, header=str(first), comments="")
    assert f"first number, {first}," in run("identity y.txt --multiplier 1")["warnings"][0]


def test_bad_tables(run):
    Path("commas.txt").write_text("3,25\n4,5\n7,15\n")
    assert "--decimal comma" in run("identity commas.txt", 2)
    assert_allclose(
        run("identity commas.txt --decimal comma --multiplier 0")["x"], [3.25, 4.5, 7.15]
    )
    np.savez("odd", none=[], two=np.arange(20) % 2)
    assert "b is empty" in run("identity odd.npz:none", 2)
    assert "needs 3 different points" in run("identity data.csv:y --points odd.npz:two", 2)


@pytest.mark.parametrize("option", ["--points", "--baseline"])
def test_no_input_is_overwritten(option, run):
    np.savetxt("t.csv", T)
    assert "overwrite an input" in run(f"identity data.csv:y {option} t.csv -o t.csv", 2)


def test_advice_is_in_the_words_of_the_shell(run, capsys):
    assert main(f"tikhonov {TABLE} --order 0 --noise-norm 99".split()) == 0
    assert "--noise-norm is so large" in capsys.readouterr().err
    t = np.linspace(0, 3, 200)
    noise = 0.01 * np.random.default_rng(0).standard_normal(200)
    np.save("spiked", np.sin(t) + noise + (np.arange(200) % 70 == 35))
    assert main(["tikhonov", "identity", "spiked.npy"]) == 0
    assert "--noise outliers" in capsys.readouterr().err


def test_the_help_says_what_weights_are(capsys):
    assert main(["tikhonov", "--help"]) == 0 and "1/sigma" in capsys.readouterr().out


@pytest.mark.parametrize("cell", ["", "NaN"])
def test_a_missing_reading_is_refused_with_the_way_to_give_a_gap(run, cell):
    Path("data.csv").write_text(f"t,y\n0,1\n1,2\n2,{cell}\n3,4\n")
    assert "line 4" in (message := run(TABLE, code=2)) and "0 in --weights" in message
    Path("data.csv").write_text("t,y,w\n0,1,1\n1,2,1\n2,nan,0\n3,4,1\n")
    assert run(f"{TABLE} --weights data.csv:w --multiplier 1")["misfit"] < 1e-8
