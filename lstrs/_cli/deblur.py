"""The command that restores a picture, and its defaults for real photographs.

A camera's noise is not white and the blur is a guess, so cross-validation on x itself fits noise.
The default penalises first differences and takes robust GCV, which distrusts every degree of
freedom. A blur that is guessed too wide defeats that too, and shows in the range or the spectrum.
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
from .overshoot import SharpGuess, shows_points, strays
from .progress import StatusLine
from .report import Report, given, regularise, solved
from .unstated import UnstatedInt

_WILD, _CALM = 0.25, 0.1  # of the contrast. A sharp edge overshoots by less than the first
# Estimates of the error over the data's. Few good restorations exceed the first, none the second.
_DOUBTFUL, _RUINED = 1.5, 4.0
_LOWEST, _HIGHEST = 1e-2, 1.0  # multipliers that sharpen a little and not at all, whatever the blur
_BISECTIONS = 3
_REPEATED = "sigma", "psf", "boundary", "order", "rule", "multiplier", "noise", "background"
_MAY_BE_WORSE = (
    "the result may be worse than the picture, for whose spectrum the blur looks too wide; "
    "try a narrower one"
)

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
    psf = _psf(args, shape)
    A = blur_operator(psf, shape[:2], args.boundary)
    options: dict[str, Any] = {}
    counted, unit = args.noise == "poisson", 1.0
    if counted:
        unit = 2.0**picture.bits - 1 if picture.bounded else 1.0  # a level is a count
        options |= {"noise": "poisson", "background": args.background, "joint": not args.tv}
    elif args.background is not None:
        raise ValueError("--background needs --noise poisson")
    elif args.noise is not None:
        for name in given(args, "rule", "multiplier"):
            raise ValueError(f"--noise LEVEL is not allowed with --{name}, as each fixes mu")
        level = checks.number(args.noise, "--noise", at_least=0, below=1)
        options["noise_norm"] = level * norm(data.ravel("F")) / math.sqrt(math.prod(shape[2:]))
    chosen = args.multiplier is None and not args.tv
    if chosen and isinstance(args.order, UnstatedInt) and len(data) > 1:
        args.order = 1
    if not args.order:  # drawn towards the mean of each colour, not black, it keeps its brightness
        options["prior"] = np.broadcast_to(unit * data.mean(axis=0), data.shape)

    def restore(**more: Any) -> Outcome:
        return regularise(
            A, unit * data if counted else data, shape[:2], args, progress, options | more
        )

    guess = partial(SharpGuess, data=data, psf=psf, shape=shape)
    if chosen and args.rule is None and args.noise is None:
        result, text = _by_default(restore, data, guess)
        args.multiplier = float(np.max(result.multiplier))
    else:
        result, text = restore()
        if counted:
            result = replace(result, x=result.x / unit)
            args.multiplier, args.rule = float(np.max(result.multiplier)), None
        if chosen and _is_wild(result.x, data):
            warnings.warn("the result is far out of range, so it is mostly noise", stacklevel=1)
        elif chosen and _is_doubtful(guess(result.x).harm(result.x), result.x, data):
            warnings.warn(_MAY_BE_WORSE, stacklevel=1)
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


def _by_default(
    restore: Callable[..., Outcome], data: Matrix, guess: Callable[[Matrix], SharpGuess]
) -> Outcome:
    """One multiplier serves all colours, so that their edges agree and one flag repeats it."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        outcome = restore(rule="robust_gcv", joint=True)
    first = float(np.max(outcome[0].multiplier))
    low = max(first, _LOWEST)
    if low < _HIGHEST and _is_wild(outcome[0].x, data):
        del outcome
        return _raised(restore, data, _in_range(restore, data, low))
    sharp = guess(outcome[0].x)
    harm = sharp.harm(outcome[0].x)
    if low < _HIGHEST and harm > _RUINED:
        ladder = np.geomspace(low, _HIGHEST, _BISECTIONS + 1)[:-1]
        least, multiplier = min((sharp.harm(restore(multiplier=mu)[0].x), mu) for mu in ladder)
        if least < harm and multiplier > first:
            del outcome
            return _raised(restore, data, multiplier)
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    if _is_doubtful(harm, outcome[0].x, data):
        warnings.warn(_MAY_BE_WORSE, stacklevel=1)
    return outcome


def _is_wild(x: Matrix, data: Matrix) -> bool:
    return strays(x, data, _WILD) and not shows_points(x, data)


def _is_doubtful(harm: float, x: Matrix, data: Matrix) -> bool:
    """The spectrum of a few stars is too uneven for a mild verdict."""
    return harm > _RUINED or (harm > _DOUBTFUL and not shows_points(x, data))


def _in_range(restore: Callable[..., Outcome], data: Matrix, low: float) -> float:
    """About the least multiplier above `low` that keeps the result in range."""
    high = _HIGHEST
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        is_out = strays(restore(multiplier=middle)[0].x, data, _CALM)
        low, high = (middle, high) if is_out else (low, middle)
    return high


def _raised(restore: Callable[..., Outcome], data: Matrix, multiplier: float) -> Outcome:
    cause, remedy = "the blur looks too wide for this picture", "try a narrower one"
    if data.max() == 1:  # a clipped highlight is sharper than the true blur allows
        cause = "the picture has saturated pixels, or the blur is too wide for it"
        remedy = "crop them out, or try a narrower blur"
    warnings.warn(
        f"{cause}, so the multiplier was raised to {multiplier:.3g} to keep it from ringing; "
        f"{remedy}",
        stacklevel=1,
    )
    return restore(multiplier=float(f"{multiplier:.3g}"))


def _flags(args: Namespace) -> str:
    names = [name for name in _REPEATED if not (args.tv and name == "order")]
    words = [f"--{k} {shlex.quote(str(v))}" for k in names if (v := getattr(args, k)) is not None]
    return " ".join(words + [f"--{name}" for name in ("tv", "nonnegative") if getattr(args, name)])
