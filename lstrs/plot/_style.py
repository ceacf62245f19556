"""What the figures share."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from .._study import Comparison

# The palette of Okabe and Ito, which colour-blind readers can tell apart. Lines differ in their
# dashes too.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
GREY = "0.55"
_COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", ORANGE, "#56B4E9", "black")
_DASHES = ("-", "--", "-.", ":", (0, (6, 4)))
_MARKERS = "os^vDPX"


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


def line_style(k: int, marked: bool = False) -> dict[str, Any]:
    style = {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}
    return style | ({"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4} if marked else {})


def legend(ax: Axes) -> None:
    """A legend that shows labels as they are, with any dollar sign or leading underscore."""
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    box = ax.legend(lines, ["label"] * len(lines), fontsize="small")
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False, usetex=False)


def by_label(items: Any, default: str) -> dict[str, Any]:
    """One item, a list of results, a mapping or a comparison, as a mapping from labels."""
    if isinstance(items, Comparison):
        return items.results
    if isinstance(items, Mapping):
        if not items:
            raise ValueError("there is nothing to draw: the mapping is empty")
        return {str(label): item for label, item in items.items()}
    if isinstance(items, list | tuple) and items and all(hasattr(r, "method") for r in items):
        return {f"{k}: {result.method}": result for k, result in enumerate(items, 1)}
    return {getattr(items, "method", default): items}
