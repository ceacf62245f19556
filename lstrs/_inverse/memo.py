"""What has been found out about a model: its factors, its structure and its sizes."""

from collections.abc import Callable, Hashable
from functools import wraps
from threading import RLock
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from .model import LinearModel

T = TypeVar("T")


class Memo:
    """It outlives a call, and threads share it."""

    def __init__(self) -> None:
        self.found: dict[Hashable, Any] = {}
        self._lock = RLock()

    def get(self, key: Hashable, find: Callable[[], T]) -> T:
        with self._lock:
            if key not in self.found:
                self.found[key] = find()
            return self.found[key]

    def latest(self, key: Hashable, version: bytes) -> "Memo":
        """That of a related model, of which only the latest version is kept."""
        with self._lock:
            if key not in self.found or self.found[key][0] != version:
                self.found[key] = version, Memo()
            return self.found[key][1]


def kept(find: Callable[["LinearModel"], T]) -> Callable[["LinearModel"], T]:
    """Find it once for a model. It must not refer to the model, whose products one call counts."""

    @wraps(find)
    def lookup(model: "LinearModel") -> T:
        return model.memo.get(lookup, lambda: find(model))

    return lookup


def kept_with_penalty(find: Callable[["LinearModel"], T]) -> Callable[["LinearModel"], T]:
    """As `kept`, for what does not depend on the weights."""
    lookup = kept(find)
    return wraps(find)(lambda model: lookup(model.unweighted or model))


def kept_with_data(find: Callable[["LinearModel"], T]) -> Callable[["LinearModel"], T]:
    """As `kept`, for what does not depend on the penalty."""
    lookup = kept(find)
    return wraps(find)(lambda model: lookup(model.source))
