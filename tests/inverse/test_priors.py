"""Grids, baselines, several penalties, linear constraints and draws, against formulas in full."""

import os
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import inv, norm, slogdet
from scipy.interpolate import make_smoothing_spline
from scipy.linalg import null_space
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import LinearConstraint, minimize, nnls
from tikhonov_oracle import Opaque, error, exact, measure, slit, whitening

import lstrs
from lstrs._inverse.outer import multipliers

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix


def stationarity(rise, x, G, lower, upper):
    """What is left of the gradient by the rows that hold with equality, with the right signs."""
    values, slack = G @ x, 1e-8 * norm(G, axis=1) * norm(x)
    assert (values >= lower - slack).all() and (values <= upper + slack).all()
    rows = np.r_[G[values <= lower + slack], -G[values >= upper - slack], np.zeros((1, len(x)))]
    return nnls(rows.T, rise, maxiter=10**5)[1]


def test_uneven_differences_give_the_smoothing_spline():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.1, 2, 600)) / 100
    b = np.sin(t) + 0.1 * rng.standard_normal(600)
    for order in slice(None), slice(None, None, -1):
        x = lstrs.tikhonov(sp.eye_array(600), b[order], L=D(600, 2, t[order]), multiplier=0.1).x
        assert error(x[order], make_smoothing_spline(t, b, lam=0.1)(t)) < 1e-3


@pytest.mark.parametrize("order", range(4))
def test_differences_along_an_axis_of_a_volume(order):
    X, t = np.random.default_rng(0).random((5, 6, 7)), np.geomspace(1, 9, 6)
    along = np.einsum("ij,kjl->kil", D(6, order, t).toarray(), X)
    assert np.allclose(D(X.shape, order, t, axis=-2) @ X.ravel("F"), along.ravel("F"))
    assert np.allclose(D(X.shape, order, axis=2) @ X.ravel("F"), np.diff(X, order).ravel("F"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, 1, [0, 1, 1, 2]), "np.unique"),
        ((4, 1, [0, 2, 1, 3]), "increase"),
        ((4, 1, [0, 1]), "points"),
        (((4, 4), 1, range(4)), "axis"),
        (((4, 4), 1, None, 2), "axis"),
        (((2, 4), 2, None, 0), "axis 0"),
    ],
)
def test_bad_grids_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        D(*arguments)


