"""The variances of x for data of unit variance.

Noise moves x with the covariance K⁻¹AᵀAK⁻¹. If Lx is itself random with variance 1/μ, the error of
x has the covariance K⁻¹, which thus allows for the bias (Wahba, 1983). Without a decomposition,
K⁻¹Aᵀe samples the first and K⁻¹√μLᵀf the rest of the second, for e and f of random signs.
"""

import math

import numpy as np

from ..._core.blas import Mask, Vector, dot
from ..model import LinearModel, column_sizes
from ..plan import has_exact_errors
from ..systems.bordered import baseline_gradients
from ..systems.entries import reduced
from ..systems.system import System, Variances
from .inverse import Inverse, dense_root, finite, inverse

_SAMPLES = 64  # for a relative error of 1/√128, or 9 %


def variances(system: System, mu: float, face: Mask | None) -> Variances:
    """What the face holds counts as known, if it is the data that press x against it."""
    model, n = system.model, system.model.shape[1]
    model.monitor.check_time()
    if mu == math.inf and model.L is None:
        return Variances(0.0, np.zeros(n), np.zeros(n))
    found = _on_face(system, mu, face)
    if model.box:
        of_A, of_L = column_sizes(model)
        unseen = (found.total == 0) & (of_A == 0) & (model.box.lower < model.box.upper)
        with np.errstate(divide="ignore"):  # only the penalty says anything of these
            found.total[unseen] = 1 / (min(mu, 1e300) * of_L[unseen] ** 2)
    return found


def baseline_variances(system: System, mu: float, face: Mask | None) -> Vector:
    """The noise moves the coefficients directly, and through x."""
    model = system.model
    assert model.baseline
    direct, root, U = model.baseline.variances(), model.baseline.root, baseline_gradients(model)
    if not model.absorbed or (mu == math.inf and model.L is None):
        return direct
    if system.ambiguous:  # x may take the place of any of them
        return np.full(len(direct), np.inf)
    return direct + np.sum(root @ (U.T @ inverse(system, mu, face)(U)) * root, axis=1)


def _on_face(system: System, mu: float, face: Mask | None) -> Variances:
    """From the system's own factors, from the entries where those are affordable, or sampled."""
    model, n = system.model, system.model.shape[1]
    if not (face is None or model.constraints or face.any()):
        return Variances(0.0, np.zeros(n), np.zeros(n))
    if found := system.variances(mu, face):
        return found
    mu = finite(model, mu)
    if not has_exact_errors(model):
        return _sampled(model, mu, inverse(system, mu, face))
    root, loose = dense_root(model, mu, face)
    fit, total = reduced(model).R @ root, np.where(loose, np.inf, np.sum(root**2, axis=1))
    return Variances(float(np.sum(fit**2)), total, np.sum((root @ fit.T) ** 2, axis=1))


def _sampled(model: LinearModel, mu: float, solve: Inverse) -> Variances:
    (m, n), L, rng = model.shape, model.L, model.rng("variances")
    freedom, (noise, bias) = 0.0, np.zeros((2, n))
    for _ in range(_SAMPLES):
        model.monitor.check_time()
        gradient = model.A.apply_transpose(rng.choice([-1.0, 1.0], m))
        f = rng.choice([-1.0, 1.0], (n if L is None else L.shape[0], 1)) * math.sqrt(mu)
        x, y = solve(np.column_stack([gradient, model.spread(f)])).T
        freedom, noise, bias = freedom + dot(gradient, x), noise + x * x, bias + y * y
    return Variances(freedom / _SAMPLES, (noise + bias) / _SAMPLES, noise / _SAMPLES)
