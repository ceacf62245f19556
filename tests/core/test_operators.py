"""Our own operators: `kronecker`, multiples, and pickles that hold nothing of SciPy's."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import lstrs
import regtools

rng = np.random.default_rng(0)
LEFT, RIGHT = rng.standard_normal((5, 3)), rng.standard_normal((2, 4))
STRUCTURED = {
    "padded": lstrs.convolution(rng.random((2, 3)), (4, 5)),
    "separable": lstrs.convolution(np.outer([1, 2], [3, 1, 2]), (4, 5), "zero"),
    "kronecker": lstrs.kronecker(LEFT, sp.coo_array(RIGHT)),
    "toeplitz": regtools.heat(8, matrix_free=True).A,
}
OPERATORS = STRUCTURED | {
    "deriv2": regtools.deriv2(8, matrix_free=True).A,
    "ursell": regtools.ursell(8, matrix_free=True).A,
    "reflected": regtools.hard_case(8, matrix_free=True).H,
    "jac": lstrs.least_squares(lambda x: LEFT @ x, [1, 2, 3], lambda _: aslinearoperator(LEFT)).jac,
}


def entries(A):
    return A @ np.eye(A.shape[1])


def through_a_pickle(thing):
    data = pickle.dumps(thing)
    assert b"scipy" not in data and b"_xp" not in data
    return pickle.loads(data)


@pytest.mark.parametrize("right_form", [np.array, sp.csc_matrix])
@pytest.mark.parametrize("left_form", [np.array, sp.csr_array])
def test_kronecker_is_the_product_of_copies_of_its_factors(left_form, right_form):
    left, right = left_form(LEFT), right_form(RIGHT)
    A, matrix = lstrs.kronecker(left, right), np.kron(RIGHT, LEFT)
    assert sp.issparse(A.vertical) == sp.issparse(left)
    assert sp.issparse(A.horizontal) == sp.issparse(right)
    left *= 0
    right *= 0
    z = np.cos(range(12)) + 1j * np.sin(range(12))
    assert_allclose(A @ z, matrix @ z)
    assert_allclose(A.T @ z[:10], matrix.T @ z[:10])
    assert_allclose(entries(A), matrix)
    assert_allclose(entries(A.H), matrix.T)
    b = np.sin(range(10))
    expected = np.linalg.solve(matrix.T @ matrix + 0.1 * np.eye(12), matrix.T @ b)
    assert_allclose(lstrs.tikhonov(A, b, multiplier=0.1).x, expected, atol=1e-8)
    assert_allclose(regtools.picard(A, b).singular_values, np.linalg.svd(matrix)[1][:6])


@pytest.mark.parametrize(("side", "count"), [(100, 13), (200, 2), (3, 1)])
def test_kronecker_takes_a_block_of_columns(side, count):
    rng = np.random.default_rng(1)
    A = lstrs.kronecker(rng.random((side + 1, side)), rng.random((side, side + 2)))
    V = rng.random((A.shape[1], count))
    assert_allclose(A @ V, np.column_stack([A @ v for v in V.T]))


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (1j * LEFT, "right is complex"),
        (sp.csr_array(1j * LEFT), "right is complex"),
        ([[1, np.nan]], r"right\[0, 1\] is nan"),
        (sp.csr_array([[np.inf]]), "right must be finite"),
        ([1, 2], "right must be a non-empty matrix"),
        (np.ones((0, 2)), "right must be a non-empty matrix"),
        (aslinearoperator(LEFT), "right must be an array or a sparse matrix"),
        ("text", "right must hold numbers"),
    ],
)
def test_kronecker_names_a_bad_factor(factor, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lstrs.kronecker(LEFT, factor)


@pytest.mark.parametrize("name", STRUCTURED)
def test_a_real_multiple_keeps_the_structure(name):
    A = STRUCTURED[name]
    before = entries(A)
    multiples = {1: 1.0 * A, 3: A * 3, 0.25: A / 4, -1: -A, -2: np.float32(-2) * A, 5: A.dot(5)}
    for factor, multiple in multiples.items():
        assert type(multiple) is type(A)
        assert_allclose(entries(through_a_pickle(multiple)), factor * before, atol=1e-13)
        assert_allclose(entries(through_a_pickle(factor * A.T)), factor * before.T, atol=1e-13)
        if getattr(A, "kernel", None):
            assert_allclose(multiple.kernel.psf, factor * A.kernel.psf)
            assert multiple.kernel[1:] == A.kernel[1:]
    assert np.array_equal(entries(A), before)


@pytest.mark.parametrize("factor", [0, 2j, np.inf, np.nan])
@pytest.mark.parametrize("name", STRUCTURED)
def test_other_multiples_are_general_operators(name, factor):
    A = STRUCTURED[name]
    v = np.arange(1.0, A.shape[1] + 1)
    for multiple in factor * A, A * factor:
        assert type(multiple) is not type(A)
        assert_allclose(multiple @ v, factor * (A @ v))


def test_a_multiple_costs_no_more_products():
    A = lstrs.convolution([1, 2, 1], 4000)
    b = A @ np.sin(np.arange(4000) / 50)
    plain, scaled = lstrs.tikhonov(A, b, multiplier=0.01), lstrs.tikhonov(3 * A, b, multiplier=0.09)
    assert scaled.products == plain.products
    assert_allclose(3 * scaled.x, plain.x, atol=1e-8)


@pytest.mark.parametrize("twin", [through_a_pickle, copy.copy, copy.deepcopy])
@pytest.mark.parametrize("name", OPERATORS)
def test_operators_and_their_transposes_are_portable(name, twin):
    A = OPERATORS[name]
    matrix = entries(A)
    assert_allclose(entries(twin(twin(A))), matrix)
    for transposed in A.T, A.H:
        assert_allclose(entries(twin(transposed)), matrix.T, atol=1e-13)
        assert_allclose(entries(twin(transposed).T), matrix)
    assert_allclose(np.eye(len(matrix)) @ twin(A), matrix, atol=1e-13)


@pytest.mark.parametrize(
    "problem", [regtools.blur(4), regtools.tomography(4), regtools.laplacian(3)]
)
def test_sparse_problems_are_portable(problem):
    (matrix, vector, _), (loaded, loaded_vector, _) = problem, through_a_pickle(problem)
    assert type(loaded) is type(matrix) and not (loaded != matrix).nnz
    assert np.array_equal(loaded_vector, vector)


def test_what_another_scipy_left_in_a_pickle_is_ignored():
    A = STRUCTURED["padded"]
    loaded = type(A).__new__(type(A))
    loaded.__setstate__(vars(A) | {"_xp": np.empty(0), "ndim": 2})
    assert_allclose(entries(through_a_pickle(loaded)), entries(A))
