"""The public entry to regularisation. docs/architecture.md follows one call from here."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from .._core import checks
from .._core.monitor import Callback, Monitor
from .._core.options import RESOURCES, documented
from .._core.options import max_vectors as checked_vectors
from .._core.result import Status
from .._core.run import run
from .._core.types import OperatorLike, Seed
from .._quadratic import Eigensolver
from . import verdict
from .arguments import pose
from .errors.standard_errors import with_errors
from .goal import goals
from .problem import Resources
from .result import RegularisationWarning, TikhonovResult, side_by_side
from .rules.survey import noisy_growth
from .solver import METHODS, Regulariser, Structure

_ITERATIONS = 5000


@documented(RESOURCES)
def tikhonov(
    A: OperatorLike,
    b: ArrayLike,
    *,
    radius: ArrayLike | None = None,
    noise_norm: ArrayLike | None = None,
    multiplier: ArrayLike | None = None,
    rule: str | None = None,
    L: OperatorLike | None = None,
    prior: ArrayLike | None = None,
    weights: OperatorLike | None = None,
    nonnegative: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | Bounds | None = None,
    real: bool = False,
    joint: bool = False,
    uncertainty: bool = False,
    method: str = "auto",
    eigensolver: str | Eigensolver = "subspace",
    rtol: float = 1e-6,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    max_vectors: int | None = None,
    seed: Seed = 0,
    workers: int = 1,
    callback: Callback | None = None,
    verbose: int = 0,
) -> TikhonovResult:
    """Minimise ‖W(Ax − b)‖² + μ‖L(x − prior)‖², with μ given, or chosen from the data.

    At most one of `radius`, `noise_norm`, `multiplier` and `rule` fixes μ. With none of them it
    is chosen by the rule "auto". A, b, L and the prior may be complex, and then so is x.

    Parameters
    ----------
    A : matrix, linear operator, or pair of functions (A, Aᵀ)
        The model, of any shape and rank.
    b : array_like, (m,) or (m, k)
        The data. Each of k columns is a problem of its own, with its own μ; then `radius`,
        `noise_norm`, `multiplier` and `prior` may be given for all or for each. A masked entry is
        a missing datum, and so is a NaN whose weight is zero.
    radius : float, optional
        Fit best subject to ‖L(x − prior)‖ ≤ radius.
    noise_norm : float, optional
        Take the largest μ with ‖W(Ax − b)‖ ≤ noise_norm: the discrepancy principle, with no
        safety factor.
    multiplier : float, optional
        μ itself, which is the square of Hansen's λ.
    rule : {"auto", "robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"}, optional
        The criterion that chooses μ from the data. "auto" is generalised cross-validation with
        guards against fitting noise that is not white.
    L : matrix, linear operator or pair of functions, optional
        Of any height and rank; the identity by default. See `difference_matrix`.
    prior : array_like or float, optional
        What x is drawn towards; zero by default.
    weights : number, vector, matrix or linear operator, optional
        W or its diagonal, usually 1/(standard deviation). A weight of zero drops the datum.
    nonnegative : bool
        Also demand x ≥ 0.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Demand lower ≤ x ≤ upper. Each is a number or a vector, and may be infinite.
    real : bool
        Demand a real x for complex data. Bounds imply it.
    joint : bool
        Give all columns of b one μ. `radius` and `noise_norm` then hold for all of them together.
    uncertainty : bool
        Also find error bars: see `TikhonovResult`. Up to 2500 unknowns they are exact. Beyond
        that they take 128 rough solves and are right to about 10 %, unless a transform is exact.
    method : {"auto", "svd", "krylov", "lstrs"}
        "auto" decomposes a small matrix, factors narrow bands, transforms a `convolution`, and
        otherwise takes "krylov". "lstrs" needs a radius, and works in fixed memory.
    eigensolver : {"subspace", "arpack", "tchebyshev", "dense"} or Eigensolver
        For ``method="lstrs"``; see `lstrs.lstrs`. The LSTRS paper regularises with "tchebyshev".
    rtol : float
        The relative error allowed in x, or what rounding leaves if that is more. "lstrs" has no
        bound on that error, and brings `kkt` down to rtol/10⁴ instead.
    max_products, max_iterations, time_limit : optional
        Limits on the whole call. By default each right-hand side gets 5000 iterations, and a
        problem of more unknowns than that ends early if its radius or noise norm makes x
        mostly amplified noise.
    max_vectors : int, optional
        How many Krylov vectors to store; a second pass regenerates the rest. The probes of a
        GCV rule may store as many again.
    %(options)s
    callback : callable, optional
        Gets each `Iteration`, and stops the solver by returning true.
    verbose : int
        1 prints each iteration and the result.

    Returns
    -------
    TikhonovResult

    Raises
    ------
    ValueError
        If no x has a misfit as small as `noise_norm`; the message gives the smallest possible.

    Warns
    -----
    RegularisationWarning
        If the choice of μ is doubtful, or the solver stopped short.

    Examples
    --------
    >>> A, b, x = regtools.phillips(200)
    >>> result = lstrs.tikhonov(A, regtools.add_noise(b, 0.01))
    >>> bool(np.linalg.norm(result.x - x) < 0.05 * np.linalg.norm(x))
    True
    """
    method = checks.choice(method, "method", ("auto", *METHODS))
    flags = {"nonnegative": nonnegative, "real": real, "joint": joint, "uncertainty": uncertainty}
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {flag!r}")
    if method != "lstrs" and eigensolver != "subspace":
        raise ValueError(f"eigensolver needs method='lstrs', got {method=}")
    monitor = Monitor.of(locals())
    options = Resources(monitor, checked_vectors(max_vectors), checks.seed(seed), eigensolver)
    columns, field = pose(locals(), options)
    problem = columns[0].problem
    if method == "lstrs" and (radius is None or problem.bounded):
        raise ValueError("method='lstrs' needs a radius and no other bound; use method='auto'")
    if max_iterations is None and problem.A.shape[1] > _ITERATIONS:
        options = replace(options, futile_growth=noisy_growth(general=L is not None))
    # A group is the right-hand sides that share one μ, and gets one run.
    groups = [columns] if joint else [[column] for column in columns]
    aims = goals(len(groups), rule, radius=radius, noise_norm=noise_norm, multiplier=multiplier)
    structures = {column.problem: Structure(column.problem, method, options) for column in columns}
    parts: list[TikhonovResult] = []
    for j, (group, goal) in enumerate(zip(groups, aims, strict=True)):
        if max_iterations is None:
            monitor.max_iterations = len(monitor.history) + _ITERATIONS * len(group)
        stopped = any(part.status is Status.STOPPED for part in parts)
        found = [structures[column.problem] for column in group]
        # Products are held back to check the later columns. `run` has the Regulariser propose x
        # and μ, and the problem verify them and build the result.
        with monitor.reserve(0 if joint else verdict.products(columns[j + 1 :])):
            how = Regulariser(group, found, goal, options, stopped)
            parts.append(run("tikhonov", verdict.TikhonovProblem(group, goal, field), how))
    result = parts[0] if len(parts) == 1 else side_by_side(parts)
    if uncertainty:
        result = with_errors(result, [structures[column.problem] for column in columns], field)
    for doubt in result.warnings:
        warnings.warn(doubt, RegularisationWarning, stacklevel=2)
    return result
