"""`trust_region` inside `scipy.optimize.minimize`."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import lstrs

ROSENBROCK = rosen, rosen_der, rosen_hess
SADDLE = (
    lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2,
    lambda x: np.array([4 * x[0] * (x[0] ** 2 - 1), 2 * x[1]]),
    lambda x: np.diag([12 * x[0] ** 2 - 4, 2]),
)


def in_units(problem, c, u):
    fun, jac, hess = problem
    return (
        lambda z: c * fun(z / u),
        lambda z: c * jac(z / u) / u,
        lambda z: c * hess(z / u) / np.outer(u, u),
    )


@pytest.mark.parametrize("c", [1e-12, 1, 1e12])
@pytest.mark.parametrize("u", [(1, 1), (1e12, 1e12), (1e-12, 1e-12), (1e6, 1e-6), (1e-6, 1e6)])
def test_minima_and_saddles_in_any_units(solve, c, u):
    u = np.array(u)
    result = solve(*in_units(ROSENBROCK, c, u), [-1.2, 1] * u)
    assert result.success and result.x / u == pytest.approx([1, 1])
    for start in ([0, 0], [0, 1]):
        result = solve(*in_units(SADDLE, c, u), start * u)
        assert result.success and abs(result.x / u) == pytest.approx([1, 0], abs=1e-7)


def quartic(Q, g, constant=0.0):
    return (
        lambda x: x @ Q @ x / 2 + g @ x + np.sum(x**4) / 4 + constant,
        lambda x: Q @ x + g + x**3,
        lambda x: Q + np.diag(3 * x**2),
    )


@pytest.mark.parametrize("ratio", [1e5, 1e6, 6e6, 1e8])
def test_coupled_units_do_not_hide_a_saddle(solve, ratio):
    problem, u = quartic(np.array([[0.2, 3.2], [3.2, -2.7]]), np.zeros(2), 1e6), np.r_[1, ratio]
    result = solve(*in_units(problem, 1, u), 1e-12 * u)
    assert result.success and np.linalg.eigvalsh(problem[2](result.x / u))[0] > 1


@pytest.mark.parametrize("seed", range(3))
def test_units_far_apart_cause_no_crawl(solve, seed):
    rng, u = np.random.default_rng(seed), np.geomspace(1e-5, 1e5, 5)
    Q = rng.standard_normal((5, 5))
    problem = quartic(Q + Q.T, rng.standard_normal(5))
    result = solve(*in_units(problem, 1, u), rng.standard_normal(5) * u, maxiter=300)
    assert result.success and np.linalg.norm(problem[1](result.x / u)) < 1e-8


def test_gtol_does_not_stop_at_a_saddle(solve):
    result = solve(*SADDLE, [0, 1e-9], gtol=1e-3)
    assert result.success and abs(result.x[0]) == pytest.approx(1, abs=1e-3)
    assert solve(*ROSENBROCK, [-1.2, 1], gtol=0.1).nit < solve(*ROSENBROCK, [-1.2, 1]).nit


@pytest.mark.parametrize("form", ["hessp", sp.diags_array, "operator"])
def test_one_negative_curvature_among_many(form):
    d = np.r_[-0.01, np.linspace(0.1, 5, 1999)]
    second = {
        "hessp": {"hessp": lambda x, v: (d + 3 * x**2) * v},
        "operator": {"hess": lambda x: aslinearoperator(sp.diags_array(d + 3 * x**2))},
    }.get(form, {"hess": lambda x: form(d + 3 * x**2)})
    result = minimize(
        lambda x: (d @ x**2 / 2 + np.sum(x**4) / 4, d * x + x**3),
        np.r_[0, np.ones(1999)],
        jac=True,
        method=lstrs.trust_region,
        **second,
    )
    assert result.success and result.fun == pytest.approx(-(0.01**2) / 4)


def test_degenerate_minima(solve):
    sphere = solve(
        lambda x: (x @ x - 1) ** 2 + 5,
        lambda x: 4 * (x @ x - 1) * x,
        lambda x: 4 * (x @ x - 1) * np.eye(3) + 8 * np.outer(x, x),
        np.zeros(3),
    )
    assert sphere.success and np.linalg.norm(sphere.x) == pytest.approx(1)
    quartic = solve(lambda x: sum(x**4), lambda x: 4 * x**3, lambda x: np.diag(12 * x**2), [1, 2])
    assert quartic.success and abs(quartic.x).max() < 1e-8
    constant = solve(lambda x: 1, lambda x: 0 * x, lambda x: np.zeros((2, 2)), [1, 2])
    assert constant.success and constant.nit == 0


def test_a_large_constant_or_a_tiny_start_costs_no_accuracy(solve):
    offset = solve(lambda x: rosen(x) + 1e10, rosen_der, rosen_hess, [-1.2, 1])
    for result in (offset, solve(*ROSENBROCK, [1e-200, 0])):
        assert result.success and result.x == pytest.approx([1, 1], rel=1e-9)


@pytest.mark.parametrize("c", [1, 1e-20])
def test_trials_outside_the_domain(solve, c):
    barrier = lambda x: x[0] - c * np.log(x[0]), lambda x: 1 - c / x, lambda x: c / x**2
    result = solve(*barrier, [9], initial_trust_radius=20)
    assert result.success and result.x == pytest.approx([c], rel=1e-9, abs=0)


def test_failures_are_reported(solve):
    assert solve(rosen, lambda x: -rosen_der(x), rosen_hess, [-1.2, 1]).status == 2
    assert solve(lambda x: -x @ x, lambda x: -2 * x, lambda x: -2 * np.eye(2), [0, 0]).status == 3
    wall = solve(lambda x: x[0] ** 0.5, lambda x: x**-0.5 / 2, lambda x: -(x**-1.5) / 4, [1])
    trough = lambda x: x[0] + x[1] ** 2, lambda x: [1, 2 * x[1]], lambda x: np.diag([0, 2])
    assert not wall.success and not solve(*trough, [1, 2], maxiter=300).success
    short = solve(*ROSENBROCK, [-1.2, 1], maxiter=3)
    assert (short.status, short.nit) == (1, 3) and short.fun == rosen(short.x) < 24


def test_args_counts_callback_and_radius():
    calls, path = [], [np.array([-1.2, 1])]

    def counted(function):
        return lambda x, tag: calls.append((function, tag)) or function(x)

    fun, jac, hess = map(counted, ROSENBROCK)
    common = {"args": ("a",), "jac": jac, "hess": hess, "method": lstrs.trust_region}
    result = minimize(
        fun, path[0], callback=path.append, options={"max_trust_radius": 0.1}, **common
    )
    assert [result.nfev, result.njev, result.nhev] == [calls.count((f, "a")) for f in ROSENBROCK]
    assert len(path) == result.nit + 1
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() <= 0.1 + 1e-12
    stopped = minimize(fun, path[0], callback=lambda intermediate_result: True, **common)
    assert (stopped.status, stopped.nit) == (99, 1)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ({"hess": "cs", "jac": None}, "jac"),
        ({"hess": "4-point"}, "hess"),
        ({"options": {"M_inverse": -np.eye(2)}}, "M_inverse"),
        ({"options": {"M_inverse": np.eye(3)}}, "M_inverse"),
        ({"jac": lambda x: x[:1]}, "jac"),
        ({"hess": lambda x: [[1, 5], [0, 1]]}, "symmetric"),
        ({"hess": lambda x: np.eye(3)}, "hess"),
        ({"fun": lambda x: np.nan}, "finite"),
        ({"fun": lambda x: x}, "fun"),
        ({"bounds": [(1, 0), (0, 1)]}, "bounds"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": [(0, np.nan), (0, 1)]}, "bounds"),
        ({"bounds": 3}, "bounds"),
        ({"constraints": {"type": "eq", "fun": sum}}, "constraints"),
        ({"options": {"initial_trust_radius": 0}}, "initial_trust_radius"),
    ],
)
def test_bad_input_names_its_cause(arguments, word):
    common = {"fun": rosen, "x0": [0, 0], "jac": rosen_der, "hess": rosen_hess}
    with pytest.raises((TypeError, ValueError), match=rf"\b{word}\b"):
        minimize(**common | arguments, method=lstrs.trust_region)
