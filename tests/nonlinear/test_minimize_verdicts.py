"""`trust_region`: no success away from a minimum, no failure at one, and SciPy's calls."""

import pickle

import numpy as np
import pytest
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

import lstrs

SEEDS = range(4)


def bowl(rng, n=3):
    """A convex function that is far from quadratic, with its minimum at zero."""
    A = rng.standard_normal((n + 2, n))
    return (
        lambda x: np.sum(np.exp(A @ x) - A @ x),
        lambda x: A.T @ (np.exp(A @ x) - 1),
        lambda x: A.T * np.exp(A @ x) @ A,
    )


def moved(problem, centre, unit=1.0, c=1.0):
    fun, jac, hess = problem
    return (
        lambda x: c * fun((x - centre) / unit),
        lambda x: c * jac((x - centre) / unit) / unit,
        lambda x: c * hess((x - centre) / unit) / np.outer(unit, unit),
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("tilt", [1, 1e-6])
def test_an_unbounded_quadratic_is_no_success(solve, seed, tilt):
    rng = np.random.default_rng(seed)
    B = rng.integers(-3, 4, (3, 4)).astype(float)
    H, b = B.T @ B, B.T @ rng.standard_normal(3) + tilt * rng.standard_normal(4)
    problem = lambda x: x @ H @ x / 2 + b @ x, lambda x: H @ x + b, lambda x: H
    assert not solve(*problem, np.ones(4), maxiter=300).success


@pytest.mark.parametrize("seed", SEEDS)
def test_an_unbounded_quadratic_with_an_estimated_hessian(seed):
    rng = np.random.default_rng(seed)
    B, b = rng.standard_normal((2, 3)), 1e-3 * rng.standard_normal(3)
    H = B.T @ B
    problem = {"fun": lambda x: x @ H @ x / 2 + b @ x, "jac": lambda x: H @ x + b, "maxiter": 200}
    rough = {"hessp": lambda x, v: (H @ (x + 1e-7 * v) - H @ x) / 1e-7}
    for second in ({"hess": BFGS()}, rough):
        assert not lstrs.trust_region(x0=np.ones(3), **problem, **second).success


@pytest.mark.parametrize("seed", SEEDS)
def test_a_singular_quadratic_with_a_minimum(solve, seed):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((2, 4))
    H, b = B.T @ B, B.T @ rng.standard_normal(2)
    result = solve(lambda x: x @ H @ x / 2 + b @ x, lambda x: H @ x + b, lambda x: H, np.zeros(4))
    assert result.success and np.linalg.norm(H @ result.x + b) < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("centre", [0, 1, 2.46e6, 1.7e9])
def test_the_origin_and_the_units_do_not_matter(solve, seed, centre):
    rng = np.random.default_rng(seed)
    unit, c = 10 ** rng.uniform(-5, 5, 3), 10 ** rng.uniform(-10, 10)
    at = centre * unit * [1, 0, 1]
    result = solve(*moved(bowl(rng), at, unit, c), at + unit * rng.standard_normal(3))
    assert result.success and abs((result.x - at) / unit).max() < 1e-5


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("a", "b"),
    [(1e-10, 1), (1e-25, 1), (1, 1e10), (1, 1e25), (1, [1e25, 1, 1]), (1e10, 1), (1e20, 1), (0, 1)],
)
def test_wrong_derivatives_are_named(solve, seed, a, b):
    rng = np.random.default_rng(seed)
    fun, jac, hess = moved(bowl(rng), 3.0)
    wrong = lambda x: a * jac(x), lambda x: hess(x) * np.sqrt(np.outer(b, b))
    result = solve(fun, *wrong, 3 + rng.standard_normal(3), maxiter=200)
    if result.success:
        assert abs(result.x - 3).max() < 1e-5
    else:
        assert "derivatives do not match" in result.message or result.status == 1


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("power", [4, 6])
@pytest.mark.parametrize("centre", [0, 1])
def test_singular_minima(solve, seed, power, centre):
    rng = np.random.default_rng(seed)
    A, p = rng.standard_normal((3, 3)), np.array([2, 2, power])
    problem = (
        lambda x: np.sum((A @ x) ** p),
        lambda x: A.T @ (p * (A @ x) ** (p - 1)),
        lambda x: A.T * (p * (p - 1) * (A @ x) ** (p - 2)) @ A,
    )
    result = solve(*moved(problem, centre), rng.standard_normal(3))
    assert result.success and result.fun < 1e-18 and result.nit < 200


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("returned", [np.float32, np.float64])
@pytest.mark.parametrize(("centre", "floor"), [(0, 0), (1, 0), (0, 5), (1, 5)])
def test_single_precision(solve, seed, returned, centre, floor):
    rng = np.random.default_rng(seed)
    A, at = np.float32(rng.standard_normal((5, 3))), np.float32(centre * rng.random(3))

    def z(x):
        return A @ np.float32(x) - A @ at

    result = solve(
        lambda x: returned(np.sum(np.exp(z(x)) - z(x)) - floor),
        lambda x: returned(A.T @ (np.exp(z(x)) - 1)),
        lambda x: returned(A.T * np.exp(z(x)) @ A),
        rng.standard_normal(3),
    )
    assert result.success and abs(A @ (result.x - at)).max() < 3e-3


