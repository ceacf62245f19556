"""Pictures are read at their full depth or refused, and written as deep as the format allows."""

import re
import warnings
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from . import png, tiff
from .limits import require_dense
from .netpbm import read_netpbm
from .picture import Picture, from_levels, from_values, upright

__all__ = ["Picture", "from_values", "is_picture", "read_picture", "write_picture"]

_LINE = rb"[ \t]*(?:#[^\n]*)?\r?\n"
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{4}\0{4}",
    "GIF": rb"GIF8[79]a",
    "WEBP": rb"RIFF.{4}WEBP",
    # P2 or P5 may also head a table, which would not go on with a size and one more number.
    "PPM": rb"P[56]\n|P[2356](?:\s|#[^\n]*\n)++\d+ +\d+(?:%b)++ *\d+%b|P[56] \d+ \d+ \d+\s"
    % (_LINE, _LINE),
}
_UNREAD = {
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "SGI": rb"\x01\xda[\0\1][\1\2]",
    "HEIF or AVIF": rb".{4}ftyp(?:hei[cx]|mif1|avif)",
    "OpenEXR": rb"v/1\x01",
    "Photoshop": rb"8BPS\0",
    "FITS": rb"SIMPLE  = {20}T",
    "PAM": rb"P7\n(?:#[^\n]*\n)*WIDTH",
    "PFM": rb"P[Ff]\n\d+ \d+\n-?[\d.]+\n",
}
_BLOCK = 2**18  # samples converted at a time, so that no temporary is as large as the picture


def _format(head: bytes) -> str | None:
    known = _SIGNATURES | _UNREAD
    return next((name for name, start in known.items() if re.match(start, head, re.S)), None)


def is_picture(head: bytes) -> bool:
    return _format(head) is not None


def read_picture(stream: IO[bytes]) -> Picture:
    head = stream.read(520)
    stream.seek(0)
    name = _format(head)
    if name not in _SIGNATURES:
        raise ValueError(f"pictures in the format {name} are not read; save it as TIFF or PNG")
    if name == "PPM":
        return read_netpbm(stream)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # memory is checked here
        picture = tiff.read_tiff(stream) if name == "TIFF" else None
        return picture or _read_with_pillow(stream, name, head)


def _read_with_pillow(stream: IO[bytes], name: str, head: bytes) -> Picture:
    try:
        image: Any = Image.open(stream, formats=[name])
    except UnidentifiedImageError:
        kind = "has more than 8 bits" if name == "JPEG" else "is of an unusual kind"
        raise ValueError(f"this {name} is damaged or {kind}; save it as PNG") from None
    require_dense((image.height, image.width, len(image.getbands())))
    if getattr(image, "n_frames", 1) > 1 and image.format not in ("MPO", "TIFF"):
        raise ValueError(tiff.SEVERAL_FRAMES)
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    if name == "PNG" and head[24] == 16:  # the depth, which the colour type follows
        top = 65535
        samples = png.read_deep_colour(stream, head[25]) if head[25] else np.atleast_3d(image)
        if (clear := image.info.get("transparency")) is not None:
            samples = np.dstack([samples, (samples != clear).any(axis=2) * np.uint16(top)])
    else:
        mode = (
            "L" if image.mode in ("1", "L", "LA") else "RGB"
        ) + "A" * image.has_transparency_data
        top, samples = 255, np.asarray(image if image.mode == mode else image.convert(mode))
    orientation = image.getexif().get(ExifTags.Base.Orientation)
    if name == "TIFF":  # Pillow turned it while loading
        orientation = None
    return from_levels(upright(samples, orientation), top, profile)


def write_picture(stream: IO[bytes], picture: Picture, suffix: str) -> None:
    """A TIFF gets back its own type of number. Otherwise values are clipped to [0, white]."""
    name = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}[suffix]
    alpha = None if name == "JPEG" else picture.alpha
    if name == "TIFF" and picture.stored is not None:
        dtype, scale = picture.stored, 1.0
        limits: Any = (np.finfo if dtype.kind == "f" else np.iinfo)(dtype)
        if (
            picture.pixels.min() < float(limits.min) - 0.5
            or picture.pixels.max() > float(limits.max) + 0.5
        ):
            _warn(f"values beyond the range of {dtype} are clipped; .npy keeps them")
    else:
        dtype = np.dtype(np.uint8 if name == "JPEG" or picture.bits == 8 else np.uint16)
        scale = tiff.opaque(dtype) / picture.white
        _warn_of_losses(picture, name, 8 * dtype.itemsize)
    pixels = np.atleast_3d(picture.pixels)
    height, width, colours = pixels.shape
    samples = np.empty((height, width, colours + (alpha is not None)), dtype)
    _store(pixels, scale, samples[..., :colours])
    if alpha is not None:
        _store(alpha, tiff.opaque(dtype), samples[..., colours])
    if name == "TIFF":
        tiff.write_tiff(stream, samples, picture.profile)
    elif dtype == np.uint16 and samples.shape[2] > 1:
        png.write_deep_colour(stream, samples, picture.profile)
    else:
        image = Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)
        options = {"quality": 95} if name == "JPEG" else {}
        image.save(stream, name, icc_profile=picture.profile, **options)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _warn_of_losses(picture: Picture, name: str, bits: int) -> None:
    if picture.stored is not None:
        _warn(f"{name} cannot hold {picture.stored}; writing {bits} bits from 0 up, unlike .tif")
    elif picture.bounded and bits < picture.bits:
        _warn(f"{name} has {bits} bits; .png and .tif keep all {picture.bits}")
    if picture.white != 1:
        _warn(f"white stands for {picture.white:.6g}; .npy keeps the values")
    if name == "JPEG" and picture.alpha is not None:
        _warn("JPEG has no transparency; .png and .tif keep it")


def _store(values: Any, scale: float, out: Any) -> None:
    """Set `out` to the nearest that its type has to scale * values."""
    whole = out.dtype.kind != "f"
    limits: Any = (np.iinfo if whole else np.finfo)(out.dtype)
    low, high = float(limits.min), float(limits.max)
    if whole and high > limits.max:  # 2**63 - 1 rounds up, and would wrap around
        high = float(np.nextafter(high, 0))
    rows = max(1, _BLOCK // values[0].size)
    for top in range(0, len(values), rows):
        block = np.multiply(values[top : top + rows], scale, dtype=float)
        block.clip(low, high, out=block)
        out[top : top + rows] = np.rint(block, out=block) if whole else block
