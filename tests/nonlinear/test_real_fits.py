"""Bounds, robust losses, large origins, noise and wrong derivatives in `least_squares`."""

import pickle
import re

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import lstrs
from lstrs._nonlinear.noise import measure_noise

T = np.linspace(-4, 4, 33)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
FORMS = [np.asarray, sp.csr_array, aslinearoperator]


def line(p, t=T):
    return p[0] / (1 + ((t - p[1]) / p[2]) ** 2)


def slopes(p, t=T):
    u = (t - p[1]) / p[2]
    flank = 2 * p[0] * u / (1 + u * u) ** 2 / p[2]
    return np.column_stack([1 / (1 + u * u), flank, flank * u])


def measured(noise, seed=0):
    """The data, and SciPy's fit to them."""
    y = line([3, 0.4, 0.9]) + noise * np.random.default_rng(seed).standard_normal(len(T))
    return y, scipy.optimize.least_squares(lambda p: line(p) - y, [3, 0.4, 0.9], slopes, **TIGHT).x


def guarded(fun, lower, upper):
    def checked(x):
        assert (lower <= x.real).all() and (x.real <= upper).all()
        return fun(x)

    return checked


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", "ostr", "mdtr", "cgtr", "lctr", "cltr", "lstr"])
@pytest.mark.parametrize("seed", range(3))
def test_bounded_linear_fits_agree_with_an_active_set_solver(form, method, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((60, 40)) + 1, 3 * rng.standard_normal(60)
    box = rng.choice([-np.inf, -0.1, 0], 40), rng.choice([np.inf, 0.2], 40)
    fun, best = guarded(lambda x: A @ x - b, *box), scipy.optimize.lsq_linear(A, b, box, "bvls")
    found = lstrs.least_squares(fun, np.zeros(40), lambda x: form(A), box, method)
    assert found.success and (found.active_mask == best.active_mask).all()
    assert_allclose(found.x, best.x, atol=1e-6)


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs"])
@pytest.mark.parametrize("width", [0, 1e-13, 1e-7, 0.1])
@pytest.mark.parametrize("sparsity", [None, np.ones((33, 3))])
def test_differences_stay_within_narrow_bounds(jac, width, sparsity):
    y, lower, upper = measured(0.02)[0], np.array([0, 0.1, 1]), np.array([9, 0.1 + width, 9])
    fun = guarded(lambda p: line(p) - y, lower, upper)
    found = lstrs.least_squares(fun, [9, 0.1, 1], jac, (lower, upper), jac_sparsity=sparsity)
    rest = scipy.optimize.least_squares(
        lambda q: line([q[0], upper[1], q[1]]) - y, [3, 2], bounds=([0, 1], 9), **TIGHT
    )
    assert found.success and found.cost == pytest.approx(rest.cost, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("start", [0, 1e-20, 1e-9, 1])
@pytest.mark.parametrize("aim", [-0.5, 1e-12, 0.5])
def test_a_start_on_or_near_a_bound(unit, start, aim):
    found = lstrs.least_squares(lambda x: x / unit - aim, [start * unit], bounds=(0, unit))
    assert found.success and found.x[0] / unit == pytest.approx(max(aim, 0), rel=1e-7, abs=0)
    assert found.active_mask[0] == -(aim < 0) and found.optimality * unit < 1e-9


def by_hand(z):
    return [2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("f_scale", [1e-3, 0.05, 10])
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", by_hand])
def test_a_robust_fit_is_a_minimum_for_scipy_too(form, f_scale, loss):
    y = measured(0.02)[0] + 2 * (np.arange(33) % 7 == 3)
    options = {"loss": loss, "f_scale": f_scale, "bounds": (0, [2.95, 9, 9])}
    found = lstrs.least_squares(
        lambda p: line(p) - y, [2.9, 0.4, 1], lambda p: form(slopes(p)), **options
    )
    options["loss"] = (lambda z: np.array(loss(z))) if callable(loss) else loss
    theirs = scipy.optimize.least_squares(lambda p: line(p) - y, found.x, slopes, **options | TIGHT)
    assert found.success and found.cost == pytest.approx(theirs.cost, rel=1e-9)
    assert_allclose(found.fun, line(found.x) - y)
    assert_allclose(found.jac @ np.eye(3), theirs.jac, rtol=1e-2, atol=1e-3)
    assert_allclose(found.grad, theirs.grad, atol=1e-5)


def test_a_loss_that_is_flat_at_every_residual_is_no_minimum():
    def capped(z):
        return [np.minimum(z, 1), z < 1, 0 * z]

    assert lstrs.least_squares(lambda x: x - 5, [0.0], loss=capped).status == -4


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(("origin", "unit"), [(1e5, 1), (2.46e6, 0.003), (1.7e9, 1), (1.7e18, 1e8)])
def test_the_origin_of_an_unknown_does_not_matter(exact, noise, origin, unit):
    (y, best), t = measured(noise), origin + unit * T
    jac = (lambda p: slopes(p, t)) if exact else None
    found = lstrs.least_squares(lambda p: line(p, t) - y, [2, origin + unit, 1.5 * unit], jac)
    assert found.success
    assert_allclose((found.x - [0, origin, 0]) / [1, unit, unit], best, atol=2e-5)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(
    "model",
    [
        lambda p: line(np.float32(p), np.float32(T)),
        lambda p: np.float32(line(p)),
        lambda p: p[0] * line(np.float32([1, *p[1:]]), np.float32(T)).astype(float),
        lambda p: line(p).round(6),
    ],
)
def test_a_coarse_model_that_returns_doubles(exact, noise, model):
    y, best = measured(noise)
    found = lstrs.least_squares(lambda p: model(p) - y, [2, 0, 1.5], slopes if exact else None)
    assert found.success
    assert_allclose(found.x, best, atol=3e-4)


@pytest.mark.parametrize("level", [0, 1e-12, 1e-7])
def test_noise_is_measured(level):
    rng, x = np.random.default_rng(0), np.array([3, 0.4, 0.9])
    seen = measure_noise(lambda p: line(p) + level * rng.standard_normal(33), x, line(x), x)
    assert np.sqrt(np.mean(seen.deviations**2)) == pytest.approx(level, rel=0.3, abs=1e-15)


@pytest.mark.parametrize("columns", [slice(None), 0, 2])
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("factor", [1e9, -1e12, 1e20])
def test_a_wrong_jacobian_is_no_success(columns, noise, factor):
    y, factors = measured(noise)[0], np.ones(3)
    factors[columns] = factor
    found = lstrs.least_squares(
        lambda p: line(p) - y, [2, 0.1, 1.5], lambda p: slopes(p) * factors, max_nfev=300
    )
    assert not found.success and re.search("derivatives|Jacobian", found.message)


def test_an_operator_that_is_not_finite_at_a_trial_point():
    def jac(x):
        return aslinearoperator(np.diag(0.5 / np.sqrt(x)))

    found = lstrs.least_squares(lambda x: np.sqrt(abs(x)) - 0.1, [4.0], jac)
    assert found.success and found.x[0] == pytest.approx(0.01)


@pytest.mark.parametrize("method", ["trf", "dogbox", "lm"])
def test_scipys_call(method):
    y, best = measured(0.02)
    given = lambda p: line(p) - y, [2, 0, 1.5], "2-point", (-np.inf, np.inf), method
    assert_allclose(lstrs.least_squares(*given, max_nfev=1e3).x, best, rtol=1e-6)
    with pytest.warns(scipy.optimize.OptimizeWarning, match="tr_options"):
        found = lstrs.least_squares(*given, tr_solver="lsmr", tr_options={"atol": 1e-9})
    assert found.success and found.method == "lctr"


@pytest.mark.parametrize("form", [*FORMS, lambda J: (lambda v: J @ v, lambda u: u @ J)])
def test_a_result_can_be_pickled(form):
    y = measured(0.02)[0]
    found = lstrs.least_squares(lambda p: line(p) - y, [2, 0, 1.5], lambda p: form(slopes(p)))
    assert_allclose(pickle.loads(pickle.dumps(found)).jac @ np.eye(3), slopes(found.x))
