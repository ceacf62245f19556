"""The default rule and REML: where they once went wrong, and what must not change their choice."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar
from tikhonov_oracle import Opaque, error, exact, noisy

import lstrs
import regtools
from lstrs._inverse.rules import choose

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix


def restricted_loss(A, b, L, mu):
    """−2 ln(likelihood), by determinants, with the noise level profiled out."""
    x, L = exact(A, b, mu, L), L.toarray()
    fit, null = norm(A @ x - b) ** 2 + mu * norm(L @ x) ** 2, A.shape[1] - len(L)
    determinant = np.linalg.slogdet(A.T @ A + mu * L.T @ L)[1]
    return (len(b) - null) * np.log(fit) + determinant - len(L) * np.log(mu)


def systems():
    A, b, _, _ = noisy("phillips", 60)
    t, noise = np.arange(420), np.random.default_rng(0).standard_normal(420)
    y, blur = np.sin(t / 15) + 0.2 * noise, lstrs.convolution([1, 2, 1], 420)
    yield "svd", (A, b, D(60, 0), {}, 1e-3)
    yield "general", (A, b, D(60, 2), {}, 1e-3)
    yield "krylov", (A, b, D(60), {"method": "krylov"}, 0.2)
    yield "band", (sp.eye_array(420), y, D(420, 2), {}, 0.1)
    yield "transform", (blur, y, D(420), {}, 1e-2)
    yield (
        "data space",
        (sp.eye_array(420, format="csr")[::6] @ np.tri(420), y[::6], D(420), {}, 1e-2),
    )
    yield "bounded", (A, b, D(60), {"bounds": (-99, 99)}, 0.05)
    yield "bounded band", (sp.eye_array(420), y, D(420, 2), {"bounds": (-99, 99)}, 0.1)
    yield "bounded krylov", (A, b, D(60), {"bounds": (-99, 99), "method": "krylov"}, 0.2)


SYSTEMS = dict(systems())


@pytest.mark.parametrize("name", SYSTEMS)
def test_reml_maximises_the_restricted_likelihood(name):
    A, b, L, options, allowed = SYSTEMS[name]
    result, M = lstrs.tikhonov(A, b, L=L, rule="reml", **options), A @ np.eye(A.shape[1])
    t = np.log(result.multiplier)
    best = minimize_scalar(lambda s: restricted_loss(M, b, L, np.exp(s)), bounds=(t - 3, t + 3))
    assert result.success and restricted_loss(M, b, L, result.multiplier) - best.fun < allowed


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_system_chooses_as_the_svd_does_in_any_units(name):
    A, b, L, options, _ = SYSTEMS[name]
    plain = lstrs.tikhonov(A @ np.eye(A.shape[1]), b, L=L, method="svd")
    scaled = lstrs.tikhonov(1e5 * A, 1e-3 * b, L=L / 7, **options)
    assert scaled.multiplier / (7e5) ** 2 == pytest.approx(plain.multiplier, rel=0.25)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("bounds", [None, (0, None), (-1e6, 1e6)])
def test_counts_of_strong_and_faint_lines(bounds, order):
    t, A, ratios = np.arange(120.0), gaussian_filter1d(np.eye(120), 2.5, axis=0), []
    truth = 1 + np.exp(-(((t[:, None] - [25, 50, 75, 100]) / 3) ** 2)) @ [30, 3000, 10, 200]
    for seed in range(3):
        b = np.random.default_rng(seed).poisson(A @ truth) * 1.0
        w, L, positive = np.maximum(b, 1) ** -0.5, D(120, order), bounds == (0, None)
        path = (
            exact(w[:, None] * A, w * b, mu, L, None, positive) for mu in np.logspace(-8, -2, 13)
        )
        result = lstrs.tikhonov(A, b, L=L, weights=w, bounds=bounds)
        ratios.append(error(result.x, truth) / min(error(x, truth) for x in path))
    assert np.median(ratios) < 1.6


def test_a_small_regression_predicts_as_well_as_leaving_one_out():
    ratios = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((36, 10)) + rng.standard_normal((36, 1)), rng.standard_normal(10)
        b = A @ x + 2 * rng.standard_normal(36)

        def left_out(mu, A=A, b=b):
            F = A @ np.linalg.solve(A.T @ A + mu * np.eye(10), A.T)
            return norm((b - F @ b) / (1 - F.diagonal()))

        peer = exact(A, b, min(np.logspace(-2, 3, 21), key=left_out))
        ratios.append(norm(A @ (lstrs.tikhonov(A, b).x - x)) / norm(A @ (peer - x)))
    assert np.exp(np.mean(np.log(ratios))) < 1.02


@pytest.mark.parametrize("rule", ["auto", "reml"])
@pytest.mark.parametrize("tiny", [1e-5, 1e-8, 1e-12])
@pytest.mark.parametrize("name", ["general", "krylov", "band", "bounded"])
def test_a_tiny_weight_switches_a_datum_off(name, tiny, rule):
    A, b, L, options, _ = SYSTEMS[name]
    off = np.random.default_rng(1).random(len(b)) < 0.35
    b, options = np.where(off, 7.0, b), options | {"L": L, "rule": rule}
    faint, dropped = (
        lstrs.tikhonov(A, b, weights=np.where(off, w, 1), **options) for w in (tiny, 0)
    )
    assert faint.multiplier == pytest.approx(dropped.multiplier, rel=0.25)


def test_small_weights_on_noisy_data_switch_nothing_off():
    rng, t = np.random.default_rng(0), np.arange(200)
    deviations, L = np.where(t % 2, 1e-2, 1e2), D(200, 2)
    b = 1e2 + np.sin(t / 9) + deviations * rng.standard_normal(200)
    result = lstrs.tikhonov(np.eye(200), b, L=L, weights=1 / deviations, rule="reml")
    whitened = lstrs.tikhonov(np.diag(1 / deviations), b / deviations, L=L, rule="reml")
    assert result.multiplier == pytest.approx(whitened.multiplier, rel=1e-6)


def test_gcv_names_the_weights_that_mislead_it():
    A, b, L, _, _ = SYSTEMS["band"]
    result = lstrs.tikhonov(A, b, L=L, weights=np.where(np.arange(420) % 3, 1, 1e-8), rule="gcv")
    assert "weight of zero" in " ".join(result.warnings)


def test_an_operator_stops_short_of_a_distant_floor():
    A, b, x, _ = noisy("blur", 64, band=9, sigma=2.0, matrix_free=True)
    hidden, direct = lstrs.tikhonov(Opaque(A), b), lstrs.tikhonov(A, b)
    assert hidden.products < 1000 and error(hidden.x, x) < 1.02 * error(direct.x, x)


def over_the_best(A, b, x, multipliers, L=None):
    """The default's error over the least at these multipliers, and its warnings."""
    result, path = lstrs.tikhonov(A, b, L=L), (exact(A, b, mu, L) for mu in multipliers)
    return error(result.x, x) / min(error(other, x) for other in path), result.warnings


