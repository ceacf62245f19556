"""Fits in which an unknown runs to where the residuals no longer depend on it."""

import numpy as np
import pytest
import scipy.optimize

import lstrs

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(1, 9, 40)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(40)
FITS = {
    "rate": (lambda p: p[0] * (1 - np.exp(-p[1] * T)), [150, 0.5], [1, 12]),
    "rate from the start": (lambda p: p[0] * (1 - np.exp(-p[1] * T)), [150, 0.5], [1, 200]),
    "lifetime": (lambda p: p[0] * (1 - np.exp(-T / p[1])), [150, 2], [1, 0.02]),
    "decay": (lambda p: p[0] * np.exp(-p[1] * T) + p[2], [50, 0.5, 3], [1, 100, 1]),
    "saturation": (lambda p: p[0] * np.tanh(p[1] * T), [80, 0.2], [1, 10]),
}


@pytest.mark.parametrize("options", [{}, {"jac": "cs"}, {"bounds": (0, 1e4)}, {"method": "lctr"}])
@pytest.mark.parametrize("name", FITS)
def test_a_fit_finds_its_way_off_a_plateau(name, options):
    model, truth, start = FITS[name]

    def residuals(p):
        return model(p) - model(truth) - NOISE

    result = lstrs.least_squares(residuals, start, **options)
    least = scipy.optimize.least_squares(residuals, truth).cost
    assert result.success and result.cost == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("origin", [0, 100])
def test_a_plateau_with_no_way_off_is_named(origin):
    def peak(p):
        return p[0] * np.exp(-((origin + T - p[1]) ** 2)) + p[2]

    with pytest.warns(scipy.optimize.OptimizeWarning, match=r"plateau.*x\[0\], x\[1\]"):
        lstrs.least_squares(lambda p: peak(p) - peak([50, origin + 5, 2]), [1, origin - 30, 0])


def test_a_column_that_vanishes_at_a_minimum_is_no_plateau():
    result = lstrs.least_squares(lambda p: [p[0] - 2, 1 + p[1] ** 2], [1.0, 1.0])
    assert result.success and result.cost == pytest.approx(0.5)


def test_nor_is_an_unknown_that_stays_tiny():
    assert lstrs.least_squares(lambda p: [p[0] - 2, 1 + p[1], 1 - p[1]], [1.0, 1e-20]).success


def test_the_search_keeps_to_the_budget():
    model, truth, start = FITS["rate from the start"]
    result = lstrs.least_squares(lambda p: model(p) - model(truth), start, max_nfev=15)
    assert result.status == 0 and result.nfev <= 15


@pytest.mark.parametrize("start", [0, 1, 7])
@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}, {"bounds": (-1, 50)}])
def test_a_column_that_is_wrongly_zero_is_no_success(start, options):
    def forgetful(p):
        return np.c_[T, 0 * T]

    result = lstrs.least_squares(
        lambda p: p[0] * T + p[1] - 2 * T - 2.7, [1, start], forgetful, **options
    )
    assert not result.success and "derivatives do not match" in result.message
