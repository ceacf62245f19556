"""Products with K(μ)⁻¹: by a system's factors, from the entries, or by conjugate gradients."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..._core.blas import EPS, Mask, Matrix, Vector, dot, norm
from ..._core.monitor import Interrupted
from ..._core.operators import Product
from ..._core.result import Status
from ..._krylov.cg import TruncatedCG
from ..._krylov.metric import Metric
from ..constrained.polytope import Face
from ..goal import Goal, Task
from ..model import LinearModel, by_columns
from ..plan import has_exact_errors, plan
from ..systems.entries import dense_penalty, reduced
from ..systems.svd import inverse_root
from ..systems.system import System, Unsuitable

_ENERGY = 1e-3  # left in a sample, where one standard error of one unknown is at least 1
_MOST_STEPS = 20_000
_STIFFEST = 1e16  # a multiplier, over the model's scale, that stands for infinity

Inverse = Callable[[Matrix], Matrix]


def finite(model: LinearModel, mu: float) -> float:
    return _STIFFEST * model.scale if mu == math.inf else mu


def system_at(model: LinearModel, mu: float, task: Task) -> System:
    """The plan's first that suits many solves at this multiplier."""
    task = task._replace(goal=Goal("multiplier", np.array([mu])), reused=True)
    *stages, last = plan(model, task)
    for stage in stages:
        with suppress(Unsuitable):
            return stage.system(model, task)
    return last.system(model, task)


def inverse(system: System, mu: float, face: Mask | None = None) -> Inverse:
    """On a face from `LinearModel.face`. An iteration leaves a small part of a standard error."""
    model = system.model

    def by_factors(G: Matrix) -> Matrix | None:
        free = None if face is None else np.broadcast_to(face[:, None], G.shape)
        return system.correction(np.full(G.shape[1], mu), G, np.zeros(G.shape), free)

    if not model.constraints and by_factors(np.zeros((model.shape[1], 1))) is not None:
        return by_factors  # type: ignore[return-value]
    mu = finite(model, mu)
    if has_exact_errors(model):
        root = dense_root(model, mu, face)[0]
        return lambda G: root @ (root.T @ G)
    preconditioner = None
    with suppress(Unsuitable):
        preconditioner = system.inverse(mu) if face is None else None
    return partial(by_columns, partial(_iterate, model, mu, face, preconditioner))


def dense_root(model: LinearModel, mu: float, face: Mask | None) -> tuple[Matrix, Mask]:
    """A root of K⁻¹ on the face, and the unknowns that neither A nor L determines there."""
    M = np.vstack([math.sqrt(mu) * dense_penalty(model), reduced(model).R])
    if face is None:
        return inverse_root(M)
    n = model.shape[1]
    basis = Face(model.constraints, face).restrict(np.eye(n)) if model.constraints else None
    within = M[:, face] if basis is None else M @ basis
    if not within.size:
        return np.zeros((n, 0)), np.zeros(n, bool)
    basis = np.eye(n)[:, face] if basis is None else basis
    root, loose = inverse_root(within)
    return basis @ root, abs(basis) @ loose > EPS**0.5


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
