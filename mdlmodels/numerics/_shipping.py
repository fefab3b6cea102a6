"""Pickling that takes the user's own modules along by value.

By name, a worker would import such a module afresh or keep an old copy of it, and so miss a reload
or a constant that was changed in the meantime.
"""

import io
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from threading import Lock
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

_INSTALLED = tuple(
    str(Path(folder).resolve())
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
)
#: cloudpickle's registry of such modules is global.
_REGISTRY_LOCK = Lock()


@cache
def _is_users_file(path: str | None) -> bool:
    return bool(
        path and path.endswith(".py") and not str(Path(path).resolve()).startswith(_INSTALLED)
    )


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, type | FunctionType | ModuleType):
            name = str(item.__name__ if isinstance(item, ModuleType) else item.__module__)
            module = sys.modules.get(name)
            if name.partition(".")[0] != "mdlmodels" and _is_users_file(
                getattr(module, "__file__", None)
            ):
                cloudpickle.register_pickle_by_value(module)
        return super().reducer_override(item)


def dumps_by_value(item: Any) -> bytes:
    stream = io.BytesIO()
    with _REGISTRY_LOCK:
        before = cloudpickle.list_registry_pickle_by_value()
        try:
            _Pickler(stream).dump(item)
        finally:
            for name in cloudpickle.list_registry_pickle_by_value() - before:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return stream.getvalue()
