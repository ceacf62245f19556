"""Product counts on the problems of the LSTRS paper, and the choice that "auto" makes."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from quadratic_oracle import Counter, assert_global, easy_problem, hard_problem

import lstrs
import regtools


# The paper's LSTRS takes 127, 253, 90 and 954, without a certificate.
@pytest.mark.parametrize(
    ("family", "hard", "limits"),
    [
        (regtools.laplacian, False, {"auto": 95, "lstrs": 105}),
        (regtools.laplacian, True, {"auto": 200, "lstrs": 250}),
        (regtools.udut, False, {"auto": 85, "lstrs": 88}),
        (regtools.udut, True, {"auto": 370, "lstrs": 480}),
    ],
)
@pytest.mark.parametrize("method", ["auto", "lstrs"])
def test_the_papers_families(family, hard, limits, method):
    counts = []
    for seed in range(10):
        problem = family(hard=hard, seed=seed)
        H = Counter(problem.H)
        result = lstrs.solve(H, problem.g, problem.radius, method=method, rtol=1e-5)
        residual = problem.H @ result.x + result.multiplier * result.x + problem.g
        assert result.certified
        assert norm(residual) <= 1e-5 * norm(problem.g)
        assert result.objective == pytest.approx(problem.objective, rel=1e-6)
        counts.append(H.calls)
    assert np.mean(counts) <= limits[method]


@pytest.mark.parametrize(("kappa", "error", "paper"), [(5, 6.13e-4, 265), (1, 5.49e-2, 552)])
def test_heat_in_a_third_of_the_papers_products(kappa, error, paper):
    A, b, x = regtools.heat(1000, kappa=kappa, matrix_free=True)
    runs = (
        lstrs.lstrs(lambda v: A.T @ (A @ v), -(A.T @ b), norm(x), rtol=rtol, certify=False)
        for rtol in np.geomspace(1e-4, 1e-8, 25)
    )
    assert next(run for run in runs if norm(run.x - x) <= error * norm(x)).products <= paper / 3


def test_what_auto_picks():
    H, g, radius = easy_problem()
    large = sp.eye_array(5000), np.ones(5000), 1
    assert lstrs.solve(H, g, radius).method == "more_sorensen"
    assert lstrs.solve(H.__matmul__, g, radius).method == "gltr"
    assert lstrs.solve(*large, preconditioner=None).method == "gltr"
    assert lstrs.solve(*large, max_vectors=20).method == "lstrs"
    assert lstrs.solve(*large, preconditioner="diagonal").method == "lstrs"
    assert lstrs.solve(H, g, radius, equality=True).method == "gltr"
    with pytest.raises(ValueError, match="method must be one of"):
        lstrs.solve(H, g, radius, method="newton")


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("make", [easy_problem, hard_problem])
def test_more_sorensen_needs_few_factorisations(form, make):
    H, g, radius = make(250)
    result = lstrs.more_sorensen(form(H), g, radius * 2)
    assert_global(result, H, g, radius * 2)
    assert result.iterations <= 8


@pytest.mark.parametrize("n", [3, 50])
def test_a_small_dense_solve_takes_few_factorisations(n):
    rng, counts = np.random.default_rng(n), []
    for B, g in zip(rng.standard_normal((30, n, n)), rng.standard_normal((30, n)), strict=True):
        result = lstrs.solve(B + B.T, g, 1.0)
        assert_global(result, B + B.T, g, 1.0)
        counts.append(result.iterations)
    assert np.mean(counts) <= 3 + (n > 3)
