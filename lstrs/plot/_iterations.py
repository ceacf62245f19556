"""How a solver got to its answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes

from .._core import checks
from .._core.blas import Vector
from .._core.result import Result
from .._study import Comparison, Diagnosis
from ._style import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    axes,
    by_label,
    legend,
    line_style,
    logarithmic,
    scale_abscissae,
)

_QUANTITIES = {
    "optimality": "larger of KKT residual and error in ‖x‖",
    "kkt": "relative KKT residual",
    "x_norm": "‖x‖",
    "multiplier": "multiplier μ",
    "objective": "objective",
    "alpha": "α",
}
_POLES_DRAWN = 6


def convergence(
    results: Result | Sequence[Result] | Mapping[str, Result] | Comparison,
    quantity: str = "optimality",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column of each history against the products spent.

    If the iterations took no products, as those of a factorisation, it is drawn against their
    number. A direct solve has only its final value, and the figure says so.

    Parameters
    ----------
    results : Result, list of Result, mapping or Comparison
        A mapping takes labels to results. A comparison is drawn in the unit of its table.
    quantity : {"optimality", "kkt", "x_norm", "multiplier", "objective", "alpha"}
        "optimality" is the larger of `kkt` and the relative distance of ‖x‖ from its final value,
        since every iterate of LSTRS has a small residual for its own radius; for a method that
        records no residuals, it is that distance. Iterations that did not compute the quantity are
        left out. Each curve ends at the result's own value.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> table = lstrs.compare(*regtools.laplacian(8), methods=["gltr", "lstrs"])
    >>> ax = lstrs.plot.convergence(table, "kkt")
    >>> [line.get_label() for line in ax.lines]
    ['gltr', 'lstrs']
    """
    checks.choice(quantity, "quantity", _QUANTITIES)
    named = by_label(results, "result")
    if not all(isinstance(result, Result) for result in named.values()):
        raise TypeError("results must be a Result, a list or mapping of them, or a Comparison")
    if any(np.ndim(result.x_norm) for result in named.values()):
        raise ValueError("a result has several right-hand sides; draw result.columns")
    totals = {r.method: r.products for r in results.rows} if isinstance(results, Comparison) else {}
    counted = any(len({row.products for row in r.history}) > 1 for r in named.values())
    counted |= all(len(result.history) < 2 for result in named.values())
    ax = axes(ax, "products" if counted else "iteration", _QUANTITIES[quantity])
    for k, (label, result) in enumerate(named.items()):
        values = _column(result, quantity)
        if counted:
            unit = totals.get(label, result.products) / max(result.products, 1)
            work = unit * _column(result, "products")
        else:
            work = np.array([*(row.iteration for row in result.history), result.iterations])
        known = np.isfinite(values)
        style = line_style(k, len(named), marked=True)
        style["markevery"] = max(int(known.sum()) // 25, 1)
        ax.plot(work[known], values[known], label=label, **style)
    if quantity in ("optimality", "kkt"):
        logarithmic(ax, "y")
    spent = [result.products for result in named.values()]
    wide = counted and max(spent) > 10 * min(spent) > 0
    scale_abscissae(ax, "log" if wide else "linear", indices=True)
    if not any(result.history for result in named.values()):
        note = "no iterations: only the final value is known"
        ax.text(0.5, 0.25, note, transform=ax.transAxes, ha="center")
    legend(ax)
    return ax


def _column(result: Result, name: str) -> Vector:
    if name == "optimality":
        off = np.abs(_column(result, "x_norm") - result.x_norm) / (result.x_norm or 1.0)
        kkt = _column(result, "kkt")
        if np.isnan(kkt[:-1]).all():
            return np.fmax(kkt, np.where(off > 0, off, np.nan))
        return np.maximum(kkt, off)
    values = np.array([getattr(row, name, np.nan) for row in (*result.history, result)], float)
    return np.maximum(values, 1e-17) if name == "kkt" else values  # zero has no logarithm


def secular(
    diagnosis: Diagnosis,
    result: Result | None = None,
    *,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw φ(λ) = gᵀ(H − λI)⁺g with the line α − λ, as in Figures 1 and 2 of the LSTRS paper.

    The two meet at the eigenvalues of the bordered matrix. The solution is where φ has slope
    radius², at λ = −μ, or in the hard case at the lowest eigenvalue δ₁ of H. A local minimum
    that is not global has the same slope, between δ₁ and the next eigenvalue.

    Parameters
    ----------
    diagnosis : Diagnosis
        From `lstrs.diagnose`. Unless it decomposed H, φ is drawn only up to δ₁.
    result : Result, optional
        Its iterates are marked, each with its line if it comes from LSTRS.
    limits : (float, float), optional
        The range of λ; by default it shows the iterates and the first poles.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> H, g, radius = regtools.hard_case(20, overlap=0.1)
    >>> ax = lstrs.plot.secular(lstrs.diagnose(H, g, radius), lstrs.lstrs(H, g, radius))
    """
    if not isinstance(diagnosis, Diagnosis):
        raise TypeError("diagnosis must be what lstrs.diagnose(H, g, radius) returns")
    lowest, optimum = diagnosis.lowest_eigenvalue, -diagnosis.multiplier
    if not np.isfinite([optimum, diagnosis.radius]).all() and diagnosis.case != "interior":
        raise ValueError(f"the secular function has no solution at radius {diagnosis.radius:g}")
    steps = [row for row in (result.history if result else ()) if np.isfinite(row.multiplier)]
    lambdas = np.array([-row.multiplier for row in steps])
    alphas = np.array([row.alpha for row in steps])
    # An eigenvalue of the bordered matrix has φ = α − λ, which is accurate beside a pole too.
    heights = np.where(np.isnan(alphas), _phi(diagnosis, lambdas), alphas - lambdas)
    height = _height_of_solution(diagnosis)
    ends = np.array(limits or _window(diagnosis, lambdas), dtype=float)

    ax = axes(ax, "λ = −μ", "φ(λ)")
    _draw_branches(ax, diagnosis, *ends)
    ax.axvline(lowest, color=GREY, linestyle=":", label="lowest eigenvalue δ₁")
    for alpha in alphas[np.isfinite(alphas)]:
        ax.plot(ends, alpha - ends, color=GREY, linewidth=0.6, alpha=0.6)
    ax.plot(ends, height + optimum - ends, "--", color=VERMILION, label="α − λ at the solution")
    if steps:
        ax.plot(lambdas, heights, "o", color=GREEN, fillstyle="none", label="iterates")
    ax.plot(optimum, height, "*", color=VERMILION, markersize=12, label="solution")
    rise = abs(height - _phi(diagnosis, ends[:1])[0]) or ends[1] - ends[0]
    bottom = height - 3 * rise
    if (mu := diagnosis.local_multiplier) is not None and diagnosis.local_objective is not None:
        below = -2 * diagnosis.local_objective - mu * diagnosis.radius**2  # −gᵀx
        ax.plot(-mu, below, "D", color=VERMILION, fillstyle="none", label="other local minimum")
        bottom = min(bottom, below - 0.2 * (height - below))
    ax.set(xlim=tuple(ends), ylim=(bottom, height + 3 * rise))
    _number_points(ax, lambdas, heights)
    legend(ax)
    return ax


def _number_points(ax: Axes, x: Vector, y: Vector) -> None:
    """Number the points from 1, except where they crowd an earlier one."""
    places = np.c_[x / np.ptp(ax.get_xlim()), y / np.ptp(ax.get_ylim())]
    for k, place in enumerate(places):
        if np.abs(places[:k] - place).max(axis=1).min(initial=1.0) > 0.04:
            ax.annotate(str(k + 1), (x[k], y[k]), (-12, 6), textcoords="offset points")


def _phi(diagnosis: Diagnosis, lambdas: Vector) -> Vector:
    d, weights = diagnosis.eigenvalues, diagnosis.components**2
    return np.array([weights[d != at] @ (1 / (d[d != at] - at)) for at in lambdas])


def _height_of_solution(diagnosis: Diagnosis) -> float:
    """−gᵀx at the solution. The radius fixes x's part in the lowest eigenspace."""
    d, c, k = diagnosis.eigenvalues + diagnosis.multiplier, diagnosis.components, 0
    if diagnosis.case == "interior":
        return float(np.sum(c[d > 0] ** 2 / d[d > 0]))
    if diagnosis.case != "easy":
        k = diagnosis.multiplicity
    y = np.divide(c[k:], d[k:], out=np.zeros(len(d) - k), where=d[k:] > 0)
    rest = max(diagnosis.radius**2 - y @ y, 0.0) ** 0.5
    return float(c[k:] @ y + np.linalg.norm(c[:k]) * rest)


def _window(diagnosis: Diagnosis, lambdas: Vector) -> tuple[float, float]:
    d, optimum = diagnosis.eigenvalues, -diagnosis.multiplier
    following = d[min(diagnosis.multiplicity + 1, len(d) - 1)]
    reach = max(d[0] - optimum, following - d[0]) or abs(d[0]) or 1.0
    left = max(lambdas.min(initial=optimum), optimum - 10 * reach)
    left = min(left, optimum - reach)
    right = d[0] + (1.2 * (following - d[0]) if diagnosis.decomposed else 0.0)
    if diagnosis.local_multiplier is not None:
        right = max(right, d[0] - 1.2 * (d[0] + diagnosis.local_multiplier))
    return left - 0.1 * (right - left), max(right, d[0] + 0.1 * (d[0] - left))


def _draw_branches(ax: Axes, diagnosis: Diagnosis, left: float, right: float) -> None:
    """φ between its poles, sampled ever closer to them so that a weak pole shows too."""
    d = diagnosis.eigenvalues
    poles = np.unique(d[: diagnosis.multiplicity + _POLES_DRAWN] if diagnosis.decomposed else d[:1])
    if diagnosis.decomposed and poles[-1] == d[-1]:
        poles = np.r_[poles, np.inf]
    near = np.geomspace(1e-12, 1e-2, 60)
    shares = np.r_[near, np.linspace(0.01, 0.99, 200), 1 - near[::-1]]
    cuts = np.r_[left, poles.clip(left, right)]
    branches = [np.r_[a + (b - a) * shares, np.nan] for a, b in pairwise(cuts) if b > a]
    grid = np.concatenate([[np.nan], *branches])
    ax.plot(grid, _phi(diagnosis, grid), color=BLUE, label="φ(λ)")
