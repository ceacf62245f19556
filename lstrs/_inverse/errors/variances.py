"""Error bars, from the variances of x for data of unit variance.

Noise moves x with the covariance K⁻¹AᵀAK⁻¹. If Lx is itself random with variance 1/μ, the error of
x has the covariance K⁻¹, which thus allows for the bias (Wahba, 1983). Without a decomposition,
K⁻¹Aᵀe samples the first and K⁻¹√μLᵀf the rest of the second, for e and f of random signs.
"""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.blas import EPS, ROUNDING, Mask, Matrix, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.operators import Product
from ..._core.result import Status
from ..._krylov.cg import TruncatedCG
from ..._krylov.metric import Metric
from ..model import LinearModel, column_sizes
from ..plan import has_exact_errors
from ..systems.entries import dense_penalty, reduced
from ..systems.svd import inverse_root
from ..systems.system import System, Unsuitable, Variances

_SAMPLES = 64  # for a relative error of 1/√128, or 9 %
_ENERGY = 1e-3  # left in a sample, where one standard error of one unknown is at least 1
_MOST_STEPS = 20_000
_STIFFEST = 1e16  # a multiplier, over the model's scale, that stands for infinity


class ErrorBars(NamedTuple):
    """With an entry or a column for each right-hand side. What cannot be had is NaN."""

    freedom: Vector
    level: Vector
    standard: Matrix
    noise: Matrix


def error_bars(
    system: System | None, X: Matrix, mu: Vector, misfit: Vector, solved: list[bool], least: float
) -> tuple[ErrorBars, dict[int, str]]:
    """They, and the reasons why some are missing. A failure has its own warning."""
    freedom, (total, noise) = np.full(len(mu), math.nan), np.full((2, *X.shape), math.nan)
    reasons: dict[int, str] = {}
    if system is None:
        return ErrorBars(freedom, freedom, total, noise), reasons
    (m, _), box = system.model.shape, system.model.box
    known: dict[tuple[float, bytes], Variances] = {}
    for j in np.flatnonzero(solved).tolist():
        free = box.interior(X[:, j]) if box else None
        key = float(mu[j]), b"" if free is None else np.packbits(free).tobytes()
        try:
            if key not in known:
                known[key] = variances(system, key[0], free)
            freedom[j], total[:, j], noise[:, j] = known[key]
        except Interrupted as stop:
            reasons[j] = f"x is solved, but not its errors. {stop.status.message}"
    spare = m - freedom
    for j in np.flatnonzero(spare <= math.sqrt(ROUNDING) * m).tolist():
        spare[j] = math.nan
        reasons[j] = "x fits every datum, so nothing is left to show the noise level"
    level = np.maximum(misfit / np.sqrt(spare), least)
    with np.errstate(invalid="ignore"):  # no noise on an unknown that is not determined
        return ErrorBars(freedom, level, level * np.sqrt(total), level * np.sqrt(noise)), reasons


def variances(system: System, mu: float, free: Mask | None) -> Variances:
    """Unknowns that are not `free` count as known, if the data hold them at their bounds."""
    model, n = system.model, system.model.shape[1]
    model.monitor.check_time()
    if mu == math.inf and model.L is None:
        return Variances(0.0, np.zeros(n), np.zeros(n))
    if free is None:
        return _of_free(system, mu, None)
    found = _of_free(system, mu, free) if free.any() else Variances(0.0, np.zeros(n), np.zeros(n))
    assert model.box
    of_A, of_L = column_sizes(model)
    unseen = ~free & (of_A == 0) & (model.box.lower < model.box.upper)
    with np.errstate(divide="ignore"):  # only the penalty says anything of these
        found.total[unseen] = 1 / (min(mu, 1e300) * of_L[unseen] ** 2)
    return found


def _of_free(system: System, mu: float, free: Mask | None) -> Variances:
    """From the system's own factors, from the entries where those are affordable, or sampled."""
    model = system.model
    if found := system.variances(mu, free):
        return found
    mu = _STIFFEST * model.scale if mu == math.inf else mu
    if has_exact_errors(model):
        return _by_entries(model, mu, np.ones(model.shape[1], bool) if free is None else free)
    inverse = None
    with suppress(Unsuitable):
        inverse = system.inverse(mu) if free is None else None
    if inverse and system.direct:
        return _sampled(model, mu, inverse)
    return _sampled(model, mu, partial(_iterate, model, mu, free, inverse))


def _by_entries(model: LinearModel, mu: float, free: Mask) -> Variances:
    """An unknown that neither A nor L determines has infinite variance."""
    A, L = reduced(model).R[:, free], dense_penalty(model)[:, free]
    root, loose = inverse_root(np.vstack([math.sqrt(mu) * L, A]))
    fit, (total, noise) = A @ root, np.zeros((2, len(free)))
    total[free] = np.where(loose, np.inf, np.sum(root**2, axis=1))
    noise[free] = np.sum((root @ fit.T) ** 2, axis=1)
    return Variances(float(np.sum(fit**2)), total, noise)


def _sampled(model: LinearModel, mu: float, solve: Product) -> Variances:
    (m, n), L, rng = model.shape, model.L, model.rng("variances")
    freedom, (noise, bias) = 0.0, np.zeros((2, n))
    for _ in range(_SAMPLES):
        model.monitor.check_time()
        gradient = model.A.apply_transpose(rng.choice([-1.0, 1.0], m))
        x = solve(gradient)
        freedom, noise = freedom + dot(gradient, x), noise + x * x
        f = rng.choice([-1.0, 1.0], n if L is None else L.shape[0]) * math.sqrt(mu)
        bias += solve(f if L is None else L.apply_transpose(f)) ** 2
    return Variances(freedom / _SAMPLES, (noise + bias) / _SAMPLES, noise / _SAMPLES)


def _iterate(
    model: LinearModel, mu: float, free: Mask | None, inverse: Product | None, g: Vector
) -> Vector:
    """K⁻¹g, until the last third of the steps has added next to no energy gᵀx."""
    A, kept = model.A, 1.0 if free is None else free

    def product(v: Vector) -> Vector:
        return kept * (A.apply_transpose(A.apply(v)) + mu * model.stiffness(v))

    g = kept * g
    cg = TruncatedCG(product, -g, math.inf, Metric(inverse), 1 / (norm(g) or 1.0))
    first, energies = cg.residual, [0.0]
    for steps in range(1, _MOST_STEPS):
        if cg.residual <= 16 * EPS * first or cg.blocked:
            return cg.x
        model.monitor.check_time()
        cg.step()
        energies.append(dot(g, cg.x))
        lag = max(steps // 3, 4)
        if steps > lag and energies[-1] - energies[-1 - lag] <= _ENERGY * min(energies[-1], 1):
            return cg.x
    raise Interrupted(Status.STALLED)
