"""Truncated SVD, filter factors and Picard coefficients."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

import regtools


def test_truncation_is_the_pseudoinverse_at_a_threshold():
    A, b, _ = regtools.shaw(20)
    s = np.linalg.svd(A, compute_uv=False)
    expected = [np.linalg.pinv(A, np.sqrt(s[k - 1] * s[k]) / s[0]) @ b for k in (2, 6)]
    np.testing.assert_allclose(regtools.tsvd(A, b, [2, 6]).T, expected)
    np.testing.assert_allclose(regtools.tsvd(aslinearoperator(A), b, 6), expected[1])
    assert not regtools.tsvd(A, b, 0).any()


def test_kronecker_blur_is_analysed_through_its_factors():
    A, b, _ = regtools.blur_image(np.random.default_rng(0).random((5, 7)), sigma=1)
    dense = A @ np.eye(35)
    np.testing.assert_allclose(regtools.picard(A, b).ratios, regtools.picard(dense, b).ratios)
    np.testing.assert_allclose(regtools.tsvd(A, b, 9), regtools.tsvd(dense, b, 9))


def test_filter_factors_give_the_tikhonov_solution():
    A, b, _ = regtools.deriv2(12)
    U, s, Vt = np.linalg.svd(A)
    x = Vt.T @ (regtools.filter_factors(s, 1e-4) * (U.T @ b) / s)
    assert norm(A.T @ (A @ x - b) + 1e-4 * x) < 1e-13 * norm(A.T @ b)
    assert list(regtools.filter_factors([2, 0], 0)) == [1, 0]


def test_picard_ratios_are_smoothed_geometrically():
    A, b = np.diag([1.0, 4, 2, 0]), [9, -1, 3, 8]
    np.testing.assert_allclose(regtools.picard(A, b).ratios, [0.25, 1.5, 9, np.nan])
    np.testing.assert_allclose(regtools.picard(A, b, smoothing=1).ratios, [np.nan, 1.5, 6, np.nan])


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="k must be from 0 to 1"):
        regtools.tsvd(np.diag([1, 0]), [1, 1], 2)
    with pytest.raises(ValueError, match="b must be a vector of 2"):
        regtools.picard(np.eye(2), [1, 2, 3])
    with pytest.raises(ValueError, match="of memory"):
        regtools.picard(*tuple(regtools.heat(400_000, matrix_free=True))[:2])
