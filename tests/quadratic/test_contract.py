"""What every quadratic solver promises."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from numpy.linalg import norm
from quadratic_oracle import (
    ALL_SOLVERS,
    GLOBAL_SOLVERS,
    Counter,
    assert_global,
    assert_reported,
    easy_problem,
    hard_problem,
    optimum,
    problems,
    psi,
    rotated,
)
from scipy.sparse.linalg import aslinearoperator

from lstrs import Status

every_global = pytest.mark.parametrize("solve", GLOBAL_SOLVERS.values(), ids=GLOBAL_SOLVERS)
every = pytest.mark.parametrize("solve", ALL_SOLVERS.values(), ids=ALL_SOLVERS)


@every_global
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(problems())
def test_the_answer_is_global(solve, problem):
    assert_global(solve(*problem), *problem)


SPECIAL = {
    "one unknown": ([[-2.0]], [1.0], 3),
    "one unknown, inside": ([[2.0]], [1.0], 3),
    "g = 0, indefinite": (np.diag(np.arange(-3.0, 37)), np.zeros(40), 2),
    "g = 0, definite": (np.diag(np.arange(1.0, 41)), np.zeros(40), 2),
    "H = 0": (np.zeros((30, 30)), np.ones(30), 2),
    "H = 0 and g = 0": (np.zeros((30, 30)), np.zeros(30), 2),
    "H = I": (np.eye(50), np.ones(50), 50**0.5 / 4),
    "H = -I": (-np.eye(50), np.ones(50), 100),
    "singular, consistent": (np.ones((30, 30)), np.ones(30), 5),
    "exact null vector": (np.diag(np.arange(50.0)), np.arange(50) > 0, 100),
    "no curvature along g": ([[0, 1], [1, 0]], [1, 0], 10),
    "hard": hard_problem(),
    "hard, triple": hard_problem(multiplicity=3),
    "nearly hard": hard_problem(overlap=1e-6),
    "g lost in rounding": (hard_problem()[0], 1e-20 * np.ones(60), 1),
    "H lost in rounding": (1e-20 * hard_problem()[0], np.ones(60), 1),
    "vast radius": (np.diag(np.arange(1.0, 41)), np.ones(40), 1e20),
}


@every_global
@pytest.mark.parametrize("name", SPECIAL)
def test_special_problems(solve, name):
    H, g, radius = SPECIAL[name]
    counter = Counter(np.asarray(H))
    result = solve(counter, g, radius)
    assert_global(result, H, g, radius)
    assert result.products == counter.calls


@every
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_scale_the_answer(solve, unit):
    H, g, radius = easy_problem()
    plain = solve(H, g, radius)
    for scaled, x_unit, mu_unit in [
        (solve(unit * H, unit * g, radius), 1, unit),
        (solve(H, unit * g, unit * radius), unit, 1),
    ]:
        assert scaled.success
        assert norm(scaled.x / x_unit - plain.x) <= 1e-7 * radius
        assert scaled.multiplier / mu_unit == pytest.approx(plain.multiplier, rel=1e-7)
        assert scaled.products <= 1.25 * plain.products


@every
@pytest.mark.parametrize(("curvature", "length"), [(1e200, 1), (1e-200, 1), (1, 1e-170)])
def test_units_whose_squares_leave_the_range(solve, curvature, length):
    for H, g, radius in hard_problem(30), (*rotated(np.linspace(1, 2, 30), np.ones(30)), 50):
        result = solve(curvature * H, curvature * length * g, length * radius)
        assert result.success
        assert psi(H, g, result.x / length) == pytest.approx(solve(H, g, radius).objective)


@every
def test_a_radius_that_stands_for_infinity(solve):
    d = np.arange(1.0, 31)
    assert norm(solve(np.diag(d), d, 1e300).x + 1) <= 1e-6
    result = solve(-np.diag(d), d, 1e300)
    assert result.status is Status.OUT_OF_RANGE and "rescale" in result.message


@every_global
def test_an_absolute_tolerance_above_the_gradient(solve):
    for sign in (1, -1):
        result = solve(np.diag([-1e-3, 1, 2]), [sign, 0, 0], 1, atol=2)
        assert result.certified
        assert result.objective <= 0


@every
def test_a_gradient_in_the_null_space_of_a_function(solve):
    for seed in range(5):
        H, g = rotated(np.r_[0.0, 0.0, 1.0], [1.0, 1, 0], seed)
        result = solve(H.__matmul__, g, 3, certify=False)
        assert result.objective == pytest.approx(-3 * norm(g))


@every
def test_radius_zero(solve):
    result = solve(-np.eye(3), np.ones(3), 0)
    assert result.success
    assert not result.x.any()
    assert result.objective == 0


@every
def test_radius_infinite(solve):
    H, g = rotated(np.arange(30.0), np.arange(30) > 0)
    result = solve(H, g, np.inf)
    assert result.status is Status.INTERIOR
    assert norm(H @ result.x + g) <= 1e-8 * norm(g)
    for d in (np.arange(30.0) - 1, np.arange(30.0), np.zeros(30)):
        result = solve(*rotated(d, np.ones(30)), np.inf)
        assert result.status is Status.UNBOUNDED
        assert np.isfinite(result.x).all()


@every_global
def test_hidden_negative_curvature_is_unbounded(solve):
    assert solve(np.diag([-1.0, 1, 2]), [0, 1, 1], np.inf).status is Status.UNBOUNDED


@every
def test_every_form_of_input_gives_the_same_answer(solve):
    H, g = np.diag(np.arange(-2, 23)) + np.eye(25, k=1) + np.eye(25, k=-1), np.ones(25)
    buffer = np.empty(25)

    def careless(v):
        np.matmul(H, v, out=buffer)
        v[:] = np.nan
        return buffer

    expected = solve(H, g, 1).x
    forms = [H.astype(int), H.astype(np.float32), H.tolist(), np.asfortranarray(H), careless]
    forms += [sp.coo_matrix(H), sp.dia_array(H), sp.lil_array(H), aslinearoperator(H)]
    for form, gradient in zip(forms, [g.astype(int), g[:, None], g.tolist()] * 3, strict=True):
        assert norm(solve(form, gradient, 1).x - expected) <= 1e-7


@every
def test_inputs_are_left_alone(solve):
    H, g, radius = hard_problem()
    H.flags.writeable = g.flags.writeable = False
    copies = H.copy(), g.copy()
    solve(H, g, radius)
    assert np.array_equal(H, copies[0])
    assert np.array_equal(g, copies[1])
    assert norm(solve(lambda v: v, g, 1).x + g / norm(g)) <= 1e-8


@every
@pytest.mark.parametrize("fault", [np.nan, np.inf, KeyError])
def test_a_product_that_fails_midway(solve, fault):
    H = Counter(np.diag(np.arange(1.0, 41)))

    def product(v):
        if H.calls < 12:
            return H(v)
        if fault is KeyError:
            raise KeyError("mine")
        return v + fault

    with pytest.raises(KeyError if fault is KeyError else ValueError, match=r"mine|\bH\b"):
        solve(product, np.ones(40), 100)


@every
@pytest.mark.parametrize("make", [easy_problem, hard_problem])
def test_a_spent_budget_gives_a_feasible_point(solve, make):
    H, g, radius = make()
    needed = solve(Counter(H), g, radius).products
    for budget in {1, 2, 3, 5, 9, needed // 2, needed - 9, needed - 2, needed - 1} - {0}:
        if budget < 0:
            continue
        counter = Counter(H)
        result = solve(counter, g, radius, max_products=budget)
        assert result.products == counter.calls <= budget
        assert norm(result.x) <= radius * (1 + 1e-12)
        assert psi(H, g, result.x) <= 0
        assert_reported(result, H, g)
        if budget < needed - 9:
            assert result.status is Status.PRODUCT_LIMIT
        if result.certified:
            assert_global(result, H, g, radius)


@every
def test_limits_and_callbacks_are_no_success(solve):
    H, g, radius = np.diag(np.geomspace(1e-3, 1, 60)), np.ones(60), 300

    def raising(row):
        raise StopIteration

    for options, status in [
        ({"max_iterations": 1}, Status.ITERATION_LIMIT),
        ({"time_limit": 0}, Status.TIME_LIMIT),
        ({"callback": lambda row: True}, Status.STOPPED),
        ({"callback": raising}, Status.STOPPED),
    ]:
        result = solve(H, g, radius, **options)
        assert result.status is status
        assert not result.success
        assert not result.certified
        assert result.iterations <= 1
        assert norm(result.x) <= radius * (1 + 1e-12)
        assert_reported(result, H, g)


@every
def test_silent_unless_asked_and_unchanged_by_watching(solve, capsys):
    problem, rows = easy_problem(), []
    quiet = solve(*problem)
    assert capsys.readouterr() == ("", "")
    watched = solve(*problem, verbose=2, callback=rows.append)
    assert "multiplier" in capsys.readouterr().out
    assert [row.iteration for row in rows] == list(range(1, watched.iterations + 1))
    assert np.array_equal(watched.x, quiet.x)


@every
def test_nested_and_threaded(solve):
    H, g, radius = easy_problem(30)
    expected = solve(H.__matmul__, g, radius).x
    inner = np.diag(np.arange(1.0, 25)), np.ones(24), 0.5
    calls = iter(range(3))

    def product(v):
        if next(calls, None) is not None:
            assert solve(*inner).success
        return H @ v

    assert np.array_equal(solve(product, g, radius).x, expected)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda _: solve(H.__matmul__, g, radius), range(3)):
            assert norm(result.x - expected) <= 1e-8


@every_global
def test_an_inaccurate_product_is_no_false_success(solve):
    H, g, radius = easy_problem(30)
    result = solve(lambda v: (H @ v).astype(np.float32), g, radius, rtol=1e-12, max_products=5000)
    assert not result.success
    assert norm(result.x) <= radius * (1 + 1e-12)


@pytest.mark.parametrize("problem", [easy_problem(100), hard_problem(100)], ids=["easy", "hard"])
@pytest.mark.parametrize("returned", [np.float32, np.float64])
@every_global
def test_a_run_ends_at_the_precision_of_its_products(solve, returned, problem):
    (H, g, radius), single = problem, problem[0].astype(np.float32)
    double = solve(H.dot, g, radius)
    result = solve(
        lambda v: (single @ v.astype(np.float32)).astype(returned), g, radius, rtol=1e-12
    )
    assert not result.success and result.products <= 2 * double.products
    assert psi(H, g, result.x) == pytest.approx(double.objective, rel=1e-6)
    assert norm(H @ result.x + result.multiplier * result.x + g) <= 1e-5 * norm(H, 2) * radius


@pytest.mark.parametrize("name", ALL_SOLVERS)
def test_single_precision_still_meets_a_tolerance_that_it_can(name):
    # Each entry of the product is accurate, so its error is far below that type's share of ‖H‖‖x‖.
    d, g = np.r_[1e-3, np.linspace(0.5, 1, 59)], np.ones(60)
    result = ALL_SOLVERS[name](lambda v: (d * v).astype(np.float32), g, 2e3, rtol=3e-6)
    assert result.success and norm(d * result.x + g) <= 3.1e-6 * norm(g)


@pytest.mark.parametrize("form", ["dense", "sparse", "diagonal", "operator", "inverse"])
@every_global
def test_ellipsoids(solve, form):
    n = 22
    M = np.diag(np.linspace(2, 9, n))
    if form != "diagonal":
        M += np.eye(n, k=3) + np.eye(n, k=-3)
    R = np.linalg.cholesky(M).T
    H, g, radius = hard_problem(n)
    given = {
        "dense": {"M": M},
        "operator": {"M": M.__matmul__},
        "inverse": {"M_inverse": np.linalg.inv(M).__matmul__},
    }.get(form, {"M": sp.csr_array(M)})
    result = solve(sp.csr_array(R.T @ H @ R), R.T @ g, radius, rtol=1e-7, **given)
    assert result.certified
    assert norm(R @ result.x) == pytest.approx(radius, rel=1e-11) == result.x_norm
    assert psi(H, g, R @ result.x) == pytest.approx(optimum(H, g, radius), rel=1e-9)


@every
@pytest.mark.parametrize(
    ("H", "g", "radius", "options", "words"),
    [
        (np.eye(2), [1, np.nan], 1, {}, r"g\[1\] is nan"),
        ([[1, 0], [0, np.inf]], [1, 1], 1, {}, r"H\[1, 1\] is inf"),
        (np.eye(3), [1, 1], 1, {}, "g has 2 entries"),
        (np.ones((2, 3)), [1, 1], 1, {}, "square"),
        (np.eye(2), [1, 1], -1, {}, "radius must be at least 0"),
        (np.eye(2), [1, 1], np.nan, {}, "radius"),
        ([[1, 5], [0, 1]], [1, 1], 1, {}, "symmetric"),
        (np.triu(np.ones((30, 30))).__matmul__, np.ones(30), 100, {}, "symmetric"),
        (np.eye(2), [1j, 1], 1, {}, "g is complex"),
        (lambda v: v[:1], [1, 1], 1, {}, "must have 2 entries"),
        (np.eye(2), [1, 1], 1, {"rtol": -1}, "rtol"),
        (np.eye(2), [1, 1], 1, {"tol": 1}, "unexpected keyword argument 'tol'"),
        (np.eye(2), [1, 1], 1, {"M": np.diag([1, -1])}, "M must be positive definite"),
        (np.eye(2), [1, 1], 1, {"M_inverse": -np.eye(2)}, "M_inverse must be positive definite"),
        (np.eye(2), [1, 1], 1, {"failure_probability": 0}, "failure_probability"),
    ],
)
def test_bad_input_names_its_cause(solve, H, g, radius, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(H, g, radius, **options)
