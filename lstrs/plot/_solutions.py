"""Solutions as curves and as images."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._core import checks
from .._core.blas import Matrix
from .._core.result import Result
from .._study import Comparison
from ._style import axes, by_label, legend, line_style

_GUTTER = 0.06  # between panels, as a share of their width


def solution(
    results: Result | ArrayLike | Sequence[Result] | Mapping[str, Result | ArrayLike] | Comparison,
    truth: ArrayLike | None = None,
    *,
    t: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw solutions over the true one.

    Parameters
    ----------
    results : Result, array_like, list of Result, mapping or Comparison
        A mapping takes labels to results or vectors.
    truth : array_like, optional
        A comparison brings its own.
    t : array_like, optional
        The abscissae; by default the index.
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
    curves: dict[str, Matrix] = {}
    for label, item in by_label(results, "solution").items():
        x = checks.real_array(getattr(item, "x", item), label)
        if x.ndim == 2 and min(x.shape) > 1:  # a column for each right-hand side
            curves |= {f"{label}, column {k}": column for k, column in enumerate(x.T)}
        else:
            curves[label] = x
    n = next(iter(curves.values())).size
    curves = {label: checks.vector(x, label, n) for label, x in curves.items()}
    if truth is None and isinstance(results, Comparison):
        truth = results.truth
    truth = None if truth is None else checks.vector(truth, "truth", n)
    grid = np.arange(n) if t is None else checks.vector(t, "t", n)

    ax = axes(ax, "index" if t is None else "t", "x")
    if t is None:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if truth is not None:
        ax.plot(grid, truth, color="0.75", linewidth=4, label="truth")
    for k, (label, x) in enumerate(curves.items()):
        ax.plot(grid, x, linewidth=1.3, label=label, **line_style(k, marked=n <= 30))
    legend(ax)
    return ax


def images(
    panels: Result | ArrayLike | Mapping[str, Result | ArrayLike],
    *,
    shape: tuple[int, ...] | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw images side by side, on one scale of brightness.

    Parameters
    ----------
    panels : mapping, array_like or Result
        A mapping takes titles to images: grey (rows, columns), colour (rows, columns, 3), or
        results and vectors that hold an image stacked by columns.
    shape : tuple, optional
        That of the stacked images; by default square.
    limits : (float, float), optional
        The values of black and white; by default the range of the first panel.
    ax : Axes, optional
        It holds all the panels. By default those of a new figure.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> A, b, x = regtools.blur(16)
    >>> restored = lstrs.tikhonov(A, b, multiplier=1e-3)
    >>> ax = lstrs.plot.images({"true": x, "blurred": b, "restored": restored})
    """
    pictures = {k: _picture(item, k, shape) for k, item in by_label(panels, "image").items()}
    first = next(iter(pictures.values()))
    black, white = (first.min(), first.max()) if limits is None else limits
    if limits is not None and not black < white:
        raise ValueError(f"limits must be (black, white) with black < white, got {limits}")

    ax = axes(ax, "column", "row", size=(3.2 * len(pictures) + 0.8, 4))
    left = 0.0
    ticks: dict[float, str] = {}
    for title, picture in pictures.items():
        rows, columns = picture.shape[:2]
        shades = ((picture - black) / (white - black or 1.0)).clip(0, 1)
        extent = (left - 0.5, left + columns - 0.5, rows - 0.5, -0.5)
        ax.imshow(shades, cmap="gray", vmin=0, vmax=1, extent=extent, origin="upper")
        ax.annotate(
            title, (left + columns / 2 - 0.5, -0.5), (0, 5), textcoords="offset points",
            ha="center", parse_math=False, usetex=False, annotation_clip=False,
        )  # fmt: skip
        marks = MaxNLocator(4, integer=True).tick_values(0, columns)
        ticks |= {left + mark: f"{mark:.0f}" for mark in marks if 0 <= mark < 0.9 * columns}
        left += columns * (1 + _GUTTER)
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set(xlim=(-0.5, extent[1]), ylim=(max(map(len, pictures.values())) - 0.5, -0.5))
    ax.set_frame_on(False)
    return ax


def _picture(item: Any, title: str, shape: tuple[int, ...] | None) -> Matrix:
    pixels = checks.real_array(getattr(item, "x", item), title)
    checks.require_finite(pixels, title)
    if shape is None and pixels.ndim == 1:
        shape = (round(pixels.size**0.5),) * 2
    if shape is not None and pixels.shape != tuple(shape):
        if pixels.size != np.prod(shape):
            raise ValueError(f"{title} has {pixels.size} pixels, not {shape}; pass its shape")
        pixels = pixels.reshape(shape, order="F")
    if pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)) or not pixels.size:
        raise ValueError(f"{title} must be (rows, columns) or that by 3, got {pixels.shape}")
    return pixels