@pytest.mark.parametrize("seed", range(int(os.environ.get("LSTRS_COMBINATIONS", 60))))
def test_options_combine_and_success_is_stationarity(seed):
    rng, (A, x) = np.random.default_rng(seed), slit(70, 30)
    A, x = (np.eye(70), slit(n=70)[1]) if rng.random() < 0.2 else (A, x)
    (m, n), noise = A.shape, rng.choice(["white"] * 3 + ["poisson", "correlated", "outliers"])
    t, total = np.linspace(0, 1, m), 30 * x.sum()
    some = {
        "prior": np.linspace(0, 3, n),
        "weights": rng.uniform(0.5, 2, m),
        "background": np.linspace(1, 2, m),
        "bounds": (0.2, 28.0),
        "baseline": np.c_[1 + np.cos(40 * t), 1e5 * (t > 0.5)],
        "constraints": LinearConstraint(
            np.r_[D(n).toarray()[: n // 5], np.ones((1, n))],
            np.r_[np.zeros(n // 5), total],
            np.r_[np.full(n // 5, np.inf), total],
        ),
        "penalties": [D(n, 2), D(n, int(rng.integers(2)))],
        "draws": 3,
    }
    options = {name: value for name, value in some.items() if rng.random() < 0.45}
    extra, several = options.get("baseline", np.zeros((m, 2))), "penalties" in options
    clean = A @ (30 * x) + options.get("background", 0) + extra @ [2, 3e-5]
    b = np.column_stack(
        [measure(str(noise).replace("white", "correlated"), clean, seed + j) for j in (0, 1)]
    )
    b = np.ma.array(b, mask=(rng.random(b.shape) < 0.15) * (rng.random() < 0.4))
    b, joint = (b, rng.random() < 0.5) if rng.random() < 0.3 else (b[:, :1], False)
    goals = [{}, {"multiplier": [0.3, 0.01] if several else 0.1}, {"rule": "reml"}]
    if not several:
        options["L"] = D(n, int(rng.integers(3)))
        goals += [{"rule": "gcv"}] + [{"noise_norm": 60}, {"radius": 200}] * (noise == "white")
    given = [np.asarray, sp.csr_array, Opaque][seed % 3](A)
    goal = goals[rng.integers(len(goals))]
    whole = lstrs.tikhonov(given, b, noise=str(noise), joint=joint, **options, **goal)
    assert whole.success and whole.products == getattr(given, "products", whole.products)
    assert repr(pickle.loads(pickle.dumps(whole))) == repr(whole)
    if np.max(whole.multiplier) < np.inf:
        penalty = np.sum(whole.multiplier * whole.x_norm**2)
        assert np.sum(whole.objective) == pytest.approx(penalty + np.sum(whole.misfit**2))

    lower, upper = options.get("bounds", (0 if noise == "poisson" else -np.inf, np.inf))
    rows = [np.eye(n), np.full(n, lower), np.full(n, upper)]
    if linear := options.get("constraints"):
        rows = list(map(np.concatenate, zip(rows, (linear.A, linear.lb, linear.ub), strict=True)))
    for result, column in zip(whole.columns or [whole], b.T, strict=True):
        kept, data = ~np.ma.getmaskarray(column), column.compressed()
        f = A @ result.x + options.get("background", 0)
        f = (f + extra @ result.baseline if "baseline" in options else f)[kept]
        w = (options.get("weights", 1) * np.ones(m))[kept]
        pull = w * w * (f - data)
        if noise == "poisson":
            pull = w * w * (1 - np.divide(data, f, 0 * f, where=data > 0))
        elif noise == "outliers":
            pull *= ~result.outliers[kept]
        elif noise == "correlated":
            W = whitening(result.correlation, np.flatnonzero(kept)) * w
            pull = W.T @ (W @ (f - data))
        d, parts = result.x - options.get("prior", 0), options.get("penalties") or [options["L"]]
        assert (abs(pull @ extra[kept]) <= 1e-4 * (abs(pull) + 1e-4) @ extra[kept]).all()
        if np.max(result.multiplier) < 1e9:
            pairs = zip(np.atleast_1d(result.multiplier), parts, strict=True)
            rise = pull @ A[kept] + sum(mu * (L.T @ (L @ d)) for mu, L in pairs)
            assert stationarity(rise, result.x, *rows) < 1e-3 * norm((abs(pull) + 1e-4) @ A[kept])
        if "draws" in options and result.degrees_of_freedom < kept.sum() - 1:
            assert result.draws.shape == (n, 3) and np.isfinite(result.draws).all()
            for draw in result.draws.T:
                stationarity(np.zeros(n), draw, *rows)


def series(n, seed=0):
    t = np.arange(n)
    extra = np.c_[np.sin(t / 3), np.cos(t / 3), t > n // 2]
    noise = 0.3 * np.random.default_rng(seed).standard_normal(n)
    return np.sin(9 * t / n) + extra @ [1, 2, 3] + noise, extra


@pytest.mark.parametrize("rule", ["gcv", "reml", "auto"])
@pytest.mark.parametrize(("form", "method"), [(sp.csr_array, "banded"), (np.asarray, "svd")])
def test_a_baseline_is_an_unpenalised_part_of_x(rule, form, method):
    n = 450 if method == "banded" else 150
    (b, extra), L = series(n), D(n, 2).toarray()
    result = lstrs.tikhonov(
        form(np.eye(n)), b, L=form(L), baseline=extra, rule=rule, uncertainty=True
    )
    A, L = np.c_[np.eye(n), extra], np.pad(L, ((0, 0), (0, 3)))
    chosen = lstrs.tikhonov(A, b, L=L, rule=rule, method="svd").multiplier
    assert result.method == f"tikhonov/{method}"
    assert result.multiplier == pytest.approx(chosen, rel=2 if rule == "auto" else 0.1)
    C = inv(A.T @ A + result.multiplier * L.T @ L)
    assert error(np.r_[result.x, result.baseline], C @ (b @ A)) < 1e-6
    assert result.degrees_of_freedom == pytest.approx(np.trace(A @ C @ A.T), rel=1e-5)
    errors = np.r_[result.standard_errors, result.baseline_errors]
    assert np.allclose(errors, result.noise_level * np.diag(C) ** 0.5, rtol=1e-4)


@pytest.mark.parametrize("real", [False, True])
def test_a_complex_baseline(real):
    rng = np.random.default_rng(1)
    A, extra, b = (
        rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in [(30, 8), (30, 1), (30,)]
    )
    result = lstrs.tikhonov(A, b, baseline=extra[:, 0], multiplier=2, real=real, draws=4)
    M = np.c_[A, extra]
    K, g = M.conj().T @ M + np.diag([2] * 8 + [0]), M.conj().T @ b
    both = np.linalg.solve(K.real, g.real) if real else np.linalg.solve(K, g)
    assert error(np.r_[result.x, result.baseline], both) < 1e-9
    assert result.draws.shape == (8, 4) and np.iscomplexobj(result.draws) != real


@pytest.mark.parametrize("n", [60, 500, 6000])
@pytest.mark.parametrize("uneven", [False, True])
def test_what_x_can_imitate_of_a_baseline_is_warned_of(n, uneven):
    (b, extra), same = series(n), sp.eye_array(n)
    t = np.arange(n) + 0.3 * uneven * np.sin(np.arange(n))
    options = {"L": D(n, 2, t), "multiplier": 1e3}
    with pytest.warns(lstrs.RegularisationWarning, match="baseline"):
        result = lstrs.tikhonov(same, b, baseline=np.c_[extra, t**0, t], **options)
    plain = lstrs.tikhonov(same, b, baseline=extra, **options)
    assert error(result.x + result.baseline_fit, plain.x + plain.baseline_fit) < 1e-5
    assert result.success and abs(result.x).max() < 10


def section(rows, columns):
    rng = np.random.default_rng(0)
    depth, across = np.meshgrid(np.linspace(0, 1, rows), np.linspace(0, 1, columns), indexing="ij")
    truth = np.sin(6 * depth + np.sin(2 * across)).ravel("F")
    A = sp.eye_array(len(truth), format="csr")[np.flatnonzero(rng.random(len(truth)) < 0.5)]
    b = A @ truth + 0.1 * rng.standard_normal(A.shape[0])
    return A, b, [D((rows, columns), 2, axis=axis) for axis in (0, 1)]


def test_several_multipliers_maximise_the_restricted_likelihood():
    A, b, penalties = section(12, 10)
    result, A = lstrs.tikhonov(A, b, penalties=penalties), A.toarray()
    parts = [(L.T @ L).toarray() for L in penalties]
    null = null_space(sum(parts))

    def loss(logarithms):
        S = np.tensordot(np.exp(logarithms), parts, 1)
        K = A.T @ A + S
        squares = b @ b - b @ A @ np.linalg.solve(K, b @ A)
        return (len(b) - 4) * np.log(squares) + slogdet(K)[1] - slogdet(S + null @ null.T)[1]

    best = minimize(loss, [0, 0], method="Nelder-Mead", bounds=[(-15, 15)] * 2)
    assert result.rule == "reml" and loss(np.log(result.multiplier)) < best.fun + 0.01
    scaled = lstrs.tikhonov(1e5 * A, 1e-7 * b, penalties=[1e3 * penalties[0], Opaque(penalties[1])])
    assert np.allclose(scaled.multiplier, result.multiplier * [1e4, 1e10], rtol=1e-3)


@pytest.mark.parametrize("form", [sp.csr_array, Opaque])
def test_probes_find_the_multipliers_that_exact_traces_do(form, monkeypatch):
    A, b, penalties = section(21, 20)
    by_entries = lstrs.tikhonov(A, b, penalties=penalties)
    monkeypatch.setattr(multipliers, "_EXACT", 100)
    probed = lstrs.tikhonov(form(A), b, penalties=penalties)
    assert by_entries.method == "tikhonov/sparse" and probed.success
    assert np.allclose(probed.multiplier, by_entries.multiplier, rtol=0.25)


def test_multipliers_may_be_zero_or_differ_by_column():
    A, b, penalties = section(8, 7)
    given = np.array([[1.0, 2.0], [3.0, 0.0]])
    result = lstrs.tikhonov(A, np.c_[b, -b], penalties=penalties, multiplier=given)
    assert np.array_equal(result.multiplier, given) and result.x_norm.shape == (2, 2)
    assert error(result.x[:, 1], exact(A, -b, 2, penalties[0])) < 1e-8


@pytest.mark.parametrize("seed", range(24))
def test_constraints_that_depend_on_each_other_in_any_units(seed):
    rng, (A, _) = np.random.default_rng(seed), slit(50, 40)
    unit, L = 10.0 ** rng.choice([-9, 0, 9]), D(40, seed % 3).toarray()
    x = unit * np.maximum(np.linspace(-1, 1, 40), 0) ** 2
    b, mu = A @ x + 0.03 * unit * rng.standard_normal(50), 10 ** rng.uniform(-10, 6)
    G = np.r_[D(40).toarray(), D(40, 2).toarray(), np.ones((2, 40)), np.eye(40)]
    lower, upper = np.zeros(len(G)), np.full(len(G), np.inf)
    lower[77:79] = upper[77:79] = x.sum()
    constraints = LinearConstraint(sp.csr_array(G[:-40]), lower[:-40], upper[:-40])
    result = lstrs.tikhonov(A, b, L=L, multiplier=mu, constraints=constraints, nonnegative=True)
    rise = (A @ result.x - b) @ A + mu * L.T @ (L @ result.x)
    assert result.success and result.x.min() >= 0
    assert stationarity(rise, result.x, G, lower, upper) < 1e-8 * norm(b @ A)


def test_errors_under_a_fixed_sum_are_those_of_its_null_space():
    (A, x), rng = slit(50, 20), np.random.default_rng(0)
    fixed, Z = LinearConstraint(np.ones(20), 7, 7), null_space(np.ones((1, 20)))
    b, options = A @ x + 0.01 * rng.standard_normal(50), {"multiplier": 0.1, "constraints": fixed}
    result = lstrs.tikhonov(A, b, uncertainty=True, **options)
    C = Z @ inv(Z.T @ A.T @ A @ Z + 0.1 * np.eye(19)) @ Z.T
    assert np.allclose(result.standard_errors, result.noise_level * np.diag(C) ** 0.5)
    drawn = lstrs.tikhonov(A, b, draws=300, **options)
    assert np.allclose(drawn.standard_errors, result.standard_errors, rtol=0.2)
    assert np.allclose(drawn.draws.sum(axis=0), 7)


@pytest.mark.parametrize("limit", [{"max_products": 3}, {"max_iterations": 2}, {"time_limit": 0}])
def test_a_run_that_is_cut_short_keeps_the_constraints(limit):
    (A, x), fixed = slit(50, 20), LinearConstraint(np.ones(20), 7, 7)
    result = lstrs.tikhonov(Opaque(A), A @ x, constraints=fixed, nonnegative=True, **limit)
    assert not result.success and result.x.sum() == pytest.approx(7) and result.x.min() >= 0


@pytest.mark.parametrize("kind", ["dense", "krylov", "band", "transform", "loose bounds"])
def test_draws_have_the_posteriors_covariance(kind):
    n, rng = 420 if kind == "band" else 40, np.random.default_rng(0)
    A = lstrs.convolution([0.25, 0.5, 0.25], n, boundary="periodic")
    M, L = A @ np.eye(n), D(n, 0 if kind == "transform" else 1)
    b = np.sin(np.arange(n) / 5) + 0.1 * rng.standard_normal(n)
    options = {"krylov": {"method": "krylov"}, "loose bounds": {"bounds": (-9, 9)}}.get(kind, {})
    given = {"transform": A, "band": sp.csr_array(np.triu(np.tril(M, 1), -1))}.get(kind, M)
    M = given @ np.eye(n)
    result = lstrs.tikhonov(given, b, L=L, multiplier=0.5, draws=1500, **options)
    C, sums = inv(M.T @ M + 0.5 * L.T @ L), np.r_[np.ones((1, n)), rng.standard_normal((5, n))]
    spread = result.noise_level * np.diag(sums @ C @ sums.T) ** 0.5
    assert np.allclose((sums @ result.draws).std(axis=1), spread, rtol=0.08)
    assert (abs(sums @ (result.draws.mean(axis=1) - result.x)) < 0.1 * spread).all()


def test_draws_follow_the_seed_and_differ_between_columns():
    A, x = slit(50, 20)
    b = measure("correlated", A @ x)
    first, again, other = (lstrs.tikhonov(A, np.c_[b, b], draws=2, seed=k).draws for k in (1, 1, 2))
    assert first.shape == (20, 2, 2) and np.array_equal(first, again)
    assert not np.allclose(first, other) and not np.allclose(first[..., 0], first[..., 1])


TWO = [np.eye(3), D(3)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalties": TWO, "L": D(3)}, "L or penalties"),
        ({"penalties": D(3)}, "list"),
        ({"penalties": [np.eye(3), np.zeros((1, 3))]}, r"penalties\[1\] is zero"),
        ({"penalties": TWO, "rule": "l_curve"}, "l_curve.*penalties"),
        ({"penalties": TWO, "noise_norm": 1}, "noise_norm.*penalties"),
        ({"penalties": TWO, "multiplier": 1}, "2 entries"),
        ({"penalties": TWO, "multiplier": [1, np.inf]}, "finite"),
        ({"baseline": np.ones(5)}, "baseline"),
        ({"baseline": np.ones((4, 2))}, "independent"),
        ({"baseline": np.eye(4)}, "fewer"),
        ({"constraints": {"type": "eq"}}, "LinearConstraint"),
        ({"constraints": LinearConstraint(np.ones(4), 0, 1)}, "3 columns"),
        ({"constraints": LinearConstraint(np.ones(3), 0, 1), "method": "krylov"}, "krylov"),
        ({"constraints": LinearConstraint(np.ones(3), 4, 5), "bounds": (0, 1)}, "contradict"),
        (
            {"constraints": [LinearConstraint([1, 1, 0], k, k) for k in (1e-12, 2e-12)]},
            "contradict",
        ),
        ({"draws": -1}, "draws"),
    ],
)
def test_what_is_refused_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lstrs.tikhonov(np.eye(4, 3), np.arange(4.0), **options)


def test_constraints_on_too_many_unknowns_are_refused():
    with pytest.raises(ValueError, match="up to 2000"):
        lstrs.tikhonov(sp.eye_array(2001), np.ones(2001), constraints=LinearConstraint(D(2001), 0))


@pytest.mark.parametrize("options", [{"noise": "poisson"}, {"nonnegative": True}])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 20, 31])
def test_an_offset_that_a_bounded_x_can_imitate_is_named_and_does_not_run_away(seed, options):
    A, t = gaussian_filter1d(np.eye(150), 2, axis=0), np.linspace(0, 1, 150)
    rate = 3 + A @ (25 * np.exp(-(((t - 0.4) / 0.06) ** 2)))
    b = np.random.default_rng(seed).poisson(rate)
    result = lstrs.tikhonov(A, b, L=D(150, 2), baseline=np.ones(150), **options)
    assert result.success and any("one of many" in text for text in result.warnings)
    assert abs(result.baseline[0]) < 10 and error(A @ result.x + result.baseline, rate) < 0.2
