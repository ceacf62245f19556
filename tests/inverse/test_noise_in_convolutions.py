"""Drift and outliers where white noise has a diagonal form, against dense algebra."""

import os

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.linalg import norm
from scipy.ndimage import gaussian_filter
from tikhonov_oracle import drift, error, exact, whitening

import lstrs

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix
NOISES = ["correlated", "outliers"]


def blur(shape, boundary="reflect", width=2.0):
    psf = np.exp(-np.sum((np.indices([7] * len(shape)) - 3) ** 2, axis=0) / width**2)
    return lstrs.convolution(psf / psf.sum(), shape, boundary)


def scene(shape, rng, width=1.5):
    x = gaussian_filter(rng.normal(size=shape), width, mode="wrap").ravel("F")
    return x / x.std()


def noisy(noise, clean, rng, level=0.05):
    m = len(clean)
    if noise == "correlated":
        return clean + level * drift(rng, 0.8, m)
    return clean + level * (rng.normal(size=m) + (rng.random(m) < 0.05) * rng.uniform(20, 900, m))


def structured(kind, rng):
    if kind < 2:  # a tall and a wide Kronecker product
        rows, columns = [(16, 11), (9, 13)][kind]
        factor = np.exp(
            -(np.subtract.outer(*map(np.linspace, (0, 0), (8, 8), (rows, columns))) ** 2)
        )
        return lstrs.kronecker(factor, factor[1:]), scene((columns, columns), rng), None
    shape = [(150,), (13, 12), (12, 15), (5, 6, 5)][rng.integers(4)]
    boundary = ["reflect", "periodic", "zero" if len(shape) == 2 else "periodic"][kind % 3]
    L = D(shape) if boundary == "reflect" and rng.random() < 0.7 else None
    return blur(shape, boundary), scene(shape, rng), L


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("seed", range(int(os.environ.get("LSTRS_COMBINATIONS", "30"))))
def test_options_combine_and_x_is_that_of_the_weighted_problem(noise, seed):
    rng = np.random.default_rng(seed)
    A, x, L = structured(seed % 7, rng)
    (m, n), unit = A.shape, 10.0 ** rng.choice([0, 0, -40, 40])
    some = {
        "prior": unit * rng.normal(size=n) / 10,
        "weights": np.full(m, 3.0) if rng.random() < 0.7 else rng.uniform(0.5, 2, m),
        "background": unit * np.linspace(1, 2, m),
        "uncertainty": True,
    }
    options = {name: value for name, value in some.items() if rng.random() < 0.4}
    clean, weights = unit * noisy(noise, A @ x, rng), options.get("weights", np.ones(m))
    kept = rng.random(m) > (0.1 if rng.random() < 0.2 else 0)
    rules = [{"rule": name} for name in ("auto", "reml", "gcv", "l_curve", "quasi_optimality")]
    goals = [*rules, *({"multiplier": mu} for mu in (1e-5, 0.01, 0.01, 1e3))]
    if noise == "correlated":
        goals += [{"radius": unit * 2}, {"noise_norm": 0.3 * norm(weights * clean)}]
    b = np.ma.array(clean + options.get("background", 0), mask=~kept)
    result = lstrs.tikhonov(A, b, L=L, noise=noise, **options, **goals[rng.integers(len(goals))])
    assert result.success
    if noise == "outliers":
        kept &= ~result.outliers
    W = whitening(result.correlation or 0.0, np.flatnonzero(kept)) * weights[kept]
    M, penalty = W @ (A @ np.eye(n))[kept], np.eye(n) if L is None else L @ np.eye(n)
    prior, mu = options.get("prior", np.zeros(n)), result.multiplier
    if 1e-9 < mu < np.inf:
        right = exact(M, W @ clean[kept] - M @ prior, mu, penalty)
        assert error(result.x - prior, right) < 1e-5
        if options.get("uncertainty") and mu > 1e-5:  # or no residual may be left
            variances = np.linalg.inv(M.T @ M + mu * penalty.T @ penalty).diagonal()
            assert error(result.standard_errors, result.noise_level * variances**0.5) < 1e-5


