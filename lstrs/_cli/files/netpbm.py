"""PGM and PPM, whose levels Pillow would round to 8 bits in colour."""

import re
from typing import IO

import numpy as np

from .limits import require_dense
from .picture import Picture, from_levels

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])++"
_HEADER = re.compile(rb"P([2356])%b(\d+)%b(\d+)%b(\d+)(?:#[^\r\n]*)?\s" % (_GAP, _GAP, _GAP))


def read_netpbm(stream: IO[bytes]) -> Picture:
    content = stream.read()
    header = _HEADER.match(content)
    if not header or not 0 < int(header[4]) < 2**16:
        raise ValueError("its PGM or PPM header needs a width, a height and a white up to 65535")
    kind, width, height, top = map(int, header.groups())
    shape = height, width, 3 if kind in (3, 6) else 1
    require_dense(shape)
    count, raster = height * width * shape[2], memoryview(content)[header.end() :]
    if kind in (2, 3):
        levels = np.array(re.sub(rb"#[^\r\n]*", b"", raster).split(), dtype=int)
    else:
        dtype = np.dtype("u1" if top <= 255 else ">u2")
        size = count * dtype.itemsize
        if bytes(raster[size:]).strip():
            raise ValueError("it holds more than its header announces, perhaps several frames")
        levels = np.frombuffer(raster, dtype, min(size, len(raster)) // dtype.itemsize)
    if len(levels) != count:
        raise ValueError(f"it holds {len(levels)} samples, but its header announces {count}")
    if levels.min(initial=0) < 0 or levels.max(initial=0) > top:
        raise ValueError(f"it has levels outside the range 0 to {top} that its header announces")
    return from_levels(levels.reshape(shape), top)
