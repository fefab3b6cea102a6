"""Users' own classes and functions, which have no plain form."""

import io
import pickle
import secrets
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import cloudpickle

from mdlmodels.problem._definition import Definition
from mdlmodels.storage._names import public_name, public_objects, recipe_of, restore
from mdlmodels.storage._version_1 import moved_module, moved_object, restore_embedded

#: cloudpickle gives each class that it stores whole an id, as these functions' last argument but
#: one. Loading a class whose id is alive in the process would overwrite the living class.
_CLASS_MAKERS = ("_make_skeleton_class", "_make_skeleton_enum")


class _Pickler(cloudpickle.Pickler):
    def persistent_id(self, item: Any) -> str | None:
        return "restore" if item is restore else public_name(item)

    def reducer_override(self, item: Any) -> Any:
        if (recipe := recipe_of(item)) is None:
            return super().reducer_override(item)
        return object.__new__, (type(item),), recipe, None, None, restore


def dumps(item: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(item)
    return stream.getvalue()


class Pickles:
    """Those of one file. Its classes become new ones, unless all are alive and still the same."""

    def __init__(self, contents: Mapping[str, bytes]) -> None:
        self._suffix, self._shares = secrets.token_hex(8), False
        self._living: dict[type, type] = {}
        self.items = {name: self.load(content) for name, content in contents.items()}
        if self._living and all(Definition(a).matches(b) for a, b in self._living.items()):
            self._shares = True
            self.items = {name: self.load(content) for name, content in contents.items()}

    def load(self, content: bytes) -> Any:
        unpickler = _Unpickler(content, self)
        item = unpickler.load()
        # A class must be complete before a model of it is built.
        for empty, recipe in unpickler.pending:
            restore(empty, recipe)
        restore_embedded(unpickler.memo.copy().values(), self.load)
        return item

    def make_class(self, make: Callable[..., type], *arguments: Any) -> type:
        *head, identity, extra = arguments
        living = make(*arguments)
        if self._shares:
            return living
        own = make(*head, f"{identity}{self._suffix}", extra)
        self._living[own] = living
        return own

    def fill_class(self, fill: Callable[..., Any], cls: type, state: Any) -> None:
        if not self._shares:
            fill(cls, state)


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, file: Pickles) -> None:
        super().__init__(io.BytesIO(content))
        self._file = file
        self.pending: list[tuple[Any, dict[str, Any]]] = []

    def persistent_load(self, name: str) -> Any:
        if name == "restore":
            return lambda *pair: self.pending.append(pair)
        return public_objects()[name]

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "mdlmodels":
            return moved_object(module, name)
        found = super().find_class(module, name)
        if not module.startswith("cloudpickle"):
            return found
        if name in _CLASS_MAKERS:
            return partial(self._file.make_class, found)
        special = {
            "_class_setstate": partial(self._file.fill_class, found),
            "subimport": moved_module,
        }
        return special.get(name, found)
