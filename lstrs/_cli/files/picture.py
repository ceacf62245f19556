"""A picture as floating-point values, with what it takes to store it as it was."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.blas import Matrix


@dataclass(frozen=True)
class Picture:
    """`pixels` is rows x columns, or rows x columns x 3. Opaque is 1 in `alpha`.

    `profile` is the ICC profile, without which the colours of a wide-gamut photograph would shift.
    A `bounded` picture runs from black at 0 to white at 1. Any other holds numbers in a unit of
    its own, and `stored` is their type if they came from a TIFF.
    """

    pixels: Matrix
    bits: int = 16
    alpha: Matrix | None = None
    profile: bytes | None = None
    white: float = 1.0
    bounded: bool = True
    stored: np.dtype[Any] | None = None


def from_values(pixels: Matrix) -> Picture:
    """Numbers in any unit. White is the largest, unless they look like shares of white already."""
    peak = float(pixels.max(initial=0.0))
    return Picture(pixels, white=1.0 if peak == 0 or 0.1 <= peak <= 1.1 else peak, bounded=False)


def from_levels(samples: Any, top: int, profile: bytes | None = None) -> Picture:
    """Levels from 0 to `top`: grey or RGB along the last axis, and then perhaps opacity."""
    colours, alpha = split_alpha(samples)
    opacity = None if alpha is None else alpha / top
    return Picture(colours / top, 8 if top <= 255 else 16, opacity, profile)


def split_alpha(samples: Any) -> tuple[Any, Any]:
    samples = np.atleast_3d(samples)
    channels = samples.shape[2]
    colours = samples[..., :3] if channels >= 3 else samples[..., 0]
    return colours, samples[..., -1] if channels in (2, 4) else None


def upright(samples: Any, orientation: int | None) -> Any:
    """A view that undoes the orientation, which TIFF and Exif number from 1 to 8."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    down, across = (-1 if orientation in turned else 1 for turned in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return samples[::down, ::across]
