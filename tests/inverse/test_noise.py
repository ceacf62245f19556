"""Counts, drift and outliers, against optimisers and likelihoods written out in full."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm, slogdet
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.special import kl_div
from tikhonov_oracle import Opaque, drift, error, exact, measure, slit, whitening

import lstrs

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix
NOISES = ["poisson", "correlated", "outliers"]


def slope(A, b, result, L, prior=0.0, weights=1.0, background=0.0, bounds=(-np.inf, np.inf)):
    """Of the stated objective, as far as the bounds allow, over that of its data term."""
    kept, x, (lower, upper) = ~np.ma.getmaskarray(b), result.x, bounds
    w, f = (weights * np.ones(len(b)))[kept], (A @ x + background)[kept]
    A, b = A[kept], np.asarray(b)[kept]
    if result.noise == "poisson":
        pull, lower = w * w * (1 - np.divide(b, f, 0 * b, where=b > 0)), np.maximum(lower, 0)
    elif result.noise == "outliers":
        pull = w * w * (f - b) * ~result.outliers[kept]
    else:
        W = whitening(result.correlation, np.flatnonzero(kept)) * w
        pull = W.T @ (W @ (f - b))
    rise = A.T @ pull + result.multiplier * (L.T @ (L @ (x - prior)))
    assert np.all((lower <= x) & (x <= upper))
    return norm(rise * np.where(rise > 0, x > lower, x < upper)) / norm(A.T @ (abs(pull) + 1e-4))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("seed", range(16))
def test_options_combine_and_success_is_stationarity(noise, seed):
    rng, (A, x) = np.random.default_rng(seed), slit()
    A, x = (np.eye(80), slit(n=80)[1]) if seed % 4 == 3 else (A, x)
    (m, n), level = A.shape, rng.choice([3, 30, 1000])
    some = {
        "prior": np.full(n, 1.0),
        "weights": rng.uniform(0.5, 2, m),
        "background": rng.choice([0.5, 2]) * np.linspace(1, 2, m),
        "bounds": (0.2, 0.9 * level),
    }
    options = {name: value for name, value in some.items() if rng.random() < 0.4}
    b = measure(noise, A @ (level * x) + options.get("background", 0), seed)
    b = np.ma.array(b, mask=rng.random(m) < 0.15) if rng.random() < 0.4 else b
    goals = {}, {"multiplier": 0.3 / level}, {"rule": "reml"}, {"rule": "gcv"}, {"multiplier": 1e4}
    form, L = [np.asarray, sp.csr_array, Opaque][seed % 3], D(n, int(rng.integers(3)))
    given, more = form(A), goals[seed % 5] | {"uncertainty": seed % 2 == 0}
    result = lstrs.tikhonov(given, b, L=L, noise=noise, **options, **more)
    assert result.success and slope(A, b, result, L, **options) < 1e-3
    assert result.products == getattr(given, "products", result.products)
    assert result.objective == pytest.approx(
        result.misfit**2 + result.multiplier * result.x_norm**2
    )
    assert seed % 2 or np.isfinite(result.standard_errors).all()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize("level", [0.3, 10, 1e5])
def test_counts_minimise_the_deviance(level, method):
    (A, x), mu = slit(40, 16), 0.5 / level
    b, K = measure("poisson", A @ (level * x) + 0.1), (D(16).T @ D(16)).toarray()

    def objective(v):
        f, pull = A @ (level * v) + 0.1, mu * level * K @ v
        return 2 * kl_div(b, f).sum() / level + v @ pull, 2 * (A.T @ (1 - b / f) + pull)

    tight = {"ftol": 0, "gtol": 1e-12}
    best = minimize(objective, x, jac=True, bounds=[(0, None)] * 16, options=tight)
    options = {"noise": "poisson", "background": 0.1, "multiplier": mu, "method": method}
    result = lstrs.tikhonov(A, b, L=D(16), **options)
    assert result.success and error(result.x, level * best.x) < 1e-5
    assert result.objective == pytest.approx(level * best.fun, rel=1e-7)


def test_counts_that_are_all_zero_or_lonely():
    assert not lstrs.tikhonov(slit()[0], np.zeros(120), noise="poisson").x.any()
    b = np.eye(120)[30] + np.eye(120)[90]
    result = lstrs.tikhonov(slit()[0], b, L=D(60), noise="poisson", multiplier=1e-3)
    assert result.success and (slit()[0] @ result.x).sum() == pytest.approx(2, rel=1e-2)


def test_the_rule_for_counts_beats_weights_from_the_data_and_keeps_the_total():
    A, t = gaussian_filter1d(np.eye(100), 2, axis=0), np.arange(100)
    x, gains = 1 + 10 * np.exp(-(((t - 40) / 8) ** 2)), []
    for seed in range(6):
        b, L = measure("poisson", A @ x, seed), D(100, 2)
        counted = lstrs.tikhonov(A, b, L=L, noise="poisson").x
        weighted = lstrs.tikhonov(A, b, L=L, weights=b.clip(1) ** -0.5, nonnegative=True).x
        assert (A @ counted).sum() == pytest.approx(b.sum(), rel=0.1)
        gains.append(norm(counted - x) / norm(weighted - x))
    assert np.median(gains) < 0.9


@pytest.mark.parametrize("rho", [-0.5, 0, 0.8])
def test_the_correlation_is_remls_also_across_gaps(rho):
    (A, x), rng, L = slit(200, 40), np.random.default_rng(1), D(40, 2).toarray()
    b, kept = A @ x + 0.03 * drift(rng, rho, 200), rng.random(200) > 0.3

    def loss(point):
        W, mu = whitening(np.tanh(point[0]), np.flatnonzero(kept)), np.exp(point[1])
        M, c = W @ A[kept], W @ b[kept]
        y = exact(M, c, mu, L)
        squares = norm(M @ y - c) ** 2 + mu * norm(L @ y) ** 2
        volume = slogdet(M.T @ M + mu * L.T @ L)[1] - 38 * np.log(mu) - 2 * slogdet(W)[1]
        return (len(c) - 2) * np.log(squares) + volume

    best = minimize(loss, [np.arctanh(rho), 0], method="Nelder-Mead").x[0]
    result = lstrs.tikhonov(
        A, np.ma.array(b, mask=~kept), L=L, noise="correlated", uncertainty=True
    )
    assert result.correlation == pytest.approx(np.tanh(best), abs=0.05)
    M = whitening(result.correlation, np.flatnonzero(kept)) @ A[kept]
    variances = np.linalg.inv(M.T @ M + result.multiplier * L.T @ L).diagonal()
    assert error(result.standard_errors, result.noise_level * variances**0.5) < 1e-6


def test_a_noise_norm_keeps_its_meaning_under_correlation():
    A, x = slit(400)
    noise = 0.02 * drift(np.random.default_rng(0), 0.7, 400)
    options = {"L": D(60, 2), "noise": "correlated"}
    result = lstrs.tikhonov(A, A @ x + noise, noise_norm=1.2 * norm(noise), **options)
    assert result.misfit == pytest.approx(1.2 * norm(noise)) and error(result.x, x) < 0.15
    assert lstrs.tikhonov(A, A @ x + noise, radius=0.1, **options).status == "boundary"


@pytest.mark.parametrize("size", [0, 1, 1e3, 1e12])
@pytest.mark.parametrize("phase", [1, 1j])
def test_outliers_give_the_fit_without_them(size, phase):
    (A, x), rng = slit(300), np.random.default_rng(0)
    bad = (rng.random(300) < 0.1) & (size > 0)
    b = A @ x + 0.02 * rng.standard_normal(300) + size * bad
    b = b if phase == 1 else phase * b + 0.02 * rng.standard_normal(300)
    result = lstrs.tikhonov(A, b, L=D(60, 2), noise="outliers")
    assert result.outliers[bad].all() and result.outliers[~bad].mean() < 0.01
    without = lstrs.tikhonov(A, np.ma.array(b, mask=result.outliers), L=D(60, 2))
    assert error(result.x, without.x) < 1e-3


@pytest.mark.parametrize("goal", [{}, {"multiplier": 0.003}])
@pytest.mark.parametrize("seed", range(4))
def test_a_precise_series_keeps_its_ends(seed, goal):
    x = np.sin(np.arange(200) / 5)
    b = x + 1e-3 * np.random.default_rng(seed).standard_normal(200)
    result = lstrs.tikhonov(np.eye(200), b, L=D(200, 2), noise="outliers", **goal)
    assert not result.outliers.any() and error(result.x, x) < 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_many_outliers_of_one_sign_are_found(seed):
    (A, x), rng = slit(300), np.random.default_rng(seed)
    bad = rng.random(300) < 0.22
    b = A @ x + 0.005 * (rng.standard_normal(300) + bad * 10 ** rng.uniform(1, 2, 300))
    result = lstrs.tikhonov(A, b, L=D(60, 2), noise="outliers")
    assert result.outliers[bad].all() and result.outliers[~bad].mean() < 0.02


def test_a_bound_does_not_lead_the_rule_to_fit_the_spikes():
    rng, x = np.random.default_rng(0), np.sin(np.arange(1500) / 60).clip(0)
    bad = rng.random(1500) < 0.02
    b, options = x + 0.1 * rng.standard_normal(1500) + 30 * bad, {"nonnegative": True}
    result = lstrs.tikhonov(sp.eye_array(1500), b, L=D(1500, 2), noise="outliers", **options)
    assert result.outliers[bad].all() and error(result.x, x) < 0.08


def test_outliers_are_found_although_the_given_multiplier_would_fit_them():
    b = measure("outliers", np.ones(60))
    result = lstrs.tikhonov(np.eye(60), b, L=D(60), noise="outliers", multiplier=1e-9)
    assert result.success and np.array_equal(result.outliers, b > 20) and result.x.max() < 2


def test_a_fit_through_every_datum_says_that_it_can_show_no_outlier():
    result = lstrs.tikhonov(np.eye(60), np.sin(np.arange(60) / 5), L=D(60), noise="outliers")
    assert not result.outliers.any() and "no outlier can show" in result.warnings[0]


@pytest.mark.parametrize("factor", [3, 100])
def test_a_large_multiplier_does_not_turn_the_signal_into_drift(factor):
    A, x = slit(300)
    b = A @ x + 0.02 * drift(np.random.default_rng(0), 0.7, 300)
    mu = factor * lstrs.tikhonov(A, b, noise="correlated").multiplier
    result = lstrs.tikhonov(A, b, noise="correlated", multiplier=mu)
    assert result.correlation == pytest.approx(0.7, abs=0.15)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("noise", NOISES)
def test_columns_have_their_own_noise(noise, joint):
    (A, x), L = slit(), D(60, 2)
    B = np.column_stack([measure(noise, A @ x * 10 * k, k) for k in (1, 2, 3)])
    B = np.ma.array(B, mask=np.outer(np.arange(120) % 9 == 0, [0, 1, 0]))
    result = lstrs.TikhonovSolver(A, L=L, noise=noise).solve(B, joint=joint, uncertainty=True)
    assert result.success and (np.ptp(result.multiplier) == 0) == joint
    assert result.standard_errors.shape == (60, 3)
    assert noise != "outliers" or np.array_equal(result.outliers[:, 1], result.columns[1].outliers)
    for b, part in zip(B.T, result.columns, strict=True):
        assert slope(A, b, part, L) < 1e-4


@pytest.mark.parametrize("noise", NOISES)
def test_limits_hold_and_lose_nothing(noise):
    A, x = slit()
    b, options = measure(noise, 20 * A @ x), {"noise": noise, "multiplier": 0.1, "method": "krylov"}
    whole = lstrs.tikhonov(Opaque(A), b, **options)
    for budget in 1, 12, whole.products // 2, whole.products - 12:
        result = lstrs.tikhonov(hidden := Opaque(A), b, max_products=budget, **options)
        assert result.status == "product_limit" and result.products == hidden.products <= budget
    assert error(result.x, whole.x) < 0.05 and "stopped short" in result.warnings[0]
    assert lstrs.tikhonov(A, b, noise=noise, time_limit=0).status == "time_limit"
    assert lstrs.tikhonov(A, b, noise=noise, callback=lambda row: True).status == "stopped"


@pytest.mark.parametrize("noise", ["poisson", "outliers"])
def test_an_operator_is_made_dense_once(noise):
    A, x = slit()
    result = lstrs.tikhonov(Opaque(A), measure(noise, 20 * A @ x), noise=noise, method="svd")
    assert result.success and result.products < 5 * 60


def test_a_background_is_subtracted_from_white_data():
    A, x = slit()
    b, dark = measure("correlated", 9 * A @ x), np.linspace(1, 3, 120)
    assert error(lstrs.tikhonov(A, b + dark, background=dark).x, lstrs.tikhonov(A, b).x) < 1e-6


@pytest.mark.parametrize(
    ("b", "options", "message"),
    [
        ([1, -2, 3], {}, r"b\[1\] is negative"),
        ([1, 2, 3], {"background": -1}, r"background\[0\] is negative"),
        ([1, 2, 3], {"background": [1, 2]}, "background must be a number, or have 3"),
        ([1, 2, 3], {"bounds": (0, [1, 0, 1])}, r"b\[1\] has 2 counts, but A predicts none"),
        ([1, 2, 3j], {}, "complex"),
        ([1, 2, 3], {"noise_norm": 1}, "'poisson' cannot be combined with noise_norm"),
        (
            [1, 2, 3],
            {"radius": 1, "noise": "outliers"},
            "'outliers' cannot be combined with radius",
        ),
        ([1, 2, 3], {"weights": scipy.linalg.hilbert(3)}, "weights that are a vector"),
        ([1, 2, 3], {"method": "lstrs"}, "method='lstrs' cannot be combined"),
        ([1, 2, 3], {"noise": "pink"}, "noise must be"),
    ],
)
def test_what_is_refused_is_named(b, options, message):
    with pytest.raises(ValueError, match=message):
        lstrs.tikhonov(np.eye(3), b, **{"noise": "poisson"} | options)


@pytest.mark.parametrize("noise", ["white", *NOISES])
def test_the_default_names_the_model_that_the_residual_calls_for(noise):
    (A, x), named = slit(400), []
    for seed in range(20):
        white = 20 * A @ x + 0.3 * np.random.default_rng(seed).standard_normal(400)
        b = white if noise == "white" else measure(noise, 20 * A @ x, seed)
        said = " ".join(lstrs.tikhonov(A, b, L=D(60, 2)).warnings)
        named.append([name for name in NOISES if f"noise='{name}'" in said])
    assert named.count([] if noise == "white" else [noise]) >= 19


@pytest.mark.parametrize("options", [{"noise": "poisson"}, {"nonnegative": True}])
def test_zeros_that_a_bound_fits_exactly_do_not_call_for_smoothing(options):
    rate = 0.5 * np.maximum(np.sin(np.arange(600) / 50), 0)
    counts = np.random.default_rng(1).poisson(rate)
    assert error(lstrs.tikhonov(sp.eye_array(600), counts, L=D(600, 2), **options).x, rate) < 0.3


def test_a_smooth_signal_is_not_taken_for_a_random_walk():
    t = np.linspace(0, 1, 50)
    A = 1 / (1 + ((np.linspace(0, 1, 120)[:, None] - t) / 0.04) ** 2)
    A, x = A / A.sum(axis=1, keepdims=True), np.exp(-(((t - 0.4) / 0.1) ** 2))
    for seed in range(8):
        b = 0.6 * A @ x + 0.01 * drift(np.random.default_rng(seed), 0.7, 120)
        result = lstrs.tikhonov(A, b, L=D(50, 2), noise="correlated")
        assert result.correlation < 0.95 and error(result.x, 0.6 * x) < 0.25


def test_a_whitened_blur_keeps_its_preconditioner():
    x = gaussian_filter1d(np.random.default_rng(0).random((48, 48)), 4).ravel()
    psf = np.exp(-np.add.outer(np.arange(-4, 5) ** 2, np.arange(-4, 5) ** 2) / 6)
    A = lstrs.convolution(psf / psf.sum(), (48, 48))
    b = A @ x + 0.003 * drift(np.random.default_rng(1), 0.8, 48**2)
    options = {"L": D((48, 48)), "noise": "correlated", "multiplier": 0.003}
    ours, opaque = (lstrs.tikhonov(form, b, **options) for form in (A, Opaque(A)))
    assert error(ours.x, opaque.x) < 0.01 and ours.products < 0.6 * opaque.products
