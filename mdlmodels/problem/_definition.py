"""Everything that a model's hooks can reach, by value, so that any change to it can be seen.

That is the model's attributes, its class's, and the code, closures and globals of their functions.
"""

import hashlib
import inspect
import marshal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from itertools import chain
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

#: The attributes in which the library and statsmodels keep a model's data and their own records.
BOOKKEEPING = {
    *("endog", "exog", "data", "formula", "nobs", "nparams", "df_model", "df_resid", "k_constant"),
    *("k_extra", "_data_attr", "_init_keys", "_posed", "_space", "_family", "_settings"),
    *("_given_options", "_library_attributes", "_record"),
}
#: Packages whose code is taken not to change while a program runs.
_STABLE = {
    *sys.stdlib_module_names,
    "numpy",
    "scipy",
    "pandas",
    "statsmodels",
    "patsy",
    "mdlmodels",
}
#: The nearest objects come first, so this limit only cuts the walk through a third party's package.
_MOST_OBJECTS = 3000
#: Stands for a change in the number of objects, after which positions do not correspond.
_RESIZED = -1


class Definition:
    """A snapshot of what `root` can reach, with one entry for each object."""

    def __init__(self, root: Any) -> None:
        self.entries = _entries(root)
        #: The positions of what the hooks themselves change at every call, such as a counter.
        self._side_effects: set[int] = set()

    def matches(self, root: Any) -> bool:
        return self._changes(self.entries, _entries(root)) <= self._side_effects

    def ignore_side_effects(self, root: Any, call_hooks: Callable[[], Any]) -> None:
        """To be told once the hooks have run."""
        if (before := _entries(root)) != self.entries:
            call_hooks()
            self._side_effects |= self._changes(before, _entries(root)) - {_RESIZED}

    @staticmethod
    def _changes(old: tuple[bytes, ...], new: tuple[bytes, ...]) -> set[int]:
        if len(old) != len(new):
            return {_RESIZED}
        return {position for position, entry in enumerate(old) if entry != new[position]}


def _entries(root: Any) -> tuple[bytes, ...]:
    entries: list[bytes] = []
    # Modules wait until all names in the code are known, since only those attributes count.
    queue, modules, names = deque([root]), deque[ModuleType](), set[str]()
    seen: dict[int, tuple[int, Any]] = {}
    while (queue or modules) and len(entries) < _MOST_OBJECTS:
        item = queue.popleft() if queue else modules.popleft()
        content, parts = _plain(item), list[Any]()
        if content is None and id(item) in seen:
            content = b"seen %d" % seen[id(item)][0]
        elif content is None:
            if type(item) is not tuple:  # equal tuples may or may not be one object
                seen[id(item)] = len(entries), item
            label, parts = _parts(item, names)
            content = label.encode()
        entries.append(content if len(content) < 64 else hashlib.sha256(content).digest())
        for part in parts:
            (modules if isinstance(part, ModuleType) else queue).append(part)
    return tuple(entries)


def _plain(item: Any) -> bytes | None:
    """The bytes of numbers, text, code, and arrays or containers of them."""
    if isinstance(item, np.ndarray | np.generic) and item.dtype != object:
        return f"{item.dtype}{item.shape}".encode() + item.tobytes()
    try:
        # Later versions of the format also record which objects are the same.
        return None if isinstance(item, np.ndarray) else marshal.dumps(item, 2)
    except ValueError:
        return None


def _package(item: Any) -> str:
    module = item.__name__ if isinstance(item, ModuleType) else item.__module__
    return str(module).partition(".")[0]


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _without_places(code: CodeType) -> CodeType:
    """The same code in another file or line, as after loading, is the same."""
    inner = tuple(_without_places(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=inner)


def _parts(item: Any, names: set[str]) -> tuple[str, list[Any]]:
    """A label for an object, and the objects in it. `names` gains those in its code."""
    if type(item) in (list, tuple, set, frozenset):
        return type(item).__name__, sorted(item, key=repr) if isinstance(item, Set) else [*item]
    if type(item) is dict:
        return "dict", [*item, *item.values()]
    if isinstance(item, MethodType):
        return "method", [item.__func__, item.__self__]
    if isinstance(item, property):
        return "property", [item.fget]
    if isinstance(item, CellType):
        with suppress(ValueError):
            return "cell", [item.cell_contents]
        return "empty cell", []
    if isinstance(item, ModuleType):
        used = [] if _package(item) in _STABLE else sorted(names & vars(item).keys())
        return f"{item.__name__} {used}", [vars(item)[name] for name in used]
    if isinstance(item, FunctionType):
        if _package(item) in _STABLE:
            return f"{item.__module__}.{item.__qualname__}", [item.__closure__]
        names |= (own := _names_in(item.__code__))
        used = sorted(own & item.__globals__.keys())
        state = [
            _without_places(item.__code__),
            item.__defaults__,
            item.__kwdefaults__,
            item.__closure__,
        ]
        return f"function {used}", [*state, vars(item), *map(item.__globals__.get, used)]
    if isinstance(item, type):
        return _class_parts(item)
    if any(_package(base) == "mdlmodels" for base in type(item).__mro__):
        own_state = sorted(vars(item).keys() - BOOKKEEPING)
        return str(own_state), [type(item), *map(vars(item).get, own_state)]
    if inspect.getattr_static(item, "__wrapped__", None) is not None:
        return "wrapper", [item.__wrapped__]
    try:
        recipe = item.__reduce_ex__(4)
    except Exception:  # a lock or an open file has no value, only an identity
        return f"object {id(item)}", []
    if isinstance(recipe, str):
        return recipe, []
    return "object", [[*part] if isinstance(part, Iterator) else part for part in recipe]


def _class_parts(cls: type) -> tuple[str, list[Any]]:
    label = f"{cls.__module__}.{cls.__name__}"  # cloudpickle does not keep the qualified name
    if _package(cls) == "mdlmodels":  # a user may replace a member of a built-in theory
        ours = [base for base in cls.__mro__ if _package(base) == "mdlmodels"]
        members = chain.from_iterable(vars(base).items() for base in ours)
        return f"{label} {hash(tuple([id(v) for n, v in members if n != '__slotnames__']))}", []
    if _package(cls) in _STABLE:
        return label, []
    # Python keeps caches of its own among a class's special names.
    own = vars(cls)
    names = [
        n for n in sorted(own) if not n.startswith(("__", "_abc_")) or inspect.isfunction(own[n])
    ]
    return f"{label} {names}", [*cls.__bases__, *map(own.get, names)]
