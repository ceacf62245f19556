"""Solutions as curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._core import checks
from .._core.result import Result
from .._study import Comparison
from . import _style as style
from ._images import images as images  # released pickles look for it here

_MARKED = 30  # points up to which each has a marker
_MARKERS = 6  # on each of several longer curves


def solution(
    results: Result
    | ArrayLike
    | Sequence[Result | ArrayLike]
    | Mapping[str, Result | ArrayLike]
    | Comparison,
    truth: ArrayLike | None = None,
    *,
    t: ArrayLike | None = None,
    xscale: str | None = None,
    errors: bool = True,
    entries: slice | ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw solutions over the true one, with their error bands.

    A complex solution has a curve for each part. Of more than ten lines, the legend lists an even
    sample.

    Parameters
    ----------
    results : Result, array_like, list, mapping or Comparison
        A mapping takes labels to results or vectors. A matrix holds several solutions, along its
        longer side unless `truth` or `t` says otherwise.
    truth : array_like, optional
        A comparison brings its own.
    t : array_like, optional
        The abscissae; by default the index.
    xscale : {"linear", "log"}, optional
        By default "log" if t spans more than a decade, and is spread more evenly that way.
    errors : bool
        Whether to shade the middle 95 % of a result's draws, or else x ± 2 standard errors as far
        as its bounds allow.
    entries : slice or array_like, optional
        Those of x to draw, as a slice, indices or a mask; `truth` and `t` are then theirs alone.
        ``slice(-1)`` leaves out a free parameter at the end.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> A, b, x = regtools.phillips(64)
    >>> ax = lstrs.plot.solution({"radius 2.9": lstrs.lstr(A, b, 2.9)}, truth=x)
    >>> [line.get_label() for line in ax.lines]
    ['truth', 'radius 2.9']
    """
    if truth is None and isinstance(results, Comparison) and results.truth is not None:
        truth = results.truth[_picked(entries, len(results.truth))]
    lengths = [max(np.shape(v), default=1) for v in (truth, t) if v is not None]
    items = style.by_label(results, "solution")
    curves: dict[str, Any] = {}
    bands: dict[str, Any] = {}
    for label, item in items.items():
        x = _matrix(style.values_of(item), label, lengths, upright=isinstance(item, Result))
        curves |= style.series(x, label, np.iscomplexobj(x))
        if errors and getattr(item, "standard_errors", None) is not None:
            bands |= _bands(item, x, label)
    n = len(next(iter(curves.values())))
    picked = _picked(entries, n)
    curves = {label: checks.vector(x, label, n)[picked] for label, x in curves.items()}
    n, truths = len(picked), {}
    if truth is not None:
        true = _matrix(truth, "truth", [n], upright=False)
        truths = style.series(true, "truth", np.iscomplexobj(true))
        truths = {label: checks.vector(x, label, n) for label, x in truths.items()}
    grid, scale = style.abscissae(t, n, xscale)
    grid = picked if t is None else grid
    order = np.argsort(grid, kind="stable")

    ax = style.axes(ax, "index" if t is None else "t", "x")
    style.scale_abscissae(ax, scale, indices=t is None)
    for k, x in enumerate(truths.values()):
        ax.plot(grid[order], x[order], color="0.75", linewidth=4, label=None if k else "truth")
    named = set()
    for k, (label, x) in enumerate(curves.items()):
        look = style.line_style(k, len(curves), marked=n <= _MARKED or 1 < len(items) <= _MARKERS)
        if n > _MARKED:  # the markers take turns, so that curves which coincide all show
            look["markevery"] = ((2 * k + 1) * n // (2 * _MARKERS * len(curves)), n // _MARKERS)
        ax.plot(grid[order], x[order], linewidth=1.3, label=label, **look)
        if label in bands:
            name, low, high = bands[label]
            low, high = low[picked], high[picked]
            shade = {"color": look["color"], "label": None if name in named else name}
            ax.fill_between(grid[order], low[order], high[order], alpha=0.2, lw=0, **shade)
            named.add(name)
    style.legend(ax)
    return ax


def _picked(entries: Any, n: int) -> Any:
    """The indices that `entries` stands for."""
    if entries is None:
        return np.arange(n)
    try:
        picked = np.arange(n)[entries if isinstance(entries, slice) else np.asarray(entries)]
    except (IndexError, TypeError) as error:
        raise ValueError(f"entries must be a slice, indices or a mask of x: {error}") from None
    if picked.ndim != 1 or not picked.size:
        raise ValueError(f"entries must pick a run or a list of the {n} entries, got {entries!r}")
    return picked


def _bands(result: Any, x: Any, label: str) -> dict[str, tuple[str, Any, Any]]:
    """The name and the two edges of each curve's band."""
    draws, split = getattr(result, "draws", None), np.iscomplexobj(x)
    if draws is not None and draws.shape[1] > 1:
        name, edges = "95 % of the draws", np.quantile(draws.real, [0.025, 0.975], axis=1)
        if split:
            edges = edges + 1j * np.quantile(draws.imag, [0.025, 0.975], axis=1)
    else:
        name, spread = "± 2 standard errors", np.reshape(result.standard_errors, x.shape)
        edges = np.array([x - 2 * spread, x + 2 * spread])
        if bounds := getattr(result, "bounds", None):
            edges = np.clip(edges, bounds[0][:, None], bounds[1][:, None])
    low, high = (style.series(edge.reshape(x.shape), label, split) for edge in edges)
    return {curve: (name, low[curve], high[curve]) for curve in low}


def _matrix(value: Any, name: str, lengths: list[int], upright: bool) -> Any:
    """With a column for each solution. It is so already if `upright`, or of a length expected."""
    x = checks.numeric_array(value, name)
    if x.ndim != 2:
        return checks.vector(x, name, real=False)[:, None]
    if not x.size:
        raise ValueError(f"{name} is empty")
    lying = x.shape[1] in lengths or len(x) < x.shape[1]
    return x.T if lying and not upright and len(x) not in lengths else x
