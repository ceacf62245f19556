"""`uncertainty=True` against the covariances from a dense inverse, by every route."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from tikhonov_oracle import Opaque, error, noisy

import lstrs
import regtools
from lstrs._inverse import plan

pytestmark = pytest.mark.filterwarnings("ignore::lstrs.RegularisationWarning")
D = lstrs.difference_matrix


def check(result, A, b, L=None, rtol=1e-7, free=slice(None)):
    L = np.eye(A.shape[1]) if L is None else sp.csr_array(L).toarray()
    part = A[:, free]
    inverse = np.linalg.inv(part.T @ part + result.multiplier * L[:, free].T @ L[:, free])
    freedom = np.trace(part @ inverse @ part.T)
    level = norm(A @ result.x - b) / np.sqrt(len(b) - freedom)
    assert result.degrees_of_freedom == pytest.approx(freedom, rel=rtol)
    assert result.noise_level == pytest.approx(level, rel=rtol)
    assert error(result.standard_errors[free], level * np.sqrt(np.diag(inverse))) < rtol
    assert error(result.noise_errors[free], level * norm(inverse @ part.T, axis=1)) < rtol


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setattr(plan, "_EXACT_ERRORS", 0)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, Opaque])
@pytest.mark.parametrize("order", [0, 2])
def test_weights_and_gaps(form, order):
    A, b, _, _ = noisy("phillips", 60)
    weights, seen = np.linspace(0, 2, 60), np.arange(60) % 7 > 0
    data, L = np.ma.array(b, mask=~seen), D(60, order)
    result = lstrs.tikhonov(form(A), data, L=L, weights=weights, uncertainty=True)
    check(result, (weights[:, None] * A)[seen], (weights * b)[seen], L)


def test_data_of_weight_zero_do_not_count():
    A, b, _, _ = noisy("phillips", 60)
    for weights in np.arange(60) % 2, np.diag(np.arange(60) % 2):
        check(lstrs.tikhonov(A, b, weights=weights, uncertainty=True), A[1::2], b[1::2])


@pytest.mark.parametrize("name", ["heat", "shaw", "gravity"])
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("unit", [1, 1e-30])
def test_samples_are_right_to_a_tenth(sampled, name, order, unit):
    A, b, _, noise = noisy(name, 120)
    L, given = D(120, order) if order else None, Opaque(unit * A)
    result = lstrs.tikhonov(given, b, L=L, noise_norm=1.02 * noise, uncertainty=True)
    check(result, unit * A, b, L, rtol=0.2)


def test_samples_of_a_band_and_under_bounds(sampled):
    t = np.arange(500)
    y = np.sin(t / 9) + 0.2 * np.random.default_rng(0).standard_normal(500)
    for bounds in None, (-0.8, 0.8):
        options = {"L": D(500, 2), "multiplier": 30, "bounds": bounds, "uncertainty": True}
        result = lstrs.tikhonov(sp.eye_array(500), y, **options)
        check(result, np.eye(500), y, D(500, 2), 0.12, abs(result.x) != 0.8)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
@pytest.mark.parametrize("shape", [(31,), (12, 9), (4, 6, 5)])
@pytest.mark.parametrize("order", [0, 1])
def test_convolutions(sampled, boundary, shape, order):
    psf = np.ones((3,) * len(shape))
    psf[(1,) * len(shape)] = 4
    A, n = lstrs.convolution(psf, shape, boundary=boundary), np.prod(shape)
    b, L = np.random.default_rng(0).standard_normal(n), D(shape) if order else None
    result = lstrs.tikhonov(A, b, L=L, multiplier=20, uncertainty=True)
    exact = boundary == "reflect" or (boundary == "periodic" and not order)
    check(result, A @ np.eye(n), b, L, 1e-9 if exact else 0.15)


def test_a_kronecker_blur_is_exact(sampled):
    A, b, _ = regtools.blur(14, matrix_free=True)
    check(lstrs.tikhonov(A, b, multiplier=0.01, uncertainty=True), A @ np.eye(196), b)


def test_under_bounds_the_errors_are_those_of_the_free_unknowns():
    A, b, _, _ = noisy("phillips", 60)
    result = lstrs.tikhonov(A, b, nonnegative=True, uncertainty=True)
    check(result, A, b, free=result.x > 0)
    assert (result.x == 0).any() and not result.standard_errors[result.x == 0].any()


@pytest.mark.parametrize("joint", [False, True])
def test_several_columns(joint):
    A, b, _, _ = noisy("heat", 40)
    B, counted = np.column_stack([b, regtools.add_noise(b, 0.1)]), Opaque(A)
    result = lstrs.tikhonov(counted, B, joint=joint, uncertainty=True)
    assert result.products == counted.products and result.noise_level.shape == (2,)
    for j, part in enumerate(result.columns):
        check(part, A, B[:, j])
        assert np.array_equal(part.standard_errors, result.standard_errors[:, j])


def test_complex_errors_are_those_of_the_two_parts():
    rng = np.random.default_rng(0)
    A, b = (rng.standard_normal((*s, 2)) @ [1, 1j] for s in ((30, 8), (30,)))
    result = lstrs.tikhonov(A, b, multiplier=2, uncertainty=True)
    spread = np.sqrt(np.diag(np.linalg.inv(A.conj().T @ A + 2 * np.eye(8))).real)
    assert error(result.standard_errors, (1 + 1j) * result.noise_level * spread) < 1e-12


def test_no_multiplier_gives_the_errors_of_a_regression_in_any_units():
    rng = np.random.default_rng(0)
    A, b, units = rng.standard_normal((50, 4)), rng.standard_normal(50), 10.0 ** np.arange(0, 12, 3)
    plain, scaled = (lstrs.tikhonov(M, b, multiplier=0, uncertainty=True) for M in (A, A * units))
    check(plain, A, b)
    assert scaled.standard_errors * units == pytest.approx(plain.standard_errors)
    twice = lstrs.tikhonov(np.column_stack([A, A[:, 0]]), b, multiplier=0, uncertainty=True)
    assert np.isinf(twice.standard_errors[[0, 4]]).all()
    assert twice.standard_errors[1:4] == pytest.approx(plain.standard_errors[1:])


@pytest.mark.parametrize(("unknowns", "rtol"), [(50, 1e-6), (0, 0.2)])
def test_an_infinite_multiplier_leaves_the_error_of_the_mean(monkeypatch, unknowns, rtol):
    monkeypatch.setattr(plan, "_EXACT_ERRORS", unknowns)
    y = np.random.default_rng(0).standard_normal(50)
    result = lstrs.tikhonov(np.eye(50), y, L=D(50), multiplier=np.inf, uncertainty=True)
    assert result.standard_errors == pytest.approx(np.full(50, y.std(ddof=1) / 50**0.5), rtol)


def test_errors_that_cannot_be_had_are_nan_and_say_why():
    A, b, _, _ = noisy("heat", 200)
    short = lstrs.tikhonov(Opaque(A), b, multiplier=1e-3, max_products=100, uncertainty=True)
    assert short.success and short.products <= 100 and "not its errors" in short.warnings[-1]
    full = lstrs.tikhonov(np.eye(5), np.ones(5), multiplier=0, uncertainty=True)
    assert "fits every datum" in full.warnings[-1]
    assert np.isnan([*short.standard_errors, *full.standard_errors]).all()
    assert lstrs.tikhonov(A, b).standard_errors is None


@pytest.mark.parametrize(("mu", "variance"), [(0, np.inf), (4, 0.25)])
def test_an_unknown_that_no_datum_sees_is_not_certain_at_its_bound(mu, variance):
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.random((30, 2)), np.zeros(30)])
    b = A @ [1, 2, 0] + 0.01 * rng.standard_normal(30)
    result = lstrs.tikhonov(A, b, multiplier=mu, nonnegative=True, uncertainty=True)
    assert result.standard_errors[2] == pytest.approx(result.noise_level * variance**0.5)
