"""Plain values in a zip file: JSON for the structure, and .npy files for numeric arrays.

Nothing here depends on the versions of numpy or pandas, or on this package's layout. Only what
has no plain form, such as a user's own class, is pickled.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels import __version__
from mdlmodels._errors import MDLError
from mdlmodels.storage._names import public_name, public_objects, recipe_of, restore
from mdlmodels.storage._pickles import Pickles, dumps
from mdlmodels.storage._version_1 import moved_module, upgraded

FORMAT_VERSION = 2
_MANIFEST = "mdlmodels.json"


def pack(value: Any) -> bytes:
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
            if name := public_name(item):
                return {"public": name}
            if recipe := recipe_of(item):
                return {"object": encode([type(item), recipe])}
            if found := _plain_form(item):
                return {found[0]: encode(found[1])}
            return {"pickle": member("pickle", dumps(item))}

        manifest = {
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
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
    if isinstance(item, pd.Categorical):  # its order decides the reference level of dummies
        return "categorical", [item.codes, item.categories, item.ordered]
    if isinstance(item, pd.MultiIndex):
        return "multi_index", [item.get_level_values(level) for level in range(item.nlevels)]
    if isinstance(item, pd.Index):
        return "index", [item.to_numpy(), item.name]
    if isinstance(item, pd.Series):
        return "series", [item.to_numpy(), item.index, item.name]
    if isinstance(item, pd.DataFrame):
        return "frame", [
            [c.array if hasattr(c, "cat") else c.to_numpy() for _, c in item.items()],
            item.index,
            item.columns,
        ]
    return None


def _objects(shape: tuple[int, ...], cells: list[Any]) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "dict": dict,
    "range": lambda parts: range(*parts),
    "module": moved_module,
    **dict.fromkeys(("public", "class"), lambda name: public_objects()[name]),
    "object": lambda parts: restore(object.__new__(parts[0]), parts[1]),
    "objects": lambda parts: _objects(*parts),
    "categorical": lambda parts: pd.Categorical.from_codes(*parts),
    "multi_index": pd.MultiIndex.from_arrays,
    "index": lambda parts: pd.Index(parts[0], name=parts[1], tupleize_cols=False),
    "series": lambda parts: pd.Series(parts[0], parts[1], name=parts[2]),
    "frame": lambda parts: pd.DataFrame(dict(enumerate(parts[0])), parts[1]).set_axis(
        parts[2], axis=1
    ),
}
_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def unpack(source: Any) -> Any:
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
    try:
        pickles = Pickles({n: member for n, member in members.items() if n.endswith(".pickle")})
    except Exception as error:
        raise MDLError(
            f"{source} holds a class or function of its author's that cannot be restored "
            f"({error}). Make its module importable, or use the Python version that saved it."
        ) from error

    def decode(item: Any) -> Any:
        if not isinstance(item, dict):
            return item
        ((kind, body),) = item.items()
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(decode, body))
        if kind == "npy":
            return np.load(io.BytesIO(members[body]), allow_pickle=False)
        if kind == "pickle":
            return pickles.items[body]
        return _BUILDERS[kind](decode(body)) if kind in _BUILDERS else upgraded(kind, decode(body))

    return decode(content)
