"""A multiplier, a radius or a noise norm, by every method, against dense least squares."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from tikhonov_oracle import Opaque, error, exact, noisy

import lstrs
import regtools

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
methods = pytest.mark.parametrize("method", ["svd", "krylov"])


@methods
@pytest.mark.parametrize("name", ["heat", "phillips", "shaw", "deriv2"])
@pytest.mark.parametrize("kind", ["multiplier", "radius", "noise_norm"])
def test_meets_the_goal_and_reports_it(name, kind, method):
    A, b, x, noise = noisy(name, 60)
    value = {"multiplier": 1e-6, "radius": 0.95 * norm(x), "noise_norm": noise}[kind]
    hidden = Opaque(A)
    result = lstrs.tikhonov(hidden, b, method=method, **{kind: value})
    assert result.success and result.certified and result.products == hidden.products
    assert error(result.x, exact(A, b, result.multiplier)) < 1e-6
    misfit, size = norm(A @ result.x - b), norm(result.x)
    reached = {"multiplier": result.damping**2, "radius": size, "noise_norm": misfit}[kind]
    assert reached == pytest.approx(value, rel=1e-8)
    assert (result.misfit, result.x_norm) == pytest.approx((misfit, size))
    assert result.objective == pytest.approx(misfit**2 + result.multiplier * size**2)
    gradient = A.T @ (A @ result.x - b) + result.multiplier * result.x
    assert result.kkt == pytest.approx(norm(gradient) / norm(A.T @ b), abs=1e-14)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from(["svd", "krylov"]), st.booleans())
def test_any_shape_rank_and_units(seed, method, nonnegative):
    rng = np.random.default_rng(seed)
    m, n, p = rng.choice([1, 2, 5, 12], 3)
    rank = rng.integers(1, min(m, n) + 1)
    A, b = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n)), rng.standard_normal(m)
    L, prior, w = rng.standard_normal((p, n)), rng.standard_normal(n), rng.uniform(0.1, 2, m)
    mu, (of_A, of_b, of_L) = 10 ** rng.uniform(-4, 3), 10 ** rng.uniform(-12, 12, 3)
    result = lstrs.tikhonov(
        of_A * A,
        of_b * b,
        multiplier=mu * (of_A / of_L) ** 2,
        L=of_L * L,
        prior=prior * of_b / of_A,
        weights=w,
        nonnegative=nonnegative,
        method=method,
    )

    def objective(x):
        return norm(w * (A @ x - b)) ** 2 + mu * norm(L @ (x - prior)) ** 2

    best = objective(exact(w[:, None] * A, w * b, mu, L, prior, nonnegative))
    assert result.success and objective(result.x * of_A / of_b) <= best * (1 + 1e-8) + 1e-10
    assert result.x.min() >= 0 or not nonnegative


def banded_penalties(n):
    first, second = lstrs.difference_matrix(n), lstrs.difference_matrix(n, 2)
    return {
        "first": first,
        "second": second,
        "square": sp.diags_array(np.linspace(1, 3, n)),
        "tall": sp.vstack([first, 0.01 * sp.eye_array(n)]),
        "tall and singular": sp.vstack([first, second]),
        "singular": first.T @ first,
        "zero rows": sp.vstack([sp.csr_array((1, n)), second, sp.csr_array((1, n))]),
        "periodic": sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=1 - n),
    }


@pytest.mark.parametrize("n", [40, 404], ids=["by SVD", "by sparse LU"])
@pytest.mark.parametrize("kind", banded_penalties(8))
def test_general_form(kind, n):
    A, b, x, noise = noisy("phillips", n)
    L, prior = banded_penalties(n)[kind], np.linspace(0, x.max(), n) ** 2
    direct = lstrs.tikhonov(A, b, noise_norm=noise, L=L, prior=prior)
    free = lstrs.tikhonov(Opaque(A), b, radius=direct.x_norm, L=Opaque(L), prior=prior)
    best = exact(A, b, direct.multiplier, L, prior)
    assert error(direct.x, best) < 1e-9 and error(free.x, best) < 1e-5 and free.products < 80
    assert direct.x_norm == pytest.approx(norm(L @ (best - prior)))


def test_a_long_signal_with_an_opaque_difference_stays_cheap():
    A, b, x, noise = noisy("phillips", 20_000, matrix_free=True)
    L = lstrs.difference_matrix(20_000, 2)
    result = lstrs.tikhonov(A, b, noise_norm=noise, L=(L.dot, L.T.dot))
    assert result.success and result.products < 60 and error(result.x, x) < 0.03


@pytest.mark.parametrize("kind", ["multiplier", "radius", "noise_norm"])
def test_differences_of_an_image(kind):
    A, b, x, noise = noisy("blur", 46, band=5, sigma=1.2)
    L = lstrs.difference_matrix((46, 46))
    value = {"multiplier": 0.01, "radius": norm(L @ x) / 2, "noise_norm": noise}[kind]
    result = lstrs.tikhonov(A, b, L=L, **{kind: value})
    best = sp.linalg.cg(A.T @ A + result.multiplier * L.T @ L, A.T @ b, rtol=1e-12)[0]
    assert result.success and error(result.x, best) < 1e-5
    reached = {"radius": norm(L @ best), "noise_norm": norm(A @ best - b)}.get(kind, value)
    assert reached == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("order", [None, 1])
@pytest.mark.parametrize("mu", [1e-4, 1e-9])
@pytest.mark.parametrize("kind", ["multiplier", "radius", "noise_norm"])
def test_nonnegative(kind, mu, order):
    A, b, _, _ = noisy("heat", 80)
    L = order and lstrs.difference_matrix(80, order)
    best = exact(A, b, mu, L, nonnegative=True)
    size = norm(L @ best if order else best)
    value = {"multiplier": mu, "radius": size, "noise_norm": norm(A @ best - b)}[kind]
    result = lstrs.tikhonov(Opaque(A), b, L=L, nonnegative=True, **{kind: value})
    assert result.success and result.x.min() == 0 and error(result.x, best) < 1e-4
    assert kind != "radius" or result.x_norm <= size


@pytest.mark.parametrize("L", [None, lstrs.difference_matrix(100)])
def test_lstrs_meets_a_radius(L):
    A, b, x, _ = noisy("heat", 100)
    radius, hidden = 0.9 * norm(x if L is None else L @ x), Opaque(A)
    result = lstrs.tikhonov(hidden, b, radius=radius, L=L, method="lstrs", max_vectors=20)
    assert result.success and result.products == hidden.products
    assert error(result.x, lstrs.tikhonov(A, b, radius=radius, L=L).x) < 1e-5


@pytest.mark.parametrize("max_vectors", [None, 0, 10])
def test_krylov_agrees_with_the_kronecker_svd(max_vectors):
    A, b, _, noise = noisy("blur", 40, band=9, sigma=2.0, matrix_free=True)
    direct = lstrs.tikhonov(A, b, noise_norm=noise)
    free = lstrs.tikhonov(Opaque(A), b, noise_norm=noise, max_vectors=max_vectors)
    assert direct.products == 3 and free.success and error(free.x, direct.x) < 1e-5


@methods
def test_weights_as_a_vector_or_a_matrix(method):
    A, b, _, _ = noisy("gravity", 30)
    W = np.random.default_rng(0).standard_normal((25, 30))
    result = lstrs.tikhonov(A, b, weights=W, multiplier=0.1, method=method)
    assert error(result.x, exact(W @ A, W @ b, 0.1)) < 1e-6
    kept = np.arange(30) % 3 > 0
    masked = lstrs.tikhonov(A, np.where(kept, b, 1e6), weights=kept, method=method)
    assert error(masked.x, lstrs.tikhonov(A[kept], b[kept], method=method).x) < 1e-6


@methods
def test_each_right_hand_side_is_its_own_problem(method):
    A, b, _ = regtools.shaw(40)
    B = np.column_stack([regtools.add_noise(b, level) for level in (1e-3, 1e-1)])
    noise, priors, hidden = norm(B - b[:, None], axis=0), np.eye(40, 2), Opaque(A)
    result = lstrs.tikhonov(hidden, B, noise_norm=noise, prior=priors, method=method)
    assert result.products == hidden.products and "column 1" in repr(result)
    np.testing.assert_allclose(result.misfit, noise)
    for j in range(2):
        assert (
            error(result.x[:, j], exact(A, B[:, j], result.multiplier[j], None, priors[:, j]))
            < 1e-6
        )


@methods
@pytest.mark.parametrize("goal", [{"radius": 0}, {"multiplier": np.inf}, {"noise_norm": 1e9}])
def test_the_limit_fits_only_the_null_space(goal, method):
    A, b, _, _ = noisy("shaw", 20)
    result = lstrs.tikhonov(A, b, L=lstrs.difference_matrix(20), method=method, **goal)
    flat = A.sum(axis=1)
    assert result.success and result.multiplier == np.inf
    np.testing.assert_allclose(result.x, flat @ b / (flat @ flat))


@methods
@pytest.mark.parametrize("goal", [{}, {"radius": 1}, {"multiplier": 0}])
def test_no_gradient_gives_the_prior(goal, method):
    for A, b in (np.zeros((3, 2)), np.ones(3)), (np.eye(3, 2), [2, 2, 5]), (np.eye(2), [2, 2]):
        result = lstrs.tikhonov(A, b, prior=2, method=method, **goal)
        assert result.success and list(result.x) == [2, 2]


def test_differences_follow_the_column_order():
    image = np.random.default_rng(0).random((4, 6))
    for order in 1, 2:
        parts = [np.diff(image, order, axis).ravel("F") for axis in (0, 1)]
        found = lstrs.difference_matrix(image.shape, order) @ image.ravel("F")
        np.testing.assert_allclose(found, np.concatenate(parts))


@pytest.mark.parametrize(
    ("psf", "method"), [([[1, 1, 1]] * 5, "tikhonov/svd"), ([[1, 2, 3]] * 3, None)]
)
@pytest.mark.parametrize("goal", [{}, {"radius": 1.0}])
def test_cosines_diagonalise_a_symmetric_mirrored_blur(psf, method, goal):
    image = np.cumsum(np.random.default_rng(0).random((9, 12)), axis=0)
    A, b, _ = regtools.blur_image(image, psf=psf, boundary="reflect")
    b, L = regtools.add_noise(b, 0.01), lstrs.difference_matrix(image.shape)
    result, dense = (lstrs.tikhonov(given, b, L=L, **goal) for given in (A, A @ np.eye(108)))
    assert (
        result.method == (method or result.method)
        and error(result.x, exact(A, b, result.multiplier, L)) < 1e-6
    )
    assert result.multiplier == pytest.approx(dense.multiplier, rel=1e-5)


@pytest.mark.parametrize("kind", ["multiplier", "radius"])
def test_nonnegative_finds_the_directions_that_the_gradient_hides(kind):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        A, L = rng.standard_normal((3, 16)), rng.standard_normal((16, 16)) * np.logspace(0, -3, 16)
        b, mu = A @ (abs(rng.standard_normal(16)) - 0.3), 10 ** rng.uniform(-4, 0)
        best = exact(A, b, mu, L, nonnegative=True)
        value = mu if kind == "multiplier" else norm(L @ best)
        result = lstrs.tikhonov(A, b, L=L, nonnegative=True, **{kind: value})
        assert result.success
        assert error(result.x, exact(A, b, result.multiplier, L, nonnegative=True)) < 1e-6


def test_a_nonnegative_search_costs_a_few_solves():
    A, b, _, noise = noisy("blur", 32, band=9, sigma=2.0, matrix_free=True)
    found = lstrs.tikhonov(A, b, noise_norm=noise, nonnegative=True)
    once = lstrs.tikhonov(A, b, multiplier=found.multiplier, nonnegative=True)
    assert error(found.x, once.x) < 1e-6 and found.products < 4 * once.products


def test_an_ill_conditioned_penalty_does_not_spoil_x():
    A, b, _, noise = noisy("phillips", 600, 1e-5)
    L = sp.diags_array(np.logspace(0, -5, 600))
    result = lstrs.tikhonov(Opaque(A), b, L=L, noise_norm=noise)
    assert result.success and error(result.x, exact(A, b, result.multiplier, L)) < 1e-6


def test_a_tolerance_of_zero_runs_to_rounding_level():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        A, b = rng.standard_normal((15, 40)) * np.logspace(0, -3, 40), rng.standard_normal(15)
        result = lstrs.tikhonov(Opaque(A), b, multiplier=1e-6, rtol=0)
        assert result.success and error(result.x, exact(A, b, 1e-6)) < 1e-9
