"""Differenced Jacobians against analytic ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

import lstrs
from lstrs._nonlinear.layouts import group_columns
from regtools import luksan


def differenced(fun, x, scheme=None, **options):
    J = lstrs.least_squares(fun, x, scheme, max_iterations=0, **options).jac
    return J.toarray() if sp.issparse(J) else J


@pytest.mark.parametrize(("scheme", "error"), [("2-point", 3e-4), ("3-point", 3e-4), ("cs", 1e-14)])
@pytest.mark.parametrize("size", [0, 1e-310, 1e-100, 1e-12, 1e-7, 1e-3, 1])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("sparsity", [None, [[1, 0], [1, 1], [0, 1]]])
def test_at_and_near_zero_in_any_unit(scheme, error, size, unit, sparsity):
    def fun(z):
        a, b = z / unit
        return np.array([np.exp(a), np.sin(a + 2 * b) - 3, 1 / (2 + b)])

    a, b = size, -size / 4
    exact = np.array([[np.exp(a), 0], np.cos(a + 2 * b) * np.r_[1, 2], [0, -((2 + b) ** -2)]])
    J = differenced(fun, unit * np.array([a, b]), scheme, jac_sparsity=sparsity)
    assert norm(J * unit - exact) <= error * norm(exact)


@pytest.mark.parametrize(("number", "groups"), [(1, 2), (5, 3), (6, 7), (9, 4)])
def test_grouped_columns_take_one_evaluation_a_group(number, groups):
    p, calls = luksan(number), []
    exact = p.jac(p.x0)
    J = differenced(lambda x: calls.append(1) or p.fun(x), p.x0, jac_sparsity=exact)
    assert len(calls) == 2 + groups  # and one checks the length of the first steps
    assert norm(J - exact) <= 1e-6 * norm(J)


def test_columns_of_a_group_share_no_row():
    pattern = sp.csr_array(np.random.default_rng(0).random((150, 200)) < 0.1).astype(int)
    groups = group_columns(pattern)
    assert (pattern @ np.eye(groups.max() + 1)[groups]).max() == 1


def test_diff_step_is_relative():
    assert differenced(lambda x: x**2, [10], diff_step=0.1) == pytest.approx(21)
