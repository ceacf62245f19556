"""TIFF: tifffile finds the samples, and the tags say what they mean.

The samples may lie in strips, tiles or separate planes, in either byte order. Grey may have black
or white at zero.
"""

import math
import warnings
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from . import tiff_samples
from .limits import require_dense
from .picture import Picture, from_levels, from_values, split_alpha, upright

SEVERAL_FRAMES = "it holds several frames; save the one you want on its own"
_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}


def read_tiff(stream: IO[bytes]) -> Picture | None:
    """None for a picture of up to 8 bits whose colours or compression are left to Pillow."""
    with tifffile.TiffFile(stream, name="picture") as file:  # type: ignore[arg-type]
        page = _only_page(file)
        bits = page.bitspersample
        if page.dtype is None or page.dtype.kind == "c" or not isinstance(bits, int):
            raise ValueError(f"its {bits}-bit samples are complex or of an unusual type")
        require_dense(page.shape)
        samples = _samples(stream, page) if page.photometric in _CHANNELS else None
        if samples is not None:
            return _interpreted(upright(samples, page.tags.valueof("Orientation")), page)
        if bits <= 8 and page.dtype.kind in "bu" and page is file.pages[0]:
            return None
    if page.photometric in _CHANNELS:
        raise ValueError(
            f"its {bits}-bit samples with compression {_name(page.compression)} are damaged or "
            "need the package imagecodecs; install it, or save without compression"
        )
    raise ValueError(
        f"its colours are {bits}-bit {_name(page.photometric)}; save it as RGB or grey"
    )


def _name(code: Any) -> str:
    return str(getattr(code, "name", code))


def _only_page(file: Any) -> Any:
    """The picture, past any thumbnails. ImageJ may describe a whole stack on one page."""
    pages = [page for page in file.pages if not page.is_reduced] or list(file.pages)
    if not pages:
        raise ValueError("it is a TIFF without a picture, perhaps cut short")
    if len(pages) > 1 or pages[0].imagedepth > 1 or file.series[0].size > pages[0].size:
        raise ValueError(SEVERAL_FRAMES)
    return pages[0]


def _samples(stream: IO[bytes], page: Any) -> Any:
    """Rows x columns x samples, or None if no codec at hand can decode them."""
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(page.chunked):
        raise ValueError("some of its strips or tiles are missing")
    try:
        planes = page.asarray(squeeze=False)[:, 0]
    except (ValueError, ImportError, NotImplementedError) as error:
        if (
            page.compression == 1
            and page.bitspersample % 8 == 0
            and "imagecodecs" not in str(error)
        ):
            raise  # no codec is involved, so the file is damaged
        if not tiff_samples.can_decode(page):
            return None
        try:
            planes = tiff_samples.decode(stream, page)
        except OSError:
            return None
    return planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)


def _interpreted(samples: Any, page: Any) -> Picture:
    model, top = page.photometric, 2**page.bitspersample - 1
    channels, profile = _CHANNELS[model], page.tags.valueof("InterColorProfile")
    spare = samples.shape[2] - channels
    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    has_alpha = spare > 0 and extra != EXTRASAMPLE.UNSPECIFIED
    if spare < 0 or (channels == 1 and spare > has_alpha):
        raise ValueError(
            f"its {samples.shape[2]} channels are not grey or RGB; save one on its own"
        )
    samples = samples[..., : channels + has_alpha]
    # Wider integers are counts, whose range is far beyond any white.
    bounded = samples.dtype.kind in "bu" and page.bitspersample <= 16
    if not bounded and model not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB):
        if model != PHOTOMETRIC.MINISWHITE:
            raise ValueError(f"its colours are {samples.dtype} {_name(model)}; save it as RGB")
        warnings.warn("zero is marked as white, but the values are taken as stored", stacklevel=1)
    if not bounded:
        picture = _from_numbers(samples, profile)
    elif model == PHOTOMETRIC.PALETTE:
        alpha = samples[..., 1] / top if has_alpha else None
        picture = replace(_from_palette(samples[..., 0], page.colormap, profile), alpha=alpha)
    elif model == PHOTOMETRIC.SEPARATED:  # the light that the coloured inks and the black leave
        picture = from_levels(top - samples[..., :3], top)
        picture.pixels[...] *= 1 - samples[..., 3:4] / top
        picture = replace(picture, alpha=samples[..., 4] / top if has_alpha else None)
    else:
        picture = from_levels(samples, top, profile)
    if picture.alpha is not None and extra == EXTRASAMPLE.ASSOCALPHA:
        pixels, alpha = np.atleast_3d(picture.pixels, picture.alpha)
        np.divide(pixels, alpha, out=pixels, where=alpha > 0)
    if bounded and model == PHOTOMETRIC.MINISWHITE:
        np.subtract(1, picture.pixels, out=picture.pixels)
    return picture


def _from_numbers(samples: Any, profile: bytes | None) -> Picture:
    colours, alpha = split_alpha(samples)
    opacity = None if alpha is None else np.divide(alpha, opaque(samples.dtype), dtype=float)
    picture = from_values(colours.astype(float, copy=False))
    return replace(picture, alpha=opacity, profile=profile, stored=samples.dtype)


def _from_palette(indices: Any, palette: Any, profile: bytes | None) -> Picture:
    """A palette has 16 bits, but mostly holds 8: as they are, or times 256 or 257."""
    top = 65535
    if palette.max() <= 255:
        top = 255
    elif not (palette % 256).any() or not (palette % 257).any():
        palette, top = palette >> 8, 255
    return from_levels(palette.T[indices.astype(np.uint16)], top, profile)


def opaque(dtype: Any) -> int:
    return 1 if dtype.kind == "f" else int(np.iinfo(dtype).max)


def write_tiff(stream: IO[bytes], samples: Any, profile: bytes | None) -> None:
    channels = samples.shape[2]
    tifffile.imwrite(
        stream,
        samples[..., 0] if channels == 1 else samples,
        photometric="rgb" if channels >= 3 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
        iccprofile=profile,
        metadata=None,
    )
