"""Refuse at once what cannot fit in memory."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_UNKNOWN = sys.maxsize  # no array can be larger
_UNLIMITED = 2**62  # version 1 of cgroups writes "no limit" as a number above this


@cache
def total_memory() -> int:
    """Bytes of physical memory, or a container's limit if lower; `sys.maxsize` if unknown."""
    sizes = [_physical(), *_cgroup_limits(Path("/proc/self"))]
    return min((size for size in sizes if 0 < size < _UNLIMITED), default=_UNKNOWN)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise ValueError if `what`, which takes `size` bytes, cannot fit."""
    if size > (total := total_memory()):
        limit = "can be addressed" if total == _UNKNOWN else f"the {_in_units(total)} available"
        raise ValueError(
            f"{what} would need {_in_units(size)} of memory, more than {limit}; {remedy}"
        )


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _physical() -> int:
    """Bytes of physical memory, or 0 if the system does not say."""
    if windows := getattr(ctypes, "windll", None):
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        answered = windows.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
        return status.physical if answered else 0
    with suppress(AttributeError, OSError, ValueError):
        return max(os.sysconf("SC_PAGE_SIZE"), 0) * max(os.sysconf("SC_PHYS_PAGES"), 0)
    return 0


def _cgroup_limits(process: Path) -> Iterator[int]:
    """The limits of the process's control group and of those above it, which all bind."""
    try:
        groups, mounts = (os.fsdecode((process / f).read_bytes()) for f in ("cgroup", "mountinfo"))
    except OSError:
        return
    for line in groups.splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            kind, file = "cgroup2", "memory.max"
        elif "memory" in controllers.split(","):
            kind, file = "cgroup", "memory.limit_in_bytes"
        else:
            continue
        for folder in _cgroup_folders(PurePosixPath(group), kind, mounts):
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((folder / file).read_text())


def _cgroup_folders(group: PurePosixPath, kind: str, mounts: str) -> Iterator[Path]:
    for line in mounts.splitlines():
        if f" - {kind} " in line:
            top, place = line.split()[3:5]  # a container sees only the groups from `top` down
            inner = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (Path(place, part) for part in (inner, *inner.parents))


def _in_units(size: float) -> str:
    for unit in ("MB", "GB", "TB"):
        if size < 1e9:
            return f"{size / 1e6:.3g} {unit}"
        size /= 1e3
    return f"{size / 1e6:.3g} PB"
