"""`interval` against a general optimiser, closed forms, and points that meet the limits."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import minimize
from tikhonov_oracle import Opaque, noisy

import lstrs
from lstrs import interval

FORMS = [np.asarray, Opaque]


def least(A, b, w, noise, radius, start):
    limits = [
        {
            "type": "ineq",
            "fun": lambda x: 1 - np.array([norm(A @ x - b) / noise, norm(x) / radius]) ** 2,
            "jac": lambda x: -2 * np.array([(A @ x - b) @ A / noise**2, x / radius**2]),
        }
    ]
    options = {"ftol": 1e-13, "maxiter": 1000}
    how = {"jac": lambda x: w.copy(), "constraints": limits, "options": options}
    return minimize(w.dot, start, method="SLSQP", **how).fun


def same(found, lower, upper, rtol=1e-5):
    slack = abs(found.lower - lower) + abs(found.upper - upper)
    return found.success and np.all(slack <= rtol * (upper - lower))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["shaw", "heat", "deriv2"])
@pytest.mark.parametrize("rows", [slice(None), slice(0, None, 3)])
def test_the_limits_are_sharp(form, name, rows):
    A, b, x, _ = noisy(name, 40)
    A, b, W = A[rows], b[rows], np.column_stack([np.eye(40)[12], np.ones(40)])
    limits = 1.1 * norm(A @ x - b), 1.3 * norm(x)
    lower, upper = ([s * least(A, b, s * w, *limits, x) for w in W.T] for s in (1, -1))
    found = interval(form(A), b, W, noise_norm=limits[0], radius=limits[1])
    assert same(found, np.array(lower), np.array(upper))


@pytest.mark.parametrize("form", FORMS)
def test_either_limit_may_be_idle(form):
    rng = np.random.default_rng(0)
    A, b, w = rng.standard_normal((60, 20)), rng.standard_normal(60), rng.standard_normal(20)
    x, (square,) = np.linalg.lstsq(A, b)[:2]
    reach = np.sqrt(w @ np.linalg.solve(A.T @ A, w) * (81 - square))
    assert same(interval(form(A), b, w, noise_norm=9, radius=1e4), w @ x - reach, w @ x + reach)
    assert same(interval(form(A), b, w, noise_norm=1e3, radius=2), -2 * norm(w), 2 * norm(w))


@pytest.mark.parametrize(
    ("level", "vectors", "budget"),
    [(1e-1, None, 999), (1e-2, 20, 9999), (1e-5, None, 9999), (1e-5, 20, None)],
)
@pytest.mark.parametrize("unit", [1, 1e-40])
def test_an_operator_agrees_with_its_matrix(level, vectors, budget, unit):
    A, b, x, noise = noisy("phillips", 200, level)
    w, radius = np.exp(-(((np.arange(200) - 80) / 8) ** 2)), 1.1 * norm(x)
    direct = interval(A, b, w, noise_norm=noise, radius=radius)
    limits = {"noise_norm": unit * noise, "radius": radius, "max_vectors": vectors, "rtol": 1e-4}
    found = interval(counted := Opaque(unit * A), unit * b, w, max_products=budget, **limits)
    assert direct.success and same(found, direct.lower, direct.upper, 2e-4)
    assert found.lower < w @ x < found.upper and found.products == counted.products


@pytest.mark.parametrize("form", FORMS)
def test_every_budget_gives_an_interval_that_holds(form):
    A, b, x, noise = noisy("heat", 60)
    W, limits = np.eye(60)[:, [9, 30]], {"noise_norm": noise, "radius": 1.1 * norm(x)}
    sharp, widths = interval(A, b, W, **limits), []
    for budget in range(8, 300, 17):
        short = interval(form(A), b, W, max_products=budget, **limits)
        assert (short.lower <= sharp.lower + 1e-6).all() and short.products <= budget
        assert (short.upper >= sharp.upper - 1e-6).all()
        assert not short.success or same(short, sharp.lower, sharp.upper)
        widths.append(np.sum(short.upper - short.lower))
    assert widths[-1] < 0.9 * widths[0]
    assert not interval(form(A), b, W, callback=lambda _: True, **limits).success


@pytest.mark.parametrize("form", FORMS)
def test_limits_that_nothing_meets(form):
    A, b, x, noise = noisy("heat", 60)
    with pytest.raises(ValueError, match="smallest radius") as caught:
        interval(form(A), b, x, noise_norm=noise, radius=0.5 * norm(x))
    smallest = float(re.findall(r"[\d.]+", str(caught.value))[-1])
    assert smallest == pytest.approx(lstrs.tikhonov(A, b, noise_norm=noise).x_norm, rel=1e-4)
    tight = interval(form(A), b, x, noise_norm=noise, radius=smallest)
    assert tight.lower < x @ tight.x < tight.upper < 1.01 * tight.lower
    with pytest.raises(ValueError, match="smallest misfit"):
        interval(form(A[:, :5]), b, np.ones(5), noise_norm=noise, radius=1e3)


def test_prior_weights_gaps_and_sparse_columns():
    A, b, x, noise = noisy("phillips", 40)
    seen, prior, W = np.arange(40) % 5 > 0, 0.8 * x, sp.eye_array(40, 41)
    data, limits = np.ma.array(b, mask=~seen), {"noise_norm": 3 * noise, "radius": 1}
    found = interval(Opaque(A), data, W, prior=prior, weights=3, **limits)
    plain = interval(3 * A[seen], 3 * (b - A @ prior)[seen], W.toarray(), **limits)
    assert same(found, plain.lower + prior @ W, plain.upper + prior @ W)
    assert found.lower[-1] == found.upper[-1] == 0


def test_complex_data_bound_a_real_part():
    z = np.array([3 + 4j, 1j])
    found = interval(np.eye(2), z, [[1, 1j], [0, 0]], noise_norm=0.5, radius=10)
    assert same(found, np.array([2.5, 3.5]), np.array([3.5, 4.5]))


def test_a_wrong_transpose_narrows_nothing():
    A, b, _, noise = noisy("heat", 60)
    found = interval((A.dot, (1.1 * A).T.dot), b, np.eye(60)[9], noise_norm=noise, radius=9)
    assert found.status == "wrong_adjoint" and (found.lower, found.upper) == (-9, 9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"W": np.ones(4)}, "W must have shape"),
        ({"W": [1, np.nan, 1]}, "W must be finite"),
        ({"W": [1j, 0, 0]}, "W is complex"),
        ({"b": np.ones((3, 2))}, "one vector"),
        ({"radius": np.inf}, "radius"),
        ({"noise_norm": 0}, "noise_norm"),
    ],
)
def test_bad_input(change, cause):
    given = {"A": np.eye(3), "b": np.ones(3), "W": np.ones(3), "noise_norm": 1, "radius": 2}
    with pytest.raises((ValueError, TypeError), match=cause):
        interval(**given | change)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("level", [1e-6, 1e-8])
@pytest.mark.parametrize("name", ["heat", "deriv2", "phillips"])
def test_precise_data_give_sharp_intervals(name, level, form):
    A, _, x, _ = noisy(name, 60)
    noise = level * norm(A @ x) * np.random.default_rng(0).standard_normal(60) / 60**0.5
    W, delta = np.kron(np.eye(3), np.ones((20, 1))), 1.1 * norm(noise)
    found = interval(form(A), A @ x + noise, W, noise_norm=delta, radius=1.05 * norm(x), rtol=1e-4)
    assert found.success and np.all((found.lower < x @ W) & (x @ W < found.upper))
    if name != "heat":  # the radius is slack, and the misfit alone gives the width
        width = 2 * delta * norm(np.linalg.solve(A.T, W), axis=0)
        assert found.upper - found.lower == pytest.approx(width, rel=1e-3)
