"""What a binary .mat file of version 4 to 7 holds, and its numeric arrays."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..._core.memory import require_memory
from .limits import require_dense

_STRUCTURE, _SPARSE, _NUMBERS = 2, 5, range(5, 16)  # classes of array
_COMPRESSED = 15  # a type of element
_HEAD = 4096  # bytes that hold a variable's class, shape and name, compressed or not


def is_version_4(head: bytes) -> bool:
    """It has no signature, but opens with a type, a shape, a flag, and a name after its length."""
    name = re.match(rb"[A-Za-z]\w*\0", head[20:])
    if name is None:
        return False
    headers = (struct.unpack_from(order + "5I", head) for order in "<>")
    return any(kind < 2000 and flag < 2 and size == name.end() for kind, *_, flag, size in headers)


class MatFile:
    """Lists variables from their headers, since SciPy's `whosmat` fails on strings and objects."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream
        self.arrays: dict[str, tuple[int, ...] | None] = {}  # the shape, if it is dense
        self.structures: dict[str, int] = {}  # the size in bytes
        if scipy.io.matlab.matfile_version(stream)[0] == 0:
            for name, shape, kind in scipy.io.whosmat(stream):
                if kind != "char":
                    self.arrays[name] = None if kind == "sparse" else shape
            return
        for name, kind, shape, size in _variables(stream):
            if kind == _STRUCTURE:
                self.structures[name] = size
            else:
                self.arrays[name] = None if kind == _SPARSE else shape

    def load(self, name: str) -> Any:
        if name in self.structures:
            require_memory(self.structures[name], f"the structure {name}", "save the field alone")
        elif shape := self.arrays[name]:
            require_dense(shape)
        self.stream.seek(0)
        return scipy.io.loadmat(self.stream, variable_names=[name], spmatrix=False)[name]


def fields(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in a structure, at any depth, by their names in MATLAB."""
    is_array = type(value) is np.ndarray  # objects and handles are subclasses
    if sp.issparse(value) or (is_array and value.dtype.kind in "biufc"):
        yield name, value
    elif is_array and value.dtype.names:
        for k, element in enumerate(value.ravel(order="F"), 1):
            owner = name if value.size == 1 else f"{name}({k})"
            for field in value.dtype.names:
                yield from fields(element[field], f"{owner}.{field}")


def _variables(stream: IO[bytes]) -> Iterator[tuple[str, int, tuple[int, ...], int]]:
    """The name, class, shape and size of each array or structure of a file of version 5 to 7."""
    end = stream.seek(0, io.SEEK_END)
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"
    while len(tag := stream.read(8)) == 8:
        element, stored = struct.unpack(order + "II", tag)
        following = stream.tell() + stored
        if following > end:
            raise ValueError("it is cut short or damaged")
        head = stream.read(min(stored, _HEAD))
        head = (
            zlib.decompressobj().decompress(head, _HEAD) if element == _COMPRESSED else tag + head
        )
        parts = _elements(head[8:], order)
        kind = struct.unpack_from(order + "I", next(parts))[0] & 0xFF
        if kind == _STRUCTURE or kind in _NUMBERS:
            shape = tuple(np.frombuffer(next(parts), order + "i4").tolist())
            if name := next(parts).decode("latin1"):  # the hidden workspace has none
                yield name, kind, shape, struct.unpack_from(order + "I", head, 4)[0]
        stream.seek(following)


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    """Each is padded to 8 bytes. One of up to 4 bytes may share those 8 with a short tag."""
    while True:  # until `data` runs out, and unpacking fails
        kind, size = struct.unpack_from(order + "II", data)
        start, size = (4, kind >> 16) if kind >> 16 else (8, size)
        yield data[start : start + size]
        data = data[start + size + -(start + size) % 8 :]