def test_many_moving_components_show_noise_that_is_filtered():
    A, ratios = gaussian_filter1d(np.eye(300), 2, axis=0), []
    for seed in range(5):
        steps, noise, hiss = np.random.default_rng(seed).standard_normal((3, 300))
        x = gaussian_filter1d(np.cumsum(steps), 1)
        b = A @ x + 0.5 * (gaussian_filter1d(noise, 0.9) + 0.1 * hiss)
        ratios.append(over_the_best(A, b, x, np.logspace(-1, 1, 5), L=D(300))[0])
    assert np.median(ratios) < 1.15


def test_x_at_rest_between_few_singular_values_is_no_optimum():
    u, outcomes = np.linspace(-3, 1, 40), []
    A = np.exp(-np.geomspace(1e-4, 30, 100)[:, None] / 10**u)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = np.exp(-(((u[:, None] - rng.uniform(-2.5, 0.5, 2)) / 0.25) ** 2)).sum(axis=1)
        b = A @ x + 0.005 * rng.standard_normal(100)
        outcomes.append(over_the_best(A, b, x, np.logspace(-6, 0, 13)))
    assert max(ratio for ratio, _ in outcomes) < 3
    assert sum(bool(said) for _, said in outcomes) <= 1


@pytest.mark.parametrize("options", [{}, {"L": D(6)}, {"bounds": (0, 9)}, {"method": "krylov"}])
def test_exact_data_of_a_well_posed_problem_are_not_smoothed(options):
    for seed in range(5):
        A, x = np.random.default_rng(seed).standard_normal((14, 6)), np.arange(6.0) % 3
        assert error(lstrs.tikhonov(A, A @ x, **options).x, x) < 1e-5


def test_exact_data_with_no_row_to_spare_are_mostly_fitted():
    A, truths = regtools.deriv2(32).A, np.random.default_rng(0).random((32, 15))
    assert np.median(norm(lstrs.tikhonov(A, A @ truths).x - truths, axis=0)) < 0.1


def test_a_path_that_never_settles_ends_at_a_limit(monkeypatch):
    monkeypatch.setattr(choose, "_MOST_ROUNDS", 3)
    A, b, L, options, _ = SYSTEMS["bounded krylov"]
    assert lstrs.tikhonov(A, b, L=L, **options).status is lstrs.Status.ITERATION_LIMIT
