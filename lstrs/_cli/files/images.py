"""Pictures of 8 or 16 bits, grey or colour, as floating-point arrays."""

import struct
import sys
import warnings
import zlib
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from PIL import Image, ImageOps

from ..._core.blas import Matrix
from .limits import require_dense

FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_OTHER_BYTE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


@dataclass(frozen=True)
class Picture:
    """`pixels` is rows x columns, or rows x columns x 3. Opaque is 1 in `alpha`.

    `profile` is the ICC profile, without which the colours of a wide-gamut photograph would shift.
    """

    pixels: Matrix
    bits: int = 16
    alpha: Matrix | None = None
    profile: bytes | None = None
    white: float = 1.0


def from_values(pixels: Matrix) -> Picture:
    """Numbers in any unit. White is the largest, unless they look like shares of white already."""
    peak = float(pixels.max(initial=0.0))
    return Picture(pixels, white=1.0 if peak == 0 or 0.1 <= peak <= 1.1 else peak)


def read_picture(stream: IO[bytes]) -> Picture:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # memory is checked here
        image = Image.open(stream, formats=FORMATS)
    require_dense((image.height, image.width, len(image.getbands())))
    if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
        raise ValueError("it holds several frames; save the one you want on its own")
    if image.mode == "F" or (image.mode == "I" and image.format == "TIFF"):
        return from_values(_upright(image))
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    if image.mode.startswith("I"):
        return Picture(_upright(image) / 65535, profile=profile)
    if image.tile and ";16" in _raw_mode(image.tile[0]) and image.mode in ("RGB", "RGBA"):
        bits, samples = 16, _deep_colour(stream)
    else:
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        bits, samples = 8, _upright(image.convert(mode + "A" * image.has_transparency_data))
    samples = np.atleast_3d(samples / (2**bits - 1))
    colours = 3 if samples.shape[2] >= 3 else 1
    alpha = samples[..., colours] if samples.shape[2] > colours else None
    return Picture(samples[..., :3] if colours == 3 else samples[..., 0], bits, alpha, profile)


def _upright(image: Any) -> Matrix:
    return np.asarray(ImageOps.exif_transpose(image), dtype=float)


def _raw_mode(tile: Any) -> str:
    return str(tile[3][0] if isinstance(tile[3], tuple) else tile[3])


def _deep_colour(stream: IO[bytes]) -> Matrix:
    """Pillow keeps the high byte of 16-bit colour; the opposite byte order yields the low one."""

    def decoded(raw_mode: str | None) -> tuple[Matrix, str]:
        stream.seek(0)
        image: Any = Image.open(stream, formats=FORMATS)
        stored = _raw_mode(image.tile[0])
        for k, tile in enumerate(image.tile if raw_mode else ()):
            options = (raw_mode, *tile[3][1:]) if isinstance(tile[3], tuple) else raw_mode
            named = hasattr(tile, "_replace")
            image.tile[k] = tile._replace(args=options) if named else (*tile[:3], options)
        return _upright(image), stored

    high, stored = decoded(None)
    if stored.startswith("LA"):  # its four bytes, read as four channels
        both = decoded("RGBA")[0]
        return 256 * both[..., ::2] + both[..., 1::2]
    return 256 * high + decoded(stored[:-1] + _OTHER_BYTE[stored[-1]])[0]


def write_picture(stream: IO[bytes], picture: Picture, suffix: str) -> None:
    """Write with values clipped to [0, white]. JPEG has 8 bits and no transparency."""
    jpeg = suffix in (".jpg", ".jpeg")
    if picture.white != 1:
        warnings.warn(f"white stands for {picture.white:.6g}; .npy keeps the values", stacklevel=1)
    shades = picture.pixels / picture.white
    layers = [shades] if jpeg or picture.alpha is None else [shades, picture.alpha]
    depth = np.uint8 if jpeg or picture.bits == 8 else np.uint16
    samples = np.rint(np.dstack(layers).clip(0, 1) * np.iinfo(depth).max).astype(depth)
    if depth is np.uint16 and samples.shape[2] > 1:
        if suffix == ".png":
            return _write_deep_png(stream, samples, picture.profile)
        warnings.warn("only PNG keeps 16-bit colour; writing 8 bits", stacklevel=1)
        samples = np.rint(samples / 257).astype(np.uint8)
    image = Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)
    options = {"quality": 95} if jpeg else {}
    image.save(
        stream, Image.registered_extensions()[suffix], icc_profile=picture.profile, **options
    )


def _write_deep_png(stream: IO[bytes], samples: Any, profile: bytes | None) -> None:
    """A PNG with several 16-bit channels, which Pillow cannot write."""
    height, width, channels = samples.shape
    header = struct.pack(">IIBBBBB", width, height, 16, {2: 4, 3: 2, 4: 6}[channels], 0, 0, 0)
    unfiltered = b"".join(b"\0" + row.astype(">u2").tobytes() for row in samples)
    stream.write(b"\x89PNG\r\n\x1a\n")
    colours = [b"iCCP" + b"profile\0\0" + zlib.compress(profile)] if profile else []
    for chunk in (b"IHDR" + header, *colours, b"IDAT" + zlib.compress(unfiltered), b"IEND"):
        stream.write(struct.pack(">I", len(chunk) - 4) + chunk)
        stream.write(struct.pack(">I", zlib.crc32(chunk)))
