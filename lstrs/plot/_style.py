"""What the figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from .._core import checks
from .._core.blas import Vector
from .._study import Comparison

# The palette of Okabe and Ito, which colour-blind readers can tell apart. Lines differ in their
# dashes too.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
GREY = "0.55"
_COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", ORANGE, "#56B4E9", "black")
_DASHES = ("-", "--", "-.", ":", (0, (6, 4)))
_MARKERS = "os^vDPX"
_UNNAMED = ("_child", "_nolegend_")  # how Matplotlib labels what has no label
_LISTED = 10  # entries of a legend that leave room for the curves


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: Any = None) -> Axes:
    """`ax`, or the axes of a new pyplot figure, labelled."""
    if ax is None:
        import matplotlib.pyplot as plt  # only now, since it chooses a backend

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel)
    return ax


def beside(ax: Axes, share: float, below: bool) -> Axes:
    """New axes that take this share of the room of `ax`, below it or on its right."""
    figure, cell, shares = ax.figure, ax.get_subplotspec(), (1 - share, share)
    if cell is None:
        left, bottom, right, top = ax.get_position().extents
        cell = figure.add_gridspec(left=left, bottom=bottom, right=right, top=top)[0]
    if below:
        grid = cell.subgridspec(2, 1, height_ratios=shares)
    else:
        grid = cell.subgridspec(1, 2, width_ratios=shares)
    ax.set_subplotspec(grid[0])
    return figure.add_subplot(grid[1], sharex=ax if below else None)


def abscissae(t: ArrayLike | None, n: int, xscale: str | None) -> tuple[Vector, str]:
    """t and its scale: "log" if it spans over a decade, and is spread more evenly that way."""
    grid = np.arange(float(n)) if t is None else checks.vector(t, "t", n)
    if xscale is not None:
        if checks.choice(xscale, "xscale", ("linear", "log")) == "log" and grid.min() <= 0:
            raise ValueError(f"xscale='log' needs a positive t, but it has {grid.min():g}")
        return grid, xscale
    if not 0 < 10 * grid.min() < grid.max():
        return grid, "linear"
    plain, log = (np.diff(np.sort(v)).max() / np.ptp(v) for v in (grid, np.log(grid)))
    return grid, "log" if log < plain else "linear"


def scale_abscissae(ax: Axes, scale: str, indices: bool) -> None:
    if scale == "log":
        logarithmic(ax, "x")
    elif indices:
        whole = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        ax.xaxis.set_major_locator(whole)


def logarithmic(ax: Axes, which: str) -> None:
    """Give the axes named, of "xy", a logarithmic scale whose labels keep apart."""
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis: Axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(_SparseLogLocator())
        axis.set_major_formatter(_ShortLogFormatter())
        axis.set_minor_formatter(ticker.NullFormatter())


class _SparseLogLocator(ticker.LogLocator):
    """A few round numbers. Around a decade, Matplotlib labels minor ticks, which collide."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if high < 6 * low:
            return [v for v in ticker.MaxNLocator(4).tick_values(low, high) if v > 0]
        if high < 300 * low:
            subs = (1, 2, 5) if high < 30 * low else (1, 3)
            return ticker.LogLocator(subs=subs, numticks=9).tick_values(low, high)
        return super().tick_values(vmin, vmax)


class _ShortLogFormatter(ticker.LogFormatterSciNotation):
    def format_ticks(self, values: Any) -> list[str]:
        if np.allclose(powers := np.log10(values), powers.round(), rtol=0, atol=1e-12):
            return super().format_ticks(values)
        return [f"{value:.12g}" for value in values]


def line_style(k: int, count: int = 1, marked: bool = False) -> dict[str, Any]:
    """For line k of `count`. More lines than the palette has colours are shaded in order."""
    style: dict[str, Any] = {"color": colormaps["viridis"](0.9 * k / count), "linestyle": "-"}
    if count <= len(_COLOURS):
        style = {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}
    return style | ({"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4} if marked else {})


def legend(ax: Axes) -> None:
    """A legend that shows labels as they are, with any dollar sign or leading underscore.

    Of many lines it lists an even sample.
    """
    lines: list[Any] = [a for a in ax.lines if not str(a.get_label()).startswith(_UNNAMED)]
    title = f"{_LISTED} of {len(lines)}" if len(lines) > _LISTED else None
    if title:
        lines = [lines[k] for k in np.linspace(0, len(lines) - 1, _LISTED).round().astype(int)]
    lines += [a for a in ax.collections if not str(a.get_label()).startswith(_UNNAMED)]
    size = "x-small" if title else "small"
    box = ax.legend(lines, ["label"] * len(lines), fontsize=size, title=title, title_fontsize=size)
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False, usetex=False)


def by_label(items: Any, default: str, ndim: int = 1) -> dict[str, Any]:
    """One item, a list, a mapping or a comparison, as a mapping from labels.

    A list holds items if it has a result, or an array of at least `ndim` dimensions.
    """
    if isinstance(items, Comparison):
        return items.results
    if isinstance(items, Mapping):
        if not items:
            raise ValueError("there is nothing to draw: the mapping is empty")
        return {str(label): item for label, item in items.items()}
    if isinstance(items, Sequence) and any(
        hasattr(item, "method") or getattr(item, "ndim", 0) >= ndim for item in items
    ):
        return {f"{k}: {getattr(r, 'method', default)}": r for k, r in enumerate(items, 1)}
    return {getattr(items, "method", default): items}


def values_of(item: Any) -> Any:
    """The x of a result; anything else as it is, such as a labelled array with a coordinate x."""
    return item.x if hasattr(item, "success") else item


def with_gaps(value: Any, name: str) -> Any:
    """As a masked array of real or complex numbers."""
    plain = checks.unlabelled(value)
    plain = plain.compute() if checks.is_lazy(plain) else plain
    if np.ma.isMaskedArray(plain):
        return np.ma.array(checks.numeric_array(plain.filled(0), name), mask=plain.mask)
    return np.ma.array(checks.numeric_array(value, name))


def parts(array: Any, split: bool) -> dict[str, Any]:
    """Real arrays, by what they add to a label."""
    return {", real part": array.real, ", imaginary part": array.imag} if split else {"": array}


def columns(array: Any) -> dict[str, Any]:
    """Those of a matrix, by what they add to a label."""
    return {f", column {j}" * (array.shape[1] > 1): v for j, v in enumerate(array.T)}


def series(matrix: Any, label: str, split: bool) -> dict[str, Any]:
    """Real vectors by label: one for each column, or if `split`, for each of its parts."""
    return {
        label + column + part: values
        for column, vector in columns(matrix).items()
        for part, values in parts(vector, split).items()
    }
