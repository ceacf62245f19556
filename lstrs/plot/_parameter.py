"""Figures by which to judge the amount of regularisation."""

from __future__ import annotations

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib.axes import Axes

from .._core import checks
from .._core.blas import Vector
from .._inverse import Curve, TikhonovResult
from ._style import BLUE, GREY, VERMILION, axes, legend, line_style

_DECADES = 8  # of μ on either side of the choice, unless that is in doubt
_CHOSEN: dict[str, Any] = {"marker": "*", "markersize": 12, "color": VERMILION, "linestyle": "none"}


def l_curve(result: TikhonovResult, *, ax: Axes | None = None) -> Axes:
    """Draw ‖L(x − prior)‖ against the misfit as μ varies, with the corner and the chosen point.

    Parameters
    ----------
    result : TikhonovResult
        From `lstrs.tikhonov`.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> A, b, x = regtools.phillips(64)
    >>> result = lstrs.tikhonov(A, regtools.add_noise(b, 0.01), rule="l_curve")
    >>> ax = lstrs.plot.l_curve(result)
    """
    curve = _curve(result)
    ax = axes(ax, "misfit ‖Ax − b‖", "size of the solution ‖Lx‖")
    ax.loglog(curve.misfits, curve.norms, color=BLUE, label="L-curve")
    if result.rule != "l_curve" and (k := _corner(curve)) is not None:
        label = f"corner, μ = {curve.multipliers[k]:.3g}"
        ax.plot(
            curve.misfits[k], curve.norms[k], "ko", label=label, fillstyle="none", markersize=10
        )
    ax.plot(result.misfit or 0.0, result.x_norm, label=_choice(result), **_CHOSEN)
    legend(ax)
    return ax


def rule_curve(result: TikhonovResult, *, ax: Axes | None = None) -> Axes:
    """Draw what fixed the multiplier against μ, with the chosen point.

    That is the rule's criterion; or ‖Lx‖ if a radius was given, and otherwise the misfit.

    Parameters
    ----------
    result : TikhonovResult
        From `lstrs.tikhonov`.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> A, b, x = regtools.phillips(64)
    >>> result = lstrs.tikhonov(A, regtools.add_noise(b, 0.01), rule="robust_gcv")
    >>> ax = lstrs.plot.rule_curve(result)
    """
    curve = _curve(result)
    if curve.values is not None:
        values, label = curve.values, curve.label
    elif result.rule == "radius":
        values, label = curve.norms, "size of the solution ‖Lx‖"
    else:
        values, label = curve.misfits, "misfit ‖Ax − b‖"
    ax = axes(ax, "multiplier μ", label)
    ax.plot(curve.multipliers, values, color=BLUE)
    ax.set(xscale="log", yscale="linear" if result.rule == "l_curve" else "log")
    mu = np.clip(result.multiplier, curve.multipliers[0], curve.multipliers[-1])
    ax.plot(mu, np.interp(mu, curve.multipliers, values), label=_choice(result), **_CHOSEN)
    legend(ax)
    return ax


@runtime_checkable
class PicardData(Protocol):
    """What `regtools.picard` returns."""

    @property
    def singular_values(self) -> Vector: ...
    @property
    def coefficients(self) -> Vector: ...
    @property
    def ratios(self) -> Vector: ...


def picard(data: PicardData, multiplier: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw σᵢ, |uᵢᵀb| and their ratio. Noise rules from where the ratio begins to climb.

    Parameters
    ----------
    data : regtools.Picard
        From ``regtools.picard(A, b)``.
    multiplier : float, optional
        Marks √μ, below which Tikhonov's filter damps the singular values.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> A, b, x = regtools.shaw(32)
    >>> ax = lstrs.plot.picard(regtools.picard(A, regtools.add_noise(b, 0.01)), multiplier=1e-3)
    """
    if not isinstance(data, PicardData):
        raise TypeError("data must be what regtools.picard(A, b) returns")
    level = 0.0 if multiplier is None else checks.number(multiplier, "multiplier", at_least=0)
    ax = axes(ax, "index i", "magnitude")
    series = {"σᵢ": data.singular_values, "|uᵢᵀb|": data.coefficients, "|uᵢᵀb| / σᵢ": data.ratios}
    for k, (label, values) in enumerate(series.items()):
        style = line_style(k, marked=True) | {"linestyle": "none", "markersize": 3}
        shown = np.where(values > 0, values, np.nan)
        ax.semilogy(np.arange(1, len(values) + 1), shown, label=label, **style)
    if level:
        ax.axhline(math.sqrt(level), color=GREY, linestyle="--", label="√μ")
    legend(ax)
    return ax


def _curve(result: TikhonovResult) -> Curve:
    if not isinstance(result, TikhonovResult):
        raise TypeError(f"result must come from lstrs.tikhonov, got {type(result).__name__}")
    if result.columns:
        raise ValueError("result has several right-hand sides; draw one of result.columns")
    if result.curve is None:
        raise ValueError("result has no curve, as its method met only one multiplier")
    curve, mu = result.curve, result.curve.multipliers
    # Far from the choice there is only rounding error, which would squeeze the rest together.
    near = np.abs(np.log10(mu / np.clip(result.multiplier, mu[0], mu[-1]))) <= _DECADES
    if not 0 < result.multiplier < math.inf or result.warnings:
        return curve
    values = None if curve.values is None else curve.values[near]
    return Curve(mu[near], curve.misfits[near], curve.norms[near], values, curve.label)


def _choice(result: TikhonovResult) -> str:
    how = {"l_curve": "corner", "multiplier": "given"}.get(result.rule, f"by {result.rule}")
    return f"{how}, μ = {result.multiplier:.3g}"


def _corner(curve: Curve) -> int | None:
    """The sample where the curve, as drawn, bends most; None if it has no convex bend.

    Its direction is (s, −1) with s = μ‖Lx‖²/misfit², so only first differences are needed.
    """
    usable = np.flatnonzero((curve.misfits > 0) & (curve.norms > 0))
    if len(usable) < 3:
        return None
    mu, misfit, size = (a[usable] for a in (curve.multipliers, curve.misfits, curve.norms))
    angle = np.arctan(mu * (size / misfit) ** 2)
    arc = np.hypot(np.diff(np.log(misfit)), np.diff(np.log(size)))
    # Where the points crowd together at an end, a bend is too small to be seen.
    bend = (angle[2:] - angle[:-2]) / np.maximum(arc[1:] + arc[:-1], 1e-3 * arc.sum() or 1.0)
    return int(usable[1 + bend.argmax()]) if bend.max() > 0 else None
