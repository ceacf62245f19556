"""GALAHAD's Fortran solvers through the `galahad-optrove` wheel, and SciPy's exact solver.

The wheel overwrites its inputs, and its x is right only if every basis vector was stored. That
is also its fastest mode.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
from galahad import gltr, trek, trs
from scipy.optimize._trustregion_exact import IterativeSubproblem

Array = np.ndarray


def galahad_gltr(product: Callable[[Array], Array], g: Array, radius: float, stored: int) -> Array:
    options = gltr.initialize()
    options.update(stop_relative=1e-8, extra_vectors=stored)
    gltr.load_options(options)
    request, x, r, v = gltr.solve_problem(1, len(g), radius, g.copy(), np.zeros_like(g))
    while request > 0:
        r = g.copy() if request == 5 else r
        v = product(v) if request == 3 else v
        request, x, r, v = gltr.solve_problem(request, len(g), radius, r, v)
    gltr.terminate()
    return x


def galahad_least_squares(package: ModuleType, A: Any, b: Array, *scalars: float) -> Array:
    """LSTR (radius), LSRT (p, σ) or L2RT (p, σ, shift), with every vector stored."""
    options, transpose = package.initialize(), A.T
    options.update(stop_relative=1e-8, extra_vectors=300, steihaug_toint=False)
    package.load_options(options)
    request, x, u, v = package.solve_problem(1, *A.shape, *scalars, b.copy(), np.zeros(A.shape[1]))
    while request > 0:
        if request == 2:
            u += A @ v
        if request == 3:
            v += transpose @ u
        if request == 4:
            u = b.copy()
        request, x, u, v = package.solve_problem(request, *A.shape, *scalars, u, v)
    package.terminate()
    return x


def galahad_trs(lower: Array, g: Array, radius: float) -> Array:
    """`lower` is the lower triangle of a dense H, by rows."""
    options = trs.initialize()
    options.update(
        dense_factorization=1, definite_linear_solver="potr", symmetric_linear_solver="sytr"
    )
    trs.load(len(g), "dense", len(lower), None, None, None, options)
    x = trs.solve_problem(len(g), radius, 0.0, g.copy(), len(lower), lower.copy())
    trs.terminate()
    return x


def scipy_trust_exact(H: Array, g: Array, radius: float) -> Array:
    model = IterativeSubproblem(
        np.zeros_like(g), lambda x: 0.0, lambda x: g, lambda x: H, k_easy=1e-8, k_hard=1e-8
    )
    return model.solve(radius)[0]


def galahad_trek(H: Any, g: np.ndarray, radius: float) -> np.ndarray:
    (rows, columns), values = (lower := sp.tril(H, format="coo")).coords, lower.data
    options = trek.initialize()
    options["stop_residual"] = 1e-8
    trek.load(
        len(g), "coordinate", len(values), rows.astype(int), columns.astype(int), None, options
    )
    x = np.array(trek.solve_problem(len(g), len(values), values, g.copy(), radius))
    trek.terminate()
    return x


def eigh_and_newton(H: Array, g: Array, radius: float) -> Array:
    """What a user would write for a small problem: no checks, and no hard case."""
    d, Q = np.linalg.eigh(H)
    c = g @ Q
    mu = max(np.max(np.abs(c) / radius - d), 0.0)
    for _ in range(100):
        y = c / (d + mu)
        if (length := np.linalg.norm(y)) <= radius * (1 + 1e-14):
            break
        mu += (length / radius - 1) * length**2 / np.sum(y * y / (d + mu))
    return -Q @ y
