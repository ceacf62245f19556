"""gltr, glrt, steihaug and the path object."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from quadratic_oracle import (
    Counter,
    assert_global,
    assert_reported,
    dual_optimum,
    easy_problem,
    hard_problem,
    optimum,
    problems,
    psi,
    rotated,
)

import lstrs
from lstrs import Status

seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@seeded
@given(problems(), st.sampled_from([2.05, 2.5, 3, 4, 10]), st.sampled_from([None, 0]))
def test_glrt_is_global(problem, p, vectors):
    H, g, length = problem
    sigma = (norm(H, 2) + norm(g) / length or 1) / length ** (p - 2)

    def radius_at(mu):
        return (mu / sigma) ** (1 / (p - 2))

    best = dual_optimum(H, g, radius_at, lambda mu: (0.5 - 1 / p) * mu * radius_at(mu) ** 2)
    result = lstrs.glrt(H, g, sigma, p, max_vectors=vectors)
    x, mu = result.x, result.multiplier
    value = psi(H, g, x) + sigma * norm(x) ** p / p
    assert result.certified
    assert mu == pytest.approx(sigma * norm(x) ** (p - 2), rel=1e-12, abs=0)
    assert norm(H @ x + mu * x + g) <= 1e-8 * (norm(g) + mu * norm(x)) + 1e-12 * norm(H) * norm(x)
    assert value == pytest.approx(best, rel=1e-6, abs=1e-30 * sigma * length**p)
    assert result.objective == pytest.approx(value, rel=1e-9, abs=0)


@seeded
@given(problems())
def test_equality_is_global_on_the_sphere(problem):
    H, g, radius = problem
    result = lstrs.gltr(H, g, radius, equality=True)
    size = radius * (norm(H, 2) * radius + norm(g))
    assert result.certified
    assert norm(result.x) == pytest.approx(radius, rel=1e-12, abs=0)
    assert abs(psi(H, g, result.x) - optimum(H, g, radius, floor=-np.inf)) <= 1e-7 * size


DIAGONAL = np.diag([-1.0, 1, 2])
GRADED = np.diag(np.logspace(-6, 2, 50))
SHIFTED = np.diag(np.linspace(-0.95, 3.05, 10))


@pytest.mark.parametrize(
    ("H", "g", "radius", "value"),
    [
        (DIAGONAL, [0, 1, 1], 10, -50.417),
        (DIAGONAL, [1e-8, 1, 1], 10, -50.417),
        (DIAGONAL, [0, 0, 0], 1, -0.5),
        ([[0, 1], [1, 0]], [1, 0], 10, -57.19),
        (1e-12 * SHIFTED, np.full(10, 1e-12), 1, -2.878e-12),
        (SHIFTED, np.full(10, 1e12), 1e12, -2.878e24),
        (GRADED, np.ones(50), 1e4, -40440),
    ],
)
def test_where_galahads_gltr_fails(H, g, radius, value):
    result = lstrs.gltr(H, g, radius)
    assert_global(result, H, g, radius)
    assert result.objective == pytest.approx(value, rel=2e-4, abs=0)


@pytest.mark.parametrize(
    ("H", "g", "sigma", "value"),
    [
        (DIAGONAL, [0, 1, 1], 0.1, -205 / 12),
        (DIAGONAL, [0, 0, 0], 1, -1 / 6),
        (np.eye(3), [0, 0, 0], 1, 0),
        ([[0, 1], [1, 0]], [1, 0], 0.1, None),
        (1e-12 * SHIFTED, np.full(10, 1e-12), 1e-12, None),
    ],
)
def test_where_galahads_glrt_fails(H, g, sigma, value):
    H, g = np.array(H, float), np.array(g, float)
    if value is None:
        value = dual_optimum(H, g, lambda mu: mu / sigma, lambda mu: mu**3 / sigma**2 / 6)
    result = lstrs.glrt(H, g, sigma)
    assert result.certified
    assert result.objective == pytest.approx(value, rel=1e-9, abs=0)


def test_glrt_with_a_square_is_a_linear_system():
    H, g, _ = hard_problem()
    result = lstrs.glrt(H, g, 2, p=2)
    assert result.certified
    assert norm(result.x + np.linalg.solve(H + 2 * np.eye(60), g)) <= 1e-7 * norm(result.x)
    assert lstrs.glrt(H, g, 1.1, p=2).status is Status.UNBOUNDED
    assert lstrs.glrt(H, g, 0).status is Status.UNBOUNDED


@pytest.mark.parametrize("name", ["M", "M_inverse"])
def test_galahads_example_in_an_ellipsoid(name):
    H = sp.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100))
    metric = {name: (2 if name == "M" else 0.5) * sp.eye_array(100)}
    assert lstrs.gltr(H, np.ones(100), 1, **metric).objective == pytest.approx(-6.076473404)
    assert lstrs.glrt(H, np.ones(100), 1, **metric).objective == pytest.approx(-7.568668212)


def test_the_inverse_of_m_is_applied_about_once_per_product():
    d = np.geomspace(1, 1e4, 200)
    inverse = Counter(np.diag(1 / d))
    H = np.diag(d * np.linspace(1, 2, 200))
    for solve in (lstrs.gltr, lstrs.steihaug):
        inverse.calls = 0
        result = solve(H, np.ones(200), 100, M_inverse=inverse, certify=False)
        assert norm(H @ result.x + 1) <= 1e-5
        assert result.products <= 14
        assert inverse.calls <= 30


def test_a_second_pass_resumes_from_the_stored_vectors():
    H, g, radius = easy_problem(200)
    whole = lstrs.gltr(H, g, radius, certify=False)
    steps = whole.iterations
    assert whole.products == steps + 1
    for stored in (0, 1, 2, 7):
        result = lstrs.gltr(H, g, radius, certify=False, max_vectors=stored)
        assert result.products == 2 * steps + 1 - max(stored, 1)
        assert norm(result.x - whole.x) <= 1e-12 * radius


def test_a_second_pass_survives_lost_orthogonality():
    H, g = np.diag(np.geomspace(1e-5, 1, 80) - 1e-4), np.ones(80)
    for radius in (1e3, 1e5):
        assert_global(lstrs.gltr(H, g, radius, max_vectors=0), H, g, radius)


def test_a_residual_at_rounding_level_is_reached():
    H, g = rotated(np.array([-0.45, -0.45, 0.9]), np.array([1e-4, 1e-4, 0.7]))
    for radius in np.geomspace(1e2, 1e6, 9):
        assert_global(lstrs.gltr(H, g, radius, rtol=1e-12), H, g, radius, 1e-12)


def test_without_the_certificate_nothing_is_claimed():
    result = lstrs.gltr(DIAGONAL, [0, 1, 1], 10, certify=False)
    assert result.objective == pytest.approx(-0.75)
    assert not result.certified


def test_fraction_opt_shortens_the_second_pass():
    H, g, radius = easy_problem(200)
    full = lstrs.gltr(H, g, radius, max_vectors=0)
    part = lstrs.gltr(H, g, radius, max_vectors=0, fraction_opt=0.99)
    assert part.status is Status.FRACTION_REACHED
    assert not part.certified
    assert full.objective < psi(H, g, part.x) <= 0.99 * full.objective
    assert part.products < full.products
    assert_reported(part, H, g)


def test_atol_ends_the_run_sooner():
    H, g, radius = easy_problem(200)
    loose = lstrs.gltr(H, g, radius, atol=1e-2)
    assert 1e-4 < loose.kkt * norm(g) <= 1e-2


@pytest.mark.parametrize("order", [1, -1])
def test_twenty_radii_cost_little_more_than_the_hardest(order):
    H, g, _ = hard_problem(300)
    radii = np.geomspace(1, 300, 20)[::order]
    counter = Counter(H)
    path = lstrs.QuadraticPath(counter, g)
    results = [path.gltr(radius) for radius in radii]
    for result, radius in zip(results, radii, strict=True):
        assert_global(result, H, g, radius)
    assert sum(result.products for result in results) == counter.calls
    assert counter.calls <= 1.15 * max(lstrs.gltr(H, g, radius).products for radius in radii)
    assert path.glrt(0.1).objective == pytest.approx(lstrs.glrt(H, g, 0.1).objective, rel=1e-10)


def test_a_path_goes_on_after_a_limit():
    H, g, radius = hard_problem()
    path = lstrs.QuadraticPath(H, g, max_products=10)
    assert path.gltr(radius).status is Status.PRODUCT_LIMIT
    assert_global(path.gltr(radius, max_products=None), H, g, radius)


def test_steihaug_gains_half_of_the_best_decrease():
    H, g = rotated(np.geomspace(1e-3, 1, 50), np.ones(50))
    for radius in (1, 30, 300):
        result = lstrs.gltr(H, g, radius, steihaug_toint=True)
        assert result.status is Status.STEIHAUG_TOINT
        assert not result.certified
        assert norm(result.x) == pytest.approx(radius, rel=1e-13)
        assert psi(H, g, result.x) <= optimum(H, g, radius) / 2
        assert_reported(result, H, g)


@pytest.mark.parametrize("limit", [{"max_products": 1}, {"max_products": 4}, {"time_limit": 0}])
@pytest.mark.parametrize("vectors", [0, None])
@pytest.mark.parametrize("pull", [0, 1])
def test_an_interrupted_equality_solve_is_on_the_sphere(limit, vectors, pull):
    H, g = np.diag(np.arange(1.0, 31)), np.full(30, pull)
    result = lstrs.gltr(H, g, 7, equality=True, max_vectors=vectors, **limit)
    assert not result.success
    assert result.products <= limit.get("max_products", 1)
    assert norm(result.x) == pytest.approx(7)
    assert result.objective == pytest.approx(psi(H, g, result.x))


def test_one_product_finds_the_step_in_an_invariant_space():
    result = lstrs.gltr(np.eye(4), np.ones(4), 1, max_products=1)
    assert result.x == pytest.approx(np.full(4, -0.5))


def test_a_power_without_weight_cannot_overflow():
    assert lstrs.glrt(np.eye(2), [1e10, 0], 0, p=100).x == pytest.approx([-1e10, 0])


def test_two_rules_for_stopping_early_are_refused():
    with pytest.raises(ValueError, match="drop one"):
        lstrs.gltr(np.eye(2), [1, 1], 1, steihaug_toint=True, fraction_opt=0.5)


def test_index_arrays_of_two_widths():
    H, g = rotated(np.arange(1.0, 21), np.ones(20))
    sparse = sp.csr_array(H)
    sparse.indptr = sparse.indptr.astype(np.int64)
    assert_global(lstrs.gltr(sparse, g, 1), H, g, 1)


@pytest.mark.parametrize("vectors", [0, 1, 7])
def test_a_second_pass_with_a_metric_repeats_the_first(vectors):
    d, m = np.geomspace(1e-5, 1, 80), np.linspace(1, 3, 80)
    options = {"M_inverse": lambda v: v / m, "max_vectors": vectors, "certify": False}
    result = lstrs.gltr(np.diag(d * m), np.ones(80), 1e9, **options)
    assert result.success
    assert result.products <= 2 * result.iterations + 1
    assert result.x == pytest.approx(-1 / (d * m), rel=1e-6)


def test_a_long_run_gives_up_orthogonality_and_still_converges():
    d = np.geomspace(1e-6, 1, 9000)
    result = lstrs.gltr(d.__mul__, d**0.5, 1e4, certify=False, rtol=1e-6)
    assert result.success
    assert result.iterations > 1000
    assert norm((d + result.multiplier) * result.x + d**0.5) <= 1e-6 * norm(d**0.5)
    assert norm(result.x) == pytest.approx(1e4, rel=1e-12)


@pytest.mark.parametrize("radius", [0.01, 1, 30, 1e3])
@pytest.mark.parametrize("shift", [-1.5, 0.01])
def test_a_sparse_matrix_takes_the_steps_of_a_function_and_logs_them_all(radius, shift):
    H = sp.diags_array([-1.0, 2 + shift, -1.0], offsets=[-1, 0, 1], shape=(500, 500))
    g = np.cos(np.arange(500.0) ** 2)
    function = lstrs.gltr(H.dot, g, radius, certify=False)
    matrix = lstrs.gltr(H, g, radius, certify=False)
    assert norm(H @ matrix.x + matrix.multiplier * matrix.x + g) <= 1e-8 * norm(g)
    assert matrix.products == function.products
    steps = list(range(1, matrix.products))
    assert [row.iteration for row in matrix.history] == steps
    assert [row.products for row in matrix.history] == steps
    assert lstrs.gltr(H, g, radius, certify=False, max_iterations=2).iterations == 2


@pytest.mark.parametrize("certify", [False, True])
def test_lost_orthogonality_costs_a_matrix_no_more_than_a_function(certify):
    d, g = 1 / np.arange(1.0, 1201) ** 3, np.ones(1200)
    function = lstrs.gltr(d.__mul__, g, 1e7, certify=certify)
    matrix = lstrs.gltr(sp.diags_array(d), g, 1e7, certify=certify)
    assert matrix.success
    assert norm((d + matrix.multiplier) * matrix.x + g) <= 1e-8 * norm(g)
    assert matrix.iterations == function.iterations


@pytest.mark.parametrize("n", range(1150, 1250, 5))
def test_reorthogonalisation_leaves_no_trace_above_rounding_level(n):
    d, g = 1 / np.arange(1.0, n + 1) ** 3, np.ones(n)
    alone = lstrs.gltr(d.__mul__, g, 1e7, certify=False)
    on_path = lstrs.QuadraticPath(d.__mul__, g, certify=False).gltr(1e7)
    for result in (alone, on_path):
        assert result.success
        assert norm((d + result.multiplier) * result.x + g) <= 1.5e-8 * norm(g)  # rounding: 3e-8
        assert result.products == result.iterations + 1  # no second attempt
