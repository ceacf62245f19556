"""Refuse at once what cannot fit in memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_ASSUMED_BYTES = 16 * 2**30  # where the system does not say


@cache
def total_memory() -> int:
    """Bytes of physical memory, or the container's limit if that is lower."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, OSError, ValueError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise ValueError if `what`, which takes `size` bytes, cannot fit."""
    if size > total_memory():
        raise ValueError(
            f"{what} would need {_in_units(size)} of memory and this machine has "
            f"{_in_units(total_memory())}; {remedy}"
        )


def _in_units(size: float) -> str:
    for unit in ("MB", "GB", "TB"):
        if size < 1e9:
            return f"{size / 1e6:.3g} {unit}"
        size /= 1e3
    return f"{size / 1e6:.3g} PB"
