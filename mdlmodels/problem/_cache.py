"""Costly results, shared among problems that are exactly the same."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Cache:
    """Keeps the results last used. `functools.lru_cache` would keep every model's data alive."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, Lock()
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key]
        with np.errstate(all="ignore"):
            value = compute()
        with self._lock:
            self._entries[key] = value
            if len(self._entries) > self._size:
                self._entries.popitem(last=False)
        return value

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


#: Enough for every design of a large panel; an entry is a few numbers.
COMPLEXITIES = Cache(8192)
#: What a search must know of a design before it sees outcomes; an entry may be a whole net.
GUIDES = Cache(256)
