"""The public entry to regularisation. docs/architecture.md follows one call from here."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from .._core.monitor import Callback
from .._core.options import RESOURCES, documented
from .._core.types import OperatorLike, Seed
from .._quadratic import Eigensolver
from .prepared import TikhonovSolver
from .result import TikhonovResult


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
    penalties: Sequence[OperatorLike] | None = None,
    prior: ArrayLike | None = None,
    weights: OperatorLike | None = None,
    noise: str = "white",
    background: ArrayLike | None = None,
    baseline: ArrayLike | None = None,
    nonnegative: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | Bounds | None = None,
    constraints: LinearConstraint | Sequence[LinearConstraint] | None = None,
    real: bool = False,
    joint: bool = False,
    uncertainty: bool = False,
    draws: int = 0,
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

    ── The amount ──
    radius : float, optional
        Fit best subject to ‖L(x − prior)‖ ≤ radius.
    noise_norm : float, optional
        Take the largest μ with ‖W(Ax − b)‖ ≤ noise_norm: the discrepancy principle, with no
        safety factor.
    multiplier : float, optional
        μ itself, which is the square of Hansen's λ.
    rule : {"auto", "reml", "robust_gcv", "gcv", "l_curve", "quasi_optimality", "ncp"}, optional
        The criterion that chooses μ from the data. "auto" takes the least estimate of the error
        in x, and "reml" the greatest restricted likelihood.
    joint : bool
        Give all columns of b one μ. `radius` and `noise_norm` then hold for all of them together.

    ── The penalty ──
    L : matrix, linear operator or pair of functions, optional
        Of any height and rank; the identity by default. See `difference_matrix`.
    penalties : list of matrices or operators, optional
        In place of L, for the sum of μⱼ‖Lⱼ(x − prior)‖². `multiplier` then has an entry for each,
        or REML chooses them all. The other rules, `radius` and `noise_norm` are refused.
    prior : array_like or float, optional
        What x is drawn towards; zero by default.
    baseline : array_like, (m,) or (m, q), optional
        Columns that are fitted beside A with no penalty and no bounds, such as an offset and a
        slope. Their coefficients are in ``result.baseline``, and are complex if x is.

    ── The noise ──
    weights : number, vector, matrix or linear operator, optional
        W or its diagonal, usually 1/(standard deviation). A weight of zero drops the datum.
    noise : {"white", "poisson", "correlated", "outliers"}
        "poisson": b holds counts, the deviance replaces the squared misfit, and x ≥ 0.
        "correlated": the noise is first-order autoregressive along b, with a coefficient that is
        estimated. "outliers": gross errors are found and left out. All three need `weights` to
        be a vector, and only "correlated" takes a `radius` or a `noise_norm`.
    background : float or array_like, optional
        What is known to be added to Ax, such as a dark rate: a number, a vector, or like b.

    ── The constraints ──
    nonnegative : bool
        Also demand x ≥ 0.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Demand lower ≤ x ≤ upper. Each is a number or a vector, and may be infinite.
    constraints : scipy.optimize.LinearConstraint or list of them, optional
        Such as that x is monotone or sums to one. For up to 2000 unknowns.
    real : bool
        Demand a real x for complex data. Bounds and constraints imply it.

    ── The errors ──
    uncertainty : bool
        Also find error bars: see `TikhonovResult`. They are exact after an SVD or a transform, and
        if A has at most 2500 columns and 3e7 entries, zeros included. Otherwise they take 128 rough
        solves, and are right to about 10 %.
    draws : int
        Also find so many plausible solutions, each within the bounds and constraints. It implies
        `uncertainty`, and under bounds or constraints the standard errors come from them.

    ── The budget ──
    method : {"auto", "svd", "krylov", "lstrs"}
        "auto" decomposes a small matrix, factors narrow bands, transforms a `convolution`, and
        otherwise iterates. "svd" asks for a decomposition and "krylov" for an iteration, also
        under bounds. "lstrs" needs a radius, and works in fixed memory.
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
        1 prints each iteration and the result; for over ten columns, the progress.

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

    See Also
    --------
    TikhonovSolver : Decomposes once, for data that come one by one.

    Examples
    --------
    >>> A, b, x = regtools.phillips(200)
    >>> result = lstrs.tikhonov(A, regtools.add_noise(b, 0.01))
    >>> bool(np.linalg.norm(result.x - x) < 0.05 * np.linalg.norm(x))
    True
    """
    solver = _OneCall(
        A,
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
        real=real,
        method=method,
        eigensolver=eigensolver,
        rtol=rtol,
        max_vectors=max_vectors,
        seed=seed,
        workers=workers,
    )
    return solver.solve(
        b,
        radius=radius,
        noise_norm=noise_norm,
        multiplier=multiplier,
        rule=rule,
        joint=joint,
        uncertainty=uncertainty,
        draws=draws,
        max_products=max_products,
        max_iterations=max_iterations,
        time_limit=time_limit,
        callback=callback,
        verbose=verbose,
    )


class _OneCall(TikhonovSolver):
    """It checks A together with b, and its warnings name the caller of `tikhonov`."""

    _reused = False
