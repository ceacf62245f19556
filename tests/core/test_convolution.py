"""`convolution` against SciPy's direct sums."""

import pickle

import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose

import lstrs
import regtools
from lstrs._core.operators.structured import Kronecker

MODES = {"reflect": "reflect", "zero": "constant", "periodic": "wrap"}
SIZES = [((40,), (7,)), ((5,), (12,)), ((1,), (1,)), ((9, 14), (4, 5)), ((3, 4), (8, 11))]
SIZES += [((1, 6), (2, 3)), ((5, 6, 7), (3, 2, 4)), ((2, 3, 2), (5, 1, 6))]


@pytest.mark.parametrize("separable", [False, True])
@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize(("shape", "size"), SIZES)
def test_it_equals_ndimage_and_has_an_exact_transpose(shape, size, boundary, separable):
    rng = np.random.default_rng(0)
    psf = rng.standard_normal(size)
    if separable:
        psf = np.multiply.outer(rng.standard_normal(size[0]), psf[0])
    A = pickle.loads(pickle.dumps(lstrs.convolution(psf, shape, boundary)))
    assert isinstance(A, Kronecker) == (separable and len(shape) == 2)
    assert np.array_equal(A.kernel.psf, psf) and A.kernel[1:] == (shape, boundary)
    X = rng.standard_normal((*shape, 2)) @ [1, 1j]
    blurred = scipy.ndimage.convolve(X, psf, mode=MODES[boundary])
    assert_allclose(A @ X.ravel("F"), blurred.ravel("F"), atol=1e-12)
    identity = np.eye(X.size)
    assert_allclose(A.T @ identity, (A @ identity).T, atol=1e-12)


@pytest.mark.parametrize("boundary", MODES)
def test_a_wide_gaussian_takes_ffts_but_regtools_keeps_its_factors(boundary):
    image = np.random.default_rng(0).random((90, 70))
    problem = regtools.blur_image(image, sigma=12, boundary=boundary)
    A = lstrs.convolution(*problem.A.kernel)
    assert isinstance(problem.A, Kronecker) and not isinstance(A, Kronecker)
    assert_allclose(A @ problem.x, problem.b, atol=1e-13)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], (3, 3)), "2-D"),
        (([], 3), "non-empty"),
        (([1j], 3), "psf is complex"),
        (([0.0], 3), "zero everywhere"),
        (([np.nan], 3), "finite"),
        (([1.0], 0), "shape"),
        (([1.0], 2.5), "shape"),
        (([1.0], (2, 2, 2, 2)), "one to three"),
        (([1.0], 3, "wrap"), "boundary"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lstrs.convolution(*arguments)