@pytest.mark.parametrize(
    ("shape", "boundary"), [((200,), "reflect"), ((201,), "periodic"), ((20, 16), "zero")]
)
@pytest.mark.parametrize("rho", [-0.5, 0.6])
def test_the_correlation_from_the_spectrum_is_remls(shape, boundary, rho):
    A, rng = blur(shape, boundary), np.random.default_rng(0)
    n = A.shape[0]
    M = A @ np.eye(n)
    b = M @ rng.normal(size=n) + 0.05 * drift(rng, rho, n)

    def loss(point):
        noise = scipy.linalg.toeplitz(np.tanh(point[0]) ** np.arange(n))
        covariance = noise + M @ M.T / np.exp(point[1])
        squares = b @ np.linalg.solve(covariance, b)
        prior = 4 * np.log(np.cosh(point[0]))
        return n * np.log(squares) + np.linalg.slogdet(covariance)[1] + prior

    best = scipy.optimize.minimize(loss, [np.arctanh(rho), -6], method="Nelder-Mead")
    result = lstrs.tikhonov(A, b, noise="correlated")
    theta = np.arctanh(result.correlation)
    ours = scipy.optimize.minimize_scalar(lambda t: loss([theta, t]), bounds=best.x[1] + [-3, 3])
    assert ours.fun < best.fun + 0.5  # a standard error would add 1
    again = lstrs.tikhonov(A, b, noise="correlated", multiplier=result.multiplier)
    assert error(again.x, result.x) < 1e-5


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
def test_a_picture_takes_few_products(noise, boundary):
    rng, shape = np.random.default_rng(0), (96, 96)
    A, x = blur(shape, boundary, width=3), scene(shape, rng, 2)
    b, L = noisy(noise, A @ x, rng), D(shape) if boundary == "reflect" else None
    ruled = lstrs.tikhonov(A, b, L=L, noise=noise)
    given = lstrs.tikhonov(A, b, L=L, noise=noise, multiplier=ruled.multiplier)
    assert ruled.success and given.success and max(ruled.products, given.products) < 200
    assert error(given.x, ruled.x) < 0.01 and error(ruled.x, x) < 0.25


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("limit", [{"max_products": 30}, {"max_iterations": 6}])
def test_limits_hold(noise, limit):
    rng, shape = np.random.default_rng(0), (32, 32)
    A, x = blur(shape), scene(shape, rng)
    result = lstrs.tikhonov(A, noisy(noise, A @ x, rng), L=D(shape), noise=noise, **limit)
    assert not result.success and result.products <= limit.get("max_products", np.inf)
    assert result.iterations <= limit.get("max_iterations", np.inf) and error(result.x, x) < 1


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("n", [1, 2, 3, 40])
@pytest.mark.parametrize("level", [0.0, 2.0])
def test_constant_data_give_a_constant(noise, n, level):
    L = D(n) if n > 1 else None
    result = lstrs.tikhonov(blur((n,)), np.full(n, level), L=L, noise=noise, multiplier=1e-9)
    assert result.success and np.allclose(result.x, level)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("mu", [0, np.inf])
def test_the_ends_of_the_path(noise, mu):
    rng, shape = np.random.default_rng(0), (12, 12)
    A = blur(shape, width=0.7)
    b = noisy(noise, A @ scene(shape, rng), rng)
    result = lstrs.tikhonov(A, b, L=D(shape), noise=noise, multiplier=mu)
    assert result.success
    kept = slice(None) if result.outliers is None else ~result.outliers
    assert np.ptp(result.x) < 1e-6 if mu else error((A @ result.x)[kept], b[kept]) < 1e-6


@pytest.mark.parametrize("sizes", [(30, 30), (10, 1000)])
def test_spikes_on_a_sharp_picture_are_removed_although_the_fit_passes_through_the_rest(sizes):
    rng, shape = np.random.default_rng(0), (48, 48)
    x = gaussian_filter(1.0 * (scene(shape, rng, 4) > 1).reshape(shape), 1).ravel()
    bad = rng.random(len(x)) < 0.08
    b = x + 0.015 * (rng.normal(size=len(x)) + bad * rng.uniform(*sizes, len(x)))
    A, L = lstrs.convolution([[1.0]], shape), D(shape)
    best = lstrs.tikhonov(A, np.ma.array(b, mask=bad), L=L)
    result = lstrs.tikhonov(A, b, L=L, noise="outliers")
    assert result.success and error(result.x, x) < 2 * error(best.x, x)


def test_a_faint_penalty_still_fills_the_gaps():
    rng, A, L = np.random.default_rng(0), lstrs.convolution([1.0], 80), D(80)
    b, kept = noisy("correlated", scene((80,), rng), rng), rng.random(80) > 0.2
    masked = np.ma.array(b, mask=~kept)
    result = lstrs.tikhonov(A, masked, L=L, noise="correlated", multiplier=1e-15)
    filled = np.interp(np.arange(80), np.flatnonzero(kept), b[kept])
    assert result.success and error(result.x, filled) < 1e-5


@pytest.mark.parametrize("level", [1e-2, 1e-4])
@pytest.mark.parametrize("seed", range(4))
def test_the_outliers_of_a_precise_spectrum_are_those_that_a_matrix_gives(seed, level):
    rng, A = np.random.default_rng(seed), blur((200,), width=3)
    x = scene((200,), rng, 3)
    b = A @ x + level * rng.normal(size=200) + 3 * (np.arange(200) % 23 == 11 + seed)
    ours, dense = (lstrs.tikhonov(M, b, noise="outliers") for M in (A, A @ np.eye(200)))
    assert np.array_equal(ours.outliers, dense.outliers)
    assert error(ours.x, x) < 1.2 * error(dense.x, x)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("gap", [0, 1])
def test_joint_columns_may_differ_in_their_gaps(noise, gap):
    rng, A = np.random.default_rng(0), blur((100,))
    x = scene((100,), rng, 3)
    B = np.ma.array(np.column_stack([noisy(noise, A @ x, rng) for _ in range(2)]))
    B[7, gap] = np.ma.masked
    result = lstrs.tikhonov(A, B, L=D(100), noise=noise, joint=True)
    assert result.success and error(result.x, np.c_[x, x]) < 0.15


def test_the_rule_reaches_the_small_multiplier_of_precise_data():
    rng, A = np.random.default_rng(0), blur((2500,), "periodic")
    x = scene((2500,), rng, 3)
    b = noisy("correlated", A @ x, rng, 1e-9)
    ours, white = (lstrs.tikhonov(A, b, noise=noise) for noise in ("correlated", "white"))
    assert ours.multiplier < 1e-9 and error(ours.x, x) < 2 * error(white.x, x)


def test_a_small_problem_with_wild_weights_turns_to_a_factorisation():
    rng, A = np.random.default_rng(0), blur((200,))
    weights = 10 ** rng.uniform(-2, 2, 200)
    b = A @ scene((200,), rng, 3) + 0.01 * rng.normal(size=200) / weights
    result = lstrs.tikhonov(A, b, weights=weights, noise="outliers", multiplier=1.0)
    assert result.success and result.products < 3000
