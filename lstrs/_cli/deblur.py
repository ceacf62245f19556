"""The command that restores a picture, and its defaults for real photographs.

A camera's noise is not white and the blur is a guess, so cross-validation on x itself fits noise.
The default penalises first differences and takes robust GCV, which distrusts every degree of
freedom. A blur that is guessed too wide defeats that too, and shows in values far out of range.
"""

import math
import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from .._core import checks
from .._core.blas import Matrix, norm
from .._core.operators.convolution import blur_operator, gaussian_psf
from .._core.result import Result
from . import figures
from .files.images import write_picture
from .files.read import read_image
from .files.write import PICTURES, write_array
from .progress import StatusLine
from .report import Report, regularise, solved
from .unstated import UnstatedInt

_WILD, _CALM = 0.25, 0.1  # of the contrast. A sharp edge overshoots by less than the first
_SHARE = 0.004  # of the pixels, which may lie that far out, as stars and highlights do
_LOWEST, _HIGHEST = 1e-2, 1.0  # multipliers that sharpen a little and not at all, whatever the blur
_BISECTIONS = 3
_REPEATED = "sigma", "psf", "boundary", "order", "rule", "multiplier", "noise"

Outcome = tuple[Result, str]


def deblur(args: Namespace, progress: StatusLine) -> Report:
    """Restore a blurred picture."""
    picture = read_image(args.image, args.decimal)
    picture = replace(picture, pixels=np.asfortranarray(picture.pixels))
    shape, args = picture.pixels.shape, Namespace(**vars(args))
    data = picture.pixels.reshape(-1, *shape[2:], order="F")
    if args.psf is None and args.sigma is None:
        warnings.warn("neither --sigma nor --psf is given; assuming --sigma 1", stacklevel=1)
        args.sigma = 1.0
    A = blur_operator(_psf(args, shape), shape[:2], args.boundary)
    options: dict[str, Any] = {}
    if args.noise is not None:
        level = checks.number(args.noise, "--noise", at_least=0, below=1)
        options["noise_norm"] = level * norm(data.ravel("F")) / math.sqrt(math.prod(shape[2:]))
    chosen = args.multiplier is None and not args.tv
    if chosen and isinstance(args.order, UnstatedInt) and len(data) > 1:
        args.order = 1
    if not args.order:  # drawn towards the mean of each colour, not black, it keeps its brightness
        options["prior"] = np.broadcast_to(data.mean(axis=0), data.shape)

    def restore(**more: Any) -> Outcome:
        return regularise(A, data, shape[:2], args, progress, options | more)

    if chosen and args.rule is None and args.noise is None:
        result, text = _by_default(restore, data)
        args.multiplier = float(np.max(result.multiplier))
    else:
        result, text = restore()
        if chosen and _strays(result.x, data, _WILD):
            warnings.warn("the result is far out of range, so it is mostly noise", stacklevel=1)
    restored, flags = result.x.reshape(shape, order="F"), _flags(args)

    def write(stream: IO[bytes], suffix: str) -> None:
        if suffix in PICTURES:
            write_picture(stream, replace(picture, pixels=restored), suffix)
        else:
            write_array(stream, restored, suffix)

    draw = partial(figures.panels, {"blurred": picture.pixels, "restored": restored}, args.image)
    report = solved(result, args, draw, f"{text}\nTo repeat this run: {flags}")
    return replace(report, write=write, record=report.record | {"flags": flags})


def _psf(args: Namespace, shape: tuple[int, ...]) -> Matrix:
    if args.psf is None:
        return gaussian_psf(checks.number(args.sigma, "--sigma", above=0), shape[:2])
    psf: Matrix = np.atleast_3d(read_image(args.psf, args.decimal).pixels).mean(axis=2)
    if not psf.sum() > 0:
        raise ValueError(f"{args.psf}: a point spread function must have a positive sum")
    return psf / psf.sum()


def _by_default(restore: Callable[..., Outcome], data: Matrix) -> Outcome:
    """One multiplier serves all colours, so that their edges agree and one flag repeats it."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        outcome = restore(rule="robust_gcv", joint=True)
    low, high = max(float(np.max(outcome[0].multiplier)), _LOWEST), _HIGHEST
    if low >= high or not _strays(outcome[0].x, data, _WILD):
        for doubt in doubts:
            warnings.warn(doubt.message, stacklevel=1)
        return outcome
    del outcome
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        strays = _strays(restore(multiplier=middle)[0].x, data, _CALM)
        low, high = (middle, high) if strays else (low, middle)
    warnings.warn(
        f"the blur looks too wide for this picture, so the multiplier was raised to {high:.3g} "
        "to keep it in range; try a narrower one",
        stacklevel=1,
    )
    return restore(multiplier=float(f"{high:.3g}"))


def _strays(x: Matrix, data: Matrix, margin: float) -> bool:
    """Whether many pixels lie well outside what the sharp picture could hold.

    That is up to three times the blurred one's contrast, and neither below black nor above white.
    """
    least, most = float(data.min()), float(data.max())
    low, high = 2 * least - most, 2 * most - least
    low, high = (
        (max(low, 0.0), min(high, 1.0) if most <= 1 else high) if least >= 0 else (low, high)
    )
    room = margin * (most - least)
    outside = np.count_nonzero(x < low - room) + np.count_nonzero(x > high + room)
    return most > least and bool(outside > _SHARE * x.size)


def _flags(args: Namespace) -> str:
    names = [name for name in _REPEATED if not (args.tv and name == "order")]
    words = [f"--{k} {shlex.quote(str(v))}" for k in names if (v := getattr(args, k)) is not None]
    return " ".join(words + [f"--{name}" for name in ("tv", "nonnegative") if getattr(args, name)])
