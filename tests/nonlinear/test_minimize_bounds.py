"""`trust_region` within bounds."""

import numpy as np
import pytest
from scipy.optimize import BFGS, Bounds, lsq_linear, minimize, rosen, rosen_der, rosen_hess

import lstrs


def guarded(function, low, high):
    def call(x, *rest):
        assert (low <= x.real).all() and (x.real <= high).all()
        return function(x, *rest)

    return call


def random_box(rng, n):
    low, high = -rng.uniform(0, 1, n), rng.uniform(0, 1, n)
    low[0], low[1], high[2] = high[0], -np.inf, np.inf
    return low, high


def quartic(rng, n):
    Q, c = rng.standard_normal((n, n)), rng.standard_normal(n)
    Q = (Q + Q.T) / n**0.5
    return (
        lambda x: x @ Q @ x / 2 + c @ x + np.sum(x**4) / 4,
        lambda x: Q @ x + c + x**3,
        lambda x: Q + np.diag(3 * x**2),
    )


def assert_second_order(problem, x, low, high, tolerance):
    assert np.abs(x - np.clip(x - problem[1](x), low, high)).max() <= tolerance
    free = (low < x) & (x < high)
    assert (np.linalg.eigvalsh(problem[2](x)[np.ix_(free, free)]) > 0).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [6, 30])
@pytest.mark.parametrize("preconditioned", [False, True])
def test_a_nonconvex_problem_ends_at_a_second_order_point(solve, seed, n, preconditioned):
    rng = np.random.default_rng(seed)
    problem, (low, high) = quartic(rng, n), random_box(rng, n)
    options = {"M_inverse": np.diag(rng.uniform(1e5, 1e6, n))} if preconditioned else {}
    inside = (guarded(function, low, high) for function in problem)
    result = solve(*inside, rng.standard_normal(n), Bounds(low, high), **options)
    assert result.success
    assert_second_order(problem, result.x, low, high, 1e-8)


@pytest.mark.parametrize(
    ("n", "exact", "hess"),
    [(n, True, hess) for n in (4, 30) for hess in (None, "3-point", "cs", BFGS)]
    + [(6, False, None), (6, False, BFGS)],
)
def test_differences_stay_within_the_bounds(n, exact, hess):
    rng = np.random.default_rng(n)
    problem, (low, high) = quartic(rng, n), random_box(rng, n)
    low[3] = high[3] - 1e-10  # narrower than any step
    result = lstrs.trust_region(
        guarded(problem[0], low, high),
        np.zeros(n),
        jac=guarded(problem[1], low, high) if exact else None,
        hess=hess() if hess is BFGS else hess,
        bounds=Bounds(low, high),
    )
    assert result.success
    assert_second_order(problem, result.x, low, high, 1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", [0, 6])
def test_a_convex_problem_in_any_units_agrees_with_bvls(solve, seed, spread):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((12, 8)), 3 * rng.standard_normal(12)
    expected, u = lsq_linear(A, b, (0, 1), method="bvls"), 10 ** rng.uniform(-spread, spread, 8)
    A /= u
    problem = lambda x: np.sum((A @ x - b) ** 2), lambda x: 2 * A.T @ (A @ x - b)
    result = solve(*problem, lambda x: 2 * A.T @ A, u / 2, Bounds(0, u))
    assert result.success and result.x / u == pytest.approx(expected.x, abs=1e-8)
    assert (((result.x == u) * 1 - (result.x == 0)) == expected.active_mask).all()


@pytest.mark.parametrize(
    ("Q", "least"),
    [
        ([[-1, 0], [0, 1]], -0.5),
        ([[1, -2], [-2, 1]], -1),
        ([[-1, 5], [5, 1]], -0.5),
        ([[1, 2], [2, 1]], 0),
    ],
)
@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_a_corner_with_no_slope_is_left_unless_it_is_a_minimum(solve, Q, least, gtol):
    Q = np.array(Q, float)
    problem = lambda x: x @ Q @ x / 2, lambda x: Q @ x, lambda x: Q
    result = solve(*problem, [0, 0], [(0, 1)] * 2, gtol=gtol)
    assert result.success and result.fun == pytest.approx(least)


@pytest.mark.parametrize("signs", [[-1, -1, -1], [1, -1, 1]])
def test_a_wrong_sign_does_not_hold_an_unknown_on_its_bound(solve, signs):
    centre = -np.array(signs, float)
    wrong = lambda x: np.sum((x - centre) ** 2), lambda x: 2 * (x + 1), lambda x: 2 * np.eye(3)
    result = solve(*wrong, np.zeros(3), [(0, None)] * 3)
    assert not result.success and "derivatives do not match" in result.message


def test_linear_and_fixed_problems(solve):
    c = np.array([1.0, -2, 3])
    linear = lambda x: c @ x, lambda x: c, lambda x: np.zeros((3, 3))
    for box, expected in [((-1e6, 1e6), [-1e6, 1e6, -1e6]), ((2, 2), [2, 2, 2])]:
        result = solve(*linear, np.ones(3), [box] * 3)
        assert result.success and list(result.x) == expected
    assert not solve(*linear, np.ones(3), [(0, None)] * 3).success


@pytest.mark.parametrize(
    "bounds",
    [Bounds(-1, 0.5), [(None, 0.5), (-1, None)], [(-1, 0.5)], np.array([[-1, 0.5]] * 2), (-1, 0.5)],
)
def test_forms_of_bounds(bounds):
    given = {"jac": rosen_der, "hess": rosen_hess, "bounds": bounds}
    result = minimize(rosen, [2, 0], method=lstrs.trust_region, **given)
    assert result.success and result.x == pytest.approx([0.5, 0.25])
