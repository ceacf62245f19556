"""The prepared solver: the checks of the arguments, and a model that outlives a call."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from .._core import checks
from .._core.blas import Matrix
from .._core.monitor import Callback, Monitor
from .._core.operators.complex import as_complex
from .._core.options import INHERIT, RESOURCES, Inherit, RunOptions, documented, inherited
from .._core.options import max_vectors as checked_vectors
from .._core.types import OperatorLike, Seed
from .._quadratic import Eigensolver
from .arguments import ModelArguments, RightHandSides
from .assembly import assemble
from .goal import METHODS, NOISES, Goal, Task, as_goal, as_multipliers
from .outer.loop import in_rounds
from .result import RegularisationWarning, TikhonovResult
from .solver import ITERATIONS, Progress, regularise

_ISSUED = 20  # warnings. The result holds them all


@documented(RESOURCES)
class TikhonovSolver:
    """`tikhonov` for data that come one by one. A is decomposed once, at the first solve.

    `solve` may be called from several threads at once, provided that an operator of your own
    allows that too. A, L and the weights must not change meanwhile.

    Parameters
    ----------
    A : matrix, linear operator, or pair of functions (A, Aᵀ)
        The model, of any shape and rank.
    L, penalties, prior, weights, noise, background, baseline : optional
        As for `tikhonov`. Under a noise model the weights depend on b, so each solve decomposes.
    nonnegative, bounds, constraints, real, method, eigensolver, rtol, max_vectors : optional
        As for `tikhonov`. An operator that is small enough is decomposed too, since later solves
        repay its entries.
    %(options)s

    Examples
    --------
    >>> A, b, x = regtools.phillips(200)
    >>> solver = lstrs.TikhonovSolver(A, L=lstrs.difference_matrix(200, order=2))
    >>> [solver.solve(regtools.add_noise(b, 0.01, seed=k)).success for k in range(3)]
    [True, True, True]
    """

    _reused = _linear = True

    def __init__(
        self,
        A: OperatorLike,
        *,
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
        method: str = "auto",
        eigensolver: str | Eigensolver = "subspace",
        rtol: float = 1e-6,
        max_vectors: int | None = None,
        seed: Seed = 0,
        workers: int = 1,
    ) -> None:
        self._method, self._eigensolver = checks.choice(method, "method", METHODS), eigensolver
        if method != "lstrs" and eigensolver != "subspace":
            raise ValueError(f"eigensolver needs method='lstrs', got {method=}")
        _require_flags(nonnegative=nonnegative, real=real)
        self._noise, self._background = checks.choice(noise, "noise", NOISES), background
        if method == "lstrs" and noise != "white":
            raise ValueError(f"method='lstrs' cannot be combined with {noise=}")
        if constraints is not None and method in ("krylov", "lstrs"):
            raise ValueError(f"constraints need a decomposition, so they cannot have {method=}")
        nonnegative = nonnegative or (noise == "poisson" and self._linear)
        self._prior, self._rtol, self._max_vectors = prior, rtol, checked_vectors(max_vectors)
        self._given = ModelArguments(
            A,
            L,
            weights,
            bounds,
            nonnegative,
            real,
            checks.seed(seed),
            workers,
            penalties=_listed(penalties, L),
            baseline=baseline,
            constraints=constraints,
        )
        shape: Any = getattr(A, "shape", ())
        if self._reused and len(shape) == 2 and shape[0] > 0:
            # Bad arguments are better named now than at the first solve.
            next(RightHandSides(self._given, np.zeros(shape[0]), None, Monitor(rtol=rtol)).blocks())

    def solve(
        self,
        b: ArrayLike,
        *,
        radius: ArrayLike | None = None,
        noise_norm: ArrayLike | None = None,
        multiplier: ArrayLike | None = None,
        rule: str | None = None,
        prior: ArrayLike | Inherit | None = INHERIT,
        joint: bool = False,
        uncertainty: bool = False,
        draws: int = 0,
        rtol: float | Inherit = INHERIT,
        max_products: int | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        verbose: int = 0,
    ) -> TikhonovResult:
        """As `lstrs.tikhonov`. `prior` and `rtol` are the solver's, unless they are given here.

        The result counts the products of this call alone.
        """
        limits = max_products, max_iterations, time_limit
        monitor = RunOptions(inherited(rtol, self._rtol), 0.0, *limits, callback, verbose).monitor()
        data = RightHandSides(self._given, b, inherited(prior, self._prior), monitor)
        amounts = {"radius": radius, "noise_norm": noise_norm, "multiplier": multiplier}
        task, given = self._task(data, rule, amounts, joint, uncertainty, draws)
        task = task._replace(gives_up=max_iterations is None and data.unknowns > ITERATIONS)
        progress = Progress(monitor, data.count)
        if task.noise != "white" or self._given.penalties:
            known = data.background(self._background)
            answers = list(in_rounds(data.blocks(), known, task, progress, given))
        else:
            if self._background is not None:
                data.subtract(data.background(self._background))
            answers = list(regularise(data.blocks(), task, progress))
        lower = as_complex if data.numbers.unknowns else np.asarray
        return announced(assemble(answers, task, lower), verbose, 2 if self._reused else 3)

    def _task(
        self,
        data: RightHandSides,
        rule: str | None,
        amounts: dict[str, Any],
        joint: bool,
        uncertainty: bool,
        draws: int,
    ) -> tuple[Task, Matrix | None]:
        """It, and the multipliers that were given to several penalties."""
        _require_flags(joint=joint, uncertainty=uncertainty)
        draws = checks.count(draws, "draws", at_least=0)
        if self._method == "lstrs" and (amounts["radius"] is None or data.box):
            raise ValueError("method='lstrs' needs a radius and no other bound; use method='auto'")
        count, given = 1 if joint else data.count, None
        if not self._given.penalties:
            goal = as_goal(count, rule, **amounts)
        elif (given := as_multipliers(len(self._given.penalties), count, rule, **amounts)) is None:
            goal = as_goal(count, "reml")
        else:  # the loop's own multiplier scales them all
            goal = Goal("multiplier", np.sign(given.max(axis=0)))
        task = Task(
            goal=goal,
            method=self._method,
            eigensolver=self._eigensolver,
            max_vectors=self._max_vectors,
            joint=bool(joint) and data.count > 1,
            uncertainty=bool(uncertainty or draws),
            draws=draws,
            reused=self._reused,
            noise=self._noise,
        )
        return task, given


def announced(result: TikhonovResult, verbose: int, stacklevel: int) -> TikhonovResult:
    """Print it if asked, and issue its warnings."""
    if verbose:
        print(result)
    texts = list(result.warnings[:_ISSUED])
    if (more := len(result.warnings) - _ISSUED) > 0:
        texts.append(f"result.warnings holds {more} more")
    for text in texts:
        warnings.warn(text, RegularisationWarning, stacklevel=stacklevel + 1)
    return result


def _listed(penalties: Any, L: Any) -> tuple[Any, ...]:
    if penalties is None:
        return ()
    if L is not None:
        raise ValueError("give L or penalties, not both")
    if not isinstance(penalties, list | tuple) or not penalties:
        raise TypeError("penalties must be a list of matrices or operators; give a single one as L")
    return tuple(penalties)


def _require_flags(**flags: object) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {flag!r}")
