"""Least-squares problems, and their exact solutions from the SVD."""

import numpy as np
from numpy.linalg import norm
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator

SOLVERS = ("lstr", "lsrt", "l2rt")


class Counted(LinearOperator):
    """Hides a matrix behind its products, and counts them."""

    def __init__(self, matrix):
        super().__init__(float, matrix.shape)
        self.matrix, self.count = matrix, 0

    def _matvec(self, v):
        self.count += 1
        return self.matrix @ v

    def _rmatvec(self, u):
        self.count += 1
        return self.matrix.T @ u


def example():
    """The example of GALAHAD's manuals."""
    return np.vstack([np.eye(50), np.diag(np.arange(1.0, 51))]), np.ones(100)


def random_matrix(rng, m, n, rank, condition):
    U, V = (np.linalg.qr(rng.standard_normal((k, rank)))[0] for k in (m, n))
    return (U * np.geomspace(1, 1 / condition, rank)) @ V.T


def exact(name, A, b, scalar, p=3, shift=0.0, cutoff=1e-14):
    """The solution for solver `name`, whose radius or weight is `scalar`."""
    U, s, Vt = np.linalg.svd(A, full_matrices=False)
    rank = np.count_nonzero(s > cutoff * s[0])
    U, s, V = U[:, :rank], s[:rank], Vt[:rank].T
    c = U.T @ b
    outside = norm(b - U @ c) if rank < len(b) else 0.0

    def surplus(t):
        lam = np.exp(t)
        mu = lam + shift
        length = norm(s * c / (s * s + mu))
        if name == "lstr":
            return np.log(scalar / length)
        nu = norm([outside, norm(mu * c / (s * s + mu)), np.sqrt(shift) * length])
        return t - np.log(scalar) - (p - 2) * np.log(length) - (name == "l2rt") * np.log(nu)

    low, high = 2 * np.log(s[0]) + np.array([-80.0, 80.0])
    lam = 0.0 if surplus(low) >= 0 else np.exp(brentq(surplus, low, high, xtol=1e-14))
    return V @ (s * c / (s * s + lam + shift))


def objective(name, A, b, x, scalar, p=3, shift=0.0):
    misfit, penalty = norm(A @ x - b), scalar * norm(x) ** p / p
    if name == "l2rt":
        return np.hypot(misfit, np.sqrt(shift) * norm(x)) + penalty
    return misfit if name == "lstr" else misfit**2 / 2 + penalty


def kkt(A, b, result):
    return norm(A.T @ (A @ result.x - b) + result.multiplier * result.x) / norm(A.T @ b)


def error(x, truth):
    return norm(x - truth) / norm(truth)
