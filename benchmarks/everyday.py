"""`tikhonov` on small problems, many columns and few data, beside the tools that users have.

Each time is ours over the peer's, in interleaved runs. Ours includes the check of every answer.
"""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import nnls
from sklearn.linear_model import RidgeCV
from timing import Job, ratios
from whittaker_eilers import WhittakerSmoother

import lstrs
import regtools

Array = np.ndarray
SHAPES = [(50, 1), (200, 1), (1000, 1), (200, 2000)]  # unknowns and columns


class Row(NamedTuple):
    problem: str
    peer: str
    ours: Job
    theirs: Job
    runs: int = 7


def noisy(clean: Array, level: float, columns: int = 1) -> Array:
    noise = np.random.default_rng(0).standard_normal((len(clean), columns))
    return np.squeeze(clean[:, None] + level * np.sqrt(np.mean(clean**2)) * noise)


def shaw(n: int, columns: int) -> tuple[Array, Array]:
    A, clean, _ = regtools.shaw(n)
    return A, noisy(clean, 0.01, columns)


def decays(times: int, rates: int) -> tuple[Array, Array]:
    """The kernel of a relaxation, and a distribution of rates with two humps."""
    u = np.linspace(-3, 1, rates)
    humps = np.exp(-(((u[:, None] - [-2, -0.3]) / 0.2) ** 2)).sum(axis=1)
    return np.exp(-np.geomspace(1e-4, 30, times)[:, None] / 10**u), humps


def ridge(A: Array, b: Array) -> object:
    grid = np.geomspace(1e-10, 1e2, 60)
    return RidgeCV(grid, fit_intercept=False, alpha_per_target=b.ndim > 1).fit(A, b)


def cholesky(A: Array, b: Array, penalty: Any) -> Array:
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(A.T @ A + penalty.toarray()), A.T @ b)


def stacked_nnls(K: Array, B: Array) -> list[Array]:
    """K has the penalty's rows below those of A."""
    zeros = np.zeros(len(K) - len(B))
    return [nnls(K, np.append(b, zeros), maxiter=10**6)[0] for b in B.T]


def small() -> Iterator[Row]:
    for n, columns in SHAPES:
        A, b = shaw(n, columns)
        name = f"n = {n}" + (f", {columns} columns" if columns > 1 else "")
        solve, bare = partial(lstrs.tikhonov, A, b), partial(cholesky, A, b, 1e-3 * sp.eye_array(n))
        yield Row(f"{name}, the rule", "RidgeCV", solve, partial(ridge, A, b))
        yield Row(f"{name}, μ given", "Cholesky", partial(solve, multiplier=1e-3), bare)
    A, x = decays(200, 80)
    B = noisy(A @ x, 0.005, 300)
    ours = partial(lstrs.tikhonov, A, B, multiplier=0.01, nonnegative=True)
    theirs = partial(stacked_nnls, np.vstack([A, 0.1 * np.eye(80)]), B)
    yield Row("300 decays, x ≥ 0, μ given", "a loop over nnls", ours, theirs)


def smoothing(n: int = 100_000) -> Iterator[Row]:
    y = noisy(np.sin(np.arange(n) / 60), 0.4)
    ours = partial(lstrs.tikhonov, sp.eye_array(n), y, L=lstrs.difference_matrix(n, 2))
    smoother, peer = partial(WhittakerSmoother, 1e4, 2, n), "whittaker-eilers"
    given = partial(ours, multiplier=1e4)
    yield Row("1e5 points, μ given", peer, given, lambda: smoother().smooth(y))
    yield Row("1e5 points, the rule", peer, ours, lambda: smoother().smooth_optimal(y), 3)


def survey(side: int = 60, stations: int = 176) -> Iterator[Row]:
    """The pull of a buried sheet, at stations scattered above it."""
    cells = np.indices((side, side)).reshape(2, -1).T / side
    places = np.random.default_rng(0).random((stations, 2))
    A = (0.01 + np.sum((places[:, None] - cells) ** 2, axis=2)) ** -1.5 / side**2
    b = noisy(A @ np.exp(-30 * np.sum((cells - 0.4) ** 2, axis=1)), 0.02)
    L = lstrs.difference_matrix((side, side))
    ours, theirs = partial(lstrs.tikhonov, A, b, L=L), partial(cholesky, A, b, L.T @ L)
    yield Row(f"{stations} data, {side**2} unknowns, the rule", "one Cholesky", ours, theirs)


def relaxation_map(side: int = 50, kept: int = 16) -> Iterator[Row]:
    """The peer gets the data compressed by the SVD of each factor, and our multiplier."""
    (left, x), (right, _) = decays(kept, side), decays(1000, side)
    A = lstrs.kronecker(left, right)
    b = noisy(A @ np.outer(x, x).ravel(), 0.01)
    ours = partial(lstrs.tikhonov, A, b, nonnegative=True)
    U, s, Vt = np.linalg.svd(right, full_matrices=False)
    K = np.vstack([np.kron(s[:kept, None] * Vt[:kept], left), ours().damping * np.eye(side**2)])
    data = (b.reshape(kept, -1, order="F") @ U[:, :kept]).reshape(-1, 1, order="F")
    theirs = partial(stacked_nnls, K, data)
    yield Row(f"a {side} × {side} map, x ≥ 0, the rule", "one nnls", ours, theirs, 3)


def memory(columns: int, **goal: float) -> float:
    """The peak that a call allocates, over the size of b and x."""
    A, B = shaw(100, columns)
    tracemalloc.start()
    result = lstrs.tikhonov(A, B, **goal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (B.nbytes + result.x.nbytes)


def main() -> None:
    warnings.simplefilter("ignore", lstrs.RegularisationWarning)
    print("| problem | peer | our time, ms | over the peer's |\n" + "|---" * 4 + "|")
    for rows in small, smoothing, survey, relaxation_map:
        for problem, peer, ours, theirs, runs in rows():
            assert ours().success
            seconds, share = ratios(ours, theirs, runs=runs)
            print(f"| {problem} | {peer} | {1e3 * seconds:.3g} | {share:.2f} |", flush=True)
    print("\n| columns | memory, the rule | μ given |\n" + "|---" * 3 + "|")
    for columns in 1000, 10_000, 100_000:
        print(f"| {columns} | {memory(columns):.1f} | {memory(columns, multiplier=1e-3):.1f} |")


if __name__ == "__main__":
    main()
