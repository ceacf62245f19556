"""Asymmetry is found beside huge entries, and rounding is not taken for it."""

import numpy as np
import pytest
import scipy.sparse as sp

import lstrs
from lstrs._core.operators import as_symmetric

N = 50


def penalised(penalty, n=N):
    H = 2 * np.eye(n) - np.eye(n, k=1)
    H[0, 0] = H[-1, -1] = penalty
    return H


def rounded(kind, dtype, seed=0):
    """A matrix that is symmetric but for the rounding of its making."""
    rng = np.random.default_rng(seed)
    Q, A = np.linalg.qr(rng.standard_normal((N, N)))[0], rng.standard_normal((N, N))
    d, grades, rank_two = rng.standard_normal(N), np.geomspace(1, 1e-12, N), np.arange(N) < 2
    Q, A, d, grades = (part.astype(dtype) for part in (Q, A, d, grades))
    twice, H = np.vstack([A, A]), (Q * d) @ Q.T
    return {
        "indefinite": lambda: H,
        "ill-conditioned": lambda: (Q * grades) @ Q.T,
        "low rank": lambda: (Q * (d * rank_two)) @ Q.T,
        "graded": lambda: grades[:, None] * H * grades,
        "cancelling": lambda: (twice.T * np.concatenate([d, -0.9 * d])) @ twice,
        "zero diagonal": lambda: H - np.diag(H.diagonal()),
        "orthogonal columns": lambda: ((Q * grades).T * 3) @ (Q * grades),
        "diagonalised": lambda: Q.T @ ((Q * grades**3) @ Q.T) @ Q,
        "diagonalised, low rank": lambda: Q.T @ ((Q * rank_two) @ Q.T) @ Q,
        "one row of rounding": lambda: Q.T @ ((Q * (d * (np.arange(N) > 0))) @ Q.T) @ Q,
        "penalised": lambda: H + np.diag(1e12 * rank_two).astype(dtype),
    }[kind]()


KINDS = ["indefinite", "ill-conditioned", "low rank", "graded", "cancelling", "zero diagonal"]
KINDS += ["orthogonal columns", "one row of rounding", "penalised"]
DIAGONALISED = ["diagonalised", "diagonalised, low rank"]


@pytest.mark.parametrize("penalty", [1e5, 1e8, 1e12, 1e16, 1e30])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_a_penalty_hides_nothing_in_a_matrix(form, dtype, penalty):
    for n in 5, N:
        with pytest.raises(
            ValueError, match=r"symmetric, but H\[\d, \d\] = -1 and H\[\d, \d\] = 0"
        ):
            as_symmetric(form(penalised(penalty, n).astype(dtype)), "H", n)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_penalty_hides_nothing_in_a_full_matrix(dtype):
    H = np.random.default_rng(0).standard_normal((N, N))
    H[3, 3] = 1e12
    with pytest.raises(ValueError, match="symmetric"):
        as_symmetric(H.astype(dtype), "H", N)


@pytest.mark.parametrize("penalty", [1, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("solver", [lstrs.gltr, lstrs.lstrs, lstrs.steihaug])
def test_a_penalty_hides_nothing_behind_a_function(solver, penalty):
    for g in np.ones(N), np.random.default_rng(0).standard_normal(N):
        with pytest.raises(ValueError, match="symmetric"):
            solver(penalised(penalty).dot, g, 1e4)


@pytest.mark.parametrize("kind", KINDS + DIAGONALISED)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_rounding_passes_in_a_matrix(form, dtype, kind):
    for seed in range(5):
        H = rounded(kind, dtype, seed)
        even = sp.csr_array(as_symmetric(form(H), "H", N).matrix).toarray()
        assert np.array_equal(even, (H.astype(float) + H.T) / 2)


def krylov_products(function):
    """The products charged for twelve steps of Lanczos."""
    H, basis = as_symmetric(function, "H", N), np.full((1, N), N**-0.5)
    for _ in range(12):
        basis = np.linalg.qr(np.vstack([basis, H.apply(basis[-1])]).T)[0].T
    return H.monitor.products


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("made", [np.float64, np.float32])
@pytest.mark.parametrize("applied", [np.float64, np.float32])
def test_rounding_passes_behind_a_function(applied, made, kind):
    for seed in range(5):
        H = rounded(kind, made, seed).astype(applied)
        assert krylov_products(lambda v, H=H: H @ v.astype(applied)) <= 13


@pytest.mark.parametrize(("least", "products"), [(1e-1, 12), (1e-60, 13)])
def test_noise_from_differences_passes_at_one_product_at_most(least, products):
    d, x = np.geomspace(1, least, N), np.linspace(1, 2, N)

    def gradient(x):
        return d * x + 1

    assert krylov_products(lambda v: (gradient(x + 1e-8 * v) - gradient(x)) / 1e-8) <= products


def test_entries_near_overflow():
    H = np.array([[1, 1.5e308], [np.nextafter(1.5e308, 0), 1]])
    assert np.isfinite(as_symmetric(H, "H", 2).matrix).all()
    with pytest.raises(ValueError, match="symmetric"):
        as_symmetric(H * [[1, 1], [-1, 1]], "H", 2)
