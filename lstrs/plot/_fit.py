"""The data, what a solution makes of them, and the difference."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._core import checks
from .._core.operators import as_operator
from .._core.operators.complex import Field
from .._core.result import Result
from .._core.types import OperatorLike
from . import _images
from . import _style as style


def fit(
    result: Result | ArrayLike,
    A: OperatorLike,
    b: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    background: ArrayLike | None = None,
    t: ArrayLike | None = None,
    xscale: str | None = None,
    yscale: str = "linear",
    shape: tuple[int, ...] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data b and the fit Ax, and on its own scale the residual b − Ax.

    A good residual looks like the noise. Complex data have a curve or a panel for each part.
    Under ``noise="poisson"`` the residual is divided by the root of the fit. Outliers are crossed,
    and left out of the residual.

    Parameters
    ----------
    result : Result or array_like
        It holds x, with a column for each of b. Its baseline is added to the fit.
    A : array_like, sparse matrix, linear operator, pair of functions, or function
        As given to the solver. A single function is a nonlinear model.
    b : array_like
        As given to the solver. Entries that are masked or not finite are left out.
    weights : array_like, optional
        One for each row of b. They multiply the residual, and data of weight zero are left out.
    background : float or array_like, optional
        As given to the solver. It is added to the fit.
    t : array_like, optional
        The abscissae of the data; by default the index.
    xscale : {"linear", "log"}, optional
        By default "log" if t spans more than a decade, and is spread more evenly that way.
    yscale : {"linear", "log"}
        Of the data and the fit. "log" leaves out values that are not positive.
    shape : tuple, optional
        Draws images: the data are of this shape, stacked by columns. On the residual's own scale,
        zero is mid-grey.
    ax : Axes, optional
        The residual takes part of their room. By default those of a new figure.

    Returns
    -------
    Axes
        Those of the data and the fit. Those of the residual are ``ax.figure.axes[-1]``.

    Examples
    --------
    >>> A, b, x = regtools.phillips(64)
    >>> noisy = regtools.add_noise(b, 0.01)
    >>> ax = lstrs.plot.fit(lstrs.tikhonov(A, noisy), A, noisy)
    >>> [line.get_label() for line in ax.lines]
    ['data', 'fit']
    """
    data = _data(b, shape)
    model = _model(A, checks.numeric_array(style.values_of(result), "x"), data)
    if (baseline := getattr(result, "baseline_fit", None)) is not None:
        model = model + baseline.reshape(data.shape)
    if background is not None:
        model = model + _background(background, data.shape)
    checks.choice(yscale, "yscale", ("linear", "log"))
    residual, name = data - model, "residual"
    if weights is not None:
        given = style.with_gaps(weights, "weights").filled(0)
        w = np.abs(checks.vector(given, "weights", len(data) if given.ndim else 1, real=False))
        data = np.ma.masked_where(np.broadcast_to(w[:, None] == 0, data.shape), data)
        residual, name = w[:, None] * (data - model), "weighted residual"
    if getattr(result, "noise", None) == "poisson":
        residual, name = (
            residual / np.ma.sqrt(np.ma.masked_less_equal(model, 0)),
            "weighted residual",
        )
    if (marked := getattr(result, "outliers", None)) is not None:
        residual = np.ma.masked_where(marked := marked.reshape(data.shape), residual)
    if shape is not None:
        if t is not None or xscale is not None or yscale != "linear":
            raise ValueError(
                "t and xscale are for curves, as is yscale, and shape for images; give one kind"
            )
        return _as_images(ax, data, model, residual, name, shape)

    grid, scale = style.abscissae(t, len(data), xscale)
    order = np.argsort(grid, kind="stable")
    ax = style.axes(ax, "", "b and its fit", size=(6.4, 5.2))
    lower = style.axes(style.beside(ax, 0.28, below=True), "index" if t is None else "t", name)
    style.scale_abscissae(ax, scale, indices=t is None)
    ax.tick_params(labelbottom=False)
    lower.axhline(0, color=style.GREY, linewidth=0.8)
    measured, fitted, left = (
        style.series(v[order], "", np.iscomplexobj(residual)) for v in (data, model, residual)
    )
    for k, which in enumerate(measured):
        colour = style.line_style(k, len(measured))["color"]
        dots: dict[str, Any] = {
            "marker": ".",
            "markersize": 4,
            "linestyle": "none",
            "color": colour,
        }
        ax.plot(grid[order], measured[which], alpha=0.45, label=None if k else "data", **dots)
        ax.plot(
            grid[order],
            fitted[which],
            color=colour if which else style.VERMILION,
            linewidth=1.3,
            label="fit" + which,
        )
        lower.plot(grid[order], left[which], **dots)
    if marked is not None and marked.any():
        places, values = grid[marked.nonzero()[0]], data.data[marked]
        parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        ax.plot(np.tile(places, len(parts)), np.concatenate(parts), "kx", label="outliers")
    if yscale == "log":
        ax.set_yscale("log", nonpositive="mask")
    style.legend(ax)
    return ax


