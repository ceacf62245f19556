"""Inputs on which GALAHAD 5.5 returns NaN or a wrong x, or crashes."""

import numpy as np
import pytest
import scipy.linalg
from least_squares.svd_reference import SOLVERS, error, exact, example, random_matrix
from numpy.linalg import norm

import lstrs
import regtools
from lstrs import Status


@pytest.mark.parametrize("unit", [3e-7, 1e-8, 1e-12])
def test_small_a_and_b(unit):
    A, b = example()
    assert error(lstrs.lstr(unit * A, unit * b, 1).x, exact("lstr", A, b, 1)) < 1e-6
    assert norm(lstrs.l2rt(unit * A, unit * b, unit).x) == pytest.approx(0.7186434, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_small_and_large_b_and_radius(unit):
    A, b = example()
    assert error(lstrs.lstr(A, unit * b, unit).x / unit, exact("lstr", A, b, 1)) < 1e-6
    assert error(lstrs.lsrt(A, unit * b, 1 / unit).x / unit, exact("lsrt", A, b, 1)) < 1e-6


def test_damped_problem_that_outlasts_its_size():
    A, b = np.diag(np.logspace(0, -4, 20)), np.ones(20)
    result = lstrs.lsrt(A, b, 1e-8, 2)
    assert result.success and error(result.x, exact("lsrt", A, b, 1e-8, 2)) < 1e-5
    assert lstrs.lsrt(A, b, 1e-8, 2, max_iterations=21).status is Status.ITERATION_LIMIT


def test_l2rt_on_one_equation():
    result = lstrs.l2rt([[1, 1]], [1], 10, 2)
    assert result.success and result.objective == pytest.approx(0.9)


@pytest.mark.parametrize(("share", "misfit"), [(0.99, 0), (1.01, 0.0107)])
def test_l2rt_beside_the_exact_penalty_threshold(share, misfit):
    A, b, sigma = np.diag([1.0, 2]), np.ones(2), share * 0.970143
    result = lstrs.l2rt(A, b, sigma, 2)
    assert result.success and result.misfit == pytest.approx(misfit, rel=1e-2, abs=1e-14)
    assert error(result.x, exact("l2rt", A, b, sigma, 2)) < 1e-10


def test_shift_counts_for_higher_powers():
    result = lstrs.l2rt(*example(), 1, 3, shift=1)
    assert norm(result.x) == pytest.approx(0.6847, abs=1e-4)
    assert result.objective == pytest.approx(6.80017620153566, rel=1e-12)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("rtol", [1e-8, 1e-17])
@pytest.mark.parametrize(("m", "n", "rank"), [(20, 10, 3), (5, 12, 5)])
@pytest.mark.parametrize("scalar", [0.1, 1e3])
def test_deficient_rank(name, rtol, m, n, rank, scalar):
    rng = np.random.default_rng(0)
    A, b = random_matrix(rng, m, n, rank, 10), rng.standard_normal(m)
    result = getattr(lstrs, name)(A, b, scalar, rtol=rtol)
    assert result.success and error(result.x, exact(name, A, b, scalar)) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_shaw_does_not_stop_early_inside(seed):
    A, b, _ = regtools.shaw(64)
    b = regtools.add_noise(b, 1e-3, seed=seed)
    result = lstrs.lstr(A, b, 11.98)
    assert result.status is Status.BOUNDARY
    assert result.misfit - norm(A @ exact("lstr", A, b, 11.98) - b) < 1e-8 * norm(b)


@pytest.mark.parametrize("rtol", [1e-8, 1e-10, 1e-14])
def test_hilbert(rtol):
    A, b = scipy.linalg.hilbert(12), np.ones(12)
    result = lstrs.lstr(A, b, 1e4, rtol=rtol)
    best = norm(A @ exact("lstr", A, b, 1e4, cutoff=0) - b)
    assert result.status is Status.BOUNDARY
    assert norm(A @ result.x - b) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("max_vectors", [None, 0, 10])
@pytest.mark.parametrize(("radius", "fraction"), [(49.2388, 0.99), (49.2388, 1), (1e4, 1)])
def test_lost_orthogonality_does_not_move_the_norm(radius, fraction, max_vectors):
    A, b = np.diag(np.logspace(0, -6, 50)), np.ones(50)
    result = lstrs.lstr(A, b, radius, fraction_opt=fraction, max_vectors=max_vectors)
    assert result.success and norm(result.x) == pytest.approx(radius, rel=1e-12)
    assert fraction < 1 or error(result.x, exact("lstr", A, b, radius)) < 1e-4


@pytest.mark.parametrize("radii", [(0.1, 1), (1, 10), (10, 1)])
def test_restarts(radii):
    A, b = example()
    path = lstrs.LeastSquaresPath(A, b)
    for radius in radii:
        assert error(path.lstr(radius).x, exact("lstr", A, b, radius)) < 1e-6
