"""The covariance and standard errors of a fit."""

import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lstrs
from lstrs._nonlinear import covariance

pytestmark = pytest.mark.filterwarnings("ignore:the fit ended on a plateau")

T = np.linspace(0, 4, 60)
Y = 2 * np.exp(-T) + 1 + 0.05 * np.random.default_rng(0).standard_normal(60)
LINE = np.c_[np.ones(60), T]


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def jacobian(p):
    return np.c_[np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(60)]


def fit(jac=jacobian, **options):
    return lstrs.least_squares(lambda p: decay(T, *p) - Y, [1, 1, 1], jac, **options)


EXPECTED = scipy.optimize.curve_fit(decay, T, Y, [1, 1, 1], ftol=1e-14)[1]


@pytest.mark.parametrize(
    "jac",
    [
        None,
        "cs",
        jacobian,
        lambda p: sp.csr_array(jacobian(p)),
        lambda p: aslinearoperator(jacobian(p)),
    ],
)
def test_it_is_that_of_curve_fit(jac, monkeypatch):
    monkeypatch.setattr(covariance, "_BLOCK", 50)
    result = fit(jac)
    assert result.covariance == pytest.approx(EXPECTED, rel=1e-5)
    assert result["standard_errors"] == pytest.approx(np.diag(EXPECTED) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("c", [1e-100, 1e100])
def test_it_holds_in_any_units(c):
    u = np.array([1e-20, 1, 1e20])
    result = lstrs.least_squares(lambda p: c * (decay(T, *p / u) - Y), u)
    assert result.standard_errors / u == pytest.approx(np.diag(EXPECTED) ** 0.5, rel=1e-5)


@pytest.mark.parametrize("jac", [None, "3-point", "cs"])
@pytest.mark.parametrize(
    ("model", "lost"),
    [
        (lambda p: decay(T, p[0], p[1], p[2] + 3 * p[3]), [2, 3]),
        (lambda p: decay(T, p[0] * p[3], p[1], p[2]), [0, 3]),
        (lambda p: decay(T, p[0], p[1] + 1e-4 * p[3], p[2]), [1, 3]),
        (lambda p: decay(T, *p[:3]), [3]),
    ],
)
def test_what_the_data_do_not_determine_is_infinite(jac, model, lost):
    result = lstrs.least_squares(lambda p: model(p) - Y, [1, 1, 1, 2], jac)
    kept = np.setdiff1d(range(4), lost)
    assert np.isinf(result.standard_errors[lost]).all() and np.isinf(result.covariance[lost]).all()
    block = np.ix_(kept, kept)
    assert result.covariance[block] == pytest.approx(EXPECTED[block], rel=1e-3)


@pytest.mark.parametrize("m", [1, 2])
def test_without_a_degree_of_freedom_nothing_is_known(m):
    result = lstrs.least_squares(lambda p: (LINE @ p - Y)[1 : m + 1], [1, 1])
    assert np.isinf(result.standard_errors).all() and np.isinf(result.covariance).all()


def test_only_equal_bounds_count():
    fixed = fit(bounds=([-9, -9, 1], [9, 9, 1]))
    expected = scipy.optimize.curve_fit(lambda t, a, b: decay(t, a, b, 1), T, Y, ftol=1e-14)[1]
    assert fixed.covariance == pytest.approx(np.pad(expected, (0, 1)), rel=1e-5)
    held = fit(bounds=(0, 1.9))
    expected = scipy.optimize.curve_fit(decay, T, Y, [1, 1, 1], bounds=(0, 1.9), ftol=1e-14)[1]
    assert held.active_mask[0] and held.covariance == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_robust_errors_match_the_scatter_of_repeated_fits(loss):
    rng, results = np.random.default_rng(1), []
    for _ in range(100):
        y = rng.standard_normal(60) * np.where(rng.random(60) < 0.1, 100, 1)
        given = {"jac": lambda p: LINE, "loss": loss, "f_scale": 1.5, "xtol": 1e-4, "ftol": 1e-6}
        results.append(lstrs.least_squares(lambda p, y=y: LINE @ p - y, [0.1, 0.1], **given))
    scores = np.array([result.x / result.standard_errors for result in results])
    assert scores.std(axis=0) == pytest.approx(1, abs=0.2)


def test_it_is_computed_late_from_arrays_of_its_own(monkeypatch):
    entries = LINE.copy()
    operator = LinearOperator(LINE.shape, entries.dot, entries.T.dot)
    with monkeypatch.context() as patch:
        patch.setattr(covariance, "_triangle", None)
        results = [
            lstrs.least_squares(lambda p: entries @ p - Y, [0, 0], lambda p, J=J: J)
            for J in (entries, operator)
        ]
        assert "cost" in repr(results[0]) and "covariance" in dir(results[0])
        results += [pickle.loads(pickle.dumps(results[1])), copy.deepcopy(results[0])]
    entries[:] = results[0].jac[:] = results[0].fun[:] = np.nan
    expected = np.polyfit(T, Y, 1, cov=True)[1][::-1, ::-1]
    for result in results:
        assert result.get("covariance") == pytest.approx(expected)


def test_a_large_fit_does_not_pay():
    identity = sp.eye_array(10**6, format="csr")
    result = lstrs.least_squares(lambda x: x - 1, np.zeros(10**6), lambda x: identity)
    with pytest.raises(ValueError, match="covariance of 1000000 unknowns"):
        _ = result.standard_errors
    result = lstrs.least_squares(
        lambda x: x - 1, np.zeros(200), lambda x: aslinearoperator(np.eye(200))
    )
    assert result.success and result.covariance is None and result.standard_errors is None
