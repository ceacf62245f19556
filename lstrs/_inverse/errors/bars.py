"""The error bars and the draws of a block's solutions."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.blas import ROUNDING, Mask, Matrix, Vector
from ..._core.monitor import Interrupted
from ..arguments import Block
from ..systems.bordered import baseline_gradients
from ..systems.system import System
from .draws import Solve, draws
from .variances import baseline_variances, variances


class ErrorBars(NamedTuple):
    """The last axis has an entry for each right-hand side. What cannot be had is NaN."""

    freedom: Vector
    level: Vector
    standard: Matrix
    noise: Matrix
    baseline: Matrix
    draws: Any


class Solutions(NamedTuple):
    """Of one block. The noise level comes from `misfit`, but is no less than `least`."""

    X: Matrix
    mu: Vector
    misfit: Vector
    solved: Mask
    least: float


def error_bars(
    block: Block, system: System | None, found: Solutions, count: int, solve: Solve
) -> tuple[ErrorBars, dict[int, str]]:
    """With `count` draws; and the reasons why some are missing. A failure has its own warning."""
    model, (n, k) = block.model, found.X.shape
    extra = 0 if model.extra is None else model.extra.shape[1]
    shapes = k, k, (n, k), (n, k), (extra, k), (n, count, k)
    bars = ErrorBars(*(np.full(shape, math.nan) for shape in shapes))
    reasons: dict[int, str] = {}
    known: dict[tuple[float, bytes], Any] = {}
    for j in np.flatnonzero(found.solved).tolist() if system else ():
        assert system
        x, mu, missing = found.X[:, j], float(found.mu[j]), "errors"
        face = block.face(j, x)
        key = mu, b"" if face is None else np.packbits(face).tobytes()
        try:
            if key not in known:
                beside = baseline_variances(system, mu, face) if extra else np.zeros(0)
                known[key] = *variances(system, mu, face), beside
            fitted, *squares = known[key]
            bars.freedom[j] = fitted + model.absorbed
            if (spare := model.shape[0] - bars.freedom[j]) <= math.sqrt(ROUNDING) * model.shape[0]:
                reasons[j] = "x fits every datum, so nothing is left to show the noise level"
                continue
            bars.level[j] = level = max(found.misfit[j] / math.sqrt(spare), found.least)
            with np.errstate(invalid="ignore"):  # no noise on an unknown that is not determined
                for errors, square in zip(bars[2:5], squares, strict=True):
                    errors[:, j] = level * np.sqrt(square)
            if count:
                missing = "draws"
                bars.draws[..., j] = draws(system, block.part(j, 1), x, mu, level, count, solve)
                _from_draws(block, bars, j)
        except Interrupted as stop:
            reasons[j] = f"x is solved, but not its {missing}. {stop.status.message}"
    return bars, reasons


def _from_draws(block: Block, bars: ErrorBars, j: int) -> None:
    """The formulas take a constraint that holds for certain, and the draws do not."""
    model, X = block.model, bars.draws[..., j]
    if not model.box or X.shape[1] < 2:
        return
    bars.standard[:, j] = np.where(np.isinf(bars.standard[:, j]), np.inf, X.std(axis=1, ddof=1))
    if model.baseline and model.absorbed:
        through_x = model.baseline.root @ (baseline_gradients(model).T @ X)
        direct = bars.level[j] * np.sqrt(model.baseline.variances())
        bars.baseline[:, j] = np.hypot(direct, through_x.std(axis=1, ddof=1))
