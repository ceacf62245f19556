"""Nonlinear models: a success is a point that SciPy cannot improve, and a failure says why."""

import os
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, least_squares
from tikhonov_oracle import Opaque, error, measure, slit, whitening

import lstrs
import regtools
from lstrs import Status, nonlinear_tikhonov
from lstrs._inverse.goal import as_goal
from lstrs._inverse.outer.settling import Settling

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix
PROBLEMS = [regtools.sounding(), regtools.conductivity(), regtools.autoconvolution()]


def posed(k, level=0.01, seed=0):
    p = PROBLEMS[k % 3]
    noise = level * p.b.std() * np.random.default_rng(seed).standard_normal(len(p.b))
    return p, p.b + noise, norm(noise)


def polished(residual, result, L, prior, bounds=(-np.inf, np.inf)):
    """How far SciPy moves x at the same multiplier, over x − prior."""

    def stacked(x):
        return np.r_[residual(x), result.multiplier**0.5 * (L @ (x - prior))]

    found = least_squares(stacked, result.x, "3-point", bounds, xtol=1e-12, ftol=1e-14, gtol=None)
    return norm(found.x - result.x) / norm(result.x - prior)


@pytest.mark.parametrize("seed", range(int(os.environ.get("LSTRS_COMBINATIONS", 30))))
def test_options_combine_and_success_is_stationarity(seed):
    rng = np.random.default_rng(seed)
    p, b, size = posed(seed, 10 ** rng.uniform(-3.5, -1.3), seed)
    (m, n), noise = (len(b), len(p.x)), rng.choice(["white"] * 3 + ["correlated", "outliers"])
    L, w = D(n, int(rng.integers(3))), rng.uniform(0.7, 1, m) if rng.random() < 0.5 else np.ones(m)
    kept = rng.random(m) > 0.1 * rng.integers(2)
    bounds = (p.x.min() - 0.02, p.x.max() + 0.02) if seed % 4 == 0 else (-np.inf, np.inf)
    goals = [{}, {"rule": "reml"}, {"rule": "gcv"}, {"multiplier": size**2 / 3}]
    if noise == "white":
        goals += [{"noise_norm": 1.1 * size}, {"radius": 0.7 * norm(L @ (p.x - p.x0))}]
    if noise == "outliers":
        b[5::17] += 5 * size
    form = [None, np.asarray, sp.csr_array, Opaque][rng.integers(4)]
    goal = goals[rng.integers(len(goals))]
    result = nonlinear_tikhonov(
        p.forward,
        np.ma.array(b, mask=~kept),
        p.x0,
        form and (lambda x: form(p.jac(x))),
        L=L,
        prior=p.x0,
        weights=w,
        bounds=bounds,
        noise=str(noise),
        draws=2 * (seed % 2),
        **goal,
    )
    assert result.success, (goal, noise)
    W = whitening(result.correlation or 0.0, np.flatnonzero(kept)) * w[kept]
    W = W if result.outliers is None else W * ~result.outliers[kept]
    assert polished(lambda x: W @ (p.forward(x) - b)[kept], result, L, p.x0, bounds) < 1e-3
    assert result.misfit == pytest.approx(norm(W @ (p.forward(result.x) - b)[kept]))
    assert result.misfit == pytest.approx(goal.get("noise_norm", result.misfit), rel=1e-3)
    assert result.x_norm == pytest.approx(goal.get("radius", result.x_norm), rel=1e-3)
    assert seed % 2 == 0 or result.draws.shape == (n, 2)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


LINEAR = [
    {"rule": "gcv"},
    {"multiplier": 0.1, "baseline": np.cos(np.arange(70)), "background": 1.0},
    {"multiplier": 0.1, "constraints": LinearConstraint(np.ones(30), 500, 500)},
    {"multiplier": 0.01, "noise": "poisson", "nonnegative": True, "background": 2.0},
    {"penalties": [D(30, 2), D(30, 0)]},
]


@pytest.mark.parametrize("options", LINEAR)
def test_a_linear_model_gives_tikhonovs_answer_and_errors(options):
    A, x = slit(70, 30)
    b = np.column_stack([measure("poisson", A @ (30 * x) + 2, seed) for seed in (0, 1)])
    result = nonlinear_tikhonov(A.dot, b, np.ones(30), lambda x: A, uncertainty=True, **options)
    linear = lstrs.tikhonov(A, b, uncertainty=True, **options)
    assert result.success and error(result.x, linear.x) < 2e-3
    assert error(result.standard_errors, linear.standard_errors) < 2e-2


