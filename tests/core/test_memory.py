"""The size of memory, from systems made of files and stand-ins."""

import ctypes
import os
import sys
from types import SimpleNamespace

import pytest

from lstrs._core import memory


@pytest.fixture(autouse=True)
def uncached(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", memory.total_memory.__wrapped__)


@pytest.mark.parametrize(
    ("line", "kind", "file", "none"),
    [
        ("0::", "cgroup2", "memory.max", "max"),
        ("4:cpu,memory:", "cgroup", "memory.limit_in_bytes", "9223372036854771712"),
    ],
)
@pytest.mark.parametrize("top", ["/", "/container"])
@pytest.mark.parametrize("level", ["", "job", "job/step", "other"])
def test_the_least_limit_above_the_process(
    tmp_path, monkeypatch, line, kind, file, none, top, level
):
    mount = tmp_path / "groups"
    for folder in "", "job", "job/step", "other":
        (mount / folder).mkdir()
        (mount / folder / file).write_text("1000\n" if folder == level else none)
    (tmp_path / "cgroup").write_text(f"7:pids:/other\n{line}{top.rstrip('/')}/job/step\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {top} {mount} rw shared:9 - {kind} none rw\n")
    limits = memory._cgroup_limits(tmp_path)
    monkeypatch.setattr(memory, "_cgroup_limits", lambda _: limits)
    monkeypatch.setattr(memory, "_physical", lambda: 5000)
    assert memory.total_memory() == (5000 if level == "other" else 1000)


def test_no_control_groups(tmp_path):
    assert not list(memory._cgroup_limits(tmp_path))


@pytest.mark.parametrize(("answer", "expected"), [(1, 3 * 2**33), (0, 0)])
def test_windows(monkeypatch, answer, expected):
    def status(pointer):
        words = ctypes.cast(pointer, ctypes.POINTER(ctypes.c_uint64))
        assert pointer.contents.length == 64
        words[1] = 3 * 2**33
        return answer

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=status))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert memory._physical() == expected


def test_an_unknown_size_is_never_quoted(monkeypatch):
    monkeypatch.delattr(ctypes, "windll", raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(memory, "_cgroup_limits", lambda _: [])
    assert memory.total_memory() == sys.maxsize
    memory.require_memory(1e9, "this", "shrink it")
    with pytest.raises(ValueError, match="PB of memory, more than can be addressed; shrink it"):
        memory.require_memory(1e20, "this", "shrink it")