def _data(b: Any, shape: tuple[int, ...] | None) -> Any:
    """A masked matrix with a column for each right-hand side."""
    data = style.with_gaps(b, "b")
    if not data.size:
        raise ValueError("b is empty")
    if shape is not None and data.shape == tuple(shape) and data.ndim > 1:
        data = data.reshape((shape[0] * shape[1], -1), order="F")
    elif data.size == max(data.shape, default=1):
        data = data.reshape(-1, 1)
    if data.ndim != 2:
        raise ValueError(f"b must be a vector or a matrix of columns, got shape {data.shape}")
    gaps = ~np.isfinite(data.filled(np.nan))
    return np.ma.array(np.where(gaps, 0, data.data), mask=gaps)


def _background(value: Any, shape: tuple[int, ...]) -> Any:
    array = checks.numeric_array(value, "background")
    if array.size not in (1, shape[0], shape[0] * shape[1]):
        raise ValueError(f"background must be a number, a vector or like b; got {array.shape}")
    return array.reshape(shape[0] if array.size > 1 else 1, -1)


def _model(A: Any, x: Any, data: Any) -> Any:
    """Ax, in the shape of the data."""
    checks.require_finite(np.atleast_1d(x), "x")
    m, count = data.shape
    if callable(A) and not hasattr(A, "shape"):
        fits = [A(v.copy()) for v in x.reshape(len(x), -1).T]
        return np.column_stack([checks.vector(f, "A(x)", m, real=False) for f in fits])
    field = Field(A, data.data, rows=m, real=not np.iscomplexobj(x), others=[x])
    operator = as_operator(field.A, "A", rows=m * (1 + field.data))
    n = operator.shape[1] // (1 + field.unknowns)
    if x.size != n * count or (count > 1 and x.shape[-1] != count):
        raise ValueError(
            f"x must have shape {(n, count) if count > 1 else (n,)} to suit A and b, got {x.shape}"
        )
    unknowns = x.reshape((n, count), order="F").T
    images = np.array([operator.apply(field.lift_unknowns(v.copy(), "x")) for v in unknowns])
    return (images.view(complex) if field.data else images).T


def _as_images(
    ax: Axes | None, data: Any, model: Any, residual: Any, name: str, shape: tuple[int, ...]
) -> Axes:
    """A row of data, fit and residual for each column and part."""
    kinds = {"data": data.astype(residual.dtype), "fit": model, name: residual}
    measured, fitted, left = (_images.unstacked({k: v}, shape) for k, v in kinds.items())
    pairs = dict(p for pair in zip(measured.items(), fitted.items(), strict=True) for p in pair)
    (wide, high), (narrow, _) = _images.Mosaic(pairs, 2).inches, _images.Mosaic(left, 1).inches
    ax = style.axes(ax, "column", "row", size=(wide + narrow, high))
    share = (narrow - _images.MARGIN) / (wide + narrow - 2 * _images.MARGIN)
    right = style.axes(style.beside(ax, share, below=False), "column", "")
    reach = max(float(np.abs(picture.filled(0)).max()) for picture in left.values()) or 1.0
    _images.draw(right, left, (-reach, reach), across=1)
    return _images.draw(ax, pairs, None, across=2)