@pytest.mark.parametrize("multiplier", [None, 3.0])
def test_counts_whose_logarithm_may_be_negative(multiplier):
    x, L = np.sin(np.linspace(0, 7, 80)) * 2, D(80, 2)
    b = measure("poisson", np.exp(x))
    result = nonlinear_tikhonov(
        np.exp, b, np.zeros(80), L=L, noise="poisson", multiplier=multiplier
    )
    rise = np.exp(result.x) - b + result.multiplier * (L.T @ (L @ result.x))
    assert result.success and norm(rise) < 1e-3 * norm(b) and result.x.min() < -1


@pytest.mark.parametrize("given", [False, True])
def test_complex_data(given):
    A = np.random.default_rng(0).standard_normal((30, 10, 2)) @ [0.1, 0.1j]
    b = np.exp(A @ np.arange(10.0) / 5) + 0.01 * np.cos(np.arange(30))
    jac = (lambda x: np.exp(A @ x)[:, None] * A) if given else None
    result = nonlinear_tikhonov(lambda x: np.exp(A @ x), b, np.zeros(10), jac, multiplier=0.01)
    assert result.success
    assert polished(lambda x: (np.exp(A @ x) - b).view(float), result, np.eye(10), 0) < 1e-3


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_free_parameter_in_any_unit(unit):
    t, rng = np.linspace(0, 1, 100), np.random.default_rng(0)

    def forward(z):
        return np.r_[z[:-1], z[:-1] * np.exp(-t * z[-1] / unit)]

    b = forward(np.r_[2 + np.sin(6 * t), 1.5 * unit]) + 0.01 * rng.standard_normal(200)
    L = sp.hstack([D(100, 2), sp.csr_array((98, 1))])
    result = nonlinear_tikhonov(forward, b, np.r_[np.ones(100), 0.3 * unit], L=L, uncertainty=True)
    assert result.success and not result.warnings
    assert abs(result.x[-1] - 1.5 * unit) < 3 * result.standard_errors[-1] < 0.02 * unit


def test_a_step_out_of_the_domain_is_shortened():
    (A, x), refused = slit(70, 30), []

    def forward(x):
        refused.append(x.min() <= 0)
        return A @ np.log(x)

    b = A @ np.log(x) + 0.01 * np.random.default_rng(0).standard_normal(70)
    result = nonlinear_tikhonov(forward, b, np.full(30, 9.0), lambda x: A / x, multiplier=1e-3)
    assert result.success and any(refused) and result.nfev == len(refused)


@pytest.mark.parametrize("k", range(3))
@pytest.mark.parametrize(
    "fault", [np.fliplr, np.negative, lambda J: 1.05 * J, lambda J: J * (0.5 * J.max() < J)]
)
def test_a_wrong_jacobian_is_named(k, fault):
    p, b, size = posed(k)
    options = {"L": D(len(p.x)), "prior": p.x0, "noise_norm": 1.1 * size}
    result = nonlinear_tikhonov(p.forward, b, p.x0, lambda x: fault(p.jac(x)), **options)
    assert result.status is Status.WRONG_JACOBIAN and "jac" in result.warnings[0]


def test_a_noise_norm_out_of_reach_returns_the_best_fit():
    for p, b, size in posed(0), posed(1):
        options = {"L": D(len(p.x)), "bounds": (p.x.min(), p.x.max()), "noise_norm": size / 20}
        result = nonlinear_tikhonov(p.forward, b, p.x0, p.jac, **options)
        assert result.status is Status.OUT_OF_REACH and result.njev < 30
        assert (
            result.misfit == pytest.approx(norm(p.forward(result.x) - b)) and result.misfit < size
        )


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_nfev": 3}, Status.EVALUATION_LIMIT),
        ({"max_iterations": 2}, Status.ITERATION_LIMIT),
        ({"max_products": 20}, Status.PRODUCT_LIMIT),
        ({"callback": lambda row: row.iteration == 2}, Status.STOPPED),
        ({}, Status.INTERRUPTED),
    ],
)
def test_budgets_and_ctrl_c_lose_nothing(options, status):
    (p, b, _), calls = posed(0), []

    def jac(x):
        calls.append(x)
        if not options and len(calls) == 3:
            raise KeyboardInterrupt
        return p.jac(x)

    with pytest.warns(lstrs.RegularisationWarning, match="stopped short"):
        result = nonlinear_tikhonov(
            p.forward, b, p.x0, jac, prior=p.x0, uncertainty=True, **options
        )
    assert result.status is status and result.njev == len(calls)
    assert result.misfit == pytest.approx(norm(p.forward(result.x) - b))
    assert result.misfit < 0.5 * norm(p.forward(p.x0) - b) and len(result.history) <= 3


