"""The public entry to total variation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from ..._core import checks
from ..._core.monitor import Callback, Interrupted
from ..._core.options import LIMITS, RESOURCES, RunOptions, documented
from ..._core.run import run
from ..._core.types import OperatorLike, Seed
from ..arguments import ModelArguments, RightHandSides
from ..result import RegularisationWarning
from . import imaginary
from .fit import Constrained, Penalised
from .gap import LeastVariation
from .grid import Grid
from .noise import estimate_noise
from .primal_dual import PrimalDual
from .result import VariationResult

_ITERATIONS = 20_000


@documented(LIMITS, RESOURCES)
def total_variation(
    A: OperatorLike,
    b: ArrayLike,
    shape: int | Sequence[int] | None = None,
    *,
    noise_norm: float | None = None,
    multiplier: float | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | Bounds | None = None,
    weights: OperatorLike | None = None,
    real: bool | None = None,
    rtol: float = 1e-3,
    max_products: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    seed: Seed = 0,
    workers: int = 1,
    callback: Callback | None = None,
    verbose: int = 0,
) -> VariationResult:
    """Minimise ‖W(Ax − b)‖² + μ·TV(x), which removes noise and keeps edges.

    TV(x) sums, over the points of a grid, the length of the vector of forward differences. Give
    `noise_norm` or `multiplier`; with neither, the noise norm is estimated from the data. A run
    takes at most 20,000 iterations unless `max_iterations` says otherwise.

    Parameters
    ----------
    A : matrix, linear operator, or pair of functions (A, Aᵀ)
        The model, of any shape and rank. A and b may be complex.
    b : array_like, (m,)
        The data. A masked entry is a missing datum, and so is a NaN whose weight is zero.
    shape : tuple of int, optional
        That of the image or volume which x holds, stacked by columns (``order="F"``). By default
        x is a signal.
    noise_norm : float, optional
        Find the least TV(x) with ‖W(Ax − b)‖ ≤ noise_norm. Zero asks for an exact fit. For m data
        with the standard deviation σ it is σ√m, or √m with the weights 1/σ.
    multiplier : float, optional
        μ itself, above zero. That of an earlier result repeats it.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Demand lower ≤ x ≤ upper. Each is a number or a vector, and may be infinite.
    weights : number, vector, matrix or linear operator, optional
        W or its diagonal, usually 1/(standard deviation). A weight of zero drops the datum.
    real : bool, optional
        Whether x must be real, as it must within bounds. By default it is complex only where A
        is real and b is not. The variation of a complex x sums the moduli of its gradient.
    rtol : float, default 1e-3
        Given a noise norm, success proves that neither TV(x) nor the misfit is too large by more
        than this share. Given μ, it proves that the objective is within
        rtol·(μ·TV(x) + rtol·misfit²) of its minimum.
    %(options)s

    Returns
    -------
    VariationResult
        `x` is stacked by columns, `x_norm` is TV(x), and `multiplier` is μ.

    Raises
    ------
    ValueError
        If no x has a misfit as small as `noise_norm`. Where that cannot be proved, the run
        ends at its iteration limit, without success.

    Warns
    -----
    RegularisationWarning
        If the estimate of the noise is doubtful, or the solver stopped short.

    Examples
    --------
    >>> result = lstrs.total_variation(np.eye(6), [0, 0.2, 0.1, 1, 1.2, 1.1], multiplier=0.6)
    >>> result.x.round(2)
    array([0.2, 0.2, 0.2, 1. , 1. , 1. ])
    """
    monitor = RunOptions(
        rtol, 0.0, max_products, max_iterations, time_limit, callback, verbose
    ).monitor()
    monitor.cap_iterations(_ITERATIONS)
    fit = _given_fit(noise_norm, multiplier)
    if real is not None and not isinstance(real, bool | np.bool_):
        raise TypeError(f"real must be True, False or None, got {real!r}")
    given = ModelArguments(A, weights=weights, bounds=bounds, seed=checks.seed(seed))
    given = replace(given, real=real is None or real, workers=workers)
    data = RightHandSides(given, b, None, monitor)
    if data.count > 1:
        raise ValueError(
            f"b must be a vector, but has {data.count} columns; stack an image with "
            'b.ravel(order="F"), and solve for separate data one at a time'
        )
    block, stop = next(data.blocks()), None
    if real is False and bounds is not None and data.numbers.data:
        raise ValueError("real=False cannot be combined with bounds, which need a real x")
    if real is None and imaginary.is_forced(given, b, block):
        with suppress(Interrupted):  # the run then ends at once, on the same limit
            data = RightHandSides(relaxed := replace(given, real=False), b, None, monitor)
            given, block = relaxed, next(data.blocks())
    grid = Grid(shape, data.unknowns, 1 + data.numbers.unknowns)
    doubts: list[str] = []
    if fit is None:
        try:
            with monitor.reserve(PrimalDual.reserve):
                estimate, doubts = estimate_noise(given, b, grid.shape, monitor)
        except Interrupted as interruption:
            estimate, stop = math.nan, interruption
        fit = Constrained(estimate)
    problem = LeastVariation(block, grid, fit)
    result = run("total_variation", problem, PrimalDual(problem, stop))
    if real is None and given.real:
        doubts += imaginary.doubts(given, b, block, result.x)
    products = result.products + monitor.account()[0]
    result = replace(result, products=products, warnings=(*doubts, *result.warnings))
    for doubt in result.warnings:
        warnings.warn(doubt, RegularisationWarning, stacklevel=2)
    return result


def _given_fit(noise_norm: object, multiplier: object) -> Penalised | Constrained | None:
    if noise_norm is not None and multiplier is not None:
        raise ValueError("noise_norm and multiplier each fix the multiplier; give only one of them")
    if noise_norm is not None:
        return Constrained(checks.number(noise_norm, "noise_norm", at_least=0, infinite=True))
    if multiplier is None:
        return None
    if mu := checks.number(multiplier, "multiplier", at_least=0, infinite=True):
        return Penalised(mu)
    raise ValueError("multiplier must be above 0; for an exact fit pass noise_norm=0")
