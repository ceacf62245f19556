"""Figures by which to judge the amount of regularisation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib.axes import Axes

from .._core import checks
from .._core.blas import Vector
from .._inverse import Curve, TikhonovResult
from ._style import GREY, VERMILION, axes, by_label, legend, line_style, logarithmic

_DECADES = 8  # of μ on either side of the choice, unless that is in doubt
_COARSE = 40  # samples up to which each is marked, since the lines between them are guesses
_CHOSEN: dict[str, Any] = {"marker": "*", "markersize": 12, "linestyle": "none", "zorder": 3}

Results = TikhonovResult | Sequence[TikhonovResult] | Mapping[str, TikhonovResult]


def l_curve(result: Results, *, ax: Axes | None = None) -> Axes:
    """Draw ‖L(x − prior)‖ against the misfit as μ varies, with the corner and the chosen point.

    The corner is that of ``rule="l_curve"``, and is marked only if the solver has found one.
    Dots mark the samples of a coarse curve. Columns solved with ``joint=True`` share one curve.

    Parameters
    ----------
    result : TikhonovResult, list or mapping
        From `lstrs.tikhonov`. Several, such as ``result.columns``, have a curve each.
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
    drawn = _curves(result)
    curves = [curve for _, curve in drawn.values()]
    ax = axes(ax, _either(map(_misfit_label, curves)), _either(map(_norm_label, curves)))
    logarithmic(ax, "xy")
    for k, (label, (one, curve)) in enumerate(drawn.items()):
        if curve.joint and not one.columns:  # its own figures are only a share of the curve's
            point = _at(one, curve, curve.misfits), _at(one, curve, curve.norms)
        else:
            point = _total(one.misfit), _total(one.x_norm)
        alone = len(drawn) == 1
        look = _look(k, len(drawn), curve)
        ax.plot(
            curve.misfits, curve.norms, label="L-curve" if alone else _named(label, one), **look
        )
        if curve.corner is not None and one.rule != "l_curve":
            name = f"corner, μ = {curve.corner[0]:.3g}" if alone else "corner"
            name = "" if name in [line.get_label() for line in ax.lines] else name
            ax.plot(*curve.corner[1:], "ko", label=name, fillstyle="none", markersize=10)
        _star(ax, point, look, _choice(one, curve) if alone else None)
    _legend(ax, len(drawn))
    return ax


def rule_curve(result: Results, *, ax: Axes | None = None) -> Axes:
    """Draw what fixed the multiplier against μ, with the chosen point.

    That is the rule's criterion; or ‖Lx‖ if a radius was given, and otherwise the misfit.

    Parameters
    ----------
    result : TikhonovResult, list or mapping
        From `lstrs.tikhonov`. Several, such as ``result.columns``, have a curve each.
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
    drawn = _curves(result)
    criteria = [_criterion(*pair) for pair in drawn.values()]
    ax = axes(ax, "multiplier μ", _either(name for name, _ in criteria))
    logarithmic(ax, "x" if any(one.rule == "l_curve" for one, _ in drawn.values()) else "xy")
    for k, (label, (one, curve)) in enumerate(drawn.items()):
        alone, look, values = len(drawn) == 1, _look(k, len(drawn), curve), criteria[k][1]
        ax.plot(curve.multipliers, values, label=None if alone else _named(label, one), **look)
        mu = np.clip(_multiplier(one), curve.multipliers[0], curve.multipliers[-1])
        _star(ax, (mu, _at(one, curve, values)), look, _choice(one, curve) if alone else None)
    _legend(ax, len(drawn))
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


def _curves(results: Results) -> dict[str, tuple[TikhonovResult, Curve]]:
    named = by_label(results, "result")
    return {label: (result, _curve(result)) for label, result in named.items()}


def _curve(result: TikhonovResult) -> Curve:
    """The part worth drawing."""
    if not isinstance(result, TikhonovResult):
        raise TypeError(f"result must come from lstrs.tikhonov, got {type(result).__name__}")
    if result.curve is None and result.columns:
        raise ValueError("result has several right-hand sides; draw result.columns")
    if result.curve is None:
        raise ValueError("result has no curve, as its method met only one multiplier")
    curve, mu = result.curve, result.curve.multipliers
    if not 0 < _multiplier(result) < math.inf or result.warnings:
        return curve
    # Far from the marks there is only rounding error, which would squeeze the rest together.
    marks = np.clip([_multiplier(result), *(curve.corner or ())[:1]], mu[0], mu[-1])
    near = (mu >= marks.min() / 10**_DECADES) & (mu <= marks.max() * 10**_DECADES)
    values = None if curve.values is None else curve.values[near]
    misfits, norms = curve.misfits[near], curve.norms[near]
    return replace(curve, multipliers=mu[near], misfits=misfits, norms=norms, values=values)


def _multiplier(result: TikhonovResult) -> float:
    """Columns that share a curve share their multiplier."""
    return float(np.ravel(result.multiplier)[0])


def _total(norms: Any) -> float:
    return math.hypot(*np.ravel(norms))


def _at(result: TikhonovResult, curve: Curve, values: Vector) -> float:
    return float(np.interp(_multiplier(result), curve.multipliers, values))


def _criterion(result: TikhonovResult, curve: Curve) -> tuple[str, Vector]:
    if curve.values is not None:
        return curve.label, curve.values
    if result.rule == "radius":
        return _norm_label(curve), curve.norms
    return _misfit_label(curve), curve.misfits


def _misfit_label(curve: Curve) -> str:
    return f"misfit {curve.misfit_label}" + ", all columns" * curve.joint


def _norm_label(curve: Curve) -> str:
    return f"size of the solution {curve.norm_label}" + ", all columns" * curve.joint


def _either(labels: Iterable[str]) -> str:
    return "\nor ".join(dict.fromkeys(labels))


def _look(k: int, count: int, curve: Curve) -> dict[str, Any]:
    return line_style(k, count) | {"marker": "." if len(curve.multipliers) <= _COARSE else ""}


def _star(ax: Axes, point: tuple[float, float], look: dict[str, Any], label: str | None) -> None:
    """One of several has no label, but the colour of its curve."""
    ax.plot(*point, label=label, color=VERMILION if label else look["color"], **_CHOSEN)


def _legend(ax: Axes, count: int) -> None:
    if count > 1:
        ax.plot([], [], label="chosen", color=GREY, **_CHOSEN)
    legend(ax)


def _named(label: str, result: TikhonovResult) -> str:
    return f"{label}, μ = {_multiplier(result):.3g}"


def _choice(result: TikhonovResult, curve: Curve) -> str:
    if result.rule == "l_curve" and curve.corner is not None:
        return _named("corner", result)
    return _named("given" if result.rule == "multiplier" else f"by {result.rule}", result)
