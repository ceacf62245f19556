"""Every specialised product equals the plain one, and near misses are not taken for it."""

import multiprocessing
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm

import regtools
from lstrs._core.operators import as_operator, as_symmetric, kernels, products
from lstrs._core.operators.diagonals import by_diagonals
from lstrs._core.operators.stencil import find_stencil
from lstrs._core.operators.toeplitz import Toeplitz, toeplitz_edges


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


def banded(n=600, offsets=(0, 1, 25)):
    rng = np.random.default_rng(0)
    upper = sp.diags_array([rng.standard_normal(n - k) for k in offsets], offsets=offsets)
    return sp.csr_array(upper + upper.T)


@pytest.mark.parametrize("offsets", [(0,), (1,), (0, 1, 25)])
def test_a_few_diagonals(offsets):
    H = banded(offsets=offsets)
    assert by_diagonals(H)
    assert_symmetric_product(H)


def test_an_entry_off_the_diagonals_is_not_lost():
    stray = sp.csr_array(([1.0, 1.0], ([3, 90], [90, 3])), shape=(600, 600))
    holed = (banded() + stray).tolil()
    holed[7, 8] = holed[8, 7] = 0  # so that the count of entries is right again
    for H in banded() + stray, holed.tocsr():
        assert by_diagonals(H) is None
        assert_symmetric_product(H)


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


@pytest.mark.parametrize("shape", [(768, 768), (769, 950), (1000, 803)])
@pytest.mark.parametrize("order", "CF")
def test_toeplitz(shape, order):
    rng = np.random.default_rng(1)
    A = np.array(scipy.linalg.toeplitz(*map(rng.standard_normal, shape)), order=order)
    assert toeplitz_edges(A)
    assert_products(A)
    for i, j in [(0, 0), (-1, -1), (5, 0), (0, 9), (-1, 1), (1, -1), (300, 200)]:
        B = A.copy(order)
        B[i, j] += 1
        assert toeplitz_edges(B) is None
        assert_products(B)
    A[0, -1] = np.inf
    with pytest.raises(ValueError, match="finite"):
        as_operator(A, "A")


def test_symmetric_toeplitz():
    assert_symmetric_product(regtools.phillips(800).A)


