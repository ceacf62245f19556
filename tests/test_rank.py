"""Matrices that are singular in exact arithmetic, whatever rounding has left of their zeros."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose

import lstrs
from lstrs._nonlinear.jacobian import Jacobian
from lstrs._nonlinear.steps.model import Model
from lstrs._nonlinear.steps.ostr import ostr

both_forms = pytest.mark.parametrize("form", [np.array, sp.csr_array])


def deficient(seed, extra_rows=0):
    rng = np.random.default_rng(seed)
    n = (2, 3, 8, 30)[seed % 4]
    A = rng.standard_normal((n + extra_rows, n - 1)) @ rng.standard_normal((n - 1, n))
    return A, rng.standard_normal(len(A))


@both_forms
def test_a_singular_scaling_is_refused(form):
    for seed in range(40):
        S, b = deficient(seed)
        with pytest.raises(ValueError, match="scaling is singular"):
            lstrs.lstr(np.eye(len(b)), b, 1.0, scaling=form(S))


@both_forms
def test_a_scaling_in_unequal_units_is_not_singular(form):
    S = np.array([[2.0, 1.0], [1.0, 3.0]]) * [1, 1e-20]
    result = lstrs.lstr(S, [3.0, 4.0], 1.0, scaling=form(S))
    assert_allclose(S @ result.x, [0.6, 0.8])


@pytest.mark.parametrize("rtol", [1e-8, 0])
def test_least_squares_keeps_out_of_the_null_space(rtol):
    for seed in range(40):
        A, b = deficient(seed, extra_rows=5)
        result, exact = lstrs.lstr(A, b, np.inf, rtol=rtol), np.linalg.pinv(A, 1e-10) @ b
        assert result.success and norm(result.x - exact) < 1e-5 * norm(exact)


@pytest.mark.parametrize("lifted", [0, 1e-15, 4e-15])
def test_a_gauss_newton_step_ignores_a_singular_value_that_rounding_has_lifted(lifted):
    A, f = np.diag([1.0, lifted]), np.array([0.6, 0.8])
    step, full = ostr(Model(Jacobian(A), f, A.T @ f, 0.0, 1))(10.0)
    assert full
    assert_allclose(step, [-0.6, 0])


@pytest.mark.parametrize("method", ["gltr", "more_sorensen"])
def test_a_semidefinite_quadratic_is_bounded_just_if_g_is_in_its_range(method):
    for seed in range(40):
        A, b = deficient(seed)
        H = A.T @ A
        assert lstrs.solve(H, H @ b, np.inf, method=method).status is lstrs.Status.INTERIOR
        assert lstrs.solve(H, b, np.inf, method=method).status is lstrs.Status.UNBOUNDED
        assert lstrs.diagnose(H, H @ b, 1e3).case == "interior"
