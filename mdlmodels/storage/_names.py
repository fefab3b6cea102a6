"""The names by which files know the library's objects: public ones, which never move.

An object that can be saved gives a *recipe* of plain values by name, and an empty instance of its
class is restored from that. The recipes' keys are part of the file format.
"""

import importlib
import inspect
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

#: Classes that users get without naming them, such as those of `from_statsmodels`.
_UNEXPORTED: dict[str, type] = {}


Class = TypeVar("Class", bound=type)


def saved_by_name(cls: Class) -> Class:
    _UNEXPORTED[cls.__name__] = cls
    return cls


@cache
def public_objects() -> dict[str, Any]:
    """Looked up when a file is used, as pickle does, since most of them lie in higher layers."""
    package = importlib.import_module("mdlmodels")
    named = {name: getattr(package, name) for name in package.__all__}
    named |= {f"datasets.{n}": getattr(package.datasets, n) for n in package.datasets.__all__}
    named |= _UNEXPORTED
    for name, cls in list(named.items()):
        for member, function in inspect.getmembers(cls) if isinstance(cls, type) else ():
            if inspect.isfunction(function) and function.__module__.startswith("mdlmodels."):
                named[f"{name}.{member}"] = function
    return named | {"mdlmodels": package}


@cache
def _names() -> dict[int, str]:
    return {id(item): name for name, item in reversed(public_objects().items())}


def public_name(item: Any) -> str | None:
    # cloudpickle stores any submodule whose name a function mentions, such as `data`.
    is_ours = isinstance(item, ModuleType) and item.__name__.startswith("mdlmodels.")
    return _names().get(id(item), "mdlmodels" if is_ours else None)


def recipe_of(item: Any) -> dict[str, Any] | None:
    return item._recipe() if hasattr(type(item), "_restore") else None  # noqa: SLF001


def restore(empty: Any, recipe: dict[str, Any]) -> Any:
    empty._restore(recipe)  # noqa: SLF001
    return empty
