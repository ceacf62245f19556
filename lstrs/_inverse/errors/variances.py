"""The variances of x for data of unit variance, with K = AᵀA + μLᵀL.

Noise moves x with the covariance K⁻¹AᵀAK⁻¹. If Lx is itself random with variance 1/μ, the error of
x has the covariance K⁻¹, which thus allows for the bias (Wahba, 1983). Without a decomposition,
K⁻¹Aᵀe samples the first and K⁻¹√μLᵀf the rest of the second, for e and f of random signs.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrcon, dtrtri

from ..._core.blas import EPS, Mask, Vector, dot, norm
from ..._core.decomposition import rounding_level, svd
from ..._core.monitor import Interrupted
from ..._core.operators import Product
from ..._core.result import Status
from ..._krylov.cg import TruncatedCG
from ..._krylov.metric import Metric
from ..goal import Unsuitable
from ..methods.banded import BandedPath
from ..methods.transform import Spectra
from ..penalties.standard_form import StandardForm
from ..problem import InverseProblem
from ..solver import Structure

_UNKNOWNS, _ENTRIES = 2500, 3e7  # up to which a QR factorisation takes a few seconds
_SAMPLES = 64  # for a relative error of 1/√128, or 9 %
_ENERGY = 1e-3  # left in a sample, where one standard error of one unknown is at least 1
_MOST_STEPS = 20_000
_STIFFEST = 1e16  # a multiplier, over the problem's scale, that stands for infinity


class Variances(NamedTuple):
    freedom: float  # tr F
    total: Vector
    noise: Vector


def variances(
    structure: Structure, mu: float, free: Mask | None, rng: np.random.Generator
) -> Variances:
    """Exact where that is affordable, else sampled. Unknowns that are not `free` count as known."""
    problem = structure.problem
    m, n = problem.A.shape
    if (mu == math.inf and problem.L is None) or (free is not None and not free.any()):
        return Variances(0.0, np.zeros(n), np.zeros(n))
    mu = _STIFFEST * problem.scale if mu == math.inf else mu
    if free is None and mu:
        if structure.diagonal and not structure.diagonal.ambiguous:
            return _by_transform(structure.diagonal, mu)
        if problem.kronecker and problem.L is None and structure.method == "svd" and structure.form:
            return _by_kronecker(structure.form, mu)
    affordable = problem.explicit or problem.monitor.remaining >= n
    if n <= _UNKNOWNS and m * n <= _ENTRIES and affordable:
        return _by_entries(problem, mu, np.ones(n, bool) if free is None else free)
    if free is None and structure.band and mu >= BandedPath.span[0] * structure.band.scale:
        with suppress(Unsuitable):
            solve = partial(structure.band.solve, mu)
            return _sampled(problem, mu, lambda g: solve(g)[0], rng)
    inverse = None if free is not None else _preconditioner(structure, mu)
    return _sampled(problem, mu, partial(_iterate, problem, mu, free, inverse), rng)


def _by_transform(spectra: Spectra, mu: float) -> Variances:
    transform = spectra.transform
    inverse = 1 / (transform.squares + mu * transform.penalty)
    filters = inverse * transform.squares
    freedom = float(np.sum(filters * transform.counts))
    return Variances(freedom, transform.diagonal(inverse), transform.diagonal(filters * inverse))


def _by_kronecker(form: StandardForm, mu: float) -> Variances:
    """K⁻¹ = (I − V·diag(φ)·Vᵀ)/μ, written so that it does not cancel where V is square."""
    values, diagonal = form.decomposition.values, form.decomposition.diagonal
    assert diagonal is not None
    inverse = 1 / (values**2 + mu)
    filters, total = inverse * values**2, diagonal(inverse)
    if len(values) < len(total):
        total += np.maximum(1 - diagonal(np.ones(len(values))), 0.0) / mu
    return Variances(float(filters.sum()), total, diagonal(filters * inverse))


def _by_entries(problem: InverseProblem, mu: float, free: Mask) -> Variances:
    """An unknown that neither A nor L determines has infinite variance."""
    A, _, L, _ = problem.reduced
    A, sizes = A[:, free], problem.column_sizes(mu)[free]
    R: Any = np.linalg.qr(np.vstack([math.sqrt(mu) * L[:, free], A]) / sizes, mode="r")
    loose = np.zeros(len(sizes), bool)
    if len(R) == len(sizes) and dtrcon(R)[0] > len(R) * EPS:
        root = dtrtri(R)[0]  # of K⁻¹
    else:
        _, s, Vt = svd(R, full=True)
        rank = int(np.sum(s > rounding_level(s, R.shape)))
        root, loose = Vt[:rank].T / s[:rank], np.sum(Vt[rank:] ** 2, axis=0) > EPS
    root /= sizes[:, None]
    fit, (total, noise) = A @ root, np.zeros((2, len(free)))
    total[free] = np.where(loose, np.inf, np.sum(root**2, axis=1))
    noise[free] = np.sum((root @ fit.T) ** 2, axis=1)
    return Variances(float(np.sum(fit**2)), total, noise)


def _sampled(
    problem: InverseProblem,
    mu: float,
    solve: Callable[[Vector], Vector],
    rng: np.random.Generator,
) -> Variances:
    (m, n), L = problem.A.shape, problem.L
    freedom, (noise, bias) = 0.0, np.zeros((2, n))
    for _ in range(_SAMPLES):
        problem.monitor.check_time()
        gradient = problem.A.apply_transpose(rng.choice([-1.0, 1.0], m))
        x = solve(gradient)
        freedom, noise = freedom + dot(gradient, x), noise + x * x
        f = rng.choice([-1.0, 1.0], n if L is None else L.shape[0]) * math.sqrt(mu)
        bias += solve(f if L is None else L.apply_transpose(f)) ** 2
    return Variances(freedom / _SAMPLES, (noise + bias) / _SAMPLES, noise / _SAMPLES)


def _preconditioner(structure: Structure, mu: float) -> Product | None:
    if structure.spectra:
        return partial(structure.spectra.transform.precondition, mu=mu)
    if mu and structure.problem.L is not None and structure.form and not structure.form.ambiguous:
        return partial(structure.form.precondition, mu=mu)
    return None


def _iterate(
    problem: InverseProblem, mu: float, free: Mask | None, inverse: Product | None, g: Vector
) -> Vector:
    """K⁻¹g, until the last third of the steps has added next to no energy gᵀx."""
    A, kept = problem.A, 1.0 if free is None else free

    def product(v: Vector) -> Vector:
        return kept * (A.apply_transpose(A.apply(v)) + mu * problem.stiffness(v))

    g = kept * g
    cg = TruncatedCG(product, -g, math.inf, Metric(inverse), 1 / (norm(g) or 1.0))
    first, energies = cg.residual, [0.0]
    for steps in range(1, _MOST_STEPS):
        if cg.residual <= 16 * EPS * first or cg.blocked:
            return cg.x
        problem.monitor.check_time()
        cg.step()
        energies.append(dot(g, cg.x))
        lag = max(steps // 3, 4)
        if steps > lag and energies[-1] - energies[-1 - lag] <= _ENERGY * min(energies[-1], 1):
            return cg.x
    raise Interrupted(Status.STALLED)
