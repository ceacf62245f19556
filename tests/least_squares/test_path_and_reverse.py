"""Solving again on one basis, and reverse communication."""

import numpy as np
import pytest
from least_squares.svd_reference import SOLVERS, Counted, error, exact, example, kkt
from numpy.linalg import norm

import lstrs
import regtools


@pytest.mark.parametrize("order", [1, -1])
def test_twenty_radii_cost_as_much_as_the_hardest(order):
    A, b, x = regtools.heat(200)
    b, counted = regtools.add_noise(b, 1e-3), Counted(A)
    radii = norm(x) * np.linspace(0.1, 1.05, 20)[::order]
    path = lstrs.LeastSquaresPath(counted, b)
    results = [path.lstr(radius) for radius in radii]
    hardest = lstrs.lstr(A, b, radii.max()).products
    assert sum(result.products for result in results) == counted.count <= hardest + 2
    for radius, result in zip(radii, results, strict=True):
        assert result.success and norm(result.x) <= radius * (1 + 1e-12)
        assert result.kkt == pytest.approx(kkt(A, b, result), rel=1e-3) and result.kkt <= 1e-8
        assert result.misfit == pytest.approx(norm(A @ result.x - b), rel=1e-9)


@pytest.mark.parametrize("max_vectors", [None, 0, 20])
def test_one_basis_serves_all_three_problems(max_vectors):
    A, b = example()
    path = lstrs.LeastSquaresPath(A, b, max_vectors=max_vectors)
    path.lstr(0.5, steihaug_toint=True)
    calls = [("l2rt", 100), ("lstr", 10), ("lsrt", 1, 2), ("lsrt", 1), ("lstr", 0.01)]
    for name, *args in calls:
        result = getattr(path, name)(*args)
        assert result.success and error(result.x, exact(name, A, b, *args)) < 1e-6


def test_inexact_products_are_always_checked():
    A, b = example()
    single = A.astype(np.float32)
    pair = (lambda v: single @ v.astype(np.float32), lambda u: single.T @ u.astype(np.float32))
    path = lstrs.LeastSquaresPath(pair, b, rtol=1e-4)
    assert path.lstr(0.2).success and path.lstr(0.1).products == 2
    assert path.lstr(0.1, rtol=1e-11).status is lstrs.Status.STALLED


def test_a_path_survives_a_limit_and_a_failing_product():
    A, b = example()
    calls = []

    def flaky(u):
        calls.append(u)
        if len(calls) == 15:
            raise OSError("the network is down")
        return A.T @ u

    path = lstrs.LeastSquaresPath((lambda v: A @ v, flaky), b)
    assert not path.lstr(1, max_products=11).success
    with pytest.raises(OSError, match="network"):
        path.lstr(1)
    assert error(path.lstr(1).x, exact("lstr", A, b, 1)) < 1e-6
    with pytest.raises(TypeError, match="unexpected keyword argument 'weights'"):
        path.lstr(1, weights=b)


def serve(solver, A):
    try:
        vector, transpose = next(solver)
        while True:
            product = A.T @ vector if transpose else A @ vector
            vector[:] = np.nan  # the caller may do as it likes with a request
            vector, transpose = solver.send(product)
    except StopIteration as finished:
        return finished.value


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    "options",
    [{}, {"max_vectors": 7}, {"max_products": 20}, {"weights": np.arange(100), "scaling": 2}],
)
def test_reverse_communication_repeats_the_ordinary_call(name, options):
    A, b = example()
    ordinary = getattr(lstrs, name)(A, b, 1.0, **options)
    reverse = serve(getattr(lstrs, f"{name}_reverse")(50, b, 1.0, **options), A)
    assert np.array_equal(reverse.x, ordinary.x) and reverse.history == ordinary.history
    assert (reverse.status, reverse.products) == (ordinary.status, ordinary.products)


def test_reverse_communication_checks_arguments_and_replies():
    with pytest.raises(ValueError, match="radius"):
        lstrs.lstr_reverse(2, [1, 1], -1)
    for reply, words in ([1, 2, 3], "2 entries"), ([1, np.nan], "NaN"), (None, "real numbers"):
        solver = lstrs.lstr_reverse(2, [1, 1], 1)
        assert next(solver).transpose
        with pytest.raises((ValueError, TypeError), match=words):
            solver.send(reply)