def test_a_rule_that_does_not_settle_says_so():
    settling, choices = Settling(as_goal(1, "gcv")), 0
    while not settling.done:  # a rule that jumps across the multiplier 1
        settling.take(1e-3 if settling.mu > 1 else 1e3, 0.01 if choices else np.inf)
        choices += 1
    assert choices < 20 and 0.5 < settling.mu < 2 and "not settled" in settling.doubts()[0]


def test_an_operators_steps_are_rough_and_begin_at_the_last():
    A, made = regtools.tomography(24).A, []
    t = np.linspace(-1, 1, 24)
    x = 0.05 * np.outer(abs(t) < 0.6, 1 - t * t).ravel()
    noise = 0.002 * np.random.default_rng(0).standard_normal(A.shape[0])

    def jac(x):
        made.append(Opaque(sp.diags_array(-np.exp(-A @ x)) @ A))
        return made[-1]

    b, options = np.exp(-A @ x) + noise, {"noise_norm": norm(noise), "method": "krylov"}
    result = nonlinear_tikhonov(lambda x: np.exp(-A @ x), b, 0 * x, jac, **options)
    assert result.success and result.products == sum(J.products for J in made)
    last = lstrs.tikhonov(made[-1], made[-1].inner @ x + noise, rtol=1e-5, **options)
    assert result.products < 0.7 * result.njev * last.products


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forward": np.eye(3)}, "function"),
        ({"forward": lambda x: x * np.nan}, r"forward\(x0\)"),
        ({"forward": lambda x: x[:2]}, "forward"),
        ({"jac": np.eye(3)}, "function"),
        ({"jac": lambda x: np.eye(4)}, "jac"),
        ({"jac": lambda x: np.full((3, 3), np.nan)}, "jac"),
        ({"jac": np.diag, "jac_sparsity": np.eye(3)}, "jac_sparsity"),
        ({"x0": [1j, 0, 0]}, "x0"),
        ({"method": "lstrs"}, "method"),
        ({"forward": np.negative, "noise": "poisson"}, "at x0"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nonlinear_tikhonov(**({"forward": np.exp, "b": [1.0, 2, 3], "x0": np.ones(3)} | changes))


@pytest.mark.parametrize("k", range(3))
@pytest.mark.parametrize("kind", ["single", "single, differences", "jitter", "exact data"])
def test_rough_models_and_exact_data(k, kind):
    p, b, size = posed(k, 0.0 if kind == "exact data" else 0.01)

    def forward(x):
        if kind == "jitter":  # as of a solver with a tolerance
            return p.forward(x) * (1 + 1e-8 * np.sin(1e9 * x.sum() + np.arange(len(b))))
        return p.forward(x).astype(np.float32 if "single" in kind else float)

    L, goal = D(len(p.x)), {"noise_norm": 1.1 * size} if size else {"multiplier": 1e-9}
    jac, rtol = (None, 1e-2) if "differences" in kind else (p.jac, 1e-4)
    result = nonlinear_tikhonov(forward, b, p.x0, jac, L=L, prior=p.x0, rtol=rtol, **goal)
    assert result.success and polished(lambda x: p.forward(x) - b, result, L, p.x0) < 10 * rtol


@pytest.mark.parametrize("noise", ["white", "poisson"])
@pytest.mark.parametrize("level", [3, 7])
def test_a_logarithm_from_a_start_that_is_far_too_low(noise, level):
    A, x = slit(40, 40)[0], level + np.sin(np.linspace(0, 5, 40))
    b, model = measure("poisson", A @ np.exp(x)), lambda x: A @ np.exp(x)
    result = nonlinear_tikhonov(model, b, np.zeros(40), L=D(40, 2), noise=noise)
    assert result.success and error(result.x, x) < 0.1


@pytest.mark.parametrize("start", [2.5, 3, 4])
def test_a_long_step_does_not_cross_to_a_plateau(start):
    A, x = slit(60, 40)[0], 2 * np.sin(np.linspace(0, 5, 40))
    b = np.tanh(A @ x) + 0.01 * np.random.default_rng(0).standard_normal(60)
    options = {"L": D(40, 2), "multiplier": 0.2}
    result = nonlinear_tikhonov(lambda x: np.tanh(A @ x), b, np.full(40, start), **options)
    assert result.success and error(result.x, x) < 0.1


def test_a_model_that_seems_flat_is_looked_at_again_or_warned_of():
    b, options = np.exp(-np.arange(1.0, 4)), {"multiplier": 1e-46}
    result = nonlinear_tikhonov(lambda x: np.exp(-x / 1e18), b, np.zeros(3), **options)
    assert error(result.x, 1e18 * np.arange(1, 4)) < 1e-3
    with pytest.warns(lstrs.RegularisationWarning, match="Jacobian is zero"):
        nonlinear_tikhonov(np.square, b, np.zeros(3), lambda x: np.diag(2 * x), multiplier=1e-3)
