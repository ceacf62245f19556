"""Tikhonov solutions by dense least squares, and noisy problems to try them on."""

import numpy as np
from numpy.linalg import norm
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator

import regtools


class Opaque(LinearOperator):
    """Hides a matrix and counts its products."""

    def __init__(self, A):
        super().__init__(float, A.shape)
        self.inner, self.products = A, 0

    def _matvec(self, v):
        self.products += 1
        return self.inner @ v

    def _rmatvec(self, u):
        self.products += 1
        return self.inner.T @ u


def noisy(name, n, level=1e-2, seed=0, **keywords):
    """A, noisy data, the true x, and the norm of the noise."""
    A, _, x = getattr(regtools, name)(n, **keywords)
    b = regtools.add_noise(A @ x, level, seed=seed)
    return A, b, x, norm(b - A @ x)


def exact(A, b, mu, L=None, prior=None, nonnegative=False):
    identity = np.eye(A.shape[1])
    L = np.sqrt(mu) * (identity if L is None else L @ identity)
    K = np.vstack([A @ identity, L])
    rhs = np.concatenate([b, np.zeros(len(L)) if prior is None else L @ prior])
    return nnls(K, rhs, maxiter=10_000)[0] if nonnegative else np.linalg.lstsq(K, rhs)[0]


def error(x, truth):
    return norm(x - truth) / norm(truth)
