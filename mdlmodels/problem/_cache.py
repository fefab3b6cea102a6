"""Costly results, shared among problems that are exactly the same."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_CACHE: OrderedDict[Hashable, Any] = OrderedDict()
#: Enough for every design of a large panel; an entry is a few numbers.
_CACHE_SIZE = 8192
_CACHE_LOCK = Lock()


def cached(key: Hashable, compute: Callable[[], T]) -> T:
    """`functools.lru_cache` would keep every model's data alive."""
    with _CACHE_LOCK:
        if key in _CACHE:
            _CACHE.move_to_end(key)
            return _CACHE[key]
    with np.errstate(all="ignore"):
        value = compute()
    with _CACHE_LOCK:
        _CACHE[key] = value
        if len(_CACHE) > _CACHE_SIZE:
            _CACHE.popitem(last=False)
    return value
