"""A large blur at 1 % noise, passed as an opaque operator with its noise norm.

The targets at 1024 x 1024 are 30 s, 2 GB, and five times fewer products than a root search over
SciPy's lsqr. Errors are measured against the exact solution from the Kronecker SVD. The search
is given the loosest tolerance, by half decades, with which lsqr is as accurate as we are.
"""

import argparse
import resource
import sys
import time
from functools import cache
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, lsqr

import lstrs
import regtools


class Opaque(LinearOperator):
    """Hides an operator's structure, and counts its products."""

    def __init__(self, A: Any) -> None:
        super().__init__(float, A.shape)
        self._inner, self.products = A, 0

    def _matvec(self, v: np.ndarray) -> np.ndarray:
        self.products += 1
        return self._inner.matvec(v)

    def _rmatvec(self, u: np.ndarray) -> np.ndarray:
        self.products += 1
        return self._inner.rmatvec(u)


def damped(A: Any, b: np.ndarray, damp: float, tolerance: float) -> tuple[np.ndarray, float]:
    x, _, _, misfit, *_ = lsqr(A, b, damp, atol=tolerance, btol=tolerance, conlim=0)
    return x, misfit


def root_search(A: Any, b: np.ndarray, noise: float, tolerance: float, xtol: float) -> np.ndarray:
    """Bracket μ by decades from above, where solves are cheap, then use Brent's method."""
    solve = cache(lambda t: damped(A, b, 10 ** (t / 2), tolerance))

    def excess(t: float) -> float:
        return np.log(solve(t)[1] / noise)

    low = next(t for t in range(-1, -16, -1) if excess(t) < 0)
    return solve(brentq(excess, low, low + 1, xtol=xtol))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1024)
    parser.add_argument("--band", type=int, default=9)
    parser.add_argument("--sigma", type=float, default=2.0)
    parser.add_argument("--skip-lsqr", action="store_true", help="leave out the slow comparison")
    options = parser.parse_args()
    A, clean, _ = regtools.blur(options.side, options.band, options.sigma, matrix_free=True)
    b = regtools.add_noise(clean, 0.01)
    noise = norm(b - clean)

    start = time.perf_counter()
    ours = lstrs.tikhonov(Opaque(A), b, noise_norm=noise)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    exact = lstrs.tikhonov(A, b, noise_norm=noise, method="svd")

    def error(x: np.ndarray) -> float:
        return float(norm(x - exact.x) / norm(exact.x))

    accuracy = error(ours.x)
    print(
        f"tikhonov: {ours.status}, {ours.products} products, error {accuracy:.1e}, "
        f"{seconds:.1f} s, {gigabytes:.2f} GB at the peak"
    )
    if options.skip_lsqr:
        return
    ladder = np.geomspace(1e-6, 1e-12, 13)
    tolerance = next(t for t in ladder if error(damped(A, b, exact.damping, t)[0]) <= accuracy)
    counted, start = Opaque(A), time.perf_counter()
    x = root_search(counted, b, noise, tolerance, xtol=10 * accuracy)
    print(
        f"root search over lsqr: {counted.products} products "
        f"({counted.products / ours.products:.1f} times as many), error {error(x):.1e}, "
        f"{time.perf_counter() - start:.1f} s"
    )


if __name__ == "__main__":
    main()
