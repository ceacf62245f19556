"""A status line on the terminal during long work."""

import shutil
import sys
import threading
import time

from .._core.result import Iteration

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.2


class StatusLine:
    """A context, and a solver's callback. It keeps ticking through a long factorisation."""

    def __init__(self) -> None:
        self._stage, self._detail = "reading", ""
        self._done = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def begin(self, stage: str) -> None:
        self._stage, self._detail = stage, ""

    def __call__(self, row: Iteration) -> None:
        self._detail = f", iteration {row.iteration}, {row.products} products"

    def __enter__(self) -> "StatusLine":
        if sys.stderr.isatty():
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._ticker.is_alive():
            self._ticker.join()

    def _tick(self) -> None:
        start, width = time.monotonic(), 0
        self._done.wait(_QUIET_SECONDS)
        while not self._done.is_set():
            line = f"{time.monotonic() - start:.0f} s: {self._stage}{self._detail}"
            line = line[: shutil.get_terminal_size().columns - 1]
            width = max(width, len(line))
            print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
            self._done.wait(_REFRESH_SECONDS)
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)