def test_a_hessian_that_is_not_finite_shortens_the_step(solve):
    def hess(x):
        return np.diag(np.where(x > 2.5, np.nan, np.exp(x)))

    problem = lambda x: np.sum(np.exp(x) - 9 * x), lambda x: np.exp(x) - 9, hess
    result = solve(*problem, [1.3], initial_trust_radius=1.3)
    assert result.success and result.x == pytest.approx(np.log(9))


@pytest.mark.parametrize("hess", ["2-point", "3-point", "cs", BFGS(), SR1()])
@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_an_estimated_hessian_does_not_stop_at_a_saddle(hess, gtol):
    result = lstrs.trust_region(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2,
        [0, 1],
        jac=lambda x: np.array([4 * x[0] * (x[0] ** 2 - 1), 2 * x[1]]),
        hess=hess,
        gtol=gtol,
    )
    assert result.success and abs(result.x) == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("h", [1e-8, 1e-6, 1e-4])
@pytest.mark.parametrize("n", [2, 10])
def test_second_derivatives_from_the_users_differences(h, n):
    def hessp(x, v):
        return (rosen_der(x + h * v) - rosen_der(x)) / h

    for second in ({"hessp": hessp}, {"hess": lambda x: [hessp(x, e) for e in np.eye(n)]}):
        result = lstrs.trust_region(rosen, np.full(n, 0.5), jac=rosen_der, **second)
        assert result.success and result.x == pytest.approx(np.ones(n))


@pytest.mark.parametrize(
    "bounds", [[(None, None)] * 2, [(-np.inf, None)] * 2, Bounds(), (-np.inf, np.inf), []]
)
def test_scipys_options(bounds):
    options = {"maxiter": 1e3, "disp": None, "return_all": True, "eta": 0.1, "bounds": bounds}
    with pytest.warns(OptimizeWarning, match="options: radius$"):
        result = lstrs.trust_region(
            lambda x: (rosen(x), rosen_der(x)),
            [0, 0],
            jac=True,
            hess=rosen_hess,
            radius=1,
            **options,
        )
    result = pickle.loads(pickle.dumps(result))
    assert result.success and len(result.allvecs) == result.nit + 1
    assert (result.allvecs[0] == 0).all() and (result.allvecs[-1] == result.x).all()


@pytest.mark.parametrize("start", [1e6, 1e8, 1e9])
def test_a_valley_too_narrow_for_the_hessian_is_no_minimum(start):
    given = {"jac": rosen_der, "hess": rosen_hess, "maxiter": 60}
    result = lstrs.trust_region(rosen, [start, 1e3 * start], **given)
    assert not result.success or result.x == pytest.approx([1, 1])


@pytest.mark.parametrize("given", [{"hess": rosen_hess}, {"hessp": rosen_hess_prod}])
@pytest.mark.parametrize("start", [(1e10, -3e10), (-1.2e11, 1e11)])
def test_a_crawl_after_a_vast_fall_is_no_success(start, given):
    options = {"method": lstrs.trust_region, "jac": rosen_der, "options": {"maxiter": 300}}
    result = minimize(rosen, start, **options, **given)
    assert not result.success or result.fun < 1e-10
