"""The rules: their definitions, their agreement across methods, and the quality of the choice."""

import numpy as np
import pytest
from numpy.linalg import norm
from tikhonov_oracle import Opaque, error, exact, noisy

import lstrs

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
RULES = ["robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"]


def criterion(rule, A, b, L, mu):
    """Each definition, from the influence matrix or from finite differences in ln μ."""
    m, h = len(b), 1e-3
    F = A @ np.linalg.solve(A.T @ A + mu * L.T @ L, A.T)
    r = b - F @ b
    if rule.endswith("gcv"):
        gamma = 0.1 if rule == "robust_gcv" else 1
        return (m * norm(r) / (m - F.trace())) ** 2 * (gamma + (1 - gamma) * (F @ F).trace() / m)
    if rule == "ncp":
        power = np.cumsum(abs(np.fft.fft(r)[1 : m // 2 + 1]) ** 2)
        return norm(power / power[-1] - np.arange(1, m // 2 + 1) / (m // 2))
    xs = np.array([exact(A, b, mu * np.exp(t), L) for t in (-h, 0, h)])
    if rule == "quasi_optimality":
        return norm(L @ (xs[2] - xs[0])) / (2 * h)
    curve = np.log([norm(xs @ A.T - b, axis=1), norm(xs @ L.T, axis=1)])
    (dx, dy), (ddx, ddy) = curve @ [-0.5, 0, 0.5], curve @ [1, -2, 1]
    return (dx * ddy - ddx * dy) / np.hypot(dx, dy) ** 3


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("rule", RULES)
def test_the_choice_is_an_optimum_of_the_definition(rule, order):
    A, b, _, _ = noisy("phillips", 48, seed=3)
    A, b, L = A[:, 4:-4], b, lstrs.difference_matrix(40, order).toarray()
    result = lstrs.tikhonov(A, b, rule=rule, L=L if order else None)
    mu, curve, sign = result.multiplier, result.curve, -1 if rule == "l_curve" else 1
    below, value, above = (criterion(rule, A, b, L, mu * f) for f in (0.97, 1, 1.03))
    assert sign * value < min(sign * below, sign * above)
    (k,) = np.flatnonzero(curve.multipliers == mu)
    assert curve.values[k] == pytest.approx(value, rel=1e-3)
    assert (curve.misfits[k], curve.norms[k]) == pytest.approx((result.misfit, result.x_norm))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["shaw", "heat", "blur"])
def test_krylov_chooses_as_the_svd_does(name, rule):
    blur = {"n": 48, "band": 7, "sigma": 1.5, "matrix_free": True}
    A, b, _, _ = noisy(name, level=0.03, **(blur if name == "blur" else {"n": 200}))
    direct = lstrs.tikhonov(A, b, rule=rule, method="svd")
    free = lstrs.tikhonov(Opaque(A), b, rule=rule, method="krylov")
    assert free.success and error(free.x, direct.x) < (2e-2 if "gcv" in rule else 1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_rules_serve_a_penalty_without_a_standard_form(rule):
    A, b, x, _ = noisy("blur", 46, band=9, sigma=2.0, matrix_free=True)
    L = lstrs.difference_matrix((46, 46))
    result = lstrs.tikhonov(A, b, L=L, rule=rule)
    others = [lstrs.tikhonov(A, b, L=L, multiplier=mu, rtol=1e-3) for mu in (1e-4, 1e-3, 1e-2)]
    assert result.success and error(result.x, x) < 1.2 * min(error(r.x, x) for r in others)


@pytest.mark.parametrize("hide", [np.asarray, Opaque])
def test_the_default_is_near_the_best(hide):
    ratios = []
    for name in "heat", "phillips", "shaw", "baart", "deriv2", "foxgood", "gravity":
        for seed in range(6):
            A, b, x, _ = noisy(name, 64, 10.0 ** -(1 + seed % 3), seed)
            U, s, Vt = np.linalg.svd(A)
            path = s * (U.T @ b) / (s**2 + s[0] ** 2 * np.geomspace(1e-14, 1, 100)[:, None])
            ratios.append(
                norm(lstrs.tikhonov(hide(A), b).x - x) / norm(path - Vt @ x, axis=1).min()
            )
    assert np.median(ratios) <= 1.25 and max(ratios) < 10


@pytest.mark.parametrize("rule", ["quasi_optimality", "ncp", "robust_gcv"])
@pytest.mark.parametrize("method", ["svd", "krylov"])
def test_rounding_level_singular_values_do_not_attract_a_rule(rule, method):
    A, b, x, _ = noisy("heat", 64, 1e-3)
    assert error(lstrs.tikhonov(A, b, rule=rule, method=method).x, x) < 0.1


def test_krylov_looks_past_an_early_dip():
    A, b, x, _ = noisy("heat", 100, 1e-7)
    assert error(lstrs.tikhonov(Opaque(A), b, rule="quasi_optimality").x, x) < 0.01


def test_a_well_posed_fit_is_left_almost_alone():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 5))
    b = A @ np.ones(5) + 1e-3 * rng.standard_normal(100)
    assert error(lstrs.tikhonov(A, b).x, np.linalg.lstsq(A, b)[0]) < 1e-5


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("method", ["svd", "krylov"])
def test_units_change_nothing(rule, method):
    A, b, _, _ = noisy("gravity", 40)
    plain = lstrs.tikhonov(A, b, rule=rule, method=method)
    scaled = lstrs.tikhonov(1e-12 * A, 1e12 * b, rule=rule, method=method)
    assert error(1e-24 * scaled.x, plain.x) < 1e-4


@pytest.mark.parametrize("name", ["foxgood", "shaw"])
def test_traces_are_exact_when_the_basis_reaches_rounding_level(name):
    A, b, _, _ = noisy(name, 40)
    assert error(lstrs.tikhonov(A, b, method="krylov").x, lstrs.tikhonov(A, b).x) < 1e-5


def test_a_criterion_without_a_dip_ends_in_a_warning_and_a_true_solution():
    A, b, _, _ = noisy("blur", 46, 0.03, band=7, sigma=1.5, matrix_free=True)
    result = lstrs.tikhonov(A, b, L=lstrs.difference_matrix((46, 46)), rule="quasi_optimality")
    assert result.success and "upper end" in result.warnings[0]


def test_repeated_ritz_values_do_not_count_in_a_trace():
    A, b, x, _ = noisy("blur", 24, 1e-4, band=5, sigma=1.0, matrix_free=True)
    free = lstrs.tikhonov(Opaque(A), b, max_vectors=20)
    assert error(free.x, x) < 1.5 * error(lstrs.tikhonov(A, b).x, x)


def test_a_solution_in_the_null_space_ends_the_run_early():
    A, b, x, _ = noisy("deriv2", 5000, matrix_free=True)
    result = lstrs.tikhonov(A, b, L=lstrs.difference_matrix(5000, 2), max_products=400)
    assert result.success and error(result.x, x) < 0.01
