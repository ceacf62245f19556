"""Bounds on x, against SciPy's active-set solver on the stacked problem."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import Bounds, lsq_linear, nnls
from tikhonov_oracle import Opaque, error, noisy

import lstrs

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
forms = pytest.mark.parametrize("form", [np.asarray, Opaque])


def within(A, b, mu, L, lower, upper):
    K, rhs = np.vstack([A, mu**0.5 * L]), np.r_[b, np.zeros(len(L))]
    x, free = np.where(lower == upper, lower, 0.0), lower < upper
    sizes = norm(K[:, free], axis=0)
    limits = sizes * lower[free], sizes * upper[free]
    x[free] = (
        lsq_linear(K[:, free] / sizes, rhs - K @ x, limits, "bvls", 1e-15, max_iter=9999).x / sizes
    )
    return x


def drawn(seed, spread):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(4, 30, 2)
    A = rng.standard_normal((m, n)) * 10 ** rng.uniform(-spread, spread, n)
    lower = rng.choice([-np.inf, -0.1, 0, 0.05], n)
    upper = np.maximum(lower, -0.1) + rng.choice([0, 0.2, np.inf], n)
    lower[0], upper[0] = -1, 1
    L = np.diff(np.eye(n), axis=0) if seed % 2 else np.eye(n)
    return A, rng.standard_normal(m), L, lower, upper


@forms
@pytest.mark.parametrize("kind", ["multiplier", "radius", "noise_norm"])
def test_any_mix_of_bounds_and_units(form, kind):
    for seed in range(25):
        A, b, L, lower, upper = drawn(seed, spread=3)
        x = within(A, b, 0.5, L, lower, upper)
        value = {"multiplier": 0.5, "radius": norm(L @ x), "noise_norm": norm(A @ x - b)}[kind]
        options = {kind: value * (1 + 1e-13), "L": L, "bounds": (lower, upper)}
        result = lstrs.tikhonov(form(A), b, **options)
        assert result.success and (lower <= result.x).all() and (result.x <= upper).all()
        assert error(result.x, x) < 1e-4


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("spread", [1, 1e5])
def test_a_large_operator_with_one_huge_column(order, spread, monkeypatch):
    monkeypatch.setattr("lstrs._inverse.plan._MEDIUM_BOX", 0)  # products alone
    A, b, _, _ = noisy("phillips", 120)
    A, L = A * np.r_[np.ones(60), spread, np.ones(59)], lstrs.difference_matrix(120, order)
    result = lstrs.tikhonov(Opaque(A), b, L=L if order else None, multiplier=0.01, bounds=(0, 0.5))
    x = within(A, b, 0.01, L.toarray(), np.zeros(120), np.full(120, 0.5))
    assert result.success and error(result.x, x) < 1e-5


@pytest.mark.parametrize("rule", ["auto", "gcv", "l_curve", "quasi_optimality", "ncp"])
@pytest.mark.parametrize("exactly", [True, False])
def test_the_rule_and_the_curve_see_the_bounds(rule, exactly, monkeypatch):
    monkeypatch.setattr("lstrs._inverse.plan._MEDIUM_BOX", 1000 * exactly)
    A, b, truth, _ = noisy("phillips", 80)
    result = lstrs.tikhonov(A, b, rule=rule, nonnegative=True)
    free = lstrs.tikhonov(A, b, rule=rule)
    assert result.success and result.multiplier != free.multiplier and result.x.min() == 0
    assert error(result.x, truth) < (0.08 if rule == "auto" else 0.16)
    for mu, misfit in list(zip(result.curve.multipliers, result.curve.misfits, strict=True))[::3]:
        x = within(A, b, mu, np.eye(80), np.zeros(80), np.full(80, np.inf))
        assert misfit == pytest.approx(norm(A @ x - b), rel=1e-9 if exactly else 0.02)


def test_gcv_counts_only_the_free_unknowns():
    A, b, _, _ = noisy("heat", 60)
    result = lstrs.tikhonov(A, b, rule="gcv", nonnegative=True)
    values = dict(zip(result.curve.multipliers, result.curve.values, strict=True))
    del values[result.multiplier]  # this one is interpolated
    for mu, value in values.items():
        # Unlike lsq_linear, which leaves 1e-19 at a bound, nnls gives exact zeros.
        x = nnls(np.r_[A, mu**0.5 * np.eye(60)], np.r_[b, np.zeros(60)])[0]
        s = np.linalg.svd(A[:, x > 0], compute_uv=False)
        left = 60 - np.sum(s**2 / (s**2 + mu))
        assert value == pytest.approx((60 * norm(A @ x - b) / left) ** 2)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("mu", [1e-3, 1, 1e5])
def test_a_band_within_bounds(order, mu, monkeypatch):
    monkeypatch.delattr("lstrs._inverse.constrained.active_set.solve_box")  # the band alone
    rng, A = np.random.default_rng(order), np.delete(np.eye(120), slice(50, 60), axis=0)
    b = A @ np.sin(np.arange(120) / 9) + 0.3 * rng.standard_normal(110)
    lower, upper = rng.choice([-np.inf, -0.5, 0], 120), rng.choice([0.6, np.inf], 120)
    lower[30] = upper[30] = 0.2
    L = lstrs.difference_matrix(120, order)
    result = lstrs.tikhonov(A, b, L=L, multiplier=mu, bounds=(lower, upper))
    assert result.success and error(result.x, within(A, b, mu, L.toarray(), lower, upper)) < 1e-8


@pytest.mark.parametrize("rule", ["gcv", "l_curve"])
def test_a_band_within_bounds_has_the_dense_curve(rule, monkeypatch):
    b = np.sin(np.arange(90) / 9) + 0.3 * np.random.default_rng(0).standard_normal(90)
    options = {"L": lstrs.difference_matrix(90, 2), "rule": rule, "bounds": (0, 0.8)}
    banded = lstrs.tikhonov(np.eye(90), b, **options)
    monkeypatch.setattr("lstrs._inverse.plan._TINY_BOX", 90)
    dense = lstrs.tikhonov(np.eye(90), b, **options)
    both, i, j = np.intersect1d(banded.curve.multipliers, dense.curve.multipliers, False, True)
    assert len(both) > 10 and error(banded.x, dense.x) < 1e-3
    assert banded.curve.values[i] == pytest.approx(dense.curve.values[j], rel=1e-3)


@pytest.mark.parametrize("n", [60, 300, 3000])
def test_counts_with_zeros_are_smoothed(n):
    rate = 6 * np.maximum(np.sin(np.linspace(0, 15, n)), 0) + 0.1
    counts, L = np.random.default_rng(0).poisson(rate), lstrs.difference_matrix(n, 2)
    free = lstrs.tikhonov(sp.eye_array(n), counts, L=L)
    result = lstrs.tikhonov(sp.eye_array(n), counts, L=L, nonnegative=True)
    assert result.success and result.products < 100
    assert len(result.warnings) == 1 and "noise='poisson'" in result.warnings[0]
    assert error(result.x, rate) < 1.2 * error(free.x, rate)


def test_an_unreachable_noise_norm_is_soon_found_out():
    A, b, _, noise = noisy("blur", 56, band=7, sigma=1.5, matrix_free=True)
    hidden = Opaque(A)
    with pytest.raises(ValueError, match="cannot be reached"):
        lstrs.tikhonov(hidden, b, noise_norm=0.3 * noise, nonnegative=True)
    assert hidden.products < 10_000


def test_the_forms_of_bounds():
    A, b = np.eye(3), [-2.0, 0.5, 3]
    for bounds in (0, 1), ([0, 0, 0], 1), Bounds(0, 1), np.array([0, 1]):
        assert lstrs.tikhonov(A, b, multiplier=0, bounds=bounds).x == pytest.approx([0, 0.5, 1])
    both = lstrs.tikhonov(sp.eye_array(3), b, multiplier=0, bounds=(None, 1), nonnegative=True)
    assert both.x == pytest.approx([0, 0.5, 1]) and both.method == "tikhonov/bounded"
    assert lstrs.tikhonov(A, b, multiplier=1, bounds=(-np.inf, None)).method == "tikhonov/cholesky"
    assert lstrs.tikhonov(A, b, multiplier=np.inf, bounds=(1, 2)).x.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ((1, 0), r"leave x\[0\] no room"),
        ((np.inf, np.inf), "no room"),
        ((np.nan, 1), "NaN"),
        (([0, 0], 1), "3 entries"),
        (0, "a pair"),
        ([(0, 1)] * 3, "a pair"),
    ],
)
def test_bad_bounds_are_named(bounds, words):
    with pytest.raises((TypeError, ValueError), match=words):
        lstrs.tikhonov(np.eye(3), np.ones(3), bounds=bounds)
