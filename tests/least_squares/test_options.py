"""Limits, storage, early stops, norms and the log."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from least_squares.svd_reference import SOLVERS, Counted, error, exact, example, kkt, objective
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator, lsqr

import lstrs
import regtools
from lstrs import Status


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("max_vectors", [None, 0, 5])
def test_every_product_budget_is_kept(name, max_vectors):
    A, b = example()
    scalar = 0.3 if name == "lstr" else 30
    needed = getattr(lstrs, name)(A, b, scalar, max_vectors=max_vectors).products
    for budget in [*range(1, 30), needed - 2, needed - 1, needed]:
        counted = Counted(A)
        result = getattr(lstrs, name)(
            counted, b, scalar, max_vectors=max_vectors, max_products=budget
        )
        assert result.products == counted.count <= budget
        assert result.success if budget == needed else result.status is Status.PRODUCT_LIMIT
        assert result.objective == pytest.approx(objective(name, A, b, result.x, scalar))
        assert result.kkt == pytest.approx(kkt(A, b, result), rel=0.1)
        assert result.x.any() or budget < 6
        assert name != "lstr" or norm(result.x) <= scalar * (1 + 1e-12)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iterations": 35}, Status.ITERATION_LIMIT, 35),
        ({"time_limit": 0}, Status.TIME_LIMIT, 0),
        ({"callback": lambda row: row.iteration == 3}, Status.STOPPED, 3),
    ],
)
def test_a_limit_is_never_a_success(name, options, status, iterations):
    A, b = example()
    result = getattr(lstrs, name)(A, b, 1.0, **options)
    assert result.status is status and not result.success and not result.certified
    assert result.iterations == len(result.history) == iterations
    assert result.kkt == pytest.approx(kkt(A, b, result))
    assert name != "lstr" or norm(result.x) <= 1 + 1e-12


def test_absolute_tolerance():
    A, b = example()
    result = lstrs.lstr(A, b, 0.1, atol=0.01, rtol=0)
    assert result.success and 1e-4 < kkt(A, b, result) * norm(A.T @ b) <= 0.01


@pytest.mark.parametrize("name", SOLVERS)
def test_second_pass_resumes_from_the_stored_vectors(name):
    A, b = example()
    for stored in (0, 1, 10, 30):
        result = getattr(lstrs, name)(A, b, 1.0, max_vectors=stored)
        k = result.iterations
        assert result.success and result.products == 4 + 2 * k + 2 * (k - stored - 1)
        assert error(result.x, exact(name, A, b, 1.0)) < 1e-6


def test_one_second_pass_is_enough_without_orthogonality():
    A, b, x = regtools.heat(300)
    result = lstrs.lstr(A, regtools.add_noise(b, 1e-3), 0.99 * norm(x), max_vectors=0)
    assert result.success and result.products == 4 * result.iterations + 2


@pytest.mark.parametrize("stored", [0, 1, 10, 45])
def test_interior_solution_takes_one_pass(stored):
    A, b = example()
    result = lstrs.lstr(A, b, 10, max_vectors=stored)
    assert result.status is Status.INTERIOR and result.products == 4 + 2 * result.iterations
    assert kkt(A, b, result) <= 1e-8


def test_damped_least_squares_takes_one_pass_in_fixed_storage():
    n = 20_000
    d, b = np.linspace(0.01, 1, n), np.ones(n)
    A = sp.diags_array(d).tocsr()
    tracemalloc.start()
    result = lstrs.lsrt(A, b, 0.01, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.iterations > 50 and result.products == 4 + 2 * result.iterations
    assert peak < 16 * 8 * n and error(result.x, d / (d * d + 0.01)) < 1e-6


@pytest.mark.parametrize("max_vectors", [None, 0, 3])
@pytest.mark.parametrize("radius", [0.01, 0.3, 0.5])
def test_steihaug_toint_point_lies_on_the_path_of_lsqr(radius, max_vectors):
    A, b = example()
    result = lstrs.lstr(A, b, radius, steihaug_toint=True, max_vectors=max_vectors)
    k = result.iterations
    inside, outside = (lsqr(A, b, iter_lim=j)[0] if j else np.zeros(50) for j in (k - 1, k))
    step = outside - inside
    t = np.roots([step @ step, 2 * inside @ step, inside @ inside - radius**2]).max()
    assert 0 < t <= 1 and error(result.x, inside + t * step) < 1e-9
    assert result.status is Status.STEIHAUG_TOINT and not result.certified
    assert result.products == 4 + 2 * k
    assert result.objective == pytest.approx(norm(A @ result.x - b))


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("fraction", [0.5, 0.9, 0.999])
def test_fraction_opt_shortens_the_second_pass(name, fraction):
    A, b = example()
    whole = getattr(lstrs, name)(A, b, 1.0, max_vectors=0)
    part = getattr(lstrs, name)(A, b, 1.0, max_vectors=0, fraction_opt=fraction)
    start = objective(name, A, b, np.zeros(50), 1.0)
    assert fraction <= (start - objective(name, A, b, part.x, 1.0)) / (start - whole.objective) < 1
    assert part.status is Status.FRACTION_REACHED and not part.certified
    assert part.products < whole.products


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("form", ["vector", "dense", "sparse", "operator"])
def test_weights_and_scaling(name, form):
    rng = np.random.default_rng(4)
    A, b = rng.standard_normal((12, 7)), rng.standard_normal(12)
    W, S = rng.standard_normal((10, 12)), np.eye(7) + np.triu(rng.uniform(size=(7, 7)))
    if form == "vector":
        W, S = np.diag(np.arange(12.0)), np.diag(np.diag(S))
    options = {
        "vector": {"weights": np.diag(W), "scaling": np.diag(S)},
        "dense": {"weights": W, "scaling": S},
        "sparse": {"weights": sp.coo_array(W), "scaling": sp.coo_array(S)},
        "operator": {
            "weights": aslinearoperator(W),
            "scaling_inverse": aslinearoperator(np.linalg.inv(S)),
        },
    }[form]
    counted = Counted(A)
    result = getattr(lstrs, name)(counted, b, 0.3, **options)
    assert error(S @ result.x, exact(name, W @ A @ np.linalg.inv(S), W @ b, 0.3)) < 1e-7
    assert result.misfit == pytest.approx(norm(W @ (A @ result.x - b)))
    assert result.x_norm == pytest.approx(norm(S @ result.x), rel=1e-12)
    assert result.success and result.products == counted.count


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": [1, 2]}, "weights must have 3 entries"),
        ({"weights": [1, -2, 1]}, "weights must not be negative"),
        ({"weights": np.eye(2)}, "weights must have 3 columns"),
        ({"scaling": [1, 0]}, "scaling must be positive"),
        ({"scaling_inverse": [1, 0]}, "scaling_inverse must be positive"),
        ({"scaling": np.ones((2, 2))}, "scaling is singular"),
        ({"scaling": sp.csr_array(np.ones((2, 2)))}, "scaling is singular"),
        ({"scaling": np.eye(3)}, "scaling must be 2 x 2"),
        ({"scaling": aslinearoperator(np.eye(2))}, "as scaling_inverse"),
        ({"scaling": [1, 1], "scaling_inverse": [1, 1]}, "not both"),
    ],
)
def test_bad_norms_are_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lstrs.lstr(np.eye(3, 2), np.ones(3), 1, **options)


def test_history_callback_and_log_agree(capsys):
    A, b = example()
    silent = lstrs.lstr(A, b, 0.5)
    assert not capsys.readouterr().out
    rows = []
    loud = lstrs.lstr(A, b, 0.5, verbose=2, callback=rows.append)
    assert tuple(rows) == loud.history and np.array_equal(loud.x, silent.x)
    known = ~np.isnan(quiet := np.array(silent.history))
    assert np.array_equal(quiet[known], np.array(rows)[known]) and known[-1, :6].all()
    assert rows[-1].objective == pytest.approx(loud.objective)
    assert max(row.x_norm for row in rows) < 0.5 * (1 + 1e-8)
    printed = capsys.readouterr().out
    assert str(rows[0]) in printed and "corrections" in printed
