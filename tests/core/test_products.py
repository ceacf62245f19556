"""Every specialised product equals the plain one, and near misses are not taken for it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm

import regtools
from lstrs._core.operators import as_operator, as_symmetric
from lstrs._core.operators.stencil import find_stencil
from lstrs._core.operators.toeplitz import toeplitz_products


def assert_products(A, **options):
    rng, operator = np.random.default_rng(0), as_operator(A, "A", **options)
    v, u = rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[0])
    assert norm(operator.apply(v) - A @ v) <= 1e-14 * norm(A @ v)
    assert norm(operator.apply_transpose(u) - A.T @ u) <= 1e-14 * norm(A.T @ u)


def assert_symmetric_product(H, **options):
    v = np.cos(np.arange(H.shape[0]) ** 2)
    assert norm(as_symmetric(H, "H", len(v), **options).apply(v) - H @ v) <= 1e-14 * norm(H @ v)


def stencil(shape):
    return sp.diags_array([1.0, -2.5, 3.0], offsets=[-70, 0, 2], shape=shape, format="csr")


@pytest.mark.parametrize("shape", [(5000, 5000), (5000, 4600), (4100, 9000)])
def test_stencils(shape):
    A = stencil(shape)
    assert find_stencil(A)
    assert_products(A)


@pytest.mark.parametrize("seed", range(12))
def test_a_stencil_with_blemishes(seed):
    rng, A = np.random.default_rng(seed), stencil((5000, 5000)).tolil()
    for i in [0, 4999, *rng.integers(1, 4990, 8)]:
        if seed % 3 == 0:
            A[i : i + 3] = A[i : i + 3] * (seed % 2 * 2)  # a run of other weights, or of none
        else:
            A[i, rng.integers(5000) if seed % 3 == 1 else i] = 7.0
    assert find_stencil(A.tocsr())
    assert_products(A.tocsr())


def test_the_test_problems_have_stencils():
    for H in (regtools.laplacian(100).H, regtools.blur(70).A):
        assert find_stencil(H)
        assert_symmetric_product(H)


@pytest.mark.parametrize("shape", [(700, 700), (701, 750), (800, 703)])
@pytest.mark.parametrize("order", "CF")
def test_toeplitz(shape, order):
    rng = np.random.default_rng(1)
    A = np.array(scipy.linalg.toeplitz(*map(rng.standard_normal, shape)), order=order)
    assert toeplitz_products(A)
    assert_products(A)
    for i, j in [(0, 0), (-1, -1), (5, 0), (0, 9), (-1, 1), (1, -1), (300, 200)]:
        B = A.copy(order)
        B[i, j] += 1
        assert toeplitz_products(B) is None
        assert_products(B)
    A[0, -1] = np.inf
    with pytest.raises(ValueError, match="finite"):
        as_operator(A, "A")


def test_symmetric_toeplitz():
    assert_symmetric_product(regtools.phillips(720).A)


@pytest.mark.parametrize("n", [1, 2, 5, 400])
def test_symmetric_bands(n):
    rng = np.random.default_rng(n)
    half = sp.dia_array((rng.standard_normal((3, n)), [0, 1, 3]), shape=(n, n))
    H = sp.lil_array(half + half.T)
    assert_symmetric_product(H)
    for j in {1, n - 1} - {0, n}:
        skewed = H.copy()
        skewed[0, j] += 1
        with pytest.raises(ValueError, match="symmetric"):
            as_symmetric(skewed, "H", n)
    H[0, -1] = H[-1, 0] = 2.0
    assert_symmetric_product(H)
    assert_symmetric_product(H.toarray())


def test_unsorted_and_repeated_entries_are_summed_and_left_as_they_were():
    H = sp.csr_array(([1.0, 2, 3, 1, 5], [1, 0, 0, 0, 1], [0, 3, 5]), shape=(2, 2))
    assert as_symmetric(H, "H", 2).apply(np.array([1.0, 2])).tolist() == [7, 11]
    assert H.indices.tolist() == [1, 0, 0, 0, 1]


def test_rows_split_over_threads():
    A = sp.random_array((3000, 2000), density=0.2, random_state=0, format="csr")
    assert_products(A, workers=2)
    assert_symmetric_product(A[:2000] + A[:2000].T, workers=-1)


def test_without_scipys_kernels(monkeypatch):
    for module in ("matrices", "products"):
        monkeypatch.setattr(f"lstrs._core.operators.{module}.sparsetools", None)
    assert_symmetric_product(regtools.laplacian(8).H)
