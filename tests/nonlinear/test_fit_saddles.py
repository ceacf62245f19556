"""Fits that a first-order test would end too soon: at a saddle, or short of a root."""

import numpy as np
import pytest
import scipy.optimize

import lstrs

T = np.linspace(0, 4, 41)


@pytest.mark.parametrize(
    "options", [{}, {"jac": "cs"}, {"method": "lctr"}, {"loss": "soft_l1"}, {"bounds": (0, 1e9)}]
)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_interchangeable_unknowns_that_start_equal_are_parted(options, unit):
    def residuals(p):
        return np.exp(-np.outer(T, p / unit)).sum(axis=1) - np.exp(-T / 2) - np.exp(-3 * T)

    result = lstrs.least_squares(residuals, [unit, unit], **options)
    assert result.success and np.sort(result.x) / unit == pytest.approx([0.5, 3])


def test_a_saddle_at_which_the_jacobian_has_full_rank():
    def peak(centre):
        return np.exp(-4 * (T - 2 - centre) ** 2)

    result = lstrs.least_squares(lambda p: p[0] * peak(p[1]) - peak(0.8) - peak(-0.8), [1, 0], "cs")
    assert result.success and abs(result.x[1]) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("bounds", [None, (0, 5)])
def test_an_unknown_whose_column_is_zero_at_a_maximum(bounds):
    result = lstrs.least_squares(lambda p: [p[0] - 1, p[1] ** 2 - 4], [0, 0], "cs", bounds)
    assert result.success and abs(result.x) == pytest.approx([1, 2])


def test_an_ordinary_fit_does_not_pay_for_the_test():
    def jac(p):
        return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T)]

    y = 2 * np.exp(-T) + 0.01 * np.cos(20 * T)
    result = lstrs.least_squares(lambda p: p[0] * np.exp(-p[1] * T) - y, [1, 2], jac)
    assert result.success and result.njev == result.nit + 1


def turning_points(n):
    k = np.arange(1, n + 1)
    return lambda x: np.arctan(np.sin(k * x)) - 0.05 * np.convolve(x, np.ones(3), "same")


def test_square_systems_are_solved_as_often_as_by_scipy():
    starts, fun = np.random.default_rng(0).uniform(0.95, 1.05, (8, 30)), turning_points(30)
    ours, theirs = (
        sum(fit(fun, x0).cost < 1e-12 for x0 in starts)
        for fit in (lstrs.least_squares, scipy.optimize.least_squares)
    )
    assert ours >= theirs > 0


@pytest.mark.parametrize("limit", [{}, {"max_nfev": 12}, {"max_iterations": 9}])
def test_a_second_search_never_spoils_the_first(limit):
    def rootless(x):
        return np.array([x[0] + x[1] - 3, x[0] + x[1] - 1 + (x[0] - x[1]) ** 2 / 1e3])[::-1]

    first = lstrs.least_squares(rootless, [1.0, 2], x_scale="jac", **limit)
    result = lstrs.least_squares(rootless, [1.0, 2], **limit)
    assert result.cost <= first.cost * (1 + 1e-6) and result.success >= first.success
    assert result.nfev <= limit.get("max_nfev", np.inf)
    assert result.nit <= limit.get("max_iterations", np.inf)
