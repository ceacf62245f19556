"""What the manual says of operators, where no other test says it already."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import lstrs
from lstrs._core.operators import threads

RNG = np.random.default_rng(0)
A, OFF = RNG.standard_normal((2, 30, 20))
B, C, H = RNG.standard_normal(30), A + 1j * OFF, A.T @ A - 5 * np.eye(20)


@pytest.mark.parametrize(("form", "stored"), [("matrix", 32), ("real", 16), ("pair", 0)])
def test_the_bytes_for_each_complex_entry(form, stored):
    big, held = RNG.standard_normal((600, 500)) * (1 + 1j), []
    given = (big.dot, lambda u: (u.conj() @ big).conj()) if form == "pair" else big

    def weigh(_):
        held.append(tracemalloc.get_traced_memory()[0] / big.size)

    tracemalloc.start()
    try:
        lstrs.lstr(given, np.full(600, 1 + 2j), 0.01, real=form == "real", callback=weigh)
    finally:
        tracemalloc.stop()
    assert stored <= held[0] < stored + 3


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_an_interval_takes_complex_input(form):
    limits, z = {"noise_norm": 7, "radius": 5}, B + 1j * B[::-1]
    found = lstrs.interval(form(C), z, np.ones(20), real=True, **limits)
    meant = lstrs.interval(np.r_[C.real, C.imag], np.r_[z.real, z.imag], np.ones(20), **limits)
    assert [found.lower, found.upper] == pytest.approx([meant.lower, meant.upper], rel=1e-5)


def test_a_pair_as_l_is_complex_only_beside_other_complex_input():
    L = (lambda x: 1j * x, lambda y: -1j * y)
    x = lstrs.tikhonov(C, B, L=L, multiplier=1).x
    np.testing.assert_allclose(x, lstrs.tikhonov(C, B, multiplier=1).x, atol=1e-5)
    with pytest.raises(TypeError, match="L is complex"):
        lstrs.tikhonov(A, B, L=L, multiplier=1)


@pytest.mark.parametrize("solve", [lstrs.tikhonov, lstrs.total_variation])
@pytest.mark.parametrize(
    ("error", "rtol", "wrong"),
    [(1e-7, 1e-6, False), (1e-4, 1e-6, True), (1e-5, 1e-2, False), (1e-3, 1e-2, True)],
)
@pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
def test_how_wrong_a_transpose_may_be(solve, error, rtol, wrong):
    result = solve((A.dot, (A + error * OFF).T.dot), B, multiplier=1, rtol=rtol)
    assert result.status is (lstrs.Status.WRONG_ADJOINT if wrong else lstrs.Status.CONVERGED)


def test_how_unsymmetric_an_operator_may_be():
    skew = np.linalg.norm(H, 2) * OFF[:20] / 5
    assert lstrs.solve((H + 1e-5 * skew).dot, B[:20], 1, rtol=1e-3).success
    with pytest.raises(ValueError, match="symmetric"):
        lstrs.solve((H + 1e-3 * skew).dot, B[:20], 1, rtol=1e-3)


def test_entries_cost_a_product_for_each_column():
    results = [
        lstrs.solve(H.dot, B[:20], 1, method="more_sorensen"),
        lstrs.lstrs(H.dot, B[:20], 1, eigensolver="dense"),
        lstrs.tikhonov(aslinearoperator(A), B, method="svd", multiplier=1),
    ]
    assert all(20 <= result.products <= 24 for result in results)


@pytest.mark.parametrize(("entries", "parts"), [(999_999, 1), (1_000_000, 2)])
def test_a_thread_gets_half_a_million_entries(entries, parts):
    assert len(threads.row_ranges(sp.eye_array(entries, format="csr"), 8)) == parts
