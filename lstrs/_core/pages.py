"""New memory for long vectors, where the first touch can cost more than a Krylov step's own work.

So a thread touches each block while the one before it is being filled. Huge pages, which NumPy asks
for, usually cost a third of what small ones do. But in a virtual machine they cost several times
as much once they have gone back to the host, so the touch is timed.
"""

import mmap
from contextlib import suppress
from threading import Thread
from time import perf_counter
from typing import Any

import numpy as np

from .blas import Matrix, Vector

_BLOCK = 2**21  # entries: enough huge pages that the ragged ends do not matter
_DEAR = 0.6e-9  # seconds a byte, which is about the price of small pages


class Pages:
    """Blocks of vectors of this length."""

    def __init__(self, length: int) -> None:
        self._length, self._rows = length, max(_BLOCK // length, 1)
        self._dear = False
        self._ahead: tuple[Vector, Thread] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Pages, (self._length,)

    def take(self, room: int) -> Matrix:
        """The next block, where `room` more vectors may be stored in all."""
        if self._ahead is None:
            block = self._allocate(room)
        else:
            block, thread = self._ahead
            thread.join()  # which returns at once in a forked process
            self._ahead = None
        if (room := room - len(block) // self._length) > 0:
            following = self._allocate(room)
            thread = Thread(target=self._touch, args=(following,))
            with suppress(RuntimeError):  # without threads, the solver's own writes touch it
                thread.start()
                self._ahead = following, thread
        return block.reshape(-1, self._length)

    def _allocate(self, room: int) -> Vector:
        size = min(self._rows, room) * self._length
        if self._dear and hasattr(mmap, "MAP_PRIVATE"):
            return np.frombuffer(mmap.mmap(-1, 8 * size, flags=mmap.MAP_PRIVATE))
        return np.empty(size)

    def _touch(self, block: Vector) -> None:
        start = perf_counter()
        block[:: mmap.PAGESIZE // 8] = 0.0
        self._dear |= perf_counter() - start > _DEAR * block.nbytes
