import numpy as np
import pytest
from least_squares.svd_reference import SOLVERS, error, exact

import lstrs

pylops = pytest.importorskip("pylops")

RNG = np.random.default_rng(0)
OPERATORS = {
    "convolution": lambda: pylops.signalprocessing.Convolve1D(40, np.array([1.0, 3, 2]), offset=1),
    "image": lambda: pylops.Smoothing2D((3, 3), (8, 5)),
    "stack": lambda: pylops.VStack([pylops.Identity(40), pylops.FirstDerivative(40)]),
    "restriction": lambda: pylops.Restriction(40, np.arange(0, 40, 3)),
    "identity, which returns its argument": lambda: pylops.Identity(40),
}


@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("name", SOLVERS)
def test_operator_as_a(name, kind):
    A = OPERATORS[kind]()
    b = np.cos(np.arange(A.shape[0]))
    result = getattr(lstrs, name)(A, b, 0.7)
    assert result.success and error(result.x, exact(name, A.todense(), b, 0.7)) < 1e-6
    assert lstrs.check_adjoint(A)


def test_operators_as_weights_and_scaling():
    A, b, (w, s) = OPERATORS["convolution"](), RNG.standard_normal(40), RNG.uniform(1, 2, (2, 40))
    result = lstrs.lstr(A, b, 1, weights=pylops.Diagonal(w), scaling_inverse=pylops.Diagonal(1 / s))
    assert error(s * result.x, exact("lstr", w[:, None] * A.todense() / s, w * b, 1)) < 1e-6


@pytest.mark.parametrize("method", ["gltr", "lstrs"])
def test_operator_as_h(method):
    D, g = pylops.FirstDerivative(40, kind="forward"), RNG.standard_normal(40)
    H = D.H @ D - pylops.Identity(40)
    result = lstrs.solve(H, g, 2, method=method)
    assert result.certified and error(result.x, lstrs.more_sorensen(H.todense(), g, 2).x) < 1e-6


def test_operators_in_tikhonov():
    A, L = OPERATORS["convolution"](), pylops.FirstDerivative(40, kind="forward")
    b, Ad, Ld = RNG.standard_normal(40), A.todense(), L.todense()
    expected = np.linalg.solve(Ad.T @ Ad + 0.1 * Ld.T @ Ld, Ad.T @ b)
    assert error(lstrs.tikhonov(A, b, multiplier=0.1, L=L).x, expected) < 1e-5


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("half", [False, True])
def test_fft(half, real):
    F = pylops.signalprocessing.FFT(16, real=half, dtype=float if half else complex)
    x = np.random.default_rng(0).standard_normal(16)
    assert lstrs.check_adjoint(F)
    result = lstrs.lsrt(F, F @ x, 1.0, 2, real=real)
    assert result.success and np.allclose(result.x, x / 2)
    assert np.isrealobj(result.x) == real
