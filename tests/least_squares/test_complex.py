"""Complex problems against the normal equations in complex arithmetic."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import lstrs
from lstrs._core.operators.complex import Field

M, N = 12, 7


def draw(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


A, b = draw(M, N), draw(M, seed=1)


def exact(A, b, S=None, real=False):
    S = np.eye(A.shape[1]) if S is None else S
    H, g = A.conj().T @ A + 2 * S.conj().T @ S, A.conj().T @ b
    return np.linalg.solve(H.real, g.real) if real else np.linalg.solve(H, g)


def pair(A):
    return A.__matmul__, A.conj().T.__matmul__


def dask(A):
    return pytest.importorskip("dask.array").from_array(A, chunks=5)


def tensor(A):
    return pytest.importorskip("torch").tensor(A.conj()).conj()


def sparse_tensor(A):
    return tensor(A).resolve_conj().to_sparse()


def frame(A):
    return pytest.importorskip("pandas").DataFrame(A)


FORMS = [np.asarray, np.ndarray.tolist, sp.coo_array, aslinearoperator, pair, dask, tensor]
FORMS += [sparse_tensor, frame]


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("A", "b"), [(A, b), (A.real, b), (A, b.real)], ids=["both", "b", "A"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form(form, A, b, real):
    x, result = exact(A, b, real=real), lstrs.lsrt(form(A), b, 2.0, 2, real=real)
    assert result.success and result.x.dtype == x.dtype
    assert_allclose(result.x, x, atol=1e-7)
    assert result.misfit == pytest.approx(norm(A @ x - b))


def test_every_solver():
    x, path = exact(A, b), lstrs.LeastSquaresPath(A, b)
    sigma = 2 / norm(A @ x - b)
    results = [lstrs.lstr(A, b, norm(x)), lstrs.l2rt(A, b, sigma, 2)]
    for result in [*results, path.lstr(norm(x)), path.lsrt(2.0, 2), path.l2rt(sigma, 2)]:
        assert_allclose(result.x, x, atol=1e-7)


def test_single_precision_is_computed_in_double():
    C, d = A.astype(np.complex64), b.astype(np.complex64)
    for form in (np.asarray, sp.csr_array, tensor):
        assert_allclose(lstrs.lsrt(form(C), d, 2.0, 2).x, exact(C.astype(complex), d), atol=1e-7)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator, pair, dask])
@pytest.mark.parametrize("W", [draw(9, M), draw(9, M).real], ids=["complex", "real"])
def test_matrices_of_weights(W, form, real):
    x = lstrs.lsrt(A, b, 2.0, 2, weights=form(W), real=real).x
    assert_allclose(x, exact(W @ A, W @ b, real=real), atol=1e-6)


@pytest.mark.parametrize("real", [False, True])
def test_complex_weights_on_a_real_problem(real):
    W = draw(9, M)
    x = lstrs.lsrt(A.real, b.real, 2.0, 2, weights=W, real=real).x
    assert_allclose(x, exact(W @ A.real, W @ b.real, real=real), atol=1e-6)


@pytest.mark.parametrize("w", [3.0, 2j, np.arange(M), draw(M, 1)])
def test_diagonal_weights(w):
    w_all = np.resize(w, M)
    x = lstrs.lsrt(A, b, 2.0, 2, weights=w).x
    assert_allclose(x, exact(w_all[:, None] * A, w_all * b), atol=1e-6)


def test_scaling():
    S, s = draw(N, N) + 4 * np.eye(N), draw(N)
    for form in (np.asarray, sp.csr_array, dask):
        assert_allclose(lstrs.lsrt(A, b, 2.0, 2, scaling=form(S)).x, exact(A, b, S), atol=1e-6)
    x = lstrs.lsrt(A, b, 2.0, 2, scaling_inverse=pair(np.linalg.inv(S))).x
    assert_allclose(x, exact(A, b, S), atol=1e-6)
    for real in (False, True):
        x = lstrs.lsrt(A, b, 2.0, 2, scaling=s, real=real).x
        assert_allclose(x, exact(A, b, np.diag(s), real), atol=1e-6)


@pytest.mark.parametrize(("A", "b", "calls"), [(A, b, 1), (A.real, b.real, 1), (A.real, b, 2)])
def test_a_pair_is_probed_once_and_a_real_one_sees_real_vectors(A, b, calls):
    seen = []

    def watched(function):
        return lambda v: (seen.append(v.dtype), function(v))[1]

    result = lstrs.lstr(tuple(map(watched, pair(A))), b, 0.1)
    assert result.products == lstrs.lstr(A, b, 0.1).products + 1
    assert len(seen) == 1 + calls * (result.products - 1)
    assert set(seen[1:]) == {A.dtype}


def test_a_pair_from_real_unknowns_to_complex_data():
    x = lstrs.lsrt((A.__matmul__, lambda u: (A.conj().T @ u).real), b, 2.0, 2, real=True).x
    assert_allclose(x, exact(A, b, real=True), atol=1e-7)


def test_a_transpose_without_its_conjugate_is_found_out():
    wrong = A.__matmul__, A.T.__matmul__
    assert lstrs.check_adjoint(pair(A), rows=M) and lstrs.check_adjoint(aslinearoperator(A))
    assert not lstrs.check_adjoint(wrong, rows=M)
    assert lstrs.lstr(wrong, b, 1.0).status == "wrong_adjoint"


def test_a_real_problem_is_left_alone():
    C, d, L = A.real, b.real, np.eye(N)
    field = Field(C, d, rows=M, others=(L, None, 1.0))
    assert field.A is C and not field.data and not field.unknowns
    assert field.lift_data(d) is field.lift_weights(d) is field.lower(d) is d
    assert field.lift_on_unknowns(L, "L") is field.lift_unknowns(L, "prior") is L


def test_columns_numbers_and_penalties():
    field, X, L = Field(sp.csr_array(A), b, rows=M), draw(N, 3), draw(4, N)
    lifted = field.lift_unknowns(X, "prior")
    assert sp.issparse(field.A)
    assert_array_equal(field.lower(lifted), X)
    assert_allclose(field.A @ lifted, field.lift_data(A @ X))
    assert_array_equal(field.lift_data(b[None]), b.view(float))
    assert_array_equal(field.lower(field.lift_unknowns(2, "prior")), np.full(N, 2))
    assert_allclose(field.lift_on_unknowns(L, "L") @ lifted[:, 0], (L @ X[:, 0]).view(float))
    field = Field(A.real, b.real, rows=M, real=True, others=(L,))
    assert not field.data and field.lift_on_unknowns(L, "L").shape == (8, N)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lstrs.lstr(A, b[1:], 1), "A is 12 x 7 but b has 11"),
        (lambda: lstrs.lstr(A, np.r_[b[1:], np.nan], 1), r"b\[11\]"),
        (lambda: lstrs.lstr(sp.csr_array([[1, complex(0, np.inf)]]), [1], 1), r"A\[0, 1\]"),
        (lambda: lstrs.lstr(A, b, 1, weights=[1, 2]), "12 entries, got 2"),
        (lambda: lstrs.lstr(A, b, 1, weights=np.eye(3)), "12 columns"),
        (lambda: lstrs.lstr(A, b, 1, scaling=np.ones((3, N))), "7 x 7"),
        (lambda: lstrs.lstr(A, b, 1, scaling=draw(N, N), real=True), "x is to be real"),
        (lambda: lstrs.lstr((lambda v: v, pair(A)[1]), b, 1), "12 entries, got 7"),
        (lambda: lstrs.lstr(A, b, 1, real="no"), "True or False"),
        (lambda: lstrs.lstr_reverse(N, b, 1), "b is complex"),
        (lambda: lstrs.gltr(aslinearoperator(A.conj().T @ A), np.ones(N), 1), "H is complex"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
