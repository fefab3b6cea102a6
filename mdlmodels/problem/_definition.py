"""Everything that a model's hooks can reach, by value, so that any change to it can be seen.

That is the model's attributes, its class's, and the code, closures and globals of their functions.
A breadth-first walk over these objects gives each an *entry*: its bytes if it is plain data, and
else a label, with its parts queued behind it. Equal lists of entries mean equal definitions, so
the entries serve both to notice that a model was edited and as a key for cached results.
"""

import hashlib
import inspect
import marshal
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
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
#: Longer entries are replaced by their hash, so that a snapshot holds no copy of large data.
_LONGEST_ENTRY = 64
#: Stands for a change in the number of objects, after which positions do not correspond.
_RESIZED = -1


class Definition:
    """A snapshot of what `root` can reach, with one entry for each object."""

    def __init__(self, root: Any) -> None:
        self.entries = _entries(root)
        #: The positions of what the hooks themselves change at every call, such as a counter.
        self._side_effects: set[int] = set()

    def matches(self, root: Any) -> bool:
        """Whether `root` is still as it was, but for the hooks' own side effects."""
        return _changes(self.entries, _entries(root)) <= self._side_effects

    def ignore_side_effects(self, root: Any, call_hooks: Callable[[], Any]) -> None:
        """Once the hooks have run: if anything has changed, learn what another call changes."""
        before = _entries(root)
        if before != self.entries:
            call_hooks()
            self._side_effects |= _changes(before, _entries(root)) - {_RESIZED}


def _changes(old: tuple[bytes, ...], new: tuple[bytes, ...]) -> set[int]:
    """The positions of the entries that differ."""
    if len(old) != len(new):
        return {_RESIZED}
    return {position for position, entry in enumerate(old) if entry != new[position]}


def _entries(root: Any) -> tuple[bytes, ...]:
    """The walk. An object that is met again gets the position of its first entry."""
    entries: list[bytes] = []
    queue = deque([root])
    # Modules wait until all names in the code are known, since only those attributes count.
    modules = deque[ModuleType]()
    names = set[str]()
    # By id. Each object is held as well, or a later one could get the same id.
    seen: dict[int, tuple[int, Any]] = {}
    while (queue or modules) and len(entries) < _MOST_OBJECTS:
        item = queue.popleft() if queue else modules.popleft()
        entry = _plain(item)
        if entry is None and id(item) in seen:
            entry = b"seen %d" % seen[id(item)][0]
        elif entry is None:
            if type(item) is not tuple:  # equal tuples may or may not be one object
                seen[id(item)] = len(entries), item
            label, parts = _parts(item, names)
            entry = label.encode()
            for part in parts:
                waiting = modules if isinstance(part, ModuleType) else queue
                waiting.append(part)
        if len(entry) >= _LONGEST_ENTRY:
            entry = hashlib.sha256(entry).digest()
        entries.append(entry)
    return tuple(entries)


def _plain(item: Any) -> bytes | None:
    """The bytes of numbers, text, code, and arrays or containers of them; None for all else."""
    if isinstance(item, np.ndarray | np.generic) and item.dtype != object:
        return f"{item.dtype}{item.shape}".encode() + item.tobytes()
    try:
        # Later versions of the format also record which objects are the same.
        return None if isinstance(item, np.ndarray) else marshal.dumps(item, 2)
    except ValueError:
        return None


def _package(item: Any) -> str:
    """The top-level package of a module, a class or a function."""
    module = item.__name__ if isinstance(item, ModuleType) else item.__module__
    return str(module).partition(".")[0]


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that the code names, in its inner functions too."""
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _without_places(code: CodeType) -> CodeType:
    """The same code in another file or line, as after loading, is the same."""
    inner = tuple(_without_places(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=inner)


def _parts(item: Any, names: set[str]) -> tuple[str, list[Any]]:
    """A label for an object, and the objects in it. `names` gains those in its code.

    An object of no special kind is taken apart as pickle would do it.
    """
    if type(item) in (list, tuple):
        return type(item).__name__, list(item)
    if type(item) in (set, frozenset):
        return type(item).__name__, sorted(item, key=repr)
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
        return _function_parts(item, names)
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


def _function_parts(function: FunctionType, names: set[str]) -> tuple[str, list[Any]]:
    """A stable package's function counts by name and closure; any other by all that it reads."""
    if _package(function) in _STABLE:
        return f"{function.__module__}.{function.__qualname__}", [function.__closure__]
    own_names = _names_in(function.__code__)
    names |= own_names
    used = sorted(own_names & function.__globals__.keys())
    return f"function {used}", [
        _without_places(function.__code__),
        function.__defaults__,
        function.__kwdefaults__,
        function.__closure__,
        vars(function),
        *map(function.__globals__.get, used),
    ]


def _class_parts(cls: type) -> tuple[str, list[Any]]:
    """A user's class counts by its bases and members; a stable package's by its name.

    A user may replace a member of a built-in theory, so the library's own classes also count by
    the identity of their members.
    """
    label = f"{cls.__module__}.{cls.__name__}"  # cloudpickle does not keep the qualified name
    if _package(cls) == "mdlmodels":
        identities = tuple(
            id(member)
            for base in cls.__mro__
            if _package(base) == "mdlmodels"
            for name, member in vars(base).items()
            if name != "__slotnames__"  # copying an instance adds this
        )
        return f"{label} {hash(identities)}", []
    if _package(cls) in _STABLE:
        return label, []
    members = vars(cls)
    # Python keeps caches of its own among a class's special names.
    names = [
        name
        for name in sorted(members)
        if not name.startswith(("__", "_abc_")) or inspect.isfunction(members[name])
    ]
    return f"{label} {names}", [*cls.__bases__, *map(members.get, names)]
