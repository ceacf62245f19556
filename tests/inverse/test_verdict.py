"""Errors planted in x are refused, and no decision of rank hangs on rounding."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.linalg import norm
from tikhonov_oracle import Opaque, error, exact, noisy

import lstrs
from lstrs._core.decomposition import tall_svd
from lstrs._inverse.arguments import Block
from lstrs._inverse.proposal import Regulariser

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix


def cases():
    """Each is A, b, the options and the multipliers to try."""
    A, b, _, _ = noisy("phillips", 40)
    t, rng = np.linspace(0, 5, 600), np.random.default_rng(0)
    series, blur = 2 + np.sin(t) + 0.1 * rng.standard_normal(600), lstrs.convolution([1, 2, 1], 600)
    every, mild = [1e-8, 1, 1e12, 1e29, np.inf], [1e-3, 1, 1e12]
    yield "standard", (A, b, {}, every[:-1])
    yield "svd", (A, b, {"method": "svd"}, every[:-1])
    yield "general", (A, b, {"L": D(40, 2)}, every)
    yield "wide", (A[::4], b[::4], {}, every[:-1])
    yield "band", (sp.eye_array(600), series, {"L": D(600, 2)}, every)
    yield "transform", (blur, series, {"L": D(600)}, every)
    yield "data space", (np.tri(600)[::20], np.cumsum(series)[::20], {"L": D(600)}, every)
    yield "krylov", (Opaque(A), b, {"method": "krylov"}, [*mild, 1e29])
    yield "general krylov", (Opaque(A), b, {"L": D(40), "method": "krylov"}, [*mild, 1e29, np.inf])
    yield "bounded", (A, b, {"L": D(40), "bounds": (-5, 5)}, every)
    yield "nonnegative", (A, b, {"nonnegative": True}, every[:-1])
    yield "bounded band", (sp.eye_array(600), series, {"L": D(600, 2), "bounds": (0, 9)}, every)
    yield "bounded krylov", (A, b, {"bounds": (-5, 5), "method": "krylov"}, mild)


CASES = dict(cases())
DIRECTIONS = {
    "along x": lambda x: x,
    "constant": np.ones_like,
    "rough": lambda x: np.cos(np.pi * np.arange(len(x)))[:, None] * (x != 0),
    "random": lambda x: np.random.default_rng(1).standard_normal(x.shape) * x,
}


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("case", CASES)
def test_an_error_of_one_per_cent_is_refused(case, direction, monkeypatch):
    A, b, options, multipliers = CASES[case]
    assert all(lstrs.tikhonov(A, b, multiplier=mu, **options).success for mu in multipliers)
    solutions = Block.solutions

    def spoiled(block, D):
        X = solutions(block, D)
        step = DIRECTIONS[direction](X)
        return X + 0.01 * norm(X) / norm(step) * step

    monkeypatch.setattr(Block, "solutions", spoiled)
    monkeypatch.setattr(Regulariser, "retry", lambda *_: False)
    results = {mu: lstrs.tikhonov(A, b, multiplier=mu, **options) for mu in multipliers}
    assert [mu for mu, result in results.items() if result.success or result.certified] == []


@pytest.mark.parametrize("case", ["standard", "general", "band", "transform", "data space"])
def test_the_verdicts_correction_mends_an_error(case, monkeypatch):
    A, b, options, _ = CASES[case]
    right, solutions = lstrs.tikhonov(A, b, multiplier=1, **options), Block.solutions
    monkeypatch.setattr(Block, "solutions", lambda block, D: 1.01 * solutions(block, D))
    mended = lstrs.tikhonov(A, b, multiplier=1, **options)
    assert mended.success and error(mended.x, right.x) < 1e-9


@pytest.mark.parametrize("form", [np.asarray, Opaque])
@pytest.mark.parametrize("lift", [0, 1e-15, 1e-14, 1e-13])
def test_a_null_space_that_rounding_has_lifted(lift, form):
    for n in 40, 64, 100:
        A, b, _, _ = noisy("phillips", n)
        U, s, Vt = scipy.linalg.svd(np.pad(D(n, 2).toarray(), ((1, 1), (0, 0))))
        L = U * np.r_[s[:-2], lift * s[0], lift * s[0]] @ Vt
        for goal in {}, {"multiplier": 1e6 if lift else np.inf}:
            result, plain = (lstrs.tikhonov(form(A), b, L=M, **goal) for M in (L, D(n, 2)))
            assert result.success and error(result.x, plain.x) < 1e-3


@pytest.mark.parametrize("form", [np.asarray, Opaque])
@pytest.mark.parametrize("goal", [{}, {"multiplier": 1e-2}, {"multiplier": 1e28}])
def test_a_singular_value_of_l_that_truly_is_tiny(goal, form):
    A, b, _, _ = noisy("phillips", 40)
    scales = np.where(np.arange(40) == 20, 1e-14, 1.0)
    result = lstrs.tikhonov(form(A), b, L=np.diag(scales), **goal)
    K = np.vstack([A, result.multiplier**0.5 * np.diag(scales)])
    x = np.linalg.lstsq(K / norm(K, axis=0), np.r_[b, np.zeros(40)])[0] / norm(K, axis=0)
    # At the largest μ the tiny value decides x, and a decomposition has it to 1e-16/1e-14.
    assert result.success and error(result.x, x) < (1e-2 if result.multiplier > 1e20 else 1e-5)


@pytest.mark.parametrize("lift", [0, 3e-16, 3e-15, 3e-14])
def test_a_zero_singular_value_of_a_stays_zero(lift):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((k, 8))).Q for k in (20, 8))
    values, b = np.r_[np.linspace(1, 0.1, 6), 0, 0], rng.standard_normal(20)
    A, x = U * (values + lift) @ V.T, np.linalg.lstsq(U * values @ V.T, b)[0]
    assert error(lstrs.tikhonov(A, b, multiplier=0).x, x) < 1e-10
    assert lstrs.tikhonov(A, b, radius=1e6).status == "interior"


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, Opaque])
@pytest.mark.parametrize("goal", [{"multiplier": 0}, {"multiplier": 1e-20}, {"radius": 1e12}])
def test_columns_of_very_different_size_all_count(goal, form):
    t = 1.7e9 + 30 * np.arange(150.0)
    A = np.column_stack([np.ones(150), t, 1e-9 * np.sin(t / 400)])
    b = 5 - 2e-3 * (t - t[0]) + np.sin(t / 400) + 0.01 * np.random.default_rng(0).normal(size=150)
    K = np.vstack([A, goal.get("multiplier", 0) ** 0.5 * np.eye(3)])
    x = np.linalg.lstsq(K / norm(K, axis=0), np.r_[b, 0, 0, 0])[0] / norm(K, axis=0)
    assert lstrs.tikhonov(form(A), b, **goal).x == pytest.approx(x, rel=1e-5)


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("gap", [1e-6, 1e-10])
def test_two_points_that_nearly_coincide_do_not_stop_the_smoothing(gap, n):
    t = np.linspace(0, 10, n)
    t[n // 3] = t[n // 3 - 1] + gap
    slopes = sp.diags_array(1 / np.diff(t)) @ D(n)
    L = sp.diags_array(1 / (t[2:] - t[:-2])) @ D(n - 1) @ slopes
    b = np.sin(t) + 0.1 * np.random.default_rng(0).standard_normal(n)
    result, even = (lstrs.tikhonov(sp.eye_array(n), b, L=M) for M in (L, D(n, 2)))
    assert result.success and error(result.x, even.x) < 0.01


def test_a_noise_norm_that_the_truth_meets_is_met():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, w = rng.standard_normal((90, 40)), 10 ** rng.uniform(0, 4, 90)
        noise = 1e-9 * rng.standard_normal(90)
        b, allowed = A @ np.ones(40) + noise, 1.1 * norm(w * noise)
        result = lstrs.tikhonov(Opaque(A), b, weights=w, noise_norm=allowed)
        assert result.success and norm(w * (A @ result.x - b)) < 1.01 * allowed


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize("rule", ["l_curve", "quasi_optimality", "ncp"])
def test_a_complex_operator_chooses_as_its_matrix_does(rule, method):
    L, x = D(26, 2), np.cos(np.linspace(0, 4, 26))
    for seed in range(12):
        rng = np.random.default_rng(seed)
        Q, M, e = (rng.standard_normal((*s, 2)) @ [1, 1j] for s in [(18, 18), (18, 26), (18,)])
        A = np.linalg.qr(Q).Q * np.logspace(0, -4, 18) @ M
        b, hidden = A @ x + 0.01 * e, sp.linalg.aslinearoperator(A)
        found = lstrs.tikhonov(hidden, b, L=L, rule=rule, method=method)
        assert error(found.x, lstrs.tikhonov(A, b, L=L, rule=rule).x) < 0.3


def test_a_result_does_not_say_that_its_multiplier_is_certified():
    A, b, _, _ = noisy("phillips", 40)
    result = lstrs.tikhonov(A, b)
    assert result.certified and error(result.x, exact(A, b, result.multiplier)) < 1e-9
    assert "x verified for this multiplier" in repr(result) and "certified" not in repr(result)


@pytest.mark.parametrize("scale", [1e-160, 1, 1e160])
@pytest.mark.parametrize("least", [1e-1, 1e-6, 1e-8, 1e-20])
def test_the_svd_by_products_is_as_exact_as_lapacks(least, scale):
    rng, values = np.random.default_rng(0), np.geomspace(1, least, 30)
    A = np.linalg.qr(rng.normal(size=(400, 30))).Q * values @ np.linalg.qr(rng.random((30, 30))).Q
    U, s, Vt = tall_svd(scale * A)
    assert s / scale == pytest.approx(values, abs=1e-14) and error(U * (s / scale) @ Vt, A) < 1e-14
    assert max(norm(Q.T @ Q - np.eye(30)) for Q in (U, Vt)) < 1e-13
