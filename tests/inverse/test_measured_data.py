"""Series, gaps, complex data and several columns: the default rule and its warnings."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import aslinearoperator
from tikhonov_oracle import Opaque, error, exact, noisy

import lstrs

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")


def seasons(n, period, seed=0, noise=0.4):
    t = np.arange(n)
    truth = 280 + 8 * (t / n) ** 2 + np.sin(2 * np.pi * t / period)
    y = truth + noise * np.random.default_rng(seed).standard_normal(n)
    return y, truth, lstrs.difference_matrix(n, 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_keeps_a_fast_cycle_that_robust_gcv_is_seen_to_erase(seed):
    y, truth, L = seasons(360, 9, seed, noise=0.5)
    kept, erased = (lstrs.tikhonov(np.eye(360), y, L=L, rule=r) for r in (None, "robust_gcv"))
    assert kept.rule == "auto" and np.std(kept.x - truth) < 0.35 and not kept.warnings
    assert np.std(erased.x - truth) > 0.6 and "period of 9" in " ".join(erased.warnings)


@pytest.mark.parametrize("rule", ["auto", "gcv", "robust_gcv", "quasi_optimality"])
def test_the_choice_does_not_depend_on_the_method(rule):
    y, _, L = seasons(450, 30)
    A = sp.eye_array(450)
    direct = lstrs.tikhonov(A, y, L=L, rule=rule, method="svd")
    banded = lstrs.tikhonov(Opaque(A), y, L=L, rule=rule)
    assert banded.method == "tikhonov/banded" and banded.success
    assert np.std(banded.x - direct.x) < 0.005
    if rule != "quasi_optimality":
        krylov = lstrs.tikhonov(A, y, L=L, rule=rule, method="krylov")
        assert np.std(krylov.x - direct.x) < 0.02


@pytest.mark.parametrize(("period", "most"), [(40, 0.15), (1e9, 0.01)])
def test_a_long_series(period, most):
    y, truth, L = seasons(30_000, period)
    result = lstrs.tikhonov(sp.eye_array(30_000), y, L=L)
    assert result.success and np.std(result.x - truth) < most and not result.warnings


@pytest.mark.parametrize("n", [300, 1500])
@pytest.mark.parametrize("order", [2, 3])
def test_a_straight_line_is_found_without_alarm(n, order):
    line, L = np.linspace(0, 1, n), lstrs.difference_matrix(n, order)
    y = line + 0.3 * np.random.default_rng(n + order).standard_normal(n)
    for A in sp.eye_array(n), Opaque(sp.eye_array(n)):
        result = lstrs.tikhonov(A, y, L=L)
        assert np.std(result.x - line) < 0.05 and not result.warnings
        assert np.std(lstrs.tikhonov(A, y, L=L, rule="gcv").x - line) < 0.05


@pytest.mark.parametrize("offset", [1e9, 1e9j])
def test_an_offset_changes_nothing(offset):
    y, _, L = *seasons(5000, 120)[:2], lstrs.difference_matrix(5000, 3)
    y, line = y * offset / abs(offset), offset * np.linspace(1, 2, 5000)
    plain, moved = (lstrs.tikhonov(sp.eye_array(5000), b, L=L) for b in (y, y + line))
    assert moved.success and abs(moved.x - line - plain.x).max() < 1e-3


@pytest.mark.parametrize("order", [2, 3])
def test_too_few_data_are_not_taken_for_long_gaps(order):
    n, L = 1000, lstrs.difference_matrix(1000, order)
    seen = np.isin(np.arange(n), [333, 700][: order - 1])
    result = lstrs.tikhonov(sp.eye_array(n), np.ones(n), L=L, weights=seen, multiplier=1)
    assert "share a null vector" in " ".join(result.warnings)


def test_what_is_extrapolated_into_a_gap_does_not_sway_the_choice():
    (y, truth, _), t = seasons(6000, 100), np.arange(6000)
    seen, L = (t > 600) & (t < 5400), lstrs.difference_matrix(6000, 3)
    result = lstrs.tikhonov(sp.eye_array(6000), y, L=L, weights=seen)
    assert np.std((result.x - truth)[seen]) < 0.12 and not result.warnings


@pytest.mark.parametrize("kind", ["multiplier", "radius", "noise_norm"])
@pytest.mark.parametrize("mu", [1e-14, 1e-9, 1e-2, 1e9])
def test_a_band_gives_the_dense_answer(kind, mu):
    A = sp.diags_array([0.3, 0.5, 0.2], offsets=[-1, 0, 1], shape=(420, 420)).tocsr()[::2]
    y, L = seasons(210, 30)[0] - 280, lstrs.difference_matrix(420, 2)
    x = exact(A.toarray(), y, mu, L)
    value = {"multiplier": mu, "radius": norm(L @ x), "noise_norm": norm(A @ x - y)}[kind]
    result = lstrs.tikhonov(A, y, L=L, **{kind: value})
    assert result.success and error(result.x, x) < 1e-5


@pytest.mark.parametrize("order", [0, 1, 2])
def test_filtered_noise_is_not_amplified(order):
    for seed in range(4):
        rng, L = np.random.default_rng(seed), lstrs.difference_matrix(300, order)
        A = gaussian_filter1d(np.eye(300), 3, axis=0)
        truth = gaussian_filter1d(np.cumsum(rng.standard_normal(300)), 1)
        b = A @ truth + 0.3 * gaussian_filter1d(rng.standard_normal(300), 1.3)
        least = min(norm(exact(A, b, mu, L) - truth) for mu in np.geomspace(1e-4, 10, 11))
        result = lstrs.tikhonov(A, b, L=L if order else None)
        assert norm(result.x - truth) < 2.5 * least and "not look white" in result.warnings[0]


def test_an_ordinary_regression_raises_no_alarm():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((150, 12)), rng.standard_normal(12)
        assert not lstrs.tikhonov(A, A @ x + 1.2 * norm(x) * rng.standard_normal(150)).warnings


def test_two_optima_that_compete_are_both_named():
    """Somewhere between a cycle that is lost in the noise and one that is plain, they tie."""
    t, noise = np.arange(300), np.random.default_rng(1).standard_normal(300)
    L, warned = lstrs.difference_matrix(300, 2), []
    for height in np.linspace(0.3, 1.5, 13):
        y = t / 300 + height * np.sin(t / 2) + noise
        warned.append("second optimum" in str(lstrs.tikhonov(np.eye(300), y, L=L, rule="gcv")))
    assert any(warned) and not warned[-1]


STYLES = {
    "svd": (np.asarray, {}),
    "krylov": (Opaque, {}),
    "bounded": (np.asarray, {"nonnegative": True}),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("kind", ["rule", "noise_norm", "radius"])
def test_one_multiplier_for_all_columns(style, kind):
    (form, options), L = STYLES[style], lstrs.difference_matrix(48)
    A, _, x, _ = noisy("phillips", 48)
    B = np.outer(A @ x, [1, 2, 3]) + 0.03 * np.random.default_rng(0).standard_normal((48, 3))
    B = np.ma.array(B, mask=np.eye(48, 3, k=-9))
    goal = {kind: {"rule": "gcv", "noise_norm": 0.4, "radius": 1.5}[kind]}
    result = lstrs.tikhonov(form(A), B, L=L, joint=True, **goal, **options)
    (mu,) = set(result.multiplier)
    for j, seen in enumerate(~B.mask.T):
        assert error(result.x[:, j], exact(A[seen], B.data[seen, j], mu, L, **options)) < 1e-5
    stacked = sp.block_diag([A[seen] for seen in ~B.mask.T]).toarray(), B.T.compressed()
    whole = lstrs.tikhonov(*stacked, L=sp.block_diag([L] * 3), **goal, **options)
    assert result.success and error(result.x.ravel("F"), whole.x) < (
        5e-3 if kind == "rule" else 1e-5
    )


@pytest.mark.parametrize("n", [40, 500])
def test_gaps(n):
    y, _, L = seasons(n, 25)
    seen = np.arange(n) % 11 > 2
    x, y = exact(np.eye(n)[seen], y[seen], 2.0, L), np.where(seen, y, np.nan)
    masked = np.ma.masked_invalid(y)
    for b, weights in (
        (y, seen),
        (masked, None),
        (masked, 1.0),
        (y, np.ma.array(seen * 1.0, mask=~seen)),
    ):
        assert error(lstrs.tikhonov(np.eye(n), b, L=L, weights=weights, multiplier=2).x, x) < 1e-9
    with pytest.raises(ValueError, match=r"b\[0\] is nan.*weight of zero"):
        lstrs.tikhonov(np.eye(n), y, weights=np.ones(n))
    with pytest.raises(ValueError, match="mixes"):
        lstrs.tikhonov(np.eye(n), masked, weights=np.tri(n))
    with pytest.raises(ValueError, match="every entry is masked"):
        lstrs.tikhonov(np.eye(n), np.ma.masked_all(n))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("kind", ["multiplier", "radius", "noise_norm"])
def test_complex_data(form, kind):
    rng = np.random.default_rng(0)
    A, b, prior = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(25, 12), (25,), (12,)])
    L, w = lstrs.difference_matrix(12).toarray(), rng.uniform(0.5, 2, 25)
    K, rhs = np.vstack([w[:, None] * A, 2 * L]), np.r_[w * b, 2 * L @ prior]
    x = np.linalg.lstsq(K, rhs)[0]
    value = {"multiplier": 4, "radius": norm(L @ (x - prior)), "noise_norm": norm(w * (A @ x - b))}
    result = lstrs.tikhonov(form(A), b, L=L, prior=prior, weights=w, **{kind: value[kind]})
    assert result.success and error(result.x, x) < 1e-5
    parts = np.r_[A.real, A.imag], np.r_[b.real, b.imag]
    for options in {"real": True}, {"nonnegative": True}:
        x = exact(*parts, 4, L, nonnegative="real" not in options)
        assert error(lstrs.tikhonov(form(A), b, L=L, multiplier=4, **options).x, x) < 1e-5


def test_a_complex_series_with_gaps():
    t = np.arange(600)
    truth = np.exp(1j * t / 9)
    y = truth + 0.3 * np.random.default_rng(0).standard_normal((600, 2)) @ [1, 1j]
    gappy = np.ma.array(np.c_[y, 2 * y], mask=np.c_[t % 7 == 0, t % 5 == 0])
    result = lstrs.tikhonov(sp.eye_array(600), gappy, L=lstrs.difference_matrix(600, 2))
    assert result.success and error(result.x, np.c_[truth, 2 * truth]) < 0.2
