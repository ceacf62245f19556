"""The samples of a TIFF that tifffile cannot decode without imagecodecs.

Pillow has the decompressors, but truncates or misreads many layouts. So it is shown each strip
or tile as a grey picture of bytes, and their meaning (TIFF 6.0, sections 3, 14 and 15, and
Adobe's Technical Note 3) is worked out here.
"""

import io
import itertools
import struct
from typing import IO, Any

import numpy as np
from PIL import Image

_BYTE_CODECS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, Zip, PackBits, Zip, LZMA, Zstd
_HORIZONTAL, _FLOATING_POINT = 2, 3  # predictors


def decode(stream: IO[bytes], page: Any) -> Any:
    """An array of planes x rows x columns x interleaved samples."""
    planes, _, height, width, channels = page.shaped
    down, across = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    )
    samples = np.zeros((planes, height, width, channels), page.dtype)
    corners = itertools.product(range(planes), range(0, height, down), range(0, width, across))
    for (plane, top, left), offset, size in zip(
        corners, page.dataoffsets, page.databytecounts, strict=False
    ):
        block = samples[plane, top : top + down, left : left + across]
        row_bytes = -(-across * channels * page.bitspersample // 8)
        stream.seek(offset)
        rows = _decompressed(
            stream.read(size), down if page.is_tiled else len(block), row_bytes, page
        )
        block[:] = _numbers(rows, across, channels, page)[: len(block), : block.shape[1]]
    return samples


def _decompressed(data: bytes, height: int, width: int, page: Any) -> Any:
    start = 8  # the data follow the file's header, and the tags follow the data
    tags = {256: width, 257: height, 258: 8, 259: page.compression, 262: 1, 266: page.fillorder}
    tags |= {273: start, 278: height, 279: len(data)}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    if page.compression == 1 and len(data) < height * width:
        raise ValueError("its pixels are cut short")
    file = struct.pack("<2sHI", b"II", 42, start + len(data)) + data
    file += struct.pack("<H", len(tags)) + entries + bytes(4)
    return np.asarray(Image.open(io.BytesIO(file), formats=["TIFF"]))


def _numbers(rows: Any, width: int, channels: int, page: Any) -> Any:
    """Rows of bytes as rows x width x channels numbers."""
    bits, dtype, shape = page.bitspersample, page.dtype, (len(rows), width, channels)
    if page.predictor == _FLOATING_POINT:  # differences of bytes, the most significant ones first
        rows = rows.reshape(len(rows), -1, channels).cumsum(axis=1, dtype=np.uint8)
        rows = rows.reshape(len(rows), dtype.itemsize, -1).swapaxes(1, 2).copy()
        return rows.view(dtype.newbyteorder(">")).reshape(shape)
    unsigned = np.dtype(f"u{dtype.itemsize}")
    if bits == 8 * dtype.itemsize:
        words = rows.view(unsigned.newbyteorder(page.parent.byteorder)).reshape(shape)
    else:
        digits = np.unpackbits(rows, axis=1, count=width * channels * bits).reshape(*shape, bits)
        words = digits @ (1 << np.arange(bits - 1, -1, -1)).astype(unsigned)
    if page.predictor == _HORIZONTAL:
        words = words.cumsum(axis=1, dtype=unsigned)
    return words.astype(unsigned, copy=False).view(dtype)


def can_decode(page: Any) -> bool:
    bits = page.bitspersample
    whole = bits == 8 * page.dtype.itemsize
    packed = bits < 16 and page.dtype.kind in "bu" and page.predictor == 1
    return page.compression in _BYTE_CODECS and page.predictor <= 3 and (whole or packed)
