"""Tikhonov solutions by dense least squares, and noisy problems to try them on."""

import numpy as np
from numpy.linalg import norm
from scipy.optimize import nnls
from scipy.signal import lfilter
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


def slit(m=120, n=60):
    A = np.exp(-(((np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)) / 0.04) ** 2))
    return A / A.sum(axis=1, keepdims=True), 0.05 + np.sin(np.linspace(0, 7, n)).clip(0) ** 2


def drift(rng, rho, m):
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.standard_normal(m + 100))[100:]


def measure(noise, clean, seed=0):
    rng, m = np.random.default_rng(seed), len(clean)
    if noise == "poisson":
        return 1.0 * rng.poisson(clean)
    if noise == "correlated":
        return clean + 0.3 * drift(rng, 0.7, m)
    return clean + 0.3 * rng.standard_normal(m) + 40 * (np.arange(m) % 17 == 5)


def whitening(rho, places):
    return np.linalg.inv(np.linalg.cholesky(rho ** abs(places[:, None] - places)))
