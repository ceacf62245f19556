"""The options of `lstrs`, its eigensolver protocol, and its memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from quadratic_oracle import assert_global, easy_problem, hard_problem, rotated
from scipy.sparse.linalg import ArpackNoConvergence

import lstrs
import regtools
from lstrs import Status, Tolerances

EIGENSOLVERS = ["subspace", "dense", "arpack", "tchebyshev"]
both_ways = pytest.mark.parametrize("recycle", [True, False])


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
@pytest.mark.parametrize(
    "options",
    [
        {"delta_upper": "mindiag", "alpha0": "delta_upper"},
        {"delta_upper": 5.0, "alpha0": -40.0},
        {"alpha0": 1e9},
        {"rescale": False},
        {"adaptive": False},
        {"start": np.ones(61), "pairs": 4, "degree": 5},
        {"heuristics": True},
        {"seed": 7, "max_vectors": 14},
    ],
    ids=lambda options: "+".join(options),
)
@both_ways
def test_no_option_changes_the_answer(eigensolver, options, recycle):
    for problem in (easy_problem(), hard_problem()):
        assert_global(
            lstrs.lstrs(*problem, eigensolver=eigensolver, recycle=recycle, **options), *problem
        )


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
@both_ways
def test_the_history_lies_on_the_secular_function(eigensolver, recycle):
    H, g, radius = easy_problem()
    last = lstrs.lstrs(1e3 * H, 1e3 * g, radius, eigensolver=eigensolver, recycle=recycle).history[
        -1
    ]
    x = -np.linalg.solve(1e3 * H + last.multiplier * np.eye(60), 1e3 * g)
    assert last.x_norm == pytest.approx(norm(x))
    assert last.alpha == pytest.approx(-last.multiplier - 1e3 * g @ x)


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
@both_ways
def test_an_interior_solution_can_be_declined(eigensolver, recycle):
    H, g = rotated(np.linspace(1, 2, 40), np.ones(40))
    assert lstrs.lstrs(H, g, 50, eigensolver=eigensolver, recycle=recycle).status is Status.INTERIOR
    result = lstrs.lstrs(H, g, 50, eigensolver=eigensolver, recycle=recycle, interior=False)
    assert result.status is Status.INTERIOR_NOT_SOLVED
    assert norm(result.x) < 50
    assert result.objective < 0


@pytest.mark.parametrize("certify", [False, True])
@both_ways
def test_a_missed_pair_does_not_pass_for_an_interior_solution(certify, recycle):
    H, g = np.diag(np.r_[1e-6, np.linspace(1, 2, 29)]), np.r_[1e-3, np.ones(29)]

    def blind(B, k, start, tolerance):
        keep = np.arange(31) != 1
        values, vectors = np.linalg.eigh((B @ np.eye(31))[np.ix_(keep, keep)])
        return values[:k], np.insert(vectors[:, :k], 1, 0, axis=0)

    result = lstrs.lstrs(
        H, g, 100, eigensolver=blind, recycle=recycle, interior=False, certify=certify
    )
    assert result.status is not Status.INTERIOR_NOT_SOLVED  # the minimiser of ψ is 1000 long


def test_a_loose_tolerance_does_not_certify_a_saddle_point():
    H, g = np.diag([-0.01, 1, 2]), [0, 1, 1]
    loose = Tolerances(interior=0.5)
    result = lstrs.lstrs(H, g, 2, eigensolver="dense", tolerances=loose, alpha0=0.0)
    assert result.status is Status.INTERIOR
    assert not result.certified


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
def test_a_failure_is_no_worse_than_the_origin(eigensolver):
    H, g = np.diag([0.84, 0.99]), [0, 0.115]
    result = lstrs.lstrs(H, g, 1.24, eigensolver=eigensolver, interior=False, alpha0=0.9)
    assert not result.success
    assert result.objective < 0


@both_ways
def test_an_eigensolver_that_labours_in_vain_is_given_up(recycle):
    def futile(B, k, start, tolerance):
        for _ in range(10_000):
            B.times(start)
        return [0.0], start

    result = lstrs.lstrs(*easy_problem(), eigensolver=futile, recycle=recycle)
    assert result.status is Status.EIGENSOLVER_FAILED
    assert result.products < 51_000


@both_ways
def test_the_time_limit_interrupts_an_eigensolver(monkeypatch, recycle):
    def slow(B, k, start, tolerance):
        monkeypatch.setattr("time.monotonic", lambda: np.inf)
        return exact(B, k, start, tolerance)

    result = lstrs.lstrs(*easy_problem(), eigensolver=slow, recycle=recycle, time_limit=1e3)
    assert result.status is Status.TIME_LIMIT
    assert result.products <= 11


@pytest.mark.parametrize("eigensolver", EIGENSOLVERS)
@pytest.mark.parametrize("heuristics", [False, True])
@both_ways
def test_the_papers_phillips_run(eigensolver, heuristics, recycle):
    A, b, x = regtools.phillips(300)
    result = lstrs.lstrs(
        lambda v: A.T @ (A @ v),
        -A.T @ b,
        norm(x),
        eigensolver=eigensolver,
        recycle=recycle,
        tolerances=Tolerances(radius=1e-2),
        correction=False,
        interior=False,
        heuristics=heuristics,
        certify=False,
    )
    assert result.success
    assert norm(result.x) == pytest.approx(norm(x))
    assert norm(result.x - x) <= 0.05 * norm(x)


def exact(B, k, start, tolerance):
    values, vectors = np.linalg.eigh(B @ np.eye(B.shape[0]))
    return values[:k][::-1], vectors[:, :k][:, ::-1]


@both_ways
def test_the_users_eigensolver(recycle):
    for problem in (easy_problem(30), hard_problem(30)):
        assert_global(lstrs.lstrs(*problem, eigensolver=exact, recycle=recycle), *problem)


def test_an_eigensolver_that_misses_the_lowest_pair_is_found_out():
    H, g = np.diag(np.r_[-3.0, np.linspace(-1, 2, 29)]), np.r_[0, np.ones(29)]

    def blind(B, k, start, tolerance):
        values, vectors = exact(B, k + 1, start, tolerance)
        seen = np.flatnonzero(abs(vectors[1]) < 0.5)[-k:]
        return values[seen], vectors[:, seen]

    assert_global(
        lstrs.lstrs(H, g, 20, eigensolver=blind), H, g, 20
    )  # with the certificate's vector
    result = lstrs.lstrs(H, g, 20, eigensolver=blind, recycle=False)
    assert not result.success
    assert norm(result.x) <= 20 * (1 + 1e-12)


@both_ways
def test_an_eigensolver_that_returns_nothing(recycle):
    result = lstrs.lstrs(*easy_problem(), eigensolver=lambda *_: ([], []), recycle=recycle)
    assert result.status is Status.EIGENSOLVER_FAILED
    assert result.objective < 0
    with pytest.raises(ValueError, match="columns of 61 entries"):
        lstrs.lstrs(*easy_problem(), eigensolver=lambda *_: ([0], np.ones((60, 1))))


@pytest.mark.parametrize("eigensolver", ["arpack", "tchebyshev"])
@both_ways
def test_no_arpack_error_reaches_the_user(eigensolver, monkeypatch, recycle):
    def failing(*args, **options):
        raise ArpackNoConvergence("no", np.zeros(0), np.zeros((61, 0)))

    monkeypatch.setattr("lstrs._quadratic.bordered.eigensolvers.arpack.eigsh", failing)
    problem = easy_problem()
    assert_global(lstrs.lstrs(*problem, eigensolver=eigensolver, recycle=recycle), *problem)


@pytest.mark.parametrize("method", ["auto", "ssm"])
def test_preconditioners_save_products(method):
    d = np.geomspace(1, 1e5, 400)
    H = sp.diags_array([0.3, d, 0.3], offsets=[-1, 0, 1], shape=(400, 400))
    problem, options = (H, np.ones(400), 1.0), {"method": method, "certify": False}
    plain = lstrs.solve(*problem, max_vectors=36, **options)
    for preconditioner in ("diagonal", d, sp.diags_array(1 / (d + 5)), lambda r: r / (d + 5)):
        result = lstrs.solve(*problem, preconditioner=preconditioner, **options)
        assert result.success
        assert norm(result.x - plain.x) <= 1e-6
        assert result.products <= plain.products / 10


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(
    ("eigensolver", "vectors"),
    [
        ("subspace", 12),
        ("subspace", 36),
        ("arpack", 14),
        ("tchebyshev", 14),
        ("arpack", 36),
        ("tchebyshev", 36),
    ],
)
@both_ways
def test_memory_is_fixed(hard, eigensolver, vectors, recycle):
    n = 30_000
    d, g = np.r_[-2, np.linspace(-1, 1, n - 1)], np.r_[1 - hard, np.ones(n - 1)]
    tracemalloc.start()
    result = lstrs.lstrs(
        d.__mul__,
        g,
        1e3 if hard else 80,
        max_vectors=vectors,
        eigensolver=eigensolver,
        recycle=recycle,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.certified
    assert peak <= (vectors + 12) * g.nbytes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"eigensolver": "eigs"}, "eigensolver must be one of"),
        ({"eigensolver": "arpack", "preconditioner": np.ones(2)}, "needs eigensolver='subspace'"),
        ({"delta_upper": "mindiag"}, "needs H as a matrix"),
        ({"preconditioner": "diagonal"}, "needs H as a matrix"),
        ({"alpha0": np.nan}, "alpha0"),
        ({"tolerances": 1e-3}, "lstrs.Tolerances"),
        ({"start": [1, 1]}, "start must have 3 entries"),
        ({"start": [0, 0, 0]}, "start is zero"),
        ({"max_vectors": 4}, "max_vectors must be at least 8"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lstrs.lstrs(lambda v: v, [1, 1], 1, **options)


def test_bad_tolerances():
    with pytest.raises(ValueError, match=r"Tolerances\.nu"):
        Tolerances(nu=2)


@pytest.mark.parametrize("options", [{"eigensolver": "dense"}, {"method": "more_sorensen"}])
def test_a_dense_method_refuses_a_huge_operator(options):
    with pytest.raises(ValueError, match=r"would need .* TB"):
        lstrs.solve(lambda v: v, np.ones(10**6), 1, **options)
