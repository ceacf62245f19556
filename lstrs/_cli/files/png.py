"""PNG with several channels of 16 bits, which Pillow truncates and cannot write."""

import struct
import zlib
from typing import IO, Any

import numpy as np
from PIL import Image

_GREY_ALPHA, _RGB, _RGBA = 4, 2, 6  # PNG's colour types


def read_deep_colour(stream: IO[bytes], colour_type: int) -> Any:
    """Pillow keeps each sample's high byte; told the opposite byte order, it yields the low one."""

    def decoded(raw_mode: str) -> Any:
        stream.seek(0)
        image: Any = Image.open(stream, formats=["PNG"])
        (tile,) = image.tile
        named = hasattr(tile, "_replace")
        image.tile = [tile._replace(args=raw_mode) if named else (*tile[:3], raw_mode)]
        return np.asarray(image)

    if colour_type == _GREY_ALPHA:  # its four bytes, read as four channels
        return decoded("RGBA").view(">u2")
    mode = "RGB" if colour_type == _RGB else "RGBA"
    samples = np.left_shift(decoded(mode + ";16B"), 8, dtype=np.uint16)
    samples |= decoded(mode + ";16L")
    return samples


def write_deep_colour(stream: IO[bytes], samples: Any, profile: bytes | None) -> None:
    def chunk(kind: bytes, data: bytes) -> None:
        check = zlib.crc32(data, zlib.crc32(kind))
        stream.writelines((struct.pack(">I", len(data)), kind, data, struct.pack(">I", check)))

    height, width, channels = samples.shape
    colour_type = {2: _GREY_ALPHA, 3: _RGB, 4: _RGBA}[channels]
    stream.write(b"\x89PNG\r\n\x1a\n")
    chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, colour_type, 0, 0, 0))
    if profile:
        chunk(b"iCCP", b"profile\0\0" + zlib.compress(profile))
    packer = zlib.compressobj()
    for row in samples:
        if packed := packer.compress(b"\0" + row.astype(">u2").tobytes()):  # 0: no filter
            chunk(b"IDAT", packed)
    chunk(b"IDAT", packer.flush())
    chunk(b"IEND", b"")
