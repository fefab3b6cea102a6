"""Costly results, kept with one problem or shared among problems that are exactly the same."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def per_problem(function: F) -> F:
    """Keep a function's results with its first argument, which is frozen, and no longer."""

    @wraps(function)
    def remembered(problem: Any, *arguments: Hashable, **options: Hashable) -> Any:
        memory = vars(problem).setdefault("_memory", {})
        key = function, arguments, *options.items()
        if key not in memory:
            with np.errstate(all="ignore"):
                memory[key] = function(problem, *arguments, **options)
        return memory[key]

    return cast(F, remembered)


class Cache:
    """Keeps the results last used. `functools.lru_cache` would keep every model's data alive."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = Lock()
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
#: What a search must know of a design before it sees outcomes, such as its starting points.
SEARCH_SETUPS = Cache(256)
