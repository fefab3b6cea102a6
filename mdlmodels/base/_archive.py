"""Plain values in a zip file: JSON for the structure, and .npy files for numeric arrays.

Nothing here depends on the versions of numpy or pandas, or on this package's layout. Only what
has no plain form, such as a user's own class, is pickled.
"""

import importlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from mdlmodels._errors import MDLError

FORMAT_VERSION = 1
_MANIFEST = "mdlmodels.json"

#: The kind and the plain fields of a library object, or None for anything else.
Describe = Callable[[Any], tuple[str, Any] | None]
Rebuild = Callable[[str, Any], Any]


def pack(value: Any, describe: Describe, version: str) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:

        def member(suffix: str, content: bytes) -> str:
            name = f"{len(archive.filelist)}.{suffix}"
            archive.writestr(name, content)
            return name

        def encode(item: Any) -> Any:
            if isinstance(item, np.generic) and item.dtype.kind in "biufU":
                item = item.item()
            if item is None or type(item) in (bool, int, float, str):
                return item
            if type(item) in (list, tuple, set, frozenset):
                return {type(item).__name__: [encode(part) for part in item]}
            if isinstance(item, np.ndarray) and item.dtype != object:
                stream = io.BytesIO()
                np.save(stream, item, allow_pickle=False)
                return {"npy": member("npy", stream.getvalue())}
            if found := _plain_form(item) or describe(item):
                return {found[0]: encode(found[1])}
            return {"pickle": member("pickle", cloudpickle.dumps(item))}

        manifest = {
            "format_version": FORMAT_VERSION,
            "written_by": version,
            "content": encode(value),
        }
        archive.writestr(_MANIFEST, json.dumps(manifest))
    return buffer.getvalue()


def _plain_form(item: Any) -> tuple[str, Any] | None:
    if type(item) is dict:
        return "dict", list(item.items())
    if isinstance(item, range):
        return "range", [item.start, item.stop, item.step]
    if isinstance(item, ModuleType):
        return "module", item.__name__
    if isinstance(item, np.ndarray):
        return "objects", [item.shape, [None if cell is pd.NA else cell for cell in item.ravel()]]
    if isinstance(item, pd.MultiIndex):
        return "multi_index", [item.get_level_values(level) for level in range(item.nlevels)]
    if isinstance(item, pd.Index):
        return "index", [item.to_numpy(), item.name]
    if isinstance(item, pd.Series):
        return "series", [item.to_numpy(), item.index, item.name]
    if isinstance(item, pd.DataFrame):
        return "frame", [
            [column.to_numpy() for _, column in item.items()],
            item.index,
            item.columns,
        ]
    return None


def _objects(shape: tuple[int, ...], cells: list[Any]) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "dict": dict,
    "range": lambda parts: range(*parts),
    "module": importlib.import_module,
    "objects": lambda parts: _objects(*parts),
    "multi_index": pd.MultiIndex.from_arrays,
    "index": lambda parts: pd.Index(parts[0], name=parts[1], tupleize_cols=False),
    "series": lambda parts: pd.Series(parts[0], parts[1], name=parts[2]),
    "frame": lambda parts: pd.DataFrame(dict(enumerate(parts[0])), parts[1]).set_axis(
        parts[2], axis=1
    ),
}
_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def unpack(source: Any, rebuild: Rebuild) -> Any:
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            members = {name: archive.read(name) for name in archive.namelist()}
        version, content = manifest["format_version"], manifest["content"]
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        raise MDLError(
            f"{source} is not a file that mdlmodels saved, or it is damaged ({error}). "
            "Read an ordinary pickle with pickle.load."
        ) from None
    if version > FORMAT_VERSION:
        raise MDLError(
            f"{source} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mdlmodels."
        )

    def decode(item: Any) -> Any:
        if not isinstance(item, dict):
            return item
        ((kind, body),) = item.items()
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(decode, body))
        if kind == "npy":
            return np.load(io.BytesIO(members[body]), allow_pickle=False)
        if kind == "pickle":
            try:
                return cloudpickle.loads(members[body])
            except Exception as error:
                raise MDLError(
                    f"{source} holds a class or function of its author's that cannot be restored "
                    f"({error}). Make its module importable, or use the Python version that "
                    "saved it."
                ) from error
        return _BUILDERS[kind](decode(body)) if kind in _BUILDERS else rebuild(kind, decode(body))

    return decode(content)
