"""The public entry to the regularisation of a nonlinear model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from .._core import checks
from .._core.blas import Vector
from .._core.box import as_box
from .._core.monitor import Callback, Monitor
from .._core.options import RunOptions
from .._core.types import OperatorLike, Seed
from .arguments import Block, RightHandSides
from .assembly import assemble
from .constrained.primal import nearest_point
from .outer.forward import Forward
from .outer.linearised import Linearised
from .outer.loop import in_rounds
from .outer.noise import NoiseModel
from .prepared import TikhonovSolver, announced
from .result import TikhonovResult
from .solver import Progress


def nonlinear_tikhonov(
    forward: Callable[[Vector], ArrayLike],
    b: ArrayLike,
    x0: ArrayLike,
    jac: Callable[[Vector], OperatorLike] | str | None = None,
    *,
    radius: ArrayLike | None = None,
    noise_norm: ArrayLike | None = None,
    multiplier: ArrayLike | None = None,
    rule: str | None = None,
    L: OperatorLike | None = None,
    penalties: Sequence[OperatorLike] | None = None,
    prior: ArrayLike | None = None,
    weights: OperatorLike | None = None,
    noise: str = "white",
    background: ArrayLike | None = None,
    baseline: ArrayLike | None = None,
    nonnegative: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | Bounds | None = None,
    constraints: LinearConstraint | Sequence[LinearConstraint] | None = None,
    uncertainty: bool = False,
    draws: int = 0,
    jac_sparsity: OperatorLike | None = None,
    method: str = "auto",
    rtol: float = 1e-4,
    max_nfev: int | None = None,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    max_vectors: int | None = None,
    seed: Seed = 0,
    callback: Callback | None = None,
    verbose: int = 0,
) -> TikhonovResult:
    """Minimise ‖W(forward(x) − b)‖² + μ‖L(x − prior)‖², with μ given, or chosen from the data.

    Each Gauss-Newton step is a `tikhonov` problem. Success means that x is stationary for the μ
    that is returned, by a fresh Jacobian; another `x0` may lead to another such point. A run that
    fails, spends a budget or meets Ctrl-C returns its best x.

    Parameters
    ----------
    forward : callable
        Takes a real vector x to the data that it predicts, which may be complex. Where it returns
        NaN or infinity, the step is shortened. It is never called outside the bounds.
    b : array_like, (m,) or (m, k)
        The data. A masked entry is a gap. Each of k columns is a problem of its own.
    x0 : array_like, (n,)
        Where to start; it is moved into any bounds. It is not the prior, which is zero by default.
    jac : callable or {"2-point", "3-point", "cs"}, optional
        Takes x to the Jacobian: a matrix, a sparse matrix, a linear operator, or a pair of
        functions (J, Jᵀ). By default it comes from differences, at n evaluations each.
    radius, noise_norm, multiplier, rule : optional
        At most one of them fixes μ, as for `tikhonov`. A rule sees the linearised problem.
    L, penalties, prior : optional
        As for `tikhonov`. An unknown on which L is zero is a free parameter.
    weights, noise, background, baseline : optional
        As for `tikhonov`, except that "poisson" does not imply x ≥ 0, as x may be a logarithm.
    nonnegative, bounds, constraints : optional
        As for `tikhonov`.
    uncertainty, draws : optional
        As for `tikhonov`. They are those of the problem linearised at x.
    jac_sparsity : matrix, optional
        Where the Jacobian may be nonzero, so that differences take fewer evaluations.
    method : {"auto", "svd", "krylov"}
        For the linear problems.
    rtol : float
        The relative error allowed in x − prior.
    max_nfev, max_products, time_limit : optional
        Limits on the calls of `forward`, on the products with Jacobians, and on the seconds.
    max_iterations : int, optional
        The most steps; by default 100 for each column.
    max_vectors, seed : optional
        As for `tikhonov`.
    callback : callable, optional
        Gets an `Iteration` for each step, and stops the solver by returning true.
    verbose : int
        1 prints each step and the result.

    Returns
    -------
    TikhonovResult
        With `nfev` and `njev`, and a row of `history` for each step. `curve` is that of the
        problem on which μ was last chosen.

    Examples
    --------
    >>> A, _, x = regtools.phillips(60)
    >>> b = regtools.add_noise(np.exp(-A @ x), 0.001)
    >>> result = lstrs.nonlinear_tikhonov(lambda x: np.exp(-A @ x), b, np.zeros(60))
    >>> result.success
    True
    """
    checks.choice(method, "method", ("auto", "svd", "krylov"))
    view = RunOptions(
        rtol, 0.0, max_products, max_iterations, time_limit, callback, verbose
    ).monitor()
    monitor = Monitor(rtol=rtol, max_products=max_products)
    monitor.deadline = view.deadline
    start = checks.vector(x0, "x0")
    if box := as_box(bounds, len(start), nonnegative):
        start = np.clip(start, *box)
    model = Forward(forward, jac, start, max_nfev, monitor)
    solver = _Linearisations(
        sp.csr_array((len(model.first), len(start)), dtype=model.first.dtype),
        L=L,
        penalties=penalties,
        prior=prior,
        weights=weights,
        noise=noise,
        background=background,
        baseline=baseline,
        nonnegative=nonnegative,
        bounds=bounds,
        constraints=constraints,
        real=True,
        method=method,
        max_vectors=max_vectors,
        seed=seed,
    )
    amounts = {"radius": radius, "noise_norm": noise_norm, "multiplier": multiplier}
    data = solver.data(b, monitor)
    model.prepare(1 + data.numbers.data, box, jac_sparsity)
    task, given = solver._task(data, rule, amounts, False, uncertainty, draws)

    def around(noise: NoiseModel, block: Block, background: Vector) -> Linearised:
        return Linearised(noise, block._replace(start=start[:, None]), background, model, view)

    if polytope := next(data.blocks()).model.constraints:
        start = model.restart(nearest_point(polytope, start, Monitor()))
    known, answers = data.background(background), []
    progress = Progress(monitor, data.count)
    with np.errstate(all="ignore"):  # a wild x may overflow anywhere; the status tells of that
        for answer in in_rounds(data.blocks(), known, task, progress, given, around):
            answer.history = view.account()[1]
            answers.append(answer)
    result = assemble(answers, task, np.asarray)
    return announced(replace(result, nfev=model.nfev, njev=model.njev), verbose, 2)


class _Linearisations(TikhonovSolver):
    """Checks the options against an A of zeros, which each Jacobian then replaces."""

    _reused = _linear = False

    def data(self, b: ArrayLike, monitor: Monitor) -> RightHandSides:
        try:
            return RightHandSides(self._given, b, self._prior, monitor)
        except ValueError as error:
            m, n = self._given.A.shape
            error.add_note(f"A stands for the Jacobian: forward(x0) has {m} entries, and x0 {n}")
            raise
