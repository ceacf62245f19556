"""lstr, lsrt and l2rt against exact solutions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from least_squares.svd_reference import (
    SOLVERS,
    Counted,
    error,
    exact,
    example,
    kkt,
    objective,
    random_matrix,
)
from numpy.linalg import norm

import lstrs
import regtools
from lstrs import Status

SIZES = st.sampled_from([1, 2, 7, 30])


@pytest.mark.parametrize("name", SOLVERS)
@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    seed=st.integers(0, 10**6),
    m=SIZES,
    n=SIZES,
    consistent=st.booleans(),
    p=st.sampled_from([2, 2.5, 3, 4, 10]),
    max_vectors=st.sampled_from([None, 0, 4]),
)
def test_any_shape_rank_and_units(name, seed, m, n, consistent, p, max_vectors):
    rng = np.random.default_rng(seed)
    unit_a, unit_x = 10 ** rng.uniform(-12, 12, 2)
    A = unit_a * random_matrix(rng, m, n, rng.integers(1, min(m, n) + 1), 10 ** rng.uniform(0, 3))
    b = unit_x * (A @ rng.standard_normal(n) if consistent else unit_a * rng.standard_normal(m))
    size, q = 10 ** rng.uniform(-4, 3), 2 if name == "lsrt" else 1
    args = (size * unit_x,) if name == "lstr" else (size * (unit_a * unit_x) ** q / unit_x**p, p)
    counted = Counted(A)
    result = getattr(lstrs, name)(counted, b, *args, rtol=1e-11, max_vectors=max_vectors)
    assert result.success and result.certified and result.products == counted.count
    assert error(result.x, exact(name, A, b, *args)) < 1e-5
    assert kkt(A, b, result) <= 2 * result.kkt + 1e-12 and result.kkt <= 1e-10
    at_zero = objective(name, A, b, 0 * result.x, *args)
    assert abs(result.objective - objective(name, A, b, result.x, *args)) <= 1e-11 * at_zero
    assert name != "lstr" or norm(result.x) <= args[0] * (1 + 1e-12)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("b", [[0.0, 0, 0], [0.0, 0, 2]], ids=["b = 0", "A'b = 0"])
def test_zero_gradient_gives_zero(name, b):
    result = getattr(lstrs, name)(np.eye(3, 2), b, 1.0)
    assert result.success and not result.x.any() and result.x.shape == (2,)
    assert result.misfit == norm(b) and result.kkt == 0 and result.multiplier == 0


@pytest.mark.parametrize("name", SOLVERS)
def test_gradient_that_is_rounding_error(name):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    b -= A @ np.linalg.lstsq(A, b)[0]
    result = getattr(lstrs, name)(A, b, 1.0)
    assert result.success and norm(result.x) < 1e-13


def test_extreme_radii():
    A, b = example()
    assert not lstrs.lstr(A, b, 0).x.any()
    assert lstrs.lstr(A, b, 1e-200, max_vectors=0).x_norm == pytest.approx(1e-200, rel=1e-12, abs=0)
    free = lstrs.lstr(A, b, np.inf)
    assert free.status is Status.INTERIOR and error(free.x, np.linalg.lstsq(A, b)[0]) < 1e-7


@pytest.mark.parametrize(("unit_a", "unit_b"), [(1e150, 1e150), (1e-100, 1e100), (1, 1e-300)])
def test_units_near_the_ends_of_the_range(unit_a, unit_b):
    A, b = example()
    result = lstrs.lstr(unit_a * A, unit_b * b, unit_b / unit_a)
    assert result.success and error(result.x * (unit_a / unit_b), exact("lstr", A, b, 1)) < 1e-6


def test_multiplier_out_of_range_is_named():
    result = lstrs.lstr(1e200 * np.eye(2), [1, 1], 1e-201)
    assert result.status is lstrs.Status.OUT_OF_RANGE and "change its units" in result.message


@pytest.mark.parametrize("p", [2, 3, 4])
@pytest.mark.parametrize("shape", [(5, 12), (150, 400)])
def test_exact_penalty(shape, p):
    rng = np.random.default_rng(2)
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    least = np.linalg.pinv(A) @ b
    threshold = 1 / (norm(least) ** (p - 2) * norm(np.linalg.solve(A @ A.T, b)))
    below, above = (lstrs.l2rt(A, b, share * threshold, p) for share in (0.9, 1.1))
    assert below.success and below.multiplier == 0 and below.misfit <= 1e-8 * norm(b)
    assert error(below.x, least) < 1e-7
    assert above.multiplier > 0 and error(above.x, exact("l2rt", A, b, 1.1 * threshold, p)) < 1e-6


@pytest.mark.parametrize("p", [2, 2.5, 3, 6])
@pytest.mark.parametrize("shift", [1e-12, 1e-3, 1, 1e6])
@pytest.mark.parametrize("shape", [(5, 12), (12, 5)])
def test_shift(shape, shift, p):
    rng = np.random.default_rng(3)
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    result = lstrs.l2rt(A, b, 0.5, p, shift=shift)
    assert result.success and error(result.x, exact("l2rt", A, b, 0.5, p, shift)) < 1e-6
    assert result.objective == pytest.approx(objective("l2rt", A, b, result.x, 0.5, p, shift))


# Table 4 of Rojas, Santos and Sorensen (2008), whose best errors took 665 and 311 pairs.
@pytest.mark.parametrize(
    ("kappa", "rtol", "target", "pairs"), [(5, 5e-7, 2.69e-4, 160), (1, 1e-5, 1.89e-2, 35)]
)
def test_heat_in_fewer_products_than_the_paper(kappa, rtol, target, pairs):
    A, b, x = regtools.heat(1000, kappa=kappa)
    result = lstrs.lstr(A, b, norm(x), rtol=rtol)
    assert result.success and error(result.x, x) <= target and result.products <= 2 * pairs


@pytest.mark.parametrize("name", SOLVERS)
def test_inputs_are_not_changed(name):
    A, b = example()
    A.flags.writeable = b.flags.writeable = False
    buffer = np.empty(100)

    def forward(v):
        np.dot(A, v, out=buffer)
        v[:] = np.nan
        return buffer

    result = getattr(lstrs, name)((forward, lambda u: A.T @ u), b, 1.0)
    assert error(result.x, exact(name, A, b, 1.0)) < 1e-6 and (b == 1).all()


@pytest.mark.parametrize(
    ("name", "scalar", "options", "words"),
    [
        ("lstr", -1, {}, "radius must be at least 0"),
        ("lsrt", -1, {}, "sigma must be at least 0"),
        ("lsrt", 1, {"p": 1.5}, "p must be at least 2"),
        ("l2rt", 1, {"shift": -1}, "shift must be at least 0"),
        ("lstr", 1, {"fraction_opt": 1.5}, "fraction_opt must be at most 1"),
        ("lstr", 1, {"max_vectors": -1}, "max_vectors must be at least 0"),
        ("lstr", 1, {"rtol": np.nan}, "rtol must be finite"),
        ("lsrt", 1, {"tol": 1}, "unexpected keyword argument 'tol'"),
    ],
)
def test_bad_arguments_are_named(name, scalar, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        getattr(lstrs, name)(*example(), scalar, **options)
