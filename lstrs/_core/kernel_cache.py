"""Numba's cache on disk, such that no fault of it costs more than a compilation.

Numba raises whatever its files do, and runs their machine code unchecked. So each file gets a
checksum beside it, and a kernel whose cache fails all the same is compiled without one.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

from numba import njit

Kernel = Callable[..., Any]


def compile_cached(function: Kernel, **options: Any) -> Kernel:
    """As `njit(cache=True)`, for a function that raises nothing once it has changed an array."""
    fresh, cached = njit(**options)(function), njit(cache=True, **options)(function)
    folder, name = Path(cached.stats.cache_path), f"*.{function.__name__}-*.nb[ic]"
    kernel, signatures = cached, 0
    try:
        for file in folder.glob(name):
            if not _is_intact(file):
                file.unlink()
    except OSError:
        kernel = fresh

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal kernel, signatures
        if kernel is fresh:
            return fresh(*arguments)
        try:
            result = cached(*arguments)
        except Exception:  # if the cache is not to blame, this raises it again
            result, kernel = fresh(*arguments), fresh
        if len(cached.signatures) > signatures:
            signatures = len(cached.signatures)
            with suppress(OSError):
                for file in folder.glob(name) if cached.stats.cache_misses else ():
                    Path(f"{file}.crc").write_bytes(_checksum(file))
        return result

    return call


def _checksum(file: Path) -> bytes:
    return b"%08x" % zlib.crc32(file.read_bytes())


def _is_intact(file: Path) -> bool:
    try:
        return Path(f"{file}.crc").read_bytes() == _checksum(file)
    except OSError:
        return False
