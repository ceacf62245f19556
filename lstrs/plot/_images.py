"""Images on one scale of brightness."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._core import checks
from .._core.result import Result
from ._style import ORANGE, axes, by_label, columns, parts, values_of, with_gaps

_GUTTER, _HEADROOM = 0.08, 0.2  # beside and above a panel, as shares of the width of its cell
_NARROWEST = 0.7  # a cell's width over its height that leaves room for a title
_ACROSS, _INCHES, _LETTERS = 4, 3.2, 24  # cells in a row; the width of one, and of its title
MARGIN = 1.8  # inches, for the row numbers and the colour bar


def images(
    panels: Result | ArrayLike | Sequence[Result | ArrayLike] | Mapping[str, Result | ArrayLike],
    *,
    shape: tuple[int, ...] | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw images side by side, on one scale of brightness, with a bar in the data's units.

    Parameters
    ----------
    panels : mapping, list, array_like or Result
        A mapping takes titles to images: grey (rows, columns), colour (rows, columns, 3), or
        results and vectors that hold an image stacked by columns. A complex image has a panel
        for each part, and masked pixels are orange.
    shape : tuple, optional
        That of the stacked images; by default square.
    limits : (float, float), optional
        The values of black and white; by default the range of all the panels. The colour bar has a
        point at each end that is clipped.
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
    pictures = unstacked(by_label(panels, "image", ndim=2), shape)
    if limits is not None and not (np.shape(limits) == (2,) and 0 < np.diff(limits)[0] < math.inf):
        raise ValueError(f"limits must be (black, white) with black < white, got {limits}")
    return draw(axes(ax, "column", "row", size=Mosaic(pictures).inches), pictures, limits)


def unstacked(items: Mapping[str, Any], shape: tuple[int, ...] | None) -> dict[str, Any]:
    """Real masked images by title."""
    pictures = {}
    for title, item in items.items():
        pixels = with_gaps(values_of(item), title)
        checks.require_finite(pixels.filled(0), title)
        # Each right-hand side has its own image, unless they are the colours of one.
        several = bool(getattr(item, "columns", ())) and isinstance(item, Result)
        if shape is not None:
            several = pixels.ndim == 2 and len(pixels) == math.prod(shape) < pixels.size
        for column, stack in (columns(pixels) if several else {"": pixels}).items():
            for part, picture in parts(
                _picture(stack, title, shape), np.iscomplexobj(pixels)
            ).items():
                pictures[title + column + part] = picture
    return pictures


def _picture(pixels: Any, title: str, shape: tuple[int, ...] | None) -> Any:
    if shape is None and pixels.ndim == 1:
        shape = (round(pixels.size**0.5),) * 2
    if shape is not None and pixels.shape != tuple(shape):
        if pixels.size != np.prod(shape):
            raise ValueError(f"{title} has {pixels.size} pixels, not {shape}; pass its shape")
        pixels = pixels.reshape(shape, order="F")
    if pixels.ndim < 2 or pixels.shape[2:] not in ((), (3,)) or not pixels.size:
        raise ValueError(f"{title} must be (rows, columns) or that by 3, got {pixels.shape}")
    return pixels


class Mosaic:
    """Equal cells for the panels, measured in pixels. Wide images go one below another."""

    def __init__(self, pictures: Mapping[str, Any], across: int = _ACROSS) -> None:
        self.height, width = np.max([p.shape[:2] for p in pictures.values()], axis=0).tolist()
        self.width, count = max(width, _NARROWEST * self.height), len(pictures)
        self.stretch = 2 if width > 2 * self.height else 1
        down = math.ceil(count / (1 if self.stretch > 1 else across))
        across = math.ceil(count / down)
        dx, dy = self.width * (1 + _GUTTER), self.height + self.width * _HEADROOM / self.stretch
        self.origins = [(k % across * dx, k // across * dy) for k in range(count)]
        self.size = (across - 1) * dx + self.width, (down - 1) * dy + self.height
        unit = self.stretch * _INCHES / max(self.width, self.height)
        self.inches = unit * self.size[0] + MARGIN, unit * self.size[1] + 1.2

    def ticks(self, start: float, length: int) -> dict[float, str]:
        """Pixel numbers along a side, as many as it has room for."""
        room = 4 * self.stretch * length / max(self.width, self.height)
        locator = MaxNLocator(max(round(room), 1), steps=[1, 2, 2.5, 5, 10], integer=True)
        marks = locator.tick_values(0, length) if room >= 1 else [0]
        return {start + mark: f"{mark:.0f}" for mark in marks if 0 <= mark < 0.9 * length}


def draw(
    ax: Axes, pictures: Mapping[str, Any], limits: tuple[float, float] | None, across: int = _ACROSS
) -> Axes:
    """The panels and their colour bar."""
    known = [picture for picture in pictures.values() if picture.count()] or [np.zeros(1)]
    low, high = min(p.min() for p in known), max(p.max() for p in known)
    black, white = limits if limits is not None else (low, high)
    if black == white:
        white += abs(white) or 1.0
    grey, norm = colormaps["gray"].with_extremes(bad=ORANGE), Normalize(black, white)
    mosaic = Mosaic(pictures, across)
    xticks: dict[float, str] = {}
    yticks: dict[float, str] = {}
    for (title, picture), (left, top) in zip(pictures.items(), mosaic.origins, strict=True):
        height, width = picture.shape[:2]
        left += (mosaic.width - width) // 2
        if picture.ndim == 3:  # Matplotlib takes colours only between 0 and 1
            gaps = np.ma.getmaskarray(picture).any(axis=2, keepdims=True)
            shades = (picture.filled(black) - black) / (white - black)
            picture = np.where(gaps, to_rgb(ORANGE), shades.clip(0, 1))
        extent = (left - 0.5, left + width - 0.5, top + height - 0.5, top - 0.5)
        ax.imshow(picture, cmap=grey, norm=norm, extent=extent, origin="upper")
        ax.annotate(
            textwrap.fill(title, _LETTERS * mosaic.stretch), (left + width / 2 - 0.5, top - 0.5),
            (0, 4), textcoords="offset points", ha="center", va="bottom", parse_math=False,
            usetex=False, annotation_clip=False,
        )  # fmt: skip
        # A row or a column of cells is numbered by its first panel.
        xticks |= mosaic.ticks(left, width) if not top else {}
        yticks |= mosaic.ticks(top, height) if top not in yticks else {}
    ax.set_xticks(list(xticks), list(xticks.values()))
    ax.set_yticks(list(yticks), list(yticks.values()))
    ax.set(xlim=(-0.5, mosaic.size[0] - 0.5), ylim=(mosaic.size[1] - 0.5, -0.5), frame_on=False)
    clipped = ("neither", "min", "max", "both")[int(low < black) + 2 * int(high > white)]
    thickness = 0.15 / (mosaic.inches[0] - MARGIN)
    bar = ax.inset_axes((1 + thickness, 0, thickness, 1))
    ax.figure.colorbar(ScalarMappable(norm, grey), cax=bar, extend=clipped)
    return ax
