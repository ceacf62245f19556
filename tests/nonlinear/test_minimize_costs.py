"""`trust_region` on large problems, with fewer derivatives, and what it spends."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import splu

import lstrs
import regtools


class Membrane:
    """A convex problem with a known minimiser `best`, in the given units."""

    def __init__(self, n, stiffness=5.0, units=1.0):
        rng, u = np.random.default_rng(n), units
        K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        self.K = K = sp.csc_array(stiffness * K + sp.eye_array(n))
        best, start = rng.uniform(-1, 1, (2, n))
        load, self.best, self.x0 = K @ best + np.sinh(best), best * u, start * u
        self.fun = lambda x: (x / u) @ (K @ (x / u) / 2 - load) + np.cosh(x / u).sum()
        self.jac = lambda x: (K @ (x / u) + np.sinh(x / u) - load) / u
        self.hessp = lambda x, v: (K @ (v / u) + np.cosh(x / u) * v / u) / u
        self.units = units

    def solve(self, **given):
        result = lstrs.trust_region(self.fun, self.x0, **{"jac": self.jac, **given})
        assert result.success and np.abs((result.x - self.best) / self.units).max() < 1e-7
        return result

    def krylov_products(self):
        given = {"jac": self.jac, "hessp": self.hessp, "options": {"gtol": 1e-6}}
        return minimize(self.fun, self.x0, method="trust-krylov", **given).nhev


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_products_are_spent_on_steps(dtype):
    p = Membrane(1200)
    assert p.solve(hessp=lambda x, v: p.hessp(x, v).astype(dtype)).nhev < 2 * p.krylov_products()


@pytest.mark.parametrize(("hess", "gradients"), [(None, 1), ("3-point", 2), ("cs", 1)])
def test_differences_of_gradients_need_no_matrix(hess, gradients):
    p = Membrane(20_000)
    assert p.solve(hess=hess).njev < 1.5 * gradients * p.solve(hessp=p.hessp).nhev


@pytest.mark.parametrize("units", [1e-9, 1e9, np.geomspace(1e-5, 1e5, 40)], ids=range(3))
def test_differences_of_gradients_in_any_units(units):
    assert Membrane(40, units=units).solve().nit < 150


@pytest.mark.parametrize(
    ("n", "units"), [(1, 1.0), (8, 1e-9), (8, np.geomspace(1e-4, 1e4, 8)), (60, 1.0)]
)
def test_values_alone(n, units):
    p, calls = Membrane(n, units=units), []
    fun, p.fun = p.fun, lambda x: calls.append(1) or fun(x)
    assert p.solve(jac=None).nfev == len(calls)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_values_alone_leave_a_saddle(unit):
    result = lstrs.trust_region(
        lambda x: ((x[0] / unit) ** 2 - 1) ** 2 + (x[1] * unit) ** 2, [0, 0]
    )
    assert result.success and abs(result.x[0]) == pytest.approx(unit)


@pytest.mark.parametrize("form", ["hessp", "differences", "bounds"])
def test_a_preconditioner_of_any_scale_saves_products(form):
    p = Membrane(1000, stiffness=1e4)
    given = {"hessp": p.hessp} if form != "differences" else {}
    given |= {"bounds": Bounds(-2, 2)} if form == "bounds" else {}
    factors = splu(p.K)
    plain = p.solve(**given)
    for scale in (1e-8, 1e8):
        result = p.solve(M_inverse=lambda v, scale=scale: scale * factors.solve(v), **given)
        assert result.nhev + result.njev < (plain.nhev + plain.njev) / 5


@pytest.mark.parametrize("weight", [None, 1, 1e-10, 1e-30])
@pytest.mark.parametrize("products", [False, True])
def test_neither_differences_nor_a_preconditioner_hide_a_saddle(weight, products):
    d = np.r_[-0.01, np.linspace(0.1, 5, 99)]
    result = lstrs.trust_region(
        lambda x: d @ x**2 / 2 + np.sum(x**4) / 4 + 1,
        np.r_[0, np.ones(99)],
        jac=lambda x: d * x + x**3,
        hessp=(lambda x, v: (d + 3 * x**2) * v) if products else None,
        M_inverse=weight and sp.diags_array(np.r_[weight, np.ones(99)]),
    )
    assert result.success and abs(result.x[0]) == pytest.approx(0.1)


@pytest.mark.parametrize("n", [10, 3000])
def test_unsymmetric_products_are_refused(n):
    with pytest.raises(ValueError, match="hessp must be symmetric"):
        lstrs.trust_region(rosen, np.zeros(n), jac=rosen_der, hessp=lambda x, v: np.cumsum(v))


@pytest.mark.parametrize("constant", [0, 7.3])
def test_a_least_value_of_zero_is_reached_promptly(solve, constant):
    """With the constant, F is zero by cancellation, and so far noisier than its size suggests."""
    A = np.array([[3.0, 1, 0], [1, 2, 1], [0, 1, 4]])
    problem = lambda x: (x @ A @ x / 2 + constant) - constant, lambda x: A @ x, lambda x: A
    result = solve(*problem, [1, -2, 0.5])
    assert result.success and result.fun < 1e-25 and result.nfev <= 12


def test_a_geometric_series_of_steps_is_summed(solve):
    quartic = lambda x: np.sum(x**4), lambda x: 4 * x**3, lambda x: np.diag(12 * x**2)
    result = solve(*quartic, [1.0])
    assert result.success and abs(result.x[0]) < 1e-12 and result.nfev < 20  # plain steps take 90


def test_a_curved_valley_is_followed_downhill_within_the_largest_radius():
    path, given = [np.array([-30.0, 900])], {"jac": rosen_der, "hess": rosen_hess}
    result = lstrs.trust_region(rosen, path[0], callback=path.append, max_trust_radius=50, **given)
    assert result.success and result.x == pytest.approx([1, 1])
    assert result.nfev < minimize(rosen, path[0], method="trust-exact", **given).nfev
    assert (np.diff([rosen(x) for x in path]) <= 0).all()
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() <= 50 * (1 + 1e-12)


@pytest.mark.parametrize("start", [1e3, 1e6])
def test_a_far_start_does_not_loosen_the_answer(start):
    given = {"jac": rosen_der, "hessp": rosen_hess_prod, "maxiter": 300}
    result = lstrs.trust_region(rosen, [start, start], **given)
    assert not result.success or result.x == pytest.approx([1, 1])
    assert result.success or start > 1e3


def test_differences_of_gradients_shrink_with_a_far_start():
    rng = np.random.default_rng(0)
    B, best = rng.standard_normal((30, 30)), rng.standard_normal(30)
    result = lstrs.trust_region(
        lambda x: np.sum((B @ (x - best)) ** 2) / 2 + np.sum((x - best) ** 4),
        1e8 * rng.standard_normal(30),
        jac=lambda x: B.T @ (B @ (x - best)) + 4 * (x - best) ** 3,
    )
    assert result.success and result.x == pytest.approx(best) and result.nit < 100


def test_a_singular_minimum_at_the_end_of_a_curved_valley():
    def parts(x):
        r, J = (
            np.array([x[0] ** 2, 10 * x[0] + x[1] ** 2]),
            np.array([[2 * x[0], 0], [10, 2 * x[1]]]),
        )
        return r @ r / 2, J.T @ r, J.T @ J + 2 * np.diag(r)

    given = {"jac": lambda x: parts(x)[1], "hess": lambda x: parts(x)[2]}
    result = lstrs.trust_region(lambda x: parts(x)[0], [3, 1], **given)
    assert result.success and result.fun < 1e-16 and result.nit < 200


@pytest.mark.parametrize("number", [1, 13, 28, 30])
def test_values_alone_of_a_sum_of_squares_that_vanishes(number):
    """Its noise shrinks only as √F, which the steps of the differences must follow."""
    problem = regtools.more_garbow_hillstrom(number)
    result = lstrs.trust_region(lambda x: np.sum(problem.fun(x) ** 2), problem.x0)
    assert result.success and result.fun < 1e-18 and result.nit < 40


def test_values_alone_where_an_unknown_has_no_effect_at_first():
    t = np.linspace(0, 1, 10)
    result = lstrs.trust_region(
        lambda p: np.sum((p[0] * np.exp(p[1] * t) - np.exp(-t)) ** 2), [0, 1]
    )
    assert result.success and result.x == pytest.approx([1, -1])


def test_many_bounds_are_met_in_few_steps():
    def parts(x):
        a, gap = x[::2], x[1::2] - x[::2] ** 2
        slopes = np.c_[-400 * a * gap - 2 * (1 - a), 200 * gap]
        return np.sum(100 * gap**2 + (1 - a) ** 2), slopes.ravel()

    rng = np.random.default_rng(0)
    x0, high = rng.uniform(-1, 1, 1000), rng.uniform(0.5, 2, 1000)
    result = lstrs.trust_region(parts, x0, jac=True, bounds=Bounds(-1, high), maxiter=40)
    assert result.success
    assert np.abs(np.clip(result.x - parts(result.x)[1], -1, high) - result.x).max() < 1e-6
