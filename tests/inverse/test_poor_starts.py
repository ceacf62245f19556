"""A nonlinear model from a poor start: SciPy's answer from the truth, or advice that is true."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, least_squares
from tikhonov_oracle import Opaque, error

import lstrs
from lstrs import Status, nonlinear_tikhonov

pytestmark = [
    pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

N = 30
L = lstrs.difference_matrix(N, 2) @ np.eye(N, N + 1)  # the last unknown is free
T = np.linspace(0, 1, N)


class Plume:
    """Light along chords through a round plume, from a lamp whose intensity is unknown."""

    def __init__(self, unit=1.0, field=1.2, depth=1.0):
        edges, offsets = np.linspace(0, 1, N + 1), np.linspace(0, field, 80)[:, None]
        self.chords = 2 * np.diff(np.sqrt(np.maximum(edges**2 - offsets**2, 0)))
        absorption = depth * (0.2 + np.exp(-(((T - 0.5) / 0.2) ** 2)))
        self.unit, self.x = unit, np.append(absorption, 2400 / unit)
        self.noise = 12 * np.random.default_rng(0).standard_normal(80)
        self.b = self.forward(self.x) + self.noise

    def forward(self, x):
        return self.unit * x[-1] * np.exp(-self.chords @ x[:-1])

    def jac(self, x):
        return np.c_[-x[-1] * self.chords, np.ones(80)] * self.forward(np.r_[x[:-1], 1])[:, None]

    def start(self, intensity):
        return np.append(np.zeros(N), intensity / self.unit)


def assert_is_the_minimiser(result, forward, b, truth):
    """That which SciPy finds from the truth, at the same multiplier."""

    def stacked(x):
        return np.r_[forward(x) - b, result.multiplier**0.5 * (L @ x)]

    x = least_squares(stacked, truth, "3-point", x_scale="jac", xtol=1e-12, ftol=1e-14).x
    assert result.success
    assert error(result.x[:-1], x[:-1]) < 2e-3 and result.x[-1] == pytest.approx(x[-1], rel=1e-3)


@pytest.mark.parametrize("goal", ["rule", "noise_norm", "multiplier"])
@pytest.mark.parametrize("intensity", [1e-3, 1, 10, 30, 1e6])
@pytest.mark.parametrize(("unit", "field"), [(1, 1.2), (1e5, 1.2), (1e-3, 3)])
def test_a_free_factor_that_is_decades_off(goal, intensity, unit, field):
    p = Plume(unit, field)
    value = {"rule": "auto", "noise_norm": 1.05 * norm(p.noise), "multiplier": 1e5}[goal]
    result = nonlinear_tikhonov(p.forward, p.b, p.start(intensity), p.jac, L=L, **{goal: value})
    assert_is_the_minimiser(result, p.forward, p.b, p.x)
    assert result.njev <= 12 and result.misfit < 1.2 * norm(p.noise)


@pytest.mark.parametrize("field", [1.2, 3, 15])
@pytest.mark.parametrize("intensity", [1e-3, 1, 30])
def test_a_plateau_that_fits_most_of_the_data_is_avoided(field, intensity):
    """An opaque plume is nearly right, and in a wide field few chords meet it."""
    p = Plume(field=field, depth=3)
    result = nonlinear_tikhonov(p.forward, p.b, p.start(intensity), p.jac, L=L, multiplier=1e4)
    assert_is_the_minimiser(result, p.forward, p.b, p.x)


@pytest.mark.parametrize(
    "options",
    [
        {"nonnegative": True},
        {"constraints": LinearConstraint(np.append(np.ones(N), 0), -1, 15)},
        {"weights": np.linspace(0.5, 1, 80), "baseline": np.cos(np.arange(80))},
        {"noise": "poisson", "baseline": np.cos(np.arange(80))},
        {"noise": "outliers"},
        {"L": None, "penalties": [L[:14], L[14:]], "multiplier": [1e5, 1e4]},
    ],
)
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, Opaque])
def test_damping_combines_with_the_options(options, form):
    p, options = Plume(), {"L": L, "multiplier": 1e3} | options
    good = nonlinear_tikhonov(p.forward, p.b, p.x, p.jac, **options)
    poor = nonlinear_tikhonov(p.forward, p.b, p.start(1), lambda x: form(p.jac(x)), **options)
    assert good.success and poor.success and error(poor.x[:-1], good.x[:-1]) < 1e-2


def test_the_products_of_damped_steps_are_counted_once():
    p, made = Plume(), []

    def jac(x):
        made.append(Opaque(p.jac(x)))
        return made[-1]

    result = nonlinear_tikhonov(p.forward, p.b, p.start(1), jac, L=L, multiplier=1e5)
    assert result.success and result.products == sum(J.products for J in made)


@pytest.mark.parametrize(("level", "width"), [(0, 0.06), (1, 0.3), (10, 0.02)])
def test_a_parameter_that_has_no_effect_at_the_start(level, width):
    """A blur leaves a constant as it is, so the column of its width is zero or rounding."""

    def forward(x):
        kernel = np.exp(-0.5 * ((T[:, None] - T) / x[-1]) ** 2)
        return np.r_[kernel @ x[:-1] / kernel.sum(axis=1), x[:-1:3]]

    truth = np.append(np.exp(-(((T - 0.4) / 0.1) ** 2)), 0.08)
    b = forward(truth) + 0.005 * np.random.default_rng(0).standard_normal(40)
    result = nonlinear_tikhonov(forward, b, np.r_[np.full(N, level), width], L=L, multiplier=0.01)
    result.x[-1] = abs(result.x[-1])  # its sign has no effect
    assert_is_the_minimiser(result, forward, b, truth)


@pytest.mark.parametrize("x0", [np.r_[1400 * (1.1 - T), 2500], np.r_[np.zeros(N), 1e200]])
def test_a_hopeless_start_is_named(x0):
    p = Plume()
    with pytest.warns(lstrs.RegularisationWarning, match="another x0"):
        result = nonlinear_tikhonov(p.forward, p.b, x0, p.jac, L=L)
    assert result.status is Status.STUCK and "another x0" in result.message


def test_data_beyond_the_range_are_not_blamed_on_the_start():
    result = nonlinear_tikhonov(lambda x: 1e200 * x, [1e200, 2e200], np.ones(2), multiplier=1)
    assert result.status is Status.OUT_OF_RANGE


def test_a_faint_matrix_is_out_of_range_before_anything_overflows():
    A = np.c_[1e-170 * Plume().chords, np.ones(80)]
    result = lstrs.tikhonov(A, np.arange(80.0), L=L, method="svd")
    assert result.status is Status.OUT_OF_RANGE


class Gel:
    """A profile that diffuses, seen at three later times. The free unknown is ln(D/unit)."""

    def __init__(self, unit):
        self.waves = np.cos(np.outer(np.arange(N) + 0.5, np.arange(N)) * np.pi / N)
        self.unit, self.x = (
            unit,
            np.append(5 + 40 * np.exp(-(((T - 0.4) / 0.15) ** 2)), -np.log(unit)),
        )
        self.b = self.forward(self.x) + 0.3 * np.random.default_rng(1).standard_normal(3 * N)

    def forward(self, x):
        rates = self.unit * np.exp(x[-1]) * np.arange(N) ** 2
        modes = np.linalg.solve(self.waves, x[:-1])
        return np.concatenate([self.waves @ (np.exp(-rates * t) * modes) for t in (0.03, 0.1, 0.4)])

    def fit(self, factor):
        start = np.append(np.full(N, self.b.mean()), self.x[-1] + np.log(factor))
        return start, nonlinear_tikhonov(self.forward, self.b, start, L=L)


@pytest.mark.parametrize("unit", [1e10, 5, 1e-3])
@pytest.mark.parametrize("factor", [1e-4, 1e-2, 100])
def test_a_parameter_that_a_flat_start_hides_is_found_in_any_unit(unit, factor):
    gel = Gel(unit)
    result = gel.fit(factor)[1]
    assert_is_the_minimiser(result, gel.forward, gel.b, gel.x)
    assert abs(result.x[-1] - gel.x[-1]) < 0.1 and not result.warnings


def test_a_parameter_that_never_has_an_effect_keeps_its_start_and_is_named():
    start, result = Gel(1e10).fit(1e5)
    assert result.x[-1] == start[-1] and f"does not depend on x[{N}]" in result.warnings[0]