@pytest.mark.parametrize("shape", [(1, 1), (64, 65), (800, 900), (900, 130)])
@pytest.mark.parametrize("kind", ["triangular", "banded", "graded"])
def test_toeplitz_products_are_accurate_in_every_entry(shape, kind):
    m, n = shape
    column, row = np.geomspace(1, 1e15, m), np.geomspace(1, 1e-30, n)
    if kind != "graded":
        row[1:] = 0
    if kind == "banded":
        column[70:] = 0
    A = scipy.linalg.toeplitz(column, row)
    for v in np.geomspace(1, 1e-40, n), np.eye(n)[n // 2]:
        np.testing.assert_allclose(Toeplitz(column, row)(v), A @ v, rtol=1e-13, atol=0)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_literal_products_read_the_matrix(sparse, symmetric):
    A = sp.csr_array(regtools.laplacian(70).H) if sparse else regtools.phillips(800).A.copy()
    v = np.cos(np.arange(A.shape[0]))
    operator = as_symmetric(A, "H", len(v)) if symmetric else as_operator(A, "A")
    fast = operator.apply(v)
    (A.data if sparse else A)[:] *= 2  # which only a product that reads A can notice
    with pytest.raises(KeyError), operator.literal():
        with operator.literal():
            assert norm(operator.apply(v) - 2 * fast) < 1e-10 * norm(fast)
        assert norm(operator.apply_transpose(v) - 2 * fast) < 1e-10 * norm(fast)
        raise KeyError
    assert np.array_equal(operator.apply(v), fast)
    assert operator.monitor.products == 4


def test_literal_leaves_a_function_alone():
    operator = as_symmetric(np.negative, "H", 2)
    with operator.literal():
        assert operator.apply(np.ones(2)).tolist() == [-1, -1]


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


@pytest.mark.parametrize(
    "output",
    [
        lambda kept: kept,
        lambda kept: kept[:],
        lambda kept: kept.reshape(-1, 1),
        lambda kept: np.frombuffer(kept.data),
        lambda kept: np.broadcast_to(kept.copy(), 3),
        lambda kept: (new := kept.copy(), new.setflags(write=False))[0],
        lambda kept: kept.astype("f4"),
        np.copy,
    ],
)
def test_a_function_keeps_what_it_still_refers_to(output):
    kept, v = np.arange(3.0), np.ones(3)

    def function(argument):
        argument[:] = 7
        return output(kept)

    for operator in as_symmetric(function, "H", 3), as_operator((function,) * 2, "A", rows=3):
        product = operator.apply(v)
        product += 1
        assert product.tolist() == [1, 2, 3] and product.dtype == float
        assert kept.tolist() == [0, 1, 2] and (v == 1).all()


def test_a_toeplitz_product_shares_no_memory_with_earlier_ones_or_its_copy():
    column, row = np.random.default_rng(0).standard_normal((2, 900))
    A = scipy.linalg.toeplitz(column, row[:800])
    original = Toeplitz(*toeplitz_edges(A))
    for T in original, pickle.loads(pickle.dumps(original)):
        results = [T(row[:800]), T.transposed(column), T(column[:800])]
        for found, wanted in zip(
            results, [A @ row[:800], column @ A, A @ column[:800]], strict=True
        ):
            assert norm(found - wanted) <= 1e-14 * norm(wanted)


def test_short_rows_of_many_lengths():
    A = sp.random_array((30_000, 25_000), density=1e-4, rng=np.random.default_rng(0), format="csr")
    assert products._ragged_transpose(A) and not products._ragged_transpose(stencil(A.shape))
    assert_products(A)
    assert_symmetric_product(A[:25_000] + A[:25_000].T)


def test_rows_split_over_threads():
    A = sp.random_array((3000, 2000), density=0.2, random_state=0, format="csr")
    assert_products(A, workers=2)
    assert_symmetric_product(A[:2000] + A[:2000].T, workers=-1)


@pytest.mark.parametrize("kind", ["random", "small", "banded", "stencil"])
def test_workers_change_no_bit(kind):
    n = 300 if kind == "small" else 400_000
    d = np.ones(n) if kind == "stencil" else np.sin(np.arange(n))
    H = sp.diags_array([d[1:], d, d[1:]], offsets=[-1, 0, 1], format="csr")
    if kind == "random":
        order = np.random.default_rng(0).permutation(n)
        H = H[order][:, order].sorted_indices()
    v = np.cos(np.arange(n))
    one, two = (as_operator(H, "A", workers=workers) for workers in (1, 2))
    assert np.array_equal(one.apply(v), two.apply(v))
    assert np.array_equal(one.apply_transpose(v), two.apply_transpose(v))
    assert np.array_equal(*(as_symmetric(H, "H", n, workers=w).apply(v) for w in (1, 2)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_threads_survive_a_fork():
    A = sp.random_array((3000, 2000), density=0.2, random_state=0, format="csr")
    operator, v = as_operator(A, "A", workers=2), np.ones(2000)
    expected = operator.apply(v)

    def multiply():
        assert np.array_equal(operator.apply(v), expected)

    child = multiprocessing.get_context("fork").Process(target=multiply)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
    multiply()


def fake_kernels(kernel):
    return lambda: SimpleNamespace(csr_matvec=kernel, csr_tocsc=kernel, dia_matvec=kernel)


@pytest.mark.parametrize(
    "module",
    [
        lambda: __import__("scipy.sparse._no_such_module"),
        SimpleNamespace,
        fake_kernels(lambda matrix, vector: None),
        fake_kernels(lambda *arguments: None),
    ],
    ids=["no module", "no kernel", "other signature", "other meaning"],
)
def test_without_scipys_kernels(monkeypatch, module):
    monkeypatch.setattr(kernels, "_kernels", module)
    monkeypatch.setattr(kernels, "_works", kernels._works.__wrapped__)
    H, A = sp.csr_array(regtools.laplacian(8).H), stencil((90, 90))
    assert_symmetric_product(H)
    assert_symmetric_product(banded())
    assert_products(A)
    assert kernels.equals_transpose(H)
    with pytest.raises(ValueError, match="symmetric"):
        as_symmetric(A, "H", 90)
